"""One interface to the two exact engines."""

from __future__ import annotations

from dataclasses import replace
from math import inf

from .._core.diagram import Diagram
from .._core.tree import Tree, relabel
from .._host import jit
from . import netcon_python
from .effort import SEARCH_KERNELS, Effort
from .problem import Engine, OutOfRoom, Problem
from .structure import components, subnetwork, walk

SMALL = 12
"""Up to this many tensors, the Python engine is always quick enough."""

_TINY = 7  # up to this many, it is also the quicker engine
_MOST_TENSORS = 30_000  # the compiled table counts tensors in 16 bits


def is_quick_with_any_cap(diagram: Diagram) -> bool:
    """Whether the search would take less time than finding it a good cap."""
    count = len(diagram.inputs)
    sparse = len(diagram.sizes) <= 2 * count
    return _TINY < count <= SMALL and sparse and jit.loaded(SEARCH_KERNELS) is not None


class ExactSearch:
    """A search that can be paused. Once ``finished``, ``tree`` is the proven answer, or None."""

    def __init__(self, problem: Problem, effort: Effort, compiled: bool | None = None) -> None:
        """By default the engine is the compiled one, unless that means loading it for little."""
        diagram = problem.diagram
        count = len(diagram.inputs)
        self.problem = problem
        self.effort = effort
        self.finished = self.abandoned = False
        self.tree: Tree | None = None
        self.work = 0.0
        self._level = 0
        self._level_work = self._work_before_level = 0.0
        self._order = list(range(count))
        if count > SMALL:  # neighbours get close numbers, which makes similar subsets sort together
            self._order = [t for part in components(diagram) for t in walk(diagram, part[-1])]
            problem = replace(problem, diagram=subnetwork(diagram, self._order))
        if compiled is None:
            compiled = count > SMALL or (count > _TINY and jit.loaded(SEARCH_KERNELS) is not None)
        engine = effort.kernels(SEARCH_KERNELS) if compiled else netcon_python
        if engine is None or count > _MOST_TENSORS:
            self.abandoned = True
        else:
            self._engine: Engine = engine.search(problem)
        if effort.listener:
            effort.listener.cap(problem.cap)

    @property
    def foreseen_work(self) -> float:
        """A low guess at the whole search: that no level up to the middle is easier than the last."""
        return self.work + self._level_work * max(len(self._order) // 2 - self._level, 0) / 2

    def advance(self, work: float = inf) -> bool:
        """Search on for that much work, or to the deadline. Returns ``finished``."""
        stop = self.work + work
        while not (self.finished or self.abandoned or self.work >= stop or self.effort.expired):
            try:
                report = next(self._engine)
            except StopIteration as end:
                self.finished = True
                self.tree = None if end.value is None else relabel(end.value, self._order)
            except (OutOfRoom, MemoryError):
                self.abandoned = True
            else:
                if report.level != self._level:
                    self._level, self._level_work = (
                        report.level,
                        self.work - self._work_before_level,
                    )
                    self._work_before_level = self.work
                    if self.effort.listener:
                        self.effort.listener.level(report.level, report.subsets)
                self.work += report.work
                self.effort.tick()
        return self.finished
