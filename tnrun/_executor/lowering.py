"""From a program and its layouts to copies and matrix products on flat buffers."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from .._core.diagram import Labels
from .layout import Arrangement, significant
from .program import Program


class View(NamedTuple):
    """A whole buffer seen as an array. Strides count elements; a broadcast axis has stride 0."""

    buffer: int
    strides: tuple[int, ...]
    shape: tuple[int, ...]  # with ``axes``, the same view as a reshape and a transpose
    axes: tuple[int, ...] | None


class Operation(NamedTuple):
    """``out = a @ b`` over the last two axes or, without ``b``, ``out = a``."""

    out: View
    a: View
    b: View | None
    extents: tuple[int, ...]  # of the loops, then m, n and k; or of a copy's axes


@dataclass(frozen=True)
class Lowered:
    """The first buffers are the inputs; operation k writes the next one."""

    sizes: tuple[int, ...]
    operations: tuple[Operation, ...]
    results: tuple[int, ...]  # each a buffer of its own

    @property
    def input_count(self) -> int:
        return len(self.sizes) - len(self.operations)

    @cached_property
    def frees(self) -> list[list[int]]:
        """For each operation, the working buffers that it is the last to read."""
        last = {view.buffer: k for k, op in enumerate(self.operations) for view in op[1:3] if view}  # type: ignore[union-attr]
        frees: list[list[int]] = [[] for _ in self.operations]
        results = set(self.results)
        for buffer, number in last.items():
            if buffer >= self.input_count and buffer not in results:
                frees[number].append(buffer)
        return frees

    @cached_property
    def peak(self) -> int:
        """The most elements alive at once, inputs aside."""
        live = peak = 0
        for operation, freed in zip(self.operations, self.frees, strict=True):
            live += self.sizes[operation.out.buffer]
            peak = max(peak, live)
            live -= sum(self.sizes[buffer] for buffer in freed)
        return peak


def _view(buffer: int, extents: Sequence[int], strides: Sequence[int]) -> View:
    """Axes of length 1 can go anywhere, so they stay put and seldom force a transpose."""
    real = [k for k, stride in enumerate(strides) if stride]
    order = list(range(len(strides)))
    for place, axis in zip(real, sorted(real, key=strides.__getitem__, reverse=True), strict=True):
        order[place] = axis
    shape = tuple([extents[k] if strides[k] else 1 for k in order])
    axes = tuple(sorted(range(len(order)), key=order.__getitem__))
    return View(buffer, tuple(strides), shape, None if order == sorted(order) else axes)


class _Lowering:
    def __init__(self, program: Program) -> None:
        self.program = program
        self.sizes = [program.size(labels) for labels in program.reduced]
        self.operations: list[Operation] = []

    def strides(self, layout: Labels) -> dict[int, int]:
        strides, stride = {}, 1
        for label in reversed(layout):
            strides[label] = stride
            stride *= self.program.sizes[label]
        return strides

    def loops(self, labels: Sequence[int], *arrays: dict[int, int]) -> list[list[int]]:
        """An extent and a stride in each array for every label, merged where all arrays allow."""
        loops: list[list[int]] = []
        for label in labels:
            extent, strides = self.program.sizes[label], [array.get(label, 0) for array in arrays]
            if loops and loops[-1][1:] == [stride * extent for stride in strides]:
                extent *= loops.pop()[0]
            loops.append([extent, *strides])
        return loops

    def new_buffer(self, layout: Labels) -> int:
        self.sizes.append(self.program.size(layout))
        return len(self.sizes) - 1

    def copy(self, buffer: int, layout: Labels, wanted: Labels) -> int:
        loops = self.loops(wanted, self.strides(wanted), self.strides(layout)) or [[1, 1, 1]]
        extents, to_strides, from_strides = zip(*loops, strict=True)
        out = _view(self.new_buffer(wanted), extents, to_strides)
        self.operations.append(Operation(out, _view(buffer, extents, from_strides), None, extents))
        return out.buffer

    def multiply(self, a: int, b: int, how: Arrangement) -> int:
        m, n, k = how.m, how.n, how.k
        layout_a, layout_b = how.a, how.b
        if m and m[-1] == how.result[-1]:  # the columns are the axis with unit stride
            a, b, layout_a, layout_b, m, n = b, a, layout_b, layout_a, n, m
        arrays = [self.strides(layout) for layout in (how.result, layout_a, layout_b)]
        loops = self.loops([x for x in how.result if x not in m and x not in n], *arrays)
        extents = [loop[0] for loop in loops]
        size = self.program.size
        views = [
            _view(
                buffer,
                extents + [size(run) for run in runs],
                [loop[1 + side] for loop in loops]
                + [arrays[side][r[-1]] if r else 0 for r in runs],
            )
            for side, (buffer, *runs) in enumerate(
                ((self.new_buffer(how.result), m, n), (a, m, k), (b, k, n))
            )
        ]
        self.operations.append(Operation(*views, (*extents, size(m), size(n), size(k))))  # type: ignore[call-arg,arg-type]
        return views[0].buffer


def lower(program: Program, arrangements: Sequence[Arrangement]) -> Lowered:
    lowering = _Lowering(program)
    homes = [(k, significant(program, labels)) for k, labels in enumerate(program.reduced)]

    def placed(value: int, wanted: Labels) -> int:
        buffer, layout = homes[value]
        return buffer if layout == wanted else lowering.copy(buffer, layout, wanted)

    asked: dict[int, list[int]] = {}
    for number, output in enumerate(program.outputs):
        asked.setdefault(output.value, []).append(number)
    results: dict[int, int] = {}

    def deliver(value: int) -> None:
        buffer, layout = homes[value]
        for repeat, number in enumerate(asked.get(value, ())):
            wanted = significant(program, program.outputs[number].labels)
            is_own = layout == wanted and value >= len(program.inputs) and not repeat
            results[number] = buffer if is_own else lowering.copy(buffer, layout, wanted)

    for value in range(len(homes)):
        deliver(value)
    for step, how in zip(program.steps, arrangements, strict=True):
        homes.append(
            (lowering.multiply(placed(step.a, how.a), placed(step.b, how.b), how), how.result)
        )
        deliver(len(homes) - 1)
    return Lowered(
        tuple(lowering.sizes),
        tuple(lowering.operations),
        tuple(results[number] for number in range(len(results))),
    )
