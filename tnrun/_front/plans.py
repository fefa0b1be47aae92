"""``Plan``: an order for one network, ready to run, read, draw and save."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

from .._core.errors import NetworkError
from .._core.memory import MemoryLimit, frugal_order, peak_elements
from .._core.polynomial import chi, readable
from .._core.tree import Solution, largest_size, total_cost
from .._executor.arrays import is_numpy, itemsize, numpy_dtypes
from .._executor.buffers import Thrift
from .._executor.contraction import Contraction
from .._executor.native import NativeRunner
from .._executor.workers import check_executor
from .._notation.network import Network, check_count
from .._notation.path import write_path
from .._notation.saved import Saved, read_plan, write_plan
from .._notation.sequence import write_sequence
from .._planner.outer import order_group
from .._planner.solve import Request
from . import table
from .cache import Entry, cache
from .operands import as_result, check_out, describe, operands_of, shapes_of, tensor_list


class Plan:
    """A contraction order with its cost. Make one with ``tnrun.plan`` or ``Plan.from_json``.

    >>> import numpy as np, tnrun
    >>> p = tnrun.plan([[-1, 1], [1, 2], [2]], [(4, 5), (5, 6), (6,)])
    >>> p.cost, p.optimal, p.sequence
    (50, True, [2, 1])
    >>> p([np.ones((4, 5)), np.ones((5, 6)), np.ones(6)])
    array([30., 30., 30., 30.])
    """

    __module__ = "tnrun"  # pickles name the class, and must outlive any move of this file

    _network: Network
    _entry: Entry
    _limit: MemoryLimit | None
    _itemsize: int
    _progress: bool | None
    _last_call: tuple[Any, Any] = (None, None)

    def __init__(self) -> None:
        raise TypeError("make a Plan with tnrun.plan(legs, dims) or Plan.from_json(text)")

    @classmethod
    def _make(
        cls,
        network: Network,
        entry: Entry,
        limit: MemoryLimit | None,
        itemsize: int,
        progress: bool | None = None,
    ) -> Plan:
        plan = cls.__new__(cls)
        plan._network, plan._entry, plan._limit = network, entry, limit
        plan._itemsize, plan._progress = itemsize, progress
        return plan

    @property
    def _solution(self) -> Solution:
        return self._entry.solution

    @property
    def cost(self) -> Any:
        """Multiplications, over all slices: an exact ``int``, or a polynomial in ``chi``."""
        return self._amount(total_cost)

    @property
    def optimal(self) -> bool:
        """True only when the search proved that no pairwise order is cheaper."""
        return self._solution.optimal

    @property
    def largest(self) -> Any:
        """Elements in the largest intermediate of one slice, or in the output if it is larger."""
        return self._amount(largest_size)

    def _amount(self, measure: Any) -> Any:
        diagram, solution = self._network.diagram, self._solution
        value = self._entry.product(
            measure, lambda: measure(diagram, solution.tree, solution.sliced)
        )
        return value + 0 * chi if diagram.symbolic else value

    @property
    def slices(self) -> int:
        """The number of slices; 1 when the plan is not sliced."""
        return self._network.diagram.size(self._solution.sliced)

    @property
    def sliced_labels(self) -> list[Any]:
        """The labels that are looped over."""
        return self._network.named(self._solution.sliced)

    @property
    def overhead(self) -> float:
        """The cost divided by that of the same order unsliced."""
        if not self._solution.sliced or not self._solution.tree:
            return 1.0
        return self.cost / total_cost(self._network.diagram, self._solution.tree)

    @property
    def peak_bytes(self) -> int:
        """An upper bound on the bytes in use at once: the output counts, the inputs do not."""
        diagram, solution = self._network.diagram, self._solution
        if diagram.symbolic:
            raise NetworkError("peak_bytes needs integer sizes; give chi a value")
        tree = frugal_order(diagram, solution.tree, solution.sliced)
        return self._itemsize * peak_elements(diagram, tree, solution.sliced)

    @property
    def sequence(self) -> list[Any]:
        """The order for ncon, with zeros for outer products."""
        return write_sequence(self._network, self._solution.tree, order_group)

    @property
    def path(self) -> list[tuple[int, ...]]:
        """The order for opt_einsum, and for NumPy as ``["einsum_path", *path]``."""
        return write_path(self._solution.tree)

    def __call__(
        self, tensors: Any, out: Any = None, executor: Any = None, *, strip_exponent: bool = False
    ) -> Any:
        """Contract tensors of the shapes that the plan was made for."""
        if type(tensors) is not list and type(tensors) is not tuple:
            tensors = tensor_list(tensors)
        key = None
        if out is None and executor is None and not strip_exponent:
            last_key, runner = self._last_call
            try:
                key = [*map(describe, tensors)]
                is_repeat = runner is not None and key == last_key
            except (AttributeError, TypeError):
                is_repeat = False
            if is_repeat:
                result = runner.run(tensors)[0]
                return result if result.ndim else result[()]
        arrays = operands_of(tensors, strip_exponent)
        self._check_shapes(shapes_of(arrays))
        if key is not None and (runner := self._runner(tensors)) is not None:
            self._last_call = (key, runner)
        return self._run(arrays, out, executor, strip_exponent, self._progress)

    def _check_shapes(self, shapes: list[tuple[int, ...]]) -> None:
        diagram = self._network.diagram
        if diagram.symbolic:
            raise NetworkError(
                "a plan with symbolic sizes cannot run; plan with the arrays, "
                "and pass order=plan.path to keep this order"
            )
        check_count(diagram.inputs, len(shapes))
        for position, (shape, planned) in enumerate(zip(shapes, diagram.shapes, strict=True)):
            if shape != planned:
                labels = self._network.named(diagram.inputs[position])
                raise NetworkError(
                    f"tensor {position}, with labels {labels}, "
                    f"has shape {shape}, but the plan was made for {planned}; make a new plan"
                )

    @cached_property
    def _contraction(self) -> Contraction:
        diagram, thrift = self._network.diagram, Thrift.under(self._limit)
        return self._entry.product(
            diagram.output, lambda: Contraction(diagram, self._solution, thrift)
        )

    def _outgrown_by(self, size: int) -> bool:
        return self._limit is not None and size > (self._limit.itemsize or size)

    def _runner(self, tensors: Sequence[Any]) -> NativeRunner | None:
        """What later calls with such tensors can go to directly, if anything."""
        if self._solution.sliced or not all(map(is_numpy, tensors)):
            return None
        dtypes = numpy_dtypes(tensors)
        if self._outgrown_by(dtypes.result.itemsize):
            return None
        return self._contraction.whole.native(dtypes)

    def _run(
        self,
        arrays: Sequence[Any],
        out: Any,
        executor: Any,
        strip_exponent: bool,
        progress: bool | None,
        casting: str = "same_kind",
    ) -> Any:
        """The arrays come from ``operands_of``, and have the right shapes."""
        diagram = self._network.diagram
        check_executor(executor)
        if out is not None:
            check_out(out, diagram.shape(diagram.output), arrays, casting)
        plan = self
        if self._limit is not None and self._outgrown_by(size := itemsize(arrays)):
            limit = MemoryLimit(self._limit.amount, size)  # the same order, in thinner slices
            entry = cache.entry(diagram, Request(limit=limit, order=self._solution.tree), progress)
            plan = Plan._make(self._network, entry, limit, size)
        result, exponent = plan._contraction(arrays, executor, strip_exponent, progress)
        if out is not None:
            out[...] = result
        result = as_result(result) if out is None else out
        return (result, exponent) if strip_exponent else result

    def draw(self, path: Any = None) -> Any:
        """A matplotlib figure of the network and its tree, also saved to ``path`` if given."""
        from .pictures import draw_plan

        return draw_plan(self._network, self._solution, path)

    def to_json(self) -> str:
        """The plan as versioned JSON, which every later release can load."""
        return write_plan(Saved(self._network, self._solution, self._limit, self._itemsize))

    @classmethod
    def from_json(cls, text: str | bytes) -> Plan:
        """Load a saved plan. Its tree is checked and its cost recomputed; no code is run."""
        saved = read_plan(text)
        return cls._make(saved.network, Entry(saved.solution), saved.limit, saved.itemsize)

    def __reduce__(self) -> tuple[Any, ...]:
        return Plan.from_json, (self.to_json(),)

    def __eq__(self, other: object) -> bool:
        return self._identity() == other._identity() if isinstance(other, Plan) else NotImplemented

    def __hash__(self) -> int:
        return hash(self._identity())

    def _identity(self) -> tuple[Any, ...]:
        return self._network, self._solution, self._limit

    def __str__(self) -> str:
        return table.as_text(self)

    def __repr__(self) -> str:
        count, cost = len(self._network.diagram.inputs), readable(self.cost)
        return (
            f"<Plan: {count} tensors, cost {cost}, {'optimal' if self.optimal else 'not proven'}>"
        )

    def _repr_html_(self) -> str:
        return table.as_html(self)
