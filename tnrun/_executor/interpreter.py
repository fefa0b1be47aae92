"""Running lowered operations one at a time, with NumPy."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from math import prod
from typing import Any

import numpy as np

from .buffers import POOL_BYTES, place_buffers, pool
from .lowering import Lowered, Operation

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
        self.code = [
            (_compile(operation, dtype, kernels, offsets.get(operation.out.buffer)), freed)
            for operation, freed in zip(lowered.operations, lowered.frees, strict=True)
        ]

    def __call__(self, arrays: Sequence[Any]) -> list[Any]:
        """The buffers, of which the results are contiguous but not yet in their final shapes."""
        block = pool.take(self.block_bytes) if self.block_bytes else None
        values = [*arrays]
        for instruction, freed in self.code:
            values.append(instruction(values, block))
            for buffer in freed:
                values[buffer] = None
        if block is not None:
            pool.give(block)  # not after an error, whose traceback still holds views of it
        return values


def _compile(
    operation: Operation, dtype: np.dtype[Any], kernels: Any, offset: int | None
) -> Callable[[list[Any], Any], Any]:
    """A function from the buffers so far, and the pooled block, to the operation's result."""
    (_, _, shape, axes), (a, _, a_shape, a_axes), second, extents = operation
    b, _, b_shape, b_axes = second or operation.a
    kernel = kernels and kernels.threaded(operation, dtype)
    contiguous = np.ascontiguousarray

    # Small work is mostly overhead, so let NumPy allocate in the same call.
    def small_copy(values: list[Any], block: Any) -> Any:
        return (
            contiguous(values[a], dtype)
            .reshape(a_shape)
            .transpose(a_axes or range(len(a_shape)))
            .copy()
        )

    def small_product(values: list[Any], block: Any) -> Any:
        left = contiguous(values[a], dtype).reshape(a_shape)
        right = contiguous(values[b], dtype).reshape(b_shape)
        return (left.T if a_axes else left).dot(right.T if b_axes else right)

    def general(values: list[Any], block: Any) -> Any:
        start = None if offset is None else offset * dtype.itemsize
        out = np.empty(shape, dtype) if start is None else np.ndarray(shape, dtype, block, start)
        left = contiguous(values[a], dtype).reshape(a_shape)
        right = contiguous(values[b], dtype).reshape(b_shape) if second else left
        if kernel and left.flags.aligned and right.flags.aligned:
            kernel(out, left, right)
        elif second:
            (np.matmul if extents[-1] > 1 else np.multiply)(
                left.transpose(a_axes) if a_axes else left,
                right.transpose(b_axes) if b_axes else right,
                out.transpose(axes) if axes else out,
            )
        else:
            out[...] = left.transpose(a_axes) if a_axes else left
        return out

    if kernel or offset is not None:
        return general
    if not second:
        return small_copy
    # ``dot`` clears its result first, and lets a scalar zero hide a NaN.
    is_plain = len(extents) == 3 and extents[-1] > 1 and not axes and dtype.char in "fdFD"
    return small_product if is_plain and prod(shape) * dtype.itemsize <= _POOLED_BYTES else general
