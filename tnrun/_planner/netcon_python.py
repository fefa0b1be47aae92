"""Netcon in plain Python: a breadth-first search over subsets of tensors, under a cost cap.

Subsets and sets of labels are bit masks. Costs are Python integers, so nothing rounds.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

from .._core.tree import from_children
from .problem import Engine, OutOfRoom, Problem, Report

_WORK_PER_PAIR = 1e-7
_MOST_SUBSETS = 2_000_000
_MOST_PIECES = 16


class _Subset(NamedTuple):
    """The best known way to make a subset. The first three fields rank the ways."""

    cost: int
    absorbs_product: bool
    part: int  # the lesser of the two subsets that it is made from
    labels: int
    size: int


def _bits(mask: int) -> Iterator[int]:
    while mask:
        low = mask & -mask
        yield low.bit_length() - 1
        mask ^= low


def _submasks(mask: int) -> Iterator[int]:
    part = mask
    while part:
        yield part
        part = (part - 1) & mask


class _Sizes(dict[int, int]):
    """The size of a set of labels, remembered."""

    def __init__(self, sizes: tuple[int, ...]) -> None:
        self.sizes = sizes

    def __missing__(self, labels: int) -> int:
        if len(self) > _MOST_SUBSETS:
            self.clear()
        size = 1
        for label in _bits(labels):
            size *= self.sizes[label]
        self[labels] = size
        return size


class _Search:
    def __init__(self, problem: Problem) -> None:
        diagram = problem.diagram
        self.problem = problem
        self.count = len(diagram.inputs)
        self.everything = (1 << self.count) - 1
        self.size_of = _Sizes(diagram.sizes)
        self.holders = [sum(1 << k for k in holders) for holders in diagram.holders]
        self.opened = sum(1 << label for label in diagram.output)
        self.hyper = sum(1 << label for label, ends in enumerate(diagram.ends) if ends > 2)
        self.best: dict[int, _Subset] = {}
        self.levels: list[list[int]] = [[] for _ in range(self.count + 1)]
        self.waiting: list[list[tuple[int, tuple[int, ...]]]] = [[] for _ in self.levels]
        for position, names in enumerate(diagram.inputs):
            labels = sum(1 << label for label in names)
            self.best[1 << position] = _Subset(0, False, 0, labels, self.size_of[labels])
            self.levels[1].append(1 << position)

    def run(self) -> Engine:
        if any(tensor.size > self.problem.cap for tensor in self.best.values()):
            return None
        settled: dict[int, _Subset] = {}  # subsets whose best cost is final
        for level in range(1, self.count + 1):
            for hub, pieces in self.waiting[level]:
                self.absorb_product(hub, pieces)
                yield Report(2 ** len(pieces) * 10 * _WORK_PER_PAIR, level, 0)
            for subset in self.levels[level]:
                looked_at = self.extend(subset, settled)
                settled[subset] = self.best[subset]
                if self.problem.outer_products and not self.problem.all_pairs:
                    self.foresee_products(subset)
                if len(self.best) > _MOST_SUBSETS:
                    raise OutOfRoom
                yield Report((looked_at + 200) * _WORK_PER_PAIR, level, len(self.levels[level]))
        if self.everything not in self.best:
            return None
        splits = {subset: (way.part, subset ^ way.part) for subset, way in self.best.items()}
        return from_children(splits, self.everything, [1 << k for k in range(self.count)])

    def extend(self, a: int, settled: dict[int, _Subset]) -> int:
        """Contract a subset with every settled one that may follow it."""
        rest = self.everything ^ a
        if 1 << rest.bit_count() < len(settled) // 2:
            partners = [b for b in _submasks(rest) if b in settled]
        else:
            partners = [b for b in settled if not b & a]
        cost, _, _, labels, size = self.best[a]
        room, size_of, all_pairs = self.problem.cap - cost, self.size_of, self.problem.all_pairs
        for b in partners:
            other_cost, _, _, other_labels, other_size = settled[b]
            shared = labels & other_labels
            if (shared or all_pairs) and other_cost + size * (
                other_size // size_of[shared]
            ) <= room:
                self.offer(a, b)
        return min(len(settled), 2 << rest.bit_count()) + 5 * len(partners)

    def offer(self, a: int, b: int, absorbs_product: bool = False) -> None:
        """Record the contraction of two subsets, if it is the best way yet to their union."""
        left, right, union = self.best[a], self.best[b], a | b
        shared = left.labels & right.labels
        step = left.size * right.size // self.size_of[shared]
        rank = (left.cost + right.cost + step, absorbs_product, a if a < b else b)
        known = self.best.get(union)
        if known is not None and known[:3] <= rank:
            return
        summed = shared
        for label in _bits(shared & self.hyper):
            if self.holders[label] & ~union or self.opened >> label & 1:
                summed ^= 1 << label
        size = step // self.size_of[summed]
        # The step that consumes a tensor costs at least its size.
        if rank[0] + (size if union != self.everything else 0) > self.problem.cap:
            return
        if self.problem.ceiling is not None and size > self.problem.ceiling:
            return
        self.best[union] = _Subset(*rank, (left.labels | right.labels) ^ summed, size)
        if known is None and (shared or self.problem.all_pairs):  # a product waits for its hub
            self.levels[union.bit_count()].append(union)

    def pieces(self, hub: int) -> list[tuple[int, int]]:
        """The parts of the network that attach to nothing but the hub, with their sizes."""
        found = []
        rest = self.everything ^ hub
        while rest:
            piece = frontier = rest & -rest
            labels = 0
            while frontier:
                reached = 0
                for position in _bits(frontier):
                    labels ^= self.best[1 << position].labels
                for label in _bits(labels):
                    reached |= self.holders[label]
                frontier = reached & rest & ~piece
                piece |= frontier
            rest ^= piece
            if not labels & self.opened:
                found.append((piece, self.size_of[labels]))
        return found

    def foresee_products(self, hub: int) -> None:
        """The paper's rules leave one use of outer products: pieces that a hub then absorbs."""
        if (self.everything ^ hub).bit_count() < 2 or len(pieces := self.pieces(hub)) < 2:
            return
        if len(pieces) > _MOST_PIECES:
            raise OutOfRoom
        for count in range(2, len(pieces) + 1):
            for group in combinations(pieces, count):
                size, level = 1, hub.bit_count()
                for piece, piece_size in group:
                    size, level = size * piece_size, level + piece.bit_count()
                # What is left of the hub must be at least as large as each half of the product.
                if size**3 <= self.best[hub].size ** 2:
                    self.waiting[level].append((hub, tuple(piece for piece, _ in group)))

    def absorb_product(self, hub: int, pieces: tuple[int, ...]) -> None:
        """Smaller groups of these pieces were multiplied at earlier levels."""
        product = sum(pieces)
        halves = [0]
        for piece in pieces[1:]:
            halves += [half | piece for half in halves]
        for half in halves[1:]:
            if half in self.best and product ^ half in self.best:
                self.offer(half, product ^ half)
        if product in self.best:
            self.offer(hub, product, absorbs_product=True)


def search(problem: Problem) -> Engine:
    return _Search(problem).run()
