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
from functools import cached_property, partial
from itertools import islice
from pathlib import Path

import numpy as np

from stonesoup_msab.core.numerics.arrays import Bools

from .containers import texts_of, unpacked
from .dialect import Dialect
from .errors import FileError, shown
from .headings import clean, column_names, heading_name
from .schema import TEXTS, UNITS

BLANK = {"", "na", "n/a", "#n/a", "<na>", "nan", "nat", "null", "none", "-"}
_TITLE_LINES = 100  # In which the header is looked for.
BLOCK_ROWS = 15_000
_MAX_COLUMNS = 10_000  # Headings read, so that one endless line costs little.


@dataclass
class Column:
    heading: str  # as written
    unit: str | None
    cells: list[str]

    @cached_property
    def filled(self) -> Bools:
        blank = {text for text in self.cells if len(text) < 5 and text.casefold() in BLANK}
        if not blank:
            return np.ones(len(self.cells), bool)
        return np.array([text not in blank for text in self.cells], bool)


@dataclass
class TextTable:
    path: Path
    dialect: Dialect
    columns: dict[str, Column]
    rows: list[int]  # each row's line in the file
    header_row: int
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
    return clean(Path(re.sub(r"(\.(gz|zst|tar|zip))+$", "", path.name)).stem)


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
    (table,) = _tables(path, io.StringIO(text, newline=""), known, dialect, None)
    return table


def tables_in_blocks(path: Path, known: Collection[str], dialect: Dialect) -> Iterator[TextTable]:
    """The same, a block of rows at a time. It raises for a file that must be read whole."""
    if not path.is_file():
        raise FileError(path, "can be read only once")
    with unpacked(path) as file:
        try:
            text = io.TextIOWrapper(file, "utf-8-sig", newline="")
            yield from _tables(path, text, known, dialect, BLOCK_ROWS)
        except UnicodeError as error:
            raise FileError(path, "is not UTF-8") from error


def _tables(
    path: Path, text: io.TextIOBase, known: Collection[str], dialect: Dialect, rows: int | None
) -> Iterator[TextTable]:
    lines = iter(partial(text.readline, dialect.max_line + 1), "")
    block = _checked(path, islice(lines, _TITLE_LINES), 1, dialect.max_line)
    header, used = Header.find(path, block, known, dialect)
    block, first = block[used:], used + 1
    while True:
        more = islice(lines, rows and max(rows - len(block), 0))
        block += _checked(path, more, first + len(block), dialect.max_line)
        if rows and "".join(block).count('"') % 2:
            raise FileError(path, "cannot be cut between its lines")
        if not block and first > used + 1:
            return
        yield header.table(block, first)
        block, first = [], first + max(len(block), 1)


def _has_header(text: str, known: Collection[str], dialect: Dialect) -> bool:
    """A sensors table has no times, and the others do."""
    for cells in csv.reader(islice(io.StringIO(text), _TITLE_LINES)):
        names = set(dict(column_names(cells[:_MAX_COLUMNS], {*known, "time"}, dialect.columns)))
        if len(names & set(known)) > 1:
            return ("time" in names) == ("time" in known)
    return False


def _checked(path: Path, lines: Iterator[str], first: int, most: int) -> list[str]:
    checked = list(lines)
    if max(map(len, checked), default=0) > most:
        row = next(row for row, line in enumerate(checked, first) if len(line) > most)
        problem = f"the line is longer than {most} characters; if it is meant to be, raise"
        raise FileError(path, f"{problem} --max-line", row)
    return [line.replace("\0", "") for line in checked] if "\0" in "".join(checked) else checked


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
    if best[2]:
        return best[1:]
    if not (line := next(filter(str.strip, head), "")):
        raise FileError(path, "is empty")
    wanted = ", ".join(sorted(set(known) & {"time", "sensor", "measures", "id", "x", "y"}))
    if not re.search(r"[,;\t|]\s*\"?[^\W\d]", line) or re.search(r"(^|[,;\t|])\s*-?\d", line):
        raise FileError(path, f"has no header row; one with columns such as {wanted} is needed")
    raise FileError(
        path,
        f"its headings, {shown(line.strip())}, are none that are known, such as {wanted}; rename "
        f"them"
        + ", or give --column OURS=THEIRS for each"
        * ("sensor" in known and "time" in known),
    )


