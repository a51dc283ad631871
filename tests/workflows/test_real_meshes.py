"""A scatterer is simulated and found in each of the meshes from other projects."""

import numpy as np
import pytest
from support.cases import SHARED_MESHES, case_of, needs_shared_meshes

import helmfx
from helmfx.forward.fem.meshes import geometry_of

FILES = [path for path in sorted(SHARED_MESHES.glob("*")) if path.suffix not in (".md", ".txt")]


@needs_shared_meshes
@pytest.mark.collective
@pytest.mark.parametrize("path", FILES, ids=lambda path: path.name)
@pytest.mark.slow
def test_a_scatterer_is_found(path):
    geometry = geometry_of(helmfx.MeshFile(path))
    places = geometry.cells.centers()[:: len(geometry.cells) // 100 + 1]
    depths = geometry.boundary.patches.locate(places).distance
    center, radius = places[depths.argmax()], 0.55 * depths.max()
    is_flat = geometry.dimension == 2
    case = case_of(
        ((helmfx.Disk if is_flat else helmfx.Ball)(center=center, radius=radius), 1.5),
        domain=helmfx.MeshFile(path),
        k=1 / np.ptp(geometry.bounds, axis=0).max(),
        patterns=helmfx.Fourier(modes=6) if is_flat else helmfx.Surface(count=16),
        noise=helmfx.Noise(level=0.001),
        prior=helmfx.Prior(index_min=1.5, index_max=1.5),
        forward=helmfx.Forward(tolerance=1e-4, order=4 if is_flat else 3),
        inversion=helmfx.Inversion(pixels=900 if is_flat else 2000),
    )
    result = helmfx.run(case)
    assert result.status == "ok"
    assert result.dice > 0.75
    assert np.linalg.norm(result.components[0]["centroid"] - center) < 0.25 * radius
