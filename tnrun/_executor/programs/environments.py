"""Environments as one program with several outputs, which share every intermediate."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..._core.diagram import Diagram, Structure
from ..._core.tree import Tree, neighbours, node_labels
from ..libraries.arrays import device_of, is_numpy, is_standard, namespace, numpy_dtype
from ..libraries.traces import spread_over_traces
from ..native.buffers import Thrift
from .executable import Executable
from .program import Program, ProgramBuilder


class Environments:
    """The environments of the ``wanted`` tensors of a closed network, in that order."""

    def __init__(
        self,
        diagram: Diagram,
        tree: Tree,
        wanted: Sequence[int],
        thrift: Thrift,
        conjugated: Sequence[int],
    ) -> None:
        self.diagram = diagram
        self.wanted = wanted
        program, self.reads = diagram.structure.remembered(
            _environment_program, tree, tuple(wanted) if tree else ()
        )
        flagged = tuple([k for k, position in enumerate(self.reads) if position in conjugated])
        self.executable = Executable(program.conjugating(flagged), diagram.sizes, thrift)
        self.traced = [k for k, t in enumerate(wanted) if diagram.inputs[t] != diagram.reduced[t]]

    @property
    def cost(self) -> int:
        return self.executable.program.cost(self.diagram.sizes)

    @property
    def largest(self) -> int:
        """Elements in the largest environment."""
        return max([self.diagram.size(self.diagram.inputs[t]) for t in self.wanted], default=0)

    @property
    def peak(self) -> int:
        """A bound on the elements allocated at once."""
        diagram, program = self.diagram, self.executable.program
        inputs = sorted(map(diagram.size, program.reduced))
        pairs = zip(program.inputs, program.reduced, strict=True)
        traces = sum(diagram.size(kept) for labels, kept in pairs if labels != kept)
        results = sum(diagram.size(diagram.inputs[position]) for position in self.wanted)
        return program.peak(diagram.sizes) + sum(inputs[-2:]) + traces + results

    def __call__(self, arrays: Sequence[Any]) -> list[Any]:
        """The arrays are unified. One that is not read may be any array of their kind."""
        if all(map(is_numpy, arrays)):
            return self.for_numpy(arrays)(arrays)
        if self.reads:
            return self._spread(self.executable([arrays[position] for position in self.reads]))
        return self._spread([empty_product(arrays[0]) for _ in self.wanted])

    def for_numpy(self, arrays: Sequence[Any]) -> Callable[[Sequence[Any]], list[Any]]:
        """A quick function for NumPy arrays like these."""
        reads, dtype = self.reads, numpy_dtype(arrays)
        if not reads:
            return lambda _: self._spread([np.ones((), dtype) for _ in self.wanted])
        runner = self.executable.native(dtype)
        return lambda given: self._spread(runner.run([given[position] for position in reads]))

    def _spread(self, results: list[Any]) -> list[Any]:
        diagram = self.diagram
        for k in self.traced:
            labels, full = diagram.reduced[self.wanted[k]], diagram.inputs[self.wanted[k]]
            results[k] = spread_over_traces(results[k], labels, full, diagram.sizes)
        return results


def empty_product(model: Any) -> Any:
    """The number 1, as an array of the model's kind: the environment of a tensor on its own."""
    if is_standard(model):
        return namespace(model).ones((), dtype=model.dtype, device=device_of(model))
    return np.ones((), model.dtype) if is_numpy(model) else 1.0


def _environment_program(
    diagram: Structure, tree: Tree, wanted: Sequence[int]
) -> tuple[Program, list[int]]:
    """The environments of a closed network of two or more tensors, and the tensors it reads.

    Each directed edge of the unrooted tree carries the contraction of all that lies behind it. The
    edge that arrives at a tensor carries its environment.
    """
    around = neighbours(tree)
    labels = node_labels(diagram, tree)
    builder = ProgramBuilder()
    edges = [(around[position][0], position) for position in wanted]
    leaf_order = _leaf_order(tree)
    stack = sorted(edges, key=lambda edge: -leaf_order[edge[1]])  # so that few edges wait at once
    while stack:
        edge = source, target = stack[-1]
        behind = [(other, source) for other in around[source] if other != target]
        missing = [other for other in behind if other not in builder]
        if missing:
            stack += missing
            continue
        stack.pop()
        if not behind:
            builder.inputs[edge] = (diagram.inputs[source], diagram.reduced[source])
        elif edge not in builder:
            builder.steps[edge] = (behind[0], behind[1], labels[min(edge)])
    outputs = [(edge, diagram.reduced[edge[1]]) for edge in edges]
    return builder.program(outputs), [edge[0] for edge in builder.inputs]  # type: ignore[index]


def _leaf_order(tree: Tree) -> dict[int, int]:
    count = len(tree) + 1
    order: dict[int, int] = {}
    stack = [2 * count - 2]
    while stack:
        if (node := stack.pop()) < count:
            order[node] = len(order)
        else:
            stack += tree[node - count]
    return order
