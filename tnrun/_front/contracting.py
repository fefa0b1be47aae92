"""``ncon`` and ``einsum``. A repeated call skips all parsing, by a shortcut in the cache."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import numpy as np

from .._core.errors import NetworkError
from .._executor.arrays import is_numpy, itemsize, namespace, unify
from .._executor.workers import check_executor
from .._notation.labels import is_list, open_labels, read_legs
from .._notation.network import Network, check_count, sized_network
from .._notation.subscripts import einsum_network, parse_equation, parse_interleaved
from .cache import cache
from .operands import describe, operands_of, shapes_of, tensor_list
from .options import MaxCost, Optimize, Options
from .planning import plan_network
from .plans import Plan

_shortcuts = cache.shortcuts

_DIALECTS = {
    "tensors": ("L", "tensorList", "tensor_list"),
    "legs": ("v", "legLinks", "connects", "connect_list", "network_structure"),
    "order": ("sequence", "con_order", "cont_order"),
    "forder": ("finalOrder", "out_order"),
    "check": ("check_indices", "check_network"),
    "backend": ("backend",),
}


def ncon(
    tensors: Any = None,
    legs: Any = None,
    order: Any = None,
    forder: Any = None,
    check: bool = True,
    *,
    allow_batch: bool = False,
    out: Any = None,
    optimize: Optimize = "auto",
    time_limit: float | None = None,
    memory_limit: float | str | None = None,
    max_cost: MaxCost = None,
    seed: int = 0,
    progress: bool | None = None,
    executor: Any = None,
    strip_exponent: bool = False,
    **dialect: Any,
) -> Any:
    """Contract a network by its cheapest order, or by ``order`` if one is given.

    ``legs`` holds one label for each axis of each tensor. A positive label appears twice and is
    summed; -1, -2, ... are the axes of the result, unless ``forder`` arranges them otherwise.
    The keyword names of other ncons are accepted too. ``check`` changes nothing: a network is
    always checked, once, when it is planned.

    >>> import numpy as np, tnrun
    >>> a = np.arange(4.0).reshape(2, 2)
    >>> float(tnrun.ncon([a, a], [[1, 2], [2, 1]]))
    13.0
    """
    if dialect:
        tensors, legs, order, forder = _translate(dialect, tensors, legs, order, forder)
    if type(tensors) is not list and type(tensors) is not tuple:
        tensors = tensor_list(tensors)
    if type(legs) is not list and isinstance(legs, Iterator):
        legs = list(legs)
    if order is not None or forder is not None:
        order, forder = (
            _frozen(order),
            None if isinstance(forder, bool | np.bool_) else _frozen(forder),
        )
    rows = None
    try:
        rows = (*map(tuple, legs),)
        key: Hashable = (
            rows, order, forder, allow_batch, optimize, time_limit, memory_limit, max_cost, seed,
            not strip_exponent, *map(describe, tensors),
        )  # fmt: skip
        shortcut = _shortcuts.get(key)
    except (AttributeError, TypeError):  # nested lists as tensors, a flat list of labels, ...
        key = shortcut = None
    if shortcut is not None:
        plan, entry, runner = shortcut
        cache.hits += 1
        entry.recently_used = True
        if runner is not None and out is None and executor is None:
            result = runner.run(tensors)[0]
            return result if result.ndim else result[()]
        return plan._run(
            operands_of(tensors, strip_exponent), out, executor, strip_exponent, progress
        )
    if rows is not None:  # building the key has used up any iterators
        legs = [row if isinstance(x, Iterator) else x for x, row in zip(legs, rows, strict=True)]
    names = read_legs(legs)
    check_count(names, len(tensors))
    output, arrays = open_labels(names, forder, allow_batch), operands_of(tensors, strip_exponent)
    network = sized_network(names, output, shapes_of(arrays))
    options = Options(optimize, time_limit, memory_limit, max_cost, seed, progress)
    plan = _plan_call(key, network, options, order, tensors, arrays, executor, strip_exponent)
    return plan._run(arrays, out, executor, strip_exponent, progress)


def _translate(dialect: dict[str, Any], *given: Any) -> list[Any]:
    values = dict.fromkeys(_DIALECTS) | dict(zip(_DIALECTS, given, strict=False))
    for alias, value in dialect.items():
        name = next((name for name, aliases in _DIALECTS.items() if alias in aliases), None)
        if name is None:
            raise TypeError(f"ncon() got an unexpected keyword argument {alias!r}")
        if value is not None and values[name] is not None:
            raise TypeError(f"ncon() got both {name!r} and its other name {alias!r}")
        values[name] = values[name] if value is None else value
    return list(values.values())[: len(given)]


def _frozen(order: Any) -> Any:
    if not is_list(order):
        return order
    return tuple(
        [step if type(step) is int or not is_list(step) else tuple(step) for step in order]
    )


def _plan_call(
    key: Hashable,
    network: Network,
    options: Options,
    order: Any,
    tensors: Sequence[Any],
    arrays: Sequence[Any],
    executor: Any,
    strip_exponent: bool,
) -> Plan:
    check_executor(executor)
    plan = plan_network(network, options, itemsize(arrays), order)
    if key is not None:
        runner = None if strip_exponent else plan._runner(tensors)
        cache.add_shortcut(key, (plan, plan._entry, runner))
    return plan


def einsum(
    subscripts: Any,
    *operands: Any,
    out: Any = None,
    optimize: Any = "auto",
    time_limit: float | None = None,
    memory_limit: float | str | None = None,
    max_cost: MaxCost = None,
    seed: int = 0,
    progress: bool | None = None,
    executor: Any = None,
    strip_exponent: bool = False,
    dtype: Any = None,
    order: str = "K",
    casting: str = "same_kind",
) -> Any:
    """``numpy.einsum`` by the cheapest order, with any labels and any number of them.

    ``dtype``, ``order`` (the result's memory layout) and ``casting`` are NumPy's. ``optimize`` also
    takes a path to obey; True and False mean "auto".

    >>> import numpy as np, tnrun
    >>> tnrun.einsum("...α,α", np.ones((2, 3)), np.arange(3))
    array([3., 3.])
    """
    if isinstance(subscripts, bytes):
        subscripts = subscripts.decode()
    equation: Any = subscripts
    tensors: Sequence[Any] = operands
    if not isinstance(subscripts, str):
        equation, tensors = parse_interleaved([subscripts, *operands])
    if dtype is not None:
        tensors = _cast(unify(tensors), dtype, casting)
    path = None
    if type(optimize) is not str and (
        optimize is None or type(optimize) is bool or is_list(optimize)
    ):
        path, optimize = _frozen(optimize) if is_list(optimize) else None, "auto"
    if order not in ("K", "C", "A", "F", None):
        raise NetworkError(f"order={order!r} is not a memory layout; pass a path as optimize=")
    try:
        key: Hashable = (
            "einsum", equation, path, optimize, time_limit, memory_limit, max_cost, seed,
            not strip_exponent, *map(describe, tensors),
        )  # fmt: skip
        shortcut = _shortcuts.get(key)
    except (AttributeError, TypeError):
        key = shortcut = None
    if shortcut is not None:
        plan, entry, runner = shortcut
        cache.hits += 1
        entry.recently_used = True
        if runner is not None and out is None and executor is None and order != "F":
            result = runner.run(tensors)[0]
            return result if result.ndim else result[()]
    arrays = operands_of(tensors, strip_exponent)
    if shortcut is None:
        parsed = parse_equation(equation) if isinstance(equation, str) else equation
        network = einsum_network(parsed, shapes_of(arrays))
        options = Options(optimize, time_limit, memory_limit, max_cost, seed, progress)
        plan = _plan_call(key, network, options, path, tensors, arrays, executor, strip_exponent)
    result = plan._run(arrays, out, executor, strip_exponent, progress, casting)
    return (
        np.asfortranarray(result) if order == "F" and out is None and is_numpy(result) else result
    )


def _cast(arrays: list[Any], dtype: Any, casting: Any) -> list[Any]:
    try:
        return [
            x.astype(dtype, casting=casting, copy=False)
            if is_numpy(x)
            else namespace(x).astype(x, dtype)
            for x in arrays
        ]
    except TypeError as error:
        raise NetworkError(f"the tensors cannot be cast to dtype={dtype}: {error}") from None
