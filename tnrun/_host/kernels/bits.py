"""The processor's instructions on the bits of a signed 64-bit word."""

from __future__ import annotations

from typing import Any

from numba import types
from numba.extending import intrinsic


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
