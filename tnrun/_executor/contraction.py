"""Running a planned contraction: whole or in slices, plain or rescaled."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import closing
from functools import cached_property
from typing import Any

from .._core.diagram import Diagram
from .._core.memory import frugal_order, peak_elements
from .._core.tree import Solution
from .._host.progress import Progress
from .arrays import is_numpy, itemsize, numpy_dtypes
from .buffers import Thrift
from .executable import Executable
from .guard import reserve
from .program import tree_program
from .scaled import Scaled, in_base_ten, run_scaled
from .slices import Batch, SlicedProgram
from .workers import sum_blocks

_BAR = "{desc}: {percentage:3.0f}%|{bar}| {n_fmt}/{total_fmt} slices, {elapsed}<{remaining}"


class Contraction:
    def __init__(self, diagram: Diagram, solution: Solution, thrift: Thrift) -> None:
        self.diagram = diagram
        self.tree = frugal_order(diagram, solution.tree, solution.sliced)
        self.sliced = solution.sliced
        self.thrift = thrift

    @cached_property
    def whole(self) -> Executable:
        return Executable(tree_program(self.diagram, self.tree), self.thrift)

    @cached_property
    def _in_slices(self) -> SlicedProgram:
        return SlicedProgram(self.diagram, self.tree, self.sliced, self.thrift)

    @cached_property
    def _peak(self) -> int:
        return peak_elements(self.diagram, self.tree, self.sliced)

    def __call__(
        self, arrays: Sequence[Any], executor: Any, strip_exponent: bool, progress: bool | None
    ) -> tuple[Any, int]:
        """The result and, where it is stripped, its power of ten. Stripping needs floats."""
        is_empty = 0 in self.diagram.sizes
        if is_empty or not (self.sliced or strip_exponent):
            return self.whole(arrays)[0], 0
        on_host = all(map(is_numpy, arrays))
        if on_host:
            reserve(self._peak * itemsize(arrays))
        if self.sliced:
            result = self._run_slices(arrays, executor, strip_exponent, progress)
        else:
            dtype = numpy_dtypes(arrays).result if on_host else None
            (result,) = run_scaled(self.whole.program, [Scaled(x, 0) for x in arrays], dtype)
        return in_base_ten(result) if strip_exponent else result

    def _run_slices(
        self, arrays: Sequence[Any], executor: Any, rescales: bool, progress: bool | None
    ) -> Scaled:
        program = self._in_slices
        work = program.prepare(arrays, rescales)
        done = 0
        with Progress(progress, "contracting", self.diagram.size(self.sliced), _BAR) as bar:

            def tick(batch: Batch) -> None:
                nonlocal done
                done += len(batch.chunks) * len(batch.terms)
                bar.show(done)

            with closing(sum_blocks(work, program.blocks, executor, tick)) as blocks:
                return program.assemble(blocks)
