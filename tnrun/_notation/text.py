"""Networks as people type, paste and save them. Text is parsed, never evaluated."""

from __future__ import annotations

import codecs
import json
import re
import unicodedata
from typing import Any, NamedTuple

from .._core.errors import NetworkError
from .._core.polynomial import Size, monomial

MOST_BYTES = 8 << 20
MOST_TENSORS = 20_000
MOST_LEGS = 100_000
MOST_LEGS_ON_ONE = 1000
MOST_DIGITS = 18
LARGEST_POWER = 100

_LOOKALIKES = str.maketrans(
    dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\u2014\uff0d", "-")
    | dict.fromkeys("\ufeff\u200b\u200e\u200f\u2060\x1a", " ")
    | dict.fromkeys("\u2018\u2019", "'")
    | dict.fromkeys("\u201c\u201d", '"')
    | {"\r": "\n", "\uff0c": ","}
)
_BOMS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_COMMENT = r"(?:[%\#]|//|```)[^\n]*"  # a Markdown fence counts as one
_BLANK = rf"^[ \t]*%\{{[ \t]*\n(?s:.*?)(?:\n[ \t]*%\}}|\Z)|\n|[^\S\n]+|{_COMMENT}"
_TOKEN = re.compile(
    rf"""(?P<blank>{_BLANK}|(?:\.\.\.|\u2026)[^\n]*|\\\n|[,;])
    |(?P<open>(?:Any|Int)?[\[({{])|(?P<close>[\])}}])
    |(?P<range>[-+]?\d+(?:[ ]*:[ ]*[-+]?\d+){{1,2}})
    |(?P<number>[-+]?\d+(?:\.0*)?(?![\w]|\.\d|[-+]))
    |(?P<string>"[^"\n]*"|'[^'\n]*')""",
    re.X | re.M,
)
_CLOSERS = {"[": "]", "(": ")", "{": "}"}
_SIZE = re.compile(r"(\d+)?(?:\*?(chi|χ|x)(?:(?:\^|\*\*)?(\d+))?)?", re.A | re.I)


class Written(NamedTuple):
    """An einsum string or label lists. cotengra's form also has an output and sizes."""

    legs: str | list[list[Any]]
    output: list[Any] | None = None
    sizes: dict[Any, Any] | None = None


def decode(data: bytes) -> str:
    """UTF-8, UTF-16 or UTF-32, with or without a byte-order mark; else Windows-1252."""
    if len(data) > MOST_BYTES:
        raise NetworkError(f"the input is larger than the limit of {MOST_BYTES >> 20} MiB")
    encoding = next((name for bom, name in _BOMS if data.startswith(bom)), None)
    if encoding is None and b"\0" in data:
        encoding = "utf-16-be" if data[0::2].count(0) > data[1::2].count(0) else "utf-16-le"
    try:
        return data.decode(encoding or "utf-8-sig")
    except UnicodeDecodeError as error:
        if encoding is not None:
            raise NetworkError(
                f"byte {error.start} is not valid {encoding}; save the file as UTF-8"
            ) from None
        return data.decode("cp1252", errors="replace")


def _fault(text: str, at: int, problem: str) -> NetworkError:
    start = text.rfind("\n", 0, at) + 1
    line, column = text.count("\n", 0, at) + 1, at - start + 1
    left = max(start, at - 40)
    shown = "".join(c if c.isprintable() else " " for c in text[left : at + 30].partition("\n")[0])
    return NetworkError(
        f"line {line}, column {column}: {problem}\n    {shown}\n    {' ' * (at - left)}^"
    )


def _tidy(text: str) -> str:
    """One character for each of the original's, so that places stay the same."""
    return text.translate(_LOOKALIKES)


