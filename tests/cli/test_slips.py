"""Slips that a first-time user makes with AIS beside a radar, and with a stock tracker's prior."""

import numpy as np
import pandas as pd
import pymap3d
import pytest
from stonesoup.types.state import GaussianState

from helpers import flights, initiator, labelled, observe, positions, run, stock
from stonesoup_msab.cli import main

SHIPS = np.array([[900, 2500, 4, -1], [2600, 700, -3, 3], [-1500, 1200, 2, 4], [500, -2000, 5, 1]])


def tracked(folder, site, late=0):
    """The exit status, for a radar whose bearings are degrees from north, with no --compass."""
    rng, ais, radar = np.random.default_rng(0), [], []
    for time in np.arange(0, 150, 2.5):
        for number, (x, y) in enumerate(SHIPS[:, :2] + time * SHIPS[:, 2:]):
            if time % 5 == 0:
                place = pymap3d.enu2geodetic(*rng.normal([x, y], 3), 0, 50, -1, 0)[:2]
                ais.append((time + number / 10, f"ship{number}", *place))
            bearing = np.degrees(np.arctan2(x, y)) % 360
            radar.append((time + late, *rng.normal([bearing, np.hypot(x, y)], [0.3, 10])))
    pd.DataFrame(ais, columns=["time", "MMSI", "lat", "lon"]).to_csv(folder / "ais.csv")
    pd.DataFrame(radar, columns=["time", "bearing_deg", "range"]).to_csv(folder / "radar.csv")
    columns, values = site
    text = f"sensor,measures,{columns}\nais,position,,\nradar,bearing_range,{values}"
    (folder / "sensors.csv").write_text(text)
    files = folder / "ais.csv", folder / "radar.csv", "--sensors", folder / "sensors.csv"
    return main([*map(str, ("track", *files, "-o", folder / "out.csv"))])


def test_compass_bearings_are_recognised_beside_ais(tmp_path, capsys):
    assert tracked(tmp_path, ("latitude,longitude", "50,-1")) == 0
    assert "--compass" in capsys.readouterr().out
    assert pd.read_csv(tmp_path / "out.csv").id.nunique() == 4


def test_a_site_in_metres_from_no_origin_is_refused(tmp_path, capsys):
    assert tracked(tmp_path, ("x,y", "0,0")) == 1
    assert "no stated origin" in capsys.readouterr().err


def test_a_clock_in_another_zone_is_named(tmp_path, capsys):
    tracked(tmp_path, ("latitude,longitude", "50,-1"), late=3600)
    assert "no time in common with the others" in capsys.readouterr().out


@pytest.mark.parametrize("tracker", [stock, labelled])
def test_a_stock_initiators_narrow_prior_is_named(tracker):
    sensors, narrow = positions(3), GaussianState([0, 0, 0, 0], np.diag([1, 25, 1, 25]))
    with pytest.warns(UserWarning, match="must cover the scene"):
        run(tracker(initiator(sensors, prior_state=narrow)), observe(sensors, flights(3, 4)))
