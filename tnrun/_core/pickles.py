"""The version of the state that public objects pickle as. docs/formats.md describes it."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

from .errors import NetworkError

VERSION = 2


def check_version(state: Mapping[str, Any], kind: str) -> None:
    if (version := state.get("version")) != VERSION:
        raise NetworkError(
            f"this {kind} was pickled in format version {version!r}, but this tnrun reads "
            f"versions up to {VERSION}; upgrade tnrun"
        )


def own_attributes(attributes: Mapping[str, Any], private: Collection[str]) -> dict[str, Any]:
    """What a user or a subclass has added to an object."""
    return {name: value for name, value in attributes.items() if name not in private}
