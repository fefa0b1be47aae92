"""Where to draw things: tensors in the plane, and the nodes of a tree."""

from __future__ import annotations

from math import log
from typing import Any

import numpy as np

from .._core.tree import Tree

_PIVOTS = 30  # vertices whose distances place all others, in a network too large to relax
_LARGEST_RELAXED = 1200  # vertices; relaxing takes quadratic time and memory


def _distances(around: list[list[int]], source: int) -> Any:
    distance = {source: 0}
    queue = [source]
    for vertex in queue:
        for other in around[vertex]:
            if other not in distance:
                distance[other] = distance[vertex] + 1
                queue.append(other)
    row = np.full(len(around), np.nan)
    row[list(distance)] = list(distance.values())
    return row


def spread_out(count: int, links: list[tuple[int, int]]) -> Any:
    """Points whose distances follow those in the graph, a link being about 1 long.

    Classical scaling gives a start, and stress majorisation relaxes it.
    """
    around: list[list[int]] = [[] for _ in range(count)]
    for a, b in links:
        around[a].append(b)
        around[b].append(a)
    relax = count <= _LARGEST_RELAXED
    sources = range(count) if relax else range(0, count, count // _PIVOTS)
    distance = np.array([_distances(around, source) for source in sources])
    distance[np.isnan(distance)] = np.nanmax(distance) + 1.5  # disjoint parts lie side by side
    squares = distance**2 - (distance**2).mean(0)
    _, strengths, axes = np.linalg.svd(
        squares - squares.mean(1, keepdims=True), full_matrices=False
    )
    axes = np.pad(axes * np.sqrt(strengths / 2)[:, None], ((0, 3), (0, 0)))
    if not relax:
        return axes[:2].T * distance.max() / max(np.ptp(axes[0]), 1e-9)
    # A slanted view of three dimensions keeps symmetric tensors from landing on each other.
    jitter = np.random.default_rng(0).normal(0, 0.05, (count, 2))
    return _upright(_relaxed(axes[:2].T + np.outer(axes[2], [0.2, 0.4]) + jitter, distance))


def _relaxed(points: Any, distance: Any) -> Any:
    weight = 1 / (distance**2 + np.diag(np.full(len(points), np.inf)))
    inverse = np.linalg.pinv(np.diag(weight.sum(1)) - weight, hermitian=True)
    for _ in range(int(1200 / log(len(points) + 30) ** 1.3)):
        gaps = np.hypot(*(np.subtract.outer(axis, axis) for axis in points.T)) + 1e-9
        pull = weight * distance / gaps
        points = inverse @ (pull.sum(1)[:, None] * points - pull @ points)
    return points


def _upright(points: Any) -> Any:
    """Turned to fit the smallest box, with its longer side horizontal."""
    plane = points @ [1, 1j]
    turns = (plane * np.exp(1j * angle) for angle in np.radians(np.arange(180)))
    best = min(turns, key=lambda turned: np.ptp(turned.real) + 1.05 * np.ptp(turned.imag))
    return np.column_stack([best.real, best.imag])


def tree_points(tree: Tree) -> Any:
    """Inputs in a row at height 0, and each step one above the higher of its operands."""
    count = len(tree) + 1
    points = np.zeros((2 * count - 1, 2))
    stack, placed = [2 * count - 2], 0
    depth = [0] * count
    for a, b in tree:
        depth.append(max(depth[a], depth[b]) + 1)
    while stack:
        if (node := stack.pop()) < count:
            points[node, 0], placed = placed, placed + 1
        else:
            stack += sorted(tree[node - count], key=depth.__getitem__)
    for node, pair in enumerate(tree, count):
        points[node] = points[list(pair), 0].mean(), depth[node]
    return points
