"""Stone Soup YAML for this package, with tags that use the public names.

Every ``YAML()`` imports this module, so it loads a component only when its tag is met.
"""

from __future__ import annotations

from collections import OrderedDict
from collections.abc import Collection, MutableSet
from difflib import get_close_matches
from inspect import signature
from pkgutil import resolve_name
from typing import Any

from ruamel.yaml.constructor import ConstructorError
from ruamel.yaml.nodes import MappingNode, ScalarNode
from ruamel.yaml.representer import RepresenterError
from stonesoup.base import Base
from stonesoup.types.state import ParticleState
from stonesoup.types.track import Track

import stonesoup_msab

from .component import EXISTENCE, Component

_OURS, _SUBCLASS = "!stonesoup_msab.", "!stonesoup_msab:"


def register(yaml: Any) -> None:
    """Stone Soup calls this, through an entry point, for each ``YAML`` that it makes."""
    yaml.representer.add_multi_representer(Component, _represent)
    yaml.representer.add_representer(Track, _represent_track)
    # Stone Soup 1.9 cannot write its simulators' sets of truth, nor read the particles it writes.
    yaml.representer.add_multi_representer(MutableSet, lambda to, own: to.represent_data(set(own)))
    yaml.representer.add_multi_representer(ParticleState, _represent_particles)
    yaml.constructor.add_multi_constructor(_OURS, _construct)
    yaml.constructor.add_multi_constructor(_SUBCLASS, _construct)


def _represent(representer: Any, component: Any) -> Any:
    """Defaults are written too, so that a file means the same if a later release changes one."""
    if isinstance(component, Track):
        return _represent_track(representer, component)
    kind, values = type(component), OrderedDict[str, Any]()
    if isinstance(component, stonesoup_msab.Scan):
        values.update(detections=[*component], looks=component.looks, idle=sorted(component.idle))
        return representer.represent_omap(_OURS + "Scan", values)
    for name, declared in kind.properties.items():
        value = getattr(component, name)
        if value is not None and (
            name == "live_tracks" or callable(value) and not isinstance(value, Base)
        ):
            raise RepresenterError(
                f"{kind.__name__}: YAML cannot hold this {name}; use a component such as "
                f"RangeProfile, PositionGrid or ClassFeature, or set it after loading"
            )
        if value is not None or declared.default is not None:
            values[name] = value
    prefix = _OURS if kind.__module__ == "stonesoup_msab" else f"{_SUBCLASS}{kind.__module__}."
    return representer.represent_omap(prefix + kind.__qualname__, values)


def _represent_track(representer: Any, track: Track) -> Any:
    """Stone Soup's own form keeps only the metadata that the detections had."""
    if EXISTENCE not in track.metadata:
        return representer.yaml_multi_representers[Base](representer, track)
    values = OrderedDict(id=track.id, init_metadata=track.init_metadata)
    values.update(states=[*track.states], metadatas=[*track.metadatas])
    return representer.represent_omap(_OURS + "Track", values)


def _represent_particles(representer: Any, state: ParticleState) -> Any:
    """As Stone Soup writes them, but with the weights once."""
    node = representer.yaml_multi_representers[Base](representer, state)
    node.value = [entry for entry in node.value if entry.value[0][0].value != "weight"]
    return node


def _track(id: str, init_metadata: dict, states: list, metadatas: list[dict]) -> Track:
    track = Track(states, id, init_metadata)
    track.metadatas = metadatas
    return track


def _maker(name: str, own: bool) -> Any:
    """What a tag names: one of our classes, or a subclass by its module and name."""
    if own and name == "Track":
        return _track
    kind = getattr(stonesoup_msab, name, None) if own else resolve_name(name)
    if isinstance(kind, type) and issubclass(kind, Component):
        return kind
    if own:
        raise ValueError(f"there is no component {_OURS}{name}{_hint(name, dir(stonesoup_msab))}")
    raise ValueError(f"{name} is no subclass of a component of stonesoup_msab")


def _construct(constructor: Any, name: str, node: Any) -> Any:
    """From Stone Soup's list of one-entry mappings, or from one plain mapping."""

    def error(problem: str) -> ConstructorError:
        return ConstructorError(None, None, problem, node.start_mark)

    try:
        make = _maker(name, own=str(node.tag).startswith(_OURS))
    except (ImportError, AttributeError, ValueError) as cause:
        raise error(str(cause)) from cause
    parts = [node] if isinstance(node, MappingNode) else node.value
    if (
        isinstance(node, ScalarNode)
        and node.value
        or not all(isinstance(part, MappingNode) for part in parts)
    ):
        raise error(f"{name} takes its properties as '- name: value'")
    constructor.deep_construct = True
    values = {}
    for key, value in (entry for part in parts for entry in part.value):
        if key.value in values:
            raise error(f"{name} is given {key.value!r} twice")
        values[key.value] = constructor.construct_object(value, deep=True)
    title = name + (f" {values['name']!r}" if "name" in values else "")
    known = getattr(make, "properties", None) or signature(make).parameters
    for key in values.keys() - known.keys():
        raise error(f"{title} has no property {key!r}{_hint(key, known)}")
    try:
        return make(**values)
    except (TypeError, ValueError) as cause:
        raise error(str(cause)) from cause


def _hint(word: str, choices: Collection[str]) -> str:
    return "".join(f"; did you mean {near!r}?" for near in get_close_matches(word, choices, 1))
