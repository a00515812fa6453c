"""Columns of text as numbers in SI units."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from stonesoup_msab.core.numerics.arrays import Bools, Floats
from stonesoup_msab.models.kinds.base import Quantity

from .errors import shown
from .schema import ANGLE, LENGTH, SPEED, TEXTS
from .table import BLANK, TextTable

UNKNOWN_PLACE = 91, 181
"""The latitude and the longitude by which AIS says that it has none."""
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # Such as 1,234.
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_DEGREES_HINT = (
    " in radians; if angles are in degrees, put (deg) in this heading, or give --degrees, which "
    "holds for the sensors file too"
)
_STEEPEST = 0.55 * np.pi  # Noise may take an elevation a little past the zenith.
_LARGEST = 1e19  # Nanoseconds since 1970 are the largest numbers that a file has reason to hold.


def _tidy(text: str) -> str:
    text = unicodedata.normalize("NFKC", text).replace("\u2212", "-")
    return re.sub(r"(?<=\d)[ '\u2019](?=\d{3}(?!\d))", "", text)


def _marked(table: TextTable) -> Iterator[tuple[str, int, str]]:
    for name, column in table.columns.items():
        for index, text in enumerate(column.cells) if name not in TEXTS else ():
            if ("," in text or "." in text) and re.fullmatch(r"[\d.,eE+-]+", text := _tidy(text)):
                yield name, index, text


def decimal_mark(table: TextTable) -> str:
    """The mark of the first number that leaves no doubt."""
    if table.dialect.decimal:
        return table.dialect.decimal
    doubtful = None
    for name, index, text in _marked(table):
        mark = max(".,", key=text.rfind)
        if text.count(mark) == 1 and not _EITHER.fullmatch(text):
            return mark
        if mark == "," and text.count(mark) == 1:
            doubtful = doubtful or (text, index, name)
    if doubtful:
        raise table.error(
            f"in {shown(doubtful[0])} the comma could mark decimals or thousands; "
            f"give --decimal , or --decimal .",
            *doubtful[1:],
        )
    return "."


def plain(text: str, mark: str) -> str | None:
    """A number as Python writes it, or None if the text is not one."""
    if mark == "." and text.isascii() and _PLAIN.fullmatch(text):
        return text
    text, other = _tidy(text), "," if mark == "." else "."
    if other in text:
        if not re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}(\{other}\d{{3}})+(\{mark}\d*)?", text):
            return None
        text = text.replace(other, "")
    text = text.replace(",", ".")
    return text if _PLAIN.fullmatch(text) else None


class Numbers:
    """The numeric columns of one table. An empty cell is NaN."""

    def __init__(self, table: TextTable) -> None:
        self.table, self.mark = table, decimal_mark(table)
        self._read: set[str] = set()

    def unused(self, names: Iterable[str]) -> list[str]:
        """The headings of the unknown columns, and of any of these that is filled but unread."""
        unread = (
            name for name in names if name not in self._read and self.table.filled(name).any()
        )
        return [self.table.columns[name].heading for name in unread] + self.table.ignored

    def speeds(self, name: str, needed: Bools | bool = False, why: str = "") -> Floats:
        return self.raw(name, needed, why) * self.scale(name, SPEED, "m/s")

    @property
    def shows_mark(self) -> bool:
        """Whether some number has a decimal mark at all."""
        return any(_marked(self.table))

    def raw(self, name: str, needed: Bools | bool = False, why: str = "") -> Floats:
        """Rows that are ``needed`` must hold a number; the others may be blank or 'n/a'."""
        self._read.add(name)
        cells = self.table.text(name)
        values = self._quickly(cells) if name in self.table.columns else np.full(len(cells), np.nan)
        if values is None:
            values = np.array([self._one(text, index, name) for index, text in enumerate(cells)])
        for index in np.flatnonzero(np.isnan(values) & needed)[:1]:
            self.table.require(name, why=why)
            problem = f"{shown(cells[index])} is not a number" if cells[index] else "it is empty"
            raise self.table.error(problem + why, index, name)
        for index in np.flatnonzero(np.abs(values) > _LARGEST)[:1]:
            raise self.table.error(
                f"{shown(cells[index])} is not finite, or is far too large", index, name
            )
        return values

    def _quickly(self, cells: list[str]) -> Floats | None:
        if self.mark != "." or "_" in "".join(cells):
            return None
        try:
            return np.fromiter(map(float, [text or "nan" for text in cells]), float, len(cells))
        except ValueError:
            return None

    def _one(self, text: str, index: int, name: str) -> float:
        if text.casefold() in BLANK:
            return np.nan
        percent = text.endswith("%") and name == "prob_detect"
        number = plain(text[:-1].strip() if percent else text, self.mark)
        if number is None:
            hint = (
                f", given that {self.mark!r} marks decimals in this file"
                if plain(text, "," if self.mark == "." else ".")
                else ""
            )
            raise self.table.error(f"{shown(text)} is not a number{hint}", index, name)
        return float(number) / (100 if percent else 1)

    def unit(self, name: str) -> str | None:
        return self.table.columns[name].unit if name in self.table.columns else None

    def scale(self, name: str, units: Mapping[str, float], default: str) -> float:
        unit = self.unit(name) or default
        if unit not in units:
            heading = self.table.columns[name].heading
            hint = (
                ". Head such columns latitude and longitude"
                if unit == "deg" and name in "xy"
                else f". To take it as {default}, give --column '{name} ({default})={heading}'"
                * bool(default and "time" in self.table.columns)
            )
            raise self.table.error(
                f"the unit {shown(unit)} is not one of {', '.join(units)}{hint}", name=name
            )
        return units[unit]

    def lengths(self, name: str, needed: Bools | bool = False, why: str = "") -> Floats:
        return self.raw(name, needed, why) * self.scale(name, LENGTH, "m")

    def angles(self, name: str, needed: Bools | bool = False, why: str = "") -> Floats:
        scale = self.scale(name, ANGLE, "deg" if self.table.dialect.degrees else "rad")
        values = self.raw(name, needed, why) * scale
        # Noise added to a bearing may take it a little past a full turn.
        for index in np.flatnonzero(np.abs(values) > 2.25 * np.pi)[:1]:
            hint = _DEGREES_HINT if scale == 1 else ""
            raise self.table.error(
                f"{shown(self.table.text(name)[index])} is more than a full turn{hint}", index, name
            )
        return values

    def bearings(self, name: str, needed: Bools | bool = False, why: str = "") -> Floats:
        """Anticlockwise from +x."""
        values = self.angles(name, needed, why)
        return np.pi / 2 - values if self.table.dialect.compass else values

    def sizes(
        self, quantity: Quantity, name: str, needed: Bools | bool = False, why: str = ""
    ) -> Floats:
        """A column that has the units of a measured quantity."""
        if quantity.dimension == "pixels":
            return self.raw(name, needed, why)
        if quantity.dimension == "speed":
            return self.speeds(name, needed, why)
        return (self.angles if quantity.dimension == "angle" else self.lengths)(name, needed, why)

    def measured(self, quantity: Quantity, needed: Bools | bool = False, why: str = "") -> Floats:
        """The column of a measured quantity."""
        if quantity.dimension != "angle":
            return self.sizes(quantity, quantity.name, needed, why)
        return (self.bearings if quantity.wraps else self.elevations)(quantity.name, needed, why)

    def elevations(self, name: str, needed: Bools | bool = False, why: str = "") -> Floats:
        values = self.angles(name, needed, why)
        for index in np.flatnonzero(np.abs(values) > _STEEPEST)[:1]:
            hint = (
                _DEGREES_HINT if self.unit(name) is None and not self.table.dialect.degrees else ""
            )
            raise self.table.error(
                f"{shown(self.table.text(name)[index])} is past the vertical{hint}", index, name
            )
        return values

    def places(self, prefix: str, needed: Bools, height: Bools | bool) -> tuple[Floats, Bools]:
        """Latitude, longitude and altitude (N, 3) of the ``needed`` rows; and which are unknown."""
        names = prefix + "latitude", prefix + "longitude"
        degrees = np.column_stack(
            [
                self.raw(name, needed, ", which a place needs")
                * self.scale(name, ANGLE, "deg")
                / ANGLE["deg"]
                for name in names
            ]
        )
        unknown = needed & (np.abs(degrees - UNKNOWN_PLACE) < 1e-9).any(1)
        for name, values, (low, high) in zip(names, degrees.T, ((-90, 90), (-180, 360))):
            for index in np.flatnonzero(needed & ~unknown & ((values < low) | (values > high)))[:1]:
                problem = (
                    f"is not from {low} to {high} degrees; are latitude and longitude swapped?"
                )
                raise self.table.error(
                    f"{shown(self.table.text(name)[index])} {problem}", index, name
                )
        return np.column_stack(
            [degrees, self.heights(prefix, needed & ~unknown & height, "altitude")]
        ), unknown

    def heights(self, prefix: str, needed: Bools, preferred: str) -> Floats:
        """From ``z`` or ``altitude``, whichever there is. Zero where it is not needed."""
        names = [prefix + name for name in dict.fromkeys((preferred, "z", "altitude"))]
        name = next((name for name in names if name in self.table.columns), names[0])
        if not needed.any():
            return np.zeros(len(needed))
        return np.where(needed, self.lengths(name, needed, ", which a run in 3D needs"), 0)

    def positive(self, name: str, values: Floats) -> Floats:
        for index in np.flatnonzero(values <= 0)[:1]:
            raise self.table.error(
                f"{shown(self.table.text(name)[index])} must be above zero", index, name
            )
        return values

    def refuse_degrees(self, x: str, y: str, points: Floats, least_span: float) -> None:
        """Refuse positions that look like latitude and longitude: small, off zero, and huddled."""
        points = points[~np.isnan(points).any(1) & (np.sort(points) != UNKNOWN_PLACE).any(1)]
        if self.unit(x) or len(points) < 2:
            return
        # Across the date line, longitudes are huddled only when taken from 0 to 360.
        span = np.minimum(np.ptp(points, axis=0), np.ptp(points % 360, axis=0)).max()
        size, fine = np.abs(points).max(0), np.abs(points - points.round(3)).max() > 1e-9
        if 1 < size.max() <= 180 and size.min() <= 90 and fine and 0 < span < least_span:
            raise self.table.error(
                f"{x} and {y} look like latitude and longitude, and degrees are not metres; head "
                f"them latitude and longitude, or if they are metres, '{x} (m)'",
                name=x,
            )
