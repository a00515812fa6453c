"""The one error that reading a file raises."""

from __future__ import annotations

from pathlib import Path


class FileError(ValueError):
    """Its message is one line: the file, the row and column if known, the cause and the remedy."""

    def __init__(
        self, path: Path | str, problem: str, row: int | None = None, column: str | None = None
    ) -> None:
        self.row = row
        place = [
            str(path),
            *([f"row {row}"] if row else []),
            *([f"column {shown(column)}"] if column else []),
        ]
        super().__init__(f"{', '.join(place)}: {problem}")


def shown(text: str) -> str:
    """A user's text for a message: quoted, short, and with no control character."""
    return repr(text if len(text) <= 40 else text[:37] + "...")


def printable(text: str) -> str:
    """A user's text with nothing in it that a terminal would act on, or that XML forbids."""
    return text if text.isprintable() else repr(text)[1:-1]
