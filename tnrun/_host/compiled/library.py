"""A library of kernels: loaded from disk at once, or else compiled by another process.

Whatever goes wrong, the caller gets None and one warning, and carries on without the kernels.
"""

from __future__ import annotations

import os
import re
import sys
import threading
import time
import warnings
from math import inf
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from ..progress import is_watched
from . import store
from .image import Image, as_builtin, images_work_here, map_image
from .key import PACKAGE, library_key

_LOOK_EVERY = 0.02  # seconds between looks at the disk while a compiler runs
_LONGEST_WAIT = 300  # seconds; ten times what a slow machine needs, so the compiler is stuck
_NOTICEABLE = 1  # second; a shorter wait needs no explanation

libraries: list[Library] = []
_lock = threading.RLock()
_has_warned = _has_explained = False


class Library:
    """``kernels`` is None until they are loaded, and then has one attribute for each."""

    def __init__(self, name: str, module: str) -> None:
        self.name = name
        self.module = module
        self.kernels: Any = None
        self.path: Path | None = None  # of the file that was loaded
        self.failure: str | None = None  # why they will never load in this process
        self._file_name = ""
        self._compiler: Any = None  # the process that this one started
        self._log: Path | None = None
        self._next_look = -inf
        libraries.append(self)

    def if_compiled(self) -> Any:
        """The kernels if they are on disk. This neither waits nor starts a compiler."""
        if self.kernels is None and self._next_look == -inf:
            self._advance(may_compile=False)
        return self.kernels

    def request(self) -> Any:
        """The kernels if they are on disk. If not, they are compiled in the background."""
        if self.kernels is None and time.monotonic() >= self._next_look:
            self._advance(may_compile=True)
        return self.kernels

    def wait(self, deadline: float | None = None) -> Any:
        """The kernels, or None if they are not ready by the deadline (on ``time.monotonic``)."""
        start = time.monotonic()
        while self.request() is None and self.failure is None:
            if deadline is not None and time.monotonic() >= deadline:
                break
            if time.monotonic() > start + _LONGEST_WAIT:
                self._give_up(f"their compiler has not finished in {_LONGEST_WAIT} s")
            if deadline is None or deadline > start + _NOTICEABLE:
                _explain_the_wait()
            time.sleep(_LOOK_EVERY)
        return self.kernels

    def _advance(self, may_compile: bool) -> None:
        with _lock:
            if self.kernels is not None or self.failure is not None:
                return
            try:
                _check_numba_is_on()
                if not self._file_name:
                    self._file_name = f"{self.name}-{library_key(self.module)}"
                has_ended = self._compiler is not None and self._compiler.poll() is not None
                if not self._load() and may_compile:
                    if has_ended:
                        raise RuntimeError(self._last_words())
                    if self._compiler is None:
                        self._start_compiler()
            except Exception as error:
                self._give_up(str(error) or type(error).__name__)
            self._next_look = time.monotonic() + _LOOK_EVERY * may_compile

    def _load(self) -> bool:
        try:
            found = store.read(self._file_name)
        except store.DamagedError as error:
            _warn_once(f"tnrun will compile its kernels again, because {error}")
            return False
        if found is None:
            return False
        self.path, content = found
        addresses = _by_image(content) or _by_numba(self.module, self._file_name)
        self.kernels = SimpleNamespace(**{x: as_builtin(x, at) for x, at in addresses.items()})
        return True

    def _start_compiler(self) -> None:
        """Unless another process has. The compiler inherits the lock with its log."""
        import subprocess

        if getattr(sys, "frozen", False) or not sys.executable:
            raise RuntimeError("there is no Python program to compile them with")
        path, log = store.open_log(self._file_name)
        with log:
            if not store.try_lock(log) or self._load():
                return
            log.truncate(0)
            search_path = [str(PACKAGE.parent), *map(os.path.abspath, filter(None, sys.path))]
            environment = {**os.environ, "PYTHONPATH": os.pathsep.join(search_path)}
            if os.environ.get("NUMBA_CACHE_DIR"):
                environment["NUMBA_CACHE_DIR"] = str(next(store.folders()).parent)
            self._log = Path(log.name)
            self._compiler = subprocess.Popen(
                [sys.executable, "-m", "tnrun._host.kernels.compiler", self.module, str(path)],
                env=environment | {"OPENBLAS_NUM_THREADS": "1"},
                cwd=path.parent,  # so that nothing in the user's folder shadows an import
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,  # other processes may wait for it, so Ctrl-C spares it
            )
            # The compiler is meant to outlive a short script, which Popen would warn about.
            threading.Thread(target=self._compiler.wait, daemon=True).start()

    def _last_words(self) -> str:
        lines = self._log.read_text(errors="replace").splitlines() if self._log else []
        errors = [line for line in lines if re.match(r"[\w.]*Error: ", line)] or lines
        cause = errors[-1] if errors else f"status {self._compiler.poll()}"
        return f"their compiler ended with {cause} (see {self._log})"

    def _give_up(self, reason: str) -> None:
        self.failure = reason
        _warn_once(f"tnrun carries on more slowly, without its compiled kernels: {reason}")


def _check_numba_is_on() -> None:
    settings = getattr(sys.modules.get("numba"), "config", None)
    if os.environ.get("NUMBA_DISABLE_JIT", "0") not in ("", "0") or (
        getattr(settings, "DISABLE_JIT", False)
    ):
        raise RuntimeError("numba's DISABLE_JIT is set")


def _by_image(content: bytes) -> dict[str, int] | None:
    """An empty content says that numba's own cache has the code."""
    try:
        return map_image(Image.from_bytes(content)) if content and images_work_here() else None
    except (OSError, AttributeError):
        return None


def _by_numba(module: str, file_name: str) -> dict[str, int]:
    """On another thread, where Ctrl-C cannot leave numba half imported."""
    from concurrent.futures import ThreadPoolExecutor

    def load() -> dict[str, int]:
        from importlib import import_module

        return import_module("tnrun._host.kernels.compiler").compile_in_place(module, file_name)

    pool = ThreadPoolExecutor(1)
    try:
        return pool.submit(load).result()
    finally:
        pool.shutdown(wait=False)


def _warn_once(message: str) -> None:
    global _has_warned
    if not _has_warned:
        _has_warned = True
        warnings.warn(message, RuntimeWarning, stacklevel=2)


def _explain_the_wait() -> None:
    global _has_explained
    if not _has_explained and is_watched():
        _has_explained = True
        print("tnrun: compiling kernels for this machine; this happens once", file=sys.stderr)


def _after_fork() -> None:
    global _lock
    _lock = threading.RLock()
    for library in libraries:
        library._compiler = None  # it is not this process's child


if hasattr(os, "register_at_fork"):
    # A child must not inherit a compiler's lock, or kernels that are half loaded.
    os.register_at_fork(
        before=lambda: _lock.acquire(),
        after_in_parent=lambda: _lock.release(),
        after_in_child=_after_fork,
    )
