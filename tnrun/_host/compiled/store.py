"""Compiled code on disk: where it lies, who may have written it, and who is writing it now."""

from __future__ import annotations

import os
import stat
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import IO

from .key import checksum

_HEADER = b"tnrun-kernels 1 "
_OTHERS_MAY_WRITE = stat.S_IWGRP | stat.S_IWOTH

_start_folder = ""  # a relative NUMBA_CACHE_DIR keeps its meaning after a change of folder
with suppress(OSError):
    _start_folder = os.getcwd()


def folders() -> Iterator[Path]:
    """Where compiled code may be kept, best first."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(_start_folder, os.path.expanduser(chosen), "tnrun-kernels")
    else:
        caches = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
        if os.path.isabs(caches):
            yield Path(caches, "tnrun-kernels")
    if hasattr(os, "geteuid"):
        yield Path(_start_folder, os.environ.get("TMPDIR") or "/tmp", f"tnrun-{os.geteuid()}")


def _is_trusted(status: os.stat_result) -> bool:
    """The files are run as code, so only this user and the superuser may be able to write them."""
    if not hasattr(os, "geteuid"):
        return True
    return status.st_uid in (0, os.geteuid()) and not status.st_mode & _OTHERS_MAY_WRITE


class DamagedError(Exception):
    """A file is not as it was written."""


def read(name: str) -> tuple[Path, bytes] | None:
    """The first trusted file of this name, and its content."""
    damaged = None
    for folder in folders():
        with suppress(OSError), open(folder / name, "rb", opener=_without_blocking) as file:
            if _is_trusted(os.fstat(file.fileno())) and _is_trusted(folder.stat()):
                header, _, content = file.read().partition(b"\n")
                if header == _HEADER + checksum(name.encode() + content):
                    return folder / name, content
                damaged = folder / name
    if damaged:
        raise DamagedError(f"{damaged} is damaged")
    return None


def _without_blocking(path: str, flags: int) -> int:
    """In a shared folder, anything may bear the name, even a pipe."""
    return os.open(path, flags | getattr(os, "O_NONBLOCK", 0))


def write(path: Path, content: bytes) -> None:
    """Write beside the file and rename, so that no reader ever sees half of it."""
    draft = path.with_name(f".{os.urandom(8).hex()}.tmp")
    try:
        with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, 0o644)) as file:
            file.write(_HEADER + checksum(path.name.encode() + content) + b"\n" + content)
        draft.replace(path)
    finally:
        with suppress(OSError):
            draft.unlink()


def open_log(name: str) -> tuple[Path, IO[bytes]]:
    """Where to write the file of this name, and its compiler's log, which is also its lock."""
    refusals = []
    for folder in folders():
        try:
            folder.mkdir(0o755, parents=True, exist_ok=True)
            if not _is_trusted(folder.stat()):
                raise PermissionError(f"other users may write to {folder}")
            return folder / name, open(folder / f"{name}.log", "a+b")
        except OSError as error:
            refusals.append(str(error))
    raise OSError(f"no folder can hold them ({'; '.join(refusals)}); set NUMBA_CACHE_DIR")


def try_lock(log: IO[bytes]) -> bool:
    """Whether this process may compile. The lock ends when the last copy of ``log`` is closed.

    Where there are no locks, several processes may compile at once, which wastes only time.
    """
    if sys.platform != "win32":
        import fcntl

        try:
            fcntl.flock(log, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            return not isinstance(error, BlockingIOError)
    return True
