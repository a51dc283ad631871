"""CSV files in which names stay text."""

import csv
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from helmfx.formats.case_tables import value_text
from helmfx.formats.versions import FORMAT_VERSION


def write_csv(path: Path, names: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> None:
    """Numbers in full, text in quotes, and nothing where a value is missing."""
    with path.open("w", newline="", encoding="utf-8", errors="backslashreplace") as file:
        csv.writer(file, lineterminator="\n").writerow(map(_cell, [*names, "format_version"]))
        writer = csv.writer(file, lineterminator="\n", quoting=csv.QUOTE_STRINGS)
        writer.writerows([*(_cell(row[name]) for name in names), FORMAT_VERSION] for row in rows)


def _cell(value: Any) -> Any:
    if value is None or type(value) in (int, float):
        return value
    # A spreadsheet runs text that starts like a formula, unless an apostrophe comes first.
    shown = value_text(value)
    return f"'{shown}" if shown.lstrip().startswith(tuple("=+-@＝＋－＠")) else shown
