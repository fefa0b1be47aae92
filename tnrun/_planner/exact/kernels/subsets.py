"""Plain exhaustive search: the cheapest split of every subset of tensors, smallest subsets first.

A subset is a bit mask, and indexes every table. A cost is kept twice: as a float, and exactly but
modulo 2**64. Where two floats are too close to call, the costs differ by less than 2**63, and so
the difference of their remainders is their true difference.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ...._host.compiled.layout import Layout
from ...._host.compiled.signatures import Words
from ...._host.kernels.bits import popcount, wrapped_difference, wrapped_product, wrapped_sum
from ...._host.kernels.language import helper, kernel, subroutine
from ...._host.kernels.memory import load, set_word, store, word
from ...._host.kernels.structs import address_of, record_at
from ..records import (
    EXACT_BELOW,
    HAS_OUTER_PRODUCT,
    NOT_FOUND,
    PROVEN,
    TABLE_HEADER_WORDS,
    Masks,
)

__all__ = ["order_small", "split_subsets", "tabulate", "write_steps"]
KEEP_LOOPS_AS_WRITTEN = True

_TOO_CLOSE = 1e-13  # ten times what rounding can add up to
_IS_PRODUCT = 1 << 40  # beside a half: the two halves share no label

TABLES = Layout(
    "count",  # of tensors
    "words",  # in a mask of labels
    "label_bytes",  # how many of their bytes are in use
    "is_ordinary",
    "real_labels",  # this and the rest are addresses: of the labels that can bind a step,
    "hyper_labels",
    "products",  # of the size of the labels in each value of each byte of a mask,
    "remainders",
    "labels",  # and of tables by subset
    "costs",  # beside each, the square root of the subset's size
    "exact_costs",
    "halves",  # the lesser part of the best split
)
assert TABLES.bytes <= 8 * TABLE_HEADER_WORDS


@helper
def _real(table: int, index: int) -> float:
    return load(np.float64, table + 8 * index)


@helper
def _labels(tables: Any, subset: int) -> int:
    return tables.labels + 8 * tables.words * subset


@helper
def _byte(mask: int, place: int) -> int:
    return word(mask, place >> 3) >> 8 * (place & 7) & 255


@helper
def _size(tables: Any, a: int, b: int) -> float:
    """Of the labels of two subsets together."""
    size, in_a, in_b = 1.0, _labels(tables, a), _labels(tables, b)
    for place in range(tables.label_bytes):
        size *= _real(tables.products, 256 * place + (_byte(in_a, place) | _byte(in_b, place)))
    return size


@helper
def _exact_cost(tables: Any, a: int, b: int) -> int:
    step, in_a, in_b = 1, _labels(tables, a), _labels(tables, b)
    for place in range(tables.label_bytes):
        labels = _byte(in_a, place) | _byte(in_b, place)
        step = wrapped_product(step, word(tables.remainders, 256 * place + labels))
    return wrapped_sum(step, wrapped_sum(word(tables.exact_costs, a), word(tables.exact_costs, b)))


@helper
def _share_a_label(tables: Any, a: int, b: int) -> bool:
    shared = 0
    for k in range(tables.words):
        both = word(_labels(tables, a), k) & word(_labels(tables, b), k)
        shared |= both & word(tables.real_labels, k)
    return shared != 0


@helper
def _lay_out(tables: Any, masks: Masks, count: int) -> None:
    """``_new_tables`` in ``exact/subsets.py`` gives the room for this."""
    tables.count, tables.words = count, len(masks.opened)
    tables.label_bytes, tables.is_ordinary = (masks.label_count + 7) // 8, masks.is_ordinary
    tables.real_labels = address_of(tables) + 8 * TABLE_HEADER_WORDS
    tables.hyper_labels = tables.real_labels + 8 * tables.words
    tables.products = tables.hyper_labels + 8 * tables.words
    tables.remainders = tables.products + 8 * 256 * tables.label_bytes
    tables.costs = tables.remainders + 8 * 256 * tables.label_bytes
    tables.exact_costs = tables.costs + (16 << count)
    tables.halves = tables.exact_costs + (8 << count)
    tables.labels = tables.halves + (8 << count)


@helper
def _tabulate_sizes(tables: Any, masks: Masks, sizes: Words) -> None:
    for k in range(tables.words):
        set_word(tables.real_labels, k, 0)
        set_word(tables.hyper_labels, k, masks.hyper[k])
    for bit in range(masks.label_count):
        single = 256 * (bit >> 3) + (1 << (bit & 7))
        store(tables.products + 8 * single, 1.0)
        set_word(tables.remainders, single, 1)
    for label in range(len(sizes)):
        bit = masks.bits[label]
        if bit >= 0:
            single = 256 * (bit >> 3) + (1 << (bit & 7))
            store(tables.products + 8 * single, _real(tables.products, single) * sizes[label])
            set_word(
                tables.remainders,
                single,
                wrapped_product(word(tables.remainders, single), sizes[label]),
            )
            binds = np.int64(sizes[label] > 1) << (bit & 63) & ~masks.common[bit >> 6]
            set_word(tables.real_labels, bit >> 6, word(tables.real_labels, bit >> 6) | binds)
    for bit in range(masks.label_count):
        row, single = 256 * (bit >> 3), 1 << (bit & 7)
        store(tables.products + 8 * row, 1.0)
        set_word(tables.remainders, row, 1)
        size, remainder = (
            _real(tables.products, row + single),
            word(tables.remainders, row + single),
        )
        for lower in range(row, row + single):
            store(tables.products + 8 * (lower + single), _real(tables.products, lower) * size)
            set_word(
                tables.remainders,
                lower + single,
                wrapped_product(word(tables.remainders, lower), remainder),
            )


@helper
def _tabulate_labels(tables: Any, masks: Masks, left_out: int) -> None:
    """A subset keeps the labels that are open, or on a tensor outside it."""
    everything = (1 << tables.count) - 1
    for k in range(tables.words):
        opened = masks.opened[k] | (masks.tensors[left_out, k] if left_out >= 0 else 0)
        set_word(_labels(tables, 0), k, 0)
        for tensor in range(tables.count):
            own = masks.tensors[tensor + (0 <= left_out <= tensor), k]
            for lower in range(1 << tensor):
                union = word(_labels(tables, lower), k) | own
                set_word(_labels(tables, 1 << tensor | lower), k, union)
        for subset in range(1 << tables.count - 1):
            here, there = _labels(tables, subset), _labels(tables, everything ^ subset)
            inside, outside = word(here, k), word(there, k)
            set_word(here, k, inside & (outside | opened))
            set_word(there, k, outside & (inside | opened))


@kernel
def tabulate(masks: Masks, sizes: Words, left_out: int, memory: Words) -> int:
    """Start a search in ``memory``. ``left_out`` is a tensor that is not contracted, or -1."""
    tables = record_at(TABLES, address_of(memory))
    _lay_out(tables, masks, len(masks.tensors) - (left_out >= 0))
    _tabulate_sizes(tables, masks, sizes)
    _tabulate_labels(tables, masks, left_out)
    return 0


@helper
def _hyper_size(tables: Any, subset: int) -> float:
    size = 1.0
    for place in range(0 if tables.is_ordinary else tables.label_bytes):
        hyper = _byte(_labels(tables, subset), place) & _byte(tables.hyper_labels, place)
        size *= _real(tables.products, 256 * place + hyper)
    return size


@helper
def _absorbs_a_product(tables: Any, a: int, b: int) -> bool:
    is_product = (word(tables.halves, a) | word(tables.halves, b)) & _IS_PRODUCT != 0
    return is_product and tables.is_ordinary != 0


@helper
def _wins_near_tie(tables: Any, subset: int, half: int, best_half: int) -> bool:
    """As in the other engines, a way that absorbs no outer product wins, and then the first."""
    other, best_other = subset ^ half, subset ^ best_half
    difference = wrapped_difference(
        _exact_cost(tables, half, other), _exact_cost(tables, best_half, best_other)
    )
    if difference:
        return difference < 0
    absorbs = _absorbs_a_product(tables, half, other)
    return _absorbs_a_product(tables, best_half, best_other) and not absorbs


@subroutine
def _split(tables: Any, subset: int, most: float) -> int:
    """Find a subset's best split that costs up to ``most``. Returns the work, in splits."""
    costs, size = tables.costs, _size(tables, subset, subset)
    # A step's labels are each on two of its three tensors, or if they are hyper-edges on all.
    factor = np.sqrt(size / _hyper_size(tables, subset))
    highest = subset
    while highest & highest - 1:
        highest &= highest - 1
    rest, work = subset ^ highest, 0
    half, best_half, best, limit = rest & -rest, 0, np.inf, most
    while half:
        other = subset ^ half
        parts = _real(costs, 2 * half) + _real(costs, 2 * other)
        least_step = max(_real(costs, 2 * half + 1) * _real(costs, 2 * other + 1) * factor, size)
        if parts + least_step <= limit:
            cost = parts + _size(tables, half, other)
            work += 10 + 4 * tables.label_bytes
            if cost <= limit and (
                cost < best * (1 - _TOO_CLOSE) or _wins_near_tie(tables, subset, half, best_half)
            ):
                best, best_half, limit = cost, half, cost * (1 + _TOO_CLOSE)
        half = half - rest & rest
    store(costs + 16 * subset, best)
    if best_half:
        set_word(tables.exact_costs, subset, _exact_cost(tables, best_half, subset ^ best_half))
        is_product = not _share_a_label(tables, best_half, subset ^ best_half)
        set_word(tables.halves, subset, best_half | _IS_PRODUCT * is_product)
    return work + (1 << popcount(rest))


