"""Writes the manual's tables of parameters from the components' own ``Property`` docs.

python docs/parameters.py

A table stands between ``<!-- parameters: CLASS NAME... -->`` and ``<!-- end -->``.
"""

import re
from datetime import timedelta
from pathlib import Path

from stonesoup.base import Base, Property

import stonesoup_msab as msab

TABLE = re.compile(r"(<!-- parameters: ([\w ]+) -->\n).*?(<!-- end -->)", re.S)


def default_of(declared: Property) -> str:
    value = declared.default
    if value is Property.empty:
        return "required" if declared.default_factory is Property.empty else ""
    if isinstance(value, timedelta):
        return f"{value.total_seconds():g} s"
    if isinstance(value, Base):
        return f"`{type(value).__name__}()`"
    return "" if value is None else f"`{value!r}`"


def table(match: re.Match) -> str:
    start, names, end = match.groups()
    name, *keys = names.split()
    lines = [f"| `{name}` | Default | Meaning |", "|---|---|---|"]
    for key in keys:
        declared = getattr(msab, name).properties[key]
        meaning = re.sub(r":\w+:`~?\.?", "`", " ".join(declared.doc.split())).replace("``", "`")
        lines.append(f"| `{key}` | {default_of(declared)} | {meaning} |")
    return start + "\n" + "\n".join(lines) + "\n\n" + end


def with_tables(text: str) -> str:
    return TABLE.sub(table, text)


if __name__ == "__main__":
    for page in Path(__file__).parent.glob("*.md"):
        page.write_text(with_tables(page.read_text(encoding="utf-8")), encoding="utf-8")
