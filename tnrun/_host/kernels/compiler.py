"""The program that compiles one library of kernels: ``python -m ... MODULE FILE``."""

from __future__ import annotations

import ctypes
import gc
import os
import sys
import traceback
from importlib import import_module
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm
import numba

from ..compiled import store
from ..compiled.image import images_work_here, keep_for_ever, symbol_address
from ..compiled.key import library_key
from .entry import entry_for
from .language import C_FUNCTIONS
from .linker import link
from .processor import cpu_features, cpu_name

_OWN_FUNCTIONS = "_ZN5tnrun"  # as numba mangles their names
_SIGNATURE = "intp(intp, intp)"


def _compile_entries(module: str, file_name: str, cache: bool) -> dict[str, Any]:
    source = import_module(module)
    for name in C_FUNCTIONS:  # LLVM would end the process over a symbol that it cannot find
        llvm.add_symbol(name, _address_anywhere(name))
    compile_entry = numba.cfunc(_SIGNATURE, cache=cache, error_model="numpy", _nrt=False)
    unique = file_name.replace("-", "_")
    return {
        name: compile_entry(entry_for(getattr(source, name), f"{name}_{unique}"))
        for name in source.__all__
    }


def _address_anywhere(name: str) -> int:
    if sys.platform == "win32":
        for library in (ctypes.cdll.ucrtbase, ctypes.windll.kernel32):
            if hasattr(library, name):
                return ctypes.cast(getattr(library, name), ctypes.c_void_p).value
    return symbol_address(name)


def compile_in_place(module: str, file_name: str) -> dict[str, int]:
    """Plain numba, with its own cache under names that hold the key. Gives the addresses."""
    try:
        entries = _compile_entries(module, file_name, cache=True)
    except (RuntimeError, OSError, EOFError):  # numba's cache is unwritable or damaged
        entries = _compile_entries(module, file_name, cache=False)
    keep_for_ever(entries)
    return {name: entry.address for name, entry in entries.items()}


def _compile_image(module: str, file_name: str) -> bytes:
    """Raises if the code needs more than an image offers."""
    entries = _compile_entries(module, file_name, cache=False)
    # Once an entry is inlined into numba's C wrapper, the wrapper's way of printing an exception
    # is seen to be dead, and with it goes the need for numba's run-time library.
    texts = [x.inspect_llvm().replace("{ noinline }", "{ alwaysinline }") for x in entries.values()]
    whole, *others = map(llvm.parse_assembly, texts)
    for other in others:
        whole.link_in(other)
    symbols = {name: entry.native_name for name, entry in entries.items()}
    for value in (*whole.functions, *whole.global_variables):
        if not value.is_declaration and value.name not in symbols.values():
            value.linkage = "internal"  # so that whatever no kernel needs is dropped
    for function in whole.functions:
        is_helper = b"alwaysinline" in b" ".join(function.attributes)
        if function.name.startswith(_OWN_FUNCTIONS) and not is_helper:
            function.add_function_attribute("noinline")  # huge functions are slow to optimise
    machine = llvm.Target.from_default_triple().create_target_machine(
        cpu_name(), cpu_features(), opt=3, reloc="pic", codemodel="small"
    )
    tuning = llvm.create_pipeline_tuning_options(3)
    if getattr(import_module(module), "KEEP_LOOPS_AS_WRITTEN", False):
        tuning.loop_vectorization = tuning.loop_interleaving = tuning.loop_unrolling = False
    passes = llvm.create_pass_builder(machine, tuning)
    passes.getModulePassManager().run(whole, passes)
    image = link(machine.emit_object(whole), symbols)
    for _, name in image.imports:
        symbol_address(name)
    return image.to_bytes()


class _NoEngine:
    """Takes the place of numba's assembler. It hands out one address, which nobody calls."""

    def __init__(self) -> None:
        self.scratch = ctypes.c_void_p()
        self.add_module = self.finalize_object = self.is_symbol_defined = lambda *_: True
        self.get_function_address = lambda _: ctypes.addressof(self.scratch)
        self.get_global_value_address = self.get_function_address


def _leave_optimising_to_the_end() -> None:
    """numba would optimise and assemble every helper again inside each of its callers.

    That takes most of the time, and only the unoptimised text is needed. The names here are private
    to numba. If they change, setting them does nothing, or plain numba compiles again.
    """
    context = numba.core.registry.cpu_target.target_context
    context.refresh()
    keep_for_ever(context.codegen()._engine)  # it owns what numba has compiled for itself
    context.codegen()._engine = _NoEngine()
    library = numba.core.codegen.JITCodeLibrary
    library._optimize_final_module = library._optimize_functions = lambda *_: None
    gc.disable()


def main(module: str, file: str, *, through_numba: bool) -> None:
    path = Path(file)
    if not path.name.endswith(library_key(module)):
        raise RuntimeError("tnrun's files changed while its kernels were being compiled")
    if through_numba or not images_work_here():
        compile_in_place(module, path.name)
        store.write(path, b"")
        return
    try:
        _leave_optimising_to_the_end()
        image = _compile_image(module, path.name)
    except Exception:
        traceback.print_exc()
        command = [sys.executable, "-m", __spec__.name, module, file, "--through-numba"]
        os.execv(sys.executable, command)
    store.write(path, image)


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2], through_numba="--through-numba" in sys.argv)
