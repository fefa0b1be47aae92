"""A rough model of matrix products and copies, in nanoseconds. Only its ratios matter."""

from __future__ import annotations

from typing import Any

import numpy as np

_IN_CACHE = 4 << 20  # bytes
_TWO_THREADS = 1.8


class Timing:
    def __init__(self, dtype: np.dtype[Any]) -> None:
        self.words = dtype.itemsize / 8
        self.is_complex = dtype.kind == "c"
        self.multiplication = self.words * (2 if self.is_complex else 1) / 22
        # Below these sizes OpenBLAS uses one thread, and for real numbers it does not pack.
        self.small = 65_536 if self.is_complex else 1_000_000
        self.call = 250 if self.is_complex else 60

    def traffic(self, elements: int) -> float:
        words = elements * self.words
        return words * (0.5 if 8 * words > _IN_CACHE else 0.25)

    def products(self, count: int, m: int, n: int, k: int, elements: int) -> float:
        """``count`` products of m x k by k x n, over arrays with ``elements`` in all."""
        is_small = m * n * k <= self.small
        packing = self.words * (0.08 if is_small and not self.is_complex else 0.3)
        each = m * n * k * self.multiplication + (m * k + k * n + m * n) * packing
        time = count * each + self.traffic(elements)
        return time + count * self.call if is_small else time / _TWO_THREADS + count * 4000

    def copy(self, elements: int, keeps_last_axes: bool) -> float:
        return 150 + self.traffic(2 * elements) * (1.0 if keeps_last_axes else 1.5)
