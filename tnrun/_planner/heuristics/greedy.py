"""Quick orders, by always taking the step that looks best now."""

from __future__ import annotations

import heapq
from collections.abc import Callable
from itertools import islice
from math import copysign, log2
from random import Random

from ..._core.diagram import Diagram
from ..._core.tree import Tree, TreeBuilder

Score = Callable[[float, float, float, float], float | None]
"""From the log sizes of two operands, their result and their step: lower is better, None is no."""

_PARTNERS_PER_LABEL = 8  # a label on thousands of tensors must not make the work quadratic


def most_shrinking(a: float, b: float, result: float, step: float) -> float:
    top = max(a, b, result)
    growth = 2 ** (result - top) - 2 ** (a - top) - 2 ** (b - top)
    return copysign(top + log2(abs(growth)) + 64, growth) if growth else 0.0


def cheapest_step(a: float, b: float, result: float, step: float) -> float:
    return step + result / 4


def least_growth(a: float, b: float, result: float, step: float) -> float:
    return result - max(a, b) + step / 64


def random_score(rng: Random) -> Score:
    credit, noise = rng.uniform(0, 1), rng.uniform(0.05, 1)
    return lambda a, b, result, step: result - credit * max(a, b) + noise * rng.random()


def merge_greedily(diagram: Diagram, score: Score) -> tuple[TreeBuilder, dict[int, set[int]]]:
    """Contract neighbours while the score allows. Returns the steps, and the tensors left."""
    weight = [log2(size) for size in diagram.sizes].__getitem__
    opened = set(diagram.output)
    holders = [dict.fromkeys(positions) for positions in diagram.holders]
    live = dict(enumerate(map(set, diagram.reduced)))
    sizes = [sum(map(weight, labels)) for labels in live.values()]
    builder = TreeBuilder(len(live))
    heap: list[tuple[float, float, int, int]] = []

    def summed(shared: set[int]) -> list[int]:
        return [x for x in shared if len(holders[x]) == 2 and x not in opened]

    def propose(a: int, partners: set[int]) -> None:
        for b in partners:
            shared = live[a] & live[b]
            step = sizes[a] + sizes[b] - sum(map(weight, shared))
            rating = score(sizes[a], sizes[b], step - sum(map(weight, summed(shared))), step)
            if rating is not None:
                heapq.heappush(heap, (rating, step, b, a))

    partners: list[set[int]] = [set() for _ in live]
    for positions in diagram.holders:
        for k in range(1, len(positions)):
            partners[positions[k]].update(positions[max(k - _PARTNERS_PER_LABEL, 0) : k])
    for position, earlier in enumerate(partners):
        propose(position, earlier)
    while heap:
        _, _, a, b = heapq.heappop(heap)
        if a not in live or b not in live:
            continue
        left, right = live.pop(a), live.pop(b)
        node = builder.join(a, b)
        live[node] = (left | right).difference(summed(left & right))
        sizes.append(sum(map(weight, live[node])))
        nearby: set[int] = set()
        for label in live[node]:
            others = holders[label]
            others.pop(a, None)
            others.pop(b, None)
            nearby.update(islice(reversed(others), _PARTNERS_PER_LABEL))
            others[node] = None
        propose(node, nearby)
    return builder, live


def greedy_tree(diagram: Diagram, score: Score = most_shrinking) -> Tree:
    """Outer products come only when no neighbours are left, smallest tensors first."""
    builder, live = merge_greedily(diagram, score)
    heap = sorted((diagram.size(labels), node) for node, labels in live.items())
    while len(heap) > 1:
        (size_a, a), (size_b, b) = heapq.heappop(heap), heapq.heappop(heap)
        heapq.heappush(heap, (size_a * size_b, builder.join(a, b)))
    return builder.tree
