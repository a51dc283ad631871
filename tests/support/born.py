"""A cheap model for fits of borders: Born's approximation with harmonic fields."""

from types import SimpleNamespace

import numpy as np
from support.borders import ball, data_of, star

from helmfx import Disk, Domain, Prior
from helmfx.forward import JacobianBlock, Mixtures
from helmfx.inverse import Instrument, PiecewiseMedium, add_noise
from helmfx.inverse.shapes.outlines import StarModel
from helmfx.inverse.shapes.posterior import Fit

GRID = np.mgrid[-0.9:0.9:19j, -0.9:0.9:19j].reshape(2, -1).T
OPERATOR = SimpleNamespace(
    background=1.0,
    backgrounds=np.ones(1),
    densities=np.ones(1),
    density_at=lambda points: np.ones(len(points)),
    domain=Domain(Disk(radius=1)),
    background_at=lambda points: np.ones(len(points)),
    wavenumbers=(1.0,),
    length=1.0,
    boundary=ball((0, 0), 1, 1).points,
    contains=lambda points: np.linalg.norm(points, axis=1) < 1,
    pixels=SimpleNamespace(dimension=2, centroids=lambda: GRID[np.linalg.norm(GRID, axis=1) < 0.9]),
)
UNIT_DISK = Instrument(OPERATOR)


class Born(StarModel):
    def _linearised(self, medium, points, masses, rims):
        powers = np.vander(points @ [1, 1j], 7, increasing=True)
        fields = np.hstack([powers.real, powers.imag[:, 1:]])
        block = JacobianBlock.of(1, fields, np.ones((len(points), 1)), Mixtures(*[np.eye(13)] * 2))
        return np.array([fields.T * masses @ fields]), [block]


def disk(x, y, radius, index, order=2, depth=0):
    return star((x, y), radius, index - 1, [0] * (2 * order - 4) + [depth])


def measured(truth, level, seed=0, stated=1.0, indices=(2, 10)):
    blank = Born(UNIT_DISK, data_of(np.zeros((1, 13, 13)), (1.0,)))
    (matrix,) = Fit.of(blank, PiecewiseMedium.of(truth)).predicted
    delta = level * np.linalg.norm(matrix)
    data = data_of([add_noise(matrix, delta, seed)], (1.0,), stated * delta)
    return Born(UNIT_DISK, data, Prior(index_min=indices[0], index_max=indices[1]))
