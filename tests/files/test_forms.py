"""Files as people save them give the clean file's tracks, or a message that names the remedy."""

import math
import re
from datetime import datetime, timedelta

import numpy as np
import pytest

from recordings import (
    SENSORS,
    TOLD,
    column,
    detection_rows,
    read,
    sensor_rows,
    text,
    truth_rows,
    write,
)
from recordings import track_as_told as track
from stonesoup_msab.cli import main

ROWS = detection_rows()


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return track(tmp_path_factory.mktemp("clean"))[1]


def commas(rows):
    return [[cell.replace(".", ",") for cell in row] for row in rows]


FORMS = {
    "semicolons and decimal commas": lambda rows: text(commas(rows), ";"),
    "quoted decimal commas": lambda rows: text(
        [[f'"{cell}"' for cell in row] for row in commas(rows)]
    ),
    "tabs": lambda rows: text(rows, "\t"),
    "byte-order mark": lambda rows: text(rows).encode("utf-8-sig"),
    "utf-16": lambda rows: text(rows, "\t", "\r\n").encode("utf-16"),
    "utf-16 unmarked": lambda rows: text(rows).encode("utf-16-be"),
    "windows-1252": lambda rows: text(rows).encode("cp1252"),
    "old mac": lambda rows: text(rows, end="\r"),
    "titles": lambda rows: "Trial 3, time of day: noon\n\nsep=,\n" + text(rows, end="\n  \n,,\n"),
    "spaces": lambda rows: text(rows, " , "),
    "capitals": lambda rows: text([[name.upper() for name in rows[0]], *rows[1:]]),
    "columns reversed": lambda rows: text(row[::-1] for row in rows),
    "unknown column": lambda rows: text(["note", *row] for row in rows),
    "accents apart": lambda rows: text(rows).replace("é", "e\u0301"),
    "typographic minus": lambda rows: text(rows).replace("-", "\u2212"),
    "row of dashes for units": lambda rows: text([rows[0], ["-"] * len(rows[0]), *rows[1:]]),
    "header repeated": lambda rows: text(rows[:2] + rows[:1] + rows[2:]),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_kind_of_file_reads_in_every_form(form, clean, tmp_path, capsys):
    saved = FORMS[form]
    assert track(tmp_path, detections=saved(ROWS), sensors=saved(sensor_rows())) == (0, clean)
    capsys.readouterr()
    for content in (text(truth_rows()), saved(truth_rows())):
        assert (
            main(["score", str(tmp_path / "out.csv"), str(write(tmp_path / "truth.csv", content))])
            == 0
        )
    lines = capsys.readouterr().out.splitlines()
    assert lines[:5] == lines[5:] and "100.00%" in lines[3]


def stamped(form, start=datetime(2024, 3, 25, 13, 59, 58)):
    return column(ROWS, "time", lambda cell: form(start + timedelta(seconds=float(cell))))


def degrees(cell):
    return repr(math.degrees(float(cell)))


@pytest.mark.parametrize(
    "rows, flags",
    [
        (ROWS[:1] + ROWS[:0:-1], []),
        (column(ROWS, "sensor", str.upper), []),
        ([["Timestamp", "Sensor ID", "X (m)", "y [m]", "azimuth", "range_m"], *ROWS[1:]], []),
        (column(ROWS, "bearing", degrees, "bearing_deg"), []),
        (column(ROWS, "range", lambda cell: repr(float(cell) / 1000), "range (km)"), []),
        ([ROWS[0], ["s", "", "m", "m", "deg", "m"], *column(ROWS, "bearing", degrees)[1:]], []),
        (
            column(
                ROWS,
                "bearing",
                lambda cell: repr((90 - math.degrees(float(cell))) % 360),
                "bearing (°)",
            ),
            ["--compass"],
        ),
        (column(ROWS, "time", lambda cell: repr(1.7e9 + float(cell))), []),
        (column(ROWS, "time", lambda cell: str(int(1.7e12 + 1000 * float(cell)))), []),
        (column(ROWS, "time", lambda cell: str(17 * 10**17 + int(1e9 * float(cell)))), []),
        (column(ROWS, "time", lambda cell: repr(1000 * float(cell)), "time_ms"), []),
        (
            column(ROWS, "time", lambda cell: repr(45000.5 + float(cell) / 86400)),
            ["--time-unit", "days"],
        ),
        (stamped(datetime.isoformat), []),
        (
            stamped(
                lambda t: (
                    t.isoformat() + "Z"
                    if t.second % 2
                    else (t + timedelta(hours=2)).isoformat() + "+02:00"
                )
            ),
            [],
        ),
        (stamped(lambda t: t.strftime("%d/%m/%Y %H:%M:%S.%f")), []),
        (stamped(lambda t: t.strftime("%m/%d/%y %I:%M:%S.%f %p")), []),
        (stamped(lambda t: t.strftime("%H:%M:%S.%f")), []),
        (
            stamped(lambda t: t.strftime("%d.%m.%Y %H:%M:%S.%f"), datetime(2024, 2, 1, 23, 59, 58)),
            ["--date-order", "dmy"],
        ),
    ],
)
def test_other_names_units_and_times_give_the_same_tracks(rows, flags, clean, tmp_path):
    status, found = track(tmp_path, *flags, detections=text(rows))
    assert status == 0 and [row[1] for row in found] == [row[1] for row in clean]
    assert np.array(found)[1:, 2:].astype(float) == pytest.approx(
        np.array(clean)[1:, 2:].astype(float), abs=2e-3
    )
    assert {row[0] for row in found[1:]} <= {row[0] for row in rows}


def test_degrees_by_flag_holds_for_the_sensors_file_too(clean, tmp_path):
    found = track(
        tmp_path,
        "--degrees",
        detections=text(column(ROWS, "bearing", degrees)),
        sensors=text(column(sensor_rows(), "sigma_bearing", degrees)),
    )
    assert found == (0, clean)


def test_one_file_a_sensor_with_or_without_a_sensor_column(clean, tmp_path):
    files = [
        write(
            tmp_path / f"{name}.csv",
            text(
                row if name == "gps" else row[:1] + row[2:]
                for row in ROWS
                if row[1] in (name, "sensor")
            ),
        )
        for name in ("gps", "radar", "café")
    ]
    assert (
        main(
            [
                "track",
                *map(str, files),
                *TOLD,
                "--sensors",
                str(write(tmp_path / "s.csv", SENSORS)),
                "-o",
                str(tmp_path / "out.csv"),
            ]
        )
        == 0
    )
    assert read(tmp_path / "out.csv") == clean


HEAD = "time,sensor,x,y,bearing,range\n"


@pytest.mark.parametrize(
    "detections, sensors, message",
    [
        (
            HEAD + "0,gps,1,2\n\n1,sonar,1,2\n",
            SENSORS,
            "in.csv, row 4, column 'sensor': unknown sensor 'sonar'",
        ),
        (HEAD + "0,gps,1,\n", SENSORS, "row 2, column 'y': it is empty"),
        (HEAD + "0,gps,,,0.5\n", SENSORS, "row 2, column 'x': it is empty"),
        (HEAD + "0,gps,nan,4\n", SENSORS, "row 2, column 'x': 'nan' is not a number"),
        (HEAD + "0,gps,inf,1\n", SENSORS, "row 2, column 'x': 'inf' is not finite"),
        (HEAD + "0,gps,1_0,1\n", SENSORS, "'1_0' is not a number"),
        (HEAD + "0,gps,1,1\nsoon,gps,1,1\n", SENSORS, "row 3, column 'time'"),
        (HEAD + "0,radar,,,0,5,100,5\n", SENSORS, "row 2: has 8 cells.*decimal commas"),
        (HEAD + '0,"gps,1,1,,\n1,gps,1,1,,\n', SENSORS, "row 2: a quotation mark"),
        (HEAD + '0,gps,"1,234",1\n', SENSORS, "row 2, column 'x'.*--decimal"),
        (HEAD + "0,radar,,,270,5\n", SENSORS, "column 'bearing'.*--degrees"),
        (
            HEAD + "01/02/2024 10:00:00,gps,1,1\n",
            SENSORS,
            "day or the month first; give --date-order",
        ),
        (
            HEAD + "2024-01-01T10:00:00Z,gps,1,1\n2024-01-01T10:00:01,gps,1,1\n",
            SENSORS,
            "row 3.*without a zone",
        ),
        (HEAD + "23:59:59,gps,1,1\n00:00:01,gps,1,1\n", SENSORS, "midnight"),
        (HEAD + "59:58.5,gps,1,1\n", SENSORS, "hh:mm:ss"),
        (HEAD + "2024-01-01 10:00:00 EST,gps,1,1\n", SENSORS, "ISO 8601"),
        (HEAD + "45000.5,gps,1,1\n45000.50001,gps,1,1\n", SENSORS, "--time-unit days"),
        (HEAD + "5,gps,1,1\n1700000000000,gps,1,1\n", SENSORS, "--time-unit"),
        (
            HEAD + "".join(f"{k},gps,10.3991{k},63.4389{k}\n" for k in range(6)),
            SENSORS,
            "latitude and longitude",
        ),
        ("time,sensor,lat,lon\n0,gps,120,10\n", SENSORS, "latitude and longitude swapped"),
        ("time,sensor,x (yd),y\n0,gps,1,1\n", SENSORS, "unit 'yd'"),
        ("time,sensor,x,X,y\n0,gps,1,1,1\n", SENSORS, "both name"),
        (HEAD, SENSORS, "no row"),
        ("\n", SENSORS, "is empty"),
        ("1,2,3\n", SENSORS, "no header"),
        (b"PK\x03\x04", SENSORS, "not a zip file"),
        (HEAD + "0," + "x" * 1_000_001, SENSORS, "row 2: the line is longer.*--max-line"),
        (HEAD + "0,café,,,0.5\n", SENSORS, "give --area"),
        (HEAD + "0,café,,,0.5\n", SENSORS.replace("-100.5,0", ","), "row 2.*has no site"),
        (
            None,
            SENSORS.replace("0.9,1,1.5", "1.2,1,1.5"),
            r"sensors.csv, row 2, column 'prob_detect': '1.2'",
        ),
        (None, SENSORS.replace("1.5,1.5", "1.5,-1"), "row 2, column 'sigma_y'.*above zero"),
        (None, SENSORS.replace("0.003,2", "0.003,two"), "row 4, column 'sigma_range': 'two'"),
        (None, SENSORS.replace("position", "place"), "row 2, column 'measures'"),
        (None, SENSORS.replace("radar,", "gps,"), "row 4, column 'sensor'.*twice"),
    ],
    ids=lambda value: str(value)[-30:],
)
def test_bad_or_ambiguous_input_is_one_line_that_names_the_cause(
    detections, sensors, message, tmp_path, capsys
):
    write(tmp_path / "out.csv", "earlier")
    assert track(tmp_path, detections=detections, sensors=sensors) == (1, None)
    (line,) = capsys.readouterr().err.splitlines()
    assert re.search(message, line), line
    assert (tmp_path / "out.csv").read_text() == "earlier" and len(list(tmp_path.iterdir())) == 3
