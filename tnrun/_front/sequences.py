"""Finding an ncon sequence for a plan."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

from .._core.errors import NetworkError
from .._core.tree import Solution, total_cost
from .._notation.network import Network
from .._notation.sequence import write_sequence
from .._planner.exact.nameable import cheapest_nameable
from .._planner.exact.outer import order_group


def sequence_for(network: Network, solution: Solution) -> list[Any]:
    """The tree's own sequence. If a proven tree has none, that of another which costs the same."""
    with suppress(NetworkError):
        return write_sequence(network, solution.tree, order_group)
    diagram, tree = network.diagram.numeric(), solution.tree
    if solution.optimal and diagram.ordinary and not solution.sliced:
        tree = cheapest_nameable(diagram, total_cost(diagram, tree), True).tree or tree
    return write_sequence(network, tree, order_group, any_final_run=diagram.ordinary)