def read_network(raw: str) -> Written:
    """A MATLAB cell array, nested lists, an einsum string or cotengra's JSON."""
    raw = raw.lstrip("\ufeff").replace("\r\r\n", "\n").replace("\r\n", "\n")
    text = _tidy(raw)
    start = _skip_preamble(text)
    if start == len(text):
        raise NetworkError("the input holds no network; give label lists or an einsum string")
    if re.compile(r'\{\s*"[^"\n]*"\s*:').match(text, start):
        written = _read_json(raw, start)  # its labels are any characters, look-alikes too
    elif (token := _TOKEN.match(text, start)) and token.lastgroup == "open":
        items = _read_lists(text, start, 2)
        nested = any(isinstance(item, list) for item in items) or text[start] == "{"
        written = Written([x if isinstance(x, list) else [x] for x in items] if nested else [items])
    else:
        written = Written(_read_equation(text, start))
    terms = (
        written.legs.split("->")[0].split(",") if isinstance(written.legs, str) else written.legs
    )
    for count, most, what in (
        (len(terms), MOST_TENSORS, "tensors"),
        (sum(map(len, terms)), MOST_LEGS, "legs"),
        (max(map(len, terms), default=0), MOST_LEGS_ON_ONE, "legs on one tensor"),
    ):
        if count > most:
            raise NetworkError(f"the network has {count} {what}; the limit is {most}")
    return written


def _skip_preamble(text: str) -> int:
    """Past comments, and past one ``name =``."""
    blank, name = (
        re.compile(_BLANK, re.M),
        re.compile(r"[A-Za-z_][\w.]{0,80}[ \t]*=(?:[ \t]*\.\.\.[ \t]*(?=[\n%]))?"),
    )
    at, named = 0, False
    while (match := blank.match(text, at)) or (not named and (match := name.match(text, at))):
        at, named = match.end(), named or match.re is name
    return at


def read_labels(raw: str) -> list[Any]:
    """A flat list of labels, with or without brackets."""
    text = _tidy(raw).strip()
    if not text.startswith(tuple(_CLOSERS)):
        text = "[" + re.sub(r"""(?<![^\s,])[^\s,\d'"+-][^\s,]*""", r'"\g<0>"', text) + "]"
    return _read_lists(text, 0, 1)


def _read_lists(text: str, at: int, deepest: int) -> list[Any]:
    outermost: list[Any] = []
    stack: list[tuple[list[Any], int]] = []
    count = 0
    while at < len(text):
        token = _TOKEN.match(text, at)
        if token is None:
            found = re.compile(r"[^\s,;\[\](){}]{1,20}|.").match(text, at)
            raise _fault(
                text, at, f"expected a whole number or a bracket, but found {found and found[0]!r}"
            )
        kind, word = token.lastgroup, token[0]
        if kind == "blank":
            if (
                word == ";"
                and len(stack) == 1
                and any(not isinstance(x, list) for x in stack[0][0])
                and text[stack[0][1]] == "["
            ):
                raise _fault(
                    text, at, "a matrix is not a network; write {[1 2],[2 1]} or [[1,2],[2,1]]"
                )
        elif not stack and outermost:
            raise _fault(text, at, "unexpected text after the closing bracket; remove it")
        elif kind == "open":
            if len(stack) == deepest:
                raise _fault(text, at, f"brackets nest too deeply; the limit is {deepest}")
            (stack[-1][0] if stack else outermost).append(inner := list[Any]())
            stack.append((inner, token.end() - 1))
        elif kind == "close":
            if word != (wanted := _CLOSERS[text[stack.pop()[1]]]):
                raise _fault(text, at, f"expected {wanted!r}, but found {word!r}")
        else:
            labels = [word[1:-1]] if kind == "string" else _integers(text, at, word)
            is_cell = deepest > 1 and len(stack) == 1 and text[stack[0][1]] == "{"
            stack[-1][0].extend([labels] if is_cell else labels)
            count += len(labels)
        if (count := count + (kind == "open")) > MOST_LEGS + MOST_TENSORS + 1:
            raise _fault(
                text, at, f"too much: the limits are {MOST_TENSORS} tensors and {MOST_LEGS} legs"
            )
        at = token.end()
    if stack:
        raise _fault(text, stack[-1][1], "this bracket is never closed")
    return outermost[0]


