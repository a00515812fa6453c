"""What a user can say about files that do not say it themselves."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

TIME_UNITS = {
    "s": 1.0,
    "ms": 1e-3,
    "us": 1e-6,
    "ns": 1e-9,
    "min": 60.0,
    "h": 3600.0,
    "days": 86400.0,
}
CHOICES = {
    "time_unit": tuple(TIME_UNITS),
    "date_order": ("dmy", "mdy", "ymd"),
    "decimal": (".", ","),
}
MAX_LINE = 1_000_000
STANDARD = Path("-")
"""As a file's name: standard input or output."""


@dataclass(frozen=True)
class Dialect:
    """None means: work it out, and refuse if that cannot be done safely."""

    degrees: bool = False
    compass: bool = False
    time_unit: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    max_line: int = MAX_LINE
    columns: Mapping[str, str] | None = None  # the user's heading, by ours

    def flag_for(self, other: Dialect) -> str | None:
        """What to do to the flags to read files as ``other`` does; None if nothing."""
        changes = [
            f"{'give' if getattr(other, name) else 'leave out'} --{name}"
            for name in ("degrees", "compass")
            if getattr(other, name) != getattr(self, name)
        ]
        for ours, theirs in (other.columns or {}).items():
            changes += [f"give --column '{ours}={theirs}'"] * (ours not in (self.columns or ()))
        return " and ".join(changes) or None
