"""The labels of the columns of a text table."""

import re
import unicodedata
from collections.abc import Sequence
from itertools import chain

from helmfx.formats.failures import ContentError
from helmfx.formats.matrices.rows import cut
from helmfx.formats.matrices.spelling import is_number
from helmfx.formats.units import field_unit, is_unit, length_unit

_COMMENT_MARK = re.compile(r"^ *(?:[#%!]+|//) *")
# A label goes on after a space with its unit, or with COMSOL's "@ tx=1".
_SPACE_BETWEEN = re.compile(r"(?<![@\s])\s+(?![\s(\[@])(?![^(\[]*[)\]])")
_FREQUENCY = re.compile(r"\d[-+\d.,e]* ?[kmgt]?hz", re.IGNORECASE)
_COORDINATE = re.compile(
    r"(?:(?:rx|rec[a-z]*|pos[a-z]*)[ _.]?)?([xyz])(?:[ _]?pos[a-z]*)?(?:[\W_].*)?", re.IGNORECASE
)


def labels_in(header: Sequence[str], separator: str, widths: range) -> tuple[str, ...]:
    """The names in the last line above the rows, or in the last two if that one gives units.

    They are as many as one of the `widths`, and are padded to the greatest. Labels with units
    also count if titles stand between them and the rows.
    """
    lines = [_cells(line, separator, widths) for line in header if line.strip(' \t,;|"#%-=')]
    nearest = next(filter(None, reversed(lines)), ())
    if sum(bool(field_unit(each) or length_unit(each, ())) for each in nearest) > 1:
        lines = list(filter(None, lines))
    *names, last = lines[-2:] or [()]
    units = [cell.strip("()[] ") for cell in last]
    are_units = any(map(is_unit, units)) and all(is_unit(each) or len(each) < 2 for each in units)
    if are_units and names and names[0]:
        named = zip(names[0], units, strict=True)
        return tuple(f"{name} [{unit}]" if is_unit(unit) else name for name, unit in named)
    return last


def _cells(line: str, separator: str, widths: range) -> tuple[str, ...]:
    # NumPy and COMSOL write the labels as a comment. NFKC makes full-width brackets plain.
    bare = _COMMENT_MARK.sub("", unicodedata.normalize("NFKC", line))
    spaced = (re.split(each, bare.strip()[:20000]) for each in (r"\s{2,}|\t", _SPACE_BETWEEN))
    for cells in chain((cut(bare, each) for each in (separator, ",", " ")), spaced):
        is_torn = any(each.count("(") != each.count(")") for each in cells) and separator == " "
        is_title = sum(bool(_FREQUENCY.fullmatch(each)) for each in cells) == 1  # "Rod at 2GHz"
        if len(cells) in widths and not (is_torn or is_title or any(map(is_number, cells))):
            return (*cells, *[""] * (widths[-1] - len(cells)))
    return ()


def check_repeated(labels: Sequence[str], again: Sequence[str], line: int) -> None:
    """Refuse a later header that gives the columns another order or other units."""

    def units(names: Sequence[str]) -> list[object]:
        return [field_unit(name) or re.findall("[kmgt]?hz", name.lower()) for name in names]

    if not labels or not again or tuple(labels) == tuple(again):
        return
    if sorted(labels) == sorted(again) or (any(units(again)) and units(again) != units(labels)):
        raise ContentError(
            f"line {line} labels the columns in another order or in other units than the first "
            "header; make them alike, or give each part a file of its own"
        )


def axis_of(label: str) -> str | None:
    """The letter x, y or z, if the label names that coordinate."""
    found = _COORDINATE.fullmatch(label)
    return found[1].lower() if found else None
