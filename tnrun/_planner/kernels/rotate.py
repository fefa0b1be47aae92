"""Simulated annealing over tree rotations: ((A B) C) becomes ((A C) B).

A tensor's labels are a bit mask, laid out so that all labels in one word have the same size. Sizes
are base-2 logarithms in fixed point.
"""

from __future__ import annotations

from math import log2
from typing import Any, NamedTuple

import numpy as np

from ..._core.diagram import Diagram
from ..._core.tree import Tree, from_children, node_labels
from ..._host.jit import helper, kernel
from .bits import popcount, shift_right

_ONE = 1 << 16
_MOST_SIZES = 24  # more different sizes than this are rounded, to keep the masks short
_LARGEST = 900  # log2 of the dearest step that a float holds, with room for sums
_EXCESS_PENALTY = 2  # the weight of each doubling beyond the ceiling


class State(NamedTuple):
    children: Any  # two for each node; unused for inputs
    labels: Any
    weight: Any  # for each word
    cost: Any  # of each node's step, penalty included
    excess: Any  # how far each node is above the ceiling
    best_children: Any
    best_cost: Any
    random: Any
    ceiling: int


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
    return np.exp2(min((step + _EXCESS_PENALTY * excess) / _ONE, _LARGEST + 100.0))


@kernel
def price_nodes(state: State) -> None:
    for node in range(len(state.cost) // 2 + 1, len(state.cost)):
        a, b = state.children[node, 0], state.children[node, 1]
        step = size = 0
        for word in range(len(state.weight)):
            step += state.weight[word] * popcount(state.labels[a, word] | state.labels[b, word])
            size += state.weight[word] * popcount(state.labels[node, word])
        state.excess[node] = max(size - state.ceiling, 0)
        state.cost[node] = price(step, state.excess[node])
    state.best_cost[0] = state.cost.sum()


@helper
def try_rotation(state: State, parent: int, tolerances: Any) -> None:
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
def run_sweeps(state: State, tolerances: Any, sweeps: int) -> None:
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


_EXPONENTIAL = -np.log((np.arange(1024) + 0.5) / 1024)


class Annealer:
    """Holds a diagram's bit layout, and starts walks on it."""

    def __init__(self, diagram: Diagram, tree: Tree, ceiling: int | None = None) -> None:
        self.diagram = diagram
        logs = [log2(size) for size in diagram.sizes]
        labels = node_labels(diagram, tree)
        dearest = max(sum(logs[x] for x in {*labels[a], *labels[b]}) for a, b in tree)
        scale = min(1.0, _LARGEST / 2 / max(dearest, 1.0))
        if len(set(logs)) > _MOST_SIZES:
            grain = (max(logs) - min(logs)) / _MOST_SIZES
            logs = [min(logs) + grain * round((x - min(logs)) / grain) for x in logs]
        weights: list[int] = []
        filling: dict[float, int] = {}  # the last bit given out, for each size
        self.bits = []
        for log in logs:
            bit = filling[log] + 1 if log in filling else 0
            if bit % 64 == 0:
                bit = 64 * len(weights)
                weights.append(int(log * scale * _ONE))
            filling[log] = bit
            self.bits.append(1 << bit if log else 0)
        self.weight = np.array(weights, np.int64)
        self.ceiling = 1 << 60 if ceiling is None else int(log2(ceiling) * scale * _ONE) + 1
        self.unit = scale * sum(logs) / max(sum(map(bool, logs)), 1)
        self.sweep_work = 1e-9 * len(tree) * (30 + len(weights))

    def start(self, tree: Tree, seed: int) -> State:
        words = len(self.weight)
        masks = b"".join(
            sum(map(self.bits.__getitem__, labels)).to_bytes(8 * words, "little")
            for labels in node_labels(self.diagram, tree)
        )
        nodes = 2 * len(tree) + 1
        children = np.array([(0, 0)] * (len(tree) + 1) + list(tree), np.int32)
        state = State(
            children,
            np.frombuffer(masks, "<i8").astype(np.int64).reshape(nodes, words),
            self.weight,
            np.zeros(nodes),
            np.zeros(nodes, np.int64),
            children.copy(),
            np.zeros(1),
            np.full(16, seed, np.int64),  # padded, so that two walks never share a cache line
            self.ceiling,
        )
        price_nodes(state)
        return state

    def walk(self, state: State, temperature: float, sweeps: int) -> None:
        """At temperature 1, a move that adds one typical label to both steps passes once in e."""
        run_sweeps(state, np.exp2(_EXPONENTIAL * (temperature * self.unit)), sweeps)


def best_tree(state: State) -> Tree:
    nodes = len(state.cost)
    return from_children(state.best_children.tolist(), nodes - 1, range(nodes // 2 + 1))


def warm() -> None:
    tree = ((0, 1), (3, 2))
    annealer = Annealer(Diagram(((0,), (0, 1), (1,)), (), (2, 2)), tree)
    annealer.walk(annealer.start(tree, 0), 0.1, 1)
