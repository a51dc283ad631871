"""Read the regular rows of a long table with `numpy.loadtxt`.

A sample of lines gives the layout. Every line that NumPy does not read in that layout goes to
`read_grid`, with a few that it does. So headers, gaps and damage get the same verdict as in a short
table, at a cost that grows only with their number.
"""

from bisect import bisect_right
from contextlib import suppress
from dataclasses import dataclass
from itertools import compress

import numpy as np
from numpy.typing import NDArray

from helmfx.formats.failures import ContentError
from helmfx.formats.matrices.grids import Grid, read_grid
from helmfx.formats.matrices.spelling import plain_signs
from helmfx.formats.matrices.stored import Wanted, looks_like_table
from helmfx.model import Ints, Mask

MIN_LINES = 300  # below this, the samples take about as long as the whole table
_SAMPLE = 40  # lines; enough to outvote titles, and to show a column's longest numbers
_PIECE = 1 << 15  # characters for one call; an irregular line has its piece read again
_MARKS = ("#", "%", "!", "[", "]", "{", "}")  # of comments and printed arrays


@dataclass(frozen=True, eq=False)
class LongTable:
    """`values` has a row for each line of the text, of which those in `is_read` are set.

    The `grid` holds all other lines, and the rows that show how the numbers are printed.
    """

    grid: Grid
    values: NDArray
    is_read: Mask

    def with_rows(self, lines: list[int], rows: NDArray) -> tuple[NDArray, NDArray[np.uint32]]:
        """The whole table and its lines, given the `rows` of the grid that belong to it."""
        values = self.values.astype(complex) if rows.imag.any() and self._is_real else self.values
        values, is_row = values[:, : rows.shape[1]], self.is_read.copy()
        values[np.subtract(lines, 1)] = rows if values.dtype.kind == "c" else rows.real
        is_row[np.subtract(lines, 1)] = True
        is_row[: lines[0] - 1] = False  # headings such as 0, 1, 2, ...
        kept = np.flatnonzero(is_row)
        for column in values.T:  # in place, to save a copy of the table
            column[: len(kept)] = column[kept]
        return values[: len(kept)], kept.astype(np.uint32) + 1

    @property
    def _is_real(self) -> bool:
        return self.values.dtype.kind != "c"


