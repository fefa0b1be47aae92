"""Large copies and loops on all cores, through one C function that any thread can run."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, partial
from math import prod
from typing import Any

import numpy as np

from ..._host import blas
from ..._host.jit import callback, helper
from ..._host.threads import in_parallel, thread_count
from ..lowering import Operation
from ..timing import Timing
from .loops import encode_loop, multiply_parts
from .native_calls import as_pointer
from .permute import copy_tiles, encode_copy

_DTYPES = "fdFD"
_TILED_ELEMENTS = 16_384  # NumPy copies fewer than this before a kernel has started
_SHARED_BYTES = 256 << 10


@helper
def run_typed(job: Any, dtype: Any) -> None:
    code = as_pointer(job[4], np.int64)
    out = as_pointer(job[5], dtype)
    a = as_pointer(job[6], dtype)
    if job[3]:
        copy_tiles(code, out, a, job[0], job[1])
    else:
        multiply_parts(code, out, a, as_pointer(job[7], dtype), job[0], job[1])


def run_job(address: int) -> None:
    """A job is: part, parts, dtype, whether it is a copy, then addresses of code, out, a, b."""
    job = as_pointer(address, np.int64)
    if job[2] == 0:
        run_typed(job, np.float32)
    elif job[2] == 1:
        run_typed(job, np.float64)
    elif job[2] == 2:
        run_typed(job, np.complex64)
    else:
        run_typed(job, np.complex128)


@cache
def worker() -> Any:
    return callback(run_job)


def threaded(operation: Operation, dtype: np.dtype[Any]) -> Callable[..., None] | None:
    """A function of the contiguous ``out``, ``a`` and ``b``, where it should beat NumPy."""
    if operation.b is None:
        large = prod(operation.extents) >= _TILED_ELEMENTS and len(operation.extents) > 1
        code = encode_copy(operation) if large else None
    else:
        *loops, m, n, k = operation.extents
        elements = sum(prod(view.shape) for view in (operation.out, operation.a, operation.b))
        _, panel = Timing(dtype).products(prod(loops), m, n, k, elements)
        code = panel and encode_loop(operation, blas.gemm_address(dtype), *panel)
    if not code:
        return None
    return partial(
        _launch, np.array(code, np.int64), _DTYPES.index(dtype.char), operation.b is None
    )


def _launch(code: Any, dtype: int, is_copy: bool, *arrays: Any) -> None:
    parts = thread_count() if not is_copy or arrays[0].nbytes >= _SHARED_BYTES else 1
    addresses = [array.ctypes.data for array in (code, *arrays)]
    jobs = np.array([[part, parts, dtype, is_copy, *addresses] for part in range(parts)], np.int64)
    first, stride = jobs.ctypes.data, jobs.strides[0]
    if parts > 1 and (run := blas.pool_runner()):
        run(parts, worker().address, first, stride)
    else:
        in_parallel([partial(worker().ctypes, first + part * stride) for part in range(parts)])
