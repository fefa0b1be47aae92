"""Slow, plain references that share no code with tnrun."""

from functools import cache
from math import inf, prod

import numpy as np


def output_of(legs):
    return sorted({x for labels in legs for x in labels if x < 0}, reverse=True)


def cheapest(legs, output, sizes, *, limit=None, outer_products=True):
    """The least cost over every binary tree, or inf if none qualifies."""
    everything = frozenset(range(len(legs)))

    @cache
    def labels(group):
        outside = set(output).union(*(legs[k] for k in everything - group))
        return frozenset(x for k in group for x in legs[k] if x in outside)

    @cache
    def best(group):
        if len(group) == 1:
            return 0
        if limit is not None and prod(sizes[x] for x in labels(group)) > limit:
            return inf
        first, *others = group
        costs = []
        for choice in range(2 ** len(others) - 1):
            a = frozenset([first, *(k for bit, k in enumerate(others) if choice >> bit & 1)])
            b = group - a
            if (outer_products or labels(a) & labels(b)) and inf not in (best(a), best(b)):
                costs.append(best(a) + best(b) + prod(sizes[x] for x in labels(a) | labels(b)))
        return min(costs, default=inf)

    return best(everything)


def path_cost(legs, output, sizes, path):
    """What an opt_einsum path costs, and its largest intermediate."""
    live, cost, largest = [set(labels) for labels in legs], 0, 0
    live = [own & set(output).union(*live[:k], *live[k + 1 :]) for k, own in enumerate(live)]
    for step in path if len(legs) > 1 else ():
        both = set().union(*(live.pop(k) for k in sorted(step, reverse=True)))
        live.append(both & set(output).union(*live))
        cost += prod(sizes[x] for x in both)
        largest = max(largest, prod(sizes[x] for x in live[-1]))
    assert len(live) == 1
    return cost, largest


def einsum(tensors, legs, output=None):
    number = {x: k for k, x in enumerate({x for labels in legs for x in labels})}
    terms = [y for t, own in zip(tensors, legs, strict=True) for y in (t, [number[x] for x in own])]
    output = output_of(legs) if output is None else output
    is_large = (
        prod(
            {
                x: n
                for t, own in zip(tensors, legs, strict=True)
                for x, n in zip(own, np.shape(t), strict=True)
            }.values()
        )
        > 20_000
    )
    return np.einsum(*terms, [number[x] for x in output], optimize=is_large and ("greedy", 10**8))


def environment(tensors, legs, position):
    """Each leg of the removed tensor is opened by an identity."""
    others = [k for k in range(len(legs)) if k != position]
    opened = [-k for k in range(1, len(legs[position]) + 1)]
    return einsum(
        [np.ones(()), *(tensors[k] for k in others), *map(np.eye, tensors[position].shape)],
        [[], *(legs[k] for k in others), *zip(opened, legs[position], strict=True)],
    )


def assert_close(found, expected, tolerance=1e-10):
    found, expected = np.asarray(found), np.asarray(expected)
    assert found.shape == expected.shape
    scale = max(np.abs(expected).max(initial=0), 1)
    np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance * scale)
