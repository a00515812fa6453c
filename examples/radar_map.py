"""
A radar site on a map
=====================

Three rotating radars, each turning at its own rate, watch eight simulated aircraft. Their sites are
in latitude and longitude, and the tracks go to a GeoJSON file that any map can open. No code is
needed: this page runs the ``msab`` command.
"""

# %%
# The files
# ---------
# The detections file has one row a plot, stamped as the beam passed. The sensors file gives each
# radar's site, the seconds of its turn, its noise, and its false detections a turn.

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt

EXAMPLES = Path(__file__).parent if "__file__" in globals() else Path()
folder = Path(tempfile.mkdtemp())
detections = EXAMPLES / "radars/detections.csv"
print(*detections.read_text().splitlines()[:4], sep="\n")

sites = {"west": (0.5, 32.8203, 4), "east": (0.4548, 33.1797, 5), "north": (0.699, 33.0, 6)}
sensors = "sensor,latitude,longitude,period,measures,max_range,"
sensors += "sigma_bearing,sigma_range,prob_detect,clutter_per_scan\n"
for name, (latitude, longitude, period) in sites.items():
    sensors += f"{name},{latitude},{longitude},{period},bearing_range,45000,0.002,25,0.9,4\n"
(folder / "sensors.csv").write_text(sensors)
print("\n" + sensors)


def command(*arguments):
    """Run ``msab`` as from a shell."""
    line = [sys.executable, "-m", "stonesoup_msab", *map(str, arguments)]
    print(subprocess.run(line, check=True, capture_output=True, text=True).stdout)


# %%
# Tracking
# --------
# The flags describe the targets: their speed in m/s, how much they manoeuvre, and their mean life
# in seconds. ``--smooth`` revises the tracks with hindsight. The summary shows which way each radar
# turns, and that one was switched off for 40 s.

command(
    *("track", detections, "--sensors", folder / "sensors.csv", "-o", folder / "tracks.geojson"),
    *("--speed", 150, "--process-noise", 4, "--lifetime", 300, "--smooth"),
)

# %%
# The map
# -------
# Each track is one line, in longitude and latitude.

figure, axes = plt.subplots(layout="constrained")
for feature in json.loads((folder / "tracks.geojson").read_text())["features"]:
    if feature["geometry"]["type"] == "LineString":
        axes.plot(*zip(*feature["geometry"]["coordinates"]))
for name, (latitude, longitude, _) in sites.items():
    axes.plot(longitude, latitude, "k^")
    axes.annotate(name, (longitude, latitude), (5, 5), textcoords="offset points")
_ = axes.set(xlabel="longitude (°)", ylabel="latitude (°)", aspect="equal")
