"""The kernels that Python calls."""

from .running import run
from .scheduling import prepare
from .seats import dismiss, furnish, serve

__all__ = ["dismiss", "furnish", "prepare", "run", "serve"]
KEEP_LOOPS_AS_WRITTEN = True  # those that matter are vectors already, and unrolled tiles spill
