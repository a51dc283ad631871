"""Find the rows of numbers in a text, when nothing says how many there should be.

A square matrix checks itself by its size. Here the cells' positions must do: a line is a row if it
has numbers or gaps wherever most lines have numbers. A line that nearly does is refused, since
passing over it would lose a measurement in silence.
"""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

from helmfx.formats.failures import ContentError
from helmfx.formats.matrices.labels import check_repeated, labels_in
from helmfx.formats.matrices.rows import SEPARATORS, cut, numbered_lines, sample_of
from helmfx.formats.matrices.spelling import decimal_mark, is_number, standard
from helmfx.formats.matrices.stored import Wanted
from helmfx.formats.units import field_unit

GAP = "nan"

NUMBER, EMPTY, WORD = "0", " ", "w"
_UNMEASURED = ("NA", "N/A", "#N/A")  # as R and spreadsheets write it
# MATLAB's NaN + NaNi and C++'s (nan,nan), which would otherwise be cut in pieces.
_COMPLEX_NAN = re.compile(
    r"\bnan *[-+] +(?:nan|0[0.]*(?:e[-+]0+)?)\*?(?:im|[ij])\b|\( *-?nan *, *-?(?:nan|0) *\)", re.I
)
_WHOLE = re.compile(r"[-+]?\d+")
_ELLIPSES = {"...", "…", "⋮"}  # where NumPy, pandas and Julia leave out rows or columns
# What instruments, spreadsheets and Fortran write in place of a reading.
_FAILED = re.compile(
    r"err(?:or)?|ovld|over(?:load|flow)|fail(?:ed)?|null|none|#.+[!?]|\*{3,}", re.I
)


@dataclass(frozen=True)
class Line:
    number: int
    cells: list[str]

    @cached_property
    def kinds(self) -> str:
        """One letter for each cell."""
        return "".join(map(_kind, self.cells))

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


@dataclass(frozen=True)
class Grid:
    """The rows of a text table, from the first that holds a number to the last."""

    rows: list[Line]
    words: list[list[str]]  # each row's cells as Python spells them, and GAP for all else
    separator: str
    mark: str  # the decimal one
    columns: "_Columns"
    labels: tuple[str, ...]  # one for each column, or none
    empty_above: list[Line]  # the lines of empty cells that adjoin the rows
    empty_below: list[Line]
    titles: dict[int, str]  # the lines that hold something else, such as a comment, by number

    @property
    def width(self) -> int:
        return len(self.words[0])

    @property
    def text_columns(self) -> frozenset[int]:
        return self.columns.text

    @property
    def header(self) -> dict[int, str]:
        """The titles above the first row."""
        return {n: line for n, line in self.titles.items() if n < self.rows[0].number}


def read_grid(
    text: str, wanted: Wanted, numbers: Sequence[int] | None = None, like: Grid | None = None
) -> Grid:
    """An excerpt of a text comes with the `numbers` of its lines, and a grid that it is `like`."""
    plain = text.split("\n")
    numbers = numbers or range(1, len(plain) + 1)
    raw = [(numbers[n - 1], line) for n, line in numbered_lines(_COMPLEX_NAN.sub(GAP, text))]
    separator = like.separator if like else _separator([line for _, line in raw if line.strip()])
    lines = [Line(number, cut(line, separator)) for number, line in raw if line.strip(" ")]
    columns = like.columns if like else _Columns.of(lines, wanted)
    lines = [each for each in lines if any(each.cells) or len(each.cells) >= columns.least]
    fit = [columns.fit(line) for line in lines]
    full = [i for i, line in enumerate(lines) if fit[i] and columns.count(line, NUMBER)]
    if not full:
        raise columns.complaint(max(lines, key=lambda line: line.kinds.count(NUMBER)))
    start, end = full[0], full[-1] + 1
    above = [line for line in lines[:start] if any(line.cells)]
    for line in above[-1:]:
        if columns.is_damaged(line) and not columns.is_heading(line, wanted, len(full)):
            raise columns.complaint(line)
    for line in [*above[-1:], *lines[start:]]:
        if columns.has_other_separator(line):
            raise ContentError(
                f"line {line.number} separates its numbers in another way than the other lines; "
                "use one separator throughout"
            )
    for line, is_row in zip(lines[start:], fit[start:], strict=True):
        if not is_row and columns.is_damaged(line):
            raise columns.complaint(line)
    _refuse_lost_rows(
        [*above[-1:], *lines[start:]], columns, lines[start].number, lines[end - 1].number
    )

    def is_row_at(index: int) -> bool:
        """A title padded with empty cells fits too, but its words are not like the rows' labels."""
        if not 0 <= index < len(lines) or not fit[index]:
            return False
        line = lines[index]
        return bool(columns.count(line, NUMBER)) or _stem(line) in ("", _stem(lines[start]))

    first, last = start, end
    while is_row_at(first - 1):
        first -= 1
    while is_row_at(last):
        last += 1
    rows = [lines[index] for index in range(start, end) if is_row_at(index)]
    used = {line.number for line in rows}
    titles = {
        number: line
        for number, line in zip(numbers, plain, strict=True)
        if number not in used and line.strip(' \t,;|"')
    }
    labels = _labels(titles, rows, separator, range(columns.least, columns.width + 1))
    words, mark = _words(rows, columns)
    return Grid(
        rows, words, separator, mark, columns, labels, lines[first:start], lines[end:last], titles
    )


