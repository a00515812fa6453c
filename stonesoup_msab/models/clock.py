"""Times as whole microseconds since 1970, which are called ticks."""

from __future__ import annotations

from datetime import datetime, timedelta, timezone

EPOCH = datetime(1970, 1, 1)
_ZONED_EPOCH = EPOCH.replace(tzinfo=timezone.utc)
MICROSECOND = timedelta(microseconds=1)


def tick_of(time: datetime) -> int:
    """Microseconds since 1970."""
    return (time - (EPOCH if time.tzinfo is None else _ZONED_EPOCH)) // MICROSECOND


def moment(tick: int) -> datetime:
    """The time of a tick."""
    return EPOCH + tick * MICROSECOND
