"""Contraction that cannot overflow: every tensor is kept near 1, times a power of two."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from math import floor, frexp, isfinite, log10
from typing import Any, NamedTuple

import numpy as np

from .._core.diagram import Labels
from .._core.errors import NetworkError
from .arrays import is_numpy, is_standard, namespace
from .buffers import Thrift
from .executable import contract_labelled
from .program import Program

ZERO = -(1 << 62)  # the exponent of a tensor of zeros, below every other
_LOG10_OF_2 = Fraction("0.301029995663981195213738894724493026768")


class Scaled(NamedTuple):
    """``array * 2**exponent``."""

    array: Any
    exponent: int


class _Value(NamedTuple):
    scaled: Scaled
    labels: Labels
    is_input: bool


def as_floats(arrays: Sequence[Any]) -> list[Any]:
    model = next((array for array in arrays if not is_numpy(array)), None)
    if model is None:
        dtype = np.result_type(*{array.dtype for array in arrays})
        if not dtype.hasobject:
            floats = float if dtype.kind in "biu" else dtype
            return [x.astype(floats) if x.dtype.kind in "biu" else x for x in arrays]
    elif is_standard(model):
        xp = namespace(model)
        exact = xp.isdtype(model.dtype, ("integral", "bool"))
        return [xp.astype(x, xp.asarray(1.0).dtype) for x in arrays] if exact else list(arrays)
    raise NetworkError("strip_exponent needs arrays of floating-point numbers; convert the tensors")


def _magnitude(array: Any) -> float:
    if 0 in array.shape:
        return 0.0
    if is_numpy(array):  # without a temporary array
        parts = (array.real, array.imag) if array.dtype.kind == "c" else (array,)
        return max(max(float(part.max()), -float(part.min())) for part in parts)
    xp = namespace(array)
    largest = xp.max(xp.abs(array))
    return float(largest.item() if hasattr(largest, "item") else largest)


def times_power_of_two(array: Any, power: int, in_place: bool) -> Any:
    """In strides that every float type holds. Far enough down, all is zero anyway."""
    stride = 12 if getattr(array.dtype, "itemsize", 4) == 2 else 120
    power = max(power, -2400)
    while power:
        part = max(min(power, stride), -stride)
        if is_numpy(array):
            array = np.multiply(
                array, 2.0**part, out=array if in_place else np.empty(array.shape, array.dtype)
            )
        else:
            array = array * 2.0**part
        power, in_place = power - part, True
    return array


def normalised(array: Any, exponent: int, in_place: bool) -> Scaled:
    magnitude = _magnitude(array)
    if magnitude == 0:
        return Scaled(array, ZERO)
    power = frexp(magnitude)[1] if isfinite(magnitude) else 0
    return Scaled(times_power_of_two(array, -power, in_place), exponent + power)


def run_scaled(program: Program, inputs: Sequence[Scaled], dtype: Any) -> list[Scaled]:
    """Run a program step by step, rescaling after each."""

    def step(operands: Sequence[_Value], labels: Labels) -> _Value:
        # Inputs are rescaled only now, so that no more than two such copies exist at once.
        ready = [
            normalised(*x.scaled, in_place=False) if x.is_input else x.scaled for x in operands
        ]
        arrays = [(scaled.array, x.labels) for scaled, x in zip(ready, operands, strict=True)]
        array = contract_labelled(arrays, labels, program.sizes, dtype, Thrift.STRICT)
        exponent = max(sum(scaled.exponent for scaled in ready), ZERO)
        return _Value(normalised(array, exponent, in_place=True), labels, False)

    values = [_Value(x, labels, True) for x, labels in zip(inputs, program.inputs, strict=True)]
    results = program.evaluate(values, lambda a, b, how: step([a, b], how.labels))
    return [
        (value if value.labels == labels and not value.is_input else step([value], labels)).scaled
        for value, (_, labels) in zip(results, program.outputs, strict=True)
    ]


def in_base_ten(scaled: Scaled) -> tuple[Any, int]:
    """A mantissa whose largest part lies between 1 and 10, and its power of ten."""
    array, exponent = normalised(*scaled, in_place=True)
    magnitude = _magnitude(array)
    if magnitude == 0 or not isfinite(magnitude):
        return array, 0
    power = exponent * _LOG10_OF_2
    whole = floor(power + Fraction(log10(magnitude)))
    factor = 10.0 ** float(power - whole)
    return np.multiply(array, factor, out=array) if is_numpy(array) else array * factor, whole
