"""The lines that a picture shows beside its pixels."""

from typing import Any

import numpy as np

from helmfx.forward import Experiment
from helmfx.meshing import Scene, Simplices, Sizing, mesh_boundaries
from helmfx.runtime import held


def drawing(experiment: Experiment, truth: Scene) -> dict[str, Any]:
    """A `Reconstruction`'s boundaries, and which part of the domain's is excited. For rank 0."""
    geometry, excitation = experiment.geometry, experiment.excitation
    # Fine enough to look smooth: a share of the radius of the domain, and of that of each bend.
    share, bend = (0.01, 0.08) if geometry.dimension == 2 else (0.12, 0.2)
    boundary = geometry.boundary.with_breaks(excitation.jumps)

    def facets(scene: Scene) -> tuple[Simplices, Simplices]:
        """The facets of the domain's boundary, and those around the scene's parts."""
        sizing = Sizing(share * geometry.length)
        for surface in scene.shapes.values():
            sizing = sizing.with_features(
                surface.patches.centers(), bend * surface.curvature_radii(), 1
            )
        mesh = mesh_boundaries(geometry, boundary, scene.interfaces, sizing, order=1)
        return mesh.facets[: mesh.loops[-1]], mesh.facets[mesh.loops[-1] :]

    (outer, inner), structure = facets(truth), experiment.structure
    return {
        "boundary": outer.nodes,
        "true_boundary": inner.nodes,
        "known_boundary": facets(held(structure.scene))[1].nodes if structure.parts else None,
        "excited": np.any(excitation.values(outer.centers()), axis=1),
    }
