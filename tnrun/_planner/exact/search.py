"""One interface to the two exact engines."""

from __future__ import annotations

from dataclasses import replace
from math import inf

from ..._core.tree import Tree, relabel
from ..effort import Effort
from ..structure import components, subnetwork, walk
from . import compiled_engine, python_engine
from .compiled_engine import SEARCH
from .problem import Engine, OutOfRoom, Problem, Report
from .small import SMALL

_TINY = 7  # up to this many, it is also the quicker engine
_LEAST_EVIDENCE = 0.05  # work before a search can look hopeless
_MOST_TENSORS = 30_000  # the compiled table counts tensors in 16 bits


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
        self._levels: list[tuple[float, int, int]] = []  # work at its start, level, subsets
        self._order = list(range(count))
        if count > SMALL:  # neighbours get close numbers, which makes similar subsets sort together
            self._order = [t for part in components(diagram) for t in walk(diagram, part[-1])]
            problem = replace(problem, diagram=subnetwork(diagram, self._order))
        if compiled is None:
            compiled = count > SMALL or (count > _TINY and SEARCH.if_compiled() is not None)
        if compiled and count <= _MOST_TENSORS and effort.has(SEARCH):
            self._engine: Engine = compiled_engine.search(problem)
        elif not compiled or (SEARCH.failure and count <= _MOST_TENSORS):
            self._engine = python_engine.search(problem)
        else:
            self.abandoned = True
        if effort.listener:
            effort.listener.cap(problem.cap)

    def _foreseen_work(self) -> float:
        """A guess at the whole search, from the work and the growth of its latest levels.

        In a large network, wide levels that still grow tend to until a fifth of the tensors are in.
        After that, levels stay about as hard up to the middle.
        """
        if len(self._levels) < 4 or self.work < _LEAST_EVIDENCE:
            return self.work
        (_, first, earlier), _, (before, previous, _), (now, level, subsets) = self._levels[-4:]
        count, growth = len(self._order), (subsets / max(earlier, 1)) ** (1 / (level - first))
        exploding = count > 64 and growth > 1.3 and subsets > 100 * count
        ahead = growth ** min(max(count / 5 - level, 0), 20) if exploding else 1
        level_work = (now - before) / (level - previous)
        return self.work + level_work * ahead * max(count // 2 - level, 0) / 2

    def is_hopeless(self, patience: float) -> bool:
        return self._foreseen_work() > patience

    def advance(self, work: float = inf, patience: float = inf) -> bool:
        """Search on for that much work, to the deadline, or until it looks hopeless.

        Returns ``finished``.
        """
        stop = self.work + work
        while not (self.finished or self.abandoned or self.work >= stop or self.effort.expired):
            if patience < inf and self.is_hopeless(patience):
                break
            try:
                report = next(self._engine)
            except StopIteration as end:
                self.finished = True
                self.tree = None if end.value is None else relabel(end.value, self._order)
            except (OutOfRoom, MemoryError):
                self.abandoned = True
            else:
                self._note(report)
        return self.finished

    def _note(self, report: Report) -> None:
        if not self._levels or report.level > self._levels[-1][1]:
            self._levels.append((self.work, report.level, report.subsets))
            if self.effort.listener:
                self.effort.listener.level(report.level, report.subsets)
        self.work += report.work
        self.effort.tick()
