"""Which column a heading names, and in what unit."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence

_ALIASES = {
    "time": "timestamp time_stamp t datetime date_time epoch unix_time utc elapsed",
    "sensor": "sensor_id sensorid sensor_name source camera",
    "id": "track track_id trackid target target_id object_id label",
    "x": "pos_x position_x x_pos east easting",
    "y": "pos_y position_y y_pos north northing",
    "bearing": "azimuth az angle",
    "range": "distance rng",
    "score": "confidence conf",
    "left": "bb_left xmin x1",
    "top": "bb_top ymin y1",
    "right": "xmax x2",
    "bottom": "ymax y2",
    "width": "bb_width",
    "height": "bb_height",
    "z": "pos_z position_z z_pos up",
    "elevation": "elev el",
    "range_rate": "rangerate radial_velocity",
    "altitude": "alt",
    "sensor_latitude": "sensor_lat platform_latitude platform_lat",
    "sensor_longitude": "sensor_lon platform_longitude platform_lon",
    "sensor_altitude": "sensor_alt platform_altitude platform_alt",
    "sensor_x": "platform_x site_x",
    "sensor_y": "platform_y site_y",
    "measures": "type kind",
    "prob_detect": "pd p_d probability_of_detection detection_probability",
    "clutter_per_scan": "clutter clutter_rate",
    "period": "scan_period scan_time rotation_period revisit_time",
    "fov": "field_of_view",
    "latitude": "lat",
    "longitude": "lon long lng",
}


_NAMES = {alias: name for name, aliases in _ALIASES.items() for alias in aliases.split()}


UNITS = {
    unit: name
    for name, units in {
        "m": "metre metres meter meters",
        "km": "kilometres kilometers",
        "cm": "",
        "mm": "",
        "ft": "feet",
        "nmi": "nm",
        "rad": "radian radians",
        "mrad": "",
        "deg": "degree degrees °",
        "s": "sec secs seconds",
        "ms": "msec millis milliseconds",
        "us": "μs microseconds",
        "ns": "nanoseconds",
        "min": "minutes",
        "h": "hours",
        "days": "day",
        "m/s": "mps",
        "km/h": "kph",
        "kn": "kt kts knots",
        "utc": "",
        "px": "pixels",
        "%": "percent",
    }.items()
    for unit in [name, *units.split()]
}


_HEADING = re.compile(r"(.*?)\s*(?:[(\[]([^()\[\]]*)[)\]])?", re.DOTALL)

# The public archives of AIS and ADS-B: each heading's column, and its unit.
_ARCHIVES: dict[str, tuple[str, str | None]] = {
    "mmsi": ("identity", None),
    "icao24": ("identity", None),
    "basedatetime": ("time", None),
    "base_date_time": ("time", None),
    "sog": ("speed", "kn"),
    "cog": ("course", "deg"),
    "geoaltitude": ("altitude", "m"),
    "baroaltitude": ("pressure_altitude", "m"),
    "vertrate": ("vz", "m/s"),
    "lastposupdate": ("fix_time", None),
}
# Beside ``icao24`` only: in AIS, a heading is where the bow points.
_OPENSKY = {"velocity": ("speed", "m/s"), "heading": ("course", "deg")}


def clean(text: str) -> str:
    """A name without stray spaces, and with accents stored one way."""
    return unicodedata.normalize("NFC", text.strip(" \t\r\n\xa0\0\ufeff\u200b"))


def _heading(text: str, known: Collection[str]) -> tuple[str, str | None]:
    """A heading's column name and unit: 'Range (km)' and 'range_km' give ('range', 'km')."""
    match = _HEADING.fullmatch(unicodedata.normalize("NFKC", clean(text[:100])).casefold())
    assert match
    name, unit = re.sub(r"[\s\-./]+", "_", match[1].lstrip("# ")), match[2]
    stem, _, suffix = name.rpartition("_")
    if not unit and suffix in UNITS and (_NAMES.get(stem, stem) in known or stem in _ARCHIVES):
        name, unit = stem, suffix
    return _NAMES.get(name, name), UNITS.get(unit.strip(), unit) if unit else None


def heading_name(text: str) -> str:
    """The name under which a table holds the column with this heading."""
    return column_names([text], (), None)[0][0]


def column_names(
    header: Sequence[str], known: Collection[str], renamed: Mapping[str, str] | None
) -> list[tuple[str, str | None]]:
    """Each heading's column and unit. ``renamed`` gives the user's heading for some of ours."""
    plain = [_heading(text, known) for text in header]
    archive = _ARCHIVES | _OPENSKY if ("icao24", None) in plain else _ARCHIVES
    names = [
        (archive[name][0], unit or archive[name][1]) if name in archive else (name, unit)
        for name, unit in plain
    ]
    for ours, theirs in (renamed or {}).items():
        name, unit = _heading(ours, known)
        places = [n for n, text in enumerate(header) if is_heading(text, theirs)]
        if places and name in known:
            units = [own if old == name else given for (old, own), (_, given) in zip(names, plain)]
            names = [("", None) if old[0] == name else old for old in names]
            for place in places:
                names[place] = name, unit or units[place]
    return names


def is_heading(text: str, wanted: str) -> bool:
    """Whether a heading is the one wanted, but for its case or a unit in brackets."""
    whole = clean(text[:100]).casefold().lstrip("# ")
    return clean(wanted).casefold().lstrip("# ") in (whole, re.split(r"\s*[(\[]", whole)[0])
