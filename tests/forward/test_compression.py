"""The Jacobian's fields, compressed on patches of pixels, against sums written out in full."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial import Delaunay

from helmfx.forward import JacobianBlock, Mixtures
from helmfx.forward.derivatives.compression import CompressedBlock
from helmfx.forward.medium.quadrature import Quadrature
from helmfx.model import Mesh
from helmfx.runtime import MPI


def rule_on(points):
    return Quadrature.on_pixels(
        MPI.COMM_SELF, mesh := Mesh(points, Delaunay(points).simplices), 2
    ), mesh


@settings(max_examples=15)
@given(st.integers(3, 900), st.integers(0, 2**32))
def test_each_pixel_is_in_one_patch(count, seed):
    rule, mesh = rule_on(np.random.default_rng(seed).random((count, 2)))
    assert sorted(rule.patches.ravel()) == list(range(rule.patches.size))
    assert 0 <= rule.patches.size - len(mesh.cells) < len(rule.patches)


@pytest.mark.parametrize("error", [1e-2, 1e-4])
@pytest.mark.parametrize("absorbs", [False, True])
@pytest.mark.parametrize("wave", [np.cos, lambda phase: np.exp(1j * phase)])
def test_what_the_antennas_see_is_kept_however_the_fields_are_scaled(wave, absorbs, error):
    random = np.random.default_rng(1)
    rule, mesh = rule_on(random.random((1200, 2)))
    count, angles, scales = len(mesh.cells), np.arange(30), np.geomspace(1, 1e-6, 30)
    fields = scales * wave(9 * mesh.centroids() @ [np.cos(angles), np.sin(angles)] + angles)
    left, right = (random.normal(size=(30, n, 2)) @ [1, 1j] / scales[:, None] for n in (20, 7))
    change = random.normal(size=count) + (1j * random.normal(size=count) if absorbs else 0)
    residual = random.normal(size=(20, 7, 2)) @ [1, 1j]
    jacobian = np.einsum("mr,ms->rsm", fields @ left, fields @ right)
    gradient = np.tensordot(residual, jacobian)

    whole = JacobianBlock.of(1, fields, np.ones((count, 1)), Mixtures(left, right))
    block = CompressedBlock(whole, rule.patches, error)
    assert block._cores.shape[1] < 20
    found, spread = block.signal(change), block.gradient(residual.conj(), is_real=not absorbs)
    for ours, exact in (
        (found, jacobian @ change),
        (spread, gradient.conj() if absorbs else gradient.real),
    ):
        assert np.linalg.norm(ours - exact) < 2 * error * np.linalg.norm(exact)
