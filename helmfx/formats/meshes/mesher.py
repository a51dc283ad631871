"""The script that meshes `model.geo` or a CAD file into `model.msh`, in a child process."""

import math
from pathlib import Path

import gmsh

# Chosen, not fitted: a coarse mesh that still follows the shape with second-order cells.
CELLS_ACROSS = {2: 30, 3: 12}  # along the diagonal of a STEP model's bounding box
CELLS_AROUND = 12  # a full circle


def model_dimension() -> int:
    if gmsh.model.getDimension() < 2:
        raise ValueError("it holds no face or solid")
    return gmsh.model.getDimension()


def load_shapes(name: str, unit: str) -> None:
    """Load the solids, or else the faces, joined where they touch; each one is a group."""
    gmsh.option.setString("Geometry.OCCTargetUnit", unit)
    if len(gmsh.model.occ.importShapes(name)) > 1:
        gmsh.model.occ.removeAllDuplicates()
    gmsh.model.occ.synchronize()
    dimension = model_dimension()
    for group_dimension, tag in gmsh.model.getEntities():
        if group_dimension >= dimension - 1:
            gmsh.model.addPhysicalGroup(group_dimension, [tag], tag)
    box = gmsh.model.getBoundingBox(-1, -1)
    size = math.dist(box[:3], box[3:]) / CELLS_ACROSS[dimension]
    gmsh.option.setNumber("Mesh.MeshSizeMax", size)
    # A chosen floor, so that a tiny fillet does not multiply the number of cells.
    gmsh.option.setNumber("Mesh.MeshSizeMin", size / 20)
    gmsh.option.setNumber("Mesh.MeshSizeFromCurvature", CELLS_AROUND)


def write_mesh(path: Path) -> int:
    """Mesh the model unless it did so itself; return how many parts no physical group holds."""
    dimension = model_dimension()
    if len(gmsh.model.mesh.getElementTypes(dimension)) == 0:
        gmsh.model.mesh.generate(dimension)
    parts = gmsh.model.getEntities(dimension)
    ungrouped = sum(len(gmsh.model.getPhysicalGroupsForEntity(*part)) == 0 for part in parts)
    for _, tag in parts:
        if len(gmsh.model.mesh.getElementTypes(dimension, tag)) == 0:
            raise ValueError(f"part {tag} got no cells")
    saves_all = ungrouped == len(parts) or gmsh.option.getNumber("Mesh.SaveAll")
    gmsh.option.setNumber("Mesh.SaveAll", saves_all)
    gmsh.option.setNumber("Mesh.MshFileVersion", 4.1)
    gmsh.option.setNumber("Mesh.Binary", 1)
    gmsh.write(str(path))
    return 0 if saves_all else ungrouped


def main(name: str, unit: str = "") -> int:
    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("General.NumThreads", 1)
    gmsh.option.setNumber("Mesh.ElementOrder", 2)
    if name.endswith(".geo"):
        gmsh.open(name)
    else:
        load_shapes(name, unit)
    return write_mesh(Path(name).with_suffix(".msh"))
