"""From a choice of method to a step: its loops in order, its blocks, and its tasks."""

from __future__ import annotations

from typing import Any

from ...._host.kernels.language import helper, subroutine
from ...._host.kernels.memory import set_word, word
from ...._host.kernels.structs import address_of
from ..records import NONE
from .choosing import (
    ANY_SPAN,
    FEW_ROWS,
    FIRST_CACHE,
    SECOND_CACHE,
    Choice,
    item_bytes,
    keeps_vectors_whole,
    operand_on,
    reads_b_in_place,
    strip_loops,
)
from .gathering import CONSTANT, ENDLESS
from .groups import (
    append,
    bring_forward,
    ceil_divide,
    cut_into_blocks,
    entries,
    extend,
    leading_run,
    loop_at,
    merge,
    move,
    nearest,
    set_stride,
    sort_by,
    stride,
)
from .layouts import (
    CACHE_LINE,
    COLUMN_PANEL_BYTES,
    DOTS,
    MOST_DEPTH,
    MOST_ENTRIES,
    MOST_PACKED_ROWS,
    MOST_ROWS_AT_ONCE,
    MOST_VECTORS,
    OPERAND,
    PARTIAL_BYTES,
    TILE_ROWS,
    TILE_VECTORS,
    TILES,
    VECTOR_BYTES,
    A,
    B,
    C,
)

_OPERAND_WORDS = OPERAND.bytes // 8
_MOST_ROWS = 240  # in a block that is read where it lies; longer tables only take time to fill
_MOST_BATCH = 128
_STREAMED_DEPTH = 32  # rows of a large B that the processor can prefetch at once
_LONGEST_DOT = 8192  # lanes in a strip that needs no gathering; a longer one could not be shared
_WORTH_PACKING_A = 12  # vectors of columns, each of which would read A's scattered rows again
_LEAST_TASK = 15_000  # cycles; handing over a task, and its data, costs a few thousand
_LONG_TASK = 100_000  # cycles; longer tasks are cut further, so that threads finish together
_TASKS_PER_THREAD = 8
_MOST_PARTIALS = 16


@subroutine
def copy_operand(target: Any, source: Any) -> None:
    for index in range(_OPERAND_WORDS):
        set_word(address_of(target), index, word(address_of(source), index))


@subroutine
def _lay_out(group: Any, step_bytes: int, strides: int) -> int:
    """Give C the next strides in the order of these loops, and note them by label."""
    for index in range(group.count):
        loop = loop_at(group, index)
        set_stride(loop, C, step_bytes)
        set_word(strides, loop.label, step_bytes)
        step_bytes *= loop.extent
    return step_bytes


@helper
def _add_parts(group: Any, on_a: int, on_b: int, on_c: int) -> None:
    """The real and the imaginary part, as the innermost loop."""
    append(group, 2, on_a, on_b, on_c, NONE)
    move(group, group.count - 1, 0)


@helper
def _set_run(step: Any, side: int, run: int) -> None:
    set_word(step.runs, side, run)


@helper
def _count_tasks(cycles: float, threads: int) -> int:
    if threads == 1 or cycles < 2 * _LEAST_TASK:
        return 1
    if cycles < threads * _LEAST_TASK:
        return int(cycles / _LEAST_TASK)
    return threads * int(min(max(cycles / (threads * _LONG_TASK), 1), _TASKS_PER_THREAD))


