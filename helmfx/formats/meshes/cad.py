"""Mesh a CAD file or run a `.geo` program, in a process of its own since gmsh may crash."""

import re
import tempfile
from pathlib import Path

from helmfx.formats.example_cases import EXAMPLES_FOLDER
from helmfx.formats.failures import ContentError, DamageError
from helmfx.formats.meshes.contents import Contents
from helmfx.formats.meshes.msh import read_msh
from helmfx.formats.text import limit_from, read_bytes, read_text
from helmfx.model import warn
from helmfx.runtime import import_gmsh, run_script

# Chosen, not measured: it is there to end a program that never finishes.
MAX_SECONDS = 600
LIMIT_VARIABLE = "HELMFX_MAX_MESHING_SECONDS"


def read_geo(path: Path, allow_geo: bool) -> Contents:
    # The shipped programs are our own, and need no permission.
    if not allow_geo and not path.resolve().is_relative_to(EXAMPLES_FOLDER):
        raise ContentError(
            "a .geo file is a program that can run any command; if you trust this one, add "
            "--allow-geo (in Python, allow_geo=True)"
        )
    text = read_text(path)
    with tempfile.TemporaryDirectory() as folder:
        program = Path(folder, "model.geo")
        # gmsh looks for the files that a program names beside it, and here that is the copy.
        beside = path.resolve().parent
        named = re.compile(r'(\b(?:Include|Merge|ShapeFromFile)[\s(]*")([^"]+)')
        if named.search(text) and re.search(r'["\\\n\r]', str(beside)):
            raise ContentError(
                "it names other files, and gmsh would read the quote, backslash or line break in "
                "its folder's name as code; rename the folder"
            )
        program.write_text(named.sub(lambda m: f"{m[1]}{beside / m[2]}", text) + "\n", "utf-8")
        return _meshed(path, program, "Gmsh program")


def read_step(path: Path) -> Contents:
    text = read_text(path).strip()
    if "END-ISO-10303-21" not in text:
        raise DamageError("its last line is missing")
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "model.step")
        copy.write_text(text + "\n", "utf-8")
        return _meshed(path, copy, "STEP", _length_unit(text))


def read_shape(path: Path, kind: str) -> Contents:
    """Of the `kind` IGES, whose lengths become millimetres, or BREP, which has no unit."""
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, f"model.{kind.lower()}")
        copy.write_text(read_text(path), "utf-8")
        return _meshed(path, copy, kind, "MM")


def _length_unit(step: str) -> str:
    """OpenCASCADE's name for the file's unit, without which it converts to millimetres."""
    if imperial := re.search(r"CONVERSION_BASED_UNIT\s*\(\s*'(INCH|FOOT)", step, re.IGNORECASE):
        return {"INCH": "INCH", "FOOT": "FT"}[imperial[1].upper()]
    metric = re.search(r"SI_UNIT\s*\(\s*\.?(\w+|\$)\.?\s*,\s*\.METRE\.", step)
    units = {"$": "M", "CENTI": "CM", "MICRO": "UM", "KILO": "KM"}
    return units.get(metric[1], "MM") if metric else "MM"


def _meshed(path: Path, copy: Path, kind: str, *arguments: str) -> Contents:
    import_gmsh()  # names the cure, if the child would fail to import it
    script = Path(__file__).with_name("mesher.py")
    seconds = limit_from(LIMIT_VARIABLE, MAX_SECONDS)
    try:
        left_out = run_script(script, copy.parent, seconds, str(copy), *arguments)
    except TimeoutError:
        raise ContentError(
            f"gmsh had not meshed it after {seconds:g} s; mesh it yourself, or raise "
            f"{LIMIT_VARIABLE}"
        ) from None
    except ChildProcessError as error:
        reason = " ".join(str(error).replace(str(copy), path.name).split())
        raise ContentError(
            f"gmsh cannot mesh it ({reason}); open it in Gmsh to find the fault"
        ) from None
    if left_out:
        warn(
            "mesh-file",
            f"{path}: {left_out} of its parts are in no physical group and are left out",
        )
    contents = read_msh(read_bytes(copy.with_suffix(".msh")))
    contents.format = kind
    return contents
