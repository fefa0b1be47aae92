"""Rearranging the axes of a large array, tile by tile so that reads and writes stay in cache."""

from __future__ import annotations

from math import prod
from typing import Any

import numpy as np

from ..._host.jit import helper
from ..lowering import Operation
from .native_calls import offsets

_EDGE = 32  # a tile is at least this long in both arrays, where they allow
_AREA = 512
_BLOCK = 64  # a longer tile goes in blocks
_LONGEST_TABLE = 1 << 14
_HEAD = 5  # tiles, axes outside a tile, its rows, its columns, whether the source has them adjacent


def _split(axis: tuple[int, int, int]) -> list[tuple[int, int, int]]:
    """A long axis as two, so that a tile can take just a piece of it."""
    extent, to, source = axis
    piece = next((k for k in range(_EDGE, 4, -1) if extent % k == 0), None)
    if extent <= _BLOCK or piece is None:
        return [axis]
    return [(extent // piece, to * piece, source * piece), (piece, to, source)]


def encode_copy(operation: Operation) -> list[int] | None:
    """What ``copy_tiles`` reads, or None where a long axis of prime length needs too large a table.

    A tile's columns are adjacent in the result; its rows take in what is adjacent in the source.
    """
    axes = list(zip(operation.extents, operation.out.strides, operation.a.strides, strict=True))
    straight = axes[-1][2] == 1 and axes[-1][0] >= 8
    axes = [part for axis in axes[: len(axes) - straight] for part in _split(axis)] + axes[
        -1:
    ] * straight
    columns = [axes.pop()]
    while not straight and axes and prod(x[0] for x in columns) < _EDGE and axes[-1][2] != 1:
        columns.insert(0, axes.pop())
    width = prod(axis[0] for axis in columns)
    rows = [axis for axis in axes if axis[2] < _EDGE // 2 and axis[0] <= _LONGEST_TABLE]
    for axis in reversed(axes):
        if axis not in rows and axis[0] <= _AREA and width * prod(x[0] for x in rows) < _AREA:
            rows.append(axis)
    rows.sort(key=lambda axis: -axis[2])
    if max(prod(x[0] for x in rows), 0 if straight else width) > _LONGEST_TABLE:
        return None
    outer = [axis for axis in axes if axis not in rows]

    def table(group: list[tuple[int, int, int]], side: int) -> list[int]:
        return offsets([axis[0] for axis in group], [axis[side] for axis in group])

    row_table = [
        offset for pair in zip(table(rows, 1), table(rows, 2), strict=True) for offset in pair
    ]
    head = [prod(axis[0] for axis in outer), len(outer), len(row_table) // 2, width, straight]
    outer_table = [number for axis in reversed(outer) for number in axis]
    return head + outer_table + row_table + ([] if straight else table(columns, 2))


@helper
def copy_rows(code: Any, out: Any, source: Any, to: int, start: int, first: int, last: int) -> None:
    width, straight = code[3], code[4]
    rows = _HEAD + 3 * code[1]
    columns = rows + 2 * code[2]
    for left in range(0, width, width if straight else _BLOCK):
        for row in range(first, last):
            a, b = to + code[rows + 2 * row] + left, start + code[rows + 2 * row + 1]
            if straight:
                for j in range(width):
                    out[np.uint64(a + j)] = source[np.uint64(b + j)]
            else:
                for j in range(min(_BLOCK, width - left)):
                    out[np.uint64(a + j)] = source[
                        np.uint64(b + code[np.uint64(columns + left + j)])
                    ]


@helper
def copy_tiles(code: Any, out: Any, source: Any, part: int, parts: int) -> None:
    tiles, axes, rows = code[0], code[1], code[2]
    bands = (rows + _BLOCK - 1) // _BLOCK
    for unit in range(tiles * bands * part // parts, tiles * bands * (part + 1) // parts):
        rest, first = unit // bands, unit % bands * _BLOCK
        to = start = 0
        for at in range(_HEAD, _HEAD + 3 * axes, 3):
            rest, index = divmod(rest, code[at])
            to += index * code[at + 1]
            start += index * code[at + 2]
        copy_rows(code, out, source, to, start, first, min(first + _BLOCK, rows))
