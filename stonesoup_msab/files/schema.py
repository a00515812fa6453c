"""The columns of each kind of file, the headings and units that they go by, and the archives'."""

from __future__ import annotations

from collections.abc import Mapping
from math import pi
from typing import NamedTuple

from stonesoup_msab.models.kinds import QUANTITIES
from stonesoup_msab.models.reports import IDENTITY
from stonesoup_msab.models.scores import SCORE

LENGTH = {"m": 1.0, "km": 1e3, "cm": 1e-2, "mm": 1e-3, "ft": 0.3048, "nmi": 1852.0}
ANGLE = {"rad": 1.0, "mrad": 1e-3, "deg": pi / 180}
SPEED = {"m/s": 1.0, "km/h": 1 / 3.6, "kn": 1852 / 3600, "ft/min": 0.3048 / 60}
FREQUENCY = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}

PARTS = tuple(QUANTITIES)
"""The columns that hold measurements."""
RAW = {
    "range_difference": "tdoa",
    "range_difference_rate": "doppler",
    "bistatic_range_rate": "doppler",
}
"""Those that may be given in seconds or hertz, and under which name."""
WRITTEN = *PARTS, *dict.fromkeys(RAW.values())
GEODETIC = "latitude", "longitude", "altitude"
TILT = "tilt_x", "tilt_y"
ORIGIN = "origin_latitude", "origin_longitude"
VELOCITY = "vx", "vy", "vz"
SITE_VELOCITY = tuple(f"sensor_{name}" for name in VELOCITY)
IMAGE = "width", "height"
MATRIX = tuple(f"p{row}{column}" for row in "123" for column in "1234")
LENS = "fx", "fy", "cx", "cy", "k1", "k2", "p1", "p2", "k3", "k4", "k5", "k6"
OTHER_LENS = "s1", "s2", "s3", "s4", "tau_x", "tau_y"  # OpenCV's further ones, which are refused


class Setting(NamedTuple):
    """A column of a sensors file that holds one number, for the record's field of that name."""

    interval: str
    units: Mapping[str, float] = {"": 1.0}  # The first is the default.


NUMBERS = {
    "prob_detect": Setting("(0, 1]", {"": 1.0, "%": 0.01}),
    "clutter_per_scan": Setting("[0, inf)"),
    "occlusion": Setting("[0, 1)"),
    "outlier_share": Setting("[0, 0.5]"),
    "target_length": Setting("[0, inf)", LENGTH),
    "listening": Setting("[0, 3600]", {"s": 1.0, "ms": 1e-3}),
}
FLAGS = "always_scans", "self_reporting", "standing_targets", "identities"
LISTS = {
    "prob_detect_by_range": "prob_detect_by_range",
    "clutter_by_range": "clutter_by_range",
    "clutter_map": "patches",
    "score_ratios": "score_ratios",
}
"""The columns that hold rows of numbers, and the field of each."""

DETECTION_NUMBERS = (
    *(*WRITTEN, *GEODETIC, *(f"sigma_{part}" for part in WRITTEN)),
    *(f"sensor_{name}" for name in ("x", "y", "z", *GEODETIC)),
    *(*SITE_VELOCITY, "sensor_heading", *IMAGE, *VELOCITY),
    *("speed", "course", "pressure_altitude", "fix_time", SCORE),
)
DETECTIONS = "time", "date", "sensor", IDENTITY, "place", "station", *DETECTION_NUMBERS
SENSOR_NUMBERS = (
    *(f"sigma_{part}" for part in (*WRITTEN, *VELOCITY)),
    *(f"bias_{part}" for part in (*WRITTEN, "time")),
    *(f"other_{name}" for name in ("x", "y", "z", *GEODETIC)),
    *("wave_speed", "frequency"),
    *(
        "x",
        "y",
        "z",
        *GEODETIC,
        "heading",
        *TILT,
        "period",
        *ORIGIN,
        *IMAGE,
        *MATRIX,
        *LENS,
        *OTHER_LENS,
    ),
    *(*NUMBERS, "min_range", "max_range", "min_elevation", "max_elevation"),
    *("sector_centre", "sector_width"),
)
SENSORS = "sensor", "measures", "fov", *FLAGS, *LISTS, *SENSOR_NUMBERS
PATHS = "time", "date", "id", "x", "y", "z", *GEODETIC
TRACKS = "time", "id", "x", "y", "vx", "vy", "sigma_x", "sigma_y", "existence"
TRACKS_3D = "z", "vz", "sigma_z"
TEXTS = {"sensor", "id", IDENTITY, "measures", "station", "place", "fov", *LISTS}
"""The columns that say nothing of a file's decimal mark."""


class Archive(NamedTuple):
    """What a publisher's headings mean, in a file that has all of its ``signature``."""

    signature: set[str]
    columns: Mapping[str, tuple[str, str | None]]  # Our column and its unit; "" to pass one over.
    date_order: str | None = None


ARCHIVES = {
    "AIS and ADS-B": Archive(
        set(),
        {
            "mmsi": (IDENTITY, None),
            "icao24": (IDENTITY, None),
            "basedatetime": ("time", None),
            "base_date_time": ("time", None),
            "sog": ("speed", "kn"),
            "cog": ("course", "deg"),
            "geoaltitude": ("altitude", "m"),
            "baroaltitude": ("pressure_altitude", "m"),
            "vertrate": ("vz", "m/s"),
            "lastposupdate": ("fix_time", None),
            # These two are ours only through an archive below.
            "place": ("", None),
            "station": ("", None),
        },
    ),
    "Danish AIS": Archive({"type_of_mobile"}, {"type_of_mobile": ("station", None)}, "dmy"),
    # In AIS, a heading is where the bow points.
    "OpenSky": Archive({"icao24"}, {"velocity": ("speed", "m/s"), "heading": ("course", "deg")}),
    "traffic": Archive(
        {"icao24", "groundspeed"},
        {
            "altitude": ("pressure_altitude", "ft"),
            "geoaltitude": ("altitude", "ft"),
            "groundspeed": ("speed", "kn"),
            "track": ("course", "deg"),
            "heading": ("", None),
            "vertical_rate": ("vz", "ft/min"),
        },
    ),
    "Flightradar24": Archive(
        {"timestamp", "utc", "callsign", "position"},
        {
            "utc": ("", None),
            "callsign": (IDENTITY, None),
            "position": ("place", None),
            "altitude": ("pressure_altitude", "ft"),
            "speed": ("speed", "kn"),
            "direction": ("course", "deg"),
        },
    ),
    "Movebank": Archive(
        {"location_lat", "location_long"},
        {
            "location_lat": ("latitude", None),
            "location_long": ("longitude", None),
            "individual_local_identifier": (IDENTITY, None),
        },
    ),
}
"""A later archive's meaning of a heading wins."""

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
    "other_latitude": "other_lat",
    "other_longitude": "other_lon",
    "other_altitude": "other_alt",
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


NAMES = {alias: name for name, aliases in _ALIASES.items() for alias in aliases.split()}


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
        "ft/min": "fpm",
        **dict.fromkeys(FREQUENCY, ""),
        "utc": "",
        "px": "pixels",
        "%": "percent",
    }.items()
    for unit in [name, *units.split()]
}
