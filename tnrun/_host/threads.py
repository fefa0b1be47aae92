"""Helper threads, within the limits that the user has set for BLAS."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, TypeVar

from . import blas

Result = TypeVar("Result")

_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")
_MOST = 16  # the work is mostly bound by memory, so more threads gain little
_pools: dict[int, Any] = {}  # by process, because threads do not survive a fork


def thread_count() -> int:
    """How many threads tnrun may keep busy now."""
    return min(_allowed(os.getpid()), blas.thread_limit() or _MOST)


@cache
def _allowed(process: int) -> int:
    """Like a BLAS, read the environment once in each process."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    asked = [os.environ.get(name, "").partition(",")[0] for name in _LIMITS]
    limits = [int(text) for text in asked if text.isdecimal()]
    return min(cores or 1, _MOST, *filter(None, limits))


def in_parallel(tasks: Sequence[Callable[[], Result]]) -> list[Result]:
    """Run the first task here and the others on helper threads, and wait for them all."""
    if len(tasks) == 1:
        return [tasks[0]()]
    from concurrent.futures import ThreadPoolExecutor, wait

    process = os.getpid()
    pool = _pools.get(process) or _pools.setdefault(process, ThreadPoolExecutor(_MOST, "tnrun"))
    try:
        futures = [pool.submit(task) for task in tasks[1:]]
    except RuntimeError:  # the interpreter is shutting down and starts no more threads
        return [task() for task in tasks]
    try:
        first = tasks[0]()
    finally:
        wait(futures)  # even after Ctrl-C: the tasks write to buffers that are about to be reused
    return [first, *(future.result() for future in futures)]
