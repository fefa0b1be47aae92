"""Rearranging the axes of a large array, tile by tile so that reads and writes both stay in cache."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from math import prod
from typing import Any, NamedTuple

import numpy as np

from ..._host.jit import helper, kernel
from ..._host.threads import in_parallel, thread_count
from ..lowering import Operation

_EDGE = 32  # a tile is at least this long in both arrays, where they allow
_AREA = 512
_BLOCK = 64  # a longer tile goes in blocks
_LONGEST_TABLE = 1 << 14
_PARALLEL_BYTES = 4 << 20


def offsets(extents: Sequence[int], strides: Sequence[int], start: int = 0) -> list[int]:
    """The offset of every index, last axis fastest."""
    found = [start]
    for extent, stride in zip(extents, strides, strict=True):
        found = [offset + k * stride for offset in found for k in range(extent)]
    return found


class Tiling(NamedTuple):
    """Columns are adjacent in the result; rows take in the axes that are adjacent in the source."""

    tiles: int
    outer: Any  # extent, result stride and source stride of each axis outside the tile
    rows: Any  # result and source offset of each row
    columns: Any  # source offset of each column; empty if they are adjacent there too
    width: int


def tiling(operation: Operation) -> Tiling | None:
    """None where a very long axis would need large tables. NumPy does well enough there."""
    axes = list(zip(operation.extents, operation.out.strides, operation.a.strides, strict=True))
    columns = [axes.pop()]
    straight = columns[0][2] == 1 and columns[0][0] >= 8
    while not straight and axes and prod(x[0] for x in columns) < _EDGE and axes[-1][2] != 1:
        columns.insert(0, axes.pop())
    width = prod(axis[0] for axis in columns)
    rows = [axis for axis in axes if axis[2] < _EDGE]
    for axis in reversed(axes):
        if axis not in rows and width * prod(x[0] for x in rows) < _AREA:
            rows.append(axis)
    rows.sort(key=lambda axis: -axis[2])
    if max(prod(x[0] for x in rows), 0 if straight else width) > _LONGEST_TABLE:
        return None
    outer = [axis for axis in axes if axis not in rows]

    def table(group: list[tuple[int, int, int]], side: int) -> list[int]:
        return offsets([axis[0] for axis in group], [axis[side] for axis in group])

    return Tiling(
        prod(axis[0] for axis in outer),
        np.array(outer[::-1], np.int64).reshape(-1, 3),
        np.array([table(rows, 1), table(rows, 2)], np.int64).T.copy(),
        np.array([] if straight else table(columns, 2), np.int64),
        width,
    )


@helper
def copy_block(
    plan: Tiling, out: Any, source: Any, to: int, start: int, first: int, last: int
) -> None:
    if len(plan.columns) == 0:
        for row in range(first, last):
            a, b = to + plan.rows[row, 0], start + plan.rows[row, 1]
            for j in range(plan.width):
                out[np.uint64(a + j)] = source[np.uint64(b + j)]
        return
    for left in range(0, plan.width, _BLOCK):
        count = min(_BLOCK, plan.width - left)
        for row in range(first, last):
            a, b = to + plan.rows[row, 0] + left, start + plan.rows[row, 1]
            for j in range(count):
                out[np.uint64(a + j)] = source[np.uint64(b + plan.columns[np.uint64(left + j)])]


@kernel
def copy_tiles(plan: Tiling, out: Any, source: Any, part: int, parts: int) -> None:
    bands = (len(plan.rows) + _BLOCK - 1) // _BLOCK
    for unit in range(plan.tiles * bands * part // parts, plan.tiles * bands * (part + 1) // parts):
        rest, first = unit // bands, unit % bands * _BLOCK
        to = start = 0
        for axis in range(len(plan.outer)):
            rest, index = divmod(rest, plan.outer[axis, 0])
            to += index * plan.outer[axis, 1]
            start += index * plan.outer[axis, 2]
        copy_block(plan, out, source, to, start, first, min(first + _BLOCK, len(plan.rows)))


def permute(plan: Tiling, out: Any, source: Any) -> None:
    """Both arrays are contiguous."""
    out, source = out.reshape(-1), source.reshape(-1)
    source.flags.writeable = False  # so that inputs and intermediates share one compiled kernel
    parts = thread_count() if out.nbytes >= _PARALLEL_BYTES else 1
    in_parallel([partial(copy_tiles, plan, out, source, part, parts) for part in range(parts)])
