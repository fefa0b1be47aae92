"""``tnrun plan``: from pasted text to plans."""

from __future__ import annotations

import os
import re
import sys
from argparse import Namespace
from typing import Any

from .._core.errors import NetworkError
from .._core.memory import DEFAULT_ITEMSIZE
from .._core.polynomial import Size, chi
from .._front.forms import Form
from .._front.options import Options
from .._front.plans import Plan, public_plan
from .._front.scanning import scan_network
from .._notation.labels import open_labels, read_legs
from .._notation.network import Network, check_count, sized_network
from .._notation.pastes.characters import decode
from .._notation.pastes.literals import read_dim, read_labels
from .._notation.pastes.reading import read_networks
from .._notation.pastes.written import MOST_BYTES, Unread, Written
from .._notation.sizes import read_shapes
from .._notation.subscripts import Equation, einsum_network, parse_equation
from . import reports
from .reports import Answer

# A path, or one bare word: as an einsum string that would be a single tensor.
_FILE_NAME = re.compile(r"[^\[\]{}(),>\n]*[./\\][^\[\]{}(),>\n]*|[\w-]+")
_MOST_LINES_SHOWN = 20


def plan_command(arguments: Namespace) -> None:
    if arguments.plot:
        from .._display.pictures import check_can_save

        check_can_save(arguments.plot)
    command = _Command(arguments)
    found = read_networks(_source(arguments.network))
    if arguments.line is not None:
        lines = (
            ", ".join(str(written.line) for written in found[:_MOST_LINES_SHOWN] if written.line)
            or "none"
        )
        if not (found := [written for written in found if written.line == arguments.line]):
            raise NetworkError(f"no call starts on line {arguments.line}; the lines are {lines}")
    command.check_dims([written for written in found if isinstance(written, Written)])
    if hasattr(sys, "set_int_max_str_digits"):
        sys.set_int_max_str_digits(0)  # the input is read, and a cost can be very long
    if len(found) > 1:
        command.list_all(found)
    elif isinstance(written := found[0], Unread):
        raise NetworkError(written.reason)
    elif arguments.scan is not None:
        command.scan(written)
    else:
        command.plan(written)


def _source(argument: str) -> str:
    if argument == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise NetworkError("give a network as text or as a file, or pipe one in; see --help")
        return decode(sys.stdin.buffer.read(MOST_BYTES + 1))
    if os.path.exists(argument) or ("..." not in argument and _FILE_NAME.fullmatch(argument)):
        with open(argument, "rb") as file:
            return decode(file.read(MOST_BYTES + 1))
    return decode(os.fsencode(argument))


class _Command:
    def __init__(self, arguments: Namespace) -> None:
        self.arguments = arguments
        # Sizes for single labels win over the size for all, in whatever order they are given.
        self.dims = sorted(map(read_dim, arguments.dim), key=lambda dim: dim[0] is not None)
        self.options = Options(
            arguments.optimize, arguments.time_limit, arguments.memory_limit, None, arguments.seed
        )

    def check_dims(self, networks: list[Written]) -> None:
        labels = {str(x) for written in networks for own in written.legs for x in own}
        for name, _ in self.dims if networks else ():
            if name is not None and name not in labels:
                raise NetworkError(f"--dim gives a size to label {name}, which no tensor has")

    def plan(self, written: Written) -> None:
        answer = self._answer(written)
        self._print(reports.one_as_json, reports.one_as_text, answer)
        if self.arguments.plot:
            answer.best.draw(self.arguments.plot)

    def list_all(self, found: list[Written | Unread]) -> None:
        if any(getattr(self.arguments, flag) is not None for flag in ("order", "plot", "scan")):
            raise NetworkError(
                f"--order, --plot and --scan need one network, but the input has {len(found)}; "
                "choose one with --line"
            )
        answers: list[Answer | Unread] = []
        for written in found:
            try:
                answers.append(self._answer(written) if isinstance(written, Written) else written)
            except NetworkError as error:
                answers.append(Unread(written.line or 0, str(error)))
        self._print(reports.many_as_json, reports.many_as_text, answers)

    def scan(self, written: Written) -> None:
        if self.options.memory_limit is not None:
            raise NetworkError("--scan compares orders without a limit; leave --memory-limit out")
        network, values = self._network(written), self.arguments.scan
        own, _ = self._own_plan(written, network)
        scan = reports.Scan(scan_network(network, values, self.options), values, own)
        self._print(reports.scan_as_json, reports.scan_as_text, scan)
        if self.arguments.plot:
            from .._display.curves import draw_curves

            large = self._plan(network).cost
            draw_curves(scan.runs, values, large, own.cost if own else None, self.arguments.plot)

    def _print(self, as_json: Any, as_text: Any, subject: Any) -> None:
        print((as_json if self.arguments.json else as_text)(subject), flush=True)

    def _answer(self, written: Written) -> Answer:
        network = self._network(written)
        own, remark = self._own_plan(written, network)
        return Answer(written, self._plan(network), own, remark)

    def _plan(self, network: Network, order: Any = None) -> Plan:
        return public_plan(Form(network, self.options, order).plan(network, DEFAULT_ITEMSIZE))

    def _own_plan(self, written: Written, network: Network) -> tuple[Plan | None, str]:
        """The order of ``--order`` or of the call; or why the call's cannot be priced."""
        if self.arguments.order is not None:
            return self._plan(network, read_labels(self.arguments.order)), ""
        try:
            return self._plan(network, written.order) if written.order else None, ""
        except NetworkError as error:
            return None, str(error)

    def _network(self, written: Written) -> Network:
        equation = None
        if isinstance(written.legs, str):
            equation = parse_equation(written.legs)
        elif written.output is not None:
            equation = Equation(tuple(map(tuple, written.legs)), tuple(written.output))
        legs = equation.terms if equation else read_legs(written.legs)
        check_count(legs, len(legs))
        sizes: dict[Any, Size] = {x: chi for own in legs for x in own} | (written.sizes or {})
        for name, size in self.dims:
            sizes |= {label: size for label in sizes if name in (None, str(label))}
        shapes = read_shapes(legs, sizes)
        if equation:
            return einsum_network(equation, shapes)
        output = open_labels(legs, written.forder, self.arguments.allow_batch)
        return sized_network(legs, output, shapes)
