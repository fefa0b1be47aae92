"""How much memory a tree needs: the bound that planners aim at and runners keep to."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any, NamedTuple

from .diagram import Diagram
from .polynomial import readable
from .tree import Solution, Tree, from_children, largest_size, node_labels, varying_nodes

BLOCKS = 64
"""Slices of open labels come back in blocks of at most 1/BLOCKS of the output, or one slice."""

DEFAULT_ITEMSIZE = 8
"""Where no array says otherwise, bytes are counted in float64."""


class MemoryLimit(NamedTuple):
    """Elements in any one intermediate or, where ``itemsize`` is set, bytes at the peak."""

    amount: int
    itemsize: int | None = None

    @property
    def elements(self) -> int:
        return self.amount // (self.itemsize or 1)

    def need(self, diagram: Diagram, tree: Tree, sliced: Collection[int] = ()) -> int:
        """What a plan needs, in this limit's unit."""
        if self.itemsize is None:
            return largest_size(diagram, tree, sliced)
        return self.itemsize * peak_elements(diagram, frugal_order(diagram, tree, sliced), sliced)

    def admits(self, diagram: Diagram, tree: Tree, sliced: Collection[int] = ()) -> bool:
        return self.need(diagram, tree, sliced) <= self.amount

    def describe(self, amount: int) -> str:
        return f"{readable(amount)} elements" if self.itemsize is None else describe_bytes(amount)


def sliceable(diagram: Diagram) -> list[int]:
    """The labels whose slicing makes some operand smaller."""
    return [x for x, size in enumerate(diagram.sizes) if size > 1 and diagram.ends[x] > 1]


def describe_bytes(count: int) -> str:
    if count >= 1024**6:
        return f"at least 2^{count.bit_length() - 1} bytes"
    for power, unit in ((5, "PiB"), (4, "TiB"), (3, "GiB"), (2, "MiB"), (1, "KiB")):
        if count >= 1024**power:
            return f"{count} bytes ({count / 1024**power:.1f} {unit})"
    return f"{count} bytes"


def frugal_order(diagram: Diagram, tree: Tree, sliced: Collection[int] = ()) -> Tree:
    """The same tree, with the subtree run first at each node that makes its peak lower.

    Say that one subtree peaks at 100 elements and leaves 5, and the other peaks at 20 and leaves
    20. In that order they need 100, and the other way round 120.
    """
    count = len(diagram.inputs)
    if count <= 3:  # no step has two subtrees
        return tree
    size = diagram.sliced(sliced).size
    labels = diagram.structure.remembered(node_labels, tree)
    held: list[Any] = [0] * count
    peak: list[Any] = [0] * count
    children = {}
    for node, (a, b) in enumerate(tree, count):
        if max(peak[b], held[b] + peak[a]) < max(peak[a], held[a] + peak[b]):
            a, b = b, a
        children[node] = (a, b)
        held.append(size(labels[node]))
        peak.append(max(peak[a], held[a] + peak[b], held[a] + held[b] + held[node]))
    return from_children(children, 2 * count - 2, range(count))


def peak_bytes(diagram: Diagram, solution: Solution, itemsize: int) -> int:
    return MemoryLimit(0, itemsize).need(diagram, solution.tree, solution.sliced)


def peak_elements(diagram: Diagram, tree: Tree, sliced: Collection[int] = ()) -> int:
    """An upper bound on the elements allocated at once, inputs excluded and output included.

    It allows for a rearranged copy of both operands of every step and of the result, and for one
    more copy of an input, which may have to be converted first.
    """
    count = len(diagram.inputs)
    varies = varying_nodes(diagram, tree, sliced)
    sizes = list(map(diagram.sliced(sliced).size, node_labels(diagram, tree)))
    copies = [2 * size for size in sizes[:count]] + sizes[count:]
    output = diagram.size(diagram.output)
    live = peak = 0
    for in_loop in (False, True):
        if in_loop and sliced:
            # The output, and three blocks of it: a running sum, the one being filled, and a slice.
            live += output + 3 * max(sizes[-1], output // BLOCKS)
        for node in range(count):  # traces and sums are all taken first
            if varies[node] == in_loop and diagram.reduced[node] != diagram.inputs[node]:
                live += sizes[node]
        for node, (a, b) in enumerate(tree, count):
            if varies[node] == in_loop:
                peak = max(peak, live + copies[a] + copies[b] + sizes[node])
                freed = [x for x in (a, b) if x >= count and varies[x] == in_loop]
                live += sizes[node] - sum(sizes[x] for x in freed)
    return max(peak, live + copies[-1])
