"""Telling what kind of arrays the user has, and bringing them to one kind."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from ..._core.errors import NetworkError
from ..._core.memory import DEFAULT_ITEMSIZE
from .adapters import adapter_of
from .protocol import Adapter, is_numpy, kind_of

_NUMERIC = "biufcO"


def numpy_dtype(arrays: Sequence[Any], at_least: Any = None) -> np.dtype[Any]:
    """The dtype of the result."""
    dtype = _promoted_dtype(frozenset([array.dtype for array in arrays]), at_least)
    if dtype is None:
        position = next(k for k, array in enumerate(arrays) if array.dtype.kind not in _NUMERIC)
        raise NetworkError(
            f"tensor {position} has dtype {arrays[position].dtype}; tensors must hold numbers"
        )
    return dtype


@lru_cache(maxsize=256, typed=True)
def _promoted_dtype(kinds: frozenset[np.dtype[Any]], at_least: Any) -> np.dtype[Any] | None:
    if any(kind.kind not in _NUMERIC for kind in kinds):
        return None
    return np.result_type(*kinds, *[] if at_least is None else [at_least])


def is_standard(array: Any) -> bool:
    """Whether the array is of another library, and that has the Array API's functions."""
    return getattr(adapter_of(array), "namespace", None) is not None


def namespace(array: Any) -> Any:
    return np if (adapter := adapter_of(array)) is None else adapter.namespace


def first_adapter(arrays: Sequence[Any]) -> Adapter | None:
    return next(filter(None, map(adapter_of, arrays)), None)


def _has_a_unit(value: Any) -> bool:
    """As in pint, quantities, astropy and unyt."""
    converts = hasattr(type(value), "magnitude") or hasattr(type(value), "to_value")
    return converts and (hasattr(value, "units") or hasattr(value, "unit"))


def as_tensor(value: Any, position: int) -> Any:
    """Arrays of other libraries stay as they are. Anything else becomes a plain NumPy array."""
    if type(value) is np.ndarray:
        return value
    if value is None:
        raise NetworkError(f"tensor {position} is None; give an array")
    if _has_a_unit(value):
        raise NetworkError(
            f"tensor {position} is a {kind_of(value)}, whose unit would be lost; contract the bare "
            "numbers, and multiply the result by the product of the units"
        )
    if adapter_of(value) is not None:
        return value
    try:
        array = np.asarray(value)
    except (ValueError, TypeError, RuntimeError) as error:
        raise NetworkError(f"tensor {position} is not an array: {error}") from error
    if array.shape != tuple(getattr(value, "shape", array.shape)):
        raise NetworkError(
            f"tensor {position} is a {kind_of(value)}, which tnrun cannot read; make it dense"
        )
    return array


def unify(tensors: Sequence[Any]) -> list[Any]:
    """Tensors of one library, in which NumPy arrays and numbers have joined any other's."""
    if all(map(is_numpy, tensors)):
        return list(tensors)
    arrays = [as_tensor(tensor, position) for position, tensor in enumerate(tensors)]
    foreign = [(k, adapter) for k, x in enumerate(arrays) if (adapter := adapter_of(x))]
    if not foreign:
        return arrays
    first, adapter = foreign[0]
    for position, other in foreign:
        if other is not adapter:
            raise NetworkError(
                f"tensor {first} is a {kind_of(arrays[first])} but tensor {position} is a "
                f"{kind_of(arrays[position])}; convert them to one library"
            )
    return adapter.unified(tensors, arrays)


def device_of(array: Any) -> Any:
    adapter: Any = adapter_of(array)
    return adapter and adapter.device(array)


def itemsize(arrays: Sequence[Any]) -> int:
    """Bytes in one element of the result of unified arrays, as far as that can be told."""
    if all(map(is_numpy, arrays)):
        return numpy_dtype(arrays).itemsize
    dtypes = [getattr(array, "dtype", None) for array in arrays]
    return max(map(_bytes_in, dtypes))


def _bytes_in(dtype: Any) -> int:
    if "complex128" in str(dtype):  # some libraries only name their dtypes
        return np.dtype(complex).itemsize
    size = getattr(dtype, "itemsize", None)
    return size if isinstance(size, int) else DEFAULT_ITEMSIZE


def keeps_gradients(array: Any) -> bool:
    return bool(getattr(array, "requires_grad", False))


def private_copy(array: Any) -> Any:
    """An array that no change to the original can reach. Gradients still flow through it."""
    if (adapter := adapter_of(array)) is not None:
        return adapter.copy(array)
    return array.copy() if is_numpy(array) else array


def conjugate(array: Any) -> Any:
    if (adapter := adapter_of(array)) is not None:
        return adapter.conjugate(array)
    return np.asarray(np.conjugate(array))
