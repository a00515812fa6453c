"""Wall time and peak memory of ``msab track`` on long files, with no settings.

python examples/benchmarks/long_file.py [--quick]      (needs psutil)
"""

import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

from run import heading, row

# isort: split
import numpy as np
import psutil


def write(path, scans):
    """Eight position sensors and 22 targets, with 1000 rows a scan."""
    rng = np.random.default_rng(0)
    centres = rng.uniform(1000, 9000, (22, 2))
    with open(path, "w") as file:
        file.write("time,sensor,x,y\n")
        for now in range(scans):
            places = centres + 1000 * np.array([np.cos(now / 50), np.sin(now / 50)])
            for sensor in range(8):
                seen = rng.normal(places[rng.random(22) < 0.95], 10)
                points = np.vstack([seen, rng.uniform(0, 1e4, (125 - len(seen), 2))])
                file.writelines(f"{now},s{sensor},{x:.2f},{y:.2f}\n" for x, y in points)


if __name__ == "__main__":
    heading("Rows", "Seconds", "Peak MiB", "Tracks")
    for scans in (15,) if "--quick" in sys.argv else (100, 1000, 3000):
        with tempfile.TemporaryDirectory() as folder:
            write(Path(folder) / "in.csv", scans)
            line = [sys.executable, "-m", "stonesoup_msab", "track", "in.csv", "-o", "out.csv"]
            began, peak = time.perf_counter(), 0
            run = psutil.Popen(line, cwd=folder, stdout=subprocess.PIPE, text=True)
            while run.poll() is None:
                with suppress(psutil.NoSuchProcess):
                    peak = max(peak, run.memory_info().rss)
                time.sleep(0.02)
            tracks = run.communicate()[0].split(", ")[2].split()[0]
            row(1000 * scans, time.perf_counter() - began, peak / 2**20, tracks)
