"""A rough model of matrix products and copies, in nanoseconds. Only its ratios matter.

The prices are least-squares fits to the operations of the benchmark networks on two cores.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._host.blas import largest_serial_product

_IN_CACHE = 8 << 20  # bytes
_TWO_THREADS = 1.8
_LAUNCH = 20_000  # handing work to the threads
_THINNEST_PANEL = 32
_VECTOR = 8  # columns that the BLAS works on at once


class _Prices(NamedTuple):
    call: float
    multiplication: float
    padding: float  # a multiplication in the unused part of a vector
    operand: float  # for each element, each time that a product reads it
    result: float
    cached: float  # for each 8 bytes of the whole arrays
    uncached: float


# Small products, shared out among the threads; and large ones, which the BLAS splits itself.
_REAL = (
    _Prices(40, 0.0185, 0.010, 0.04, 0.08, 0.14, 0.31),
    _Prices(8000, 0.02, 0.03, 0.55, 0.45, 0.05, 0.25),
)
_COMPLEX = (
    _Prices(200, 0.115, 0.04, 0.15, 0.5, 0.3, 0.3),
    _Prices(9000, 0.084, 0.0, 0.6, 0.3, 0.3, 0.4),
)


class Timing:
    def __init__(self, dtype: np.dtype[Any]) -> None:
        is_complex = dtype.kind == "c"
        self.words = dtype.itemsize / 8
        self.precision = self.words / (1 + is_complex)
        self.small_prices, self.large_prices = _COMPLEX if is_complex else _REAL
        self.serial = largest_serial_product(is_complex)
        self.small = 65_536 if is_complex else 1_000_000  # OpenBLAS uses one thread up to here

    def _priced(
        self, prices: _Prices, count: float, m: int, n: int, k: int, elements: int
    ) -> float:
        each = (
            m * k * (n * prices.multiplication + (-n % _VECTOR if n > 1 else 0) * prices.padding)
            + (m + n) * k * prices.operand
            + m * n * prices.result
        )
        words = elements * self.words
        traffic = words * (prices.uncached if 8 * words > _IN_CACHE else prices.cached)
        return count * (prices.call + each * self.precision) + traffic

    def products(
        self, count: int, m: int, n: int, k: int, elements: int
    ) -> tuple[float, tuple[int, int] | None]:
        """The time of ``count`` products of m x k by k x n, over arrays with ``elements`` in all.

        Where it is quicker for threads to share out the loop, also the rows and columns of a piece.
        """
        if m * n * k <= self.small:
            time = _TWO_THREADS * self._priced(self.small_prices, count, m, n, k, elements)
        else:
            time = self._priced(self.large_prices, count, m, n, k, elements)
        length = self.serial // (min(m, n) * k)
        if time < 3 * _LAUNCH or min(m, n, k) == 1 or length < min(max(m, n), _THINNEST_PANEL):
            return time, None
        length = max(m, n) if length >= max(m, n) else length - length % _THINNEST_PANEL
        rows, columns = (length, n) if m > n else (m, length)
        pieces = count * m * n / (rows * columns)
        shared = _LAUNCH + self._priced(self.small_prices, pieces, rows, columns, k, elements)
        return (shared, (rows, columns)) if shared < time and pieces >= 2 else (time, None)

    def copy(self, elements: int, keeps_last_axes: bool) -> float:
        return 150 + elements * self.words * (0.55 if keeps_last_axes else 0.85)