def is_long_table(text: str) -> bool:
    """Whether the text is a table with more rows on end than a square matrix of its width has."""
    if (parser := _parser_for(text, Wanted())) is None:
        return False
    start = text.find("\n", len(text) // 2) + 1
    lines = text[start : start + _PIECE].split("\n")[:-1][: parser.sample.width + 2]
    is_run = len(lines) == parser.sample.width + 2 and all(map(str.strip, lines))
    return is_run and parser.rows(lines) is not None


def read_long_table(text: str, wanted: Wanted) -> LongTable | None:
    """None if the text is short, or no table, or if the sample misled."""
    if (parser := _parser_for(text, wanted)) is None:
        return None
    reader = _Reader(text, parser)
    shown = reader.irregular | {index: reader.line(index) for index in reader.telling_rows()}
    order = sorted(shown)
    skeleton = "\n".join(shown[index] for index in order)
    grid = read_grid(skeleton, wanted, [index + 1 for index in order], like=parser.sample)
    if grid.mark != parser.sample.mark:
        return None
    return LongTable(grid, reader.values, reader.is_read)


class _Parser:
    """Reads lines that are laid out like the rows of the `sample`."""

    def __init__(self, sample: Grid, has_odd_signs: bool) -> None:
        self.sample, self._has_odd_signs = sample, has_odd_signs
        columns = range(sample.width)
        self.numeric = sample.columns.numeric
        self._empty = [i for i in columns if i not in self.numeric and i not in sample.text_columns]
        complexes = {i for i in columns if any(row[i].endswith("j") for row in sample.words)}
        self.kind = complex if complexes else float
        kinds = dict.fromkeys(self.numeric, "f8") | dict.fromkeys(complexes, "c16")
        kinds |= dict.fromkeys(self._empty, "U32")
        self._record = np.dtype([(str(i), kinds.get(i, "U1")) for i in columns])
        self._letters = {"D": "E", "d": "e"} | ({"i": "j"} if complexes else {})
        self._letters |= {",": "."} if sample.mark == "," else {}

    def rows(self, lines: list[str]) -> NDArray | None:
        """A record for each of these lines, none of which is blank; None if one is irregular."""
        given = text = "\n".join(lines)
        if any(mark in text for mark in _MARKS) or ("/" in text and "//" in text):
            return None
        if self.sample.mark == "," and ("." in text or self.sample.separator == ","):
            return None
        if self._has_odd_signs:
            text = plain_signs(text)
        for old, new in self._letters.items():
            text = text.replace(old, new) if old in text else text
        try:
            records = np.loadtxt(
                lines if text is given else text.split("\n"),
                self._record,
                comments=None,
                delimiter=self.sample.separator.strip(" ") or None,
                quotechar='"',
                ndmin=1,
            )
        except ValueError:
            return None
        is_filled = any(np.any(np.strings.strip(records[str(i)]) != "") for i in self._empty)
        return None if is_filled or len(records) != len(lines) else records


def _parser_for(text: str, wanted: Wanted) -> _Parser | None:
    if wanted.kind == "points" or len(text[: _PIECE * 32].split("\n", MIN_LINES)) <= MIN_LINES:
        return None
    for shift in (0.5, 0.25):  # the first sample may hold a damaged line
        places = (int(len(text) * (step + shift) / _SAMPLE) for step in range(_SAMPLE))
        starts = [text.rfind("\n", 0, place) + 1 for place in places]
        sample = "\n".join(text[start : _line_end(text, start)] for start in starts)
        with suppress(ContentError):
            grid = read_grid(sample, wanted)
            values = np.array([[complex(word) for word in row] for row in grid.words])
            is_table = wanted.kind == "table" or looks_like_table(values)
            return _Parser(grid, plain_signs(sample) != sample) if is_table else None
    return None


def _line_end(text: str, place: int) -> int:
    end = text.find("\n", place)
    return len(text) if end < 0 else end


class _Reader:
    """Fills `values` piece by piece, and collects the `irregular` lines by their index."""

    def __init__(self, text: str, parser: _Parser) -> None:
        self._text, self._parser = text, parser
        shape = (text.count("\n") + 1, parser.sample.width)
        self.values = np.full(shape, np.nan, parser.kind, order="F")
        self.is_read = np.zeros(shape[0], bool)
        self.irregular: dict[int, str] = {}
        self._pieces: list[tuple[int, int]] = []  # each one's first line and first character
        first = start = 0
        while start < len(text):
            self._pieces.append((first, start))
            end = _line_end(text, start + _PIECE)
            lines = text[start:end].split("\n")
            is_filled = list(map(str.strip, lines))
            places = first + np.flatnonzero(np.fromiter(map(bool, is_filled), bool, len(lines)))
            self._read(places, list(compress(lines, is_filled)))
            first, start = first + len(lines), end + 1

    def _read(self, places: Ints, lines: list[str]) -> None:
        """Halve the lines until the irregular ones stand alone."""
        if lines and (records := self._parser.rows(lines)) is not None:
            self.is_read[places] = True
            for column in self._parser.numeric:
                self.values[places, column] = records[str(column)]
        elif len(lines) == 1:
            self.irregular[int(places[0])] = lines[0]
        elif lines:
            half = len(lines) // 2
            self._read(places[:half], lines[:half])
            self._read(places[half:], lines[half:])

    def line(self, index: int) -> str:
        first, start = self._pieces[bisect_right(self._pieces, index, key=lambda p: p[0]) - 1]
        piece = self._text[start : _line_end(self._text, start + _PIECE)]
        return piece.split("\n", index - first + 1)[index - first]

    def telling_rows(self) -> set[int]:
        """The first rows, a sample, and each column's extremes, which show its range of digits."""
        read = np.flatnonzero(self.is_read)
        if not len(read):
            return set()
        rows = {*read[:3].tolist(), *read[:: len(read) // _SAMPLE + 1].tolist(), int(read[-1])}
        for column in self._parser.numeric:
            sizes = np.abs(self.values[:, column])
            is_number = sizes > 0
            for other, extreme in ((0, np.argmax), (np.inf, np.argmin)) if is_number.any() else ():
                rows.add(int(extreme(np.where(is_number, sizes, other))))
        return rows
