"""A sliced contraction, cut into batches that can run anywhere and are summed in a fixed order.

The sliced open labels number the chunks of the output; the sliced summed labels number the terms of
each chunk. A batch is a range of chunks and a range of terms.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from math import inf, prod
from typing import Any, NamedTuple

import numpy as np

from ..._core.diagram import Diagram, Labels
from ..._core.errors import NetworkError
from ..._core.estimate import Estimate
from ..._core.memory import BLOCKS
from ..._core.tree import Tree, node_labels, total_cost, varying_nodes
from ..libraries.adapters import adapter_of
from ..libraries.arrays import is_numpy, namespace, numpy_dtype
from ..native.buffers import Thrift
from ..programs.executable import Executable
from ..programs.program import Program, ProgramBuilder
from ..programs.scaled import ZERO, Scaled, add_doubts, run_scaled, times_power_of_two

PROGRESS_BAR = "{desc}: {percentage:3.0f}%|{bar}| {n_fmt}/{total_fmt} slices, {elapsed}<{remaining}"

_LEAST_BATCHES = 32
_MOST_BATCHES = 4096
_COST_PER_BATCH = 4_000_000_000  # with the next, a few tenths of a second: Ctrl-C waits no longer
_STEPS_PER_BATCH = 50_000


class Batch(NamedTuple):
    chunks: range
    terms: Any  # a range


class Work(NamedTuple):
    """All that a worker needs."""

    executable: Executable
    values: list[Scaled]
    axes: list[Labels]  # of each value
    opened: dict[int, int]  # the sliced labels, with their sizes
    summed: dict[int, int]
    dtype: Any  # of the whole contraction, which a part of it must not fall below
    rescales: bool

    def run(self, batch: Batch) -> Scaled:
        return _run_batch(self, batch)


def _run(
    executable: Executable, values: Sequence[Scaled], dtype: Any, rescales: bool
) -> list[Scaled]:
    if rescales:
        return run_scaled(executable, values, dtype)
    return [Scaled(array, 0) for array in executable([value.array for value in values], dtype)]


def add(total: Scaled, term: Scaled, in_place: bool = False) -> Scaled:
    """Without ``in_place`` neither is changed, which lets a lost task be run again."""
    exponent = max(total.exponent, term.exponent)
    a, b = (times_power_of_two(x.array, x.exponent - exponent, in_place) for x in (total, term))
    array = np.add(a, b, out=a if in_place else np.empty_like(a)) if is_numpy(a) else a + b
    return Scaled(array, exponent, add_doubts(total.doubt, term.doubt))


def slice_positions(number: int, sizes: dict[int, int]) -> dict[int, slice]:
    positions = {}
    for label, size in reversed(sizes.items()):
        number, index = divmod(number, size)
        positions[label] = slice(index, index + 1)
    return positions


def _run_batch(work: Work, batch: Batch) -> Scaled:
    """The batch's chunks along a new first axis, each summed over the batch's terms."""
    sliced = work.opened.keys() | work.summed.keys()
    changing = [k for k, axes in enumerate(work.axes) if not sliced.isdisjoint(axes)]
    values = list(work.values)

    def chunks() -> Iterator[Scaled]:
        for chunk in batch.chunks:
            total = None
            for term in batch.terms:
                at = slice_positions(chunk, work.opened) | slice_positions(term, work.summed)
                for k in changing:
                    index = tuple([at.get(label, slice(None)) for label in work.axes[k]])
                    values[k] = work.values[k]._replace(array=work.values[k].array[index])
                (part,) = _run(work.executable, values, work.dtype, work.rescales)
                total = part if total is None else add(total, part, in_place=True)
                del part
            assert total is not None
            yield total._replace(array=total.array[None, ...])

    return _concatenate(chunks(), len(batch.chunks))


def _concatenate(blocks: Iterable[Scaled], length: int, into: Any = None) -> Scaled:
    """Join blocks along their first axis, at their largest exponent.

    ``into(block)`` may make the NumPy array to fill, with the first axis split into several.
    """
    parts: list[Scaled] = []
    whole, filled, top, doubt = None, 0, ZERO, -inf
    for block in blocks:
        doubt = max(doubt, block.doubt)
        if not is_numpy(block.array) or (into is None and len(block.array) == length):
            parts.append(block)
            continue
        if whole is None:
            shape = (length, *block.array.shape[1:])
            whole = into(block.array) if into else np.zeros(shape, block.array.dtype)
        if block.exponent > top and filled:
            times_power_of_two(whole, top - block.exponent, in_place=True)
        top = max(top, block.exponent)
        array = times_power_of_two(block.array, block.exponent - top, in_place=True)
        leading = whole.shape[: whole.ndim - array.ndim + 1]
        whole[np.unravel_index(np.arange(filled, filled + len(array)), leading)] = array
        filled += len(array)
        del block, array
    if whole is not None:
        return Scaled(whole, top, doubt)
    top = max(part.exponent for part in parts)
    arrays = [times_power_of_two(part.array, part.exponent - top, False) for part in parts]
    return Scaled(
        arrays[0] if len(arrays) == 1 else namespace(arrays[0]).concat(arrays, axis=0), top, doubt
    )


def batches_for(cost: int, steps: int) -> int:
    wanted = max(cost // _COST_PER_BATCH, steps // _STEPS_PER_BATCH)
    return min(max(wanted, _LEAST_BATCHES), _MOST_BATCHES)


def check_sliceable(arrays: Sequence[Any]) -> None:
    for array in arrays:
        adapter = adapter_of(array)
        if adapter and (adapter.namespace is None or Estimate in map(type, adapter.shape(array))):
            raise NetworkError(f"this {type(array).__name__} cannot be sliced; raise memory_limit")


class SlicedProgram:
    """The steps that no slice changes, and those that every slice repeats."""

    def __init__(
        self, diagram: Diagram, tree: Tree, sliced: Labels, thrift: Thrift, conjugated: Labels
    ) -> None:
        self.diagram = diagram
        self.opened = {x: diagram.sizes[x] for x in diagram.output if x in sliced}
        self.summed = {x: diagram.sizes[x] for x in sliced if x not in self.opened}
        count, labels = len(diagram.inputs), node_labels(diagram, tree)
        varies = varying_nodes(diagram, tree, sliced)
        once, each = ProgramBuilder(), ProgramBuilder()
        self.shared: list[int] = []  # results of the first program that the second one reads
        for node, (a, b) in enumerate(tree, count):
            builder = each if varies[node] else once
            for child in (a, b):
                if child < count:
                    builder.inputs[child] = (diagram.inputs[child], labels[child])
                elif varies[child] != varies[node]:
                    builder.inputs[child] = (labels[child], labels[child])
                    self.shared.append(child)
            builder.steps[node] = (a, b, labels[node])
        if not tree:
            each.inputs[0] = (diagram.inputs[0], labels[0])
        self.once_reads: list[Any] = list(once.inputs)
        self.each_reads: list[Any] = list(each.inputs)
        self.once = Executable(
            once.program([(x, labels[x]) for x in self.shared], conjugated),
            diagram.sizes,
            thrift.strict,
        )
        chunk = tuple(x for x in diagram.output if x not in sliced)
        program: Program = each.program([(len(labels) - 1, (*self.opened, *chunk))], conjugated)
        self.each = Executable(program, diagram.sliced(sliced).sizes, thrift)
        steps = diagram.size(sliced) * len(diagram.inputs)
        self.blocks = self._blocks(batches_for(total_cost(diagram, tree, sliced), steps))

    def _blocks(self, batches: int) -> list[list[Batch]]:
        """Batches with the same chunks form a block. They depend on the plan alone."""
        chunks, terms = prod(self.opened.values()), prod(self.summed.values())
        blocks = min(chunks, max(batches, 2 * BLOCKS))
        return [
            [Batch(own, part) for part in even_ranges(terms, min(terms, -(-batches // blocks)))]
            for own in even_ranges(chunks, blocks)
        ]

    def prepare(self, arrays: Sequence[Any], rescales: bool) -> Work:
        """Do the work that no slice changes."""
        check_sliceable(arrays)
        dtype = numpy_dtype(arrays) if is_numpy(arrays[0]) else None
        values = {position: Scaled(array, 0) for position, array in enumerate(arrays)}
        if self.shared:
            results = _run(self.once, [values[k] for k in self.once_reads], dtype, rescales)
            values.update(zip(self.shared, results, strict=True))
        reads = [values[node] for node in self.each_reads]
        return Work(
            self.each,
            reads,
            list(self.each.program.inputs),
            self.opened,
            self.summed,
            dtype,
            rescales,
        )

    def assemble(self, blocks: Iterable[Scaled]) -> Scaled:
        """The output, from the sum of each block in turn."""
        output = self.diagram.output
        stacked = (*self.opened, *(x for x in output if x not in self.opened))
        axes = tuple(map(stacked.index, output))
        chunk_shape = self.diagram.shape(stacked[len(self.opened) :])

        def into(block: Any) -> Any:
            whole = np.zeros(self.diagram.shape(output), block.dtype)
            view = whole.transpose(tuple(map(output.index, stacked)))
            return view if self.opened else view[None]

        def squeezed(block: Scaled) -> Scaled:
            shape = (block.array.shape[0], *chunk_shape)
            return block._replace(array=namespace(block.array).reshape(block.array, shape))

        array, exponent, doubt = _concatenate(
            map(squeezed, blocks), prod(self.opened.values()), into
        )
        xp = namespace(array)
        return Scaled(
            xp.permute_dims(xp.reshape(array, self.diagram.shape(stacked)), axes), exponent, doubt
        )


def even_ranges(length: int, parts: int) -> list[range]:
    return [range(length * k // parts, length * (k + 1) // parts) for k in range(parts)]
