"""Entry points of the BLAS that NumPy itself uses, so that there is only one thread pool."""

from __future__ import annotations

import ctypes
import platform
from functools import cache
from typing import Any

import numpy as np


@cache
def _symbol(*names: str) -> Any:
    try:
        library = ctypes.CDLL(np._core._multiarray_umath.__file__)  # type: ignore[attr-defined]
    except (OSError, AttributeError):
        return None
    return next((getattr(library, name) for name in names if hasattr(library, name)), None)


def gemm_address(dtype: np.dtype[Any]) -> int:
    """The address of CBLAS gemm with 64-bit integers, or 0 where NumPy has none."""
    letter = {"f": "s", "d": "d", "F": "c", "D": "z"}[dtype.char]
    function = _symbol(
        f"scipy_cblas_{letter}gemm64_",
        f"cblas_{letter}gemm64_",
        f"cblas_{letter}gemm$NEWLAPACK$ILP64",
    )
    return (ctypes.cast(function, ctypes.c_void_p).value or 0) if function else 0


def thread_limit() -> int | None:
    """The BLAS's present thread count, which threadpoolctl changes, if it can be read."""
    function = _symbol(
        "scipy_openblas_get_num_threads64_",
        "scipy_openblas_get_num_threads",
        "openblas_get_num_threads64_",
        "openblas_get_num_threads",
        "MKL_Get_Max_Threads",
    )
    return function() if function else None


@cache
def pool_runner() -> Any:
    """``run(threads, function, arguments, stride)`` on OpenBLAS's own threads, or None.

    Those threads spin for a while after every product, so that other threads get little of their
    cores. Giving them the work is the one way to use all cores between products.
    """
    model = _symbol("scipy_openblas_get_parallel64_")
    run = _symbol("gotoblas_pthread") if model and model() == 1 else None  # 1 is POSIX threads
    if run:
        run.argtypes = (ctypes.c_int, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_int)
    return run


@cache
def largest_serial_product(is_complex: bool) -> int:
    """The most multiplications that gemm is known to do on the calling thread alone, or 0.

    A product that started threads from inside the pool would wait for ever, so this answers only
    for the builds whose rule is known.
    """
    describe = _symbol("scipy_openblas_get_config64_")
    if not (pool_runner() and describe and platform.machine() == "x86_64"):
        return 0
    describe.restype = ctypes.c_char_p
    known = describe().startswith(tuple(b"OpenBLAS 0.3.%d" % minor for minor in range(27, 32)))
    return (32_768 if is_complex else 262_144) if known else 0
