"""Times, blanks, containers and strays: each gives the clean file's tracks, or a message."""

import gzip
import json
from datetime import datetime, timedelta

import openpyxl
import pytest

from recordings import SENSORS, TOLD, column, detection_rows, read, sensor_rows, text, write
from recordings import track_as_told as track
from stonesoup_msab.cli import main
from stonesoup_msab.files.output import replacing

pytestmark = pytest.mark.filterwarnings("default::UserWarning")


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return [row[1:] for row in track(tmp_path_factory.mktemp("clean"))[1]]


def timed(spell):
    return text(column(detection_rows(), "time", lambda cell: spell(float(cell))), ";")


def clock(form, start=datetime(2024, 1, 31, 23, 59, 58)):
    return lambda seconds: (start + timedelta(seconds=seconds)).strftime(form)


@pytest.mark.parametrize(
    "spell, flags",
    [
        (clock("%a %d/%m/%Y %H:%M:%S.%f"), ()),
        (
            clock("%A, %d.%m.%y %H:%M:%S.%f", datetime(2024, 2, 1, 23, 59, 58)),
            ("--date-order", "dmy"),
        ),
        (clock("%H:%M:%S.%f %d/%m/%Y", datetime(2024, 2, 1, 23, 59, 58)), ("--date-order", "dmy")),
        (clock("%d/%m %H:%M:%S.%f"), ()),
        (clock("%b %d %H:%M:%S.%f"), ()),
        (clock("%H:%M:%S.%fZ", datetime(2024, 1, 1, 12)), ()),
        (lambda t: f"{int(t >= 2)} days {clock('%H:%M:%S.%f')(t)}", ()),
        (lambda t: f"{739000.5 + t / 86400:.11f}", ("--time-unit", "days")),
    ],
)
def test_times_that_are_read(tmp_path, clean, spell, flags):
    assert [row[1:] for row in track(tmp_path, *flags, detections=timed(spell))[1]] == clean


@pytest.mark.parametrize(
    "spell, cause",
    [
        (clock("%H:%M:%S.%fZ"), "midnight"),
        (clock("%a %H:%M:%S.%f"), "midnight"),
        (clock("%b %d %H:%M:%S.%f", datetime(2023, 12, 31, 23, 59, 58)), "add the years"),
        (clock("%a %d/%m/%Y %H:%M:%S.%f", datetime(2024, 2, 1)), "--date-order"),
        (lambda t: str((86398 + t) % 86400), "midnight"),
        (lambda t: f"{739000.5 + t / 86400:.11f}", "MATLAB"),
        (lambda t: f"{739000.5 + 600 * t / 86400:.11f}", "MATLAB"),
    ],
)
def test_times_that_are_refused(tmp_path, capsys, spell, cause):
    assert track(tmp_path, detections=timed(spell))[0] == 1
    assert cause in capsys.readouterr().err


@pytest.mark.parametrize("blank", ["NA", "NaN", "<NA>", "null"])
def test_cells_with_nothing_to_say(tmp_path, clean, blank):
    def filled(rows):
        return text([[cell or blank for cell in row] for row in rows])

    head, *rows = sensor_rows()
    unused = ["fov", "always_scans", "clutter_map", "prob_detect_by_range", "period"]
    sensors = filled([head + unused, *(row + [""] * 5 for row in rows)])
    rows = [*detection_rows(), ["0", "gps", "", "", "", ""]]
    assert [
        row[1:] for row in track(tmp_path, detections=filled(rows), sensors=sensors)[1]
    ] == clean


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the trial"])
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(
                [
                    float(c)
                    if isinstance(c, str) and c[-1:].isdigit() and c[0] != "="
                    else c or None
                    for c in row
                ]
            )
    book.save(path)
    return str(path)


def test_one_workbook_holds_both_tables(tmp_path, clean):
    rows = column(
        detection_rows(), "time", lambda t: datetime(2024, 5, 1) + timedelta(seconds=float(t))
    )
    book = workbook(tmp_path / "trial.xlsx", plots=rows, sensors=sensor_rows())
    assert main(["track", book, "--sensors", book, "-o", str(tmp_path / "out.csv"), *TOLD]) == 0
    assert [row[1:] for row in read(tmp_path / "out.csv")] == clean


@pytest.mark.parametrize(
    "sheets, cause",
    [
        ({"a": detection_rows(), "b": detection_rows()}, "'a' and 'b'"),
        ({"a": column(detection_rows(), "x", lambda cell: "=" + cell)}, "formulas with no results"),
        ({}, "no header row"),
    ],
)
def test_workbooks_that_are_refused(tmp_path, capsys, sheets, cause):
    workbook(tmp_path / "trial.xlsx", **sheets)
    assert track(tmp_path, detections=(tmp_path / "trial.xlsx").read_bytes())[0] == 1
    assert cause in capsys.readouterr().err


def test_gzip_in_and_out(tmp_path, clean, capsys):
    packed = gzip.compress(text(detection_rows()).encode())
    files = [write(tmp_path / "in.csv.gz", packed), "--sensors", write(tmp_path / "s.csv", SENSORS)]
    assert main(["track", *map(str, files), "-o", str(tmp_path / "out.csv.gz"), *TOLD]) == 0
    lines = gzip.decompress((tmp_path / "out.csv.gz").read_bytes()).decode().splitlines()
    assert [line.split(",")[1:] for line in lines] == clean
    assert track(tmp_path, detections=packed[:-30])[0] == 1
    assert "cannot be read" in capsys.readouterr().err


