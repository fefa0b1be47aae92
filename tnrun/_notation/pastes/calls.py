"""Calls of ``ncon``, ``multienv``, ``netcon`` and ``einsum``, and the variables that feed them."""

from __future__ import annotations

import re
from collections.abc import Iterator
from functools import partial
from typing import Any

from ..._core.errors import NetworkError
from ..._core.polynomial import monomial
from .characters import fault
from .literals import read_equation, read_labels, read_leg_lists, read_lists, starts_a_list
from .source import Source, Span
from .written import LARGEST_POWER, MOST_TENSORS, Unread, Written

_CALL = re.compile(
    r"(?<!\w)(?P<tnrun>tnrun\.)?(?P<name>ncon|multienv|netcon|einsum|contract)[ \t]*\("
)
_LONGEST_HEADING = 200  # characters from ``def`` or ``function`` to the name
_DEFINITION = re.compile(r"\b(?:def|function)\b[^(;\n]*$")
_KEYWORD = re.compile(r"(\w{1,30})\s*=(?!=)")
_PARAMETERS = {
    "ncon": ("tensors", "legs", "order", "forder"),
    "multienv": ("tensors", "env_list", "legs", "order"),
    "netcon": ("legs", "verbosity", "cost_type", "mu_cap", "allow_ops", "leg_costs"),
}
_ALIASES = {
    "tensors": ("tensors", "L", "tensor_list", "tensorList"),
    "legs": ("legs", "v", "connects", "network_structure", "legLinks", "indexlist"),
    "order": ("order", "con_order", "cont_order", "sequence"),
    "forder": ("forder", "out_order", "output", "finalOrder"),
}
_ROLES = {alias: role for role, aliases in _ALIASES.items() for alias in aliases}
_NO_ORDER = re.compile(r"None|nothing|(?:Bool)?\[\s*(?:(?:true|false)\b[\s,]*)*\]|[Tt]rue|[Ff]alse")


def read_calls(source: Source) -> Iterator[Written | Unread]:
    for call in _CALL.finditer(source.outline):
        at = call.start()
        if _DEFINITION.search(source.outline, max(at - _LONGEST_HEADING, 0), at):
            continue
        if call["name"] in _PARAMETERS:
            yield source.attempt(at, partial(_read_ncon, source, call))
            continue
        network = source.attempt(at, partial(_read_einsum, source, call.end() - 1))
        if call["name"] == "einsum" or isinstance(network, Written):  # "contract" is a common name
            yield network


def read_variables(source: Source) -> list[Written | Unread]:
    """A network that is only assigned: as by TensorTrace, or cell by cell in MATLAB."""
    arguments = {}
    for name, history in source.assignments.items():
        role = "legs" if history[-1].cell is not None else _ROLES.get(name)
        if role is not None:
            arguments[role] = (name, history)
    if "legs" not in arguments:
        return []
    values = {role: history[-1].value for role, (_, history) in arguments.items()}
    name, history = arguments["legs"]
    legs = _legs(
        source, values["legs"] or Span(history[-1].at, history[-1].at + len(name)), history
    )
    order = _labels(source, span) if (span := values.get("order")) else None
    names = _names(source, values.get("tensors"), len(legs))
    return [source.attempt(history[-1].at, lambda: Written(legs, names=names, order=order or None))]


def _read_ncon(source: Source, call: re.Match[str]) -> Written:
    positions, arguments = iter(_PARAMETERS[call["name"]]), {}
    for span in source.items(call.end() - 1):
        if keyword := _KEYWORD.match(source.outline, span.start, span.stop):
            arguments[_ROLES.get(keyword[1], keyword[1])] = source.trimmed(keyword.end(), span.stop)
        else:
            arguments[next(positions, "")] = span
    if "legs" not in arguments:
        raise fault(source.text, call.start(), "this call has no label lists")
    legs = _legs(source, source.resolved(arguments["legs"]), source.history(arguments["legs"]))
    values = {role: source.resolved(span) for role, span in arguments.items()}
    order, forder = (_labels(source, values[x]) if x in values else [] for x in ("order", "forder"))
    if order == [] and call["name"] != "netcon" and not call["tnrun"]:  # by ascending labels
        order = sorted({x for own in legs for x in own if isinstance(x, int) and x > 0})
    sizes = _leg_costs(source, values["leg_costs"]) if "leg_costs" in values else None
    names = _names(source, values.get("tensors"), len(legs))
    return Written(legs, None, sizes, names, order or None, forder or None)


def _legs(source: Source, span: Span, history: list[Any]) -> list[list[Any]]:
    cells: dict[int, Span | None] = {}
    for assignment in reversed(history[-MOST_TENSORS - 1 :]):
        if assignment.cell is None:
            break
        cells.setdefault(assignment.cell, assignment.value)
    if cells:
        legs = [(cell := cells.get(k + 1)) and _labels(source, cell) for k in range(len(cells))]
        if all(own is not None for own in legs):
            return [own or [] for own in legs]
    elif starts_a_list(source.code, span.start):
        return read_leg_lists(source.code, *span)
    raise fault(source.text, span.start, "the label lists are not literal, and no code is run")


def _labels(source: Source, span: Span) -> list[Any] | None:
    """Empty where none is given, and None where code would have to run."""
    if _NO_ORDER.fullmatch(source.code, *span):
        return []
    try:
        if starts_a_list(source.code, span.start):
            return read_lists(source.code, *span, 1)
        return read_labels(source[span]) if re.fullmatch(r"[-+0-9:]+", source[span]) else None
    except NetworkError:
        return None


def _leg_costs(source: Source, span: Span) -> dict[Any, Any] | None:
    """netcon's table, whose rows are a label and a size, or a label, a factor and a power."""
    if _NO_ORDER.fullmatch(source.code, *span):
        return None
    table = source[span]
    rows = [re.findall(r"-?[0-9]{1,18}", row) for row in re.split(r"[;\]\n]", table)]
    numbers = [[*map(int, row), 0][:3] for row in rows if len(row) in (2, 3)]
    is_valid = all(factor >= 0 and 0 <= power <= LARGEST_POWER for _, factor, power in numbers)
    if re.search(r"[^-0-9\s,;\[\]]", table) or not is_valid or len(numbers) != sum(map(bool, rows)):
        raise fault(source.text, span.start, "the table of sizes is not literal, or not valid")
    return {label: monomial(factor, power) for label, factor, power in numbers}


def _names(source: Source, span: Span | None, count: int) -> list[str] | None:
    opener = span and span.start + len("Any") * source.code.startswith("Any[", span.start)
    if span is None or opener not in source.closers:
        return None
    names = [source.name(item) for item in source.items(opener)]
    if len(names) != count:  # MATLAB needs no commas
        names = source[span][1:-1].split()
    return names if len(names) == count else None


def _read_einsum(source: Source, opener: int) -> Written:
    first, *others = source.items(opener) or [Span(opener, opener)]
    span = source.resolved(first)
    if not re.fullmatch(r""""[^"]*"|'[^']*'""", source[span]):
        raise fault(source.text, first.start, "the equation is not literal, and no code is run")
    equation = read_equation(source[span], 0)
    names = [source.name(x) for x in others if not _KEYWORD.match(source.outline, *x)]
    return Written(equation, names=names if len(names) == equation.count(",") + 1 else None)
