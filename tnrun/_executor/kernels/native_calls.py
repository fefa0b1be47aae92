"""Raw addresses and CBLAS, for kernels."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core.cgutils import alloca_once_value
from numba.extending import intrinsic

from ..lowering import Operation

_ROW_MAJOR, _AS_IS, _TRANSPOSED = 101, 111, 112


def offsets(extents: Sequence[int], strides: Sequence[int], start: int = 0) -> list[int]:
    """The offset of every index, last axis fastest."""
    found = [start]
    for extent, stride in zip(extents, strides, strict=True):
        found = [offset + k * stride for offset in found for k in range(extent)]
    return found


def blas_layout(operation: Operation) -> tuple[int, int, int, int]:
    """The transposition flags of both operands of a product, then their leading dimensions."""
    assert operation.b is not None
    (a_m, a_k), (b_k, b_n) = operation.a.strides[-2:], operation.b.strides[-2:]
    flip_a, lda = (_AS_IS, a_m or operation.extents[-1]) if a_k == 1 else (_TRANSPOSED, a_k)
    flip_b, ldb = (_AS_IS, b_k) if b_n <= 1 else (_TRANSPOSED, b_n)
    return flip_a, flip_b, lda, ldb


@intrinsic
def as_pointer(_: Any, address: Any, dtype: Any) -> Any:
    pointer = types.CPointer(dtype.dtype)

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.inttoptr(values[0], context.get_value_type(pointer))

    return pointer(types.int64, dtype), emit


@intrinsic
def call_gemm(_: Any, address: Any, a: Any, b: Any, c: Any, arguments: Any) -> Any:
    """``arguments`` is (flip a, flip b, m, n, k, offset in a, lda, offset in b, ldb, in c, ldc)."""
    is_pointer = isinstance(c, types.CPointer)

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        flip_a, flip_b, m, n, k, in_a, lda, in_b, ldb, in_c, ldc = (
            builder.extract_value(values[4], place) for place in range(11)
        )
        at_a, at_b, at_c = (
            builder.gep(
                array if is_pointer else context.make_array(c)(context, builder, array).data,
                [offset],
            )
            for array, offset in zip(values[1:4], (in_a, in_b, in_c), strict=True)
        )
        one, zero = (context.get_constant_generic(builder, c.dtype, x) for x in (1.0, 0.0))
        if isinstance(c.dtype, types.Complex):  # complex scalars go by address
            one, zero = (alloca_once_value(builder, value) for value in (one, zero))
        flag = ir.IntType(32)
        flags = [flag(_ROW_MAJOR), builder.trunc(flip_a, flag), builder.trunc(flip_b, flag)]
        passed = [*flags, m, n, k, one, at_a, lda, at_b, ldb, zero, at_c, ldc]
        function = ir.FunctionType(ir.VoidType(), [value.type for value in passed])
        builder.call(builder.inttoptr(values[0], function.as_pointer()), passed)
        return context.get_dummy_value()

    return types.void(types.int64, c, c, c, types.UniTuple(types.int64, 11)), emit
