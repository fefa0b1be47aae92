"""The ``tnrun`` command."""

from __future__ import annotations

import argparse
import json
import os
import re
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from .. import __version__
from .._core.errors import NetworkError
from .._core.polynomial import Polynomial, chi
from .._display import table
from .._front.forms import Form
from .._front.options import Options
from .._front.plans import Plan, inside, public_plan
from .._host.compiled.library import libraries
from .._notation import text
from .._notation.labels import open_labels, read_legs
from .._notation.network import Network, check_count, sized_network
from .._notation.saved import plain_cost
from .._notation.sizes import read_shapes
from .._notation.subscripts import einsum_network, parse_equation

_TAKE_NEGATIVES = ("--dim", "--order")
_FILE_NAME = re.compile(r"[^\[\]{}(),>\n]*[./\\][^\[\]{}(),>\n]*")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "tnrun", description="Find the cheapest order for a tensor network."
    )
    parser.add_argument("--version", action="version", version=f"tnrun {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    commands.add_parser(
        "compile",
        help="compile the kernels for this machine now, so that no later program waits for them",
    )
    add = commands.add_parser(
        "plan",
        help="print a network's best order, its cost and its steps",
        epilog="example: tnrun plan '{[-1 1 2],[1 2 3],[3 -2]}' --dim 10 --dim 3=2",
    ).add_argument
    add(
        "network",
        metavar="NETWORK",
        nargs="?",
        default="-",
        help="text, a file, or - for standard input: a MATLAB cell array, Python or JSON lists, "
        "an einsum string, or cotengra's JSON",
    )
    add(
        "--dim",
        action="append",
        default=[],
        metavar="[LABEL=]SIZE",
        help="10 sets every size, 3=2 or 4=2chi^2 sets one; may be repeated (default: chi)",
    )
    add(
        "--order",
        metavar="SEQUENCE",
        help='price this ncon sequence, such as "1 2 0 3", beside the best',
    )
    add(
        "--optimize",
        choices=("auto", "optimal", "anneal", "greedy"),
        default="auto",
        help="how to search (default: auto)",
    )
    add(
        "--time-limit", type=float, metavar="SECONDS", help="stop with the best order found by then"
    )
    add(
        "--memory-limit",
        metavar="LIMIT",
        help="elements in one intermediate, or peak bytes such as 2GiB",
    )
    add("--seed", type=int, default=0, help="for annealing (default: 0)")
    add("--allow-batch", action="store_true", help="let labels in lists appear any number of times")
    add("--json", action="store_true", help="print the answer as JSON")
    add("--plot", metavar="FILE", help="save a picture: .png, .pdf or .svg (needs tnrun[plot])")
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    words: list[str] = []
    for word in sys.argv[1:] if argv is None else argv:
        if words and words[-1] in _TAKE_NEGATIVES:  # or argparse takes "-1=5" for a flag
            words[-1] += f"={word}"
        else:
            words.append(word)
    arguments = _parser().parse_args(words)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        if arguments.command == "compile":
            return _compile_command()
        _plan_command(arguments)
    except BrokenPipeError:  # the reader, such as head, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (NetworkError, OSError, ImportError) as error:
        print(f"tnrun: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("tnrun: interrupted", file=sys.stderr)
        return 130
    return 0


def _compile_command() -> int:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # each failure is reported below
        for library in libraries:
            library.request()  # all compile at once
        for library in libraries:
            if library.wait():
                print(library.path, flush=True)
            else:
                print(f"tnrun: cannot compile {library.name}: {library.failure}", file=sys.stderr)
    return 0 if all(library.kernels for library in libraries) else 1


def _plan_command(arguments: argparse.Namespace) -> None:
    if arguments.plot:
        from .._display.pictures import check_can_save

        check_can_save(arguments.plot)
    network = _network(text.read_network(_source(arguments.network)), arguments)
    options = Options(
        arguments.optimize,
        arguments.time_limit,
        _limit(arguments.memory_limit),
        None,
        arguments.seed,
    )
    given = None
    if arguments.order is not None:
        given = public_plan(
            Form(network, options, text.read_labels(arguments.order)).plan(network, 8)
        )
    best = public_plan(Form(network, options).plan(network, 8))
    if hasattr(sys, "set_int_max_str_digits"):
        sys.set_int_max_str_digits(0)  # the input is read, and a cost can be very long
    print(_as_json(best, given) if arguments.json else _as_text(best, given), flush=True)
    if arguments.plot:
        best.draw(arguments.plot)


def _source(argument: str) -> str:
    if argument == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise NetworkError("give a network as text or as a file, or pipe one in; see --help")
        return text.decode(sys.stdin.buffer.read(text.MOST_BYTES + 1))
    if os.path.exists(argument) or ("..." not in argument and _FILE_NAME.fullmatch(argument)):
        with open(argument, "rb") as file:
            return text.decode(file.read(text.MOST_BYTES + 1))
    return text.decode(os.fsencode(argument))


def _limit(argument: str | None) -> float | str | None:
    if argument is None or not re.fullmatch(r"[\d_]{1,30}(\.\d*)?(e\d\d?)?", argument, re.I | re.A):
        return argument
    digits = argument.replace("_", "") or "0"
    return int(digits) if digits.isdecimal() else float(digits)


def _network(written: text.Written, arguments: argparse.Namespace) -> Network:
    equation: Any = None
    if isinstance(written.legs, str):
        equation = parse_equation(written.legs)
    elif written.output is not None:
        equation = (tuple(map(tuple, written.legs)), tuple(written.output))
    legs = equation[0] if equation else read_legs(written.legs)
    check_count(legs, len(legs))
    names = {str(name): name for own in legs for name in own}
    sizes = dict.fromkeys(names.values(), chi) | (written.sizes or {})
    # Sizes for single labels win over the size for all, in whatever order they are given.
    for name, size in sorted(map(text.read_dim, arguments.dim), key=lambda dim: dim[0] is not None):
        if name is not None and name not in names:
            raise NetworkError(f"--dim gives a size to label {name}, which no tensor has")
        sizes |= dict.fromkeys(sizes if name is None else [names[name]], size)
    shapes = read_shapes(legs, sizes)
    if equation:
        return einsum_network(equation, shapes)
    return sized_network(legs, open_labels(legs, None, arguments.allow_batch), shapes)


def _sequence(plan: Plan) -> list[Any] | None:
    try:
        return plan.sequence
    except NetworkError:
        return None


def _as_text(best: Plan, given: Plan | None) -> str:
    sequence = _sequence(best)
    if sequence is None:
        facts = [
            ("sequence", "none: ncon's notation cannot express this order"),
            ("path", str(best.path)),
        ]
    else:
        facts = [("sequence", " ".join(map(str, sequence)) or "(empty)")]
    report = table.as_text(inside(best).saved, facts)
    if given is None:
        return report
    verdict = (
        "the same as the best" if given.cost == best.cost else f"against {best.cost} for the best"
    )
    if (
        given.cost != best.cost
        and not isinstance(best.cost, Polynomial)
        and best.cost > 0
        and given.cost < 10**300
    ):
        verdict += f" ({given.cost / best.cost:.3g} times as much)"
    steps = table.steps_as_text(inside(given).saved)
    return f"{report}\n\nYour order costs {given.cost}, {verdict}.\n\n{steps}"


def _as_json(best: Plan, given: Plan | None) -> str:
    answer = {
        "cost": plain_cost(best.cost),
        "optimal": best.optimal,
        "sequence": _sequence(best),
        "path": best.path,
        "largest": plain_cost(best.largest),
        "slices": best.slices,
        "sliced_labels": best.sliced_labels,
        "plan": json.loads(best.to_json()),
    }
    return json.dumps(answer if given is None else answer | {"order_cost": plain_cost(given.cost)})
