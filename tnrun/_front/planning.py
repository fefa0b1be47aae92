"""``plan``, and the road from a network to a ``Plan`` that every entry point takes."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._core.errors import NetworkError
from .._core.tree import Tree
from .._executor.arrays import itemsize, unify
from .._notation.labels import is_list, open_labels, read_legs, read_names
from .._notation.network import Network, check_count, sized_network
from .._notation.path import is_path, read_path
from .._notation.sequence import read_sequence
from .._notation.sizes import read_shapes
from .._notation.subscripts import einsum_network, parse_equation
from .._planner.outer import order_group
from .cache import cache
from .options import MaxCost, Optimize, Options
from .plans import Plan


def plan(
    legs: Any,
    dims: Any,
    *,
    order: Any = None,
    forder: Any = None,
    allow_batch: bool = False,
    optimize: Optimize = "auto",
    time_limit: float | None = None,
    memory_limit: float | str | None = None,
    max_cost: MaxCost = None,
    seed: int = 0,
    progress: bool | None = None,
    dtype: Any = None,
) -> Plan:
    """Find an order without contracting, or price the one given as ``order``.

    ``legs`` is ncon label lists or an einsum string. ``dims`` is a list of shapes or arrays, a
    mapping from label to size, or one size for all; a size is an integer or a monomial in ``chi``.
    ``dtype`` is what bytes are counted in: by default that of the arrays, or float64.

    >>> from tnrun import chi, plan
    >>> plan("ab,bc,c->a", chi).cost
    2*chi**2
    """
    if is_list(dims) and not isinstance(dims, Mapping):
        dims = dims.tolist() if isinstance(dims, np.ndarray) and dims.ndim == 2 else list(dims)
    if isinstance(legs, str):
        if forder is not None:
            raise NetworkError("an einsum string orders its own output; leave forder out")
        equation = parse_equation(legs)
        network = einsum_network(equation, read_shapes(equation[0], dims))
    else:
        names = read_legs(legs)
        check_count(names, len(dims) if isinstance(dims, list) else len(names))
        output = open_labels(names, forder, allow_batch)
        network = sized_network(names, output, read_shapes(names, dims))
    options = Options(optimize, time_limit, memory_limit, max_cost, seed, progress)
    return plan_network(network, options, _planned_itemsize(dims, dtype), order)


def _planned_itemsize(dims: Any, dtype: Any) -> int:
    if dtype is not None:
        size = getattr(dtype, "itemsize", None)  # PyTorch's dtypes have one too
        try:
            return size if isinstance(size, int) else np.dtype(dtype).itemsize
        except TypeError:
            raise NetworkError(f"dtype={dtype!r} is not a dtype") from None
    if isinstance(dims, list) and dims and all(hasattr(item, "__array__") for item in dims):
        return itemsize(unify(dims))
    return 8


def read_order(network: Network, order: Any) -> Tree | None:
    """An ncon sequence or an opt_einsum path. An empty order is none."""
    if order is None:
        return None
    steps = list(order) if is_list(order) else [order]
    if is_path(steps):
        return read_path(steps, len(network.diagram.inputs))
    return read_sequence(network, read_names(steps, "in the order"), order_group) if steps else None


def plan_network(
    network: Network, options: Options, itemsize: int, order: Any = None, slicing: bool = True
) -> Plan:
    request = options.request(itemsize)._replace(order=read_order(network, order), slicing=slicing)
    entry = cache.entry(network.diagram, request, options.progress)
    result = Plan._make(network, entry, request.limit, itemsize, options.progress)
    if options.max_cost is not None:
        options.check_cost(result.cost, result.optimal)
    return result
