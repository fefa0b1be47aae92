"""All that tnrun asks of an array library other than NumPy."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from ..._core.diagram import Labels
from .recipes import Axes, Pairing, run_with

if TYPE_CHECKING:
    from ..programs.executable import Executable


class Runner(Protocol):
    def run(self, arrays: Sequence[Any]) -> list[Any]: ...


class Adapter(ABC):
    """One library. A new one needs the four abstract methods, and a line in ``adapters``."""

    namespace: Any = None  # Array API functions, if it has them; slices and rescaling need them

    @abstractmethod
    def reduce(self, tensor: Any, labels: Labels, kept: Labels) -> Any:
        """Take the traces, diagonals and sums that leave the kept labels, in that order."""

    @abstractmethod
    def contract(self, a: Any, b: Any, pairing: Pairing) -> Any: ...

    @abstractmethod
    def conjugate(self, tensor: Any) -> Any: ...

    @abstractmethod
    def transpose(self, tensor: Any, order: Axes) -> Any: ...

    def copy(self, tensor: Any) -> Any:
        """A tensor that no change to the original can reach. Gradients still flow through it."""
        return tensor.copy()

    def shape(self, tensor: Any) -> Sequence[Any]:
        return tensor.shape

    def unified(self, given: Sequence[Any], tensors: list[Any]) -> list[Any]:
        """Tensors that can be contracted together. In ``tensors``, numbers have become arrays."""
        return tensors

    def run(self, executable: Executable, tensors: Sequence[Any]) -> list[Any]:
        return run_with(self, executable.program, tensors)

    def runner(self, executable: Executable, tensors: Sequence[Any]) -> Runner | None:
        """A quicker way, if any, for all calls with these classes, dtypes and shapes."""
        return None

    def finish(self, tensor: Any, order: Axes | None, must_copy: bool) -> Any:
        tensor = self.transpose(tensor, order) if order else tensor
        return self.copy(tensor) if must_copy else tensor

    def result(self, tensor: Any) -> Any:
        """What the user gets for a finished contraction."""
        return tensor

    def on_numpy(
        self, tensors: Sequence[Any], forward: Callable[..., Any], backward: Callable[..., Any]
    ) -> Any:
        """``forward(arrays)`` on NumPy's views of the tensors, or None if they have none.

        ``backward(arrays, cotangent, positions)`` gives the gradients at those positions.
        """
        return None


def is_numpy(array: Any) -> bool:
    return type(array) is np.ndarray


def kind_of(array: Any) -> str:
    return f"{type(array).__module__.partition('.')[0]} {type(array).__name__}"
