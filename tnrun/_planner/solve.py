"""The planner's entry point."""

from __future__ import annotations

from typing import NamedTuple

from .._core.diagram import Diagram
from .._core.memory import MemoryLimit, frugal_order
from .._core.tree import Solution, Tree, TreeBuilder, restrict
from .._host import jit
from .effort import ANNEAL_KERNELS, Effort
from .fitting import fit, thinnest_tree
from .parts import order_diagram
from .structure import subnetwork


class Request(NamedTuple):
    """Everything but the diagram that decides a plan."""

    method: str = "auto"
    time_limit: float | None = None
    seed: int = 0
    limit: MemoryLimit | None = None
    slicing: bool = True
    for_environments: bool = False
    order: Tree | None = None  # a tree to obey


def solve(
    diagram: Diagram, request: Request, hint: Tree | None = None, progress: bool | None = None
) -> Solution:
    """``hint`` is a tree to beat, such as the best one at earlier sizes."""
    effort = Effort(request.method, request.time_limit, request.seed, progress)
    with effort.bar:
        if request.for_environments and len(diagram.inputs) > 1:
            return _solve_for_environments(diagram, request, hint, effort)
        return _solve(diagram, request, hint, effort)


def _solve(diagram: Diagram, request: Request, hint: Tree | None, effort: Effort) -> Solution:
    limit, reorder = request.limit, request.order is None
    thinnest = None if limit is None else thinnest_tree(diagram, limit, request.order)
    diagram = diagram.numeric()
    if request.order is None:
        with effort.keeping_time(0 if limit is None else 0.5):
            best = order_diagram(diagram, effort, hint)
    else:
        best = Solution(request.order, len(request.order) < 2)
    if limit is not None:
        best = fit(diagram, best, thinnest, limit, effort, reorder=reorder, slicing=request.slicing)
    if reorder:
        best = Solution(frugal_order(diagram, best.tree, best.sliced), best.optimal, best.sliced)
    return best


def _solve_for_environments(
    diagram: Diagram, request: Request, hint: Tree | None, effort: Effort
) -> Solution:
    """Order the network without one tensor. That tree is then the best for every environment."""
    count = len(diagram.inputs)
    left_out = min(range(count), key=lambda position: diagram.size(diagram.reduced[position]))
    others = [position for position in range(count) if position != left_out]
    rest = _solve(subnetwork(diagram, others), request, hint and restrict(hint, others), effort)
    builder = TreeBuilder(count)
    builder.join(builder.graft(rest.tree, others), left_out)
    return Solution(builder.tree, rest.optimal)


def is_provisional(request: Request, solution: Solution) -> bool:
    """Whether the time limit ran out before the kernels were ready, so that a rerun does better."""
    hurried = request.time_limit is not None and request.method != "greedy"
    return hurried and not solution.optimal and not jit.loaded(ANNEAL_KERNELS)
