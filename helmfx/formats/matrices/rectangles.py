"""Take the headings off the rows of a text: as a long table, as arrays of fields, or as points."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from helmfx.formats.failures import ContentError
from helmfx.formats.matrices.grids import EMPTY, GAP, WORD, Grid, Line, read_grid, runs
from helmfx.formats.matrices.labels import axis_of
from helmfx.formats.matrices.long_tables import LongTable, read_long_table
from helmfx.formats.matrices.spelling import Precision, are_whole, is_numbering
from helmfx.formats.matrices.stored import Stored, Wanted, looks_like_table
from helmfx.formats.matrices.titles import Declared, block_frequencies, nearest_frequencies
from helmfx.formats.origins import Origin, StatedFrequency
from helmfx.model import SIDES

_LIKE_A_VALUE = re.compile(r"[-+(<>~$ ]*[ij]?[.,]?\d.*")
_DATE_OR_ANGLE = re.compile(r"\d+([-/.])\d+\1\d+.*|\d+:\d\d.*|[-+\d.,]+ ?(?:°|deg\w*)")


@dataclass(frozen=True)
class _Block:
    """Rows, and the columns of the grid that are kept of them."""

    rows: list[Line]
    words: list[list[str]]
    columns: list[int]

    def part(self, rows: slice, columns: Sequence[int] | None = None) -> "_Block":
        kept = range(len(self.columns)) if columns is None else columns
        words = [[row[i] for i in kept] for row in self.words[rows]]
        return _Block(self.rows[rows], words, [self.columns[i] for i in kept])

    def values(self) -> NDArray[np.complex128]:
        return np.array([[complex(word) for word in row] for row in self.words])

    @property
    def lines(self) -> list[int]:
        return [row.number for row in self.rows]

    def empty_columns(self) -> list[bool]:
        return [not any(row.cell(column) for row in self.rows) for column in self.columns]


def read_rectangles(text: str, wanted: Wanted) -> list[Stored]:
    """Each array in the text, named 1, 2, ... A long table is one, whatever interrupts it."""
    long = read_long_table(text, wanted)
    grid = long.grid if long else read_grid(text, wanted)
    whole = _Block(grid.rows, grid.words, list(range(grid.width)))
    declared = Declared.of(grid.header, grid.width)
    declared.check("columns", grid.width, may_be_more=True)
    is_table = long is not None or wanted.kind == "table"
    if not is_table and wanted.kind != "points":
        is_table = looks_like_table(whole.values()[len(grid.rows) > 1 :])  # less any headings
    if is_table:
        return [_stored_table(_table(whole, wanted), grid, declared, long)]
    declared.check("rows", len(grid.rows), may_be_more=True)
    whole = _without_labels(whole, grid)
    if wanted.kind != "points":
        return _stored_arrays(whole, grid, wanted, declared)
    declared.check("points", len(grid.rows), may_be_more=True)
    blocks = [_points(whole.part(_of(run))) for run in runs(grid, at_blank_lines=False)]
    for block in blocks:
        _check_order(block, grid)
        _check_upright(block, grid)
    return [_stored(n, block.values(), _origin(block, grid)) for n, block in enumerate(blocks, 1)]


def _of(run: range) -> slice:
    return slice(run.start, run.stop)


def _stored(number: int, values: NDArray, origin: Origin) -> Stored:
    is_real = values.dtype.kind == "c" and not values.imag.any()
    return Stored(str(number), values.real if is_real else values, (origin,))


def _origin(block: _Block, grid: Grid) -> Origin:
    labels = tuple(grid.labels[column] for column in block.columns) if grid.labels else ()
    return Origin(lines=block.lines, labels=labels, header=tuple(grid.header.values()))


def _stored_table(block: _Block, grid: Grid, declared: Declared, long: LongTable | None) -> Stored:
    values, origin = block.values(), _origin(block, grid)
    values, lines = long.with_rows(block.lines, values) if long else (values, np.array(block.lines))
    declared.check("rows", len(values), may_be_more=True)
    origin = replace(
        origin,
        lines=lines,
        precisions=tuple(map(Precision.of, zip(*block.words, strict=True))),
        frequencies=_sweep(grid, lines),
        counts=declared.counts,
    )
    return _stored(1, values, origin)


def _sweep(grid: Grid, lines: NDArray) -> tuple[StatedFrequency, ...]:
    """The frequencies in the titles between a table's rows, whose `lines` are given."""
    titles: dict[int, list[str]] = {0: []}
    rows = np.searchsorted(lines, np.array(list(grid.titles), lines.dtype)).tolist()
    for row, title in zip(rows, grid.titles.values(), strict=True):
        if row == 0 or (row < len(lines) and nearest_frequencies([title])):
            titles.setdefault(row, []).append(title)
    found = block_frequencies(list(titles.values()))
    return tuple(each._replace(first_row=row) for each, row in zip(found, titles, strict=False))


