"""Write pixel values for ParaView."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from helmfx.formats.versions import FORMAT_VERSION
from helmfx.model import Mesh

_LARGEST = 1e30  # stands for infinity, which ParaView does not parse


def write_xdmf(path: Path, mesh: Mesh, values: Mapping[str, NDArray[Any]]) -> None:
    """One file with the numbers inline, so that it has no HDF5 companion to lose."""
    cell, axes = {2: ("Triangle", "XY"), 3: ("Tetrahedron", "XYZ")}[mesh.dimension]
    attributes = "".join(
        f'<Attribute Name="{name}" AttributeType="Scalar" Center="Cell">'
        f"{_item(array)}</Attribute>\n"
        for name, array in values.items()
    )
    path.write_text(
        '<?xml version="1.0"?>\n<Xdmf Version="3.0">\n'
        f'<Domain>\n<Grid Name="pixels" GridType="Uniform">\n'
        f'<Topology TopologyType="{cell}" NumberOfElements="{len(mesh.cells)}">'
        f"{_item(mesh.cells)}</Topology>\n"
        f'<Geometry GeometryType="{axes}">{_item(mesh.points)}</Geometry>\n'
        f"{attributes}</Grid>\n</Domain>\n</Xdmf>\n<!-- format_version = {FORMAT_VERSION} -->\n"
    )


def _item(array: NDArray[Any]) -> str:
    is_real = array.dtype.kind == "f"
    flat = np.minimum(array, _LARGEST) if is_real else array.astype(int)
    return (
        f'<DataItem Dimensions="{" ".join(map(str, array.shape))}" Format="XML" Precision="8" '
        f'DataType="{"Float" if is_real else "Int"}">\n'
        f"{' '.join(map(repr, flat.ravel().tolist()))}\n</DataItem>"
    )
