"""The kernels that Python calls."""

from .running import run
from .scheduling import prepare
from .seats import dismiss, furnish, serve

__all__ = ["dismiss", "furnish", "prepare", "run", "serve"]
KEEP_LOOPS_AS_WRITTEN = True  # the loops that matter are vectors already
