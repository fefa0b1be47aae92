"""Simulated annealing over tree rotations: ((A B) C) becomes ((A C) B).

A tensor's labels are a bit mask, laid out so that all labels in one word have the same size. Sizes
are base-2 logarithms in fixed point.
"""

from __future__ import annotations

import numpy as np

from ...._host.compiled.signatures import Reals
from ...._host.kernels.bits import popcount, shift_right
from ...._host.kernels.language import helper, kernel
from ..records import LARGEST, ONE, State

__all__ = ["price_nodes", "run_sweeps"]

_EXCESS_PENALTY = 2  # the weight of each doubling beyond the ceiling


@helper
def next_random(state: State) -> int:
    """SplitMix64."""
    state.random[0] += -0x61C8864680B583EB
    z = state.random[0]
    z = (z ^ shift_right(z, 30)) * -0x40A7B892E31B1A47
    z = (z ^ shift_right(z, 27)) * -0x6B2FB644ECCEEE15
    return z ^ shift_right(z, 31)


@helper
def price(step: int, excess: int) -> float:
    return np.exp2(min((step + _EXCESS_PENALTY * excess) / ONE, LARGEST + 100.0))


@kernel
def price_nodes(state: State) -> int:
    for node in range(len(state.cost) // 2 + 1, len(state.cost)):
        a, b = state.children[node, 0], state.children[node, 1]
        step = size = 0
        for word in range(len(state.weight)):
            step += state.weight[word] * popcount(state.labels[a, word] | state.labels[b, word])
            size += state.weight[word] * popcount(state.labels[node, word])
        state.excess[node] = max(size - state.ceiling, 0)
        state.cost[node] = price(step, state.excess[node])
        state.best_cost[0] += state.cost[node]
    return 0


@helper
def try_rotation(state: State, parent: int, tolerances: Reals) -> None:
    """A move is judged on its own two steps, so cheap corners of the tree keep moving too."""
    inputs = len(state.cost) // 2 + 1
    children, labels = state.children, state.labels
    dice = next_random(state)
    side = dice & 1
    side ^= children[parent, side] < inputs
    inner, c = children[parent, side], children[parent, 1 - side]
    if inner < inputs:
        return
    moved = dice >> 1 & 1
    a, b = children[inner, 1 - moved], children[inner, moved]
    first = second = size = 0
    for word in range(len(state.weight)):
        both = labels[a, word] | labels[c, word]
        result = both & (labels[b, word] | labels[parent, word])
        first += state.weight[word] * popcount(both)
        second += state.weight[word] * popcount(result | labels[b, word])
        size += state.weight[word] * popcount(result)
    excess = max(size - state.ceiling, 0)
    inner_cost, parent_cost = price(first, excess), price(second, state.excess[parent])
    tolerance = tolerances[dice >> 2 & (len(tolerances) - 1)]
    if inner_cost + parent_cost <= (state.cost[inner] + state.cost[parent]) * tolerance:
        for word in range(len(state.weight)):
            labels[inner, word] = (labels[a, word] | labels[c, word]) & (
                labels[b, word] | labels[parent, word]
            )
        children[inner, moved], children[parent, 1 - side] = c, b
        state.cost[inner], state.cost[parent], state.excess[inner] = inner_cost, parent_cost, excess


@kernel
def run_sweeps(state: State, tolerances: Reals, sweeps: int) -> int:
    """A move is taken if it raises its cost by at most a factor drawn from ``tolerances``."""
    nodes = len(state.cost)
    for _ in range(sweeps):
        for parent in range(nodes // 2 + 1, nodes):
            try_rotation(state, parent, tolerances)
        total = 0.0
        for node in range(nodes // 2 + 1, nodes):
            total += state.cost[node]
        if total < state.best_cost[0]:
            state.best_cost[0] = total
            for node in range(nodes // 2 + 1, nodes):
                state.best_children[node, 0] = state.children[node, 0]
                state.best_children[node, 1] = state.children[node, 1]
    return 0
