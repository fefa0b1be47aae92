"""A network with its order: what the public calls share, and what a ``Plan`` shows."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._core.memory import MemoryLimit
from .._core.polynomial import chi
from .._core.tree import Solution
from .._executor.distributed.workers import check_executor
from .._executor.libraries.adapters import adapter_of
from .._executor.libraries.arrays import first_adapter, is_numpy, itemsize, numpy_dtype
from .._executor.libraries.protocol import Runner
from .._executor.native.buffers import Thrift
from .._executor.programs.contraction import Contraction
from .._notation.network import Network
from .._notation.saved import Saved
from .._planner.solve import Request
from .cache import Entry, cache
from .gradients import limited_gradients
from .operands import as_result, check_out, widened_to


class Delivery(NamedTuple):
    """The options of one call that change how it runs, but not its plan."""

    out: Any = None
    executor: Any = None
    strip_exponent: bool = False
    conjugated: tuple[int, ...] = ()
    casting: str = "same_kind"
    widens: bool = True  # whether a wider ``out`` widens the arithmetic, as in NumPy


class Repeat(NamedTuple):
    """The quick way for a call whose tensors are like those of an earlier one."""

    described: Any = None  # what they were like
    runner: Any = None


class Planned(NamedTuple):
    network: Network
    entry: Entry
    limit: MemoryLimit | None
    itemsize: int  # the bytes in an element that the limit was reckoned with
    progress: bool | None = None

    @property
    def solution(self) -> Solution:
        return self.entry.solution

    @property
    def saved(self) -> Saved:
        return Saved(self.network, self.solution, self.limit, self.itemsize)

    def measure(self, measure: Any) -> Any:
        """``measure(diagram, tree, sliced)``, as a polynomial if any size is one."""
        diagram, (tree, _, sliced) = self.network.diagram, self.solution
        value = self.entry.product(measure, lambda: measure(diagram, tree, sliced))
        return value + 0 * chi if diagram.symbolic else value

    def contraction(self, conjugated: tuple[int, ...]) -> Contraction:
        diagram, entry = self.network.diagram, self.entry
        return entry.product(
            (diagram.output, conjugated),
            lambda: Contraction(
                diagram, entry.solution, Thrift.under(self.limit), conjugated, entry.is_frugal
            ),
        )

    def _is_outgrown_by(self, size: int) -> bool:
        return self.limit is not None and size > (self.limit.itemsize or size)

    def runner(self, tensors: Sequence[Any], conjugated: tuple[int, ...]) -> Runner | None:
        """What calls with such tensors can go to directly, if anything."""
        if self.entry.solution.sliced:
            return None
        if not all(map(is_numpy, tensors)):
            if self.limit is not None or (adapter := adapter_of(tensors[0])) is None:
                return None
            return adapter.runner(self.contraction(conjugated).whole, tensors)
        dtype = numpy_dtype(tensors)
        if self._is_outgrown_by(dtype.itemsize):
            return None
        return self.contraction(conjugated).whole.native(dtype)

    def run(self, arrays: Sequence[Any], delivery: Delivery) -> Any:
        """The arrays come from ``operands_of``, and have the right shapes."""
        out, executor, strip_exponent, conjugated, casting, widens = delivery
        diagram, planned = self.network.diagram, self
        check_executor(executor)
        if out is not None:
            check_out(out, diagram.shape(diagram.output), arrays, casting)
            if widens and isinstance(out, np.ndarray) and out.dtype.kind in "iufcO":
                arrays = widened_to(out.dtype, arrays)
        if self.limit is not None and self._is_outgrown_by(size := itemsize(arrays)):
            limit = MemoryLimit(self.limit.amount, size)  # the same order, in thinner slices
            request = Request(limit=limit, order=self.solution.tree)
            planned = Planned(
                self.network, cache.entry(diagram, request, self.progress), limit, size
            )
        result, exponent = None, 0
        if planned.limit is not None and not strip_exponent:
            result = planned._with_limited_gradients(arrays, executor, conjugated)
        if result is None:
            contraction = planned.contraction(conjugated)
            result, exponent = contraction(arrays, executor, strip_exponent, self.progress)
        if out is not None:
            out[...] = result
        result = as_result(result) if out is None else out
        return (result, exponent) if strip_exponent else result

    def _with_limited_gradients(
        self, arrays: Sequence[Any], executor: Any, conjugated: tuple[int, ...]
    ) -> Any:
        """Left to itself, autograd would keep every slice. None if the library has no such way."""
        if (adapter := first_adapter(arrays)) is None:
            return None
        assert self.limit is not None
        contraction = self.contraction(conjugated)

        def forward(views: Sequence[Any]) -> Any:
            result, _ = contraction(views, executor, False, self.progress)
            return result

        return adapter.on_numpy(
            arrays,
            forward,
            partial(limited_gradients, self.network.diagram, self.limit, conjugated),
        )
