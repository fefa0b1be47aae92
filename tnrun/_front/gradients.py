"""The adjoint of a contraction, by way of its environments."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from .._core.diagram import Diagram, Labels
from .._core.errors import NetworkError
from .._core.memory import MemoryLimit
from .._executor.libraries.arrays import conjugate, itemsize
from .environments import environments

_MOST_DOUBLINGS = 4  # sums over slices need room for the gradients a few times over


def gradients(
    diagram: Diagram,
    conjugated: Labels,
    tensors: Sequence[Any],
    cotangent: Any,
    wanted: Labels,
    **options: Any,
) -> list[Any]:
    """In PyTorch's convention: for ``a @ b``, that of a is ``cotangent @ conj(b).T``."""
    legs = [[label + 1 for label in labels] for labels in (*diagram.inputs, diagram.output)]
    flags = [position not in conjugated for position in range(len(tensors))] + [False]
    found = environments(
        [*tensors, cotangent], legs, wanted, allow_batch=True, conj=flags, **options
    )
    return [conjugate(x) if k in conjugated else x for k, x in zip(wanted, found, strict=True)]


def limited_gradients(
    diagram: Diagram,
    limit: MemoryLimit,
    conjugated: Labels,
    tensors: Sequence[Any],
    cotangent: Any,
    wanted: Labels,
) -> list[Any]:
    """Like the inputs, the gradients come on top of the limit."""
    sizes = [diagram.size(diagram.inputs[position]) for position in wanted]

    def under(amount: int | str) -> list[Any]:
        return gradients(diagram, conjugated, tensors, cotangent, wanted, memory_limit=amount)

    if limit.itemsize is None:
        return under(max(limit.amount, *sizes))
    own = sum(sizes) * itemsize(tensors)
    for doublings in range(_MOST_DOUBLINGS):
        try:
            return under(f"{limit.amount + (own << doublings)}B")
        except NetworkError:
            continue
    return under(max(limit.amount // limit.itemsize, *sizes))
