"""``bind``: a network as a function of the few tensors that change."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from math import inf, prod
from numbers import Real
from operator import is_
from typing import Any, NamedTuple

import numpy as np

from .._core.errors import NetworkError
from .._core.estimate import shapes_agree
from .._core.pickles import VERSION, check_version
from .._core.polynomial import readable
from .._core.tree import total_cost
from .._executor.libraries.arrays import (
    is_numpy,
    itemsize,
    keeps_gradients,
    namespace,
    numpy_dtype,
    private_copy,
    unify,
)
from .._notation.labels import open_labels, read_legs
from .._notation.network import Names, Network, check_count, sized_network
from .._notation.sizes import read_shape
from .._planner.repeats import Usage
from .bound_plans import Binding, Piece, plan_binding, split_plan, unfolded
from .dialects import frozen
from .environments import read_position
from .forms import Shapes, recall
from .gradients import gradients
from .linear_operators import ScipyOperator
from .operands import (
    as_dims,
    as_result,
    describe,
    read_conj,
    shapes_from_neighbours,
    shapes_of,
    tensor_list,
    unify_around_none,
    widened_to,
)
from .options import MaxCost, Optimize, Options
from .planned import Delivery
from .plans import Plan, inside, public_plan

_ENDLESS = 10**30  # calls, for ``calls=inf``


def bind(
    tensors: Any,
    legs: Any,
    *,
    calls: float = 30,
    shapes: Mapping[int, Any] | None = None,
    forder: Any = None,
    allow_batch: bool = False,
    conj: Any = None,
    optimize: Optimize = "auto",
    time_limit: float | None = None,
    memory_limit: float | str | None = None,
    max_cost: MaxCost = None,
    seed: int = 0,
    progress: bool | None = None,
) -> Bound:
    """A function of the tensors that are None here, in the order that is cheapest for ``calls``.

    Work on the other tensors alone is done now. Sizes come from neighbours, or from ``shapes``.
    With one None, the result is also a linear operator on flat vectors, for SciPy's solvers.

    >>> import numpy as np, tnrun
    >>> a = np.array([[1.0, 2], [3, 4]])
    >>> apply = tnrun.bind([a, a, None], [[-1, 1], [1, 2], [2]])
    >>> apply(np.ones(2)), apply.cost, apply.setup_cost
    (array([17., 37.]), 4, 8)
    """
    tensors, names = tensor_list(tensors), read_legs(legs)
    check_count(names, len(tensors))
    if isinstance(calls, bool) or not isinstance(calls, Real) or not calls >= 1:
        raise NetworkError(f"calls={calls!r} is not valid; give how often you will call, from 1 up")
    options = Options(optimize, time_limit, memory_limit, max_cost, seed, progress)
    conjugated, forder = read_conj(conj, len(tensors)), frozen(forder)
    changing = frozenset(position for position, tensor in enumerate(tensors) if tensor is None)
    arrays = unify_around_none(tensors)

    def parse(shapes: Shapes) -> tuple[Network, Options, None]:
        return sized_network(names, open_labels(names, forder, allow_batch), shapes), options, None

    known = _known_shapes(arrays, changing, names, shapes)
    form, network = recall(("bind", names, forder, allow_batch, options), known, parse)
    size, usage = itemsize(arrays), Usage(changing, _ENDLESS if calls == inf else round(calls))
    binding = plan_binding(network, usage, form.request(network, size), size, progress)
    options.check_cost(binding.each_call.planned.measure(total_cost), is_least=False)
    constants = [None if k in changing else private_copy(x) for k, x in enumerate(arrays)]
    return Bound(constants, conjugated, binding, options)


def _known_shapes(
    arrays: Sequence[Any], changing: frozenset[int], legs: Sequence[Names], given: Any
) -> Shapes:
    if not isinstance(given, Mapping | None):
        raise NetworkError(f"shapes must map positions to shapes, not be a {type(given).__name__}")
    shapes: list[Any] = [None if k in changing else x for k, x in enumerate(shapes_of(arrays))]
    for key, shape in (given or {}).items():
        position = read_position(key, len(shapes))
        if (shape := read_shape(as_dims(shape, position), position)) != (shapes[position] or shape):
            raise NetworkError(
                f"tensor {position} has shape {shapes[position]}, but shapes says {shape}"
            )
        if not all(isinstance(size, int) for size in shape):
            raise NetworkError(f"the shape of tensor {position} is symbolic; give chi a value")
        shapes[position] = shape
    return shapes_from_neighbours(legs, shapes, "give it in shapes={{{position}: shape}}")


class _LastCall(NamedTuple):
    described: Any = None  # what its tensors were like
    runner: Any = None
    operands: Any = None  # with None for those tensors


class Bound(ScipyOperator):
    """What ``bind`` returns. ``plan`` is the order of the whole network."""

    def __init__(
        self, constants: list[Any], conjugated: tuple[int, ...], binding: Binding, options: Options
    ) -> None:
        self._constants, self._conjugated = constants, conjugated
        self._binding, self._options = binding, options
        diagram = binding.whole.network.diagram
        self._changing = [position for position, x in enumerate(constants) if x is None]
        self._shapes = [diagram.shape(diagram.inputs[position]) for position in self._changing]
        self._output_shape = diagram.shape(diagram.output)
        self._places = list(map(binding.each_call.operands.index, self._changing))
        self._folded: dict[Any, list[Any]] = {}  # each call's operands, by their precision
        self._last_call = _LastCall()
        given = [x for x in constants if x is not None]
        self._own_dtype = numpy_dtype(given) if given and is_numpy(given[0]) else None
        self._operands(())
        if len(self._changing) == 1 and self._changing[0] not in conjugated:
            self.shape = (prod(self._output_shape), prod(self._shapes[0]))
            foreign = getattr(given[0], "dtype", None) if given else np.dtype(float)
            self.dtype = foreign if self._own_dtype is None else self._own_dtype

    @property
    def plan(self) -> Plan:
        return public_plan(self._binding.whole)

    @property
    def cost(self) -> int:
        """Multiplications in each call."""
        return self._binding.each_call.planned.measure(total_cost)

    @property
    def setup_cost(self) -> int:
        """Multiplications on the constants alone, which are done once."""
        return self._binding.setup_cost

    @property
    def optimal(self) -> bool:
        """Whether ``setup_cost + calls * cost`` is proven to be the least."""
        return self._binding.is_proven

    def __call__(self, *tensors: Any) -> Any:
        described, runner, operands = self._last_call
        try:
            is_repeat = runner is not None and [*map(describe, tensors)] == described
        except AttributeError:
            is_repeat = False
        if not is_repeat:
            return self._call_with_checks(tensors)
        operands = operands.copy()
        for place, tensor in zip(self._places, tensors, strict=True):
            operands[place] = tensor
        result = runner.run(operands)[0]
        return result if result.ndim else as_result(result)

    def _call_with_checks(self, tensors: Sequence[Any]) -> Any:
        if len(tensors) != len(self._changing):
            raise NetworkError(
                f"the bound network takes {len(self._changing)} tensors, one for each None, "
                f"but got {len(tensors)}"
            )
        arrays = unify(tensors)
        for position, shape, wanted in zip(
            self._changing, shapes_of(arrays), self._shapes, strict=True
        ):
            if not shapes_agree(shape, wanted):
                raise NetworkError(
                    f"tensor {position} has shape {shape}, but was bound with {wanted}; bind again"
                )
        fixed = self._operands(arrays)
        operands, each_call = fixed.copy(), self._binding.each_call
        for place, array in zip(self._places, arrays, strict=True):
            operands[place] = array
        conjugated = self._flags(each_call)
        is_lasting = not any(map(keeps_gradients, self._constants))
        if (
            is_lasting
            and all(map(is_, tensors, arrays))
            and (runner := each_call.planned.runner(operands, conjugated))
        ):
            self._last_call = _LastCall([*map(describe, tensors)], runner, fixed)
        return each_call.planned.run(unify(operands), Delivery(conjugated=conjugated))

    def _flags(self, piece: Piece) -> tuple[int, ...]:
        return tuple([k for k, node in enumerate(piece.operands) if node in self._conjugated])

    def _operands(self, arrays: Sequence[Any]) -> list[Any]:
        """Each call's operands, with None where ``arrays`` go.

        Constants are folded again for a wider precision, so that int8 ones do not wrap round.
        """
        precision = None
        if self._own_dtype is not None:
            on_numpy = bool(arrays) and all(map(is_numpy, arrays))
            dtype = numpy_dtype(arrays, self._own_dtype) if on_numpy else self._own_dtype
            precision = np.finfo(dtype).dtype if dtype.kind == "c" else dtype
        if (operands := self._folded.get(precision)) is None:
            values = dict(enumerate(self._constants))
            for node, fold in self._binding.folds.items():
                inputs = [values[position] for position in fold.operands]
                inputs = list(inputs if precision is None else widened_to(precision, inputs))
                contraction = fold.planned.contraction(self._flags(fold))
                values[node], _ = contraction(inputs, None, False, None)
            operands = [values[node] for node in self._binding.each_call.operands]
            # A backward pass frees the graph of the folding, so that cannot serve a second call.
            if not any(map(keeps_gradients, self._constants)):
                self._folded[precision] = operands
        return operands

    def matvec(self, vector: Any) -> Any:
        """The network on a flat vector, or a single column, as one of the same form."""
        tensor = self._unflattened(vector, 1, self._shapes[0] if self._shapes else ())
        return self._flattened(self(tensor), vector)

    def rmatvec(self, vector: Any) -> Any:
        """The same for the conjugate transpose."""
        cotangent = self._unflattened(vector, 0, self._output_shape)
        diagram, (place,) = self._binding.each_call.planned.network.diagram, self._places
        operands, flags = self._operands([cotangent]), self._flags(self._binding.each_call)
        absent = np.broadcast_to(np.False_, self._shapes[0])  # its own gradient does not read it
        tensors = [absent if x is None else x for x in operands]
        (result,) = gradients(diagram, flags, tensors, cotangent, (place,), self._options)
        return self._flattened(result, vector)

    def _unflattened(self, vector: Any, axis: int, shape: tuple[int, ...]) -> Any:
        if not hasattr(self, "shape"):
            raise NetworkError("only a network with one None, not conjugated, is a linear operator")
        (vector,) = (vector,) if is_numpy(vector) else unify([vector])
        if tuple(vector.shape) not in ((length := self.shape[axis],), (length, 1)):
            raise NetworkError(f"the vector has shape {tuple(vector.shape)}, but needs ({length},)")
        return (
            vector.reshape(shape) if is_numpy(vector) else namespace(vector).reshape(vector, shape)
        )

    @staticmethod
    def _flattened(tensor: Any, model: Any) -> Any:
        shape = (-1, 1) if np.ndim(model) == 2 else (-1,)
        return (
            tensor.reshape(shape) if is_numpy(tensor) else namespace(tensor).reshape(tensor, shape)
        )

    def __repr__(self) -> str:
        costs = f"cost {readable(self.cost)} for each call, after {readable(self.setup_cost)} once"
        verdict = "optimal" if self.optimal else "not proven"
        return f"<bound network: {len(self._constants)} tensors, {costs}, {verdict}>"

    def __str__(self) -> str:
        return f"{self!r}\n\nEach call:\n{public_plan(self._binding.each_call.planned)}"

    def __reduce__(self) -> tuple[Any, ...]:
        """By way of the public name ``bind``, which makes a new object to fill in."""
        state = {
            "version": VERSION,
            "tensors": self._constants,
            "conj": [position in self._conjugated for position in range(len(self._constants))],
            "options": self._options._asdict(),
            "plan": self.plan,
            "optimal": self.optimal,
            "folds": self._binding.each_call.planned is not self._binding.whole,
        }
        return bind, ([1], [[]]), state

    def __setstate__(self, state: dict[str, Any]) -> None:
        check_version(state, "bound network")
        tensors, options = state["tensors"], Options(**state["options"])
        whole = inside(state["plan"])
        binding = unfolded(whole)
        if state["folds"]:
            changing = frozenset(position for position, x in enumerate(tensors) if x is None)
            solution, size = whole.solution._replace(optimal=state["optimal"]), whole.itemsize
            limit = options.request(size).limit
            binding = split_plan(whole.network, solution, changing, limit, size, options.progress)
        Bound.__init__(self, tensors, read_conj(state["conj"], len(tensors)), binding, options)


bind.__module__ = "tnrun"  # pickles name it
