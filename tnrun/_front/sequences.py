"""Finding an ncon sequence for a plan."""

from __future__ import annotations

from typing import Any

from .._core.errors import NetworkError
from .._core.tree import Solution, total_cost
from .._notation.network import Network
from .._notation.sequence import write_sequence
from .._planner.exact.nameable import cheapest_nameable
from .._planner.exact.outer import order_group


def sequence_for(network: Network, solution: Solution) -> list[Any]:
    """The tree's own sequence. If a proven tree has none, that of another which costs the same."""
    try:
        return write_sequence(network, solution.tree, order_group)
    except NetworkError:
        diagram = network.diagram.numeric()
        if not solution.optimal or solution.sliced or not diagram.ordinary:
            raise
        other = cheapest_nameable(diagram, total_cost(diagram, solution.tree), True)
        if other.tree is None:
            raise
        return write_sequence(network, other.tree, order_group)
