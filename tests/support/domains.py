"""Mesh files of simple domains, written once for all ranks."""

import numpy as np

from helmfx.runtime.gmsh_state import gmsh_session


def write_disk(path, size=0.2, order=2, flaw=None, scale=1.0, shift=(0.0, 0.0)):
    """A disk with the boundaries `upper` and `lower`, and perhaps the round region `flaw`."""
    with gmsh_session() as gmsh:
        geo = gmsh.model.geo

        def circle(center, radius, spacing):
            x, y = scale * np.array(center) + shift
            middle = geo.addPoint(x, y, 0)
            steps = scale * radius * np.array([[1, 0], [0, 1], [-1, 0], [0, -1]])
            points = [geo.addPoint(x + dx, y + dy, 0, scale * spacing) for dx, dy in steps]
            return [geo.addCircleArc(points[i], middle, points[(i + 1) % 4]) for i in range(4)]

        rim = circle((0, 0), 1, size)
        loops = [geo.addCurveLoop(rim)]
        if flaw is not None:
            loops.append(geo.addCurveLoop(circle(*flaw, size * flaw[1])))
            geo.addPhysicalGroup(2, [geo.addPlaneSurface(loops[1:])], 7, "flaw")
        geo.addPhysicalGroup(2, [geo.addPlaneSurface(loops)], 8, "bulk")
        geo.addPhysicalGroup(1, rim[:2], name="upper")
        geo.addPhysicalGroup(1, rim[2:], name="lower")
        geo.synchronize()
        gmsh.model.mesh.generate(2)
        gmsh.model.mesh.setOrder(order)
        gmsh.write(str(path))
    return path


def write_block(path, corner=(0.3, 0.3, 0.3), size=0.4):
    """The unit cube with the cubic region `flaw`, and its faces as `face0` … `face5`."""
    with gmsh_session() as gmsh:
        model = gmsh.model
        boxes = [model.occ.addBox(0, 0, 0, 1, 1, 1), model.occ.addBox(*corner, size, size, size)]
        volumes, (_, flaw) = model.occ.fragment([(3, boxes[0])], [(3, boxes[1])])
        model.occ.synchronize()
        model.addPhysicalGroup(3, [flaw[0][1]], name="flaw")
        model.addPhysicalGroup(3, [tag for _, tag in volumes], name="all")
        for number, (_, face) in enumerate(model.getBoundary(volumes, oriented=False)):
            model.addPhysicalGroup(2, [face], name=f"face{number}")
        gmsh.option.setNumber("Mesh.MeshSizeMin", 0.5)
        model.mesh.generate(3)
        gmsh.write(str(path))
    return path


def written(comm, write, path, **options):
    """The path of a file that rank 0 writes."""
    return comm.bcast(write(path, **options) if comm.rank == 0 else None)