@kernel
def split_subsets(memory: Words, start: int, stop: int, cap: float, ceiling: float) -> int:
    """Settle the subsets in a range, after all lower ones. Returns the work, in splits."""
    tables, work = record_at(TABLES, address_of(memory)), 0
    everything = (1 << tables.count) - 1
    for subset in range(start, stop):
        size = _size(tables, subset, subset)
        store(tables.costs + 16 * subset, np.inf if subset & subset - 1 else 0.0)
        store(tables.costs + 16 * subset + 8, np.sqrt(size))
        set_word(tables.exact_costs, subset, 0)
        set_word(tables.halves, subset, 0)
        # Making a tensor costs at least its size, and so does the step that consumes it.
        most = cap * (1 + 10 * _TOO_CLOSE) - (size if subset != everything else 0)
        if subset & subset - 1 and size <= min(most, ceiling):
            work += _split(tables, subset, most)
    return work + (10 + 2 * tables.label_bytes) * (stop - start)


@helper
def _greedy_cost(tables: Any) -> float:
    """Always a cheap step that shares a label. ``halves`` lends room for the live subsets."""
    live, total = tables.halves, 0.0
    for tensor in range(tables.count):
        set_word(live, tensor, 1 << tensor)
    for left in range(tables.count, 1, -1):
        best, first, second = np.inf, 0, 1
        for j in range(1, left):
            for i in range(j):
                a, b = word(live, i), word(live, j)
                if _share_a_label(tables, a, b):
                    score = _size(tables, a, b) + 4 * _size(tables, a | b, a | b)
                    if score < best:
                        best, first, second = score, i, j
        total += _size(tables, word(live, first), word(live, second))
        set_word(live, first, word(live, first) | word(live, second))
        set_word(live, second, word(live, left - 1))
    return total