def _labels(
    titles: dict[int, str], rows: list[Line], separator: str, widths: range
) -> tuple[str, ...]:
    header = [title for number, title in titles.items() if number < rows[0].number]
    labels = labels_in(header, separator, widths)
    later = {title: n for n, title in titles.items() if rows[0].number < n < rows[-1].number}
    for title, number in later.items():
        if field_unit("", [title]) not in (None, field_unit("", header)):
            raise ContentError(
                f"line {number} names another unit than the header; use one throughout, or give "
                "each part a file of its own"
            )
        if labels and title not in header:
            check_repeated(labels, labels_in([title], separator, widths), number)
    return labels


def _refuse_lost_rows(lines: list[Line], columns: "_Columns", first: int, last: int) -> None:
    """Refuse words that stand for numbers, and would pass for a title or a column of labels.

    `first` and `last` are the lines of the first and the last row.
    """
    for line in (each for each in lines if WORD in each.kinds):
        is_inner = len(line.cells) > 1 and _ELLIPSES.intersection(line.cells[1 : columns.least])
        is_left_out = is_inner or _ELLIPSES.issuperset(filter(None, line.cells))
        if is_left_out and first <= line.number <= last:
            raise ContentError(
                f"line {line.number} has '...' where numbers were left out in printing; save the "
                "whole array, as with numpy.savetxt"
            )
        if all(_FAILED.fullmatch(line.cell(column)) for column in columns.numeric):
            raise columns.complaint(line)


def _kind(cell: str) -> str:
    if not cell:
        return EMPTY
    return NUMBER if is_number(cell) or cell.upper() in _UNMEASURED else WORD


def _stem(line: Line) -> str:
    """The first label of a line, without its digits."""
    return re.sub(r"\d", "", line.cells[0]) if line.kinds.startswith(WORD) else ""


def _separator(lines: list[str]) -> str:
    """Each line votes for the separator that finds most numbers in it, and by that many."""
    votes: Counter[str] = Counter()
    sample = sample_of(lines)
    for line in sample:
        kinds = {each: Line(0, cut(line, each)).kinds for each in SEPARATORS}
        # A word counts against it, since a wrong separator leaves pieces of two numbers together.
        scores = {s: k.count(NUMBER) - k.count(WORD) / 2 for s, k in kinds.items()}
        best = max(SEPARATORS, key=lambda each: (scores[each], len(kinds[each]) > 1))
        votes[best] += max(0, round(2 * scores[best]))
    separator = max(SEPARATORS, key=lambda each: votes[each])
    rows = [cells for line in sample if all(map(is_number, cells := cut(line, " ")))]
    if separator == "\t" and rows and not re.search("[ij]", "".join(map("".join, rows)), re.I):
        # Among real numbers, tabs that vary in number align the columns and mark no gaps.
        widths = {len(cut(line, "\t")) for line in sample if cut(line, " ") in rows}
        return " " if len(widths) > 1 and len(set(map(len, rows))) == 1 else separator
    return separator


