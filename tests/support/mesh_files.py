"""Small mesh files in every format, and checks that do not use the readers' own code."""

import itertools
import math
from collections import Counter

import meshio
import numpy as np

from helmfx.model.mesh import EDGES
from helmfx.runtime.gmsh_state import gmsh_session

# A 2×1 plate: a square on the left, and two triangles on the right.
ABAQUS = """*Heading
 Plate, two materials
*Part, name=Plate
*Node
 10, 0., 0.
 20, 1., 0.
 30, 2., 0.
 40, 0., 1.
 50, 1., 1.
 60, 2., 1.
 99, 7., 7.
*Element, type=CPS4R, elset=Steel
 5, 10, 20, 50, 40
*Element, type=AC2D3
 7, 20, 30, 60
 9, 20, 50, 60
*Elset, elset=Flaw, generate
 7, 9, 2
*Elset, elset=Both
 steel, Flaw
*Nset, nset=Bottom
 10, 20, 30,
*End Part
** The assembly
*Assembly, name=Assembly
*Instance, name=Plate-1, part=Plate
*End Instance
*Elset, elset=_Left_S4, internal, instance=Plate-1
 5,
*Surface, type=ELEMENT, name="Left side"
_Left_S4, S4
*Surface, name=Rim
Plate-1.Flaw,
*End Assembly
*Step
*Node Output
U
*End Step
"""

COMSOL = """# A 2×1 plate
0 1
2 # number of tags
5 mesh1
4 sel1
2 # number of types
3 obj
3 obj

0 0 1
4 Mesh # class
4 # version
2 # sdim
6 # number of mesh vertices
1 # lowest mesh vertex index
0 0
1 0
2 0
0 1
1 1
2 1
3 # number of element types
3 edg # type name
2
2
1 2
2 3
2 # number of geometric entity indices
0
0
4 quad # type name
4
1
1 2 4 5
1
1
3 tri # type name
3
2
2 3 6
2 6 5
2
2
2

0 0 1
9 Selection # class
0 # version
7 Flaw #1 # label
5 mesh1
2 # dimension
1 # number of entities
2
"""

GEO = """SetFactory("OpenCASCADE");
Disk(1) = {0, 0, 0, 1};
Physical Surface("plate", 3) = {1};
Physical Curve("rim", 4) = {1};
Mesh.MeshSizeMax = 0.3;
"""


def write_msh2(path, points, elements):
    """`elements` holds a gmsh type, a physical tag and nodes (from 0) for each element."""
    lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat", "$Nodes", len(points)]
    for number, point in enumerate(points, 1):
        lines.append(" ".join(map(str, [number, *point, 0][:4])))
    lines += ["$EndNodes", "$Elements", len(elements)]
    for number, (kind, tag, nodes) in enumerate(elements, 1):
        lines.append(" ".join(map(str, [number, kind, 2, tag, 1, *np.add(nodes, 1)])))
    path.write_text("\n".join(map(str, [*lines, "$EndElements", ""])))
    return path


def write_plate(path, version=4.1, binary=False, size=0.6, partitions=0):
    """Two unit squares, of triangles and of quadrilaterals, in overlapping groups."""
    with gmsh_session() as gmsh:
        model = gmsh.model
        model.occ.addRectangle(0, 0, 0, 1, 1)
        model.occ.addRectangle(1, 0, 0, 1, 1)
        model.occ.removeAllDuplicates()
        model.occ.synchronize()
        model.addPhysicalGroup(2, [1, 2], 7, "whole plate")
        model.addPhysicalGroup(2, [2], 8)
        for tag, name, x in ((7, "left", 0), (9, "séam", 1)):
            lines = model.getEntitiesInBoundingBox(x - 0.1, -0.1, -1, x + 0.1, 1.1, 1, 1)
            model.addPhysicalGroup(1, [lines[0][1]], tag, name)
        model.mesh.setRecombine(2, 2)
        model.mesh.setSize(model.getEntities(0), size)
        model.mesh.generate(2)
        if partitions:
            model.mesh.partition(partitions)
        gmsh.option.setNumber("Mesh.MshFileVersion", version)
        gmsh.option.setNumber("Mesh.Binary", binary)
        gmsh.write(str(path))
    return path


def write_bar(path, dimension, order=1, mixed=True):
    """Two unit squares or cubes, `steel` (3) and `flaw` (4), and the end `probe` (7), by gmsh."""
    with gmsh_session() as gmsh:
        model = gmsh.model
        faces = [(2, model.occ.addRectangle(x, 0, 0, 1, 1)) for x in (0, 1)]
        model.occ.removeAllDuplicates()
        if dimension == 3:
            model.occ.extrude(faces, 0, 0, 1, [1] * mixed, recombine=mixed)
        model.occ.synchronize()
        end = model.getEntitiesInBoundingBox(-0.1, -0.1, -0.1, 0.1, 1.1, 1.1, dimension - 1)
        model.addPhysicalGroup(dimension, [1], 3, "steel")
        model.addPhysicalGroup(dimension, [2], 4, "flaw")
        model.addPhysicalGroup(dimension - 1, [end[0][1]], 7, "probe")
        if mixed:
            model.mesh.setRecombine(2, 2)
        model.mesh.setSize(model.getEntities(0), 0.8)
        options = {"SecondOrderIncomplete": 1, "SaveElementTagType": 2, "MshFileVersion": 2.2}
        for key, value in options.items():
            gmsh.option.setNumber(f"Mesh.{key}", value)
        model.mesh.generate(dimension)
        model.mesh.setOrder(order)
        gmsh.write(str(path))
    return path


def write_xdmf(path, data_format):
    """The plate of `ABAQUS`, as meshio writes it."""
    points = np.array([[0.0, 0], [1, 0], [2, 0], [0, 1], [1, 1], [2, 1]])
    cells = [("quad", [[0, 1, 4, 3]]), ("line", [[0, 1]]), ("triangle", [[1, 2, 5], [1, 5, 4]])]
    data = {"stress": [[0.5], [0.1], [0.2, 0.3]], "material": [[1], [5], [2, 2]]}
    meshio.write(path, meshio.Mesh(points, cells, cell_data=data), data_format=data_format)
    return path


def sizes(groups):
    return {name: round(facts["size"], 9) for name, facts in groups.items()}


def outer_facets(mesh):
    counts = Counter(
        facet
        for cell in np.sort(mesh.cells, axis=1).tolist()
        for facet in itertools.combinations(cell, mesh.dimension)
    )
    assert max(counts.values()) <= 2
    return np.array([facet for facet, count in counts.items() if count == 1])


def curved_volume(mesh):
    """The volume under the quadratic maps, by Basix's quadrature and Lagrange element."""
    import basix

    cell = basix.CellType.triangle if mesh.dimension == 2 else basix.CellType.tetrahedron
    assert tuple(map(tuple, basix.topology(cell)[1])) == EDGES[mesh.dimension]
    places, weights = basix.make_quadrature(cell, 4)
    slopes = basix.create_element(basix.ElementFamily.P, cell, 2).tabulate(1, places)[1:, ..., 0]
    nodes = np.concatenate([mesh.points[mesh.cells], mesh.edge_points], axis=1)
    return math.fsum(np.abs(np.linalg.det(np.einsum("iqn,cnx->cqix", slopes, nodes))) @ weights)
