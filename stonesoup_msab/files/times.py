"""A column of times, in any of the usual forms."""

from __future__ import annotations

import re
import warnings
from dataclasses import dataclass, replace
from datetime import datetime, timedelta, timezone
from decimal import Decimal

import numpy as np
from dateutil import parser

from stonesoup_msab.core.numerics.arrays import Floats, Ints
from stonesoup_msab.models.clock import EPOCH, MICROSECOND, moment, tick_of

from .dialect import TIME_UNITS
from .errors import FileError, shown
from .numbers import Numbers, plain

_SPREADSHEET_EPOCH = -25569  # Days from 1970 to the day that spreadsheets count from.
_LIMITS = [(limit - EPOCH) // MICROSECOND for limit in (datetime(2, 1, 1), datetime(9999, 1, 1))]
_SHORT_DATE = re.compile(
    r"(?<![\d:/.-])(\d{1,2})[/.-](\d{1,2})(?:[/.-](\d{4}|\d\d)(?![\d:])|(?![\d:/.-]))"
)
_DURATION = re.compile(r"(-?\d{1,6}) days?,? \+?(.*)")
_DAY = 86400 * 10**6
_CYCLES = {  # Times that leave out this part start again after so many days.
    "day": (1, "may be after midnight; add the dates"),
    "month": (28, "may be in the next month; write whole dates"),
    "year": (365, "may be after the new year; add the years to the dates"),
}
_OTHER_DEFAULT = datetime(1972, 3, 2)  # Shows which parts of a date a text leaves out.
# Where today lies, in the days that spreadsheets, MATLAB and astronomers count.
_DAY_NUMBERS = (25_000, 70_000), (715_000, 765_000), (2_440_000, 2_490_000)
_FINEST_SECONDS = 9e-4  # A step under which such numbers are more likely days than seconds.
_COARSEST_DAYS = 0.05  # The longest step between scans, in days, that is looked for: about an hour.
_WHOLE = 0.01  # How near a whole number must be.
_NEXT_SCAN = 20  # Usual steps, within which a time follows on from another.
_CLOCK = re.compile(r"\d{1,2}:\d\d(:\d\d([.,]\d+)?)?(\s*[AaPp]\.?[Mm]\.?)?")


@dataclass(frozen=True)
class Times:
    ticks: Ints  # microseconds from 1970 for each row; zoned times are in UTC
    text: dict[int, str]  # each time as the file has it
    form: str  # files can be merged only if this is the same
    unit: str = "s"  # of times that are numbers
    unit_stated: bool = True  # False for numbers that are only assumed to be seconds


def time_as(tick: int, form: str, unit: str) -> str:
    """A time in the manner of a file's own: a number of that unit, or else ISO 8601."""
    if form == "a number":
        value = Decimal(tick) / (Decimal(str(TIME_UNITS[unit])) * 10**6)
        value -= _SPREADSHEET_EPOCH if unit == "days" else 0
        return f"{value:.12f}".rstrip("0").rstrip(".")
    if form == "a time of day":
        return moment(tick).time().isoformat()
    if form == "a duration":
        return f"{tick // _DAY} days {moment(tick).time().isoformat()}"
    return moment(tick).isoformat() + "Z" * (form == "a time with a zone")


def unwrapped(times: Times, latest: int | None) -> Times:
    """Times of day that follow ``latest``, each on the day that puts it nearest the one before."""
    if times.form != "a time of day" or latest is None:
        return times
    ticks = np.unwrap(np.append(latest, times.ticks), period=_DAY)[1:]
    text = {new: times.text[old] for old, new in zip(times.ticks.tolist(), ticks.tolist())}
    return replace(times, ticks=ticks, text=text)


def read_times(numbers: Numbers) -> Times:
    table = numbers.table
    table.require("time")
    cells = table.text("time")
    if "date" in table.columns and cells and _is_clock(cells[0]):
        cells = [f"{date} {time}" for date, time in zip(table.text("date"), cells)]
    first: dict[str, int] = {}
    for index, text in enumerate(cells):
        first.setdefault(text, index)
    column = _Column(numbers, first)
    numeric = not cells or plain(cells[0], numbers.mark) is not None
    ticks, form, unit = column.counts() if numeric else (*column.dates(), "s")
    forms = {
        tick: numeric and plain(written, numbers.mark) or written
        for written, tick in sorted(ticks.items())
    }
    stated = bool(not numeric or unit != "s" or numbers.unit("time") or table.dialect.time_unit)
    return Times(
        np.array([ticks[written] for written in cells], dtype=np.int64), forms, form, unit, stated
    )


@dataclass(frozen=True)
class _Column:
    numbers: Numbers
    first: dict[str, int]  # each distinct time, and its first row

    def error(self, text: str, problem: str) -> FileError:
        return self.numbers.table.error(
            f"{shown(text)} {problem}" if text else "it is empty", self.first[text], "time"
        )

    def counts(self) -> tuple[dict[str, int], str, str]:
        values = {}
        for text in self.first:
            number = plain(text, self.numbers.mark)
            if number is None or len(number) > 60 or not abs(float(number)) < 1e20:
                raise self.error(text, "is not a number, as the first row's time is")
            # Decimal, since a float has too few digits for nanoseconds since 1970.
            values[text] = Decimal(number) if float(number) else Decimal(0)
        unit = self._unit(values)
        offset = _SPREADSHEET_EPOCH if unit == "days" else 0
        scale = Decimal(str(TIME_UNITS[unit])) * 10**6
        ticks = {text: round((value + offset) * scale) for text, value in values.items()}
        if unit == "days":
            ticks = {text: round(tick, -3) for text, tick in ticks.items()}
        for text, tick in ticks.items():
            if not _LIMITS[0] < tick < _LIMITS[1]:
                raise self.error(text, f"is out of range for a time in {unit}; give --time-unit")
        self._refuse_wrapped_seconds(ticks)
        return ticks, "a number", unit

    def _refuse_wrapped_seconds(self, ticks: dict[str, int]) -> None:
        """Times that run up to a day's last second and on from its first, with none between."""
        ordered = np.sort(list(ticks.values()))
        if len(ordered) > 3 and ordered[0] >= 0 and ordered[-1] <= _DAY:
            steps = np.diff(ordered)
            if steps.max() > _DAY / 2 and _DAY - np.ptp(ordered) <= _NEXT_SCAN * np.median(steps):
                problem = (
                    "seems to be after midnight; add 86400 s to such times, or write the dates"
                )
                raise self.error(min(ticks, key=ticks.__getitem__), problem)

    def _unit(self, values: dict[str, Decimal]) -> str:
        given = self.numbers.table.dialect.time_unit
        if self.numbers.unit("time") not in (None, "utc"):
            self.numbers.scale("time", TIME_UNITS, "s")
            return str(self.numbers.unit("time"))
        if given or not values:
            return given or "s"
        sizes = np.sort([abs(float(value)) for value in values.values()])
        top = max(values, key=lambda text: abs(values[text]))
        step = np.median(np.diff(sizes)) if len(sizes) > 1 else 1
        # A step that is no round number, but is a whole number of 86400ths, also suggests days.
        odd = step < _COARSEST_DAYS and _off_whole(step * 1000) > _WHOLE > _off_whole(step * 86400)
        today = any(low < sizes[0] and sizes[-1] < high for low, high in _DAY_NUMBERS)
        if today and (0 < step < _FINEST_SECONDS or odd):
            raise self.error(
                top,
                "could be seconds, or days as a spreadsheet or MATLAB counts them; give "
                "--time-unit s or --time-unit days",
            )
        if _reads_as_hhmmss(sizes):
            raise self.error(
                top,
                "could be seconds, or hours, minutes and seconds run together; give --time-unit s, "
                "or write it as hh:mm:ss",
            )
        if sizes[-1] < 1e10:
            return "s"
        for unit in ("ms", "us", "ns"):
            if sizes[0] * TIME_UNITS[unit] > 3e8 and sizes[-1] * TIME_UNITS[unit] < 5e9:
                return unit
        raise self.error(
            top,
            "is too large for seconds, and the times are not all milliseconds "
            "since 1970; give --time-unit",
        )

    def dates(self) -> tuple[dict[str, int], str]:
        order, ticks = self._date_order(), {}
        forms: dict[str, str] = {}
        # Python writes a duration of under a day as a time of day.
        clock = "a duration" if any(map(_DURATION.fullmatch, self.first)) else "a time of day"
        for text in self.first:
            time = self._date(text, order)
            form = (
                "a time with a zone"
                if time.tzinfo
                else clock
                if _CLOCK.fullmatch(text)
                else "a duration"
                if _DURATION.fullmatch(text)
                else "a time without a zone"
            )
            if forms and form not in forms:
                ((other, example),) = forms.items()
                raise self.error(
                    text, f"is {form}, but {shown(example)} is {other}; write all times one way"
                )
            forms.setdefault(form, text)
            ticks[text] = tick_of(time.replace(tzinfo=None))
        if unsaid := _unsaid(text, order):
            (days, problem), ordered = _CYCLES[unsaid], sorted(ticks, key=ticks.__getitem__)
            for earlier, later in zip(ordered, ordered[1:]):
                if ticks[later] - ticks[earlier] > days * _DAY / 2:
                    raise self.error(earlier, problem)
        return ticks, form

    def _date(self, text: str, order: str | None) -> datetime:
        if re.fullmatch(r"\d{1,2}:\d\d([.,]\d+)?", text):
            raise self.error(
                text, "could be hours and minutes, or minutes and seconds; write it as hh:mm:ss"
            )
        try:
            if duration := _DURATION.fullmatch(text):
                return _parse(duration[2], None) + timedelta(days=int(duration[1]))
            time = _parse(text, order)
            return time.astimezone(timezone.utc) if time.tzinfo else time
        except (ValueError, ArithmeticError, Warning):
            raise self.error(
                text, "is not a time; use seconds, or ISO 8601 such as 2024-01-31T12:00:00Z"
            ) from None

    def _date_order(self) -> str | None:
        """The order of dates such as 01/02/2024: as given, or as some date in the file shows."""
        found = {
            text: (int(match[1]), int(match[2]))
            for text in self.first
            if (match := _SHORT_DATE.search(text))
        }
        order = self.numbers.table.dialect.date_order or next(
            ("dmy" if a > b else "mdy" for a, b in found.values() if max(a, b) > 12), None
        )
        for text, (a, b) in found.items():
            if order is None and a != b:
                raise self.error(
                    text,
                    "could have the day or the month first; give --date-order "
                    "dmy or --date-order mdy",
                )
            if (a if order in ("mdy", None) else b) > 12:
                raise self.error(text, f"is not a date in the order {order}")
        if not self.numbers.table.dialect.date_order:
            self._refuse_year_first(order)
        return order

    def _refuse_year_first(self, order: str | None) -> None:
        """Refuse dates such as 24-01-31 that make as much sense with the year first, or more."""
        dates = {match[0]: text for text in self.first if (match := _SHORT_DATE.search(text))}
        if not dates or not all(re.fullmatch(r"\d\d\D\d\d\D\d\d", date) for date in dates):
            return
        try:
            usual = [_parse(date, order) for date in dates]
            other = [datetime.strptime(re.sub(r"\D", "", date), "%y%m%d") for date in dates]
        except ValueError:
            return
        longer = (max(usual) - min(usual)) - (max(other) - min(other))
        date, text = next(iter(dates.items()))
        if longer.days > 0 or not longer and "-" in date and other[0] < usual[0]:
            problem = "could have the year first; give --date-order ymd, dmy or mdy"
            raise self.error(text, problem)


def _reads_as_hhmmss(ordered: Floats) -> bool:
    """Whether the numbers skip from 59 to the next hundred, and otherwise run on evenly."""
    hours, minutes, seconds = ordered // 10_000, ordered // 100 % 100, ordered % 100
    if not 1 <= hours[-1] < 24 or max(minutes.max(), seconds.max()) >= 60:
        return False
    steps, turned = np.diff(3600 * hours + 60 * minutes + seconds), np.diff(ordered // 100) > 0
    if not turned.any() or turned.mean() > 1 / 3:
        return False
    return bool(np.median(steps[turned]) <= 2 * np.median(steps[~turned]))


def _off_whole(value: float) -> float:
    return abs(value - round(value))


def _is_clock(text: str) -> bool:
    return bool(_CLOCK.fullmatch(text) or _CLOCK.match(text) and _unsaid(text, None) == "day")


def _unsaid(text: str, order: str | None) -> str | None:
    """The least part of a date that a time leaves out, and that the parser would make up."""
    try:
        a, b = (_parse(text, order, default) for default in (EPOCH, _OTHER_DEFAULT))
    except (ValueError, ArithmeticError, Warning):
        return None
    return next((part for part in _CYCLES if getattr(a, part) != getattr(b, part)), None)


def _parse(text: str, order: str | None, default: datetime = EPOCH) -> datetime:
    text = re.sub(r"^(\d{4}):(\d\d):(\d\d)\b", r"\1-\2-\3", text)  # As cameras write a date.
    if len(re.findall(r"\d+:\d+:\d+", text)) > 1:
        raise ValueError(text)  # dateutil would take the date for a time, and drop it.
    if re.match(r"\d{4}-\d\d-\d\d", text):
        try:
            return datetime.fromisoformat(text)
        except ValueError:
            pass
    # dateutil would fill in whatever is missing, and reads 'UTC+1' as an hour behind.
    if len(text) > 60 or not (
        _CLOCK.search(text)
        or re.match(r"\d{8}T\d{4}|\d{4}-\d\d-\d\d$", text)
        or ((date := _SHORT_DATE.fullmatch(text)) and date[3])
    ):
        raise ValueError(text)
    text = re.sub(r"(UTC|GMT)\s*(?=[+-]\d)", "", text)
    if re.search(r"\d\s*(?!UTC|GMT)[A-Z]{3,5}$", text):
        raise ValueError(text)  # A zone's name, which means different things in different places.
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        order = order if _SHORT_DATE.search(text) else None
        return parser.parse(
            text, default=default, dayfirst=order == "dmy", yearfirst=order == "ymd"
        )
