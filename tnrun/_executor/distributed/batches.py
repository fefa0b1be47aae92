"""Batches of slices, which can run anywhere and are summed in a fixed order.

The sliced open labels number the chunks of the output; the sliced summed labels number the terms of
each chunk. A batch is a range of chunks and a range of terms.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from math import inf
from typing import Any, NamedTuple

import numpy as np

from ..._core.diagram import Labels
from ..libraries.arrays import is_numpy, namespace
from ..programs.executable import Executable
from ..programs.scaled import ZERO, Scaled, add_doubts, run_scaled, times_power_of_two

PROGRESS_BAR = "{desc}: {percentage:3.0f}%|{bar}| {n_fmt}/{total_fmt} slices, {elapsed}<{remaining}"

_LEAST_BATCHES = 32  # so that a few workers finish together
_MOST_BATCHES = 4096  # more would swamp a scheduler
_COST_PER_BATCH = 4_000_000_000  # with the next, a few tenths of a second: Ctrl-C waits no longer
_STEPS_PER_BATCH = 50_000


class Batch(NamedTuple):
    chunks: range
    terms: Any  # a range


class Work(NamedTuple):
    """All that a worker needs."""

    executable: Executable
    values: list[Scaled]
    axes: list[Labels]  # of each value
    opened: dict[int, int]  # the sliced labels, with their sizes
    summed: dict[int, int]
    dtype: Any  # of the whole contraction, which a part of it must not fall below
    rescales: bool

    def run(self, batch: Batch) -> Scaled:
        return _run_batch(self, batch)


def run_on(
    executable: Executable, values: Sequence[Scaled], dtype: Any, rescales: bool
) -> list[Scaled]:
    if rescales:
        return run_scaled(executable, values, dtype)
    return [Scaled(array, 0) for array in executable([value.array for value in values], dtype)]


def add(total: Scaled, term: Scaled, in_place: bool = False) -> Scaled:
    """Without ``in_place`` neither is changed, which lets a lost task be run again."""
    exponent = max(total.exponent, term.exponent)
    a, b = (times_power_of_two(x.array, x.exponent - exponent, in_place) for x in (total, term))
    array = np.add(a, b, out=a if in_place else np.empty_like(a)) if is_numpy(a) else a + b
    return Scaled(array, exponent, add_doubts(total.doubt, term.doubt))


def slice_positions(number: int, sizes: dict[int, int]) -> dict[int, slice]:
    """Where a slice lies along each label.

    >>> slice_positions(7, {10: 2, 11: 5})
    {11: slice(2, 3, None), 10: slice(1, 2, None)}
    """
    positions = {}
    for label, size in reversed(sizes.items()):
        number, index = divmod(number, size)
        positions[label] = slice(index, index + 1)
    return positions


def _run_batch(work: Work, batch: Batch) -> Scaled:
    """The batch's chunks along a new first axis, each summed over the batch's terms."""
    sliced = work.opened.keys() | work.summed.keys()
    changing = [k for k, axes in enumerate(work.axes) if not sliced.isdisjoint(axes)]
    values = list(work.values)

    def chunks() -> Iterator[Scaled]:
        for chunk in batch.chunks:
            total = None
            for term in batch.terms:
                at = slice_positions(chunk, work.opened) | slice_positions(term, work.summed)
                for k in changing:
                    index = tuple([at.get(label, slice(None)) for label in work.axes[k]])
                    values[k] = work.values[k]._replace(array=work.values[k].array[index])
                (part,) = run_on(work.executable, values, work.dtype, work.rescales)
                total = part if total is None else add(total, part, in_place=True)
                del part
            assert total is not None
            yield total._replace(array=total.array[None, ...])

    return concatenate(chunks(), len(batch.chunks))


def concatenate(blocks: Iterable[Scaled], length: int, into: Any = None) -> Scaled:
    """Join blocks along their first axis, at their largest exponent.

    ``into(block)`` may make the NumPy array to fill, with the first axis split into several.

    >>> concatenate([Scaled(np.array([1.0]), 0), Scaled(np.array([1.0]), 2)], 2)[:2]
    (array([0.25, 1.  ]), 2)
    """
    parts: list[Scaled] = []
    whole, filled, top, doubt = None, 0, ZERO, -inf
    for block in blocks:
        doubt = max(doubt, block.doubt)
        if not is_numpy(block.array) or (into is None and len(block.array) == length):
            parts.append(block)
            continue
        if whole is None:
            shape = (length, *block.array.shape[1:])
            whole = into(block.array) if into else np.zeros(shape, block.array.dtype)
        if block.exponent > top and filled:
            times_power_of_two(whole, top - block.exponent, in_place=True)
        top = max(top, block.exponent)
        array = times_power_of_two(block.array, block.exponent - top, in_place=True)
        leading = whole.shape[: whole.ndim - array.ndim + 1]
        whole[np.unravel_index(np.arange(filled, filled + len(array)), leading)] = array
        filled += len(array)
        del block, array
    if whole is not None:
        return Scaled(whole, top, doubt)
    top = max(part.exponent for part in parts)
    arrays = [times_power_of_two(part.array, part.exponent - top, False) for part in parts]
    return Scaled(
        arrays[0] if len(arrays) == 1 else namespace(arrays[0]).concat(arrays, axis=0), top, doubt
    )


def batches_for(cost: int, steps: int) -> int:
    wanted = max(cost // _COST_PER_BATCH, steps // _STEPS_PER_BATCH)
    return min(max(wanted, _LEAST_BATCHES), _MOST_BATCHES)


def even_ranges(length: int, parts: int) -> list[range]:
    return [range(length * k // parts, length * (k + 1) // parts) for k in range(parts)]
