"""
A recording with no settings
============================

At a new site nobody knows the sensors' noise or clutter, and there is no truth to tune against.
Given only where the radars stand, ``msab`` learns the rest from the detections.
"""

# %%
# What we know
# ------------

import subprocess
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt

EXAMPLES = Path(__file__).parent if "__file__" in globals() else Path()
radars, folder = EXAMPLES / "radars", Path(tempfile.mkdtemp())
print((radars / "sites.csv").read_text())


def command(*arguments):
    """Run ``msab`` as from a shell."""
    line = [sys.executable, "-m", "stonesoup_msab", *map(str, arguments)]
    print(subprocess.run(line, check=True, capture_output=True, text=True).stdout)


# %%
# Learning and tracking
# ---------------------
# It guesses, tracks, fits the settings to those tracks, and tracks again. The summary gives each
# setting with its standard error. This recording was simulated with σ of 0.002 rad and 25 m, a
# probability of detection of 0.9 and four false detections a turn.

command(
    *("track", radars / "detections.csv", "--sensors", radars / "sites.csv"),
    *(
        "-o",
        folder / "tracks.csv",
        "--plot",
        folder / "tracks.png",
        "--truth",
        radars / "truth.csv",
    ),
)
figure, axes = plt.subplots(figsize=(10, 7.5), layout="constrained")
axes.imshow(plt.imread(folder / "tracks.png"))
_ = axes.axis("off")

# %%
# How good is it?
# ---------------
# Here there is a truth, which the tracker did not see. To keep the settings for later recordings or
# for a live feed, ``msab calibrate`` writes them as a sensors file.

command("score", folder / "tracks.csv", radars / "truth.csv", "--cutoff", 500)
