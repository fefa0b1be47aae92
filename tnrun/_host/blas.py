"""Entry points of the BLAS that NumPy itself uses, so that there is only one thread pool."""

from __future__ import annotations

import ctypes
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
