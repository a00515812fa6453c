"""Which column a heading names, and in what unit."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence

from .schema import ARCHIVES, NAMES, UNITS, Archive

_PUBLISHED = {word for archive in ARCHIVES.values() for word in archive.columns}
_HEADING = re.compile(r"(.*?)\s*(?:[(\[]([^()\[\]]*)[)\]])?", re.DOTALL)


def clean(text: str) -> str:
    """A name without stray spaces, and with accents stored one way."""
    return unicodedata.normalize("NFC", text.strip(" \t\r\n\xa0\0\ufeff\u200b"))


def _heading(text: str, known: Collection[str]) -> tuple[str, str | None]:
    """A heading's words and unit: 'Range (km)' and 'range_km' give ('range', 'km')."""
    match = _HEADING.fullmatch(unicodedata.normalize("NFKC", clean(text[:100])).casefold())
    assert match
    name, unit = re.sub(r"[\s\-./]+", "_", match[1].lstrip("# ")), match[2]
    stem, _, suffix = name.rpartition("_")
    if not unit and suffix in UNITS and (NAMES.get(stem, stem) in known or stem in _PUBLISHED):
        name, unit = stem, suffix
    return name, UNITS.get(unit.strip(), unit) if unit else None


def archives_of(header: Sequence[str]) -> list[Archive]:
    """Those whose headings these are."""
    words = {_heading(text, ())[0] for text in header}
    return [archive for archive in ARCHIVES.values() if archive.signature <= words]


def heading_name(text: str) -> str:
    """The name under which a table holds the column with this heading."""
    return column_names([text], (), None)[0][0]


def column_names(
    header: Sequence[str], known: Collection[str], renamed: Mapping[str, str] | None
) -> list[tuple[str, str | None]]:
    """Each heading's column and unit. ``renamed`` gives the user's heading for some of ours."""
    plain = [_heading(text, known) for text in header]
    meanings = {word: ours for one in archives_of(header) for word, ours in one.columns.items()}
    names = [
        (meanings[word][0], unit or meanings[word][1])
        if word in meanings
        else (NAMES.get(word, word), unit)
        for word, unit in plain
    ]
    for ours, theirs in (renamed or {}).items():
        word, unit = _heading(ours, known)
        name = NAMES.get(word, word)
        places = [n for n, text in enumerate(header) if is_heading(text, theirs)]
        if places and name in known:
            units = [own if old == name else given for (old, own), (_, given) in zip(names, plain)]
            names = [("", None) if old[0] == name else old for old in names]
            for place in places:
                names[place] = name, unit or units[place]
    return names


def is_heading(text: str, wanted: str) -> bool:
    """Whether a heading is the one wanted, but for its case or a unit in brackets."""
    whole = clean(text[:100]).casefold().lstrip("# ")
    return clean(wanted).casefold().lstrip("# ") in (whole, re.split(r"\s*[(\[]", whole)[0])
