"""A MATLAB, Python or Julia program, read only as far as its brackets and assignments."""

from __future__ import annotations

import re
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

from ..._core.errors import NetworkError
from .characters import HIDDEN_LINE_END, fault
from .written import Unread, Written, within_limits

_SIGNS_OF_MATLAB = re.compile(
    r"^[ \t]*%|\{[ \t]*\[|\w\{\d+\}[ \t]*=|^[ \t]*function\b[^(\n]*=", re.M
)
_SIGNS_OF_OTHERS = re.compile(r"^[ \t]*(?:import|from|def|using)[ \t]", re.M)
# After a name or a closing bracket, a quote is a transpose or a prime.
_STRING = r"""(?P<string>"(?:\\.|[^"\\\n])*"?|(?<![\w)\]}.'])'[^'\n]*'?)"""
_IN_MATLAB = re.compile(
    rf"^[ \t]*%\{{[ \t]*\n(?s:.*?)(?:\n[ \t]*%\}}|\Z)|[%#].*|```.*|\.\.\..*\n?|{_STRING}", re.M
)
_IN_OTHERS = re.compile(
    rf"""(?P<long>"{{3}}|'{{3}})(?s:.*?)(?:(?P=long)|\Z)|#=(?!=)(?s:.{{0,9999}}?)=#"""
    rf"|#.*|```.*|^[ \t]*%.*|\\\n|{_STRING}",
    re.M,
)
_CONVERSION = re.compile(r"\b(?:(?:np|numpy)\.(?:as)?array|list|tuple)(?=\([\[(])")
_ASSIGNMENT = re.compile(
    r"(?<![\w.])(?P<name>[^\W\d][\w.]{0,80}?)"
    r"(?:(?P<index>\{[^{}\n]{1,20}\}|\[[^\[\]\n]{1,20}\]|\([^()\n]{1,20}\))?"
    r"[ \t]*(?P<sum>\+)?=(?!=)"
    r"|(?P<method>\.(?:append|extend|insert|pop|remove|reverse|sort)\())"
)
_NOT_BLANK = re.compile(r"\S")
_END_OF_VALUE = re.compile(r"[ \t]*(?:[;,\n]|\Z)")
_PLAIN_VALUE = re.compile(r""""[^"\n]*"|'[^'\n]*'|[-+0-9:]+""")  # a string, a number or a range
_LONGEST_READ = 200  # characters of a span that count as a name, so that reading stays linear
_LONGEST_VARIABLE = 98  # characters; a longer span is an expression, and is not looked up
_LONGEST_NAME = 24  # characters of a tensor's name that a table shows


class Span(NamedTuple):
    start: int
    stop: int


class Assignment(NamedTuple):
    at: int
    cell: int | None  # the k of ``name{k} = ...``
    value: Span | None  # None unless it is a literal


