import numpy as np
import pytest
from scipy.optimize import lsq_linear
from support.disk_pixels import disk_pixels, reference_matrix

from helmfx.inverse import add_noise
from helmfx.inverse.sdp.least_squares import fit_pixels
from helmfx.model.errors import InputError


def block(name, wavenumber, modes, delta):
    V = add_noise(reference_matrix(name, modes), delta, 0)
    return V, disk_pixels(6, modes, wavenumber)[1], delta


BLOCKS = [block("two-disks", 1.0, 4, 1e-4), block("two-disks-k2.5", 2.5, 6, 3e-3)]


@pytest.mark.parametrize("tolerance", [1e-2, 1e-6])
@pytest.mark.parametrize(("lower", "upper"), [(0.0, 2.0), (-0.1, 0.3)])
def test_agrees_with_scipys_bounded_least_squares(tolerance, lower, upper):
    matrix = np.hstack([(S.factors @ S.factors.mT).reshape(len(S), -1) / d for _, S, d in BLOCKS]).T
    data = np.concatenate([V.ravel() / delta for V, _, delta in BLOCKS])
    free = np.arange(matrix.shape[1]) % 5 > 0
    rest = data - lower * matrix[:, ~free].sum(axis=1)
    least = 2 * lsq_linear(matrix[:, free], rest, (lower, upper), method="bvls", tol=1e-14).cost

    contrast = fit_pixels(BLOCKS, lower, np.where(free, upper, lower), tolerance=tolerance)
    assert np.sum((data - matrix @ contrast) ** 2) == pytest.approx(least, rel=tolerance)
    assert (contrast[~free] == lower).all()
    assert lower <= contrast.min() <= contrast.max() <= upper


def test_all_pixels_fixed():
    assert (fit_pixels(BLOCKS, 0.5, 0.5) == 0.5).all()


def test_bad_blocks_are_named():
    V, S, _ = BLOCKS[0]
    with pytest.raises(InputError, match="positive δ"):
        fit_pixels([(V, S, 0.0)], 0, 1)
    with pytest.raises(InputError, match="same pixels"):
        fit_pixels([(V, S, 1.0), (V, disk_pixels(2, 4)[1], 1.0)], 0, 1)
