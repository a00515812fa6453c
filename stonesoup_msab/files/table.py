"""Reading a CSV file as people and spreadsheets save it, into named columns of text."""

from __future__ import annotations

import csv
import io
import re
import unicodedata
import warnings
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from functools import cached_property
from itertools import chain, islice
from pathlib import Path

import numpy as np

from stonesoup_msab.core.numerics.arrays import Bools

from .containers import texts_of
from .dialect import Dialect
from .errors import FileError, shown
from .headings import UNITS, clean, column_names

BLANK = {"", "na", "n/a", "#n/a", "<na>", "nan", "nat", "null", "none", "-"}
_TITLE_LINES = 100  # In which the header is looked for.
_MAX_COLUMNS = 10_000  # Headings read, so that one endless line costs little.


@dataclass
class Column:
    heading: str  # as written
    unit: str | None
    cells: list[str]

    @cached_property
    def filled(self) -> Bools:
        return np.array(
            [len(text) > 4 or text.casefold() not in BLANK for text in self.cells], bool
        )


@dataclass
class TextTable:
    path: Path
    dialect: Dialect
    columns: dict[str, Column]
    rows: list[int]  # each row's line in the file
    header_row: int
    separator: str
    ignored: list[str] = field(default_factory=list)  # the headings of the other columns

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def headings(self) -> list[str]:
        """Those of all its columns, as written."""
        return [column.heading for column in self.columns.values()] + self.ignored

    def text(self, name: str) -> list[str]:
        """A column's cells; all empty if there is no such column."""
        return self.columns[name].cells if name in self.columns else [""] * len(self)

    def said(self, name: str, blank: Collection[str] = BLANK) -> list[str]:
        """A column's cells, with 'NA' and its like emptied."""
        return ["" if text.casefold() in blank else text for text in self.text(name)]

    def error(self, problem: str, index: int | None = None, name: str | None = None) -> FileError:
        heading = self.columns[name].heading if name in self.columns else name
        row = self.header_row if index is None else self.rows[index]
        return FileError(self.path, problem, row, heading)

    def require(self, *names: str, why: str = "") -> None:
        for name in names:
            if name not in self.columns:
                raise self.error(f"there is no column {name!r}{why}")

    def filled(self, name: str) -> Bools:
        """The rows in which a column has something to say."""
        if name not in self.columns:
            return np.zeros(len(self), bool)
        return self.columns[name].filled.copy()


def stem_of(path: Path) -> str:
    """A file's name without its endings."""
    return clean(Path(path.name.removesuffix(".gz")).stem)


def folded(name: str) -> str:
    """What is left of a name without its case, its letters' width and a final full stop."""
    return unicodedata.normalize("NFKC", name).casefold().removesuffix(".0").rstrip(".")


def read_table(
    path: Path, known: Collection[str], dialect: Dialect, csv_text: str = ""
) -> TextTable:
    """The ``known`` columns of a file, or of ``csv_text`` in its place.

    The header is the early line that names most of them.
    """
    texts = {None: csv_text} if csv_text else texts_of(path)
    if None not in texts:  # The sheets of a workbook, whose numbers have no mark of their own.
        dialect = replace(dialect, decimal=".")
        texts = {
            name: text for name, text in texts.items() if _has_header(text, known, dialect)
        } or {None: "?"}
    if len(texts) > 1:
        names = " and ".join(shown(str(name)) for name in list(texts)[:2])
        raise FileError(path, f"its sheets {names} could each be the table; save one alone")
    (text,) = texts.values()
    lines = _lines(path, io.StringIO(text, newline=""), dialect.max_line)
    return parse_table(path, lines, known, dialect)


def _has_header(text: str, known: Collection[str], dialect: Dialect) -> bool:
    """A sensors table has no times, and the others do."""
    for cells in csv.reader(islice(io.StringIO(text), _TITLE_LINES)):
        names = set(dict(column_names(cells[:_MAX_COLUMNS], {*known, "time"}, dialect.columns)))
        if len(names & set(known)) > 1:
            return ("time" in names) == ("time" in known)
    return False


def _lines(path: Path, stream: io.TextIOBase, most: int) -> Iterator[str]:
    number = 0
    while line := stream.readline(most + 1):
        number += 1
        if len(line) > most:
            raise FileError(
                path,
                f"the line is longer than {most} characters; if it is meant to "
                f"be, raise --max-line",
                number,
            )
        yield line.replace("\0", "")


