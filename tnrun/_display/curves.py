"""The curves of a scan."""

from __future__ import annotations

from collections.abc import Sequence
from math import log10
from typing import Any

from .._core.polynomial import Polynomial


def draw_curves(
    runs: Sequence[Any], values: range, large: Polynomial, own: Polynomial | None, path: Any
) -> None:
    """The cost of each order that wins somewhere, and the same over the least cost."""
    from matplotlib.figure import Figure

    spans = {x.cost: f"{x.first} to {x.last}" if x.first < x.last else x.first for x in runs}
    names = {cost: f"best for χ = {span}" for cost, span in spans.items()}
    names[large] = names.get(large, "best") + " and" * (large in names) + " for large χ"
    if own is not None:
        names[own] = f"{names[own]}; yours" if own in names else "yours"
    curves = {name: [log10(max(cost(x), 1)) for x in values] for cost, name in names.items()}
    least = [min(column) for column in zip(*curves.values(), strict=True)]
    figure = Figure(figsize=(10, 4), layout="constrained")
    costs, ratios = figure.subplots(1, 2)
    for name, logs in curves.items():
        costs.plot(values, logs, label=name)
        excess = [10 ** min(a - b, 300) for a, b in zip(logs, least, strict=True)]
        ratios.plot(values, excess, marker=".")
    costs.set(ylabel="log10 multiplications")
    ratios.set(ylabel="cost ÷ least cost")
    if ratios.get_ylim()[1] > 10:
        ratios.set_yscale("log")
    for axes in (costs, ratios):
        axes.set_xscale("log", base=2)
        axes.set_xlabel("χ")
        axes.xaxis.set_major_formatter("{x:g}")
    costs.legend(frameon=False)
    figure.savefig(path)
