"""A program that can run on any kind of array."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

from .._core.diagram import Diagram, number_labels
from .arrays import DTypes, is_numpy, numpy_dtypes
from .buffers import Thrift
from .foreign import run_foreign
from .guard import reserve
from .native import NativeRunner
from .program import Program, tree_program


class Executable:
    def __init__(self, program: Program, thrift: Thrift) -> None:
        self.program = program
        self.thrift = thrift
        self._runners: dict[DTypes, NativeRunner] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return _restored, (self.program, self.thrift)

    def native(self, dtypes: DTypes) -> NativeRunner:
        if (runner := self._runners.get(dtypes)) is None:
            runner = self._runners[dtypes] = NativeRunner(self.program, dtypes, self.thrift)
        return runner

    def __call__(self, arrays: Sequence[Any], at_least: Any = None) -> list[Any]:
        """The arrays must be unified and of the right shapes. No result aliases one of them.

        ``at_least`` is a NumPy dtype to compute in, if the arrays' own is narrower.
        """
        for array in arrays:
            if not is_numpy(array):
                self._reserve_on_host(array)
                return run_foreign(self.program, arrays, array)
        return self.native(numpy_dtypes(arrays, at_least)).run(arrays)

    def _reserve_on_host(self, model: Any) -> None:
        """PyTorch on the CPU allocates at once, from the same memory as NumPy."""
        if getattr(getattr(model, "device", None), "type", None) == "cpu":
            reserve(self.program.peak * model.dtype.itemsize)


@lru_cache(maxsize=16)
def _restored(program: Program, thrift: Thrift) -> Executable:
    """A worker that is sent one program many times lays it out only once."""
    return Executable(program, thrift)


def contract_labelled(
    operands: Sequence[tuple[Any, Sequence[Any]]],
    output: Sequence[Any],
    sizes: Any,
    at_least: Any,
    thrift: Thrift,
) -> Any:
    """One step on its own: reduce one tensor, or contract two."""
    diagram, _ = number_labels([labels for _, labels in operands], output, sizes)
    return _single_step(diagram, thrift)([array for array, _ in operands], at_least)[0]


@lru_cache(maxsize=2048)
def _single_step(diagram: Diagram, thrift: Thrift) -> Executable:
    return Executable(tree_program(diagram, ((0, 1),)[: len(diagram.inputs) - 1]), thrift)
