"""``TensorNetwork``: a network that lives through a loop and recomputes only what changed."""

from __future__ import annotations

from collections import ChainMap, Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import count
from typing import Any, NamedTuple

from .._core.errors import NetworkError
from .._core.tree import node_labels
from .._executor.arrays import as_tensor, is_numpy, itemsize, numpy_dtypes, private_copy, unify
from .._executor.buffers import Thrift
from .._executor.environments import empty_product
from .._executor.executable import contract_labelled
from .._executor.messages import Message, Messages, Routes, Task, untraced
from .._executor.traces import spread_over_traces
from .._notation.labels import is_list, open_labels, read_legs, read_names
from .._notation.network import Names, check_count, sized_network
from .._notation.sizes import read_shapes
from .environments import check_closed, check_environments_fit, plan_environments, read_position
from .operands import as_result, shapes_of, tensor_list
from .options import MaxCost, Optimize, Options
from .planning import plan_network
from .plans import Plan


class _Slot(NamedTuple):
    tensor: Any
    labels: Names
    bit: int  # names the tensor for as long as it stays, wherever it moves in the list


class TensorNetwork:
    """Tensors and labels as for ``ncon``, with every intermediate kept until it is outdated.

    The network holds its own copies, and hands out new arrays. It is not for several threads.

    >>> import numpy as np, tnrun
    >>> net = tnrun.TensorNetwork([np.ones(2), np.eye(2), np.ones(2)], [[1], [1, 2], [2]])
    >>> net.environment(0)
    array([1., 1.])
    >>> net[0] = np.array([3.0, 4.0])
    >>> float(net.value()), net.multiplications
    (7.0, 6)
    """

    __module__ = "tnrun"

    def __init__(
        self,
        tensors: Any,
        legs: Any,
        *,
        optimize: Optimize = "auto",
        time_limit: float | None = None,
        memory_limit: float | str | None = None,
        max_cost: MaxCost = None,
        seed: int = 0,
        progress: bool | None = None,
    ) -> None:
        tensors, names = tensor_list(tensors), read_legs(legs)
        check_count(names, len(tensors))
        open_labels(names)
        self._options = Options(optimize, time_limit, memory_limit, max_cost, seed, progress)
        self._messages = Messages()
        self._slots: list[_Slot] = []
        self._outline: Any = None  # what the plan was made for
        self._kind: Any = None  # the library and dtype that messages are in
        self._focus = 0  # the bit of the tensor that was last changed or asked about
        self.update(dict(enumerate(tensors)), dict(enumerate(names)))

    @property
    def plan(self) -> Plan:
        """The plan for the value at the present sizes."""
        return self._plan

    @property
    def multiplications(self) -> int:
        """How many multiplications the network has performed so far."""
        return self._messages.multiplications

    @property
    def legs(self) -> list[list[Any]]:
        """Each tensor's labels."""
        return [list(slot.labels) for slot in self._slots]

    def __len__(self) -> int:
        return len(self._slots)

    def __iter__(self) -> Iterator[Any]:
        return (self[position] for position in range(len(self)))

    def __getitem__(self, position: int) -> Any:
        return private_copy(self._slots[read_position(position, len(self))].tensor)

    def __setitem__(self, position: int, tensor: Any) -> None:
        self.update({read_position(position, len(self)): tensor})

    def __delitem__(self, position: int) -> None:
        self.update(remove=[position])

    def append(self, tensor: Any, labels: Any) -> None:
        """Add a tensor. Its labels join legs that are waiting for them, or stay open."""
        self.update({len(self): tensor}, {len(self): labels})

    def update(
        self,
        tensors: Mapping[int, Any] | None = None,
        legs: Mapping[int, Any] | None = None,
        remove: Iterable[int] = (),
    ) -> None:
        """Make several changes at once, or none of them if the result is not valid.

        ``tensors`` and ``legs`` map positions to new arrays and new labels; positions from
        ``len(net)`` on add tensors. The tensors at ``remove`` go, and later ones move down. A
        summed label that is left with one end is open until another tensor takes it up.
        """
        given = {k: private_copy(as_tensor(x, k)) for k, x in self._by_position(tensors).items()}
        legs = self._by_position(legs)
        slots = self._edited(given, legs, remove)
        if len(slots) == len(self) and not legs and self._are_like_the_old(given):
            arrays, kind = [slot.tensor for slot in slots], self._kind
        else:
            arrays = unify([slot.tensor for slot in slots])
            on_numpy = all(map(is_numpy, arrays))
            kind = (on_numpy, numpy_dtypes(arrays).result if on_numpy else _foreign_kind(arrays))
            self._replan(slots, shapes_of(arrays), itemsize(arrays))
        old = {slot.bit: slot for slot in self._slots}
        stale = [slot.bit for slot in slots if slot is not old.get(slot.bit)]
        self._messages.forget(sum(stale) if kind == self._kind else -1)
        for slot, array in zip(slots, arrays, strict=True):
            if slot.bit not in self._messages.known:
                self._messages.known[slot.bit] = Message(array, slot.labels)
        self._slots, self._kind = slots, kind
        self._focus = stale[-1] if stale else self._focus

    def price(
        self,
        tensors: Mapping[int, Any] | None = None,
        legs: Mapping[int, Any] | None = None,
        remove: Iterable[int] = (),
    ) -> int:
        """What ``plan.cost`` would be after that ``update``. Shapes will do in place of arrays."""
        slots = self._edited(self._by_position(tensors), self._by_position(legs), remove)
        names = [slot.labels for slot in slots]
        shapes = read_shapes(names, [slot.tensor for slot in slots])
        options = self._options._replace(max_cost=None)
        return _plan(names, shapes, options, self._plan._itemsize).cost

    def value(self) -> Any:
        """The contraction of the whole network."""
        everything, network = self._routes.everything, self._plan._network
        if everything not in self._messages.known:
            self._carry_out(self._way_to_value())
        return as_result(self._hand_out(everything, tuple(network.named(network.diagram.output))))

    def environment(self, position: int) -> Any:
        """The closed network without this tensor, with the tensor's shape."""
        slot = self._slots[read_position(position, len(self))]
        network = self._plan._network
        if output := network.diagram.output:
            check_closed(network.named(output), [other.labels for other in self._slots])
        kept = untraced(slot.labels)
        if rest := self._routes.everything ^ slot.bit:
            self._carry_out(
                self._messages.missing(rest, self._environment_routes().halves, self._sizes)
            )
            result = self._hand_out(rest, kept)
        else:
            result = empty_product(slot.tensor)
        self._focus = slot.bit
        return as_result(spread_over_traces(result, kept, slot.labels, self._sizes))

    def __repr__(self) -> str:
        return (
            f"<TensorNetwork: {len(self)} tensors, {self.multiplications} multiplications so far>"
        )

    def _by_position(self, changes: Any) -> dict[int, Any]:
        if not isinstance(changes, Mapping | None):
            raise NetworkError(
                f"changes must map positions to new values, not be a {type(changes).__name__}"
            )
        end = len(self) + len(changes or ())
        return {
            k if isinstance(k, int) and len(self) <= k < end else read_position(k, len(self)): value
            for k, value in (changes or {}).items()
        }

    def _edited(self, tensors: dict[int, Any], legs: dict[int, Any], remove: Any) -> list[_Slot]:
        slots = list(self._slots)
        taken = sum(slot.bit for slot in slots) if legs else 0
        free_bits = (1 << k for k in count() if not taken >> k & 1)
        for position in sorted({*tensors, *legs}):
            if position >= len(self):
                if position != len(slots) or position not in tensors or position not in legs:
                    raise NetworkError(
                        f"there is no tensor {position}; to add one, give both an array and labels "
                        f"for position {len(slots)}"
                    )
                slots.append(_Slot(None, (), next(free_bits)))
            tensor, labels, bit = slots[position]
            if position in legs:
                labels = read_names(legs[position], f"on tensor {position}")
            slots[position] = _Slot(tensors.get(position, tensor), labels, bit)
        gone = {read_position(k, len(self)) for k in (remove if is_list(remove) else [remove])}
        if len(gone) == len(slots):
            raise NetworkError("that would leave no tensors; keep at least one")
        return [slot for k, slot in enumerate(slots) if k not in gone] if gone else slots

    def _are_like_the_old(self, tensors: dict[int, Any]) -> bool:
        """Whether only the values of NumPy arrays change, which is the common case in a loop."""
        return bool(self._kind and self._kind[0]) and all(
            is_numpy(new)
            and new.shape == (old := self._slots[k].tensor).shape
            and new.dtype == old.dtype
            for k, new in tensors.items()
        )

    def _replan(self, slots: list[_Slot], shapes: list[tuple[int, ...]], size: int) -> None:
        """Changes nothing unless it succeeds."""
        names, bits = [slot.labels for slot in slots], [slot.bit for slot in slots]
        if (outline := (names, bits, shapes, size)) == self._outline:
            return
        plan = _plan(names, shapes, self._options, size)
        network, tree = plan._network, plan._solution.tree
        if plan._limit is not None:  # each edge of the tree may come to hold two messages
            sizes = list(map(network.diagram.size, node_labels(network.diagram, tree)))
            check_environments_fit(plan._limit, 2 * sum(sizes) + 3 * max(sizes), 0)
        self._plan, self._outline = plan, outline
        self._sizes = dict(zip(network.names, network.diagram.sizes, strict=True))
        self._routes = Routes(tree, bits)
        self._other_routes: Routes | None = None
        self._messages.keep_only([*bits, *self._routes.halves])

    def _environment_routes(self) -> Routes:
        """The value's tree is the best for environments too if it ends on the smallest tensor."""
        if self._other_routes is None:
            plan, diagram = self._plan, self._plan._network.diagram
            tree = plan._solution.tree
            last = diagram.size(node_labels(diagram, tree)[tree[-1][0]])
            if plan.optimal and last < min(map(diagram.size, diagram.reduced)):
                entry, _ = plan_environments(plan._network, self._options, plan._itemsize)
                tree = entry.solution.tree
            self._other_routes = Routes(tree, [slot.bit for slot in self._slots])
        return self._other_routes

    def _way_to_value(self) -> list[Task]:
        """Meet at the tensor in focus, where a sweep will change next, unless that is dearer."""
        everything = self._routes.everything

        def way(routes: Routes, halves: Any) -> tuple[int, list[Task]]:
            both = ChainMap({everything: halves}, routes.halves)
            tasks = self._messages.missing(everything, both, self._sizes)
            return sum(task.cost for task in tasks), tasks

        root_cost, by_root = way(self._routes, self._routes.root)
        if not self._focus & everything:
            return by_root
        cost, by_focus = way(
            self._other_routes or self._routes, (everything ^ self._focus, self._focus)
        )
        is_closed = not self._plan._network.diagram.output
        # Meeting elsewhere carries an open network's legs through steps that the plan spared them.
        is_safe = is_closed or (cost <= 2 * root_cost and self._plan._limit is None)
        return by_focus if is_safe and cost < self._plan.cost else by_root

    def _settings(self) -> tuple[Any, Any, Thrift]:
        return (
            self._sizes,
            self._kind[1] if self._kind[0] else None,
            Thrift.under(self._plan._limit).strict,
        )

    def _carry_out(self, tasks: list[Task]) -> None:
        self._messages.carry_out(tasks, *self._settings())

    def _hand_out(self, part: int, labels: Names) -> Any:
        message = self._messages.known[part]
        if message.labels == labels and not is_numpy(message.array):
            return private_copy(message.array) if hasattr(message.array, "shape") else message.array
        return contract_labelled([message], labels, *self._settings())


def _foreign_kind(arrays: Sequence[Any]) -> set[tuple[str, str]]:
    return {(type(array).__module__, str(getattr(array, "dtype", None))) for array in arrays}


def _plan(legs: Sequence[Names], shapes: Sequence[Any], options: Options, size: int) -> Plan:
    counts = Counter(name for names in legs for name in names)
    marked = open_labels(legs, allow_batch=True)
    waiting = [name for name, ends in counts.items() if ends == 1 and name not in marked]
    output = open_labels(legs, [*marked, *waiting])
    return plan_network(sized_network(legs, output, shapes), options, size, slicing=False)
