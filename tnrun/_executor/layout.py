"""Choosing the order of every intermediate's axes, so that few of them need rearranging.

A step is a loop of matrix products over strided views. An operand can be used where it lies if its
summed labels are adjacent and its last axis is one of the matrix's two. A beam search over the
whole program weighs the copies that remain against the loss from smaller matrices.
"""

from __future__ import annotations

from collections.abc import Iterator
from math import inf
from typing import NamedTuple

from .._core.diagram import Labels
from .program import Program
from .timing import Timing


class Arrangement(NamedTuple):
    """How to run one step. Labels in none of ``m``, ``n`` and ``k`` are looped over."""

    a: Labels  # the layout to use each operand in; a copy is made if it lies otherwise
    b: Labels
    result: Labels
    m: Labels
    n: Labels
    k: Labels


class _State(NamedTuple):
    outlook: float  # the time so far, plus copies that already look unavoidable
    time: float
    layouts: dict[int, Labels]  # of live intermediates
    history: tuple[Arrangement, object] | None


def significant(program: Program, labels: Labels) -> Labels:
    """Axes of size 1 have no place in a layout."""
    sizes = program.sizes
    return tuple([label for label in labels if sizes[label] != 1])


def _adjacent(layout: Labels, group: set[int] | frozenset[int]) -> Labels | None:
    """The group's labels in order, if nothing else lies between them."""
    places = [k for k, label in enumerate(layout) if label in group]
    if places and places[-1] - places[0] >= len(places):
        return None
    return layout[places[0] : places[-1] + 1] if places else ()


class _Operand:
    def __init__(self, layout: Labels, summed: set[int], batch: set[int]) -> None:
        self.layout = layout
        self.free = tuple([x for x in layout if x not in summed and x not in batch])
        self.follows = dict(zip(layout[1:], layout, strict=False))
        self.is_free = set(self.free)
        self.k = _adjacent(layout, summed) if not (summed and layout[-1] in batch) else None
        # A matrix needs one axis of unit stride: if the summed labels are not last, its other is.
        self.last = layout[-1] if summed and layout[-1] not in summed else None


