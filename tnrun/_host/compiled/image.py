"""Machine code as a flat image, which a new process maps and calls without LLVM."""

from __future__ import annotations

import ctypes
import json
import mmap
import os
import sys
from collections.abc import Callable
from typing import Any, NamedTuple

_POSITIONAL_ARGUMENTS = 1  # CPython's METH_VARARGS


class Image(NamedTuple):
    """Position-independent code and its constants. A slot is eight bytes for an address."""

    code: bytes
    kernels: dict[str, int]  # where each starts
    imports: list[tuple[int, str]]  # a slot, and the C function that it must point to
    pointers: list[tuple[int, int]]  # a slot, and the place in the image that it must point to

    def to_bytes(self) -> bytes:
        return json.dumps([self.kernels, self.imports, self.pointers]).encode() + b"\n" + self.code

    @classmethod
    def from_bytes(cls, data: bytes) -> Image:
        tables, _, code = data.partition(b"\n")
        return cls(code, *json.loads(tables))


def images_work_here() -> bool:
    """Images are tested on 64-bit x86 Linux alone. Elsewhere numba loads its own code."""
    return sys.platform == "linux" and os.uname().machine == "x86_64" and sys.maxsize > 2**32


def symbol_address(name: str) -> int:
    """The address of a function of CPython or the C library. Raises ``AttributeError`` if none."""
    return ctypes.cast(getattr(ctypes.pythonapi, name), ctypes.c_void_p).value or 0


def map_image(image: Image) -> dict[str, int]:
    """The address of each kernel. Every symbol is found before any code can run."""
    memory = mmap.mmap(-1, len(image.code), flags=mmap.MAP_PRIVATE)
    memory.write(image.code)
    start = ctypes.addressof(ctypes.c_char.from_buffer(memory))
    slots = [(slot, symbol_address(name)) for slot, name in image.imports]
    for slot, address in slots + [(slot, start + place) for slot, place in image.pointers]:
        memory[slot : slot + 8] = address.to_bytes(8, "little")
    protect = ctypes.CDLL(None, use_errno=True).mprotect
    protect.argtypes = (ctypes.c_void_p, ctypes.c_size_t, ctypes.c_int)
    if protect(start, len(memory), mmap.PROT_READ | mmap.PROT_EXEC):
        raise OSError(ctypes.get_errno(), "this system does not let the code run")
    keep_for_ever(memory)
    return {name: start + place for name, place in image.kernels.items()}


class _MethodDefinition(ctypes.Structure):
    """CPython's ``PyMethodDef``."""

    _fields_ = [
        ("name", ctypes.c_char_p),
        ("function", ctypes.c_void_p),
        ("flags", ctypes.c_int),
        ("doc", ctypes.c_char_p),
    ]


def as_builtin(name: str, address: int) -> Callable[..., int]:
    """A built-in function, which is ten times quicker to call than one of ctypes."""
    definition = _MethodDefinition(name.encode(), address, _POSITIONAL_ARGUMENTS)
    keep_for_ever(definition)
    prototype = ctypes.PYFUNCTYPE(ctypes.py_object, *[ctypes.c_void_p] * 3)
    create = prototype(symbol_address("PyCFunction_NewEx"))
    return create(ctypes.addressof(definition), id(RuntimeError), None)


def keep_for_ever(value: Any) -> None:
    """Helper threads may still be inside a kernel while the interpreter frees its modules."""
    ctypes.PYFUNCTYPE(None, ctypes.py_object)(symbol_address("Py_IncRef"))(value)
