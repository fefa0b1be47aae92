"""A program as many programs of one step each."""

from __future__ import annotations

from typing import NamedTuple

from ..._core.diagram import Labels
from .program import Output, Program, Step


class SingleSteps(NamedTuple):
    steps: list[Program]  # each of two inputs
    endings: list[Program | None]  # for each output, the copy that it needs, if any


def split_into_steps(program: Program) -> SingleSteps:
    """A step whose value is an output makes it in the order wanted."""
    count = len(program.inputs)
    wanted = {value: labels for value, labels in reversed(program.outputs) if value >= count}
    layouts = [wanted.get(value, labels) for value, labels in enumerate(program.labels)]

    def single(operands: tuple[int, ...], labels: Labels) -> Program:
        return Program(
            tuple(program.inputs[x] if x < count else layouts[x] for x in operands),
            tuple(layouts[x] for x in operands),
            (Step(0, 1, labels),) if len(operands) == 2 else (),
            (Output(2 if len(operands) == 2 else 0, labels),),
            tuple(k for k, x in enumerate(operands) if x in program.conjugated),
        )

    steps = [single((a, b), layouts[x]) for x, (a, b, _) in enumerate(program.steps, count)]
    endings = [
        None if wanted.pop(value, None) is not None else single((value,), labels)
        for value, labels in program.outputs
    ]
    return SingleSteps(steps, endings)
