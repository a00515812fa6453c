"""Small CSV files for the command line, written from a simulated scene."""

import csv
import re

import numpy as np

from helpers import T0, bearing, flights, observe, position, radar
from stonesoup_msab.cli import main

SENSORS = """\
sensor,measures,x,y,prob_detect,clutter_per_scan,sigma_x,sigma_y,sigma_bearing,sigma_range
gps,position,,,0.9,1,1.5,1.5,,
café,bearing,-100.5,0,0.9,1,,,0.003,
radar,bearing_range,1100,50.25,0.9,1,,,0.003,2
"""
TOLD = "--speed=10", "--process-noise=1", "--birth-rate=0.1", "--initial-targets=2", "--lifetime=99"
TRUTH = flights(2, 8)


def detection_rows(step=0.5):
    sensors = [position("gps", 1.5), bearing("café", [-100.5, 0]), radar("radar", [1100, 50.25])]
    rows = []
    for time, detections in observe(sensors, TRUTH, clutter=1, sees=lambda *_: 1):
        for detection in detections:
            (number,) = (
                n
                for n, s in enumerate(sensors)
                if s.measurement_model is detection.measurement_model
            )
            cells = ["", "", "", ""]
            start, values = min(2 * number, 2), np.asarray(detection.state_vector, float).ravel()
            cells[start : start + len(values)] = (f"{value:.4f}" for value in values)
            rows.append([f"{(time - T0).total_seconds() * step:g}", sensors[number].name, *cells])
    return [["time", "sensor", "x", "y", "bearing", "range"], *sorted(rows)]


def truth_rows(step=0.5):
    return [
        ["time", "id", "x", "y"],
        *(
            [f"{k * step:g}", str(n), f"{x[0]:.3f}", f"{x[2]:.3f}"]
            for k, scan in enumerate(TRUTH)
            for n, x in scan.items()
        ),
    ]


def text(rows, separator=",", end="\n"):
    return "".join(separator.join(row) + end for row in rows)


def sensor_rows():
    return [line.split(",") for line in SENSORS.splitlines()]


def write(path, content):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def track(folder, *flags, detections=None, sensors=SENSORS):
    """The exit status, and the rows written if it is 0."""
    status = main(
        [
            "track",
            str(write(folder / "in.csv", detections or text(detection_rows()))),
            "--sensors",
            str(write(folder / "sensors.csv", sensors)),
            "-o",
            str(folder / "out.csv"),
            *map(str, flags),
        ]
    )
    return status, None if status else read(folder / "out.csv")


def track_as_told(folder, *flags, **files):
    """The same with nothing left to learn, for tests of how files are read."""
    return track(folder, *TOLD, *flags, **files)


def read(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.reader(file))


def column(rows, name, change, heading=None):
    """The rows with one column's filled cells changed."""
    place = rows[0].index(name)
    return [
        [
            (heading or name if not n else cell and change(cell)) if k == place else cell
            for k, cell in enumerate(row)
        ]
        for n, row in enumerate(rows)
    ]


def scores(printed):
    """Each tracker's figure in the table that ``msab run`` prints."""
    return {
        name: float(value) for name, value in re.findall(r"generator +(\w+) .* (\S+)\n", printed)
    }
