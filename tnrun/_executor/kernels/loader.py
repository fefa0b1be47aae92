"""All the executor's kernels, for ``_host.jit.load``."""

from __future__ import annotations

import numpy as np

from .fused import encode, run
from .permute import Tiling, permute, tiling

__all__ = ["encode", "permute", "run", "tiling", "warm"]


def warm() -> None:
    nothing = Tiling(
        0, np.empty((0, 3), np.int64), np.empty((0, 2), np.int64), np.empty(0, np.int64), 0
    )
    for dtype in "dDfF":
        run(np.zeros(4, np.int64), b"", np.empty(0, dtype))
        permute(nothing, np.empty(0, dtype), np.empty(0, dtype))
