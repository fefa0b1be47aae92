"""Labels that repeat on one tensor: taking its traces, and undoing them for its environment."""

from __future__ import annotations

from math import prod
from typing import Any

import numpy as np

from .._core.diagram import Labels
from .._core.errors import NetworkError
from .arrays import device_of, is_numpy, is_standard, namespace
from .guard import reserve


def reduce_input(array: Any, labels: Labels, kept: Labels, dtype: np.dtype[Any]) -> Any:
    """Take the diagonals and sums that leave only the kept labels, in their order."""
    axes = list(labels)
    for label in set(labels):
        while axes.count(label) > 1:
            first = axes.index(label)
            second = axes.index(label, first + 1)
            array = array.diagonal(0, first, second)
            del axes[second], axes[first]
            axes.append(label)
    summed = [axis for axis, label in enumerate(axes) if label not in kept]
    array = array.transpose([*map(axes.index, kept), *summed])
    if not summed:
        return array
    out = np.empty(array.shape[: len(kept)], dtype)
    return np.add.reduce(array, tuple(range(len(kept), len(axes))), dtype, out=out)


def spread_over_traces(
    array: Any, labels: tuple[Any, ...], full: tuple[Any, ...], sizes: Any
) -> Any:
    """Give a traced tensor's environment its full shape: an identity on each traced pair."""
    if labels == full:
        return array
    if is_numpy(array):
        reserve(array.itemsize * prod(sizes[label] for label in full))
        spread = np.zeros([sizes[label] for label in full], array.dtype)
        diagonal = reduce_input(spread, full, (*set(full).difference(labels), *labels), array.dtype)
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