class _Planner:
    def __init__(self, program: Program, timing: Timing, width: int) -> None:
        self.program = program
        self.timing = timing
        self.width = width
        self.labels = [significant(program, labels) for labels in program.labels]
        self.wanted = {value: significant(program, labels) for value, labels in program.outputs}
        self.summed: list[set[int]] = []
        self.consumers: dict[int, list[int]] = {}
        for number, (a, b, kept) in enumerate(program.steps):
            self.summed.append(set(self.labels[a]).difference(kept))
            self.consumers.setdefault(a, []).append(number)
            self.consumers.setdefault(b, []).append(number)

    def run(self) -> tuple[list[Arrangement], float]:
        count = len(self.program.inputs)
        beam = [_State(0.0, 0.0, {}, None)]
        for number, (a, b, _) in enumerate(self.program.steps):
            value = count + number
            deaths = self.deaths(value) if self.width > 1 else {}
            options: dict[tuple[Labels, Labels], list[tuple[float, float, Arrangement]]] = {}
            found: dict[object, _State] = {}
            for state in beam:
                pair = (state.layouts.get(a, self.labels[a]), state.layouts.get(b, self.labels[b]))
                if pair not in options:
                    options[pair] = sorted(self.options(number, *pair, deaths))[: self.width]
                rest = {v: x for v, x in state.layouts.items() if self.program.last_use[v] > number}
                foreseen = sum(
                    self.foreseen(v, x, number) for v, x in rest.items() if self.width > 1
                )
                for outlook, time, option in options[pair]:
                    layouts = {**rest, value: option.result}
                    key = tuple(layouts.values())
                    if key not in found or state.time + time < found[key].time:
                        outlook += state.time + foreseen
                        found[key] = _State(
                            outlook, state.time + time, layouts, (option, state.history)
                        )
            beam = sorted(found.values(), key=lambda state: state.outlook)[: self.width]
        chosen, link = [], beam[0].history
        while link is not None:
            chosen.append(link[0])
            link = link[1]  # type: ignore[assignment]
        return chosen[::-1], beam[0].outlook

    def foreseen(self, value: int, layout: Labels, after: int) -> float:
        """The time of the copies that this layout forces on later steps and on the output."""
        copies = value in self.wanted and self.wanted[value] != layout
        for number in self.consumers.get(value, ()):
            copies += number > after and _adjacent(layout, self.summed[number]) is None  # type: ignore[assignment]
        return copies * self.timing.copy(self.program.size(layout), False) if copies else 0.0

    def deaths(self, value: int) -> dict[int, float]:
        """How soon each label of a value is summed. Open labels come last, in their order."""
        order: dict[int, float] = dict.fromkeys(self.labels[value], inf)
        for distance in range(12):
            if value not in self.consumers:
                for place, label in enumerate(self.wanted.get(value, ())):
                    order[label] = min(order.get(label, inf), 100 + place)
                break
            number = self.consumers[value][0]
            for label in self.summed[number]:
                order[label] = min(order.get(label, inf), distance)
            value = len(self.program.inputs) + number
        return order

    def options(
        self, number: int, layout_a: Labels, layout_b: Labels, deaths: dict[int, float]
    ) -> Iterator[tuple[float, float, Arrangement]]:
        """The best way to reach each of a few promising layouts of a step's result."""
        summed = self.summed[number]
        batch = set(layout_a).intersection(layout_b) - summed
        a, b = _Operand(layout_a, summed, batch), _Operand(layout_b, summed, batch)
        value = len(self.program.inputs) + number
        shared = tuple([x for x in layout_a if x in batch])
        targets = [shared + a.free + b.free, shared + b.free + a.free]
        if value in self.wanted:
            targets.append(self.wanted[value])
        if deaths:
            for first, second in ((a, b), (b, a)):
                targets += _more_targets(shared, first, second, summed, deaths)
        for target in dict.fromkeys(targets):
            if (best := min(self.ways(a, b, summed, target), default=None)) is not None:
                yield best[0] + self.foreseen(value, target, number), *best

    def ways(
        self, a: _Operand, b: _Operand, summed: set[int], target: Labels
    ) -> Iterator[tuple[float, Arrangement]]:
        """With each operand used in place or copied, the products that write the target."""
        size, timing = self.program.size, self.timing
        sizes = (size(a.layout), size(b.layout), size(target))
        if summed and target and (a.free or b.free) and target[-1] not in a.is_free | b.is_free:
            return
        runs_b = list(self.runs(b, target))
        for a_in_place, m in self.runs(a, target):
            for b_in_place, n in runs_b:
                if a_in_place and b_in_place and a.k != b.k:
                    continue
                larger = a if a_in_place or (not b_in_place and sizes[0] >= sizes[1]) else b
                k = tuple([x for x in larger.layout if x in summed])
                rows, columns = size(m), size(n)
                if m and m[-1] == target[-1]:
                    rows, columns = columns, rows
                loops = sizes[2] // (rows * columns)
                time, _ = timing.products(loops, rows, columns, size(k), sum(sizes))
                used = [a.layout, b.layout]
                for side, (operand, in_place, run) in enumerate(
                    ((a, a_in_place, m), (b, b_in_place, n))
                ):
                    if not in_place:
                        looped = tuple([x for x in target if x in operand.layout and x not in run])
                        used[side] = looped + (k + run if operand.last in run else run + k)
                        time += timing.copy(sizes[side], used[side][-2:] == operand.layout[-2:])
                yield time, Arrangement(used[0], used[1], target, m, n, k)

    def runs(self, operand: _Operand, target: Labels) -> Iterator[tuple[bool, Labels]]:
        """The labels that can form the operand's free matrix axis: in place, and after a copy."""
        for in_place in (
            (True, False) if operand.k is not None and operand.layout else (not operand.layout,)
        ):
            runs: list[Labels] = []
            previous = None
            for label in target:
                if label in operand.is_free:
                    joined = previous in operand.is_free
                    if joined and (not in_place or operand.follows.get(label) == previous):
                        runs[-1] += (label,)
                    else:
                        runs.append((label,))
                previous = label
            if runs and target[-1] in operand.is_free:  # the result needs a unit stride too
                runs = runs[-1:]
            if in_place and operand.last is not None:
                runs = [run for run in runs if run[-1] == operand.last]
            if runs or not operand.free:
                yield in_place, max(runs, key=self.program.size, default=())


def _more_targets(
    batch: Labels, first: _Operand, second: _Operand, summed: set[int], deaths: dict[int, float]
) -> Iterator[Labels]:
    """Layouts that bring together the labels which later steps sum."""
    soon_first = [tuple(sorted(x.free, key=lambda y: (deaths[y], y))) for x in (first, second)]
    soon_last = [tuple(sorted(x.free, key=lambda y: (-deaths[y], y))) for x in (first, second)]
    for tail in (soon_first[1], soon_last[1]):
        for head in (first.free, soon_last[0]):
            yield batch + head + tail
    yield batch + soon_last[0] + second.free
    yield batch + soon_first[0] + second.free
    soon = tuple([x for x in first.free if deaths[x] == 0])
    later = tuple([x for x in first.free if deaths[x] != 0])
    yield batch + later + soon + soon_first[1]
    yield batch + soon_last[1] + soon + later
    if first.k:  # the second operand's labels take the place of the summed ones
        behind = tuple(
            [x for x in first.layout[first.layout.index(first.k[0]) :] if x in first.is_free]
        )
        ahead = first.free[: len(first.free) - len(behind)]
        for middle in (soon_first[1], soon_last[1]):
            yield batch + ahead + middle + behind
        stays = tuple([x for x in behind if deaths[x] != 0])
        yield batch + tuple([x for x in ahead if deaths[x] != 0]) + soon_last[1] + soon + stays


def plan_layouts(program: Program, timing: Timing, width: int) -> tuple[list[Arrangement], float]:
    """An arrangement for every step, and the nanoseconds foreseen. Width 1 is a quick pass."""
    return _Planner(program, timing, width).run()