@dataclass(frozen=True)
class _Columns:
    """What most lines have in each position."""

    width: int
    numeric: tuple[int, ...]
    text: frozenset[int]
    free: frozenset[int]  # those that may hold words

    @classmethod
    def of(cls, lines: list[Line], wanted: Wanted) -> "_Columns":
        patterns = Counter(line.kinds for line in lines if NUMBER in line.kinds)
        if not patterns:
            raise ContentError(
                "it holds no table of numbers; write one row on each line, separated by commas, "
                "semicolons, tabs or spaces, and complex numbers as 1+2j"
            )
        weights: Counter[int] = Counter()
        for kinds, count in patterns.items():
            weights[len(kinds)] += count * kinds.count(NUMBER)
        width = max(weights, key=lambda each: weights[each])
        tallies: list[Counter[str]] = [Counter() for _ in range(width)]
        for kinds, count in patterns.items():
            for tally, kind in zip(tallies, kinds if len(kinds) == width else "", strict=False):
                tally[kind] += count
        text = frozenset(i for i, tally in enumerate(tallies) if tally[WORD] > tally[NUMBER])
        numeric = tuple(i for i, tally in enumerate(tallies) if tally[NUMBER] and i not in text)
        if not numeric:
            raise ContentError("no column holds mostly numbers; give each row the same columns")
        return cls(width, numeric, text, text | frozenset(wanted.skipped))

    @property
    def least(self) -> int:
        """The fewest cells that a row has."""
        return self.numeric[-1] + 1

    def count(self, line: Line, kind: str) -> int:
        return sum(line.kinds[column : column + 1] == kind for column in self.numeric)

    def _words_in(self, line: Line) -> list[str]:
        """The words that stand where a row has none. Notes may follow its last number."""
        cells = enumerate(line.cells[: self.least])
        return [cell for i, cell in cells if line.kinds[i] == WORD and i not in self.free]

    def fit(self, line: Line) -> bool:
        beyond = line.kinds[self.width :].lstrip(EMPTY)
        is_complete = len(line.cells) >= self.least and not beyond.startswith(NUMBER)
        return is_complete and not self._words_in(line)

    def is_damaged(self, line: Line) -> bool:
        """Whether a line that does not fit is more like a row than like a title."""
        numbers, words = line.kinds.count(NUMBER), len(self._words_in(line))
        is_full = len(line.cells) == self.width and self.count(line, EMPTY) == 0
        if line.kinds[self.numeric[0] :].startswith(NUMBER):
            return numbers > words or is_full
        return 2 * numbers >= len(self.numeric) and (numbers > words or is_full)

    def has_other_separator(self, line: Line) -> bool:
        """Whether a row's worth of numbers stands in one cell, where it would pass for a title."""
        if not line.kinds.startswith(WORD) or self.fit(line):
            return False
        rows = (Line(0, cut(line.cells[0], each)) for each in SEPARATORS)
        return any(
            row.kinds.rstrip() == NUMBER * len(self.numeric)
            and not all(map(_WHOLE.fullmatch, row.cells))
            for row in rows
        )

    def is_heading(self, line: Line, wanted: Wanted, rows: int) -> bool:
        """Whether the line above the rows gives counts, numbers the columns, or is free text."""
        numbers = [cell for cell in line.cells if is_number(cell)]
        if wanted.kind == "points":  # whose coordinates may well be whole
            is_title = len(line.cells) > self.width and WORD in line.kinds
            return is_title or numbers == [str(rows)]
        is_real = not re.search("[ij]", "".join(numbers), re.I)
        is_short = 2 * len(numbers) < len(self.numeric) and is_real
        is_text = len(line.cells) > self.width and line.kinds[self.numeric[0]] == WORD
        return is_short or is_text or all(map(_WHOLE.fullmatch, numbers))

    def complaint(self, line: Line) -> ContentError:
        cure = "or start the line with # if it is no row of the data"
        if words := self._words_in(line):
            return ContentError(
                f"line {line.number}: '{words[0][:40]}' is not a number; correct it, {cure}"
            )
        return ContentError(
            f"line {line.number} has {len(line.cells)} columns, but other lines have {self.width}; "
            f"give it as many, {cure}"
        )


def _words(rows: list[Line], columns: _Columns) -> tuple[list[list[str]], str]:
    """The cells as Python spells numbers, and the decimal mark that they had."""
    cells = [
        [
            row.cells[i]
            if row.kinds[i : i + 1] == NUMBER
            and i not in columns.text
            and row.cells[i].upper() not in _UNMEASURED
            else GAP
            for i in range(columns.width)
        ]
        for row in rows
    ]
    lines: dict[str, int] = {}
    for row, each in zip(rows, cells, strict=True):
        for cell in each:
            lines.setdefault(cell, row.number)
    mark = decimal_mark([(line, cell) for cell, line in lines.items()])
    spelt = {cell: standard(cell, mark) for cell in lines}
    return [[spelt[cell] for cell in each] for each in cells], mark


def runs(grid: Grid, *, at_blank_lines: bool) -> list[range]:
    """The indices of the rows that stand together, between titles or also between blank lines."""
    numbers = [row.number for row in grid.rows]
    # Some programs put a blank line after every row.
    usual = max(1, min((b - a for a, b in pairwise(numbers)), default=1))
    starts = [
        index
        for index, (a, b) in enumerate(pairwise(numbers), 1)
        if (at_blank_lines and b - a > usual) or any(n in grid.titles for n in range(a + 1, b))
    ]
    return [range(*ends) for ends in pairwise([0, *starts, len(numbers)])]
