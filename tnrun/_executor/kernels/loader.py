"""All the executor's kernels, for ``_host.jit.load``."""

from __future__ import annotations

import numpy as np

from .fused import encode, run
from .threaded import threaded, worker

__all__ = ["encode", "run", "threaded", "warm"]


def warm() -> None:
    for dtype in "dDfF":
        run(np.zeros(4, np.int64), b"", np.empty(0, dtype))
    worker()
