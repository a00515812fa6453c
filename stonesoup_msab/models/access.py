"""Making and reading Stone Soup's data types in bulk, without their slow descriptors."""

from __future__ import annotations

from collections.abc import Callable, Collection
from functools import cache
from operator import attrgetter
from typing import Any, cast

from stonesoup.types.track import Track


def assembler(kind: Any, *names: str) -> Callable[..., Any]:
    """A maker of ``kind`` from all its properties, in this order and already of the right types.

    It skips the constructors, which otherwise take a third of a tracker's time.
    """
    stored = [_stored_as(kind, name) for name in names]

    def assemble(*values: Any) -> Any:
        made = object.__new__(kind)
        # Not through vars(), which would give the garbage collector a dict to walk for each.
        for name, value in zip(stored, values):
            setattr(made, name, value)
        return made

    return assemble


def values_of(items: Collection[Any], name: str) -> list[Any]:
    """One property of each item."""
    kinds: set[Any] = set(map(type, items))
    places = {_stored_as(kind, name) for kind in kinds}
    return list(map(attrgetter(places.pop() if len(places) == 1 else name), items))


def lists_of(track: Track) -> tuple[list[Any], list[dict]]:
    """A track's ``states`` and ``metadatas``."""
    held, kind = object.__getattribute__(track, "__dict__"), cast(Any, type(track))
    return held.get(_stored_as(kind, "states")) or track.states, held["metadatas"]


@cache
def _stored_as(kind: Any, name: str) -> str:
    """The attribute in which Stone Soup keeps a plain property; or else just its name."""
    declared = getattr(kind, name, None)
    plain = all(getattr(declared, hook, True) is None for hook in ("_getter", "_setter"))
    return getattr(declared, "_property_name", name) if plain else name
