"""Environments in slices.

The subtrees that no slice changes are contracted once, and stand in the loop as single tensors. The
loop adds up the environment of each tensor in it. Last, each such subtree passes its own sum down
to the tensors inside it, again only once.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import closing
from functools import cached_property
from typing import Any, NamedTuple

from ..._core.diagram import Diagram, Labels
from ..._core.tree import Tree, node_labels, varying_nodes
from ..._host.progress import Progress
from ..libraries.arrays import is_numpy, numpy_dtype, private_copy
from ..native.buffers import Thrift
from ..programs.adjoints import Backward
from ..programs.environments import spread_all, spread_size
from ..programs.executable import Executable
from ..programs.program import ProgramBuilder
from .batches import PROGRESS_BAR, Batch, batches_for, even_ranges
from .slice_loops import Cuts, SliceLoop, cost_of_all_slices, resized, slice_count
from .slices import check_sliceable
from .workers import sum_blocks

_SUMS_WITHOUT_WRITING = 4  # the old sums, a padded slice in pieces and joined, and the new sums


class _Stage(NamedTuple):
    executable: Executable
    reads: list[Any]  # nodes
    makes: list[int]

    def run(self, values: dict[int, Any], dtype: Any) -> dict[int, Any]:
        results = self.executable([values[x] for x in self.reads], dtype) if self.makes else []
        return dict(zip(self.makes, results, strict=True))


class SlicedEnvironments:
    """Like ``Environments``, for a network of two or more tensors."""

    def __init__(
        self,
        diagram: Diagram,
        tree: Tree,
        cuts: Cuts,
        wanted: Labels,
        conjugated: Labels,
        room: float,
    ) -> None:
        self.diagram, self.wanted = diagram, wanted
        self.cuts = cuts
        one_slice = diagram.resized(resized(diagram.sizes, {x: cuts[x].width for x in cuts}))
        count, labels = len(diagram.inputs), node_labels(diagram, tree)
        children, varies = dict(enumerate(tree, count)), varying_nodes(diagram, tree, cuts)
        self.labels = labels
        in_loop = [x for node in children if varies[node] for x in children[node]]
        self.fixed = [node for node in in_loop if node >= count and not varies[node]]
        leaves: dict[int, Any] = {position: position for position in range(count)}

        def start(sized: Diagram, extra: Sequence[int]) -> Backward:
            builder = ProgramBuilder()
            builder.inputs = dict(enumerate(zip(diagram.inputs, diagram.reduced, strict=True)))
            builder.inputs |= {node: (labels[node], labels[node]) for node in extra}
            return Backward(builder, children, labels, wanted, list(map(sized.size, labels)), room)

        def finish(backward: Backward, found: dict[int, Any], sized: Diagram) -> _Stage:
            outputs = [(name, labels[node]) for node, name in found.items()]
            backward.builder.drop_unused(outputs)
            program = backward.builder.program(outputs, conjugated)
            executable = Executable(program, sized.sizes, Thrift.STRICT)
            return _Stage(executable, list(backward.builder.inputs), list(found))

        before = start(diagram, ())
        self.before = finish(
            before, {x: before.value(x, dict(leaves)) for x in self.fixed}, diagram
        )
        each = start(one_slice, self.fixed)
        summed = each.cotangents(len(labels) - 1, None, leaves | {x: x for x in self.fixed})
        self.each = finish(each, summed, one_slice)
        after = start(diagram, self.fixed)
        found: dict[int, Any] = {}
        for node in self.fixed:  # this time the input of that name is its cotangent
            found |= after.cotangents(node, node, leaves)
        self.after = finish(after, found, diagram)

    @cached_property
    def cost(self) -> int:
        in_loop = cost_of_all_slices(self.each.executable, self.cuts)
        return self.before.executable.cost + in_loop + self.after.executable.cost

    def peak(self, copies: bool) -> int:
        """A bound on the elements allocated at once, in the caller or in one worker."""
        fixed, sums = (
            sum(self.diagram.size(self.labels[node]) for node in stage.makes)
            for stage in (self.before, self.each)
        )
        results = sum(self.diagram.size(self.labels[position]) for position in self.wanted)
        return max(
            self.before.executable.peak(copies),
            fixed
            + sums * (_SUMS_WITHOUT_WRITING if copies else 1)
            + self.each.executable.peak(copies),
            sums
            + self.after.executable.peak(copies)
            + results
            + spread_size(self.diagram, self.wanted),
        )

    def __call__(self, arrays: Sequence[Any], executor: Any, progress: bool | None) -> list[Any]:
        check_sliceable(arrays)
        dtype = numpy_dtype(arrays) if is_numpy(arrays[0]) else None
        inputs = dict(enumerate(arrays))
        sums = self._sum_slices(inputs | self.before.run(inputs, dtype), dtype, executor, progress)
        found = self.after.run(inputs | {x: sums[x] for x in self.fixed if x in sums}, dtype)
        results = []
        for position in self.wanted:  # no result may be a view of the flat array, or of another
            result = found.pop(position, None)
            results.append(private_copy(sums[position]) if result is None else result)
            sums[position] = results[-1]
        return spread_all(self.diagram, self.wanted, results)

    def _sum_slices(
        self, values: dict[int, Any], dtype: Any, executor: Any, progress: bool | None
    ) -> dict[int, Any]:
        each, slices = self.each, slice_count(self.cuts)
        if not each.makes:
            return {}
        shapes = [self.diagram.shape(self.labels[node]) for node in each.makes]
        loop = SliceLoop(each.executable, [values[x] for x in each.reads], self.cuts, shapes, dtype)
        with Progress(progress, "contracting", slices, PROGRESS_BAR) as bar:
            if executor is None:  # one batch, so that there is only one set of sums
                total = loop.run(Batch(range(1), bar.counting(range(slices))))
            else:
                parts = min(batches_for(self.cost, slices * len(each.reads)), slices)
                block = [Batch(range(1), terms) for terms in even_ranges(slices, parts)]
                blocks = sum_blocks(loop, [block], executor, lambda x: bar.show(x.terms.stop))
                with closing(blocks):
                    total = next(blocks)
        return dict(zip(each.makes, loop.unflattened(total.array), strict=True))