def _stored_arrays(whole: _Block, grid: Grid, wanted: Wanted, declared: Declared) -> list[Stored]:
    rows, columns = (declared.counts.get(name) for name in SIDES)
    wanted = replace(wanted, rows=wanted.rows or rows, columns=wanted.columns or columns)
    whole, places = _without_coordinates(whole, grid)
    blocks = _arrays(whole, grid, wanted)
    declared.check("frequencies", len(blocks), may_be_more=True)
    ends = [0, *(block.lines[-1] for block in blocks)]
    titles = [
        [grid.titles[n] for n in range(end, block.lines[0]) if n in grid.titles]
        for end, block in zip(ends, blocks, strict=False)
    ]
    frequencies = block_frequencies(titles)
    arrays = []
    for index, block in enumerate(blocks):
        values, origin = block.values(), _origin(block, grid)
        for name, length in zip(SIDES, values.shape, strict=True):
            declared.check(name, length)
        if len({each.hertz for each in block_frequencies([[x] for x in origin.labels])}) > 1:
            raise ContentError(
                f"the labels '{origin.labels[0]}', '{origin.labels[-1]}' name several frequencies, "
                "but a column is a source; give each frequency a block of its own"
            )
        later = set(range(block.columns[-1] + 1, grid.width)) & set(whole.columns)
        origin = replace(
            origin,
            errors=Precision.of(word for row in block.words for word in row).errors(values),
            trimmed=(any(row.number > ends[index + 1] for row in grid.empty_below), bool(later)),
            padded=(
                not any(block.rows[0].cells),
                block.empty_columns()[0] and not any(origin.labels[:1]),
            ),
            frequencies=tuple(frequencies[index : index + 1]),
            coordinates={
                label: np.array([by_line.get(line, np.nan) for line in block.lines])
                for label, by_line in places.items()
            },
        )
        arrays.append(_stored(index + 1, values, origin))
    return arrays


def _without_coordinates(block: _Block, grid: Grid) -> tuple[_Block, dict[str, dict[int, float]]]:
    """Take out the real columns labelled x, y or z. Their values come by label and by line."""
    places, kept = {}, []
    for index, column in enumerate(block.columns):
        label, words = grid.labels[column] if grid.labels else "", [w[index] for w in block.words]
        if axis_of(label) and label not in places and not _any_complex(words):
            places[label] = dict(zip(block.lines, map(float, words), strict=True))
        else:
            kept.append(index)
    are_axes = kept and len(set(map(axis_of, places))) == len(places)
    return (block.part(slice(None), kept), places) if are_axes else (block, {})


def _table(block: _Block, wanted: Wanted) -> _Block:
    """Columns of words stay, as NaN, so that `data.columns` can count them."""
    empty = block.empty_columns()
    while len(empty) > (wanted.columns or 1) and empty[-1]:
        empty.pop()
    block = block.part(slice(None), range(len(empty)))
    top = [word for word in block.words[0] if word != GAP]
    is_heading = len(top) > 2 and top in [[str(n + i) for i in range(len(top))] for n in (0, 1)]
    below = block.words[1:2]
    return block.part(slice(1, None)) if is_heading and below and not _whole(below[0]) else block


def _whole(words: Sequence[str]) -> bool:
    return not _any_complex(words) and are_whole([word for word in words if word != GAP])


def _any_complex(words: Sequence[str]) -> bool:
    return any(word.endswith("j") for word in words)


