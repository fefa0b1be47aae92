"""Refusing work that would get the process killed for memory."""

from __future__ import annotations

from .._core.errors import NetworkError
from .._core.memory import describe_bytes
from .._host.memory import available_bytes
from .buffers import pool

CHECKED_BYTES = 32 << 20
"""For less than this, asking the system would take a noticeable share of the time."""


def reserve(need: int) -> None:
    if need > CHECKED_BYTES and (room := available_bytes()) is not None and need > room:
        pool.clear()
        if need > (room := available_bytes() or 0):
            raise NetworkError(
                f"this contraction needs {describe_bytes(need)} of memory, but only "
                f"{describe_bytes(room)} is available; "
                "use smaller sizes, or "
                f'pass memory_limit="{room // 2 >> 20}MiB" to have it contracted in slices'
            )
