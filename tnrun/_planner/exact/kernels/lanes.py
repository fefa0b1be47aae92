"""Tests on all the entries of an index block at once.

numba cannot prove that its arrays do not overlap, and so would run these loops one entry at a time.
They are written as LLVM vectors, which compile to whatever the processor has.
"""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import types
from numba.core.cgutils import get_or_insert_function
from numba.extending import intrinsic

from ..records import FAN

_WORDS = ir.VectorType(ir.IntType(64), FAN)
_REALS = ir.VectorType(ir.DoubleType(), FAN)


class _Emitter:
    def __init__(self, context: Any, builder: Any, signature: Any, values: Any) -> None:
        self.context, self.builder, self.kinds, self.values = (
            context,
            builder,
            signature.args,
            values,
        )

    def address(self, array: int, row: Any, kind: Any) -> Any:
        """Of a row of ``FAN`` entries in the argument at position ``array``."""
        data = self.context.make_array(self.kinds[array])(
            self.context, self.builder, self.values[array]
        ).data
        return self.builder.bitcast(
            self.builder.gep(data, [self.builder.mul(row, row.type(FAN))]), kind.as_pointer()
        )

    def load(self, array: int, row: Any, kind: Any) -> Any:
        return self.builder.load(self.address(array, row, kind), align=8)

    def spread(self, value: Any, kind: Any) -> Any:
        index = ir.IntType(32)
        first = self.builder.insert_element(kind(ir.Undefined), value, index(0))
        return self.builder.shuffle_vector(first, first, ir.VectorType(index, FAN)(None))

    def as_bits(self, flags: Any) -> Any:
        return self.builder.zext(self.builder.bitcast(flags, ir.IntType(FAN)), ir.IntType(64))


_FIRST = ir.IntType(64)(0)


@intrinsic
def add_counts(_: Any, totals: Any, masks: Any, row: Any, mask: Any, weight: Any) -> Any:
    """``totals[j] += weight * popcount(masks[row][j] & mask)``, with rows of ``FAN`` entries."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes = _Emitter(context, builder, signature, values)
        common = builder.and_(lanes.load(1, values[2], _WORDS), lanes.spread(values[3], _WORDS))
        popcount = get_or_insert_function(
            builder.module, ir.FunctionType(_WORDS, [_WORDS]), f"llvm.ctpop.v{FAN}i64"
        )
        counts = builder.trunc(builder.call(popcount, [common]), ir.VectorType(ir.IntType(32), FAN))
        added = builder.fmul(builder.sitofp(counts, _REALS), lanes.spread(values[4], _REALS))
        total = builder.fadd(lanes.load(0, _FIRST, _REALS), added)
        builder.store(total, lanes.address(0, _FIRST, _REALS), align=8)
        return context.get_dummy_value()

    return types.void(totals, masks, types.int64, types.int64, types.float64), emit


@intrinsic
def reaching(_: Any, totals: Any, reals: Any, row: Any, factor: Any, offset: Any) -> Any:
    """A bit for each j with ``totals[j] >= factor * reals[row][j] + offset``."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes = _Emitter(context, builder, signature, values)
        scaled = builder.fmul(lanes.load(1, values[2], _REALS), lanes.spread(values[3], _REALS))
        needed = builder.fadd(scaled, lanes.spread(values[4], _REALS))
        return lanes.as_bits(builder.fcmp_ordered(">=", lanes.load(0, _FIRST, _REALS), needed))

    return types.int64(totals, reals, types.int64, types.float64, types.float64), emit


@intrinsic
def overlapping(_: Any, masks: Any, row: Any, mask: Any) -> Any:
    """A bit for each j with ``masks[row][j] & mask``."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes = _Emitter(context, builder, signature, values)
        common = builder.and_(lanes.load(0, values[1], _WORDS), lanes.spread(values[2], _WORDS))
        return lanes.as_bits(builder.icmp_unsigned("!=", common, _WORDS(None)))

    return types.int64(masks, types.int64, types.int64), emit
