"""Write pixel values for ParaView."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from helmfx.formats.versions import FORMAT_VERSION
from helmfx.model import Mesh

_LARGEST = 1e30  # stands for infinity, which ParaView does not parse
# Pixels. More take long to write as text, and from 400,000 on, VTK's XML parser refuses it.
_MOST_INLINE = 30_000


def write_xdmf(path: Path, mesh: Mesh, values: Mapping[str, NDArray[Any]]) -> None:
    """The numbers are inline, so that no companion can be lost; or, if many, in an `.h5` file."""
    heavy = path.with_suffix(".h5") if len(mesh.cells) > _MOST_INLINE else None
    if heavy:
        heavy.unlink(missing_ok=True)  # arrays are added to it one by one
    cell, axes = {2: ("Triangle", "XY"), 3: ("Tetrahedron", "XYZ")}[mesh.dimension]
    attributes = "".join(
        f'<Attribute Name="{name}" AttributeType="Scalar" Center="Cell">'
        f"{_item(name, array, heavy)}</Attribute>\n"
        for name, array in values.items()
    )
    path.write_text(
        '<?xml version="1.0"?>\n<Xdmf Version="3.0">\n'
        f'<Domain>\n<Grid Name="pixels" GridType="Uniform">\n'
        f'<Topology TopologyType="{cell}" NumberOfElements="{len(mesh.cells)}">'
        f"{_item('cells', mesh.cells, heavy)}</Topology>\n"
        f'<Geometry GeometryType="{axes}">{_item("points", mesh.points, heavy)}</Geometry>\n'
        f"{attributes}</Grid>\n</Domain>\n</Xdmf>\n<!-- format_version = {FORMAT_VERSION} -->\n"
    )


def _item(name: str, array: NDArray[Any], heavy: Path | None) -> str:
    is_real = array.dtype.kind == "f"
    array = np.minimum(array, _LARGEST) if is_real else array.astype(np.int64)
    if heavy is None:
        text = f"\n{' '.join(map(repr, array.ravel().tolist()))}\n"
    else:
        import h5py  # slow to load

        with h5py.File(heavy, "a", locking=False) as file:
            file[name], text = array, f"{heavy.name}:/{name}"
    return (
        f'<DataItem Dimensions="{" ".join(map(str, array.shape))}" Precision="8" '
        f'Format="{"HDF" if heavy else "XML"}" DataType="{"Float" if is_real else "Int"}">'
        f"{text}</DataItem>"
    )
