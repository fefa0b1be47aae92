"""Exhaustive search of a symmetric network, in which many tensors are interchangeable.

Two tensors are twins if exchanging them maps the network onto itself. What a subset costs then
depends only on how many of each class of twins it holds. A hub with 16 equal vectors has 34 such
kinds of subset, in place of 131,072.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice, product, takewhile
from math import inf, prod

from ..._core.diagram import Diagram, Labels
from ..._core.tree import TreeBuilder
from .problem import Engine, Problem, Report

Counts = tuple[int, ...]  # one for each class

_WORK_PER_SPLIT = 1.2e-6
_MOST_SPLITS = 3_000_000


def _splits(classes: list[list[int]]) -> int:
    return prod((len(twins) + 1) * (len(twins) + 2) // 2 for twins in classes) // 2


def twin_classes(diagram: Diagram) -> list[list[int]] | None:
    """Of a simplified diagram. None if there are too many for this search."""
    opened = set(diagram.output)
    labels = {
        (frozenset(holders), label in opened): size
        for label, (holders, size) in enumerate(zip(diagram.holders, diagram.sizes, strict=True))
    }

    def survives_exchange(label: int, pair: frozenset[int]) -> bool:
        holders = frozenset(diagram.holders[label])
        image = holders if pair <= holders else holders ^ pair
        return labels.get((image, label in opened)) == diagram.sizes[label]

    def are_twins(a: int, b: int) -> bool:
        both = diagram.inputs[a] + diagram.inputs[b]
        return all(survives_exchange(label, frozenset((a, b))) for label in both)

    classes: list[list[int]] = []
    for position in range(len(diagram.inputs)):
        if (own := next((x for x in classes if are_twins(x[0], position)), None)) is None:
            classes.append(own := [])
        own.append(position)
        if _splits(classes) > _MOST_SPLITS:
            return None
    return classes


def most_work(classes: list[list[int]] | None) -> float:
    return inf if classes is None else _splits(classes) * _WORK_PER_SPLIT


def _halves(counts: Counts) -> Iterator[tuple[Counts, Counts]]:
    splits = zip(
        product(*(range(count + 1) for count in counts)),
        product(*(range(count, -1, -1) for count in counts)),
        strict=True,
    )
    return takewhile(lambda split: split[0] <= split[1], islice(splits, 1, None))


def search(problem: Problem, classes: list[list[int]]) -> Engine:
    """A label is in a step unless all its ends lie on one of the step's three sides.

    The sides are the two operands and the rest, which holds the output. So a step costs the size of
    all labels, divided by that of the labels within each side.
    """
    diagram, opened = problem.diagram, set(problem.diagram.output)
    whole = tuple(map(len, classes))
    rank = {
        position: (k, at) for k, twins in enumerate(classes) for at, position in enumerate(twins)
    }

    def reach(holders: Labels) -> Counts:
        """How many of each class, taken from its start, a subset needs to hold these tensors."""
        needed = [0] * len(classes)
        for k, at in map(rank.__getitem__, holders):
            needed[k] = max(needed[k], at + 1)
        return tuple(needed)

    kinds = list(product(*(range(count + 1) for count in whole)))  # parts come before their sums
    within, within_or_open = dict.fromkeys(kinds, 1), dict.fromkeys(kinds, 1)
    for label, (holders, size) in enumerate(zip(diagram.holders, diagram.sizes, strict=True)):
        within_or_open[needed := reach(holders)] *= size
        within[needed] *= 1 if label in opened else size
    for axis, table in product(range(len(whole)), (within, within_or_open)):
        for counts in kinds:
            if counts[axis]:
                table[counts] *= table[(*counts[:axis], counts[axis] - 1, *counts[axis + 1 :])]
        yield Report(len(kinds) * _WORK_PER_SPLIT, 0, 0)

    # Of equal costs, fewer outer products win, so that a sequence can name the tree.
    best: dict[Counts, tuple[float, int, Counts, Counts]] = {}
    for counts, rest in zip(kinds, reversed(kinds), strict=True):
        touched = within_or_open[whole] // within_or_open[rest]
        ways = [(0, 0, (), ())] if sum(counts) <= 1 else []
        for a, b in _halves(counts):
            apart = within[a] * within[b]
            products = best[a][1] + best[b][1] + (apart == within[counts])
            ways.append((best[a][0] + best[b][0] + touched // apart, products, a, b))  # type: ignore[arg-type]
        best[counts] = min(ways)
        yield Report((3 + len(ways)) * _WORK_PER_SPLIT * (1 + touched.bit_length() / 2000), 0, 0)
    if best[whole][0] > problem.cap:
        return None
    builder, unused = TreeBuilder(len(diagram.inputs)), [list(twins) for twins in classes]
    waiting, made = [(whole, False)], []
    while waiting:
        counts, is_expanded = waiting.pop()
        if sum(counts) == 1:
            made.append(unused[counts.index(1)].pop(0))
        elif is_expanded:
            made[-2:] = [builder.join(*made[-2:])]
        else:
            waiting += [(counts, True), (best[counts][3], False), (best[counts][2], False)]
    return builder.tree
