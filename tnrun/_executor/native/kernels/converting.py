"""Reading one number of any of NumPy's real dtypes as a lane."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...._host.kernels.language import helper, subroutine
from ...._host.kernels.memory import load

SIGNED, UNSIGNED, FLOAT = map(ord, "iuf")  # NumPy's kinds; the only other is the boolean


@helper
def _bits(address: int, size: int) -> Any:
    if size == 1:
        return np.int64(load(np.uint8, address))
    if size == 2:
        return np.int64(load(np.uint16, address))
    return np.int64(load(np.uint32, address)) if size == 4 else load(np.int64, address)


@helper
def _half(bits: int) -> float:
    """From the sign, 5 bits of exponent and 10 of fraction of a float16."""
    exponent, fraction = bits >> 10 & 31, bits & 1023
    if exponent == 31:
        value = np.nan if fraction else np.inf
    else:
        value = (fraction + 1024 << exponent - 1 if exponent else fraction) / 2.0**24
    return -value if bits >> 15 else value


@subroutine
def read_as_float(address: int, operand: Any) -> float:
    size, kind = operand.part_bytes, abs(operand.storage)
    bits = _bits(address, size)
    if operand.storage < 0:  # its bytes are swapped
        bits = 0
        for place in range(size):
            bits = bits << 8 | _bits(address + place, 1)
    if kind == SIGNED:
        return np.float64(bits << 64 - 8 * size >> 64 - 8 * size)
    if kind != FLOAT:
        return np.float64(np.uint64(bits)) if kind == UNSIGNED else np.float64(bits != 0)
    if size == 8:
        return np.int64(bits).view(np.float64)
    return np.float64(np.uint32(bits).view(np.float32)) if size == 4 else _half(bits)
