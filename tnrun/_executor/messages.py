"""The classes that pickles of version 1 name. They only carry data to ``TensorNetwork``."""

from typing import Any, NamedTuple


class Message(NamedTuple):
    array: Any
    labels: tuple[Any, ...]


class Messages:
    known: dict[int, Message]
    multiplications: int


class Routes:
    """Its content is worked out again."""
