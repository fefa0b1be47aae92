"""Programs on other libraries' arrays, which stay in their library and on their device."""

from __future__ import annotations

from collections.abc import Sequence
from math import prod
from typing import Any

from ..._core.diagram import Labels
from ..._core.errors import NetworkError
from ..programs.program import Program, Sizes, shape_of
from .arrays import device_of, is_standard, namespace, private_copy
from .recipes import Axes, Pairing, run_with


class _Standard:
    """Arithmetic through the Array API standard: PyTorch, JAX, Dask, CuPy and others."""

    def __init__(self, model: Any) -> None:
        self.xp = namespace(model)

    def shaped(self, array: Any, shape: tuple[Any, ...]) -> Any:
        return array if tuple(array.shape) == shape else self.xp.reshape(array, shape)

    def arranged(self, array: Any, *groups: Axes) -> Any:
        """The array with one axis for each group of its axes."""
        shape = tuple(prod(array.shape[axis] for axis in group) for group in groups)
        order = tuple(axis for group in groups for axis in group)
        if order != tuple(range(len(order))):
            array = self.xp.permute_dims(array, order)
        return self.shaped(array, shape)

    def reduce(self, tensor: Any, labels: Labels, kept: Labels) -> Any:
        axes = list(labels)
        for label in dict.fromkeys(labels):
            while axes.count(label) > 1:
                pair = tuple(k for k, other in enumerate(axes) if other == label)[:2]
                others = [k for k in range(len(axes)) if k not in pair]
                step = tensor.shape[pair[0]] + 1
                tensor = self.arranged(tensor, *[(k,) for k in others], pair)[..., ::step]
                axes = [*(axes[k] for k in others), label]
        if summed := tuple(k for k, label in enumerate(axes) if label not in kept):
            tensor = self.xp.sum(tensor, axis=summed, dtype=tensor.dtype)
        axes = [label for label in axes if label in kept]
        return self.arranged(tensor, *[(axes.index(label),) for label in kept])

    def contract(self, a: Any, b: Any, pairing: Pairing) -> Any:
        batch_a, batch_b, summed_a, summed_b, rows, columns = pairing
        if summed_a and not batch_a:
            product = self.xp.tensordot(a, b, axes=(summed_a, summed_b))
        else:
            shape = (*[a.shape[k] for k in batch_a + rows], *[b.shape[k] for k in columns])
            a = self.arranged(a, batch_a, rows, summed_a)
            b = self.arranged(b, batch_b, summed_b, columns)
            product = self.shaped(self.xp.matmul(a, b) if summed_a else a * b, shape)
        # Dask widens small integers when it sums.
        return product if product.dtype == a.dtype else self.xp.astype(product, a.dtype)

    def conjugate(self, tensor: Any) -> Any:
        is_complex = self.xp.isdtype(tensor.dtype, "complex floating")
        return self.xp.conj(tensor) if is_complex else tensor

    def finish(self, tensor: Any, order: Axes | None, must_copy: bool) -> Any:
        tensor = self.xp.permute_dims(tensor, order) if order else tensor
        return private_copy(tensor) if must_copy else tensor


class _Methods:
    """Arithmetic through a tensor class's own methods: dot or tensordot, trace and transpose."""

    def reduce(self, tensor: Any, labels: Labels, kept: Labels) -> Any:
        for label in dict.fromkeys(labels):
            if label not in kept:
                first, second = (k for k, other in enumerate(labels) if other == label)
                tensor = tensor.trace(axis1=first, axis2=second)
                labels = tuple(other for other in labels if other != label)
        return tensor

    def contract(self, a: Any, b: Any, pairing: Pairing) -> Any:
        axes = [list(pairing.summed_a), list(pairing.summed_b)]
        is_plain_a, is_plain_b = (type(x).__module__ == "numpy" for x in (a, b))
        if is_plain_a and is_plain_b:
            return namespace(a).tensordot(a, b, axes)
        if is_plain_a:  # a plain array has no such methods
            rows, columns = len(pairing.rows), len(pairing.columns)
            swapped = Pairing(
                (), (), pairing.summed_b, pairing.summed_a, pairing.columns, pairing.rows
            )
            order = (*range(columns, columns + rows), *range(columns)) if rows and columns else None
            return self.finish(self.contract(b, a, swapped), order, False)
        if not hasattr(a, "shape") or not hasattr(b, "shape") or (is_plain_b and not b.ndim):
            return a * b
        if not pairing.summed_a and hasattr(a, "expand_dims"):
            # Symmetric tensors need a leg to join on.
            axes = [[len(pairing.rows)], [len(pairing.columns)]]
            a = a.expand_dims(len(pairing.rows), direction=1)
            b = b.expand_dims(len(pairing.columns), direction=-1)
        return (a.tensordot if hasattr(a, "tensordot") else a.dot)(b, tuple(axes))

    def conjugate(self, tensor: Any) -> Any:
        return tensor.conj()

    def finish(self, tensor: Any, order: Axes | None, must_copy: bool) -> Any:
        tensor = tensor.transpose(order) if order else tensor
        return private_copy(tensor) if must_copy else tensor


def _check_ordinary(program: Program, model: Any) -> None:
    lone_sum = any(
        labels.count(label) != (1 if label in kept else 2)
        for labels, kept in zip(program.inputs, program.reduced, strict=True)
        for label in labels
    )
    labels = program.labels
    if lone_sum or any(set(labels[a]) & set(labels[b]) & set(kept) for a, b, kept in program.steps):
        raise NetworkError(
            f"a {type(model).__name__} offers only tensordot, transpose and trace, which cannot do "
            "batch labels, diagonals or sums over one leg; convert the tensors to arrays"
        )


def run_foreign(program: Program, sizes: Sizes, arrays: Sequence[Any], model: Any) -> list[Any]:
    """``model`` is one of the arrays that is not NumPy's."""
    if not is_standard(model):
        _check_ordinary(program, model)
        return run_with(_Methods(), program, arrays)
    if any(0 in array.shape for array in arrays):
        return _empty_sums(program, sizes, arrays, namespace(model))
    return run_with(_Standard(model), program, arrays)


def _empty_sums(program: Program, sizes: Sizes, arrays: Sequence[Any], xp: Any) -> list[Any]:
    """Zeros that still depend on every input, so that gradients exist."""
    dtype, device = arrays[0].dtype, device_of(arrays[0])
    zero = sum(xp.sum(xp.reshape(array, (-1,))[:0], dtype=dtype) for array in arrays)
    shapes = [shape_of(output.labels, sizes) for output in program.outputs]
    return [xp.zeros(shape, dtype=dtype, device=device) + zero for shape in shapes]
