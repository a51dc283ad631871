"""Mesh a CAD file or run a `.geo` program, in a process of its own since gmsh may crash."""

import math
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
# The lengths in millimetres of the units that OpenCASCADE can give its results in.
_OCC_UNITS = {"UM": 1e-3, "MIL": 0.0254, "MM": 1, "CM": 10, "INCH": 25.4, "FT": 304.8, "M": 1e3}
_OCC_UNITS |= {"KM": 1e6}
_SI_POWERS = {"": 0, "DECA": 1, "HECTO": 2, "KILO": 3, "MEGA": 6, "DECI": -1, "CENTI": -2}
_SI_POWERS |= {"MILLI": -3, "MICRO": -6, "NANO": -9, "PICO": -12}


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
    unit = _length_unit(path, text)
    nearest = min(_OCC_UNITS, key=lambda name: abs(math.log(_OCC_UNITS[name] / unit)))
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "model.step")
        copy.write_text(text + "\n", "utf-8")
        contents = _meshed(path, copy, "STEP", nearest)
    contents.points = contents.points * (_OCC_UNITS[nearest] / unit)
    return contents


def read_shape(path: Path, kind: str) -> Contents:
    """Of the `kind` IGES, whose lengths become millimetres, or BREP, which has no unit."""
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, f"model.{kind.lower()}")
        copy.write_text(read_text(path), "utf-8")
        return _meshed(path, copy, kind, "MM")


def _length_unit(path: Path, step: str) -> float:
    """The length in millimetres of the unit in which a STEP file gives its geometry."""
    bare = re.sub(r"(?s)'[^']*'|/\*.*?\*/|\s+", "", step).upper()
    entities = dict(re.findall(r"(#\d+)=([^;]*)", bare))

    def millimetres(key: str, within: tuple[str, ...] = ()) -> float:
        """A unit is metric, or is a measure: some multiple of another unit."""
        entity = "" if key in within else entities.get(key, "")
        metric = re.search(r"SI_UNIT\((?:\*,)?(?:\$|\.(\w+)\.),\.METRE\.", entity)
        if metric and (power := _SI_POWERS.get(metric[1] or "")) is not None:
            return 10.0 ** (power + 3)
        if based := re.search(r"CONVERSION_BASED_UNIT\([^)]*(#\d+)\)", entity):
            return millimetres(based[1], (*within, key))
        measure = re.search(r"MEASURE_WITH_UNIT\((?:\w+\()?([-+.\dE]+)\)?,(#\d+)", entity)
        if measure and 0 < float(measure[1]) < math.inf:
            return float(measure[1]) * millimetres(measure[2], (*within, key))
        raise ContentError(f"{key} defines no known unit of length; export it in millimetres")

    assigned = ",".join(re.findall(r"GLOBAL_UNIT_ASSIGNED_CONTEXT\([^()]*\(([^)]*)", bare))
    keys = [key for key in assigned.split(",") if "LENGTH_UNIT" in entities.get(key, "")]
    # Of several, one that is defined by conversion, such as the inch, was chosen on purpose.
    keys.sort(key=lambda key: "CONVERSION_BASED_UNIT" not in entities[key])
    unit, *others = [millimetres(key) for key in keys] or [1.0]
    if not all(math.isclose(other, unit) for other in others):
        warn(
            "mesh-file",
            f"{path}: its parts differ in their units; all lengths are in units of {unit:g} mm",
        )
    return unit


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
    except MemoryError:
        raise ContentError(
            "meshing it takes more than half of the memory; give the job more, or mesh it yourself"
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
