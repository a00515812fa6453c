"""Tracks as GeoJSON (RFC 7946), which opens on a map."""

from __future__ import annotations

import json
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from datetime import datetime
from itertools import pairwise
from pathlib import Path
from typing import IO, NamedTuple

from stonesoup_msab.components.trackers.snapshot import REMEMBERED

_PIECE = 500  # Vertices, after which a live track is written and goes on in another feature.


class Vertex(NamedTuple):
    """A track at one time."""

    time: datetime
    stamp: str  # that time, as it is written
    place: list[float]  # longitude, latitude and maybe altitude
    identity: str | None = None  # None in a run that has none


def is_geojson(path: Path) -> bool:
    return path.name.removesuffix(".gz").lower().endswith(".geojson")


def write_geojson(
    file: IO[str],
    scans: Iterable[Mapping[str, Vertex]],
    stamp_of: Callable[[datetime], str],
    live: bool,
) -> None:
    """One feature a track, from each scan's vertices by id. A ``live`` one may have several."""
    file.write('{"type": "FeatureCollection", "features": [')
    for number, (name, vertices) in enumerate(_tracks(scans, _PIECE if live else math.inf)):
        lines = _cut_at_date_line(vertices, stamp_of)
        places = [[vertex.place for vertex in line] for line in lines]
        geometry = (
            {"type": "MultiLineString", "coordinates": places}
            if len(lines) > 1
            else {"type": "LineString", "coordinates": places[0]}
            if len(vertices) > 1
            else {"type": "Point", "coordinates": places[0][0]}
        )
        times = [vertex.stamp for line in lines for vertex in line]
        properties: dict[str, object] = {
            "id": name,
            "start": times[0],
            "end": times[-1],
            "times": times,
        }
        if vertices[-1].identity is not None:
            properties["identity"] = vertices[-1].identity or None
        feature = {"type": "Feature", "geometry": geometry, "properties": properties}
        file.write("," * bool(number) + "\n" + json.dumps(feature))
    file.write("\n]}\n")


def _tracks(
    scans: Iterable[Mapping[str, Vertex]], most: float
) -> Iterator[tuple[str, list[Vertex]]]:
    """Each track once it has long been gone, or has the ``most`` vertices that may be held."""
    held: dict[str, list[Vertex]] = {}
    last: dict[str, int] = {}
    for number, scan in enumerate(scans):
        for name, vertex in scan.items():
            if len(held.setdefault(name, [])) >= most:
                yield name, held[name]
                held[name] = held[name][-1:]
            held[name].append(vertex)
            last[name] = number
        for name in [name for name, seen in last.items() if number - seen > REMEMBERED]:
            del last[name]
            yield name, held.pop(name)
    yield from held.items()


def _cut_at_date_line(
    vertices: list[Vertex], stamp_of: Callable[[datetime], str]
) -> list[list[Vertex]]:
    """A map would draw a line that crosses the date line round the world."""
    lines = [vertices[:1]]
    for before, after in pairwise(vertices):
        (start, *here), (end, *there) = before.place, after.place
        if abs(end - start) > 180:
            edge = math.copysign(180, start)
            share = (edge - start) / (end + 2 * edge - start or 1)
            rest = [round(a + share * (b - a), 9) for a, b in zip(here, there)]
            time = before.time + share * (after.time - before.time)
            lines[-1].append(Vertex(time, stamp_of(time), [edge, *rest]))
            lines.append([Vertex(time, stamp_of(time), [-edge, *rest])])
        lines[-1].append(after)
    return lines
