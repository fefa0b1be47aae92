"""Working memory: where each buffer lies in one block, and the pool that lends the blocks."""

from __future__ import annotations

import os
import threading
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np

from .._core.memory import MemoryLimit
from .lowering import Lowered

POOL_BYTES = 512 << 20
_ALIGNMENT = 16  # elements
_MOST_PACKED = 200  # buffers; packing by size takes quadratic time


class Thrift(Enum):
    """How much memory a runner may trade for speed."""

    NONE = auto()
    BOUNDED = auto()  # never more than the bound of ``_core.memory``
    STRICT = auto()  # nor anything kept afterwards, because more work follows under that bound

    @classmethod
    def under(cls, limit: MemoryLimit | None) -> Thrift:
        return cls.BOUNDED if limit is not None and limit.itemsize else cls.NONE

    @property
    def strict(self) -> Thrift:
        return self if self is Thrift.NONE else Thrift.STRICT


class Placement(NamedTuple):
    offsets: dict[int, int]
    elements: int


def place_buffers(lowered: Lowered, with_results: bool = False) -> Placement:
    """Offsets at which buffers that are alive together do not overlap."""
    first = lowered.input_count
    spans = {
        buffer: (buffer - first, number)
        for number, freed in enumerate(lowered.frees)
        for buffer in freed
    }
    if with_results:
        spans |= {buffer: (buffer - first, len(lowered.frees)) for buffer in lowered.results}
    by_size = len(spans) <= _MOST_PACKED  # largest first packs best; in order of birth is quickest
    placed: list[tuple[int, int, int, int]] = []
    offsets, elements = {}, 0
    for buffer in sorted(spans, key=lambda x: (-lowered.sizes[x] * by_size, x)):
        born, dies = spans[buffer]
        if not by_size:
            placed = [other for other in placed if other[3] >= born]
        start, size = 0, -(-lowered.sizes[buffer] // _ALIGNMENT) * _ALIGNMENT
        for low, high, other_born, other_dies in sorted(placed):
            if other_born <= dies and born <= other_dies and low < start + size:
                start = max(start, high)
        placed.append((start, start + size, born, dies))
        offsets[buffer], elements = start, max(elements, start + size)
    return Placement(offsets, elements)


class Pool:
    """Blocks whose pages are already mapped. A block belongs to one caller until it is returned."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._idle: list[Any] = []
        self._lock = threading.Lock()

    def take(self, nbytes: int) -> Any:
        with self._lock:
            fitting = [k for k, block in enumerate(self._idle) if len(block) >= nbytes]
            if fitting:
                return self._idle.pop(fitting[0])
            self._idle[-1:] = []  # outgrown
        block = np.empty(nbytes + 64, np.uint8)
        start = -block.ctypes.data % 64
        return block[start : start + nbytes]

    def give(self, block: Any) -> None:
        with self._lock:
            self._idle.append(block)
            self._idle.sort(key=len)
            while sum(map(len, self._idle)) > POOL_BYTES:
                del self._idle[0]

    def clear(self) -> None:
        with self._lock:
            self._idle.clear()


pool = Pool()

if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=pool.reset)