def test_a_draft_becomes_the_file_with_no_copy_and_no_other_run_disturbs_it(tmp_path):
    with replacing(tmp_path / "out.csv") as first:
        first.write("first")
        (draft,) = (path.stat().st_ino for path in tmp_path.iterdir())
        with replacing(tmp_path / "out.csv") as second:
            second.write("second")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("out.csv", "first")]
    assert (tmp_path / "out.csv").stat().st_ino == draft


@pytest.mark.parametrize("place, count", [(("-90000", "4"), 1), (("-99999", "-99999"), 8)])
@pytest.mark.parametrize("flags", [(), ("--area", 0, 1000, 0, 1000)])
def test_stray_rows_are_named_and_change_nothing(tmp_path, capsys, place, count, flags):
    rows, plain = detection_rows(), track(tmp_path, *flags)[1]
    strays = [[f"{k / 2:g}", "gps", *place, "", ""] for k in range(count)]
    assert track(tmp_path, *flags, detections=text(rows + strays))[1] == plain
    assert f"stray, far from all others: row {len(rows) + 1}" in capsys.readouterr().out


def test_a_distant_target_is_no_stray(tmp_path, capsys):
    far = [[f"{k / 2:g}", "gps", str(20000 + k), "7", "", ""] for k in range(8)]
    status, rows = track(tmp_path, detections=text(detection_rows() + far))
    assert status == 0 and "stray" not in capsys.readouterr().out
    assert any(float(row[2]) > 20000 for row in rows[1:])


def test_a_row_at_latitude_and_longitude_zero(tmp_path, capsys):
    rows = "time,latitude,longitude\n0,0,0\n" + "".join(f"{k},63,10.{k:04}\n" for k in range(9))
    sensors = "sensor,measures,sigma_x,sigma_y,prob_detect,clutter_per_scan\na,position,2,2,.9,.01"
    assert len({row[1] for row in track(tmp_path, detections=rows, sensors=sensors)[1][1:]}) == 1
    assert "stray, far from all others: row 2" in capsys.readouterr().out


def test_rows_sent_twice_are_counted_and_change_nothing(tmp_path, clean, capsys):
    rows = detection_rows()
    assert [row[1:] for row in track(tmp_path, detections=text(rows + rows[1:]))[1]] == clean
    assert f"{len(rows) - 1} duplicate rows" in capsys.readouterr().out


@pytest.mark.parametrize("height, ids", [(1000, 3), (99999, 2)])
def test_level_flight_far_above_the_rest_is_a_target_but_all_nines_is_not(tmp_path, height, ids):
    rows = [["time", "x", "y", "z"]]
    for k in range(20):
        places = (0, 20 + k / 7), (200, 30 - k / 7), (400, height)
        rows += [[str(k), str(3 * k), str(y), str(z)] for y, z in places]
    sensors = (
        "sensor,measures,sigma_x,sigma_y,sigma_z,prob_detect,clutter_per_scan\n"
        "a,position_3d,1,1,1,0.9,0.01"
    )
    found = track(tmp_path, detections=text(rows), sensors=sensors)[1]
    assert len({row[1] for row in found[1:]}) == ids


def test_hours_minutes_and_seconds_run_together_are_not_taken_for_seconds(tmp_path, capsys):
    detections = timed(clock("%H%M%S.%f", datetime(2024, 1, 1, 11, 59, 58)))
    assert track(tmp_path, detections=detections)[0] == 1
    assert "run together" in capsys.readouterr().err
    assert track(tmp_path, "--time-unit", "s", detections=detections)[0] == 0
    assert track(tmp_path, detections=timed(lambda seconds: str(115958 + seconds)))[0] == 0


def test_pythons_durations_past_a_day(tmp_path, clean):
    detections = timed(lambda seconds: str(timedelta(seconds=86398 + seconds)))
    assert [row[1:] for row in track(tmp_path, detections=detections)[1]] == clean


def test_an_output_is_in_the_format_that_its_name_says_or_is_refused(tmp_path, capsys):
    assert track(tmp_path, "-o", tmp_path / "out.xlsx")[0] == 1
    assert "workbook" in capsys.readouterr().err and not (tmp_path / "out.xlsx").exists()
    rows = "time,latitude,longitude\n" + "".join(f"{k},63,10.{k:04}\n" for k in range(9))
    packed = tmp_path / "out.geojson.gz"
    assert main(["track", str(write(tmp_path / "in.csv", rows)), "-o", str(packed)]) == 0
    assert json.loads(gzip.decompress(packed.read_bytes()))["type"] == "FeatureCollection"


@pytest.mark.parametrize("error", [BrokenPipeError(32, "closed"), OSError("a worker died")])
def test_an_output_is_not_blamed_for_the_work_that_fills_it(tmp_path, error):
    with pytest.raises(OSError) as caught, replacing(tmp_path / "out.csv"):
        raise error
    assert caught.value is error


@pytest.mark.parametrize("heading", ["heading", "colour"])
def test_a_column_that_is_not_read_is_named(tmp_path, capsys, clean, heading):
    head, *rows = detection_rows()
    detections = text([[*head, heading], *([*row, "1"] for row in rows)])
    assert [row[1:] for row in track(tmp_path, detections=detections)[1]] == clean
    assert f"not used, of the detections: '{heading}'" in capsys.readouterr().out
