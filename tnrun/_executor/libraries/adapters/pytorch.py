"""PyTorch: tnrun's own kernel for plain tensors on the CPU, and PyTorch's operations otherwise."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import array_api_compat.torch
import torch

from ...._core.diagram import Labels
from ...native.guard import reserve
from ...programs.program import Program
from ..protocol import Runner
from ..recipes import Axes, Pairing
from .array_api import ArrayApi
from .pytorch_kernel import KernelRunner, may_use_kernel, on_numpy

if TYPE_CHECKING:
    from ...programs.executable import Executable

_MOST_EINSUM_LABELS = 52


class PyTorch(ArrayApi):
    """``torch.jit.trace`` would record any shape that is read, so it gets ``torch.einsum``."""

    def shape(self, tensor: Any) -> Sequence[Any]:
        if not torch.jit.is_tracing():
            return [int(size) for size in tensor.shape]
        with warnings.catch_warnings():  # the order suits any sizes, so the trace stays right
            warnings.simplefilter("ignore", torch.jit.TracerWarning)
            return [int(size) for size in tensor.shape]

    def reduce(self, tensor: Any, labels: Labels, kept: Labels) -> Any:
        if not torch.jit.is_tracing() or len(labels) > _MOST_EINSUM_LABELS:
            return super().reduce(tensor, labels, kept)
        axes, kept_axes = ([labels.index(x) for x in own] for own in (labels, kept))
        return torch.einsum(tensor, axes, kept_axes).to(tensor.dtype)

    def contract(self, a: Any, b: Any, pairing: Pairing) -> Any:
        if pairing.summed_a and not pairing.batch_a:
            return torch.tensordot(a, b, (pairing.summed_a, pairing.summed_b))
        if not torch.jit.is_tracing() or a.ndim + len(pairing.columns) > _MOST_EINSUM_LABELS:
            return super().contract(a, b, pairing)
        on_a, on_b, kept = pairing.subscripts()
        return torch.einsum(a, on_a, b, on_b, kept).to(a.dtype)

    def conjugate(self, tensor: Any) -> Any:
        return tensor.conj()

    def transpose(self, tensor: Any, order: Axes) -> Any:
        return tensor.permute(order)

    def copy(self, tensor: Any) -> Any:
        return tensor.clone()

    def runner(self, executable: Executable, tensors: Sequence[Any]) -> Runner | None:
        if not may_use_kernel(tensors):
            return None
        return executable.remembered(KernelRunner, tensors[0].dtype, self.run_on_pytorch)

    def run(self, executable: Executable, tensors: Sequence[Any]) -> list[Any]:
        runner = self.runner(executable, tensors)
        return runner.run(tensors) if runner else self.run_on_pytorch(executable, tensors)

    def run_on_pytorch(self, executable: Executable, tensors: Sequence[Any]) -> list[Any]:
        program, dtype = executable.program, tensors[0].dtype
        if not (dtype.is_floating_point or dtype.is_complex) and program.derived(_has_own_sum):
            tensors = [tensor.long() for tensor in tensors]  # as in torch.einsum
        if tensors[0].is_cpu:  # it allocates at once, from the same memory as NumPy
            reserve(program.peak(executable.sizes) * dtype.itemsize)
        return super().run(executable, tensors)

    def on_numpy(
        self, tensors: Sequence[Any], forward: Callable[..., Any], backward: Callable[..., Any]
    ) -> Any:
        return on_numpy(tensors, forward, backward)


def _has_own_sum(program: Program) -> bool:
    return any(set(x) != set(kept) for x, kept in zip(program.inputs, program.reduced, strict=True))


ADAPTER = PyTorch(array_api_compat.torch)
