"""Undo how MATLAB and Octave display a matrix: with a common factor, and in groups of columns."""

import re
from decimal import Decimal

from helmfx.formats.failures import ContentError
from helmfx.formats.matrices.spelling import plain_signs

_FACTOR = re.compile(r"\s*(\d+\.?\d*(?:[eE][-+]?\d{1,3})?)\s*\*[\s,;]*")
_COLUMNS = re.compile(r"\s*Columns? (\d{1,9})(?: (?:through|and|to) (\d{1,9}))?:?\s*")
# Each starts with a fixed character, so that a long table is searched quickly.
_FACTOR_END = re.compile(r"\*[ \t,;]*\n")
_FIRST_COLUMNS = re.compile(r"Columns 1 (?:through|and|to) \d+:? *\n")
_ROW = re.compile(r"\s*[-+]?(?:\.?\d|nan\b|inf\b)", re.IGNORECASE)


def without_display_forms(text: str) -> str:
    """The text with whole rows of true values. Each row keeps the line on which it starts."""
    ends = (found.end() for found in _FACTOR_END.finditer(text)) if "*" in text else ()
    has_factor = any(_FACTOR.fullmatch(text, text.rfind("\n", 0, end - 1) + 1, end) for end in ends)
    if has_factor or ("C" in text and _FIRST_COLUMNS.search(text)):
        lines = plain_signs(text).split("\n")
        _join_columns(lines)
        _apply_factors(lines)
        return "\n".join(lines)
    return text


def _rows_below(lines: list[str], index: int) -> list[int]:
    """The indices of the rows below a line, up to a title or the blank line that ends them."""
    rows: list[int] = []
    for below in range(index + 1, len(lines)):
        if _ROW.match(lines[below]) and not _FACTOR.fullmatch(lines[below]):
            rows.append(below)
        elif lines[below].strip() or (len(rows) > 1 and rows[1] == rows[0] + 1):
            break
    return rows


def _join_columns(lines: list[str]) -> None:
    firsts: list[int] = []
    last = 0
    for index, line in enumerate(lines):
        if not (piece := _COLUMNS.fullmatch(line)):
            continue
        rows, lines[index] = _rows_below(lines, index), ""
        if int(piece[1]) == 1:
            firsts = rows
        elif int(piece[1]) != last + 1 or len(rows) != len(firsts):
            raise ContentError(
                f"line {index + 1}: '{line.strip()}' with {len(rows)} rows does not continue the "
                f"{last} columns and {len(firsts)} rows above it; copy the whole display again"
            )
        else:
            for first, row in zip(firsts, rows, strict=True):
                lines[first], lines[row] = f"{lines[first]}  {lines[row]}", ""
        last = int(piece[2] or piece[1])


def _apply_factors(lines: list[str]) -> None:
    for index, line in enumerate(lines):
        if not (factor := _FACTOR.fullmatch(line)):
            continue
        _, digits, power = Decimal(factor[1]).normalize().as_tuple()
        rows = _rows_below(lines, index)
        if digits != (1,) or not rows:
            raise ContentError(
                f"line {index + 1}: '{line.strip()[:40]}' is not a power of ten above rows of "
                "numbers; multiply the numbers by it, and remove the line"
            )
        lines[index] = "#"  # a comment still separates two matrices
        for row in rows:
            lines[row] = _shifted(lines[row], int(power))


def _shifted(line: str, power: int) -> str:
    """Each number times 10^power. The digits stay, since they tell the rounding."""
    is_comma = "." not in line and re.search(r"\d[\s;]+[-+]?\s*\d", line)
    mark = "," if is_comma else r"\."
    number = rf"(\d+{mark}?\d*|{mark}\d+)(?:[eE]([-+]?\d{{1,4}}))?"
    return re.sub(number, lambda found: f"{found[1]}e{int(found[2] or 0) + power}", line)
