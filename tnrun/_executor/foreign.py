"""Programs on other libraries' arrays, which stay in their library and on their device."""

from __future__ import annotations

from collections.abc import Sequence
from math import prod
from typing import Any

from .._core.diagram import Labels
from .._core.errors import NetworkError
from .arrays import device_of, is_standard, namespace, private_copy
from .program import Program, Step

Labelled = tuple[Any, Labels]


class _Standard:
    """Arithmetic through the Array API standard: PyTorch, JAX, Dask, CuPy and others."""

    def __init__(self, program: Program, model: Any) -> None:
        self.program = program
        self.xp = namespace(model)

    def arranged(self, tensor: Labelled, *groups: Sequence[int]) -> Any:
        """The tensor with one axis for each group of labels."""
        array, labels = tensor
        order = tuple(labels.index(label) for group in groups for label in group)
        if order != tuple(range(len(order))):
            array = self.xp.permute_dims(array, order)
        return self.shaped(array, tuple(map(self.program.size, groups)))

    def shaped(self, array: Any, shape: tuple[int, ...]) -> Any:
        return array if tuple(array.shape) == shape else self.xp.reshape(array, shape)

    def reduce(self, array: Any, labels: Labels, kept: Labels) -> Labelled:
        sizes = self.program.sizes
        # Axes of size 1 are left out until the end, so that they never count against a rank limit.
        axes = [label for label in labels if sizes[label] != 1]
        array = self.shaped(array, self.program.shape(axes))
        for label in dict.fromkeys(labels):
            while axes.count(label) > 1:
                pair = [k for k, other in enumerate(axes) if other == label][:2]
                others = [k for k in range(len(axes)) if k not in pair]
                axes = [axes[k] for k in others]
                array = self.xp.permute_dims(array, (*others, *pair))
                array = self.shaped(array, (*self.program.shape(axes), sizes[label] ** 2))
                array = array[..., :: sizes[label] + 1]
                axes.append(label)
        if summed := tuple(k for k, label in enumerate(axes) if label not in kept):
            array = self.xp.sum(array, axis=summed, dtype=array.dtype)
        return array, tuple(label for label in axes if label in kept)

    def contract(self, left: Labelled, right: Labelled, step: Step) -> Labelled:
        (a, labels_a), (b, labels_b) = left, right
        summed = [x for x in labels_a if x not in step.labels]
        batch = [x for x in labels_a if x in labels_b and x in step.labels]
        rows = [x for x in labels_a if x not in labels_b]
        columns = [x for x in labels_b if x not in labels_a]
        labels = (*batch, *rows, *columns)
        if summed and not batch:
            axes = tuple(tuple(map(own.index, summed)) for own in (labels_a, labels_b))
            product = self.xp.tensordot(a, b, axes=axes)
        else:
            a, b = (
                self.arranged(left, batch, rows, summed),
                self.arranged(right, batch, summed, columns),
            )
            product = self.xp.matmul(a, b) if summed else a * b
        if product.dtype != a.dtype:  # Dask widens small integers when it sums
            product = self.xp.astype(product, a.dtype)
        return self.shaped(product, self.program.shape(labels)), labels

    def finish(self, tensor: Labelled, labels: Labels) -> Any:
        array = self.arranged(tensor, *([x] for x in labels if x in tensor[1]))
        return self.shaped(array, self.program.shape(labels))


class _Methods:
    """Arithmetic through a tensor class's own methods: dot or tensordot, trace and transpose."""

    def reduce(self, tensor: Any, labels: Labels, kept: Labels) -> Labelled:
        for label in dict.fromkeys(labels):
            if label not in kept:
                first, second = (k for k, other in enumerate(labels) if other == label)
                tensor = tensor.trace(axis1=first, axis2=second)
                labels = tuple(other for other in labels if other != label)
        return tensor, labels

    def contract(self, left: Labelled, right: Labelled, step: Step) -> Labelled:
        if type(left[0]).__module__ == "numpy":  # a plain array has no such methods
            left, right = right, left
        (a, labels_a), (b, labels_b) = left, right
        summed = [x for x in labels_a if x in labels_b]
        axes = [[own.index(x) for x in summed] for own in (labels_a, labels_b)]
        labels = tuple(x for x in labels_a + labels_b if x not in summed)
        if type(a).__module__ == "numpy":
            return namespace(a).tensordot(a, b, axes), labels
        if (
            not hasattr(a, "shape")
            or not hasattr(b, "shape")
            or type(b).__module__ == "numpy"
            and not labels_b
        ):
            return a * b, labels
        if not summed and hasattr(a, "expand_dims"):  # symmetric tensors need a leg to join on
            axes = [[len(labels_a)], [len(labels_b)]]
            a = a.expand_dims(len(labels_a), direction=1)
            b = b.expand_dims(len(labels_b), direction=-1)
        return (a.tensordot if hasattr(a, "tensordot") else a.dot)(b, tuple(axes)), labels

    def finish(self, tensor: Labelled, labels: Labels) -> Any:
        array, own = tensor
        return array if own == labels else array.transpose(tuple(map(own.index, labels)))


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


def run_foreign(program: Program, arrays: Sequence[Any], model: Any) -> list[Any]:
    """``model`` is one of the arrays that is not NumPy's."""
    arithmetic: _Standard | _Methods
    if is_standard(model):
        arithmetic = _Standard(program, model)
        if any(prod(array.shape) == 0 for array in arrays):
            return _empty_sums(program, arrays, arithmetic.xp)
    else:
        _check_ordinary(program, model)
        arithmetic = _Methods()
    inputs = list(map(arithmetic.reduce, arrays, program.inputs, program.reduced))
    results = []
    for tensor, output in zip(
        program.evaluate(inputs, arithmetic.contract), program.outputs, strict=True
    ):
        result = arithmetic.finish(tensor, output.labels)
        results.append(private_copy(result) if output.value < len(arrays) else result)
    return results


def _empty_sums(program: Program, arrays: Sequence[Any], xp: Any) -> list[Any]:
    """Zeros that still depend on every input, so that gradients exist."""
    dtype, device = arrays[0].dtype, device_of(arrays[0])
    zero = sum(xp.sum(xp.reshape(array, (-1,))[:0], dtype=dtype) for array in arrays)
    shapes = [program.shape(output.labels) for output in program.outputs]
    return [xp.zeros(shape, dtype=dtype, device=device) + zero for shape in shapes]
