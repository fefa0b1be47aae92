"""numba, loaded only when it pays, and compiled out of the way of callers who cannot wait.

A kernel module decorates its functions with ``kernel`` and offers ``warm()``, which calls each of
them once. ``load`` imports and warms such a module.
"""

from __future__ import annotations

import importlib
import os
import sys
import threading
import time
from collections.abc import Callable
from functools import partial
from math import inf
from pathlib import Path
from typing import Any

COMPILE_SECONDS = 60
"""A caller with more time than this compiles for itself."""

_loaded: dict[str, Any] = {}
_compilers: dict[str, Any] = {}  # background processes, by module
_failed: set[str] = set()  # modules that only this process can compile
_can_cache = True
_lock = threading.RLock()


def _new_lock() -> None:
    global _lock
    _lock = threading.RLock()
    _compilers.clear()


if hasattr(os, "register_at_fork"):
    # A child must not inherit numba's own lock from a thread that is half way through loading.
    os.register_at_fork(
        before=lambda: _lock.acquire(),
        after_in_parent=lambda: _lock.release(),
        after_in_child=_new_lock,
    )


def kernel(function: Callable[..., Any], allocates: bool = False) -> Any:
    """Compile a function. One that allocates nothing is spared all reference counting."""
    from numba import njit

    options = {"nogil": True, "error_model": "numpy", "_nrt": allocates, "no_cfunc_wrapper": True}
    return _cached_if_possible(partial(njit, **options), function)


def callback(function: Callable[..., Any]) -> Any:
    """Compile, now, a C function of one address."""
    from numba import cfunc

    return _cached_if_possible(partial(cfunc, "void(intp)", error_model="numpy"), function)


def _cached_if_possible(decorator: Any, function: Callable[..., Any]) -> Any:
    global _can_cache
    try:
        return decorator(cache=True)(function)
    except RuntimeError:  # neither the install nor the user's cache folder is writable
        _can_cache = False
        return decorator()(function)


def helper(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call, to be inlined into them."""
    from numba.extending import register_jitable

    return register_jitable(_nrt=False, error_model="numpy", forceinline=True)(function)


def loaded(name: str) -> Any:
    """The kernel module if it is ready now, or None."""
    return _loaded.get(name)


def load(name: str, deadline: float | None = None) -> Any:
    """The kernel module, or None if it cannot be ready by the deadline (on ``time.monotonic``).

    With a deadline, a separate process compiles into the disk cache.
    """
    while name not in _loaded and os.environ.get("NUMBA_DISABLE_JIT", "0") == "0":
        left = inf if deadline is None else max(deadline - time.monotonic(), 0)
        worth_waiting = True
        if _lock.acquire(timeout=min(left, 60)):
            try:
                worth_waiting = name not in _loaded and _try_load(name, left)
            finally:
                _lock.release()
        if not (worth_waiting and left):
            break
        time.sleep(0.02)
    return _loaded.get(name)


def _try_load(name: str, seconds: float) -> bool:
    """Returns whether another process is compiling the module."""
    if (compiler := _compilers.get(name)) is not None and compiler.poll() is None:
        return True
    module = importlib.import_module(name)
    if seconds > COMPILE_SECONDS:
        module.warm()
    elif name in _failed or not _warm_from_disk(module):
        if compiler is None and name not in _failed and _can_cache and _start_compiler(name):
            return True
        _failed.add(name)
        return False
    _loaded[name] = module
    return False


class _NotOnDisk(BaseException):
    """Not an Exception, so that numba passes it on untouched."""


def _warm_from_disk(module: Any) -> bool:
    from numba.core import event

    caller = threading.get_ident()

    class Refuse(event.Listener):
        def on_start(self, _: Any) -> None:
            if threading.get_ident() == caller:
                raise _NotOnDisk

        def on_end(self, _: Any) -> None:
            pass

    try:
        with event.install_listener("numba:run_pass", Refuse()):
            module.warm()
    except _NotOnDisk:
        return False
    return True


def _start_compiler(name: str) -> bool:
    import subprocess

    if getattr(sys, "frozen", False) or not sys.executable:
        return False
    search_path = os.pathsep.join([str(Path(__file__).parents[2]), *filter(None, sys.path)])
    quiet = subprocess.DEVNULL
    try:
        _compilers[name] = subprocess.Popen(
            [sys.executable, "-c", f"import {name} as kernels; kernels.warm()"],
            env={**os.environ, "PYTHONPATH": search_path},
            cwd=Path(__file__).parent,  # so that nothing in the user's folder shadows an import
            stdin=quiet,
            stdout=quiet,
            stderr=quiet,
        )
    except OSError:
        return False
    return True
