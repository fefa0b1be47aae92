"""The arrays that the compiled heuristics work on."""

from __future__ import annotations

from typing import NamedTuple

from ..._host.compiled.signatures import IndexRows, Reals, WordRows, Words

ONE = 1 << 16  # sizes are base-2 logarithms in fixed point, and this is one doubling
LARGEST = 900  # log2 of the dearest step that a float holds, with room for sums


class State(NamedTuple):
    children: IndexRows  # two for each node; unused for inputs
    labels: WordRows
    weight: Words  # for each word
    cost: Reals  # of each node's step, penalty included
    excess: Words  # how far each node is above the ceiling
    best_children: IndexRows
    best_cost: Reals
    random: Words
    ceiling: int
