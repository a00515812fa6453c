import contextlib
from datetime import datetime

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import stonesoup_msab as msab
from helpers import bearing, position
from recordings import SENSORS, detection_rows, text, truth_rows, write
from stonesoup_msab.files.detections import RowReader
from stonesoup_msab.files.dialect import Dialect
from stonesoup_msab.files.errors import FileError
from stonesoup_msab.files.paths import read_paths
from stonesoup_msab.files.recordings import read_files
from stonesoup_msab.files.sensors import read_sensors


def test_rows_become_scans_with_looks_sites_noise_and_biases(tmp_path):
    path = write(
        tmp_path / "in.csv",
        "time,sensor,x,y,bearing,sensor_x,sensor_y,sigma_x,kind\n"
        "2,p,,,,7,8\n1.5,b,,,0.5,3,4,,ship\n1,p,10,20,,,,3\n",
    )
    reader = msab.CSVScanReader(
        path, [position("p"), bearing("b", [0, 0])], {"p": [1, -1]}, class_column="kind"
    )
    (first, (placed,)), (second, (ray,)), (third, empty) = reader
    assert first == datetime(1970, 1, 1, 0, 0, 1) and (third - second).total_seconds() == 0.5
    assert placed.state_vector.tolist() == [[9], [21]] and np.diag(
        placed.measurement_model.covar()
    ).tolist() == [9, 1]
    assert ray.measurement_model.translation_offset.tolist() == [[3], [4]]
    assert ray.metadata == {"sensor": "b", "kind": "ship"} and reader.time_text(second) == "1.5"
    assert not empty and empty.looks == {"p": (7, 8)}


SAMPLES = [
    sample.encode()
    for sample in (
        text(detection_rows()[:6]),
        SENSORS,
        text(truth_rows()[:5]),
        "time,id,x,y\n2024-01-31T10:00:00+01:00,a,1,2\n",
        "time;id;x;y\n13.01.2024 10:00:00;a;1.000,5;2\n",
    )
]
PIECES = st.sampled_from(
    [
        b"",
        b",",
        b";",
        b'"',
        b"\n",
        b"\r",
        b"\0",
        b"\xff",
        b"-",
        b"e999",
        b"9" * 30,
        b":",
        b"nan",
        b" (km)",
        b"\xd9\xa3",
        b"\xc2\xb2",
        b"%",
    ]
) | st.binary(max_size=4)


@st.composite
def damaged(draw):
    content = draw(st.sampled_from(SAMPLES))
    for _ in range(draw(st.integers(1, 4))):
        start = draw(st.integers(0, len(content)))
        content = content[:start] + draw(PIECES) + content[start + draw(st.integers(0, 4)) :]
    return content


@pytest.mark.filterwarnings("ignore:.*did you mean")
@settings(max_examples=400)
@given(damaged() | st.binary())
@example(b"\xff\xfe\x00")
@pytest.mark.filterwarnings("ignore:.*cut short")
def test_any_bytes_are_parsed_or_refused_with_our_own_error(tmp_path_factory, content):
    folder = tmp_path_factory.getbasetemp()
    sources = RowReader(read_sensors(write(folder / "sensors.csv", SENSORS), Dialect()).sensors)
    path = write(folder / "any.csv", content)
    with contextlib.suppress(FileError):
        assert not np.isinf(read_files([path], sources, Dialect()).rows.values).any()
    with contextlib.suppress(FileError):
        assert all(
            np.isfinite(frame.points).all()
            for frame in read_paths(path, Dialect()).in_frame(None, 3).values()
        )
    with contextlib.suppress(FileError):
        for row in read_sensors(path, Dialect()).sensors:
            assert (row.sigmas > 0).all() if row.complete else not (row.sigmas <= 0).any()
