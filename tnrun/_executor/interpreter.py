"""Running lowered operations one at a time, with NumPy."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .buffers import POOL_BYTES, place_buffers, pool
from .lowering import Lowered

_POOLED_BYTES = 128 << 10  # smaller blocks come quickly enough from malloc


class Interpreter:
    """``kernels`` lends tiled copies and threaded loops.

    Buffers lie in one pooled block if that takes at most ``room`` elements with the results.
    Otherwise each is allocated for just its lifetime.
    """

    def __init__(self, lowered: Lowered, dtype: np.dtype[Any], kernels: Any, room: int) -> None:
        self.lowered = lowered
        self.dtype = dtype
        self.block_bytes, self.need = 0, lowered.peak * dtype.itemsize
        offsets: dict[int, int] = {}
        if room and not dtype.hasobject and self.need > _POOLED_BYTES:
            placement = place_buffers(lowered)
            total = placement.elements + sum(lowered.sizes[buffer] for buffer in lowered.results)
            block_bytes = placement.elements * dtype.itemsize
            if total <= min(room, 1.5 * lowered.peak) and block_bytes <= POOL_BYTES:
                offsets, self.block_bytes = placement.offsets, block_bytes
                self.need = total * dtype.itemsize
        self.code = []
        for operation, freed in zip(lowered.operations, lowered.frees, strict=True):
            out, a, b, extents = operation
            function = None if b is None else np.matmul if extents[-1] > 1 else np.multiply
            kernel = kernels and kernels.threaded(operation, dtype)
            offset = offsets[out.buffer] * dtype.itemsize if out.buffer in offsets else None
            self.code.append((kernel, function, offset, out.shape, out.axes, a, b, freed))

    def __call__(self, arrays: Sequence[Any]) -> list[Any]:
        """The results are contiguous, but not yet in their final shapes."""
        if not self.block_bytes:
            return self._run(arrays, None)
        block = pool.take(self.block_bytes)
        results = self._run(arrays, block)
        pool.give(block)  # not after an error, whose traceback still holds views of it
        return results

    def _run(self, arrays: Sequence[Any], block: Any) -> list[Any]:
        values = list(arrays)
        dtype, contiguous, empty = self.dtype, np.ascontiguousarray, np.empty
        for kernel, function, offset, shape, axes, (a, _, a_shape, a_axes), b, freed in self.code:
            out = empty(shape, dtype) if offset is None else np.ndarray(shape, dtype, block, offset)
            values.append(out)
            left = contiguous(values[a], dtype).reshape(a_shape)
            right = left if b is None else contiguous(values[b[0]], dtype).reshape(b[2])
            if kernel and left.flags.aligned and right.flags.aligned:
                kernel(out, left, right)
            elif function and b:
                function(
                    left.transpose(a_axes) if a_axes else left,
                    right.transpose(b[3]) if b[3] else right,
                    out.transpose(axes) if axes else out,
                )
            else:
                out[...] = left.transpose(a_axes) if a_axes else left
            out = left = right = None  # type: ignore[assignment]
            for buffer in freed:
                values[buffer] = None
        return [values[buffer] for buffer in self.lowered.results]