def _without_labels(block: _Block, grid: Grid) -> _Block:
    """Drop the columns of words, unless those are values that we cannot read."""
    for column in sorted(grid.text_columns):
        for row in block.rows:
            cell = row.cell(column)
            if _LIKE_A_VALUE.fullmatch(cell) and not _DATE_OR_ANGLE.fullmatch(cell):
                words = (each for each in block.rows if each.kinds[column : column + 1] == WORD)
                bad = next(words, row)
                raise ContentError(
                    f"line {bad.number}: '{bad.cell(column)[:40]}' is not a number; write numbers "
                    "without units, and complex ones as 1+2j, or remove the column if it is labels"
                )
    return block.part(slice(None), [i for i in block.columns if i not in grid.text_columns])


def _points(block: _Block) -> _Block:
    block = block.part(slice(None), [i for i, no in enumerate(block.empty_columns()) if not no])
    block = _rows(
        block,
        [
            any(word != GAP for word in row) or bool(r.kinds.strip(EMPTY + WORD))
            for row, r in zip(block.words, block.rows, strict=True)
        ],
    )
    top = [word for word in block.words[0] if word != GAP]
    rest = [word for row in block.words[1:] for word in row[-len(top) :]] if top else []
    if top in (["0", "1"], ["0", "1", "2"]) and rest and all("." in word for word in rest):
        if block.words[0][0] == GAP:
            return block.part(slice(1, None))
        raise ContentError(
            f"line {block.rows[0].number} ('{', '.join(top)}') may be headings or a point; remove "
            "it, or write it with decimal points"
        )
    return block


def _rows(block: _Block, keep: Sequence[bool]) -> _Block:
    kept = np.flatnonzero(keep)
    return replace(block, rows=[block.rows[i] for i in kept], words=[block.words[i] for i in kept])


def _arrays(whole: _Block, grid: Grid, wanted: Wanted) -> list[_Block]:
    parts = runs(grid, at_blank_lines=True)
    if len(parts) > 1 and len(parts[0]) == 1 and not _any_complex(whole.words[0]):
        parts = [range(parts[1].stop), *parts[2:]]  # headings, and a blank line below them
    if len(parts) == 1 or len(whole.rows) - (not _any_complex(whole.words[0])) == wanted.rows:
        return [_array(whole, grid, wanted, grid.empty_above, grid.empty_below)]
    return [
        _array(
            whole.part(_of(run)),
            grid,
            wanted,
            grid.empty_above if run is parts[0] else [],
            grid.empty_below if run is parts[-1] else [],
        )
        for run in parts
    ]


def _array(
    block: _Block, grid: Grid, wanted: Wanted, above: list[Line], below: list[Line]
) -> _Block:
    """Receivers × sources. Empty cells round the edge may be padding, or pairs not measured."""
    filled = [i for i, is_empty in enumerate(block.empty_columns()) if not is_empty]
    if not filled:
        return block
    core = block.part(slice(None), range(filled[0], filled[-1] + 1))
    has_top, has_side = _headings(core, wanted)
    block = block.part(slice(has_top, None), range(has_side * (filled[0] + 1), len(block.columns)))
    _check_order(block, grid)
    empty = block.empty_columns()
    if has_top:  # a column with a heading is no padding
        empty = [
            no and not core.rows[0].cell(c) for no, c in zip(empty, block.columns, strict=True)
        ]
    elif grid.labels:  # nor is one that is labelled like the others
        stems = [re.sub(r"\d", "", grid.labels[column]) for column in block.columns]
        used = {stem for stem, no in zip(stems, empty, strict=True) if stem and not no}
        empty = [no and stem not in used for no, stem in zip(empty, stems, strict=True)]
    block = block.part(slice(None), np.flatnonzero(_kept(empty, wanted.columns)).tolist())
    above = [] if has_top else above
    gaps = [GAP] * len(block.columns)
    words = [*[gaps] * len(above), *block.words, *[gaps] * len(below)]
    block = _Block([*above, *block.rows, *below], words, block.columns)
    return _rows(block, _kept([not any(row.cells) for row in block.rows], wanted.rows))