@helper
def _held(tables: Any, subset: int) -> float:
    return _size(tables, subset, subset) if subset & subset - 1 else 0.0


@helper
def _half(tables: Any, subset: int) -> int:
    return word(tables.halves, subset) & _IS_PRODUCT - 1


@kernel
def write_steps(memory: Words, steps: Words) -> int:
    """End a search: write its tree, two nodes for each step, as ``frugal_order`` would give it."""
    tables = record_at(TABLES, address_of(memory))
    count, peaks, by_place = tables.count, tables.costs, tables.exact_costs  # both are done with
    status, listed = PROVEN, 1
    steps[0] = (1 << count) - 1
    if not _half(tables, steps[0]):
        return NOT_FOUND
    for at in range(count - 1):  # list the subsets, parents before their children
        half = _half(tables, steps[at])
        for part in (half, steps[at] ^ half):
            store(peaks + 8 * part, 0.0)
            if part & part - 1:
                steps[listed] = part
                listed += 1
    for at in range(count - 2, -1, -1):
        subset = steps[at]
        a = _half(tables, subset)
        b = subset ^ a
        if word(tables.halves, subset) & _IS_PRODUCT:
            status = HAS_OUTER_PRODUCT
        a_first = max(_real(peaks, a), _held(tables, a) + _real(peaks, b))
        b_first = max(_real(peaks, b), _held(tables, b) + _real(peaks, a))
        at_the_step = _held(tables, a) + _held(tables, b) + _held(tables, subset)
        store(peaks + 8 * subset, max(min(a_first, b_first), at_the_step))
        set_word(tables.halves, subset, b if b_first < a_first else a)
    # A subtree of n tensors has n - 1 steps, so each step's place follows from its parent's.
    set_word(by_place, count - 2, (1 << count) - 1)
    for place in range(count - 2, -1, -1):
        subset = word(by_place, place)
        first = word(tables.halves, subset)
        second = subset ^ first
        for side in range(2):
            part = second if side else first
            own = place - 1 if side else place - popcount(second)
            if part & part - 1:
                set_word(by_place, own, part)
            steps[2 * place + side] = count + own if part & part - 1 else popcount(part - 1)
    return status


@kernel
def order_small(masks: Masks, sizes: Words, left_out: int, memory: Words, steps: Words) -> int:
    """A whole search in one call, under the cap of a greedy tree."""
    tabulate(masks, sizes, left_out, memory)
    tables = record_at(TABLES, address_of(memory))
    split_subsets(memory, 1, 1 << tables.count, min(_greedy_cost(tables), EXACT_BELOW), np.inf)
    return write_steps(memory, steps)
