"""What this package's public classes share. It loads nothing heavy, since ``YAML()`` needs it."""

from __future__ import annotations

from typing import Any, TypeVar

EXISTENCE = "existence_probability"
"""The entry of a track's metadata that holds it."""

_Public = TypeVar("_Public")


def public(thing: _Public) -> _Public:
    """Pickles then know a class or a function by its public name, so its module may move."""
    thing.__module__ = "stonesoup_msab"
    return thing


def is_ours(component: object) -> bool:
    """Whether its class is one of ours, and no subclass that may do things another way."""
    return type(component).__module__.partition(".")[0] == "stonesoup_msab"


class Component:
    """The first base of each of our Stone Soup components and types, by which YAML knows them."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        """An earlier release's pickle lacks the properties that have been added since."""
        vars(self).update(state)
        for name, declared in getattr(type(self), "properties", {}).items():
            if not hasattr(self, name):
                setattr(self, name, declared.default)
