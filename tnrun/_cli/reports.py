"""What ``tnrun plan`` prints: for one network, for a program, and for a scan."""

from __future__ import annotations

import json
from types import SimpleNamespace
from typing import Any, NamedTuple

from .._core.errors import NetworkError
from .._core.polynomial import Polynomial, readable
from .._display import table
from .._front.plans import Plan, inside
from .._front.scanning import cost_ratio
from .._notation.pastes.written import Unread, Written
from .._notation.saved import plain_cost


class Answer(NamedTuple):
    written: Written
    best: Plan
    own: Plan | None  # the order that the user gave
    remark: str  # why that order cannot be priced


class Scan(NamedTuple):
    runs: list[SimpleNamespace]
    values: range
    own: Plan | None

    def own_ratio(self, run: SimpleNamespace) -> float:
        assert self.own is not None
        values = range(run.first, run.last + 1, self.values.step)
        return max(cost_ratio(self.own.cost(value), run.cost(value)) for value in values)


def _sequence(plan: Plan) -> list[Any] | None:
    try:
        return plan.sequence
    except NetworkError:
        return None


def _spelt(sequence: list[Any]) -> str:
    return " ".join(map(str, sequence)) or "(empty)"


def _order(plan: Plan) -> str:
    return f"path {plan.path}" if (sequence := _sequence(plan)) is None else _spelt(sequence)


def one_as_text(answer: Answer) -> str:
    (written, best, own, remark), names = answer, answer.written.names or ()
    if (sequence := _sequence(best)) is not None:
        facts = [("sequence", _spelt(sequence))]
    else:
        facts = [("sequence", "none: ncon's notation cannot express this order")]
        facts.append(("path", str(best.path)))
    facts += [("line", str(written.line))] if written.line else []
    report = table.as_text(inside(best).saved, facts, names)
    if own is None:
        return f"{report}\n\nYour order cannot be priced: {remark}" if remark else report
    verdict = f"against {best.cost} for the best"
    if own.cost == best.cost:
        verdict = "the same as the best"
    elif not isinstance(best.cost, Polynomial):
        verdict += f" ({cost_ratio(own.cost, best.cost):.3g} times as much)"
    steps = table.steps_as_text(inside(own).saved, names)
    return f"{report}\n\nYour order costs {own.cost}, {verdict}.\n\n{steps}"


def _fields(answer: Answer | Unread) -> dict[str, Any]:
    if isinstance(answer, Unread):
        return {"line": answer.line, "error": answer.reason}
    written, best, own, _ = answer
    extras = {
        "order_cost": own and plain_cost(own.cost),
        "line": written.line,
        "names": written.names,
    }
    return {
        "cost": plain_cost(best.cost),
        "optimal": best.optimal,
        "sequence": _sequence(best),
        "path": best.path,
        "largest": plain_cost(best.largest),
        "slices": best.slices,
        "sliced_labels": best.sliced_labels,
        "plan": json.loads(best.to_json()),
    } | {key: value for key, value in extras.items() if value is not None}


def one_as_json(answer: Answer) -> str:
    return json.dumps(_fields(answer))


def many_as_json(answers: list[Answer | Unread]) -> str:
    return json.dumps({"calls": list(map(_fields, answers))})


def many_as_text(answers: list[Answer | Unread]) -> str:
    rows, notes = [("line", "tensors", "its order", "best", "proven", "best order")], []
    for answer in answers:
        if isinstance(answer, Unread):
            reason = answer.reason.partition("\n")[0].removeprefix(f"line {answer.line}, ")
            notes.append(f"line {answer.line} is left out: {reason}")
            continue
        written, best, own, remark = answer
        costs = ("-" if own is None else readable(own.cost), readable(best.cost))
        count = len(inside(best).network.diagram.inputs)
        rows.append((str(written.line), str(count), *costs, _yes(best.optimal), _order(best)))
        notes += [f"the order on line {written.line} cannot be priced: {remark}"] if remark else []
    numeric = ("line", "tensors", "its order", "best")
    return "\n".join([table.in_columns(rows, numeric), *[""] * bool(notes), *notes])


def _yes(is_true: bool) -> str:
    return "yes" if is_true else "no"


def scan_as_json(scan: Scan) -> str:
    runs = [
        {key: getattr(run, key) for key in ("first", "last", "optimal", "large_chi_ratio")}
        | {"cost": plain_cost(run.cost), "sequence": _sequence(run.plan), "path": run.plan.path}
        | ({"order_ratio": scan.own_ratio(run)} if scan.own else {})
        for run in scan.runs
    ]
    return json.dumps({"runs": runs})


def scan_as_text(scan: Scan) -> str:
    rows = [("chi", "cost", "proven", "large-chi order", *["your order"] * bool(scan.own), "order")]
    for run in scan.runs:
        ratios = [run.large_chi_ratio, *([scan.own_ratio(run)] if scan.own else [])]
        dearer = ["the same" if x == 1 else f"up to {100 * (x - 1):.3g}% more" for x in ratios]
        span = f"{run.first} to {run.last}" if run.first < run.last else str(run.first)
        rows.append((span, str(run.cost), _yes(run.optimal), *dearer, _order(run.plan)))
    return table.in_columns(rows, ())