def _integers(text: str, at: int, word: str) -> list[int]:
    """A number, or a range ``first:last`` or ``first:step:last`` as in MATLAB and Julia."""
    parts = word.partition(".")[0].split(":")
    if any(len(part.strip("+- ")) > MOST_DIGITS for part in parts):
        raise _fault(text, at, f"a label has more digits than the limit of {MOST_DIGITS}")
    numbers = [int(part) for part in parts]
    step = numbers[1] if len(numbers) == 3 else 1
    labels = range(numbers[0], numbers[-1] + (1 if step > 0 else -1), step) if step else range(0)
    if not 0 < len(labels) <= MOST_LEGS_ON_ONE:
        raise _fault(text, at, f"a range must hold from 1 label to the limit of {MOST_LEGS_ON_ONE}")
    return list(labels)


def _read_equation(text: str, start: int) -> str:
    body = (
        re.sub(_COMMENT, lambda comment: " " * len(comment[0]), text[start:])
        .rstrip()
        .rstrip(";")
        .rstrip()
    )
    if len(body) > 1 and body[0] == body[-1] and body[0] in "'\"":
        body = f" {body[1:-1]}"
    if odd := re.search(r"[^A-Za-z\s,\x80-\U0010ffff]|\ufffd", body.replace("->", "  ", 1)):
        raise _fault(
            text,
            start + odd.start(),
            f"unexpected {odd[0]!r}; write label lists such as {{[-1 1],[1 -2]}}, "
            "or an einsum string of letters such as ab,bc->ac",
        )
    composed = unicodedata.normalize("NFC", body)
    if any(map(unicodedata.combining, body)) and not any(map(unicodedata.combining, composed)):
        body = composed  # a letter and its accent, saved apart, are one label
    return "".join(body.split()).replace("\u2192", "->")


def _read_json(text: str, start: int) -> Written:
    try:
        fields, end = json.JSONDecoder().raw_decode(text, start)
    except json.JSONDecodeError as error:
        raise _fault(text, error.pos, f"not valid JSON: {error.msg}") from None
    except (RecursionError, ValueError):
        raise NetworkError(
            "the JSON passes the limits on nesting or on a number's length"
        ) from None
    if re.sub(_BLANK, "", _tidy(text[end:]), flags=re.M).strip(";"):
        raise _fault(text, end, "unexpected text after the closing brace; remove it")
    inputs, output, sizes = (
        fields.get("inputs"),
        fields.get("output", []),
        fields.get("size_dict", {}),
    )

    def is_term(term: Any) -> bool:
        return isinstance(term, str | list) and all(type(name) in (str, int) for name in term)

    if not (
        isinstance(inputs, list)
        and all(map(is_term, [*inputs, output]))
        and isinstance(sizes, dict)
    ):
        raise NetworkError(
            'a JSON network needs "inputs" (a list of labels for each tensor), "output" (a list of '
            'labels) and "size_dict" (a size for each label)'
        )
    for name, size in sizes.items():
        if type(size) not in (int, float) or not 0 <= size < 10**MOST_DIGITS or size % 1:
            raise NetworkError(
                f'"size_dict" gives label {name!r} the size {size!r:.40}; a size is a whole number '
                f"within the limit of {MOST_DIGITS} digits"
            )
    legs = [list(term) for term in inputs]
    names = {name for term in legs for name in term}
    if unsized := [name for term in legs for name in term if sizes and str(name) not in sizes]:
        raise NetworkError(f'"size_dict" has no size for label {unsized[0]!r}; add it')
    return Written(legs, list(output), {x: int(sizes[str(x)]) for x in names if sizes})


def read_dim(raw: str) -> tuple[str | None, Size]:
    """``10`` or ``2chi^2`` for every label; ``3=2`` for one. Returns the label and size."""
    name, equals, size = "".join(_tidy(raw).split()).rpartition("=")
    match = _SIZE.fullmatch(size.replace("\u00b2", "^2").replace("\u00b3", "^3"))
    if not size or match is None or (equals and not name):
        raise NetworkError(f"--dim {raw!r} is not valid; write 10, 3=2 or 4=2chi^2")
    factor, has_chi, power = match[1] or "1", match[2], match[3] or "1"
    if len(factor) > MOST_DIGITS or len(power) > 3 or int(power) > LARGEST_POWER:
        raise NetworkError(
            f"--dim {raw!r:.50} is too large; "
            f"the limits are {MOST_DIGITS} digits and chi^{LARGEST_POWER}"
        )
    return name or None, monomial(int(factor), int(power) if has_chi else 0)
