"""The contraction kernel, and the helper threads that it shares steps with."""

from __future__ import annotations

import os
import threading

import numpy as np

from ..._host.compiled.image import keep_for_ever
from ..._host.compiled.library import Library
from ..._host.threads import thread_count
from .records import DONE, TEAM

CONTRACT = Library("contract", "tnrun._executor.native.kernels.exports")


class _Team:
    """Helpers start when a step is first worth sharing. They sleep in the kernel when idle."""

    def __init__(self) -> None:
        self._record = np.zeros((), TEAM.dtype)
        self.address = self._record.ctypes.data
        self._helpers: list[threading.Thread] = []
        self._lock = threading.RLock()

    def muster(self) -> int:
        """How many threads a call may use now, the caller's own among them."""
        wanted = thread_count()
        if wanted > len(self._helpers) + 1:
            with self._lock:
                self._hire(wanted)
        return min(wanted, len(self._helpers) + 1)

    def _hire(self, wanted: int) -> None:
        keep_for_ever(self._record)
        if CONTRACT.kernels.furnish(self.address, wanted) != DONE:
            return
        for seat in range(len(self._helpers) + 1, wanted):
            arguments = (seat, threading.get_native_id())
            helper = threading.Thread(None, self._serve, f"tnrun-{seat}", arguments, daemon=True)
            self._helpers.append(helper)
            try:
                helper.start()
            except RuntimeError:  # the system gives no more threads; offers to this seat lapse
                continue

    def _serve(self, seat: int, hiring_thread: int) -> None:
        if threading.get_native_id() != hiring_thread:  # a green thread would block all others
            CONTRACT.kernels.serve(self.address, seat)

    def before_fork(self) -> None:
        """Threads do not survive a fork, and Python warns of any that run during one."""
        self._lock.acquire()
        if self._helpers:
            CONTRACT.kernels.dismiss(self.address)
            for helper in filter(threading.Thread.is_alive, self._helpers):
                helper.join()
            self._helpers.clear()
            self._record["is_dismissed"] = 0

    def after_fork_in_parent(self) -> None:
        self._lock.release()

    def after_fork_in_child(self) -> None:
        """Another thread may have been in the middle of a call."""
        self._record["is_taken"] = self._record["seats"] = 0
        self._lock = threading.RLock()


team = _Team()

if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=team.before_fork,
        after_in_parent=team.after_fork_in_parent,
        after_in_child=team.after_fork_in_child,
    )
