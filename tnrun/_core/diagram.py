"""The shape of a network: which tensor carries which label, and how large each label is."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import prod
from typing import Any

from .polynomial import Polynomial, coefficients

Labels = tuple[int, ...]


@dataclass(frozen=True)
class Diagram:
    """Labels are 0, 1, 2, ... in order of first appearance, so renaming them changes nothing.

    A label may sit on any number of tensors, and more than once on one.
    """

    inputs: tuple[Labels, ...]
    output: Labels
    sizes: tuple[Any, ...]  # an int or a monomial for each label

    @cached_property
    def holders(self) -> tuple[Labels, ...]:
        """For each label, the positions of the tensors that carry it."""
        found: list[list[int]] = [[] for _ in self.sizes]
        for position, labels in enumerate(self.inputs):
            for label in set(labels):
                found[label].append(position)
        return tuple(map(tuple, found))

    @cached_property
    def ends(self) -> tuple[int, ...]:
        """For each label, how many tensors carry it, with the output counted as one."""
        counts = [len(holders) for holders in self.holders]
        for label in self.output:
            counts[label] += 1
        return tuple(counts)

    @cached_property
    def reduced(self) -> tuple[Labels, ...]:
        """Each tensor's labels after its own traces, diagonals and sums."""
        ends = self.ends
        return tuple(
            tuple([label for label in dict.fromkeys(labels) if ends[label] > 1])
            for labels in self.inputs
        )

    @cached_property
    def shapes(self) -> tuple[tuple[Any, ...], ...]:
        return tuple(map(self.shape, self.inputs))

    @cached_property
    def symbolic(self) -> bool:
        return any(isinstance(size, Polynomial) for size in self.sizes)

    @property
    def ordinary(self) -> bool:
        """Whether there is no hyper-edge."""
        return max(self.ends, default=0) <= 2

    def shape(self, labels: Iterable[int]) -> tuple[Any, ...]:
        sizes = self.sizes
        return tuple([sizes[label] for label in labels])

    def size(self, labels: Iterable[int]) -> Any:
        return prod(map(self.sizes.__getitem__, labels))

    def sliced(self, labels: Collection[int]) -> Diagram:
        """The diagram of one slice: the given labels have size 1."""
        sizes = tuple(1 if label in labels else size for label, size in enumerate(self.sizes))
        return replace(self, sizes=sizes) if labels else self

    def large_chi(self) -> int:
        """A value that no coefficient of a cost can reach, so no term carries into the next."""
        return 2 * len(self.inputs) * prod(max(coefficients(size)[-1], 1) for size in self.sizes)

    def numeric(self) -> Diagram:
        """The diagram at a chi so large that costs compare exactly as their polynomials do."""
        if not self.symbolic:
            return self
        chi = self.large_chi()
        values = {x: x(chi) if isinstance(x, Polynomial) else x for x in set(self.sizes)}
        sizes = tuple([values[size] for size in self.sizes])
        return replace(self, sizes=sizes)


def number_labels(
    inputs: Iterable[Iterable[Any]],
    output: Iterable[Any],
    sizes: Mapping[Any, Any] | Sequence[Any],
) -> tuple[Diagram, tuple[Any, ...]]:
    """The diagram of tensors with any labels, and the original name of each of its labels."""
    numbers: dict[Any, int] = {}
    numbered = tuple(
        tuple([numbers.setdefault(name, len(numbers)) for name in names]) for names in inputs
    )
    diagram = Diagram(
        numbered,
        tuple([numbers[name] for name in output]),
        tuple([sizes[name] for name in numbers]),
    )
    return diagram, tuple(numbers)
