"""The loop that adds up several results over slices, each a range of values of some labels."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import accumulate, pairwise, product
from math import prod
from typing import Any, NamedTuple

import numpy as np

from ..._core.diagram import Labels
from ..libraries.arrays import device_of, namespace
from ..programs.executable import Executable
from ..programs.scaled import Scaled
from .batches import Batch, slice_positions

Index = tuple[slice, ...]


class Cut(NamedTuple):
    """A label's values, in ranges of one width. Size 7 and width 3 give 0:3, 3:6 and 6:7."""

    size: int
    width: int

    @property
    def ranges(self) -> int:
        return -(-self.size // self.width)

    @property
    def last_width(self) -> int:
        return self.size - (self.ranges - 1) * self.width

    def widened(self) -> Cut:
        """In half as many ranges."""
        return Cut(self.size, -(-self.size // -(-self.ranges // 2)))


Cuts = dict[int, Cut]  # by label


def slice_count(cuts: Cuts) -> int:
    return prod(cut.ranges for cut in cuts.values())


def resized(sizes: Any, widths: dict[int, int]) -> tuple[int, ...]:
    return tuple([widths.get(label, size) for label, size in enumerate(sizes)])


def cost_of_all_slices(executable: Executable, cuts: Cuts) -> int:
    """A label's last range may be narrower than its others, and is then counted apart."""
    kinds = [
        [(cut.width, cut.ranges)]
        if cut.last_width == cut.width
        else [(cut.width, cut.ranges - 1), (cut.last_width, 1)]
        for cut in cuts.values()
    ]
    cost = 0
    for kind in product(*kinds):
        widths = {label: width for label, (width, _) in zip(cuts, kind, strict=True)}
        slices = prod(count for _, count in kind)
        cost += slices * executable.program.cost(resized(executable.sizes, widths))
    return cost


class SliceLoop(NamedTuple):
    """All that a worker needs. A batch gives the sums side by side, in one flat array."""

    executable: Executable  # at the sizes of a full slice
    arrays: list[Any]
    cuts: Cuts
    shapes: list[tuple[int, ...]]  # of the sums
    dtype: Any  # None for another library than NumPy

    def _slice(self, number: int) -> tuple[list[Index], list[Any]]:
        """Where each of its results belongs, and the results."""
        turns = slice_positions(number, {label: cut.ranges for label, cut in self.cuts.items()})
        at = {
            label: slice(turns[label].start * width, min(turns[label].stop * width, size))
            for label, (size, width) in self.cuts.items()
        }

        def index(labels: Labels) -> Index:
            return tuple([at.get(label, slice(None)) for label in labels])

        program, widths = self.executable.program, {x: at[x].stop - at[x].start for x in at}
        run = self.executable.resized(resized(self.executable.sizes, widths))
        pairs = zip(self.arrays, program.inputs, strict=True)
        results = run([array[(*index(labels), ...)] for array, labels in pairs], self.dtype)
        return [index(output.labels) for output in program.outputs], results

    def run(self, batch: Batch) -> Scaled:
        slices = map(self._slice, batch.terms)
        if self.dtype is None:
            return Scaled(self._sum_without_writing(slices), 0)
        flat = np.zeros(sum(map(prod, self.shapes)), self.dtype)
        sums = self.unflattened(flat)
        for places, results in slices:
            for total, place, result in zip(sums, places, results, strict=True):
                total[(*place, ...)] += result
            results.clear()
        return Scaled(flat, 0)

    def _sum_without_writing(self, slices: Iterator[tuple[list[Index], list[Any]]]) -> Any:
        """Other libraries' arrays may be immutable, so each slice is padded with zeros."""
        xp, flat = namespace(self.arrays[0]), None
        for places, results in slices:
            padded = map(_padded, results, places, self.shapes)
            term = xp.concat([xp.reshape(result, (-1,)) for result in padded])
            flat = term if flat is None else flat + term
        return flat

    def unflattened(self, flat: Any) -> list[Any]:
        bounds = pairwise(accumulate(map(prod, self.shapes), initial=0))
        pairs = zip(bounds, self.shapes, strict=True)
        return [namespace(flat).reshape(flat[start:stop], shape) for (start, stop), shape in pairs]


def _padded(array: Any, place: Index, shape: tuple[int, ...]) -> Any:
    """An array of that shape, which is zero but for ``array`` at ``place``."""
    xp = namespace(array)
    for axis, (within, size) in enumerate(zip(place, shape, strict=True)):
        if within.stop is not None:
            others = (*array.shape[:axis], size, *array.shape[axis + 1 :])
            zeros = xp.zeros(others, dtype=array.dtype, device=device_of(array))
            whole = (slice(None),) * axis
            before = zeros[(*whole, slice(within.start), ...)]
            after = zeros[(*whole, slice(size - within.stop), ...)]
            array = xp.concat([before, array, after], axis=axis)
    return array