@helper
def _count_partials(step: Any, cycles: float, blocks: int, read_bytes: int) -> int:
    """Into how many sums to split a long depth. It must not depend on the number of threads."""
    most = min(blocks, _MOST_PARTIALS, 1 + PARTIAL_BYTES // step.c.bytes)
    if step.clears_c or 8 * step.c.bytes > read_bytes:
        return 1
    partials = 1
    while 2 * partials <= most and 2 * partials * _LEAST_TASK * partials <= cycles:
        partials *= 2
    return partials


@subroutine
def _share(group: Any, tasks: int, limit: int, multiple: int) -> int:
    """Cut a group into blocks for up to ``tasks`` tasks. Returns by how much that falls short."""
    if tasks > 1:
        total = entries(group)
        blocks = ceil_divide(ceil_divide(total, limit), tasks) * tasks
        limit = min(limit, ceil_divide(ceil_divide(total, blocks), multiple) * multiple)
    cut_into_blocks(group, limit, multiple)
    group.tasks = min(group.blocks, tasks)
    return ceil_divide(tasks, group.tasks)


@helper
def _order_by_larger(
    group: Any, side: int, size: int, other: int, other_size: int, limit: int
) -> None:
    sort_by(group, side if size >= other_size else other)
    if min(size, other_size) > FIRST_CACHE:
        bring_forward(group, other if size >= other_size else side, limit)


@helper
def _order_product(pair: Any, choice: Choice, step: Any, strides: int) -> None:
    swaps = choice.swaps
    rows, columns = (pair.only_b, pair.only_a) if swaps else (pair.only_a, pair.only_b)
    extend(step.rows, rows, 0, rows.count, swaps)
    extend(step.columns, columns, 0, columns.count, swaps)
    extend(step.batch, pair.batch, 0, pair.batch.count, swaps)
    extend(step.depth, pair.summed, 0, pair.summed.count, swaps)
    sort_by(step.columns, C if choice.lead == C else B)
    sort_by(step.batch, A if step.a.bytes > step.b.bytes else B)
    if pair.c_is_fixed:
        most_rows = _MOST_ROWS >> step.a.is_complex
        _order_by_larger(step.rows, A, step.a.bytes, C, step.c.bytes, most_rows)
        if (step.b.bytes if choice.lead == C else step.c.bytes) > FIRST_CACHE:
            limit = min(
                COLUMN_PANEL_BYTES // 8 // min(entries(step.depth), MOST_DEPTH), MOST_ENTRIES
            )
            bring_forward(step.columns, B if choice.lead == C else C, limit >> step.b.is_complex)
    else:
        sort_by(step.rows, A)
        row_bytes = _lay_out(step.columns, item_bytes(step.c), strides)
        _lay_out(step.batch, _lay_out(step.rows, row_bytes, strides), strides)
    _order_by_larger(step.depth, A, step.a.bytes, B, step.b.bytes, MOST_DEPTH)


@helper
def _transposes(step: Any) -> bool:
    """Whether a large B or C has its neighbours along a loop of columns other than the first."""
    found = False
    for side in range(B, C + 1):
        is_large = (step.b.bytes if side == B else step.c.bytes) > SECOND_CACHE
        first = step.b.is_complex
        if is_large and nearest(step.columns, side) < CACHE_LINE and step.columns.count > first:
            found |= abs(stride(loop_at(step.columns, first), side)) >= CACHE_LINE
    return found


@helper
def _column_limit(step: Any, choice: Choice, lane_bytes: int, streams_b: bool) -> int:
    """The most columns that fit in the panel, or in the first cache if they are little used."""
    width = VECTOR_BYTES // lane_bytes
    is_little_used = entries(step.rows) <= FEW_ROWS and not (streams_b or _transposes(step))
    room = FIRST_CACHE if is_little_used else COLUMN_PANEL_BYTES
    vectors = min(room // (step.depth.block * VECTOR_BYTES), MOST_VECTORS)
    vectors = max(vectors - vectors % TILE_VECTORS, TILE_VECTORS)
    limit = min(vectors * width, MOST_ENTRIES)
    span = _span(step, choice, lane_bytes)
    return limit if span >= limit else min(vectors // ceil_divide(span, width) * span, limit)


@helper
def _span(step: Any, choice: Choice, lane_bytes: int) -> int:
    if choice.span == ANY_SPAN:
        return entries(step.columns)
    return leading_run(
        step.columns, choice.span, step.b.part_bytes if choice.span == B else lane_bytes
    )


@helper
def _period(step: Any, lane_bytes: int) -> int:
    """The entries of the loops inside the one that runs along B, if vectors can be cut there."""
    columns, width, period = step.columns, VECTOR_BYTES // lane_bytes, 1
    if not step.b.is_native or step.b.is_complex:
        return 0
    for index in range(min(columns.whole + 1, columns.count)):
        loop = loop_at(columns, index)
        if index and stride(loop, B) == lane_bytes:
            ends_the_block = columns.block <= period * loop.extent
            is_even = ends_the_block or loop.extent % width == 0
            is_cut = period == step.span or (period % width == 0 and step.span % period == 0)
            return period if is_even and is_cut and columns.block >= period * width else 0
        period *= loop.extent
    return 0


@subroutine
def _arrange_product(pair: Any, choice: Choice, step: Any, strides: int, threads: int) -> None:
    lane_bytes, a, b = pair.lane_bytes, step.a, step.b
    width = VECTOR_BYTES // lane_bytes
    _order_product(pair, choice, step, strides)
    depth_is_near = nearest(step.depth, A) < CACHE_LINE
    if b.is_complex:
        _add_parts(step.columns, 0, b.part_bytes, lane_bytes)
    if a.is_complex:
        _add_parts(step.rows, a.part_bytes, 0, 0)
    for group in (step.batch, step.rows, step.columns, step.depth):
        merge(group)
    rows, columns = entries(step.rows), entries(step.columns)
    streams_b = rows <= FEW_ROWS and b.bytes > SECOND_CACHE
    streams_b &= leading_run(step.columns, B, lane_bytes) >= 8 * width
    depth_limit = MOST_DEPTH
    if streams_b:
        # With a single tile of rows only the memory's speed counts, and fewer streams flow faster.
        depth_limit = _STREAMED_DEPTH // 2 if rows <= TILE_ROWS else _STREAMED_DEPTH
    cut_into_blocks(step.depth, depth_limit, width)
    # Threads that share out the depth of a streamed B each read whole rows of it.
    read_bytes = b.bytes // 16 if streams_b and rows <= TILE_ROWS else min(a.bytes, b.bytes)
    step.partials = _count_partials(step, choice.cycles, step.depth.blocks, read_bytes)
    step.depth.tasks = step.partials
    step.packs_a = not a.is_native or (
        not depth_is_near and a.bytes > FIRST_CACHE and columns >= _WORTH_PACKING_A * width
    )

    tasks = ceil_divide(_count_tasks(choice.cycles, threads), step.partials)
    tasks = _share(step.batch, tasks, _MOST_BATCH, 1)
    row_limit = MOST_PACKED_ROWS if step.packs_a else _MOST_ROWS
    column_limit, tile = _column_limit(step, choice, lane_bytes, streams_b), TILE_VECTORS * width
    # Each task packs its own columns, so sharing out the rows repeats more work.
    if 2 * columns >= rows and columns >= 2 * tile:
        shared = min(tasks, max(ceil_divide(columns, max(column_limit // 2, tile)), 2))
        shared = shared - shared % threads if shared > threads else shared
    else:
        shared = min(tasks, columns // column_limit + (columns < column_limit))
    _share(step.columns, shared, column_limit, tile)
    tasks = ceil_divide(tasks, step.columns.tasks)
    if tasks > 1:
        tasks = min(tasks, max(ceil_divide(threads, step.columns.tasks), rows // _MOST_ROWS))
    _share(step.rows, tasks, row_limit, TILE_ROWS)

    step.span = min(_span(step, choice, lane_bytes), step.columns.block)
    run_b = leading_run(step.columns, B, b.part_bytes)
    _set_run(step, A, leading_run(step.rows, A, lane_bytes))
    _set_run(step, B, run_b)
    _set_run(step, C, leading_run(step.columns, C, lane_bytes))
    is_whole = keeps_vectors_whole(run_b, step.span, width)
    step.packs_b = not (is_whole and reads_b_in_place(b, rows))
    step.period = _period(step, lane_bytes)
    step.scatters = not keeps_vectors_whole(word(step.runs, C), step.span, width)
    is_wide = step.columns.block > 2 * tile and step.c.bytes > 4 * FIRST_CACHE
    step.rows_at_once = TILE_ROWS if is_wide else MOST_ROWS_AT_ONCE


@helper
def _strip_run(step: Any, operand: Any, side: int, lane_bytes: int) -> int:
    if not operand.is_native:
        return CONSTANT  # or any run that is too short to be read in place
    moves = False
    for index in range(step.columns.count):
        loop = loop_at(step.columns, index)
        moves |= stride(loop, side) != 0 and loop.label != NONE
    return leading_run(step.columns, side, lane_bytes) if moves or side == C else CONSTANT


@subroutine
def _arrange_strips(pair: Any, choice: Choice, step: Any, strides: int, threads: int) -> None:
    lane_bytes, lead, is_dots = pair.lane_bytes, choice.lead, choice.method == DOTS
    along, across = (pair.summed, pair.kept) if is_dots else (pair.kept, pair.summed)
    larger = B if step.has_b and step.b.bytes > step.a.bytes else A
    sort_by(along, lead)
    sort_by(across, larger)
    if not pair.c_is_fixed:
        _lay_out(pair.kept, item_bytes(step.c), strides)
    parts, lead_bytes = 1 + step.c.is_complex, item_bytes(operand_on(pair, lead))
    inside = strip_loops(along, lead, lead_bytes, parts)
    other = larger if lead == C else C
    if not is_dots and pair.c_is_fixed and operand_on(pair, other).bytes > FIRST_CACHE:
        sort_is_poor = along.count and abs(stride(loop_at(along, 0), other)) >= CACHE_LINE
        if sort_is_poor and nearest(along, other) < CACHE_LINE:  # a transposition
            bring_forward(along, other, MOST_ENTRIES // parts)
            inside = along.count
    extend(step.columns, along, 0, inside, False)
    extend(step.depth if is_dots else step.batch, along, inside, along.count, False)
    extend(step.batch if is_dots else step.depth, across, 0, across.count, False)
    if step.c.is_complex:
        on_a, on_b = step.a.part_bytes * step.a.is_complex, step.b.part_bytes * step.b.is_complex
        _add_parts(step.columns, on_a, on_b * step.has_b, 0 if is_dots else lane_bytes)
    runs = (
        _strip_run(step, step.a, A, lane_bytes),
        _strip_run(step, step.b, B, lane_bytes) if step.has_b else ENDLESS,
        ENDLESS if is_dots else _strip_run(step, step.c, C, lane_bytes),
    )
    for side in range(3):
        _set_run(step, side, runs[side])
    for group in (step.batch, step.columns, step.depth):
        merge(group)

    width, tasks = VECTOR_BYTES // lane_bytes, _count_tasks(choice.cycles, threads)
    cut_into_blocks(step.rows, 1, 1)
    in_place = min(runs[A], runs[B], _LONGEST_DOT) if is_dots else 0
    cut_into_blocks(step.columns, max(in_place, MOST_ENTRIES), width)
    cut_into_blocks(step.depth, MOST_DEPTH // 4, 1)
    longer = step.columns if is_dots and step.columns.blocks > step.depth.blocks else step.depth
    read_bytes = min(step.a.bytes, step.b.bytes)
    step.partials = longer.tasks = _count_partials(step, choice.cycles, longer.blocks, read_bytes)
    tasks = ceil_divide(tasks, step.partials)
    if not is_dots:
        step.columns.tasks = min(step.columns.blocks, tasks)
        tasks = ceil_divide(tasks, step.columns.tasks)
    _share(step.batch, tasks, 8 if is_dots and step.columns.blocks > 1 else _MOST_BATCH, 1)


@subroutine
def arrange(pair: Any, choice: Choice, step: Any, strides: int, threads: int) -> None:
    """Fill in a step whose groups are empty. A free C notes its ``strides``, by label."""
    step.method, step.has_b = choice.method, pair.has_b
    copy_operand(step.a, pair.b if choice.swaps else pair.a)
    copy_operand(step.b, pair.a if choice.swaps else pair.b)
    copy_operand(step.c, pair.c)
    if choice.method == TILES:
        _arrange_product(pair, choice, step, strides, threads)
    else:
        _arrange_strips(pair, choice, step, strides, threads)
    step.tasks = step.batch.tasks * step.rows.tasks * step.columns.tasks * step.depth.tasks
