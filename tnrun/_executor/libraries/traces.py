"""Undoing a tensor's traces, for its environment."""

from __future__ import annotations

from math import prod
from typing import Any

import numpy as np

from ..._core.errors import NetworkError
from ..native.guard import reserve
from .arrays import device_of, is_numpy, is_standard, namespace
from .numpy_arrays import diagonal_view


def spread_over_traces(
    array: Any, labels: tuple[Any, ...], full: tuple[Any, ...], sizes: Any
) -> Any:
    """Give a traced tensor's environment its full shape: an identity on each traced pair."""
    if labels == full:
        return array
    if is_numpy(array):
        reserve(array.itemsize * prod(sizes[label] for label in full))
        spread = np.zeros([sizes[label] for label in full], array.dtype)
        diagonal = diagonal_view(spread, full, (*set(full).difference(labels), *labels))
        diagonal.flags.writeable = True
        diagonal[...] = array
        return spread
    if not is_standard(array):
        raise NetworkError(
            f"the environment of a traced tensor needs an identity, which a {type(array).__name__} "
            "does not offer; take the trace first"
        )
    xp = namespace(array)
    array = xp.reshape(array, tuple(sizes[x] if x in labels else 1 for x in full))
    for label in set(full).difference(labels):
        identity = xp.eye(sizes[label], dtype=xp.bool, device=device_of(array))
        mask = xp.reshape(identity, tuple(sizes[x] if x == label else 1 for x in full))
        array = xp.where(mask, array, xp.zeros_like(array))
    return array
