"""``environments`` and ``multienv``: a closed network with one tensor removed, for many tensors."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from functools import reduce
from numbers import Integral
from operator import add
from typing import Any

import numpy as np

from .._core.errors import NetworkError
from .._core.memory import MemoryLimit
from .._core.tree import largest_size
from .._executor.libraries.arrays import is_numpy, itemsize, unify
from .._executor.native.buffers import Thrift
from .._executor.programs.environments import Environments
from .._notation.labels import is_list, is_whole, open_labels, read_legs
from .._notation.network import Names, Network, check_count, check_ranks, sized_network
from .cache import Entry, cache
from .dialects import frozen
from .forms import Form, Shapes, recall
from .operands import as_result, describe, read_conj, shapes_of, tensor_list
from .options import MaxCost, Optimize, Options


def environments(
    tensors: Any,
    legs: Any,
    which: Any = None,
    *,
    order: Any = None,
    conj: Any = None,
    optimize: Optimize = "auto",
    time_limit: float | None = None,
    memory_limit: float | str | None = None,
    max_cost: MaxCost = None,
    seed: int = 0,
    progress: bool | None = None,
) -> list[Any]:
    """The environment of every tensor of a closed network, or of those at the positions ``which``.

    An environment has its tensor's shape: it is the derivative of the value, not conjugated.
    All of them together cost at most three times one.

    >>> import numpy as np, tnrun
    >>> tnrun.environments([np.array([1, 2]), np.array([3, 4])], [[1], [1]])
    [array([3, 4]), array([1, 2])]
    """
    tensors = tensor_list(tensors)
    listed = range(len(tensors)) if which is None else which if is_list(which) else [which]
    groups = tuple([(read_position(position, len(tensors)),) for position in listed])
    options = Options(optimize, time_limit, memory_limit, max_cost, seed, progress)
    return _summed_environments(tensors, legs, groups, order, options, conj)


def multienv(
    tensors: Any,
    env_list: Any,
    legs: Any,
    order: Any = None,
    *,
    conj: Any = None,
    optimize: Optimize = "auto",
    time_limit: float | None = None,
    memory_limit: float | str | None = None,
    max_cost: MaxCost = None,
    seed: int = 0,
    progress: bool | None = None,
) -> list[Any]:
    """Environments as in MATLAB's multienv (arXiv:1310.8023).

    ``env_list`` has one entry for each tensor: 0 skips it, and k adds its environment to position
    k-1 of the result. A tensor may be None if its environment is the only one wanted.

    >>> import numpy as np, tnrun
    >>> tnrun.multienv([np.array([1, 2]), np.array([3, 4])], [2, 2], [[1], [1]])
    [None, array([4, 6])]
    """
    tensors = tensor_list(tensors)
    entries = list(env_list) if is_list(env_list) else [env_list]
    if len(entries) != len(tensors):
        raise NetworkError(
            f"env_list has {len(entries)} entries but there are {len(tensors)} tensors; "
            "give one for each, with 0 to skip it"
        )
    members: dict[int, tuple[int, ...]] = {}
    for position, entry in enumerate(entries):
        if type(entry) is not int and is_whole(entry):
            entry = int(entry)
        if type(entry) is not int or not 0 <= entry <= 1_000_000:
            raise NetworkError(
                f"env_list has {entry!r} for tensor {position}; use 0, or an output's number from 1"
            )
        members[entry] = (*members.get(entry, ()), position)
    groups = tuple([members.get(k + 1, ()) for k in range(max(members, default=0))])
    options = Options(optimize, time_limit, memory_limit, max_cost, seed, progress)
    return _summed_environments(tensors, legs, groups, order, options, conj)


def read_position(position: Any, count: int) -> int:
    is_integer = type(position) is int or (
        isinstance(position, Integral) and type(position) is not bool
    )
    if not is_integer or not -count <= position < count:
        raise NetworkError(f"there is no tensor {position!r}; positions run from 0 to {count - 1}")
    return int(position) % count


def check_closed(output: Sequence[Hashable], legs: Sequence[Names]) -> None:
    if output:
        position = next(k for k, names in enumerate(legs) if output[0] in names)
        raise NetworkError(
            f"environments need a closed network, but label {output[0]!r} on tensor {position} is "
            "open; join it to another tensor"
        )


def _summed_environments(
    tensors: list[Any],
    legs: Any,
    groups: tuple[tuple[int, ...], ...],
    order: Any,
    options: Options,
    conj: Any,
) -> list[Any]:
    names = read_legs(legs)
    order, conjugated = frozen(order), read_conj(conj, len(tensors))
    form_key = ("environments", names, options, order)
    try:
        described = [None if tensor is None else describe(tensor) for tensor in tensors]
        key: Hashable = (form_key, groups, conjugated, *described)
        shortcut = cache.shortcuts.get(key)
    except (AttributeError, TypeError):
        key = shortcut = None
    if shortcut is None:
        shortcut = _prepare(tensors, form_key, groups, conjugated)
        if key is not None:
            cache.add_shortcut(key, shortcut)
    else:
        cache.hits += 1
    entry, run = shortcut
    entry.recently_used = True
    found = iter(run(tensors))
    return [
        as_result(reduce(add, [next(found) for _ in group])) if group else None for group in groups
    ]


def _present(tensors: list[Any]) -> list[Any]:
    """Unified tensors, with another's copy standing in for the one that is None."""
    stand_in = next((tensor for tensor in tensors if tensor is not None), np.ones(()))
    return unify([stand_in if tensor is None else tensor for tensor in tensors])


