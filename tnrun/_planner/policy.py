"""How to spend effort on one network: greedy first, then exact search and annealing in turn."""

from __future__ import annotations

from dataclasses import replace
from math import inf

from .._core.diagram import Diagram
from .._core.tree import Solution, Tree
from .effort import Effort
from .exact.compiled_engine import SEARCH
from .exact.problem import Problem
from .exact.search import ExactSearch
from .exact.small import SMALL
from .heuristics.anneal import Annealing
from .heuristics.greedy import cheapest_step, greedy_tree, least_growth
from .structure import least_conceivable_cost

# All work is in nominal seconds.
_WORK_PER_MULTIPLICATION = 5e-11  # "auto" plans for about half as long as it would contract
_MOST_AUTO_WORK = 8.0
_LEAST_PROOF_WORK = 3.0
_LEAST_ANNEAL_WORK = 0.3  # when annealing is asked for by name
_LONGEST_AUTO_PROOF = 400  # tensors
_PYTHON_TRIAL = (40, 0.1)  # tensors and work: numba takes longer than this to load
_FIRST_ROUND = 0.0004


def worth(cost: int) -> float:
    """The work that a contraction of this cost deserves."""
    return min(cost, _MOST_AUTO_WORK / _WORK_PER_MULTIPLICATION) * _WORK_PER_MULTIPLICATION


def order_network(
    diagram: Diagram,
    effort: Effort,
    hint: Tree | None = None,
    *,
    all_pairs: bool = False,
    ceiling: int | None = None,
    share: float = 1.0,
) -> Solution:
    """The best tree of a simplified diagram; ``optimal`` says that the exact search finished.

    With a ceiling the tree may still pass it, and ``optimal`` then says that all trees do.
    ``share`` is the part of the whole effort that this diagram may take.
    """
    count = len(diagram.inputs)
    if count <= 2:
        return Solution(((0, 1),)[: count - 1], True)
    best = Annealing(diagram, greedy_tree(diagram), ceiling, effort)
    if effort.method == "greedy" or count > _PYTHON_TRIAL[0]:
        for score in (cheapest_step, least_growth):
            if effort.time_left > 1e-4 * count:
                best.consider(greedy_tree(diagram, score))
    if effort.method == "greedy":
        return Solution(best.tree, False)
    if count > SMALL and not all_pairs and best.cost == least_conceivable_cost(diagram):
        return Solution(best.tree, True)
    if hint is not None:
        best.consider(hint)
    with effort.keeping_time(1 - share if count > SMALL else 0):
        return _Race(best, Problem(diagram, 0, ceiling, True, all_pairs), share).run()


class _Race:
    def __init__(self, best: Annealing, problem: Problem, share: float) -> None:
        self.best = best
        self.effort = best.effort
        self.problem = problem
        self.share = share
        self.count = len(problem.diagram.inputs)
        self.search: ExactSearch | None = None
        self.proof_work = self.anneal_work = 0.0

    def run(self) -> Solution:
        method = self.effort.method
        self.report()
        if self.count <= SMALL:
            return self.answer(self.new_search(), inf) or Solution(self.best.tree, False)
        proving = method == "optimal" or (method == "auto" and self.count <= _LONGEST_AUTO_PROOF)
        on_trial = proving and self.count <= _PYTHON_TRIAL[0] and not SEARCH.if_compiled()
        if on_trial and (found := self.answer(self.new_search(compiled=False), _PYTHON_TRIAL[1])):
            return found
        if proving:
            SEARCH.request()  # so that it compiles beside the annealer, not after it
        work = _FIRST_ROUND * max(self.count / 30, 1) ** 1.5
        while not self.effort.expired:
            # A better bound repays itself many times over, except where any search is quick.
            if not proving or self.count > 20 or self.search is not None:
                allowed = self.anneal_allowance(proving) - self.anneal_work
                if not proving and allowed < min(work, 0.02):
                    break
                self.anneal(min(work, allowed))
            if proving:
                # The first bound is rough, so the first search is only a short try.
                if found := self.prove((24 if self.search else 9) * work):
                    return found
                proving = self.may_prove()
            work *= 5
        return Solution(self.best.tree, False)

    def report(self) -> None:
        self.effort.found(self.best.cost)
        if self.effort.listener:
            self.effort.listener.candidate(self.best.tree)

    def anneal(self, work: float) -> None:
        left = self.effort.time_left
        if 3 * work > left:  # one longer round beats leaving a stub of time for another
            work = 0.8 * left
        self.best.improve(work)
        self.anneal_work += work
        self.report()

    def anneal_allowance(self, proving: bool) -> float:
        method = self.effort.method
        if proving or (method != "auto" and self.effort.deadline is not None):
            return inf
        least = 0.0 if method == "auto" and not self.best.excess else _LEAST_ANNEAL_WORK
        return self.share * max(worth(self.best.cost), least)

    def proof_allowance(self) -> float:
        if self.effort.method == "optimal":
            return inf
        return self.share * max(worth(self.best.cost) / 2, _LEAST_PROOF_WORK)

    def may_prove(self) -> bool:
        assert self.search is not None
        allowance = self.proof_allowance()
        hopeless = self.search.is_hopeless(2 * allowance) and self.anneal_work > 0.02
        return not (self.search.abandoned or hopeless or self.proof_work >= allowance)

    def new_search(self, compiled: bool | None = None) -> ExactSearch:
        diagram, cap = self.problem.diagram, self.best.cost
        if self.best.excess:  # nothing that fits is known, so take a cap that any such tree meets
            cap = (
                self.count * max(self.problem.ceiling or 0, *map(diagram.size, diagram.inputs)) ** 2
            )
        return ExactSearch(replace(self.problem, cap=cap), self.effort, compiled)

    def prove(self, work: float) -> Solution | None:
        tighter = (
            self.search
            and not self.best.excess
            and 10 * self.best.cost < 9 * self.search.problem.cap
        )
        if self.search is None or tighter:
            self.search = None  # frees its table first
            self.search = self.new_search()
        before = self.search.work
        allowance = self.proof_allowance()
        found = self.answer(self.search, min(work, allowance - self.proof_work), 2 * allowance)
        self.proof_work += self.search.work - before
        return found

    def answer(self, search: ExactSearch, work: float, patience: float = inf) -> Solution | None:
        if not search.advance(work, patience):
            return None
        if search.tree is None:  # only a ceiling can rule out every tree
            return Solution(self.best.tree, self.problem.ceiling is not None)
        return Solution(search.tree, True)
