"""Netcon in numba: the level-by-level loop, and the judgement on each subset.

Python owns the memory and the loop. Kernels do a bounded amount of work and return, which is what
lets Ctrl-C and deadlines through.
"""

from __future__ import annotations

from collections.abc import Callable, Generator
from typing import Any, NamedTuple

import numpy as np

from ..._core.diagram import Diagram
from ..._core.tree import Tree, from_children, largest_size
from ..._host.jit import helper, kernel
from ..._host.memory import available_bytes
from .. import netcon_python
from ..problem import Engine, OutOfRoom, Problem, Report
from .bits import LIMB_BITS
from .bounds import (
    clear_boundary,
    outside_is_connected,
    shrinking_limits,
    survey_outside,
    touch_boundary,
)
from .partners import build_index, extend_subsets, sort_key
from .products import MOST_PIECES, absorb_products, foresee_products
from .records import ROW_FIELDS, Net, Scratch, Table, new_index, new_net, new_scratch, new_table
from .table import add_tensors, exact_cost, fraction, has_room, rehash, seal_labels

MOST_BYTES = 3 * 1024**3
_QUOTA = 3_000_000  # ticks of work in one call of a kernel
_TICK = 1.8e-9
_DROPPED = -1.0


class Kept(NamedTuple):
    """Subsets that may be part of an optimal tree."""

    rows: Any
    slacks: Any  # how much larger than the subset the step that consumes it may be
    keys: Any


@helper
def judge(net: Net, table: Table, scratch: Scratch, row: int, touched: int) -> tuple[float, int]:
    """A subset's slack, or ``_DROPPED``, and the number of pieces outside it."""
    size, room = table.size[row], 1 + net.margin - table.cost[row]
    forming = consuming = np.inf
    if net.outer_products:  # the move behind these limits may bring in an outer product
        forming, consuming = shrinking_limits(net, table, scratch, row, touched)
    if fraction(net, size) > room or (row >= net.tensors and table.step[row] > forming):
        return _DROPPED, 0
    slack = min(consuming, net.cap + np.log2(room)) - size + net.margin
    if net.all_pairs or (slack >= net.two_bonds and outside_is_connected(net, table, scratch, row)):
        return slack, 0
    cut, pieces = survey_outside(net, table, scratch, row)
    return slack if cut <= slack else _DROPPED, pieces


@kernel
def settle_subsets(
    net: Net, table: Table, scratch: Scratch, kept: Kept, rows: Any, at: int, quota: int
) -> tuple[int, int, int]:
    """Judge subsets whose best cost is final. Returns as ``absorb_products`` does."""
    work = 0
    while at < len(rows) and work < quota:
        row = rows[at]
        if row >= net.tensors:
            seal_labels(net, table, row)
        touched = touch_boundary(net, table, scratch, row)
        slack, pieces = judge(net, table, scratch, row, touched)
        if table.level[row] == net.tensors:
            slack, pieces = 0.0, 0
        work += 200 + net.tensors * (15 if pieces else 2 * table.members.shape[1])
        if slack >= 0 and net.outer_products and pieces - net.is_open > 1:
            wanted = 1 << pieces if pieces <= MOST_PIECES else 1 << 40
            if not has_room(table, wanted):
                clear_boundary(scratch, touched)
                return at, work, wanted
            foresee_products(net, table, scratch, row, pieces, touched)
            work += wanted * pieces
        clear_boundary(scratch, touched)
        kept.slacks[at] = slack
        if slack < 0:
            table.cost[row] = np.inf
        else:
            kept.keys[at] = sort_key(net, table, row)
            if row >= net.tensors:
                exact_cost(net, table, row, table.left[row], table.right[row])
        at += 1
    return at, work, 0


