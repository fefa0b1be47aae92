"""Plain exhaustive search: the cheapest split of every subset of tensors, smallest subsets first.

Subsets and sets of labels are bit masks of one word. Costs are floats. Sums and products of whole
numbers are exact below 2**53, and rounding never takes a larger one below that. So a best cost
under 2**53 is exact, and so is every comparison that led to it.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ...._host.compiled.layout import Layout
from ...._host.compiled.signatures import Words
from ...._host.kernels.bits import popcount
from ...._host.kernels.language import helper, kernel, subroutine
from ...._host.kernels.memory import allocate, free, load, set_word, store, word
from ...._host.kernels.structs import record_at
from ..records import HAS_OUTER_PRODUCT, INEXACT, PROVEN, Masks

__all__ = ["order_small"]
KEEP_LOOPS_AS_WRITTEN = True

_EXACT_BELOW = 2.0**53

TABLES = Layout(
    ("products", "f8", 8 * 256),  # for each byte of a mask, the size of the labels in it
    ("label_sizes", "f8", 64),
    "label_bytes",  # how many bytes of a mask are in use
    "labels",  # this and the rest are the addresses of tables by subset
    "costs",
    "halves",  # the lesser part of the best split
    "peaks",
)
_TABLES_BYTES = TABLES.bytes


@helper
def _real(table: int, index: int) -> float:
    return load(np.float64, table + 8 * index)


@helper
def _size(tables: Any, labels: int) -> float:
    size = _real(tables.products, labels & 255)
    for place in range(1, tables.label_bytes):
        size *= _real(tables.products, 256 * place + (labels >> 8 * place & 255))
    return size


@helper
def _tabulate_sizes(tables: Any, masks: Masks, sizes: Words) -> int:
    """Returns the mask of the labels whose size is more than 1."""
    for bit in range(64):
        store(tables.label_sizes + 8 * bit, 1.0)
    real_labels = 0
    for label in range(len(sizes)):
        bit = masks.bits[label]
        if bit >= 0:
            store(tables.label_sizes + 8 * bit, _real(tables.label_sizes, bit) * sizes[label])
            real_labels |= np.int64(sizes[label] > 1) << bit
    tables.label_bytes = max((masks.label_count + 7) // 8, 1)
    for place in range(tables.label_bytes):
        row = tables.products + 8 * 256 * place
        store(row, 1.0)
        for bit in range(min(masks.label_count - 8 * place, 8)):
            size = _real(tables.label_sizes, 8 * place + bit)
            for lower in range(1 << bit):
                store(row + 8 * (1 << bit | lower), _real(row, lower) * size)
    return real_labels


@helper
def _tabulate_labels(tables: Any, masks: Masks, left_out: int, count: int) -> None:
    """A subset keeps the labels that are open, or on a tensor outside it."""
    everything, opened = (1 << count) - 1, masks.opened
    if left_out >= 0:
        opened |= masks.tensors[left_out]
    set_word(tables.labels, 0, 0)
    for tensor in range(count):
        own = masks.tensors[tensor + (0 <= left_out <= tensor)]
        for lower in range(1 << tensor):
            set_word(tables.labels, 1 << tensor | lower, word(tables.labels, lower) | own)
    for subset in range(1 << count - 1):
        inside, outside = word(tables.labels, subset), word(tables.labels, everything ^ subset)
        set_word(tables.labels, subset, inside & (outside | opened))
        set_word(tables.labels, everything ^ subset, outside & (inside | opened))


@helper
def _split_all(tables: Any, count: int, cap: float) -> None:
    """Of equally cheap splits, the one with the lowest mask wins, as in the other engines."""
    labels, costs, everything = tables.labels, tables.costs, (1 << count) - 1
    for subset in range(1, everything + 1):
        best, best_half = 0.0, 0
        if subset & subset - 1:
            size = _size(tables, word(labels, subset))
            # Making a tensor costs at least its size, and so does the step that consumes it.
            best = cap + 1 - (size if subset != everything else 0)
            rest = subset
            while rest & rest - 1:
                rest &= rest - 1
            rest ^= subset  # without the highest tensor
            half = rest & -rest if size < best else 0
            while half:
                parts = _real(costs, half) + _real(costs, subset ^ half)
                if parts + size < best:
                    cost = parts + _size(tables, word(labels, half) | word(labels, subset ^ half))
                    if cost < best:
                        best, best_half = cost, half
                half = half - rest & rest
            if not best_half:
                best = np.inf
        store(costs + 8 * subset, best)
        set_word(tables.halves, subset, best_half)


@helper
def _greedy_cost(tables: Any, count: int) -> float:
    """Always the cheapest step that shares a label. ``peaks`` holds the subsets that exist."""
    live, labels, total = tables.peaks, tables.labels, 0.0
    for tensor in range(count):
        set_word(live, tensor, 1 << tensor)
    for left in range(count, 1, -1):
        best, step, first, second = np.inf, np.inf, 0, 1
        for j in range(1, left):
            for i in range(j):
                a, b = word(labels, word(live, i)), word(labels, word(live, j))
                cost = _size(tables, a | b)
                score = cost + 4 * _size(tables, word(labels, word(live, i) | word(live, j)))
                score *= 1 if a & b else _EXACT_BELOW
                if score < best:
                    best, step, first, second = score, cost, i, j
        total += step
        set_word(live, first, word(live, first) | word(live, second))
        set_word(live, second, word(live, left - 1))
    return total


@helper
def _held(tables: Any, subset: int) -> float:
    return _size(tables, word(tables.labels, subset)) if subset & subset - 1 else 0.0


@subroutine
def _write_steps(tables: Any, count: int, real_labels: int, steps: Words) -> int:
    """The tree as ``frugal_order`` would give it. ``steps`` first serves as a list of subsets."""
    status, listed = PROVEN, 1
    steps[0] = (1 << count) - 1
    for at in range(count - 1):  # parents before their children
        half = word(tables.halves, steps[at])
        for part in (half, steps[at] ^ half):
            store(tables.peaks + 8 * part, 0.0)
            if part & part - 1:
                steps[listed] = part
                listed += 1
    for at in range(count - 2, -1, -1):
        subset = steps[at]
        a = word(tables.halves, subset)
        b = subset ^ a
        if not word(tables.labels, a) & word(tables.labels, b) & real_labels:
            status = HAS_OUTER_PRODUCT
        a_first = max(_real(tables.peaks, a), _held(tables, a) + _real(tables.peaks, b))
        b_first = max(_real(tables.peaks, b), _held(tables, b) + _real(tables.peaks, a))
        at_the_step = _held(tables, a) + _held(tables, b) + _held(tables, subset)
        store(tables.peaks + 8 * subset, max(min(a_first, b_first), at_the_step))
        set_word(tables.halves, subset, b if b_first < a_first else a)
    # A subtree of n tensors has n - 1 steps, so each step's place follows from its parent's.
    set_word(tables.costs, count - 2, (1 << count) - 1)
    for place in range(count - 2, -1, -1):
        subset = word(tables.costs, place)
        first = word(tables.halves, subset)
        second = subset ^ first
        for side in range(2):
            part = second if side else first
            own = place - 1 if side else place - popcount(second)
            if part & part - 1:
                set_word(tables.costs, own, part)
            steps[2 * place + side] = count + own if part & part - 1 else popcount(part - 1)
    return status


@kernel
def order_small(masks: Masks, sizes: Words, left_out: int, steps: Words) -> int:
    """Write the cheapest tree to ``steps``, two nodes for each. ``left_out`` is a tensor, or -1."""
    count = len(masks.tensors) - (left_out >= 0)
    table_bytes = 8 << count
    memory = allocate(_TABLES_BYTES + 4 * table_bytes)
    if not memory:
        return INEXACT
    tables = record_at(TABLES, memory)
    tables.labels = memory + _TABLES_BYTES
    tables.costs = tables.labels + table_bytes
    tables.halves = tables.costs + table_bytes
    tables.peaks = tables.halves + table_bytes
    real_labels = _tabulate_sizes(tables, masks, sizes)
    _tabulate_labels(tables, masks, left_out, count)
    _split_all(tables, count, min(_greedy_cost(tables, count), _EXACT_BELOW / 4))
    status = INEXACT
    if word(tables.halves, (1 << count) - 1):
        status = _write_steps(tables, count, real_labels, steps)
    free(memory)
    return status
