"""Programs on NumPy arrays: start on NumPy alone, and speed up once the work has paid for it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from math import prod
from time import perf_counter
from typing import Any

import numpy as np

from .._core.errors import NetworkError
from .._host import jit
from .._host.blas import gemm_address
from .arrays import DTypes
from .buffers import Thrift
from .guard import CHECKED_BYTES, reserve
from .interpreter import Interpreter
from .layout import plan_layouts
from .lowering import Lowered, lower
from .program import Program
from .timing import Timing
from .traces import reduce_input

KERNELS = "tnrun._executor.kernels.loader"

_LOAD_AFTER = 0.2  # seconds of arithmetic in the whole process: about what loading numba takes
_BEAM = 12
_BEAM_SECONDS_PER_STEP = 0.003
_WORTH_A_BEAM = 3e-6  # seconds in the mean step
_CALLS_BEFORE_KERNELS = 4
_FUSED_BYTES = 1 << 20
_FUSED_BYTES_PER_OPERATION = 12 << 10  # of inputs and results, which a fused call copies
_MOST_FUSED_LOOPS = 1024
_LARGE_INPUT = 4096  # elements
_MOST_AXES = 64

_spent = 0.0
_next_attempt = _LOAD_AFTER


def _kernels(seconds: float) -> Any:
    """Count arithmetic done without the kernels, and load them when that pays."""
    global _spent, _next_attempt
    _spent += seconds
    if _spent < _next_attempt or jit.loaded(KERNELS):
        return jit.loaded(KERNELS)
    _next_attempt = _spent + 0.02
    # Only a long run, with no disk cache to compile into, ever waits for the compiler.
    return jit.load(KERNELS, deadline=0 if _spent - seconds < jit.COMPILE_SECONDS else None)


class NativeRunner:
    """One program for inputs of given dtypes. ``run`` maps the arrays to new ones.

    It is an attribute, so that it can be replaced by quicker and quicker versions.
    """

    def __init__(self, program: Program, dtypes: DTypes, thrift: Thrift) -> None:
        self.program = program
        self.dtypes = dtypes
        self.dtype = dtype = dtypes.result
        self.thrift = thrift
        self.shapes = [program.shape(output.labels) for output in program.outputs]
        if (axes := max(map(len, self.shapes))) > _MOST_AXES:
            raise NetworkError(f"the result has {axes} axes, but NumPy allows {_MOST_AXES}")
        pairs = enumerate(zip(program.inputs, program.reduced, strict=True))
        self.to_reduce = [(k, labels, kept) for k, (labels, kept) in pairs if labels != kept]
        sizes = list(map(program.size, program.reduced))
        self.large_inputs = [k for k, size in enumerate(sizes) if size >= _LARGE_INPUT]
        self.variants: dict[Any, NativeRunner] = {}
        self.calls, self.seconds, self.beam = 0, 0.0, 0
        self.run: Callable[[Sequence[Any]], list[Any]]
        if any(0 in program.shape(labels) for labels in program.inputs):
            self.need = sum(map(prod, self.shapes)) * dtype.itemsize
            self.run = self._run_empty
            return
        # Any machine refuses this much, so spare the layout search its arithmetic.
        self.need = max(map(program.size, program.labels)) * dtype.itemsize
        if self.need >= 1 << 60:
            self._reserve()
        self.converted = sum(sizes[k] for k, _, _ in self.to_reduce) * dtype.itemsize
        self._lower(1)
        self.run = self._run_warming

    def _lower(self, beam: int) -> None:
        arrangements, nanoseconds = plan_layouts(self.program, Timing(self.dtype), beam)
        self.beam, self.foreseen = beam, 1e-9 * nanoseconds
        self.lowered = lower(self.program, arrangements)
        self._interpret(None)

    def _interpret(self, kernels: Any) -> None:
        room = self.program.peak if self.thrift is not Thrift.STRICT else 0
        self.interpreter = Interpreter(self.lowered, self.dtype, kernels, room)
        self.need = self.interpreter.need + self.converted

    def _reserve(self, extra: int = 0) -> None:
        reserve(self.need + extra)

    def _run_empty(self, arrays: Sequence[Any]) -> list[Any]:
        self._reserve()
        return [np.zeros(shape, self.dtype) for shape in self.shapes]

    def _run_warming(self, arrays: Sequence[Any]) -> list[Any]:
        if self.dtype.char not in "fdFD":
            self.run = self._run_interpreted
            return self.run(arrays)
        self._reserve()
        steps, foreseen = len(self.program.steps), self.foreseen
        wants_beam = self.beam == 1 and foreseen > _WORTH_A_BEAM * steps > 0
        if wants_beam and self.seconds + foreseen > _BEAM_SECONDS_PER_STEP * steps:
            self._lower(_BEAM)
            wants_beam = False
        if foreseen > 10 * _LOAD_AFTER:
            self._interpret(_kernels(foreseen))
        start = perf_counter()
        results = self._run_interpreted(arrays)
        seconds = perf_counter() - start
        self.calls += 1
        self.seconds += seconds
        if self.calls >= _CALLS_BEFORE_KERNELS or seconds > _LOAD_AFTER / 10:
            kernels = _kernels(seconds)
            if kernels and not wants_beam:
                self._interpret(kernels)
                self.run = self._fused(kernels) if self._is_small() else self._run_interpreted
        return results

    def _reduced(self, arrays: Sequence[Any]) -> Sequence[Any]:
        arrays = list(arrays)
        for position, labels, kept in self.to_reduce:
            arrays[position] = reduce_input(arrays[position], labels, kept, self.dtype)
        return arrays

    def _run_interpreted(self, arrays: Sequence[Any]) -> list[Any]:
        interpreter = self.interpreter
        for position in self.large_inputs:
            array = arrays[position]
            if not array.flags.c_contiguous or array.dtype != self.dtype:
                awkward = [k for k in self.large_inputs if not self._is_ready(arrays[k])]
                if transposed := self._run_transposed(arrays, awkward):
                    return transposed
                largest = sorted(self.lowered.sizes[k] for k in awkward)[-2:]
                self._reserve(sum(largest) * self.dtype.itemsize)
                break
        if self.need > CHECKED_BYTES + interpreter.block_bytes:
            self._reserve()
        buffers, results = (
            interpreter(self._reduced(arrays) if self.to_reduce else arrays),
            interpreter.lowered.results,
        )
        if len(results) == 1:
            return [buffers[results[0]].reshape(self.shapes[0])]
        return [buffers[k].reshape(shape) for k, shape in zip(results, self.shapes, strict=True)]

    def _is_ready(self, array: Any) -> bool:
        return array.flags.c_contiguous and array.dtype == self.dtype

    def _run_transposed(self, arrays: Sequence[Any], awkward: list[int]) -> list[Any] | None:
        """Inputs that are contiguous in another order of axes are read where they lie."""
        orders = {}
        for k in awkward:
            order = tuple(sorted(range(arrays[k].ndim), key=lambda x: -arrays[k].strides[x]))
            whole = self.program.inputs[k] == self.program.reduced[k]
            if whole and self._is_ready(arrays[k].transpose(order)):
                orders[k] = order
        if not orders:
            return None
        if (variant := self.variants.get(key := tuple(orders.items()))) is None:
            inputs, reduced = list(self.program.inputs), list(self.program.reduced)
            for k, order in key:
                inputs[k] = reduced[k] = tuple(inputs[k][axis] for axis in order)
            program = replace(self.program, inputs=tuple(inputs), reduced=tuple(reduced))
            if len(self.variants) >= 8:
                self.variants.clear()
            variant = self.variants[key] = NativeRunner(program, self.dtypes, self.thrift)
        return variant.run(
            [x.transpose(orders[k]) if k in orders else x for k, x in enumerate(arrays)]
        )

    def _is_small(self) -> bool:
        lowered: Lowered = self.lowered
        itemsize = self.dtype.itemsize
        copied = sum(lowered.sizes[: lowered.input_count]) + sum(map(prod, self.shapes))
        loops = max(prod(op.extents[:-3]) if op.b else 1 for op in lowered.operations)
        return (
            self.thrift is Thrift.NONE
            and lowered.peak * itemsize <= _FUSED_BYTES
            and copied * itemsize <= _FUSED_BYTES_PER_OPERATION * len(lowered.operations)
            and loops <= _MOST_FUSED_LOOPS
            and self.program.cost
            <= (50_000_000 if gemm_address(self.dtype) else 3000 * len(lowered.operations))
        )

    def _fused(self, kernels: Any) -> Callable[[Sequence[Any]], list[Any]]:
        code, dtype, shapes = kernels.encode(self.lowered, self.dtype), self.dtype, self.shapes
        ends = np.cumsum([0, *map(prod, shapes)]).tolist()
        pieces = [(slice(*ends[k : k + 2]), shape) for k, shape in enumerate(shapes)]
        kernel, total, empty = kernels.run, ends[-1], np.empty
        join: Any = b"".join  # the quickest way to put many small arrays side by side
        reduces, only = bool(self.to_reduce), shapes[0] if len(shapes) == 1 else None
        is_mixed = self.dtypes.is_mixed

        def run(arrays: Sequence[Any]) -> list[Any]:
            ready = self._reduced(arrays) if reduces else arrays
            try:
                data = join([np.ascontiguousarray(x, dtype) for x in ready] if is_mixed else ready)
            except TypeError:  # an array is not contiguous
                data = join([x.tobytes() for x in ready])
            out = empty(total, dtype)
            if not kernel(code, data, out):
                # NaN and infinity depend on how products are formed, so let NumPy decide them.
                return self._run_interpreted(arrays)
            if only is not None:
                return [out.reshape(only)]
            return [out[piece].reshape(shape) for piece, shape in pieces]

        return run