def _kept(empty: list[bool], count: int | None) -> list[bool]:
    """Which rows or columns are data. Empty ones at the start stay unless `count` rules them out.

    Dropping those would renumber the antennas in silence, whereas a gap is reported.
    """
    filled = [index for index, is_empty in enumerate(empty) if not is_empty]
    if count == len(filled) or not filled:
        return [not is_empty or not filled for is_empty in empty]
    start, end = filled[0], filled[-1] + 1
    if count == end - start:
        return [start <= index < end for index in range(len(empty))]
    # With empty ones at both ends, a count that takes only some of them does not say which.
    if count is not None and end < count and (start == 0 or count == len(empty)):
        end = count
    return [index < end for index in range(len(empty))]


def _headings(block: _Block, wanted: Wanted) -> tuple[bool, bool]:
    """Whether the first row, and the first column, number the antennas."""
    top, side = block.words[0], [row[0] for row in block.words]
    inner = [w for row in block.words[len(side) > 1 :] for w in row[len(top) > 1 :] if w != GAP]
    is_complex = _any_complex(inner)

    def counts(words: Sequence[str]) -> bool:
        is_real = len(words) > 1 and GAP not in words and not _any_complex(words)
        return is_real and is_numbering(words)

    # Real numbers stand out as headings among complex ones; among their like, only the size tells.
    may_top = len(side) > 1 and (is_complex or wanted.rows == len(side) - 1)
    may_side = len(top) > 1 and (is_complex or wanted.columns == len(top) - 1)
    if may_top and may_side and counts(top[1:]) and counts(side[1:]):
        has_top = has_side = True
    else:
        has_top = may_top and (counts(top) or (top[0] == GAP and counts(top[1:])))
        has_side = may_side and counts(side[has_top:])
    if is_complex:
        _refuse_real_edges(block.part(slice(has_top, None), range(has_side, len(top))), wanted)
    return has_top, has_side


def _refuse_real_edges(block: _Block, wanted: Wanted) -> None:
    """Real rows or columns at the edge of complex ones may be headings or coordinates."""

    def is_real(words: Sequence[str]) -> bool:
        given = [word for word in words if word != GAP]
        return len(given) > 1 and not _any_complex(given) and any(map(float, given))

    rows, columns = block.words, list(zip(*block.words, strict=True))
    real_rows, real_columns = ([is_real(each) for each in lines] for lines in (rows, columns))
    inner = (
        word
        for i, row in enumerate(rows)
        for j, word in enumerate(row)
        if (i or len(rows) == 1) and (j or len(columns) == 1)
        if word != GAP and not real_rows[i] and not real_columns[j]
    )
    doubts = (
        ("it", rows[0], wanted.rows == len(rows)),
        ("the first column", columns[0], wanted.columns == len(columns)),
        ("the last column", columns[-1], wanted.columns == len(columns)),
    )
    for what, words, is_settled in doubts:
        if is_real(words) and not is_settled:
            if not all(word.endswith("j") for word in inner):
                return
            given = [word for word in words if word != GAP]
            raise ContentError(
                f"line {block.rows[0].number}: {what} ('{', '.join(given[:3])}, ...') is real "
                "among complex numbers, so it may be headings or data; remove headings other than "
                "1, 2, 3, ..., label coordinates x, y, z, and write data as 1+0j"
            )


def _check_order(block: _Block, grid: Grid) -> None:
    """Labels such as tx1, tx2, ... must rise, since the antennas are taken as they come."""
    top = [grid.labels[column] for column in block.columns] if grid.labels else []
    sides = ([row.cell(column) for row in block.rows] for column in grid.text_columns)
    for labels in (top, *sides):
        parts = [re.fullmatch(r"(\D+)(\d{1,9})", label) for label in labels if label]
        numbers = [int(part[2]) for part in parts if part]
        is_series = all(parts) and len({part[1] for part in parts if part}) == 1
        if is_series and len(set(numbers)) == len(numbers) and numbers != sorted(numbers):
            raise ContentError(
                f"the labels '{', '.join(labels[:4])}, ...' do not rise; put the rows in the order "
                "of the receivers, and the columns in that of the sources"
            )


def _check_upright(points: _Block, grid: Grid) -> None:
    """With 2 points in 2D or 3 in 3D, only the labels show that each is a column."""
    for column in grid.text_columns:
        labels = [row.cell(column) for row in points.rows]
        if sorted(label.lower() for label in labels) in (["x", "y"], ["x", "z"], ["x", "y", "z"]):
            raise ContentError(
                f"the rows are labelled '{', '.join(labels)}', but a point is a row; transpose it"
            )
