"""Networks written as products: Julia's ``@tensor`` and ``ein""``, and Cytnx's network files."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

from ..._core.errors import NetworkError
from ..._core.tree import TreeBuilder
from ..path import write_path
from .characters import fault
from .literals import read_equation
from .source import Source, Span
from .written import MOST_DIGITS, MOST_TENSORS, Unread, Written

_MACRO = re.compile(
    r"@(?:tensor|tensoropt|cutensor|planar|plansor|einsum|tullio)\b"
    r"(?P<options>(?:[ \t]+(?:order|opt|backend|allocator|contractcheck|costcheck) ?= ?"
    r"(?:!?\([^()\n]*\)|\w+(?:\(\))?)|[ \t]+!?\([^()\n]*\)(?=[ \t]+\w))*)"
    r"[ \t]*(?P<block>begin\b)?"
)
_END = re.compile(r"^[ \t]*end\b|\Z|(?=@tensor)", re.M)
_NAME = r"[^\W\d][\w.!]{0,80}(?:\[[^\[\]\n]{0,80}\](?=['\[.])[\w.]{0,80})?'?"  # as in mps.A[k]'
_TENSOR = rf"(?P<name>{_NAME})\[(?P<labels>[^\[\]]*)\]"
_FACTOR = re.compile(rf"(?<![\w.]){_TENSOR}|(?P<call>(?<![\w.])\w{{1,30}})?(?P<mark>[()+-])")
_ASSIGNS = re.compile(r"[:+-]?=")
_STATEMENT_END = re.compile(r"[\[(]|;|(?<![-+*=\s])[ \t]*\n")
_EIN = re.compile(r'(?<!\w)ein"')
_CYTNX_LINE = re.compile(r"[ \t]*(?P<name>[^\s:]+)[ \t]*:(?P<rest>.*)")
_WHOLE = re.compile(rf"-?[0-9]{{1,{MOST_DIGITS}}}")


def _labels(text: str) -> list[Any]:
    return [int(x) if _WHOLE.fullmatch(x) else x for x in re.findall(r"[^\s,;()]+", text)]


def _bracketed_path(items: Iterable[int | str], count: int) -> list[Any] | None:
    """The path that goes from left to right, brackets first. Items are positions and brackets.

    ``0, "(", 1, 2, ")"`` gives ``[(1, 2), (0, 1)]``. None unless each position occurs once.
    """
    items = list(items)
    if count > MOST_TENSORS or sorted(x for x in items if isinstance(x, int)) != [*range(count)]:
        return None
    builder = TreeBuilder(count)
    waiting: list[int | None] = [None]  # the product so far, for each open bracket
    for item in items:
        if item == "(":
            waiting.append(None)
        elif item == ")" and len(waiting) == 1:
            return None
        elif (node := item if isinstance(item, int) else waiting.pop()) is not None:
            waiting[-1] = node if waiting[-1] is None else builder.join(waiting[-1], node)
    return write_path(builder.tree) if len(waiting) == 1 and count > 1 else None


def read_julia_macros(source: Source) -> Iterator[Written | Unread]:
    for found in _EIN.finditer(source.outline):
        yield source.attempt(found.start(), partial(_read_ein, source, found.end()))
    reached = 0
    for macro in _MACRO.finditer(source.outline):
        if macro.start() < reached:
            continue
        end = _END.search(source.outline, macro.end()) if macro["block"] else None
        reached, stop = macro.end(), end.start() if end else len(source.code)
        while reached < stop:
            statement = source.trimmed(reached, _statement_end(source, reached, stop))
            reached = statement.stop + 1
            yield from _read_statement(source, statement, macro)
            if end is None:
                break


def _statement_end(source: Source, at: int, stop: int) -> int:
    while found := _STATEMENT_END.search(source.outline, at, stop):
        if found[0] not in "[(":
            return found.start()
        at = source.closers.get(found.start(), found.start()) + 1
    return stop


def _read_statement(source: Source, span: Span, macro: re.Match[str]) -> Iterator[Written | Unread]:
    """Each term of a sum is a network of its own."""
    assigns = _ASSIGNS.search(source.outline, *span)
    left = assigns and re.search(r"\[([^\[\]]*)\]\s*$", source[Span(span.start, assigns.start())])
    output = None if left and left[1].strip() == ":" else _labels(left[1]) if left else []
    terms: list[list[re.Match[str]]] = [[]]
    depth = 0
    for factor in _FACTOR.finditer(
        source.code, assigns.end() if assigns else span.start, span.stop
    ):
        depth += {"(": 1, ")": -1}.get(factor["mark"], 0)
        if factor["mark"] in ("+", "-") and depth == 0:
            terms.append([])
        else:
            terms[-1].append(factor)
    for term in terms:
        if any(factor["name"] for factor in term):
            yield source.attempt(term[0].start(), partial(_read_term, source, term, output, macro))


def _read_term(
    source: Source, term: list[re.Match[str]], output: list[Any] | None, macro: re.Match[str]
) -> Written:
    legs: list[list[Any]] = []
    names, call = [], None
    items: list[int | str] = []
    for factor in term:
        if factor["name"]:
            items.append(len(legs))
            legs.append(_labels(factor["labels"]))
            names.append(f"{call}({factor['name']})" if call else factor["name"])
        elif factor["mark"] in "()":
            items.append(factor["mark"])
        elif items and items[-1] != "(" and legs:
            raise fault(source.text, factor.start(), "a sum in brackets is not one network")
        call = factor["call"]
    counts = Counter(label for own in legs for label in own)
    summed = [label for label in counts if label not in (output or ())]
    is_ncon_style = all(isinstance(x, int) and (x < 0 or counts[x] == 2) for x in counts)
    order = _bracketed_path(items, len(legs))
    if given := re.search(r"order ?= ?\(([^()]*)\)", macro["options"]):
        order = _labels(given[1])
    elif "opt" in macro[0]:  # it chooses for itself
        order = None
    elif is_ncon_style:
        order = sorted(label for label in summed if label > 0) or None
    return Written(legs, output, names=names, order=order)


def _read_ein(source: Source, start: int) -> Written:
    stop = source.outline.find('"', start)
    text = source.code[start : max(stop, start)]
    equation = read_equation(re.sub(r"[()]", " ", text), 0)
    count, positions = equation.count(",") + 1, iter(range(len(text)))
    items = [
        x if x in "()" else next(positions)
        for x in re.findall(r"[()]|[^\s(),]+", text.partition("->")[0])
    ]
    names = [source.name(x) for x in source.items(stop + 1)] if stop + 1 in source.closers else []
    order = _bracketed_path(items, count) if "(" in text else None
    return Written(equation, names=names if len(names) == count else None, order=order)


def is_cytnx(source: Source) -> bool:
    return re.search(r"^[ \t]*TOUT[ \t]*:", source.outline, re.M) is not None


def read_cytnx(source: Source) -> Written:
    rows: dict[str, str] = {}
    for line in re.finditer(r"\S.*", source.code, re.M):
        if (row := _CYTNX_LINE.fullmatch(line[0])) is None or row["name"] in rows:
            raise fault(source.text, line.start(), "expected a new name, a colon and its labels")
        rows[row["name"]] = row["rest"]
    output, brackets = _labels(rows.pop("TOUT", "")), rows.pop("ORDER", "")
    position = {name: k for k, name in enumerate(rows)}
    items: list[Any] = [position.get(x, x) for x in re.findall(r"[()]|[^\s(),]+", brackets)]
    is_known = all(isinstance(item, int) or item in ("(", ")") for item in items)
    order = _bracketed_path(items, len(rows)) if is_known else None
    if items and order is None and len(rows) > 1:
        raise NetworkError("the ORDER line must name each tensor once, in brackets that match")
    return Written([_labels(x) for x in rows.values()], output, names=list(rows), order=order)
