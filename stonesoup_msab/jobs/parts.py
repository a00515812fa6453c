"""Finding the components that a component holds."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from typing import Any, TypeVar

from stonesoup.base import Base

_Part = TypeVar("_Part")


def held_by(holder: Any) -> Iterator[Any]:
    """The components that are its properties, or are listed in them."""
    for value in (getattr(holder, name, None) for name in type(holder).properties):
        listed = value if isinstance(value, (list, tuple, set)) else [value]
        yield from (entry for entry in listed if isinstance(entry, Base))


def parts_of(root: Any, kind: type[_Part]) -> Iterator[_Part]:
    """The components of this kind among ``root`` and all that it holds, nearest first."""
    waiting, seen = deque([root]), set()
    while waiting:
        if id(part := waiting.popleft()) not in seen:
            seen.add(id(part))
            waiting.extend(held_by(part))
            yield from [part] * isinstance(part, kind)
