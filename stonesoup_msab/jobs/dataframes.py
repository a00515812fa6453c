"""Detections from a pandas DataFrame, and tracks to one."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from stonesoup.tracker import Tracker

from stonesoup_msab.component import public
from stonesoup_msab.components.feeders.arrays import source_of
from stonesoup_msab.files.detections import Recording
from stonesoup_msab.files.headings import column_names, heading_name
from stonesoup_msab.files.reader import CSVScanReader
from stonesoup_msab.models.reports import IDENTITY
from stonesoup_msab.models.sensor import SensorModel

from .layout import writer_for

_NAME = Path("the DataFrame")


@public
def read_dataframe(
    detections: Any, sensors: Sequence[SensorModel], **options: Any
) -> CSVScanReader:
    """A detector that gives the scans in a DataFrame, which has the columns of a detections file.

    ``time`` may be numbers, datetimes or durations, and may be the index. ``options`` are those of
    :class:`CSVScanReader`, such as ``degrees``. Errors count rows as in a file: the first is row 2.
    """
    if not hasattr(detections, "to_csv"):
        raise TypeError(f"detections must be a pandas DataFrame, not {type(detections).__name__}")
    named = {heading_name(str(name)) for name in (*detections.columns, *detections.index.names)}
    if "time" not in named and getattr(detections.index.dtype, "kind", "") in ("M", "m"):
        detections = detections.rename_axis("time")
    if any(name and name not in detections.columns for name in detections.index.names):
        detections = detections.reset_index(allow_duplicates=True)
    reader = CSVScanReader(_NAME, sensors, **{**options, "decimal": "."})
    headings = [str(name) for name in detections.columns]
    for place, (name, _) in enumerate(column_names(headings, [IDENTITY], reader.columns)):
        if name == IDENTITY:  # With an empty cell among them, pandas holds whole numbers as floats.
            detections = detections.copy(deep=False)
            detections.isetitem(place, detections.iloc[:, place].convert_dtypes())
    recording = reader.recording(detections.to_csv(index=False))
    times = [column for name, column in detections.items() if heading_name(str(name)) == "time"]
    if len(times) == 1:
        reader.adopt(replace(recording, time_dtype=str(times[0].infer_objects().dtype)))
    return reader


@public
def to_dataframe(tracker: Tracker, earlier_states: bool = False) -> Any:
    """Run any tracker over its detector, and give a DataFrame with the columns of a tracks file.

    ``time`` has the type and the values of the detections', so that rows join. It needs pandas.
    """
    try:
        import pandas
    except ImportError as error:
        raise ImportError("to_dataframe needs pandas: pip install pandas") from error
    writer, reader = writer_for(tracker, _NAME), source_of(tracker, CSVScanReader)
    writer.earlier_states = earlier_states
    header, rows = writer.table()
    table = pandas.DataFrame(rows, columns=header)
    numeric = [name for name in header[2:] if name != IDENTITY]
    table[numeric] = table[numeric].apply(pandas.to_numeric).astype(float)
    if IDENTITY in header:
        table[IDENTITY] = pandas.Series([row[-1] or None for row in rows], dtype=object)
    if reader is not None:
        text = reader.format_time if reader.clock_biases else reader.time_text
        table["time"] = _times(
            pandas, [text(row[0]) for row in rows], table["time"], reader.recording()
        )
    return table


def _times(pandas: Any, written: list[str], parsed: Any, recording: Recording) -> Any:
    """The times that were ``written`` so, with all their digits and in the detections' own type."""
    dtype, form = recording.time_dtype, recording.time_form
    if form == "a number":
        whole = (
            all(text.lstrip("+-").isdigit() for text in written) and "float" not in dtype.lower()
        )
        exact = dtype if "float" in dtype.lower() else int if whole else float
        return pandas.Series([(int if whole else float)(text) for text in written], dtype=exact)
    if dtype.startswith("timedelta"):
        return pandas.to_timedelta(written)
    if dtype.startswith("datetime"):
        zone = getattr(pandas.api.types.pandas_dtype(dtype), "tz", None)
        times = pandas.to_datetime(written, format="ISO8601", utc=zone is not None)
        return times if zone is None else times.tz_convert(zone)
    if dtype:
        return written
    return pandas.to_datetime(parsed, utc=form == "a time with a zone")
