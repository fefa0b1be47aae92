"""PyTorch's CPU tensors on tnrun's kernel, as one node of the autograd graph.

Whatever watches single operations (tracing, ``vmap``, ``func.grad``, forward mode, autocast, a
second derivative) gets PyTorch's own operations instead, and so stays right.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import torch
from torch.autograd import forward_ad

from ...._host.threads import at_most
from ...programs.gradients import Gradients

if TYPE_CHECKING:
    from ...programs.executable import Executable

_PLAIN = frozenset((torch.Tensor, torch.nn.Parameter))
_DTYPES: dict[Any, np.dtype[Any]] = {
    getattr(torch, name): np.dtype(name)
    for name in ("float32", "float64", "complex64", "complex128")
}
try:  # each is false unless something watches
    _WATCHERS: tuple[Callable[[], Any], ...] = (
        torch._C._get_tracing_state,
        torch._C._are_functorch_transforms_active,
        torch._C._len_torch_dispatch_stack,
        torch._C._is_any_autocast_enabled,
        lambda: forward_ad._current_level >= 0,
    )
    _WATCHERS[-1]()
except AttributeError:  # these are private; without them there is no telling
    _WATCHERS = (lambda: True,)


def may_use_kernel(tensors: Sequence[Any]) -> bool:
    """As far as classes and dtypes tell."""
    dtype = tensors[0].dtype
    return all(type(x) in _PLAIN and x.dtype is dtype for x in tensors) and dtype in _DTYPES


def _views(tensors: Sequence[Any]) -> list[Any] | None:
    """NumPy's views of the tensors, if nothing would be lost by using them."""
    for is_watched in _WATCHERS:
        if is_watched():
            return None
    try:
        if torch.is_grad_enabled():
            return [(x.detach() if x.requires_grad else x).numpy() for x in tensors]
        return [x.numpy() for x in tensors]
    except (RuntimeError, TypeError):  # on another device, sparse, batched, or lazily conjugated
        if not any(x.is_conj() or x.is_neg() for x in tensors):
            return None
    return _views([x.detach().resolve_conj().resolve_neg() for x in tensors])


def _needing_gradients(tensors: Sequence[Any]) -> tuple[int, ...]:
    if not torch.is_grad_enabled():
        return ()
    return tuple([k for k, tensor in enumerate(tensors) if tensor.requires_grad])


def _call(function: Callable[..., Any], *arguments: Any) -> Any:
    return at_most(torch.get_num_threads(), function, *arguments)


class _Forward(NamedTuple):
    """A forward pass that is done already."""

    made: list[Any]  # the result, and then whatever ``pass_back`` wants to see again
    pass_back: Callable[..., Any]
    wanted: tuple[int, ...]


class _Node(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, done: _Forward, *tensors: Any) -> Any:
        made, ctx.pass_back, ctx.wanted = done
        result, *kept = map(torch.from_numpy, made)
        ctx.count = len(tensors)
        ctx.save_for_backward(*tensors, *kept)
        return result

    @staticmethod
    def backward(ctx: Any, cotangent: Any) -> Any:  # type: ignore[override]
        saved, gradients = ctx.saved_tensors, [None] * (1 + ctx.count)
        arrays = None if torch.is_grad_enabled() else _views([*saved, cotangent])
        if arrays is None:
            found = ctx.pass_back(saved[: ctx.count], cotangent)
        else:
            found = map(torch.from_numpy, _call(ctx.pass_back, arrays[:-1], arrays[-1]))
        for position, gradient in zip(ctx.wanted, found, strict=True):
            gradients[1 + position] = gradient
        return tuple(gradients)


class KernelRunner:
    def __init__(self, executable: Executable, dtype: Any, otherwise: Callable[..., Any]) -> None:
        self._executable, self._otherwise = executable, otherwise
        self._dtype = _DTYPES[dtype]
        self._native = executable.native(self._dtype)
        self._has_one_result = len(executable.program.outputs) == 1

    def run(self, tensors: Sequence[Any]) -> list[Any]:
        wanted = _needing_gradients(tensors)
        if (wanted and not self._has_one_result) or (arrays := _views(tensors)) is None:
            return self._otherwise(self._executable, tensors)
        if not wanted:
            return [torch.from_numpy(x) for x in _call(self._native.run, arrays)]
        gradients = self._executable.remembered(Gradients, wanted, self._dtype)
        done = _Forward(_call(gradients.forward, arrays), gradients.backward, wanted)
        return [_Node.apply(done, *tensors)]


def on_numpy(
    tensors: Sequence[Any], forward: Callable[..., Any], backward: Callable[..., Any]
) -> Any:
    if not may_use_kernel(tensors) or (arrays := _views(tensors)) is None:
        return None
    result, wanted = np.asarray(_call(forward, arrays)), _needing_gradients(tensors)
    if not wanted:
        return torch.from_numpy(result)

    def pass_back(operands: Sequence[Any], cotangent: Any) -> list[Any]:
        found = backward(operands, cotangent, wanted)
        return [np.asarray(x) if isinstance(x, np.generic) else x for x in found]

    return _Node.apply(_Forward([result], pass_back, wanted), *tensors)