def _find_header(
    path: Path, head: list[str], known: Collection[str], dialect: Dialect
) -> tuple[int, str]:
    best = 1, 0, ""
    for number, line in enumerate(head):
        for separator in ",;\t|":
            try:
                cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
            except csv.Error:
                continue
            count = len(
                dict(column_names(cells[:_MAX_COLUMNS], known, dialect.columns)).keys() & set(known)
            )
            best = (count, number, separator) if count > best[0] else best
    if not best[2]:
        wanted = ", ".join(sorted(set(known) & {"time", "sensor", "measures", "id", "x", "y"}))
        raise FileError(
            path,
            f"has no header row; one with columns such as {wanted} is needed"
            if any(map(str.strip, head))
            else "is empty",
        )
    return best[1:]


def parse_table(
    path: Path, lines: Iterator[str], known: Collection[str], dialect: Dialect, shift: int = 0
) -> TextTable:
    """``shift`` is added to the numbers of the rows under the header."""
    head = list(islice(lines, _TITLE_LINES))
    skipped, separator = _find_header(path, head, known, dialect)
    reader = csv.reader(chain(head[skipped:], lines), delimiter=separator, skipinitialspace=True)
    table = TextTable(path, dialect, {}, [], skipped + 1, separator)
    skipped += shift
    try:
        header = [clean(cell) for cell in next(reader)]
        places = _name_columns(table, header, known)
        width = max(place for place, heading in enumerate(header) if heading) + 1
        sinks = [(place, table.columns[name].cells) for name, place in places.items()]
        ended = reader.line_num
        for cells in reader:
            row, ended = skipped + ended + 1, reader.line_num
            if ended + skipped > row and any(cell.count(separator) >= width - 1 for cell in cells):
                raise FileError(path, "a quotation mark opens here and swallows later rows", row)
            cells = [*map(str.strip, cells)]
            if not any(cells) or cells[0] == header[0] and cells[:width] == header[:width]:
                continue
            if cells[0].startswith(("#", "```")) and not any(cells[1:]):
                continue  # A remark.
            if len(cells) > len(header) and any(cells[len(header) :]):
                raise FileError(
                    path,
                    f"has {len(cells)} cells for {len(header)} columns; if "
                    f"numbers have decimal commas, separate cells with ';'",
                    row,
                )
            if len(cells) < width:
                cells += [""] * (width - len(cells))
            if not table.rows and _take_units(table, places, cells):
                continue
            table.rows.append(row)
            for place, sink in sinks:
                sink.append(cells[place])
    except csv.Error as error:
        raise FileError(path, f"is not CSV ({error})", skipped + reader.line_num) from error
    return table


def _name_columns(table: TextTable, header: list[str], known: Collection[str]) -> dict[str, int]:
    """Where each known column is. Its own name wins over another name for it."""
    named: dict[str, list[int]] = {}
    names = column_names(header[:_MAX_COLUMNS], known, table.dialect.columns)
    for place, (name, _) in enumerate(names):
        named.setdefault(name, []).append(place)
    places = {}
    for name in sorted(named.keys() & set(known)):
        exact = [
            place
            for place in named[name]
            if re.sub(r"[\s\-]+", "_", header[place].casefold()) == name
        ] or named[name]
        if len(exact) > 1:
            raise table.error(
                f"{shown(header[exact[0]])} and {shown(header[exact[1]])} both name the "
                f"column {name!r}; remove or rename one"
            )
        places[name] = exact[0]
        table.columns[name] = Column(header[exact[0]], names[exact[0]][1], [])
    others = set(range(len(names))) - {*places.values()}
    table.ignored = [header[place] for place in sorted(others) if header[place]]
    for name in sorted(named.keys() - set(known)) if len(named) < _TITLE_LINES else ():
        for near in get_close_matches(name, set(known) - named.keys(), 1, 0.9):
            problem = f"{shown(header[named[name][0]])} is ignored; did you mean {near!r}?"
            warnings.warn(str(table.error(problem)), stacklevel=2)
    if not places:
        raise table.error("the header's quotation marks do not pair up")
    return places


def _take_units(table: TextTable, places: dict[str, int], cells: list[str]) -> bool:
    """Whether the row under the header gives units, which are then taken."""
    units = {name: cells[place].strip("()[]").casefold() for name, place in places.items()}
    named = [unit for name, unit in units.items() if name not in ("sensor", "id", "identity")]
    if any(map(str.isdigit, "".join(cells))) or not any(unit in (*UNITS, "-") for unit in named):
        return False
    for name, unit in units.items():
        if unit.strip("-"):
            table.columns[name].unit = UNITS.get(unit, unit)
    return True
