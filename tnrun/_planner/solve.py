"""The planner's entry point. Most programs need only ``_at_once``, so the rest is imported late."""

from __future__ import annotations

from typing import NamedTuple

from .._core.diagram import Diagram
from .._core.memory import MemoryLimit, frugal_order
from .._core.tree import Solution, Tree, TreeBuilder, restrict, total_cost
from .effort import Effort
from .exact.subsets import SMALL, order_small
from .structure import subnetwork

_FOR_THE_LIMIT = 1 / 2  # of a time limit, kept for meeting a memory limit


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
    diagram: Diagram,
    request: Request,
    hint: Tree | None = None,
    progress: bool | None = None,
    to_run: bool = False,
) -> Solution:
    """``hint`` is a tree to beat, such as the best one at earlier sizes.

    ``to_run`` says that the caller wants a contraction's result, and will not look at its plan.
    Then "auto" searches only about as long as the contraction would take.
    """
    left_out = None
    if request.for_environments and len(diagram.inputs) > 1:
        sizes = list(map(diagram.size, diagram.reduced))
        left_out = sizes.index(min(sizes))
    if (solution := _at_once(diagram, request, left_out, to_run)) is None:
        effort = Effort(request.method, request.time_limit, request.seed, progress, is_brief=to_run)
        with effort.bar:
            if left_out is None:
                return _solve(diagram, request, hint, effort)
            others = [k for k in range(len(diagram.inputs)) if k != left_out]
            hint = hint and restrict(hint, others)
            solution = _solve(subnetwork(diagram, others), request, hint, effort)
    return solution if left_out is None else _closed_by(solution, left_out)


def _at_once(
    diagram: Diagram, request: Request, left_out: int | None, to_run: bool
) -> Solution | None:
    """The answers that need no policy: to a given order, and for a few tensors."""
    count = len(diagram.inputs) - (left_out is not None)
    if request.limit is not None:
        return None
    if request.order is not None:
        return Solution(request.order, count <= 2)
    if count <= 2:
        return Solution(((0, 1),)[: count - 1], True)
    if count > SMALL or request.method == "greedy":
        return None
    tree = order_small(diagram, left_out, any_tie=to_run)
    return None if tree is None else Solution(tree, True)


def _closed_by(rest: Solution, left_out: int) -> Solution:
    """The best tree without the smallest tensor is the best for every environment."""
    count = len(rest.tree) + 2
    builder = TreeBuilder(count)
    builder.join(builder.graft(rest.tree, [k for k in range(count) if k != left_out]), left_out)
    return Solution(builder.tree, rest.optimal)


def _solve(diagram: Diagram, request: Request, hint: Tree | None, effort: Effort) -> Solution:
    from .parts import order_diagram
    from .slicing.fitting import fit, thinnest_tree

    limit, reorder = request.limit, request.order is None
    thinnest = None if limit is None else thinnest_tree(diagram, limit, request.order)
    diagram = diagram.numeric()
    if request.order is None:
        with effort.keeping_time(0 if limit is None else _FOR_THE_LIMIT):
            best = order_diagram(diagram, effort, hint)
    else:
        best = Solution(request.order, len(request.order) < 2)
    if limit is not None:
        best = fit(diagram, best, thinnest, limit, effort, reorder=reorder, slicing=request.slicing)
    if reorder:
        best = Solution(frugal_order(diagram, best.tree, best.sliced), best.optimal, best.sliced)
    return best


def is_provisional(request: Request, solution: Solution) -> bool:
    """Whether the time limit ran out before the kernels were ready, so that a rerun does better."""
    from .heuristics.walks import ANNEAL

    hurried = request.time_limit is not None and request.method != "greedy"
    return hurried and not solution.optimal and ANNEAL.kernels is None


def could_try_longer(diagram: Diagram, solution: Solution) -> bool:
    """Of a search ``to_run``. A dear contraction gets all the effort that its plan would."""
    if solution.optimal:
        return False
    from .policy import deserves_full_effort

    return not deserves_full_effort(total_cost(diagram.numeric(), solution.tree, solution.sliced))
