"""The cheapest way to multiply tensors that share no label."""

from __future__ import annotations

import heapq
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache
from itertools import islice, product, takewhile
from math import prod

from ..._core.tree import Tree, TreeBuilder, relabel

_MOST_SPLITS = 600_000  # twelve different sizes, or many more with repeats
_MOST_FACTORS = 256

Counts = tuple[int, ...]


def is_exact(sizes: Sequence[int]) -> bool:
    """Whether ``order_group`` proves its answer for these sizes."""
    counts = Counter(size for size in sizes if size != 1).values()
    splits = prod((count + 1) * (count + 2) // 2 for count in counts)
    return splits <= _MOST_SPLITS and sum(counts) <= _MOST_FACTORS


def order_group(sizes: Sequence[int]) -> Tree:
    if len(sizes) == 1:
        return ()
    ranked = sorted(range(len(sizes)), key=sizes.__getitem__)
    return relabel(_order_ascending(tuple([sizes[k] for k in ranked])), ranked)


@lru_cache(maxsize=256)
def _order_ascending(sizes: tuple[int, ...]) -> Tree:
    builder = TreeBuilder(len(sizes))
    nodes = [(size, node) for node, size in enumerate(sizes)]
    while len(nodes) > 1 and nodes[0][0] <= 1:  # scalars are cheapest on the smallest tensor
        _join_two_smallest(builder, nodes)
    if len(nodes) > 3 and is_exact(sizes):
        _join_exactly(builder, nodes)
    else:
        while len(nodes) > 1:
            _join_two_smallest(builder, nodes)
    return builder.tree


def _join_two_smallest(builder: TreeBuilder, heap: list[tuple[int, int]]) -> None:
    (size_a, a), (size_b, b) = heapq.heappop(heap), heapq.heappop(heap)
    heapq.heappush(heap, (size_a * size_b, builder.join(a, b)))


def _join_exactly(builder: TreeBuilder, nodes: list[tuple[int, int]]) -> None:
    """Search all splits. Factors of one size are interchangeable, so only their count matters."""
    unused: dict[int, list[int]] = {}
    for size, node in nodes:
        unused.setdefault(size, []).append(node)
    sizes = list(unused)
    whole = tuple(map(len, unused.values()))
    best: dict[Counts, tuple[int, Counts, Counts]] = {}
    for counts in product(*(range(count + 1) for count in whole)):  # parts come before their sums
        if sum(counts) <= 1:
            best[counts] = (0, (), ())
            continue
        splits = zip(
            product(*(range(count + 1) for count in counts)),
            product(*(range(count, -1, -1) for count in counts)),
            strict=True,
        )
        halves = takewhile(lambda split: split[0] <= split[1], islice(splits, 1, None))
        cost, a, b = min((best[a][0] + best[b][0], a, b) for a, b in halves)
        best[counts] = (cost + prod(map(pow, sizes, counts)), a, b)

    def build(counts: Counts) -> int:
        if sum(counts) == 1:
            return unused[sizes[counts.index(1)]].pop()
        _, a, b = best[counts]
        return builder.join(build(a), build(b))

    build(whole)
