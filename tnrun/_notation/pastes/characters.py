"""From bytes to text, and from a place in the text to an error."""

from __future__ import annotations

import codecs

from ..._core.errors import NetworkError
from .written import MOST_BYTES

HIDDEN_LINE_END = "\v"  # stands for one inside a comment, or after a continuation mark
_SHOWN_BEFORE, _SHOWN_AFTER = 40, 30  # characters around a fault, which fit a terminal's line
_LOOKALIKES = str.maketrans(
    dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\u2014\uff0d", "-")
    | dict.fromkeys("\ufeff\u200b\u200e\u200f\u2060\x1a\v", " ")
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


def fault(text: str, at: int, problem: str) -> NetworkError:
    text = text.replace(HIDDEN_LINE_END, "\n")
    start = text.rfind("\n", 0, at) + 1
    line, column = text.count("\n", 0, at) + 1, at - start + 1
    left = max(start, at - _SHOWN_BEFORE)
    shown = "".join(
        c if c.isprintable() else " " for c in text[left : at + _SHOWN_AFTER].partition("\n")[0]
    )
    return NetworkError(
        f"line {line}, column {column}: {problem}\n    {shown}\n    {' ' * (at - left)}^"
    )


def tidy(text: str) -> str:
    """One character for each of the original's, so that places stay the same."""
    return text.translate(_LOOKALIKES)
