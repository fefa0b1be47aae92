"""Bit masks and long integers for kernels. Every word is a signed 64-bit integer."""

from __future__ import annotations

from typing import Any

from numba import types
from numba.extending import intrinsic

from ..._host.jit import helper

LIMB_BITS = 31  # so that a product of two limbs, with carries, fits a word
LIMB_MASK = (1 << LIMB_BITS) - 1


@intrinsic
def popcount(_: Any, word: Any) -> Any:
    return types.int64(types.int64), lambda _, builder, __, args: builder.ctpop(args[0])


@intrinsic
def lowest_bit(_: Any, word: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.cttz(args[0], context.get_constant(types.boolean, False))

    return types.int64(types.int64), emit


@intrinsic
def reverse_bits(_: Any, word: Any) -> Any:
    return types.int64(types.int64), lambda _, builder, __, args: builder.bitreverse(args[0])


@intrinsic
def shift_right(_: Any, word: Any, places: Any) -> Any:
    """A shift that fills with zeros."""
    return types.int64(types.int64, types.int64), lambda _, builder, __, args: builder.lshr(*args)


@helper
def has(masks: Any, row: int, bit: int) -> bool:
    return (masks[row, bit >> 6] >> (bit & 63)) & 1 == 1


@helper
def mask_below(masks: Any, a: int, b: int) -> bool:
    """Whether row a is less than row b, read as unsigned integers."""
    for word in range(masks.shape[1] - 1, -1, -1):
        if masks[a, word] != masks[b, word]:
            return masks[a, word] ^ (-1 << 63) < masks[b, word] ^ (-1 << 63)
    return False


@helper
def multiply_limbs(numbers: Any, row: int, factors: Any, factor: int) -> None:
    """``numbers[row] *= factors[factor]``. The caller knows that the product fits."""
    length = numbers.shape[1]
    for i in range(length - 1, -1, -1):  # from the top, so that no input is overwritten early
        digit = numbers[row, i]
        if digit:
            numbers[row, i] = carry = 0
            for j in range(length - i):
                carry += numbers[row, i + j] + digit * factors[factor, j]
                numbers[row, i + j] = carry & LIMB_MASK
                carry >>= LIMB_BITS


@helper
def add_limbs(numbers: Any, row: int, a: int, b: int) -> None:
    """``numbers[row] += numbers[a] + numbers[b]``."""
    carry = 0
    for i in range(numbers.shape[1]):
        carry += numbers[row, i] + numbers[a, i] + numbers[b, i]
        numbers[row, i] = carry & LIMB_MASK
        carry >>= LIMB_BITS


@helper
def compare_limbs(numbers: Any, a: int, b: int) -> int:
    """Negative, zero or positive, as row a is less than, equal to or more than row b."""
    for i in range(numbers.shape[1] - 1, -1, -1):
        if numbers[a, i] != numbers[b, i]:
            return numbers[a, i] - numbers[b, i]
    return 0
