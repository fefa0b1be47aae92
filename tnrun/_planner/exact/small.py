"""Proving the order of a few tensors in microseconds, by a compiled search over all subsets."""

from __future__ import annotations

import numpy as np

from ..._core.diagram import Diagram, Structure
from ..._core.tree import Tree
from ..._host.compiled.library import Library
from .records import HAS_OUTER_PRODUCT, PROVEN, Masks

SUBSETS = Library("subsets", "tnrun._planner.exact.kernels.subsets")

SMALL = 12
"""Up to this many tensors, every order is proven, with or without compiled code."""

_MOST_LABELS = 63
_WORTH_COMPILING = 30  # searches in Python; a script with fewer starts no compiler
_python_searches = 0


def _masks_of(structure: Structure) -> Masks:
    """Labels that join the same tensors share a bit."""
    opened = set(structure.output)
    numbers: dict[tuple[tuple[int, ...], bool], int] = {}
    bits = [
        numbers.setdefault((holders, label in opened), len(numbers)) if ends > 1 else -1
        for label, (holders, ends) in enumerate(zip(structure.holders, structure.ends, strict=True))
    ]
    groups = (*structure.reduced, structure.output) if len(numbers) <= _MOST_LABELS else ((),)
    *tensors, output = [sum({1 << bits[label] for label in labels}) for labels in groups]
    return Masks(len(numbers), output, np.array(tensors, np.int64), np.array(bits, np.int64))


def order_small(diagram: Diagram, left_out: int | None, any_tie: bool) -> Tree | None:
    """The cheapest tree of 3 to ``SMALL`` tensors, with its subtrees in frugal order.

    None leaves the diagram to the general search. A tree without outer products is the very one
    that search would give. One with them may be another of the same cost, and needs ``any_tie``.
    """
    global _python_searches
    if SUBSETS.if_compiled() is None:
        _python_searches += 1
        if _python_searches <= _WORTH_COMPILING or SUBSETS.request() is None:
            return None
    masks = diagram.structure.remembered(_masks_of)
    if masks.label_count > _MOST_LABELS or 0 in diagram.sizes:
        return None
    try:
        sizes = np.array(diagram.sizes, np.int64)
    except (TypeError, OverflowError):  # symbolic, or enormous
        return None
    steps = np.empty(2 * (len(diagram.inputs) - 1 - (left_out is not None)), np.int64)
    status = SUBSETS.kernels.order_small(masks, sizes, -1 if left_out is None else left_out, steps)
    if status != PROVEN and not (any_tie and status == HAS_OUTER_PRODUCT):
        return None
    nodes = steps.tolist()
    return tuple(zip(nodes[::2], nodes[1::2], strict=True))
