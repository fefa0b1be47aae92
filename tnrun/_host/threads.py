"""Helper threads, within the limits that the user has set for BLAS."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from functools import cache
from typing import Any, TypeVar

from . import blas

Result = TypeVar("Result")

_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")
MOST_THREADS = 64  # the kernel's record has a seat for each
_caller_limit = ContextVar("threads", default=MOST_THREADS)
_pools: dict[int, Any] = {}  # by process, because threads do not survive a fork


def thread_count() -> int:
    """How many threads tnrun may keep busy now."""
    return min(most_threads(), blas.thread_limit() or MOST_THREADS, _caller_limit.get())


def at_most(threads: int, function: Callable[..., Result], *arguments: Any) -> Result:
    """Call the function, for a library that has a thread limit of its own."""
    if threads >= most_threads():
        return function(*arguments)
    before = _caller_limit.set(threads)
    try:
        return function(*arguments)
    finally:
        _caller_limit.reset(before)


@cache
def most_threads() -> int:
    """Like a BLAS, this reads the environment once in each process."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    asked = [os.environ.get(name, "").partition(",")[0] for name in _LIMITS]
    limits = [int(text) for text in asked if text.isdecimal()]
    return min(cores or 1, MOST_THREADS, *filter(None, limits))


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=most_threads.cache_clear)


def in_parallel(tasks: Sequence[Callable[[], Result]]) -> list[Result]:
    """Run the first task here and the others on helper threads, and wait for them all."""
    if len(tasks) == 1:
        return [tasks[0]()]
    from concurrent.futures import ThreadPoolExecutor, wait

    process = os.getpid()
    pool = _pools.get(process) or _pools.setdefault(
        process, ThreadPoolExecutor(MOST_THREADS, "tnrun")
    )
    try:
        futures = [pool.submit(task) for task in tasks[1:]]
    except RuntimeError:  # the interpreter is shutting down and starts no more threads
        return [task() for task in tasks]
    try:
        first = tasks[0]()
    finally:
        wait(futures)  # even after Ctrl-C: the tasks write to buffers that are about to be reused
    return [first, *(future.result() for future in futures)]