def _prepare(
    tensors: list[Any],
    form_key: tuple[str, tuple[Names, ...], Options, Any],
    groups: tuple[tuple[int, ...], ...],
    conjugated: tuple[int, ...],
) -> tuple[Entry, Callable[[list[Any]], list[Any]]]:
    _, legs, options, order = form_key
    check_count(legs, len(tensors))

    def parse(shapes: Shapes) -> tuple[Network, Options, Any]:
        check_closed(open_labels(legs), legs)
        return sized_network(legs, (), shapes), options, order

    wanted = tuple(position for group in groups for position in group)
    arrays = _present(tensors)
    shapes = _shapes(tensors, arrays, legs, wanted)
    form, network = recall(form_key, shapes, parse)
    diagram = network.diagram
    for number, (first, *others) in ((k, group) for k, group in enumerate(groups, 1) if group):
        for other in others:
            if shapes[other] != shapes[first]:
                raise NetworkError(
                    f"tensors {first} and {other} both go to output {number}, but have shapes "
                    f"{shapes[first]} and {shapes[other]}; "
                    "give them different outputs"
                )
    entry, limit = plan_environments(form, network, itemsize(arrays), to_run=True)
    tree, thrift = entry.solution.tree, Thrift.under(limit).strict
    runner = entry.product(
        (wanted, thrift, conjugated),
        lambda: Environments(diagram, tree, wanted, thrift, conjugated),
    )
    if options.max_cost is not None:
        options.check_cost(runner.cost, entry.solution.optimal)
    if limit is not None:
        sums = sum(diagram.size(diagram.inputs[group[0]]) for group in groups if len(group) > 1)
        check_environments_fit(
            limit, runner.peak + 2 * sums, max(runner.largest, largest_size(diagram, tree))
        )
    if all(is_numpy(tensor) for tensor in tensors if tensor is not None):
        return entry, runner.for_numpy(arrays)

    def run(given: list[Any]) -> list[Any]:
        return runner(_present(given))

    return entry, run


def _shapes(
    tensors: list[Any], arrays: list[Any], legs: tuple[Names, ...], wanted: tuple[int, ...]
) -> list[tuple[int, ...]]:
    """The shape of a tensor that is None is read off its neighbours."""
    shapes = shapes_of(arrays)
    absent = [position for position, tensor in enumerate(tensors) if tensor is None]
    for position in absent:
        if len(absent) > 1 or set(wanted) != {position}:
            raise NetworkError(
                f"tensor {position} is None, which is allowed only when its own environment is "
                "the only one wanted; give the tensor"
            )
        shapes[position] = (0,) * len(legs[position])
        check_ranks(legs, shapes)
        sizes = {
            name: size
            for other, names in enumerate(legs)
            for name, size in zip(names, shapes[other], strict=True)
            if other != position
        }
        for name in legs[position]:
            if name not in sizes:
                raise NetworkError(
                    f"label {name!r} is traced on tensor {position}, which is None, so its size "
                    "is unknown; give an array of the right shape"
                )
        shapes[position] = tuple(sizes[name] for name in legs[position])
    return shapes


def plan_environments(
    form: Form, network: Network, itemsize: int, to_run: bool
) -> tuple[Entry, MemoryLimit | None]:
    request = form.request(network, itemsize)
    limit = request.limit
    if request.order is None:
        request = request._replace(slicing=False, for_environments=True)
    else:
        request = request._replace(limit=None)
    return cache.entry(
        network.diagram, request, form.options.progress, to_run and form.options.is_auto
    ), limit


def check_environments_fit(limit: MemoryLimit, peak: int, largest: int) -> None:
    need = largest if limit.itemsize is None else peak * limit.itemsize
    if need > limit.amount:
        raise NetworkError(
            f"the environments need {limit.describe(need)}, but memory_limit is "
            f"{limit.describe(limit.amount)}, and environments are not sliced; ask for fewer, "
            "raise the limit, or contract each with tnrun.ncon, which can slice"
        )
