"""Find the square matrices in a text table, apart from its titles, headers and row labels.

Whatever is left after those must be square, so a lost or damaged row cannot go unnoticed.

NumPy 2.5's `loadtxt` and `genfromtxt`, given only the separator, each fail 31 of the 38 tables of
`test_spellings`, such as those with titles, labels or Fortran's exponents. `genfromtxt` reads a
number with a decimal comma as NaN.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from helmfx.formats.failures import ContentError
from helmfx.formats.matrices.long_tables import is_long_table
from helmfx.formats.matrices.rows import TableRow, split_rows
from helmfx.formats.matrices.spelling import (
    Precision,
    are_whole,
    decimal_mark,
    is_numbering,
    real_part,
    standard,
)
from helmfx.formats.matrices.stored import FOR_OPEN_SPACE, Stored
from helmfx.formats.matrices.titles import block_frequencies
from helmfx.formats.origins import Origin

type _Words = list[list[str]]


def read_tables(text: str) -> list[Stored]:
    """Each matrix in the text, named 1, 2, ... Blank lines, titles or comments separate them."""
    if is_long_table(text):
        raise ContentError(
            f"it is a table with one measurement a row, which is not square; {FOR_OPEN_SPACE}"
        )
    every = split_rows(text)
    rows = _without_remarks([row for row in every if row.is_numeric])
    if not rows:
        raise _damaged_row(every, 1) or ContentError(
            "it holds no table of numbers; write one row of the matrix on each line, separated by "
            "commas, semicolons, tabs or spaces"
        )
    mark = decimal_mark([(row.line, cell) for row in rows for cell in row.cells])
    words = [[standard(cell, mark) for cell in row.cells] for row in rows]
    ends = {i for i in range(1, len(rows)) if rows[i].line > rows[i - 1].line + 1} | {len(rows)}

    blocks: list[tuple[Sequence[TableRow], _Words]] = []
    start = 0
    while start < len(rows):
        width = len(words[start])
        for end in (start + width + 1, start + width, start + width - 1):
            if end > start and end in ends and (body := _body(rows[start:end], words[start:end])):
                break
        else:
            raise _damaged_row(every, width) or _not_square(rows[start:])
        _check_order(every, rows[end - len(body) : end])
        blocks.append((rows[end - len(body) : end], body))
        start = end
    if len(blocks) > 1 and (damage := _damaged_row(every, len(words[0]))):
        raise damage
    plain, above = text.split("\n"), [0, *(own[-1].line for own, _ in blocks)]
    titles = [plain[top : own[0].line - 1] for top, (own, _) in zip(above, blocks, strict=False)]
    frequencies = block_frequencies(titles)
    return [
        _stored(
            str(n + 1),
            own,
            body,
            Origin(header=tuple(titles[n]), frequencies=(*frequencies[n : n + 1],)),
        )
        for n, (own, body) in enumerate(blocks)
    ]


def _without_remarks(rows: list[TableRow]) -> list[TableRow]:
    """Leave out lines such as "wavenumber, 2.5", and a first line that gives the size."""
    widths = Counter(len(row.cells) for row in rows)
    usual = max(widths, key=lambda width: width * widths[width], default=0)

    def is_remark(row: TableRow) -> bool:
        width = len(row.cells)
        if row is rows[0] and width < min(usual, 3) and set(row.cells) == {str(usual)}:
            return True
        is_header = width > 1 and usual - 1 <= width <= usual
        is_table = width == usual or 1 < width <= widths[width]
        return any(row.labels) and not is_header and not is_table

    return [row for row in rows if not is_remark(row)]


def _body(rows: Sequence[TableRow], words: _Words) -> _Words | None:
    """The square left when numbered headings are taken off, or None if there is none."""
    top, *rest = words
    height, width = len(words), len(words[-1])
    if any(len(row) != width for row in rest):
        return None
    side = [row[0] for row in words]
    if height == width == len(top):
        _refuse_ambiguous(rows, words)
        return words
    if height == width + 1 and len(top) == width and is_numbering(top):
        return rest
    if height == width - 1 and len(top) == width and is_numbering(side):
        return [row[1:] for row in words]
    if not height == width == len(top) + 1:  # both, with an empty corner or a word in it
        return None
    are_alike = top == side[1:] and are_whole(top)
    if are_alike or (is_numbering(top) and is_numbering(side[1:])):
        return [row[1:] for row in rest]
    return None


def _refuse_ambiguous(rows: Sequence[TableRow], words: _Words) -> None:
    """A square table may still have numbered headings: both, or one and a lost row or column."""
    top, side = words[0], [row[0] for row in words]
    stand_out = not are_whole([word for row in words[1:] for word in row[1:]])
    if len(top) < 3:
        return
    if (is_numbering(top[1:]) and is_numbering(side[1:])) or (
        stand_out and top[1:] == side[1:] and are_whole(top[1:]) and len(set(top[1:])) > 2
    ):
        raise ContentError(
            f"line {rows[0].line} ('{', '.join(rows[0].cells[:4])}, ...') and the first column may "
            "be headings or data; if they are headings, empty the corner cell, and if not, save "
            "the matrix as .npy"
        )
    for headings, what, lost in ((top, "it", "row"), (side, "the first column", "column")):
        if stand_out and are_whole(headings) and is_numbering(headings):
            raise ContentError(
                f"line {rows[0].line}: {what} ('{', '.join(headings[:3])}, ...') looks like "
                f"headings, and without them a {lost} is missing; complete the table, or save the "
                "matrix as .npy if these are data"
            )


def _check_order(every: Sequence[TableRow], rows: Sequence[TableRow]) -> None:
    """Rows and columns that bear the same names must come in the same order."""
    above = [row for row in every if row.line < rows[0].line]
    for side in zip(*(row.labels for row in rows), strict=False) if above else ():
        top = tuple(label for label in above[-1].labels if label in side)
        if top != side and sorted(top) == sorted(side):
            raise ContentError(
                f"line {above[-1].line} names the columns in another order than the rows; put both "
                "in the order of the patterns"
            )


def _stored(name: str, rows: Sequence[TableRow], body: _Words, origin: Origin) -> Stored:
    values = np.array([[complex(word) for word in row] for row in body])
    for row, column in np.argwhere(~np.isfinite(values))[:1].tolist():
        raise ContentError(
            f"line {rows[row].line}: '{rows[row].cells[column - len(body)]}' is not a finite "
            "number; every entry of the matrix needs one"
        )
    precision = Precision.of(real_part(word) for row in body for word in row)
    origin = replace(origin, lines=[row.line for row in rows], errors=precision.errors(values.real))
    return Stored(name, values, (origin,))


def _damaged_row(rows: Sequence[TableRow], width: int) -> ContentError | None:
    """The error for the first line that would be a row of the matrix but for a few cells."""
    for row in rows:
        if row.bad and len(row.cells) >= max(2 * len(row.bad), width - 1):
            what = f"'{row.bad[0][:40]}' is not a number" if row.bad[0] else "a cell is empty"
            return ContentError(f"line {row.line}: {what}; every entry of the matrix needs one")
    return None


def _not_square(rows: Sequence[TableRow]) -> ContentError:
    width = Counter(len(row.cells) for row in rows).most_common(1)[0][0]
    for row in rows:
        if len(row.cells) != width:
            label = row.labels and (f"'{row.labels[-1][:40]}'" if row.labels[-1] else "a gap")
            after = f" after {label}" if label else ""
            return ContentError(
                f"line {row.line} has {len(row.cells)} numbers{after}, but other lines have "
                f"{width}; complete it, or start it with # if it is no row of the matrix"
            )
    if width == 2 * len(rows):
        cure = (
            "with decimal commas, separate the columns by semicolons; with real and imaginary "
            "parts side by side, keep the real ones"
        )
    elif len(rows) % width == 0 and width > 1:
        cure = "if these are several matrices, put a blank line between them"
    else:
        cure = "complete the table, and remove totals and any headings that are not 1, 2, 3, ..."
    return ContentError(
        f"lines {rows[0].line} to {rows[-1].line} hold {len(rows)}×{width} numbers, which is not "
        f"square; {cure}; {FOR_OPEN_SPACE}"
    )
