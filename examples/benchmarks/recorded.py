"""The results on recorded data, by ``msab track`` and ``msab score``.

python examples/benchmarks/recorded.py room|boxes|ferry FOLDER

FOLDER holds one folder for each recording, with detections.csv, sensors.csv and truth.csv. The
room's may also have sensors_bearing.csv. For boxes, the first two are boxes.csv and cameras.csv.
The manual's Results page says how those are made.
"""

import argparse
import re
import sys
import tempfile
from itertools import product
from pathlib import Path
from subprocess import CalledProcessError

from run import heading, row

# isort: split
import numpy as np

from sites import command
from stonesoup_msab.core.reporting.scores import gospa
from stonesoup_msab.evaluation.scoring import compare
from stonesoup_msab.files.dialect import Dialect
from stonesoup_msab.files.paths import comparable, read_paths

ROOM = "--area", 2.03, 6.3, 0, 3.41
WALKING = "--speed", 0.7, "--process-noise", 0.3
BOATS = "--speed", 4, "--process-noise", 0.5


def room(recordings, tracks):
    cases = {
        "No settings": (),
        "Measured settings": ("--sensors", "sensors.csv", *WALKING),
        "Measured, `--smooth`": ("--sensors", "sensors.csv", *WALKING, "--smooth"),
        "Measured, bearings alone": ("--sensors", "sensors_bearing.csv", *WALKING, *ROOM),
    }
    heading("Recording", "Tracked with", "MOTA, %", "IDF1, %")
    for folder, (name, flags) in product(recordings, cases.items()):
        if not flags or (folder / flags[1]).exists():
            command(folder, "track", "detections.csv", "-o", tracks, *flags)
            row(folder.name.upper(), name, *in_room(folder, tracks))


def boxes(recordings, tracks):
    heading("Recording", "MOTA, %", "IDF1, %")
    for folder in recordings:
        command(folder, "track", "boxes.csv", "--sensors", "cameras.csv", "-o", tracks)
        row(folder.name.upper(), *in_room(folder, tracks))


def in_room(folder, tracks):
    said = command(folder, "score", tracks, "truth.csv", "--cutoff", 1, *ROOM)
    return (f"{float(value):.1f}" for value in re.findall(r"^(?:MOTA|IDF1) +(\S+)%", said, re.M))


def ferry(recordings, tracks):
    def error(folder, *flags):
        try:
            command(folder, "track", "detections.csv", "-o", tracks, *flags)
        except CalledProcessError as refusal:
            print(refusal.stderr, end="", file=sys.stderr)
            return np.nan
        found, true, _ = comparable(
            *(read_paths(own, Dialect()) for own in (tracks, folder / "truth.csv"))
        )
        return np.mean([gospa(scan, 20, 2) ** 2 for scan in compare(true, found, 20)]) ** 0.5

    heading("Recording", "No settings: root-mean-square GOSPA, m", "Measured settings")
    errors = []
    for folder in recordings:
        errors.append((error(folder), error(folder, "--sensors", "sensors.csv", *BOATS)))
        row(folder.name, *errors[-1])
    row("Mean", *np.nanmean(errors, axis=0))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", choices=("room", "boxes", "ferry"))
    parser.add_argument("folder", type=Path)
    args = parser.parse_args()
    found = sorted(path.parent for path in args.folder.absolute().glob("*/truth.csv"))
    if not found:
        parser.error(f"no folder in {args.folder} holds a truth.csv")
    with tempfile.TemporaryDirectory() as scratch:
        {"room": room, "boxes": boxes, "ferry": ferry}[args.data](
            found, Path(scratch, "tracks.csv")
        )
