"""A task of a step that is too thin for tiles: element-wise products, dots, traces and copies.

The columns are a strip of lanes that runs through both operands. Their products are summed over the
depth. Then the strip is written to the result or, if its own labels are summed too, added up.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from ...._host.kernels.language import helper, subroutine
from ...._host.kernels.memory import load, store, word
from .converting import read_as_float
from .groups import list_offsets, locate, loop_at, stride
from .layouts import DOTS, VECTOR_BYTES, A, B, C
from .packing import mask_of
from .products import run_of
from .vectors import (
    add,
    load_masked,
    load_vector,
    multiply,
    multiply_add,
    pairs,
    prefetch,
    repeat_even,
    repeat_odd,
    size_of,
    store_masked,
    sum_pairs,
    swap_pairs,
)
from .watching import must_stop

CONSTANT = 0  # in place of a run: the operand has one value all along the strip
SHORTEST_COPIED_RUN = 4  # shorter runs are quicker lane by lane
_LANES_AHEAD = 512
_LANES_PER_CALL = 64  # what starting on a strip costs, for ``must_stop``


class _Strips(NamedTuple):
    a: int
    b: int
    sums: int
    lanes: int
    adds: bool  # to the sums, or else overwrites them
    next_a: int  # where the next strips probably lie; one stream at a time would leave memory idle
    next_b: int


@subroutine
def list_strip_offsets(work: Any, step: Any) -> None:
    for side in range(3):
        apart = side * (work.batch_b - work.batch_a)
        list_offsets(step.batch, side, work.batch_a + apart)
        if run_of(step, side) < step.columns.block:  # a whole run needs no table
            list_offsets(step.columns, side, work.columns_a + apart)
    list_offsets(step.depth, A, work.depth_a)
    list_offsets(step.depth, B, work.depth_b)


@helper
def _copy(lane: Any, source: int, target: int, count: int) -> None:
    size = size_of(lane)
    whole = count * size & -VECTOR_BYTES
    for at in range(0, whole, VECTOR_BYTES):
        store(target + at, load_vector(lane, source + at))
    rest = count - whole // size
    if rest:
        mask = mask_of(0, rest)
        store_masked(target + whole, mask, load_masked(source + whole, mask, pairs(lane, 0, 0)))


@subroutine
def _gather(
    lane: Any, operand: Any, source: int, offsets: int, run: int, count: int, strip: int
) -> None:
    size = size_of(lane)
    if not operand.is_native:
        for j in range(count):
            store(strip + j * size, lane(read_as_float(source + word(offsets, j), operand)))
    elif run == CONSTANT:
        values = pairs(lane, load(lane, source), load(lane, source + size * operand.is_complex))
        for at in range(0, count * size, VECTOR_BYTES):
            store(strip + at, values)
    elif run >= SHORTEST_COPIED_RUN:
        for j in range(0, count, run):
            _copy(lane, source + word(offsets, j), strip + j * size, min(run, count - j))
    else:
        for j in range(count):
            store(strip + j * size, load(lane, source + word(offsets, j)))


@helper
def _term(lane: Any, step: Any, x: Any, y: Any, total: Any, kind: int) -> Any:
    """``total + x·y``. ``kind`` counts the complex operands, or is -1 if there is no ``y``."""
    if kind == 0:
        return multiply_add(x, y, total)
    if kind < 0:
        return multiply_add(x, pairs(lane, 1, step.a.sign), total)
    if kind == 1:  # the real operand's values are there twice over
        return multiply_add(multiply(x, pairs(lane, 1, step.a.sign * step.b.sign)), y, total)
    y = multiply(y, pairs(lane, 1, step.b.sign))
    turned = multiply(swap_pairs(y), pairs(lane, -step.a.sign, step.a.sign))
    return multiply_add(repeat_odd(x), turned, multiply_add(repeat_even(x), y, total))


@helper
def _accumulate_as(lane: Any, step: Any, strips: _Strips, kind: int) -> None:
    a, b, sums, count, adds, next_a, next_b = strips
    size, zeros = size_of(lane), pairs(lane, 0, 0)
    nothing = pairs(lane, -0.0, -0.0)  # unlike +0, it leaves the sign of a zero as it is
    whole = count * size & -VECTOR_BYTES
    for at in range(0, whole, VECTOR_BYTES):
        total = load_vector(lane, sums + at) if adds else nothing
        x, y = load_vector(lane, a + at), load_vector(lane, b + at)
        prefetch(next_a + at)
        prefetch(next_b + at)
        store(sums + at, _term(lane, step, x, y, total, kind))
    rest = count - whole // size
    if rest:
        mask = mask_of(0, rest)
        total = load_masked(sums + whole, mask, zeros) if adds else nothing
        x, y = load_masked(a + whole, mask, zeros), load_masked(b + whole, mask, zeros)
        store_masked(sums + whole, mask, _term(lane, step, x, y, total, kind))


@subroutine
def _accumulate(lane: Any, step: Any, strips: _Strips) -> None:
    """Each case passes a constant, and so compiles to a loop of its own."""
    if not step.has_b:
        _accumulate_as(lane, step, strips, -1)
    elif step.a.is_complex and step.b.is_complex:
        _accumulate_as(lane, step, strips, 2)
    elif step.a.is_complex or step.b.is_complex:
        _accumulate_as(lane, step, strips, 1)
    else:
        _accumulate_as(lane, step, strips, 0)


@helper
def _add_up(lane: Any, step: Any, sums: int, count: int, target: int, adds: bool) -> None:
    size = size_of(lane)
    whole = count * size & -VECTOR_BYTES
    total = load_masked(sums + whole, mask_of(0, count - whole // size), pairs(lane, 0, 0))
    for at in range(0, whole, VECTOR_BYTES):
        total = add(total, load_vector(lane, sums + at))
    real, imaginary = sum_pairs(total)
    if step.c.is_complex:
        store(target + size, load(lane, target + size) + imaginary if adds else imaginary)
    else:
        real += imaginary
    store(target, load(lane, target) + real if adds else real)


@helper
def _spread(lane: Any, sums: int, count: int, target: int, offsets: int, run: int) -> None:
    size = size_of(lane)
    if run >= SHORTEST_COPIED_RUN:
        for j in range(0, count, run):
            _copy(lane, sums + j * size, target + word(offsets, j), min(run, count - j))
    else:
        for j in range(count):
            store(target + word(offsets, j), load(lane, sums + j * size))


@helper
def _ahead(step: Any, side: int) -> int:
    """From one strip to the next."""
    group = step.depth if step.depth.count else step.batch
    return stride(loop_at(group, 0), side) if group.count else _LANES_AHEAD * step.c.part_bytes


@helper
def _sum_over_depth(
    lane: Any, work: Any, job: Any, step: Any, a: int, b: int, sums: int, count: int
) -> bool:
    """Returns False if it was stopped."""
    run_a, run_b, block = run_of(step, A), run_of(step, B), step.columns.block
    strip_a, strip_b = work.strip_a, work.strip_b
    adds, ahead_a, ahead_b = False, _ahead(step, A), _ahead(step, B)
    for number in range(work.depth.start, work.depth.stop):
        depth = locate(step.depth, number)
        if must_stop(work, job, 4 * depth.entries * (count + _LANES_PER_CALL)):
            return False
        for k in range(depth.entries):
            x = a + depth.a + word(work.depth_a, k)
            y = b + depth.b + word(work.depth_b, k)
            next_a, next_b = x + ahead_a, y + ahead_b
            if run_a < block:
                _gather(lane, step.a, x, work.columns_a, run_a, count, strip_a)
                x = next_a = strip_a
            if run_b < block:
                _gather(lane, step.b, y, work.columns_b, run_b, count, strip_b)
                y = next_b = strip_b
            if not step.has_b:
                y, next_b = x, next_a
            _accumulate(lane, step, _Strips(x, y, sums, count, adds, next_a, next_b))
            adds = True
    return True


@subroutine
def run_strip_task(lane: Any, work: Any, job: Any, step: Any) -> None:
    in_place = step.method != DOTS and run_of(step, C) >= step.columns.block
    for batch_number in range(work.batch.start, work.batch.stop):
        batch = locate(step.batch, batch_number)
        for number in range(work.columns.start, work.columns.stop):
            columns = locate(step.columns, number)
            for entry in range(batch.entries):
                a = job.a + batch.a + columns.a + word(work.batch_a, entry)
                b = job.b + batch.b + columns.b + word(work.batch_b, entry)
                c = work.target + batch.c + columns.c + word(work.batch_c, entry)
                sums = c if in_place else work.strip_c
                if not _sum_over_depth(lane, work, job, step, a, b, sums, columns.entries):
                    return
                if step.method == DOTS:
                    _add_up(lane, step, sums, columns.entries, c, number > work.columns.start)
                elif not in_place:
                    offsets = work.columns_c
                    _spread(lane, sums, columns.entries, c, offsets, run_of(step, C))
