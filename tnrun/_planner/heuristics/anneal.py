"""Good orders for networks beyond exact reach: many starts, a long anneal, an exact polish."""

from __future__ import annotations

import time
from collections.abc import Sequence
from functools import partial
from random import Random
from typing import Any

from ..._core.diagram import Diagram, number_labels
from ..._core.tree import Tree, TreeBuilder, largest_size, total_cost
from ..._host.threads import in_parallel, thread_count
from ..effort import Effort
from ..exact.compiled_engine import SEARCH
from .greedy import greedy_tree, merge_greedily, random_score
from .sweep import sweep_tree
from .walks import ANNEAL, Annealer, best_tree
from .windows import improve_everywhere, polish

_LANES = 2  # fixed, so that the answer does not depend on the machine
_WIDEST = 3000  # masks grow with the square of the tensors, so larger trees go by windows
_BRIEF = 0.01  # less work than this is one walk, without threads
_STAGE_WORK = 0.02  # the most between two looks at the clock
_SWEEPS_PER_START = 3000
_COLD = 0.03


def rank(diagram: Diagram, tree: Tree, ceiling: int | None) -> tuple[int, int]:
    """Trees that fit under the ceiling come first, and among them the cheapest."""
    excess = 0 if ceiling is None else max(largest_size(diagram, tree) - ceiling, 0)
    return excess, total_cost(diagram, tree)


class Annealing:
    """The best tree so far, and rounds of work that may better it."""

    def __init__(self, diagram: Diagram, tree: Tree, ceiling: int | None, effort: Effort) -> None:
        self.diagram = diagram
        self.ceiling = ceiling
        self.effort = effort
        self.tree = tree
        self.excess, self.cost = rank(diagram, tree, ceiling)
        self.rng = Random(effort.seed)

    def consider(self, tree: Tree) -> tuple[int, int]:
        rating = rank(self.diagram, tree, self.ceiling)
        if rating < (self.excess, self.cost):
            self.tree, (self.excess, self.cost) = tree, rating
        return rating

    def improve(self, work: float, fresh_starts: bool = True) -> None:
        """Spend about this much work on each lane."""
        if len(self.tree) < 2 or not self.effort.has(ANNEAL):
            return
        if len(self.tree) > _WIDEST:
            self._improve_by_windows(work)
        elif work < _BRIEF:
            hot = 1.2 if fresh_starts else 0.4
            self.consider(self._cool(self.diagram, [self.tree], hot, 0.1, work)[0])
        else:
            starts = self._tournament(0.4 * work) if fresh_starts else [self.tree] * _LANES
            for tree in self._cool(
                self.diagram, starts, self.rng.uniform(0.35, 0.7), _COLD, work / 2
            ):
                self.consider(tree)
            # Under a deadline, compiling the exact search would cost more than its polish gains.
            if self.effort.deadline is None or SEARCH.request():
                self.consider(
                    polish(self.diagram, self.tree, self.ceiling, work / 10, self.effort, self.rng)
                )

    def _improve_by_windows(self, work: float) -> None:
        def annealed(piece: Diagram, old: Tree) -> Tree:
            if self.effort.expired:
                return old
            inner = Annealing(piece, old, self.ceiling, self.effort)
            inner.rng = self.rng
            inner.improve(work * len(old) / len(self.tree), fresh_starts=False)
            return inner.tree

        self.consider(sweep_tree(self.diagram, self.rng))
        width = self.rng.randrange(_WIDEST // 6, _WIDEST // 3)  # varied, so that the seams move
        self.consider(improve_everywhere(self.diagram, self.tree, width, annealed))

    def _tournament(self, work: float) -> list[Tree]:
        """Anneal many starts briefly, and keep the best for each lane."""
        core, steps, nodes = self._core()
        rounds = max(int(work / (_SWEEPS_PER_START * 4e-8 * len(nodes) + 0.01)), 1)
        field = [((self.excess, self.cost), self.tree)]
        for number in range(rounds):
            if self.effort.time_left < work and number:
                break
            starts = [sweep_tree(core, self.rng), greedy_tree(core, random_score(self.rng))]
            for tree in self._cool(core, starts, self.rng.uniform(0.6, 1.6), 0.1, work / rounds):
                builder = TreeBuilder(len(self.diagram.inputs))
                builder.steps += steps
                builder.graft(tree, nodes)
                field.append((self.consider(builder.tree), builder.tree))
        return [tree for _, tree in sorted(field)[:_LANES]]

    def _core(self) -> tuple[Diagram, Tree, Sequence[int]]:
        """The network after every step that makes nothing larger, those steps, and its nodes."""
        builder, live = merge_greedily(self.diagram, _harmless)
        if not 8 <= len(live) <= 0.8 * len(self.diagram.inputs):
            return self.diagram, (), range(len(self.diagram.inputs))
        inputs = [sorted(labels) for labels in live.values()]
        core, _ = number_labels(inputs, self.diagram.output, self.diagram.sizes)
        return core, builder.tree, list(live)

    def _cool(
        self, diagram: Diagram, trees: list[Tree], hot: float, cold: float, work: float
    ) -> list[Tree]:
        """Anneal each tree. If the deadline is nearer than the work's end, cool faster."""
        effort = self.effort
        annealer = Annealer(diagram, trees[0], self.ceiling)
        states = [annealer.start(tree, self.rng.getrandbits(63)) for tree in trees]
        sweeps = max(int(work / annealer.sweep_work), 8)
        stages = min(max(int(work / _STAGE_WORK), 12), sweeps)
        began, allowed = time.monotonic(), 0.9 * effort.time_left
        for stage in range(stages):
            elapsed = (time.monotonic() - began) / allowed if allowed > 0 else 1
            if elapsed >= 1:
                break
            hurried = elapsed if elapsed > 0.5 else 0  # a distant deadline must change nothing
            temperature = hot * (cold / hot) ** max(stage / (stages - 1), hurried)
            walks: list[Any] = [
                partial(annealer.walk, s, temperature, sweeps // stages) for s in states
            ]
            if thread_count() >= len(walks) > 1:
                in_parallel(walks)
            else:
                for one_walk in walks:
                    one_walk()
            effort.tick()
        return [best_tree(state) for state in states]


def _harmless(a: float, b: float, result: float, step: float) -> float | None:
    return step if result <= max(a, b) + 1e-9 else None