class Source:
    """``code`` is the text with blanks for its comments, and ``outline`` for its strings too.

    All three have the same length, so a place in one is the same place in the others.

    >>> source = Source("f('(', b)  # c")
    >>> source.outline.rstrip(), [source[item] for item in source.items(1)]
    ("f(' ', b)", ["'('", 'b'])
    """

    def __init__(self, text: str) -> None:
        self.text = text
        is_matlab = _SIGNS_OF_MATLAB.search(text) and not _SIGNS_OF_OTHERS.search(text)
        skipped = _IN_MATLAB if is_matlab else _IN_OTHERS
        self.code = skipped.sub(lambda x: x["string"] or _blanked(x[0]), text)
        self.outline = skipped.sub(_emptied, text)
        self.closers: dict[int, int] = {}
        self._separators: dict[int, list[int]] = defaultdict(list)
        self._match_brackets()
        self._drop_conversions()
        self._line_ends = [found.start() for found in re.finditer("\n", text)]
        self.assignments = self._find_assignments()

    def _match_brackets(self) -> None:
        opened: list[int] = []
        for found in re.finditer(r"[\[\](){},;]", self.outline):
            if found[0] in "[({":
                opened.append(found.start())
            elif opened and found[0] in ",;":
                self._separators[opened[-1]].append(found.start())
            elif opened:
                self.closers[opened.pop()] = found.start()

    def _drop_conversions(self) -> None:
        """``np.array([1, 2])`` reads as its list."""
        if conversions := [
            x for x in _CONVERSION.finditer(self.outline) if x.end() in self.closers
        ]:
            code = list(self.code)
            for found in conversions:
                for place in (*range(found.start(), found.end() + 1), self.closers[found.end()]):
                    code[place] = " "
            self.code = "".join(code)

    def _find_assignments(self) -> dict[str, list[Assignment]]:
        assignments, in_brackets_until = defaultdict(list), 0
        brackets = sorted(self.closers.items(), reverse=True)
        for found in _ASSIGNMENT.finditer(self.outline):
            while brackets and brackets[-1][0] < found.start():
                in_brackets_until = max(in_brackets_until, brackets.pop()[1])
            if found.start() > in_brackets_until or not in_brackets_until:  # else it is a keyword
                cell = re.fullmatch(r"\{ *([0-9]{1,9}) *\}", found["index"] or "")
                is_plain = not (found["sum"] or found["method"] or (found["index"] and not cell))
                value = self._literal_at(found.end()) if is_plain else None
                number = int(cell[1]) if cell else None
                assignments[found["name"]].append(Assignment(found.start(), number, value))
        return assignments

    def _literal_at(self, at: int) -> Span | None:
        if (first := _NOT_BLANK.search(self.code, at)) is None:
            return None
        start = first.start()
        opener = start + len("Any") * self.code.startswith(("Any[", "Int["), start)
        if opener in self.closers:
            stop = self.closers[opener] + 1
        elif plain := _PLAIN_VALUE.match(self.code, start):
            stop = plain.end()
        else:
            return None
        return Span(start, stop) if _END_OF_VALUE.match(self.code, stop) else None

    def line(self, at: int) -> int:
        return bisect_left(self._line_ends, at) + 1

    def __getitem__(self, span: Span) -> str:
        return self.code[span.start : span.stop]

    def trimmed(self, start: int, stop: int) -> Span:
        first = _NOT_BLANK.search(self.code, start, stop)
        while first and self.code[stop - 1].isspace():
            stop -= 1
        return Span(first.start() if first else stop, stop)

    def items(self, opener: int) -> list[Span]:
        """What stands between the commas or semicolons of a bracket."""
        if opener not in self.closers:
            raise fault(self.text, opener, "this bracket is never closed")
        bounds = [opener, *self._separators.get(opener, ()), self.closers[opener]]
        spans = [self.trimmed(left + 1, right) for left, right in pairwise(bounds)]
        return [span for span in spans if span.start < span.stop]

    def history(self, span: Span) -> list[Assignment]:
        """The earlier assignments to the variable that a span names."""
        if span.stop - span.start > _LONGEST_VARIABLE:
            return []
        earlier = self.assignments.get(self[span], [])
        return earlier[: bisect_left(earlier, span.start, key=lambda x: x.at)]

    def resolved(self, span: Span) -> Span:
        """The literal that a variable was last given. Anything else as it is."""
        last = self.history(span)[-1:]
        return last[0].value if last and last[0].value and last[0].cell is None else span

    def name(self, span: Span) -> str:
        name = "".join(self.code[span.start : min(span.stop, span.start + _LONGEST_READ)].split())
        return name if len(name) <= _LONGEST_NAME else name[: _LONGEST_NAME - 3] + "..."

    def attempt(self, at: int, read: Callable[[], Written]) -> Written | Unread:
        try:
            return within_limits(read())._replace(line=self.line(at))
        except NetworkError as error:
            return Unread(self.line(at), str(error))


def _blanked(comment: str) -> str:
    return HIDDEN_LINE_END.join(" " * len(line) for line in comment.split("\n"))


def _emptied(found: re.Match[str]) -> str:
    quote = found[0][0] if found["string"] else " "
    return quote + " " * (len(found[0]) - 2) + quote if len(found[0]) > 1 else quote
