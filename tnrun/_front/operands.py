"""Tensors on their way in, and results on their way out."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from operator import attrgetter
from typing import Any

import numpy as np

from .._core.errors import NetworkError
from .._executor.arrays import is_numpy, numpy_dtypes, unify
from .._executor.scaled import as_floats
from .._notation.sizes import shape_of

describe = attrgetter("shape", "dtype", "__class__")
"""All that a plan needs to know of an array."""


def tensor_list(tensors: Any) -> list[Any]:
    """A bare tensor stands for a list of one."""
    if is_numpy(tensors) and tensors.dtype.hasobject and tensors.ndim == 1:
        if any(getattr(item, "ndim", 0) for item in tensors):  # like a MATLAB cell array
            return list(tensors)
    elif not hasattr(tensors, "shape") and isinstance(tensors, Iterable):
        return list(tensors)
    return [tensors]


def operands_of(tensors: Sequence[Any], strip_exponent: bool) -> list[Any]:
    """Arrays of one library, and of floats if an exponent is to be stripped."""
    arrays = unify(tensors)
    return as_floats(arrays) if strip_exponent else arrays


def shapes_of(arrays: Sequence[Any]) -> list[tuple[Any, ...]]:
    return [x.shape if is_numpy(x) else shape_of(x, k) for k, x in enumerate(arrays)]


def as_result(array: Any) -> Any:
    """A closed network gives a NumPy scalar, which is a number and has a shape."""
    return array[()] if is_numpy(array) and array.ndim == 0 else array


def check_out(out: Any, shape: tuple[int, ...], arrays: Sequence[Any], casting: Any) -> None:
    if not hasattr(out, "shape") or not hasattr(out, "__setitem__") or isinstance(out, np.generic):
        raise NetworkError(f"out must be an array of shape {shape}, not a {type(out).__name__}")
    if tuple(out.shape) != shape:
        raise NetworkError(f"out has shape {tuple(out.shape)}, but the result has shape {shape}")
    on_numpy = all(map(is_numpy, arrays))
    if on_numpy != isinstance(out, np.ndarray) or type(out).__module__.startswith("jax"):
        raise NetworkError(
            "out must be a writable array of the same library as the tensors; or leave it out"
        )
    if on_numpy:
        if not out.flags.writeable:
            raise NetworkError("out is read-only; give a writable array")
        dtype = numpy_dtypes(arrays).result
        holds = np.can_cast(dtype, out.dtype, casting)
    else:
        dtype = arrays[0].dtype
        holds = dtype == out.dtype
    if not holds:
        raise NetworkError(
            f"out has dtype {out.dtype}, which cannot hold a result of dtype {dtype}"
        )
