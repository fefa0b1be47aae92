"""Straight-line programs: which pairs to contract and which values to return, with no layouts."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import Any, NamedTuple, TypeVar

from .._core.diagram import Diagram, Labels
from .._core.tree import Tree, node_labels

Value = TypeVar("Value")


class Step(NamedTuple):
    a: int
    b: int
    labels: Labels  # those that remain


class Output(NamedTuple):
    value: int
    labels: Labels  # the value's labels, in the order wanted


@dataclass(frozen=True)
class Program:
    """Values are numbered like the nodes of a tree, but one may be used more than once."""

    inputs: tuple[Labels, ...]
    reduced: tuple[Labels, ...]  # what each input keeps after its own traces and sums
    steps: tuple[Step, ...]
    outputs: tuple[Output, ...]
    sizes: tuple[int, ...]

    @cached_property
    def labels(self) -> tuple[Labels, ...]:
        return (*self.reduced, *(step.labels for step in self.steps))

    @cached_property
    def cost(self) -> int:
        return sum(self.size({*self.labels[a], *self.labels[b]}) for a, b, _ in self.steps)

    @cached_property
    def last_use(self) -> dict[int, int]:
        """The last step that needs each value; outputs outlive every step."""
        uses = {value: k for k, step in enumerate(self.steps) for value in step[:2]}
        return uses | {output.value: len(self.steps) for output in self.outputs}

    @cached_property
    def peak(self) -> int:
        """Elements alive at once, inputs aside, if every step first copies both its operands."""
        sizes = list(map(self.size, self.labels))
        live = peak = 0
        for number, (a, b, _) in enumerate(self.steps):
            live += sizes[len(self.inputs) + number]
            peak = max(peak, live + sizes[a] + sizes[b])
            live -= sum(
                sizes[x] for x in (a, b) if x >= len(self.inputs) and self.last_use[x] == number
            )
        return peak

    def shape(self, labels: Sequence[int]) -> tuple[int, ...]:
        return tuple([self.sizes[label] for label in labels])

    def size(self, labels: Any) -> int:
        return prod(map(self.sizes.__getitem__, labels))

    def evaluate(
        self,
        inputs: Sequence[Value],
        contract: Callable[[Value, Value, Step], Value],
    ) -> list[Value]:
        """Run the steps with the given arithmetic, dropping each value after its last use."""
        values: list[Any] = list(inputs)
        for number, step in enumerate(self.steps):
            values.append(contract(values[step.a], values[step.b], step))
            for used in step[:2]:
                if self.last_use[used] == number:
                    values[used] = None
        return [values[output.value] for output in self.outputs]


def tree_program(diagram: Diagram, tree: Tree) -> Program:
    labels = node_labels(diagram, tree)
    count = len(diagram.inputs)
    steps = tuple(Step(a, b, labels[node]) for node, (a, b) in enumerate(tree, count))
    output = Output(len(labels) - 1, diagram.output)
    return Program(diagram.inputs, diagram.reduced, steps, (output,), diagram.sizes)


class ProgramBuilder:
    """Collects steps over values with any names, and numbers them at the end."""

    def __init__(self, sizes: Sequence[int]) -> None:
        self.sizes = tuple(sizes)
        self.inputs: dict[Hashable, tuple[Labels, Labels]] = {}
        self.steps: dict[Hashable, tuple[Hashable, Hashable, Labels]] = {}

    def __contains__(self, name: Hashable) -> bool:
        return name in self.inputs or name in self.steps

    def program(self, outputs: Sequence[tuple[Hashable, Labels]]) -> Program:
        number = {name: k for k, name in enumerate([*self.inputs, *self.steps])}
        return Program(
            tuple(labels for labels, _ in self.inputs.values()),
            tuple(reduced for _, reduced in self.inputs.values()),
            tuple(Step(number[a], number[b], labels) for a, b, labels in self.steps.values()),
            tuple(Output(number[name], labels) for name, labels in outputs),
            self.sizes,
        )
