"""A rough model of matrix products and copies, in nanoseconds. Only its ratios matter."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._host.blas import largest_serial_product

_IN_CACHE = 8 << 20  # bytes
_TWO_THREADS = 1.8
_WORTH_SHARING = 1_000_000  # multiplications in a whole loop
_THINNEST_PANEL = 32
_THREADED_CALL = 15_000


class Timing:
    def __init__(self, dtype: np.dtype[Any]) -> None:
        self.words = dtype.itemsize / 8
        self.is_complex = dtype.kind == "c"
        self.multiplication = self.words * (2 if self.is_complex else 1) / 22
        self.serial = largest_serial_product(self.is_complex)
        # Below these sizes OpenBLAS uses one thread, and for real numbers it does not pack.
        self.small = 65_536 if self.is_complex else 1_000_000
        self.call = 250 if self.is_complex else 60

    def traffic(self, elements: int) -> float:
        words = elements * self.words
        return words * (0.6 if 8 * words > _IN_CACHE else 0.3)

    def shared_panel(self, count: int, m: int, n: int, k: int) -> tuple[int, int] | None:
        """The rows and columns of the pieces in which threads share out a loop, if they do."""
        if count * m * n * k < _WORTH_SHARING or min(m, n, k) == 1:
            return None
        length = self.serial // (min(m, n) * k)
        if length >= max(m, n):
            return m, n
        if length < (_THINNEST_PANEL if count > 8 else 4 * _THINNEST_PANEL):
            return None
        length -= length % _THINNEST_PANEL
        return (length, n) if m > n else (m, length)

    def products(self, count: int, m: int, n: int, k: int, elements: int) -> float:
        """``count`` products of m x k by k x n, over arrays with ``elements`` in all."""
        if panel := self.shared_panel(count, m, n, k):
            count, (m, n) = count * m * n // (panel[0] * panel[1]), panel
        is_small = m * n * k <= self.small
        packing = self.words * (0.08 if is_small and not self.is_complex else 0.3)
        each = m * n * k * self.multiplication + (m * k + k * n + m * n) * packing
        time = count * (each + self.call) + self.traffic(elements)
        if panel:
            return time / _TWO_THREADS + _THREADED_CALL
        return time if is_small else time / _TWO_THREADS + count * _THREADED_CALL

    def copy(self, elements: int, keeps_last_axes: bool) -> float:
        return 150 + self.traffic(2 * elements) * (0.8 if keeps_last_axes else 1.2)
