"""The paper's own search options: a first cost cap, and a ban on outer products."""

from __future__ import annotations

from .._core.diagram import Diagram
from .._core.errors import NetworkError
from .._core.tree import Solution, Tree, node_labels, total_cost
from .effort import Effort
from .exact import ExactSearch
from .greedy import best_greedy_tree
from .parts import order_parts
from .policy import order_network
from .problem import Problem
from .structure import components, simplified


def order_as_in_paper(
    diagram: Diagram, effort: Effort, first_cap: int, outer_products: bool
) -> Solution:
    """Parts are multiplied last, scalars too, so that a sequence can always express the tree."""

    def order(piece: Diagram, effort: Effort, hint: Tree | None, *, share: float) -> Solution:
        if len(piece.inputs) <= 2:
            return order_network(piece, effort)
        bound = total_cost(piece, best_greedy_tree(piece))  # it has no outer product
        if first_cap < bound and (tree := _search(piece, first_cap, outer_products, effort)):
            return Solution(tree, True)
        best = order_network(piece, effort)
        if outer_products or not _has_outer_product(piece, best.tree):
            return best
        cap = total_cost(piece, best.tree)
        while not (tree := _search(piece, cap := min(2 * cap, bound), False, effort)):
            pass
        return Solution(tree, True)

    simple = simplified(diagram.numeric())
    return order_parts(simple, components(simple), effort, None, order)


def _search(diagram: Diagram, cap: int, outer_products: bool, effort: Effort) -> Tree | None:
    if effort.on_cap and cap < min(diagram.sizes):
        effort.on_cap(cap)
    if cap < min(diagram.sizes):
        return None
    search = ExactSearch(Problem(diagram, cap, outer_products=outer_products), effort)
    if not search.advance():
        raise NetworkError("the search passed its memory bound; use tnrun.plan for a good order")
    return search.tree


def _has_outer_product(diagram: Diagram, tree: Tree) -> bool:
    labels = node_labels(diagram, tree)
    return any(set(labels[a]).isdisjoint(labels[b]) for a, b in tree)
