"""Telling which form a paste has."""

from __future__ import annotations

import re
from itertools import islice

from ..._core.errors import NetworkError
from .calls import read_calls, read_variables
from .characters import tidy
from .json_forms import read_json
from .literals import read_equation, read_leg_lists, skip_preamble, starts_a_list
from .products import is_cytnx, read_cytnx, read_julia_macros
from .source import Source
from .written import MOST_NETWORKS, Unread, Written, within_limits


def read_networks(raw: str) -> list[Written | Unread]:
    """The one network of a paste, or all those of a program, in the order of their lines."""
    raw = raw.lstrip("\ufeff").replace("\r\r\n", "\n").replace("\r\n", "\n")
    text = tidy(raw)
    try:
        written = _read_literal(raw, text)
    except NetworkError:
        if found := _read_program(text):
            return found
        raise
    return [within_limits(written)]


def _read_literal(raw: str, text: str) -> Written:
    start = skip_preamble(text)
    if start == len(text):
        raise NetworkError("the input holds no network; give label lists or an einsum string")
    if re.compile(r'\{\s*"[^"\n]*"\s*:').match(text, start):
        return read_json(raw, start)  # its labels are any characters, look-alikes too
    if starts_a_list(text, start):
        return Written(read_leg_lists(text, start, len(text)))
    return Written(read_equation(text, start))


def _read_program(text: str) -> list[Written | Unread]:
    source = Source(text)
    if is_cytnx(source):
        return [within_limits(read_cytnx(source))]
    found = [
        network
        for reader in (read_calls, read_julia_macros)
        for network in islice(reader(source), MOST_NETWORKS + 1)
    ]
    if len(found) > MOST_NETWORKS:
        raise NetworkError(f"the input has more networks than the limit of {MOST_NETWORKS}")
    return sorted(found, key=lambda network: network.line or 0) or read_variables(source)
