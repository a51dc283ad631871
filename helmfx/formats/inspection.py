"""Describe any mesh or data file."""

from pathlib import Path
from typing import Any

from helmfx.formats.case_tables import SETUP_SECTIONS
from helmfx.formats.matrices.description import describe_matrices
from helmfx.formats.matrices.detection import is_npz
from helmfx.formats.matrices.reader import read_arrays
from helmfx.formats.matrices.touchstone import is_touchstone
from helmfx.formats.measurements import load_measurements
from helmfx.formats.meshes.reader import describe_mesh, is_mesh_file
from helmfx.formats.traces.description import describe_traces


def describe_file(
    path: Path, *, allow_geo: bool = False, facets: Path | None = None
) -> dict[str, Any]:
    """Facts ready for JSON. Our own measurements also say how they were made."""
    if facets is None and (traces := describe_traces(path)):
        return traces
    if facets is not None or is_mesh_file(path):
        return describe_mesh(path, allow_geo=allow_geo, facets=facets)
    facts = describe_matrices(path)
    if is_touchstone(path):
        facts["other_arrays"].pop("frequency")
        facts["frequency"] = load_measurements(path).frequency
    elif is_npz(path) and {"format_version", "V"} <= read_arrays(path, skip_objects=True).keys():
        stored = load_measurements(path)
        facts.pop("other_arrays")
        facts["matrices"] = [each for each in facts["matrices"] if each["name"] == "V"]
        facts |= {key: getattr(stored, key) for key in ("wavenumber", "delta", "forward_error")}
        facts |= {"frequency": stored.frequency} if stored.frequency else {}
        setup = stored.setup or {}
        facts |= {key: _counted(setup[key]) for key in SETUP_SECTIONS if key in setup}
    return facts


def _counted(section: dict[str, Any]) -> dict[str, Any]:
    """With the number of antennas in place of their coordinates."""
    count = {"count": len(section["vectors"])} if "vectors" in section else {}
    return {key: value for key, value in section.items() if key != "vectors"} | count
