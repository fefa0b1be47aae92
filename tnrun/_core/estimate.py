"""Sizes that only guide a plan."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any


class Estimate(int):
    """The size of an axis that need not equal that of its partner. Its own library checks it.

    The two ends of a symmetric bond can hold different sectors, and JAX has symbolic sizes.
    """

    def __new__(cls, size: int) -> Estimate:
        return super().__new__(cls, max(size, 2))  # an axis of 1 would be broadcast


def sizes_agree(a: Any, b: Any) -> bool:
    return bool(a == b) or type(a) is Estimate or type(b) is Estimate


def shapes_agree(a: Sequence[Any], b: Sequence[Any]) -> bool:
    return len(a) == len(b) and all(map(sizes_agree, a, b))
