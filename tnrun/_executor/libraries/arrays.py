"""Telling what kind of arrays the user has, and bringing them to one kind."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from ..._core.errors import NetworkError

_NUMERIC = "biufcO"
_tensor_classes: WeakKeyDictionary[type, bool] = WeakKeyDictionary()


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


def is_numpy(array: Any) -> bool:
    return type(array) is np.ndarray


def is_standard(array: Any) -> bool:
    """Whether the array's library is one that the Array API standard reaches."""
    if isinstance(array, np.ndarray):
        return False
    from array_api_compat import is_array_api_obj

    return is_array_api_obj(array)


def namespace(array: Any) -> Any:
    if isinstance(array, np.ndarray | np.generic):
        return np
    from array_api_compat import array_namespace

    return array_namespace(array)


def _takes(value: Any, method: str, arguments: int) -> bool:
    """Whether a method exists, and does not rule out that many positional arguments."""
    from inspect import signature

    try:
        signature(getattr(value, method)).bind(*[None] * arguments)
    except (AttributeError, TypeError):
        return False
    except ValueError:  # a compiled method need not have a signature
        pass
    return True


def _is_tensor_class(value: Any) -> bool:
    """Whether this has its own ``dot`` or ``tensordot`` over given axes.

    A matrix class has a ``dot`` too, but its ``transpose`` takes no order of axes.
    """
    kind = type(value)
    if (known := _tensor_classes.get(kind)) is None:
        has_dot = not isinstance(value, np.ndarray) or kind.dot is not np.ndarray.dot
        # The ``dot`` of these takes no axes.
        has_dot &= kind.__module__.partition(".")[0] not in ("numpy", "pandas", "xarray", "scipy")
        contracts = _takes(value, "tensordot", 2) or _takes(value, "dot", 2)
        known = _tensor_classes[kind] = has_dot and contracts and _takes(value, "transpose", 1)
    return known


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
            f"tensor {position} is a {_kind(value)}, whose unit would be lost; contract the bare "
            "numbers, and multiply the result by the product of the units"
        )
    plain = isinstance(value, np.generic) or not hasattr(value, "shape")
    if not plain and (is_standard(value) or _is_tensor_class(value)):
        return value
    try:
        array = np.asarray(value)
    except (ValueError, TypeError, RuntimeError) as error:
        raise NetworkError(f"tensor {position} is not an array: {error}") from error
    if array.shape != tuple(getattr(value, "shape", array.shape)):
        raise NetworkError(f"tensor {position} is a {type(value).__name__}; make it a dense array")
    return array


def unify(tensors: Sequence[Any]) -> list[Any]:
    """Tensors of one library, in which NumPy arrays and numbers have joined any other's."""
    if all(map(is_numpy, tensors)):
        return list(tensors)
    arrays = [as_tensor(tensor, position) for position, tensor in enumerate(tensors)]
    foreign = {k: array for k, array in enumerate(arrays) if not is_numpy(array)}
    if not foreign:
        return arrays
    libraries = {k: namespace(x).__name__ if is_standard(x) else "" for k, x in foreign.items()}
    first = next(iter(foreign))
    for position, library in libraries.items():
        if library != libraries[first]:
            raise NetworkError(
                f"tensor {first} is a {_kind(arrays[first])} but tensor {position} is a "
                f"{_kind(arrays[position])}; convert them to one library"
            )
    return _promoted(tensors, arrays, arrays[first]) if libraries[first] else arrays


def _kind(array: Any) -> str:
    return f"{type(array).__module__.partition('.')[0]} {type(array).__name__}"


def _promoted(given: Sequence[Any], arrays: list[Any], model: Any) -> list[Any]:
    xp = namespace(model)
    numbers = {k: x for k, x in enumerate(given) if type(x) in (int, float, complex)}
    try:
        # The copy spares libraries that refuse read-only or reversed NumPy arrays.
        arrays = [
            xp.asarray(np.array(x, order="C"), device=device_of(model)) if is_numpy(x) else x
            for x in arrays
        ]
        # Python numbers adopt the precision of the arrays, as they do in these libraries.
        kinds = dict.fromkeys(x.dtype for k, x in enumerate(arrays) if k not in numbers)
        dtype = xp.result_type(*kinds)
        for number in numbers.values():
            dtype = (xp.zeros((1,), dtype=dtype) * number).dtype
    except (TypeError, ValueError, RuntimeError) as error:
        raise NetworkError(
            f"these tensors have no common dtype as {_kind(model)} ({error}); convert them first"
        ) from error
    return [x if x.dtype == dtype else xp.astype(x, dtype) for x in arrays]


def device_of(array: Any) -> Any:
    from array_api_compat import device

    return device(array)


def itemsize(arrays: Sequence[Any]) -> int:
    """Bytes in one element of the result of unified arrays; 8 where that cannot be told."""
    if all(map(is_numpy, arrays)):
        return numpy_dtype(arrays).itemsize
    dtypes = [getattr(array, "dtype", None) for array in arrays]
    return max(16 if "complex128" in str(x) else _bytes_in(x) for x in dtypes)


def _bytes_in(dtype: Any) -> int:
    size = getattr(dtype, "itemsize", 8)
    return size if isinstance(size, int) else 8


def keeps_gradients(array: Any) -> bool:
    return bool(getattr(array, "requires_grad", False))


def private_copy(array: Any) -> Any:
    """An array that no change to the original can reach. Gradients still flow through it."""
    if is_numpy(array):
        return array.copy()
    if hasattr(array, "clone"):
        return array.clone()
    if hasattr(array, "copy"):
        return array.copy()
    if is_standard(array):
        return namespace(array).asarray(array, copy=True)
    from copy import deepcopy

    return deepcopy(array)
