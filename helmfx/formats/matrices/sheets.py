"""Read each sheet of a workbook as if it had been saved as a text table."""

import re
import zipfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from helmfx.formats.containers import read_workbook
from helmfx.formats.failures import ContentError
from helmfx.formats.matrices.stored import Stored
from helmfx.formats.text import check_size, read_bytes

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_WORKBOOKS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_TWO_NUMBERS = re.compile(r'(?m)^(?:.*?;)??"?[-−+(]?[.,]?\d[^;\n]*;(?:.*?;)??"?[-−+(]?[.,]?\d')


def is_workbook(path: Path) -> bool:
    if not zipfile.is_zipfile(path) or read_bytes(path, 2) != b"PK":
        return path.is_file() and read_bytes(path, 4) == _OLD_EXCEL
    try:
        with zipfile.ZipFile(path) as archive:
            return not _WORKBOOKS.isdisjoint(archive.namelist())
    except (zipfile.BadZipFile, NotImplementedError, OSError, ValueError):
        return False


def read_sheets(path: Path, read_text: Callable[[str], list[Stored]]) -> list[Stored]:
    """An array has its sheet's name, and a number after it if the sheet holds several.

    Sheets without two rows of numbers are notes, and are passed over.
    """
    if read_bytes(path, 4) != _OLD_EXCEL:
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
        check_size(path, size, "its unpacked content")
    texts = read_workbook(path)
    tables = {name: text for name, text in texts.items() if len(_TWO_NUMBERS.findall(text)) > 1}
    if not tables:
        raise ContentError(
            f"none of its sheets ({', '.join(texts)}) holds a table of numbers; if they are "
            "formulas, save the file from a spreadsheet program, which stores their values"
        )
    arrays = []
    for sheet, text in tables.items():
        try:
            own = read_text(text)
        except ContentError as error:
            problem = f"sheet '{sheet}': " + re.sub(r"\bline(?=s?\b)", "row", str(error))
            if len(tables) == 1:
                raise ContentError(problem) from None
            own = [Stored("", np.full((2, 2), np.nan), problem=problem)]
        names = [f"{sheet}/{each.name}" if len(own) > 1 else sheet for each in own]
        arrays += [replace(a, name=name, sheet=sheet) for a, name in zip(own, names, strict=True)]
    return arrays