class _Search:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.net = new_net(problem)
        self.scratch = new_scratch(self.net)
        self.table = new_table(self.net, 1 << max(10, self.net.tensors.bit_length() + 5))
        self.stage = (1, self.net.tensors)  # the level, and its subsets
        self.indexed = Kept(np.empty(0, np.int64), np.empty(0), np.empty(0, np.int64))

    def run(self) -> Engine:
        count = self.net.tensors
        add_tensors(self.net, self.table)
        for level in range(1, count + 1):
            yield from self.sweep(absorb_products, self.rows_at(-level))
            rows = self.rows_at(level)
            self.stage = (level, len(rows))
            kept = Kept(rows, np.empty(len(rows)), np.empty(len(rows), np.int64))
            yield from self.sweep(settle_subsets, rows, kept)
            if level == count:
                break
            kept = _sorted(kept, (kept.slacks >= 0).nonzero()[0])
            if 2 * level <= count:  # the lesser partner never has more than half the tensors
                merged = Kept(*map(np.concatenate, zip(self.indexed, kept, strict=True)))
                self.indexed = _sorted(merged, np.arange(len(merged.rows)))
                if not len(self.indexed.rows):
                    return None
                index = new_index(len(self.indexed.rows), self.table.members.shape[1])
                build_index(self.table, index, self.indexed.rows, self.indexed.slacks)
                yield Report(1e-8 * index.may.size, *self.stage)
            yield from self.sweep(extend_subsets, kept.rows, index, kept.slacks)
        return self.tree(int(rows[0])) if len(rows) else None

    def rows_at(self, level: int) -> Any:
        return (self.table.level[: self.table.used[0]] == level).nonzero()[0]

    def sweep(
        self, step: Callable[..., Any], rows: Any, *arguments: Any
    ) -> Generator[Report, None, None]:
        at = 0
        while at < len(rows):
            at, work, lacking = step(
                self.net, self.table, self.scratch, *arguments, rows, at, _QUOTA
            )
            if lacking:
                yield from self.grow(lacking)
            yield Report(_TICK * work + 1e-5, *self.stage)

    def grow(self, lacking: int) -> Generator[Report, None, None]:
        used, rows = int(self.table.used[0]), len(self.table.cost)
        row_bytes = sum(array.nbytes for array in self.table) // rows
        room = MOST_BYTES - 100 * len(self.indexed.rows) * self.table.members.shape[1]
        if rows * row_bytes > 1 << 26 and (free := available_bytes()) is not None:
            room = min(room, (free + rows * row_bytes) // 2)
        rows = min(max(4 * rows, 2 * (used + lacking)), room // row_bytes)
        if rows < (used + lacking) * 9 // 8:
            raise OutOfRoom
        for name in ROW_FIELDS:  # one at a time, so that little is ever held twice
            old = getattr(self.table, name)
            new = np.empty((rows, *old.shape[1:]), old.dtype)
            new[:used] = old[:used]
            self.table = self.table._replace(**{name: new})
            yield Report(1e-10 * used * new.strides[0], *self.stage)
        self.table = self.table._replace(slots=np.zeros(1 << (rows * 3 // 2).bit_length(), "i4"))
        for start in range(0, used, 1 << 18):
            rehash(self.table, start, min(start + (1 << 18), used))
            yield Report(2e-8 * min(used, 1 << 18), *self.stage)

    def tree(self, root: int) -> Tree | None:
        limbs = self.table.exact[root].tolist()
        if sum(limb << LIMB_BITS * k for k, limb in enumerate(limbs)) > self.problem.cap:
            return None  # it passed only by the floating-point margin
        children = {}
        rows = [root]
        for row in rows:
            if row >= self.net.tensors:
                children[row] = (int(self.table.left[row]), int(self.table.right[row]))
                rows += children[row]
        return from_children(children, root, range(self.net.tensors))


def _sorted(kept: Kept, chosen: Any) -> Kept:
    order = chosen[kept.keys[chosen].argsort(kind="stable")]
    return Kept(kept.rows[order], kept.slacks[order], kept.keys[order])


def search(problem: Problem) -> Engine:
    tree = yield from _Search(problem).run()
    if tree and problem.ceiling and largest_size(problem.diagram, tree) > problem.ceiling:
        return (yield from netcon_python.search(problem))  # too close for floats to call
    return tree


def warm() -> None:
    hub_and_two_vectors = Diagram(((0, 1, 2), (0,), (1,)), (2,), (2, 2, 9))
    state = _Search(Problem(hub_and_two_vectors, cap=99))
    for _ in state.run():
        pass
    rehash(state.table, 0, 0)
