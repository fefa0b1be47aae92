"""The paper's own search options: a first cost cap, and a ban on outer products."""

from __future__ import annotations

from .._core.diagram import Diagram
from .._core.tree import Solution, Tree, node_labels, total_cost
from .effort import Effort, Listener
from .exact import ExactSearch
from .greedy import greedy_tree
from .parts import order_parts
from .policy import order_network
from .problem import Problem
from .structure import components, simplified


def order_as_in_paper(
    diagram: Diagram, first_cap: int, outer_products: bool, listener: Listener | None
) -> Solution:
    """Parts are multiplied last, scalars too, so that a sequence can always express the tree."""

    def order(piece: Diagram, effort: Effort, hint: Tree | None, *, share: float) -> Solution:
        if len(piece.inputs) <= 2:
            return order_network(piece, effort)
        greedy = greedy_tree(piece)  # it has no outer product
        bound = total_cost(piece, greedy)
        if first_cap < bound and (tree := _search(piece, first_cap, outer_products, effort).tree):
            return Solution(tree, True)
        best = order_network(piece, effort)
        if best.optimal and (outer_products or not _has_outer_product(piece, best.tree)):
            return best
        cap = total_cost(piece, best.tree)  # without outer products it can only be dearer
        while best.optimal:
            search = _search(piece, cap := min(2 * cap, bound), False, effort)
            if search.tree:
                return Solution(search.tree, True)
            if not search.finished:
                break
        return Solution(greedy if _has_outer_product(piece, best.tree) else best.tree, False)

    simple = simplified(diagram.numeric())
    parts = components(simple)
    effort = Effort("optimal", progress=None, listener=listener)
    with effort.bar:
        return order_parts(simple, parts, effort, None, order)


def _search(diagram: Diagram, cap: int, outer_products: bool, effort: Effort) -> ExactSearch:
    hopeless = cap < max(map(diagram.size, diagram.inputs))  # no reason to load numba
    problem = Problem(diagram, cap, outer_products=outer_products)
    search = ExactSearch(problem, effort, compiled=False if hopeless else None)
    search.advance()
    return search


def _has_outer_product(diagram: Diagram, tree: Tree) -> bool:
    labels = node_labels(diagram, tree)
    return any(set(labels[a]).isdisjoint(labels[b]) for a, b in tree)
