"""Detections from a pandas DataFrame, and tracks to one."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from stonesoup.tracker import Tracker

from stonesoup_msab.files.reader import CSVScanReader
from stonesoup_msab.files.writer import source_of
from stonesoup_msab.sensing.sensor import SensorModel

from .layout import writer_for

_NAME = Path("the DataFrame")


def read_dataframe(
    detections: Any, sensors: Sequence[SensorModel], **options: Any
) -> CSVScanReader:
    """A detector that gives the scans in a DataFrame, which has the columns of a detections file.

    ``time`` may be numbers, datetimes or durations, and may be the index. ``options`` are those of
    :class:`CSVScanReader`, such as ``degrees``. Errors count rows as in a file: the first is row 2.
    """
    if not hasattr(detections, "to_csv"):
        raise TypeError(f"detections must be a pandas DataFrame, not {type(detections).__name__}")
    indexed = any(name and name not in detections.columns for name in detections.index.names)
    reader = CSVScanReader(_NAME, sensors, **{**options, "decimal": "."})
    reader.recording(detections.to_csv(index=indexed))
    return reader


def to_dataframe(tracker: Tracker, earlier_states: bool = False) -> Any:
    """Run any tracker over its detector, and give a DataFrame with the columns of a tracks file.

    ``time`` is a number if the detections' is, and else a datetime. It needs pandas.
    """
    try:
        import pandas
    except ImportError as error:
        raise ImportError("to_dataframe needs pandas: pip install pandas") from error
    writer, reader = writer_for(tracker, _NAME), source_of(tracker, CSVScanReader)
    writer.earlier_states = earlier_states
    header, rows = writer.table()
    table = pandas.DataFrame(rows, columns=header)
    table[header[2:]] = table[header[2:]].apply(pandas.to_numeric).astype(float)
    if reader is not None:
        form = reader.recording().time_form
        if form == "a number":
            table["time"] = [float(reader.format_time(row[0])) for row in rows]
        elif form == "a time with a zone":
            table["time"] = pandas.to_datetime(table["time"], utc=True)
    return table
