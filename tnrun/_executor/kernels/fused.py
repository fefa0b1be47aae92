"""A whole small program in one call: one interpreter for each dtype, over a list of integers."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from ..._host.blas import gemm_address
from ..._host.jit import helper, kernel
from ..buffers import place_buffers
from ..lowering import Lowered, Operation
from .native_calls import blas_layout, call_gemm, offsets

_COPY, _PRODUCT = 0, 1
_TOO_SMALL_FOR_BLAS = 48  # multiplications
_HEADER = 4  # gemm's address, elements of working memory, operations, results


@helper
def gather(code: Any, at: int, work: Any) -> int:
    """The source of element (i, j) is the sum of two offsets, which keeps the tables short."""
    out, rows, columns = code[at], code[at + 1], code[at + 2]
    row_table = at + 3
    column_table = row_table + rows
    for i in range(rows):
        start = code[row_table + i]
        for j in range(columns):
            source = np.uint64(start + code[np.uint64(column_table + j)])
            work[np.uint64(out + j)] = work[source]
        out += columns
    return column_table + columns


@helper
def multiply(code: Any, at: int, work: Any) -> int:
    count, m, n, k = code[at], code[at + 1], code[at + 2], code[at + 3]
    a_m, a_k, b_k, b_n = code[at + 4], code[at + 5], code[at + 6], code[at + 7]  # strides
    c_m, c_n = code[at + 8], code[at + 9]
    flip_a, flip_b, lda, ldb = code[at + 10], code[at + 11], code[at + 12], code[at + 13]
    at += 14
    for _ in range(count):
        c, a, b = code[at], code[at + 1], code[at + 2]
        at += 3
        if flip_a:
            call_gemm(code[0], work, work, work, (flip_a, flip_b, m, n, k, a, lda, b, ldb, c, c_m))
            continue
        for i in range(m):
            for j in range(n):
                x, y = a + i * a_m, b + j * b_n
                total = work[np.uint64(x)] * work[np.uint64(y)]
                for step in range(1, k):
                    total += work[np.uint64(x + step * a_k)] * work[np.uint64(y + step * b_k)]
                work[np.uint64(c + i * c_m + j * c_n)] = total
    return at


@partial(kernel, allocates=True)
def run(code: Any, data: bytes, out: Any) -> bool:
    """Write the results one after another to ``out``. Returns whether all of them are finite."""
    work = np.empty(code[1], out.dtype)
    inputs = np.frombuffer(data, out.dtype)
    for k in range(len(inputs)):
        work[k] = inputs[k]
    at = _HEADER
    for _ in range(code[2]):
        at = gather(code, at + 1, work) if code[at] == _COPY else multiply(code, at + 1, work)
    finite, written = True, 0
    for result in range(code[3]):
        start, size = code[at + 2 * result], code[at + 2 * result + 1]
        for k in range(size):
            out[np.uint64(written + k)] = value = work[np.uint64(start + k)]
            finite &= value - value == 0
        written += size
    return finite


def encode(lowered: Lowered, dtype: np.dtype[Any]) -> Any:
    """The code that ``run`` interprets. The inputs lie first in its working memory."""
    starts = np.cumsum([0, *lowered.sizes[: lowered.input_count]]).tolist()
    placement = place_buffers(lowered, with_results=True)
    place = dict(enumerate(starts)) | {x: starts[-1] + at for x, at in placement.offsets.items()}
    gemm = gemm_address(dtype)
    code = [gemm, starts[-1] + placement.elements, len(lowered.operations), len(lowered.results)]
    for operation in lowered.operations:
        code += (
            _encode_product(operation, place, gemm)
            if operation.b
            else _encode_copy(operation, place)
        )
    for buffer in lowered.results:
        code += (place[buffer], lowered.sizes[buffer])
    return np.array(code, np.int64)


def _encode_copy(operation: Operation, place: dict[int, int]) -> list[int]:
    out, source, _, extents = operation
    size = out.strides[0] * extents[0]
    split = min(range(len(extents) + 1), key=lambda k: _table_cost(size, (size, *out.strides)[k]))
    rows = offsets(extents[:split], source.strides[:split], place[source.buffer])
    columns = offsets(extents[split:], source.strides[split:])
    return [_COPY, place[out.buffer], len(rows), len(columns), *rows, *columns]


def _table_cost(size: int, columns: int) -> int:
    return 8 * (size // columns) + columns  # a row also costs the start of a loop


def _encode_product(operation: Operation, place: dict[int, int], gemm: int) -> list[int]:
    out, a, b, (*loops, m, n, k) = operation
    assert b is not None
    (a_m, a_k), (b_k, b_n), (c_m, c_n) = (view.strides[-2:] for view in (a, b, out))
    by_blas = gemm and k > 1 and m * n * k > _TOO_SMALL_FOR_BLAS
    blas = blas_layout(operation) if by_blas else (0, 0, 0, 0)
    starts = [offsets(loops, view.strides[:-2], place[view.buffer]) for view in (out, a, b)]
    head = [_PRODUCT, len(starts[0]), m, n, k, a_m, a_k, b_k, b_n, c_m or n, c_n, *blas]
    return head + [start for triple in zip(*starts, strict=True) for start in triple]
