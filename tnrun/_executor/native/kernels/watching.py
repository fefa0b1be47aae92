"""Letting Ctrl-C into a long step."""

from __future__ import annotations

from typing import Any

from numba import types

from ...._host.kernels.language import c_function, helper, subroutine
from ...._host.kernels.memory import atomic_load, atomic_swap
from ...._host.kernels.structs import address_of

_LANES_BETWEEN_LOOKS = 1 << 28  # a hundredth of a second in tiles, and a few tenths at the worst

_take_gil = c_function("PyGILState_Ensure", 0, types.int32)
_return_gil = c_function("PyGILState_Release", 1, types.void)
_run_signal_handlers = c_function("PyErr_CheckSignals", 0, types.int32)


@helper
def must_stop(work: Any, job: Any, lanes: int) -> bool:
    """Count the lanes about to be multiplied, and now and then ask whether to give up."""
    work.unwatched += lanes
    return work.unwatched > _LANES_BETWEEN_LOOKS and _look(work, job)


@subroutine
def _look(work: Any, job: Any) -> bool:
    stopped = job.is_stopped
    if address_of(work) == address_of(job) and not atomic_load(stopped):  # this is the caller
        state = _take_gil()
        if _run_signal_handlers():  # the exception stays set, and Python raises it on return
            atomic_swap(stopped, 1)
        _return_gil(state)
    if atomic_load(stopped):
        return True
    work.unwatched = 0
    return False
