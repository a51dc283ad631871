"""The built-in methods on another wave solver, which knows nothing of finite elements."""

import numpy as np
import pytest
from scipy import special
from scipy.spatial.distance import cdist
from support.cases import distance
from support.open_space import disk_near_field, noisy, open_case

import helmfx
from helmfx.forward import Cache, Mixtures, operator_of, with_operator, working_on
from helmfx.forward.fem import factors, space
from helmfx.forward.solvers.solver import Solution
from helmfx.inverse import METHODS
from helmfx.workflows.data import prepare_data

pytestmark = pytest.mark.collective

CENTER, RADIUS, INDEX, WAVENUMBERS = (0.25, -0.1), 0.35, 2.0, (2.0, 4.0)
CASE = open_case(
    k=WAVENUMBERS,
    sources=helmfx.Sources(count=12, radius=2),
    receivers=helmfx.Receivers(count=24, radius=2.5),
    noise=helmfx.Noise(level=0.02),
    inversion=helmfx.Inversion(pixels=600),
    data=helmfx.DataFormat(screen=False),
)
ANTENNAS = [each.vectors(2) for each in (CASE.receivers, CASE.sources)]
EXACT = np.array([disk_near_field(k, CENTER, RADIUS, INDEX, *ANTENNAS) for k in WAVENUMBERS])


class VolumeIntegral:
    """The Lippmann–Schwinger equation u = u0 + k² G(q − q0)u, with one value of u in each cell."""

    def __init__(self, problem, wavenumber):
        self.k, self.green = wavenumber, None

    def solve(self, medium):
        k, weights = self.k, medium.rule.weights
        areas, centers = weights.sum(axis=1), medium.rule.averaging @ medium.rule.points
        if self.green is None:
            self.green = 0.25j * special.hankel1(0, k * cdist(centers, centers))
            radii = np.sqrt(areas / np.pi)  # on itself, a cell acts like a disk of its area
            own = 0.5j * np.pi * radii / k * special.hankel1(1, k * radii) - 1 / k**2
            np.fill_diagonal(self.green, own / areas)
        strengths = k**2 * areas * (medium.rule.averaging @ medium.contrast)
        incident = 0.25j * special.hankel1(0, k * cdist(centers, np.vstack(ANTENNAS)))
        total = np.linalg.solve(np.eye(len(areas)) - self.green * strengths, incident)
        mixtures = Mixtures(*np.split(np.eye(total.shape[1]), [len(ANTENNAS[0])], axis=1))
        data = mixtures.of(incident.T * strengths @ total)
        return Solution(data, mixtures, lambda: total.repeat(weights.shape[1], axis=0))


@pytest.fixture
def solved(comm, monkeypatch):
    """Gives what a function makes of the operator on the second solver, and of noisy data."""
    for kind in (factors.Factors, space.Space):
        monkeypatch.setattr(kind, "__init__", lambda *_: pytest.fail("finite elements were used"))
    given = helmfx.Measurements([noisy(V, 0.02, seed) for seed, V in enumerate(EXACT)])

    def solve(work):
        with working_on(CASE, Cache(comm)) as problem:
            forward, data = operator_of(problem, VolumeIntegral), prepare_data(problem, given)[1]
            return comm.bcast(with_operator(forward, lambda forward: work(forward, data)))

    return solve


def test_the_operator_gives_its_data_and_its_jacobian(solved):
    def errors(forward, _):
        inside = np.linalg.norm(forward.pixels.centroids() - CENTER, axis=1) < RADIUS
        contrast = (INDEX - 1) * np.pi * RADIUS**2 / (forward.pixels.volumes() @ inside) * inside
        data, jacobian = forward.linearize(contrast)
        change = np.random.default_rng(0).normal(size=len(contrast))
        above, below = (forward(contrast + step * change) for step in (1e-5, -1e-5))
        return distance(data, EXACT), distance(jacobian @ change, (above - below).ravel() / 2e-5)

    of_data, of_jacobian = solved(errors)
    assert of_data < 0.06  # the pixels' edges are ragged
    assert of_jacobian < 1e-7


def test_total_variation_runs_on_it_unchanged(solved):
    def found(forward, data):
        estimate = METHODS["total-variation"].find(forward, data, None, CASE.inversion)
        true = np.linalg.norm(forward.pixels.centroids() - CENTER, axis=1) < RADIUS
        overlap = 2 * np.sum(true & estimate.found) / (true.sum() + estimate.found.sum())
        return overlap, estimate.details["indices"], data.relative_misfit(estimate.predicted)

    overlap, indices, misfit = solved(found)
    assert overlap > 0.9
    assert indices == pytest.approx([INDEX], rel=0.05)
    assert misfit < 0.03
