"""Cut the lines of a text table into cells, whichever way it separates them."""

import csv
import re
from collections import Counter
from dataclasses import dataclass

from helmfx.formats.matrices.spelling import is_number, plain_signs

# Of two that fit equally, the earlier is taken: spaces also occur in labels, and commas in numbers.
SEPARATORS = (";", "\t", "|", ",", " ")
# A spreadsheet's #N/A or #DIV/0! is a bad value, not a comment.
_COMMENT = re.compile(
    r'^[\s"]*(?:#(?!N/A\b|DIV/0!|VALUE!|REF!|NUM!|NULL!|NAME\?)|[%!]|//).*'
    r"|(?<=[\s,;])(?:#(?![A-Z/]{3})|[%!]|//).*"
)
_NO_MARKS = re.compile(r"[^][{}#%!/]*")
_NO_QUOTES = re.compile(r"""[^"'=\r\0]{1,100000}""")  # and none of what else `csv` minds
# Accounts write −0.5 as (0.5) or 0.5-. A column of those is bad values, not a column of notes.
_ACCOUNTING = re.compile(r"\(\d*[.,]\d[-+\d.,eE]*\)|\d[-+\d.,eE]*-")


@dataclass(frozen=True)
class TableRow:
    """A line that is not blank or a comment. `labels` are the cells before its first number."""

    line: int
    labels: tuple[str, ...]
    cells: tuple[str, ...]
    bad: tuple[str, ...]  # those cells that are not numbers

    @property
    def is_numeric(self) -> bool:
        return bool(self.cells) and not self.bad


def numbered_lines(text: str) -> list[tuple[int, str]]:
    """What each line holds apart from comments, with its number."""
    lines = []
    for number, line in enumerate(plain_signs(text).split("\n"), 1):
        if _NO_MARKS.fullmatch(line):  # as most are, which saves much time in a long table
            lines.append((number, line))
            continue
        # Brackets come from arrays printed by Python or MATLAB, and may hold several rows.
        for part in re.split(r"\][ ,]*\[", _COMMENT.sub("", line)):
            lines.append((number, re.sub(r"^\w+ *= *(?=\[)|[][{}]", "", part)))
    return lines


def sample_of[T](lines: list[T]) -> list[T]:
    # A chosen 50 lines or fewer: they outvote titles, and each is cut with every separator.
    return lines[:: len(lines) // 50 + 1]


def cut(line: str, separator: str) -> list[str]:
    """The cells of a line, with the empty ones."""
    if separator == " ":
        line = " ".join(line.rstrip("; \t").split())
    if _NO_QUOTES.fullmatch(line):
        return [cell.strip() for cell in line.split(separator)]
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    return [cell.strip().removeprefix("=").strip("'\"").strip() for cell in cells]


def split_rows(text: str) -> list[TableRow]:
    lines = [(number, line) for number, line in numbered_lines(text) if line.strip()]
    sample = sample_of(lines)
    separator = max(SEPARATORS, key=lambda choice: _fit([_row(*line, choice) for line in sample]))
    rows = [_row(number, line, separator) for number, line in lines]
    return _without_text_columns([row for row in rows if row.cells or any(row.labels)])


def _without_text_columns(rows: list[TableRow]) -> list[TableRow]:
    """Take a column of words, or an empty one, that runs through the whole table for labels."""
    full = [row for row in rows if len(row.cells) > len(row.bad) + 1]
    if len(full) < 2 or not all(row.bad for row in full):
        return rows
    columns = zip(*(row.cells for row in full), strict=False)
    text = {index for index, column in enumerate(columns) if not any(map(_is_value, column))}
    moved = []
    for row in rows:
        cells = sorted(enumerate(row.cells), key=lambda cell: cell[0] not in text)
        moved.append(_classified(row.line, [*row.labels, *(cell for _, cell in cells)]))
    return moved


def _is_value(cell: str) -> bool:
    return is_number(cell) or bool(_ACCOUNTING.fullmatch(cell))


def _fit(rows: list[TableRow]) -> float:
    """How many rows are numbers of one width; damaged rows count for a little."""
    widths = Counter(len(row.cells) for row in rows if row.is_numeric and len(row.cells) > 1)
    damaged = sum(len(row.cells) > 2 * len(row.bad) > 0 for row in rows)
    return max(widths.values(), default=0) + damaged / (len(rows) + 1)


def _row(number: int, line: str, separator: str) -> TableRow:
    cells = cut(line, separator)
    while cells and not cells[-1]:
        cells.pop()
    return _classified(number, cells)


def _classified(number: int, cells: list[str]) -> TableRow:
    numeric = [is_number(cell) for cell in cells]
    start = numeric.index(True) if any(numeric) else len(cells)
    bad = (cell for cell, good in zip(cells[start:], numeric[start:], strict=True) if not good)
    return TableRow(number, tuple(cells[:start]), tuple(cells[start:]), tuple(bad))
