"""A program's result, and later its gradients, with the intermediates kept in between."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._core.diagram import Labels
from ..libraries.arrays import conjugate, is_numpy
from ..libraries.traces import spread_over_traces
from .adjoints import Backward, Known
from .executable import Executable
from .program import Output, Program, ProgramBuilder

_WORTH_KEEPING = 4000  # multiplications for each step; below it, a value is quicker made again
_COTANGENT = "cotangent"


class _Pass(NamedTuple):
    program: Program  # whose last input is the cotangent
    reads: list[int]  # its other inputs, as positions among the tensors and then the kept values
    kept: list[int]


class Gradients:
    """Of a program with one result, at the inputs ``wanted``, in PyTorch's convention.

    For ``a @ b`` and a cotangent g, the gradient of a is ``g @ conj(b).T``.
    """

    def __init__(self, executable: Executable, wanted: Labels, dtype: np.dtype[Any]) -> None:
        program, sizes, thrift = executable.program, executable.sizes, executable.thrift
        self._executable, self._wanted, self._dtype = executable, wanted, dtype
        keeps = executable.cost > _WORTH_KEEPING * len(program.steps)
        self._pass = program.derived(_backward_pass, wanted, keeps)
        forward = program.derived(_also_returning, tuple(self._pass.kept))
        self.forward = Executable(forward, sizes, thrift).native(dtype).run
        self._run_back = Executable(self._pass.program, sizes, thrift).native(dtype).run
        self._is_plain = not program.conjugated and program.inputs == program.reduced

    def backward(self, values: Sequence[Any], cotangent: Any) -> list[Any]:
        """NumPy's ``values`` are the tensors and the kept values. Others' are only the tensors."""
        program, sizes = self._executable.program, self._executable.sizes
        if is_numpy(cotangent):
            found = self._run_back([*[values[k] for k in self._pass.reads], cotangent])
        else:
            again, reads, _ = program.derived(_backward_pass, self._wanted, False)
            run = Executable(again, sizes, self._executable.thrift)
            found = run([*[values[k] for k in reads], cotangent])
        if self._is_plain:
            return found
        return [
            spread_over_traces(
                conjugate(x) if k in program.conjugated else x,
                program.reduced[k],
                program.inputs[k],
                sizes,
            )
            for k, x in zip(self._wanted, found, strict=True)
        ]


def _also_returning(program: Program, kept: tuple[int, ...]) -> Program:
    outputs = (*program.outputs, *[Output(value, program.labels[value]) for value in kept])
    return Program(program.inputs, program.reduced, program.steps, outputs, program.conjugated)


def _backward_pass(program: Program, wanted: Labels, keeps: bool) -> _Pass:
    count, labels, (result,) = len(program.inputs), program.labels, program.outputs
    children = {value: (a, b) for value, (a, b, _) in enumerate(program.steps, count)}
    builder, on_hand = ProgramBuilder(), range(count, len(labels) if keeps else count)
    builder.inputs = dict(enumerate(zip(program.inputs, program.reduced, strict=True)))
    builder.inputs |= {value: (labels[value], labels[value]) for value in on_hand}
    builder.inputs[_COTANGENT] = (result.labels, result.labels)
    leaves: Known = {position: position for position in range(count)}
    backward = Backward(builder, children, labels, wanted)
    found = backward.cotangents(result.value, _COTANGENT, leaves, {x: x for x in on_hand})
    outputs = [(found[position], labels[position]) for position in wanted]
    builder.drop_unused(outputs)
    used: list[Any] = list(builder.inputs)[:-1]
    kept = [value for value in used if value >= count]
    reads = [value if value < count else count + kept.index(value) for value in used]
    return _Pass(builder.program(outputs, set(used) - set(program.conjugated)), reads, kept)
