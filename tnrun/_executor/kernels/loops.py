"""A loop of small matrix products, in parts that threads can take. BLAS would use only one core."""

from __future__ import annotations

from typing import Any

from ..._host.jit import helper
from ..lowering import Operation
from .native_calls import blas_layout, call_gemm

_HEAD = 17


def encode_loop(operation: Operation, gemm: int, rows: int, columns: int) -> list[int]:
    """What ``multiply_parts`` reads. Each product is cut into panels of at most rows by columns."""
    out, a, b, (*loops, m, n, k) = operation
    assert b is not None
    count = 1
    table: list[int] = []
    for axis in reversed(range(len(loops))):
        count *= loops[axis]
        table += (loops[axis], out.strides[axis], a.strides[axis], b.strides[axis])
    panels = (-(-m // rows), -(-n // columns))
    strides = (a.strides[-2], b.strides[-1], out.strides[-2])
    return [
        gemm,
        count,
        len(loops),
        m,
        n,
        k,
        rows,
        columns,
        *panels,
        *blas_layout(operation),
        *strides,
        *table,
    ]


@helper
def multiply_parts(code: Any, out: Any, a: Any, b: Any, part: int, parts: int) -> None:
    m, n, k, rows, columns, down, across = (
        code[3],
        code[4],
        code[5],
        code[6],
        code[7],
        code[8],
        code[9],
    )
    a_m, b_n, ldc = code[14], code[15], code[16]
    units = code[1] * down * across
    for unit in range(units * part // parts, units * (part + 1) // parts):
        rest, left = divmod(unit, across)
        rest, top = divmod(rest, down)
        top, left = top * rows, left * columns
        in_c, in_a, in_b = top * ldc + left, top * a_m, left * b_n
        for at in range(_HEAD, _HEAD + 4 * code[2], 4):
            rest, index = divmod(rest, code[at])
            in_c += index * code[at + 1]
            in_a += index * code[at + 2]
            in_b += index * code[at + 3]
        height, width = min(rows, m - top), min(columns, n - left)
        call_gemm(
            code[0],
            a,
            b,
            out,
            (code[10], code[11], height, width, k, in_a, code[12], in_b, code[13], in_c, ldc),
        )