@dataclass
class Header:
    """What a file's headings say, which holds for every block of its rows."""

    empty: TextTable
    cells: list[str]
    separator: str
    places: dict[str, int]  # of the known columns
    started: bool = False  # A row of data has been met, so none that follows gives units.
    ragged: bool = False  # Some row lacks its last empty cells, so a short one may be whole.

    @classmethod
    def find(
        cls, path: Path, head: list[str], known: Collection[str], dialect: Dialect
    ) -> tuple[Header, int]:
        """The early line that names most known columns; and the lines up to its end."""
        skipped, separator = _find_header(path, head, known, dialect)
        reader = csv.reader(head[skipped:], delimiter=separator, skipinitialspace=True)
        empty = TextTable(path, dialect, {}, [], skipped + 1)
        try:
            cells = [clean(cell) for cell in next(reader)]
        except csv.Error as error:
            raise FileError(path, f"is not CSV ({error})", skipped + 1) from error
        places = _name_columns(empty, cells, known)
        return cls(empty, cells, separator, places), skipped + reader.line_num

    def table(self, lines: list[str], first: int) -> TextTable:
        """The rows on these lines, of which the first has that number."""
        reader = csv.reader(lines, delimiter=self.separator, skipinitialspace=True)
        flat, rows, row, count = list[str](), [], first, len(self.cells)
        odd = {"", self.cells[0]}
        try:
            for cells in reader:
                end = first + reader.line_num
                plain = self.started and len(cells) == count and end == row + 1
                if (
                    plain
                    and (start := cells[0].strip()) not in odd
                    and start[0] not in "#`"
                    or (cells := self._mended(cells, row, lines[row - first : end - first]))
                ):
                    flat += cells
                    rows.append(row)
                row = end
        except csv.Error as error:
            line = first + reader.line_num - 1
            raise FileError(self.empty.path, f"is not CSV ({error})", line) from error
        columns = {
            name: replace(self.empty.columns[name], cells=[*map(str.strip, flat[place::count])])
            for name, place in self.places.items()
        }
        return replace(self.empty, columns=columns, rows=rows)

    def _mended(self, cells: list[str], row: int, lines: list[str]) -> list[str]:
        """The cells of a row that is not plainly one of data; none if it is not one at all."""
        header, path, cells = self.cells, self.empty.path, [*map(str.strip, cells)]
        width = max(place for place, heading in enumerate(header) if heading) + 1
        if len(lines) > 1 and any(cell.count(self.separator) >= width - 1 for cell in cells):
            raise FileError(path, "a quotation mark opens here and swallows later rows", row)
        remark = cells and cells[0].startswith(("#", "```")) and not any(cells[1:])
        if not any(cells) or remark or cells[:width] == header[:width]:
            return []
        if any(cells[len(header) :]):
            problem = f"has {len(cells)} cells for {len(header)} columns; if numbers have decimal"
            raise FileError(path, f"{problem} commas, separate cells with ';'", row)
        cut = len(cells) < width and not lines[-1].endswith(("\n", "\r"))
        if cut and self.started and not self.ragged and "time" in self.places:
            problem = "the last line is cut short, and is left out"
            warnings.warn(str(FileError(path, problem, row)), stacklevel=2)
            return []
        self.ragged |= len(cells) < width
        cells = (cells + [""] * len(header))[: len(header)]
        self.started = self.started or not self._take_headings(cells)
        return cells if self.started else []

    def _take_headings(self, cells: list[str]) -> bool:
        """Whether a row under the header is more of it. If it gives units, they are taken."""
        said = {name: cells[place].strip("()[]").casefold() for name, place in self.places.items()}
        numeric = [text for name, text in said.items() if name not in TEXTS]
        if any(map(str.isdigit, "".join(numeric))):
            return False
        if not any(text in (*UNITS, "-") for text in numeric) or any(
            map(str.isdigit, "".join(cells))
        ):
            # No detection lacks a time, so these are other words for the headings.
            return "time" in said and sum(text not in BLANK for text in numeric) > 1
        stated = {heading_name(ours) for ours in self.empty.dialect.columns or () if "(" in ours}
        for name, unit in said.items():
            if unit.strip("-") and name not in stated:
                self.empty.columns[name].unit = UNITS.get(unit, unit)
        return True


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
