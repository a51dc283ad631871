"""Fields in open space, against exact series and the laws of scattering."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, special
from support.cases import distance
from support.open_space import REFERENCES, disk_far_field, disk_near_field, exact_fields, open_case

import helmfx
from helmfx import Ball, Disk, Forward, ForwardOperator, Inversion, Receivers, Sources
from helmfx.forward.experiments.open.multipoles import Multipoles

pytestmark = [pytest.mark.collective, pytest.mark.filterwarnings("error::helmfx.HelmfxWarning")]

STAR = helmfx.Star(center=(0.1, -0.2), radius=0.3, cos={3: 0.06}, sin={2: 0.04})
LOOSE = Forward(tolerance=1e-7)


@pytest.mark.parametrize("name", REFERENCES)
@pytest.mark.slow("ball", on_ranks=True)
def test_the_reference_fields(name):
    bound = 1e-4 if name == "ball" else 1e-8
    case = replace(REFERENCES[name], forward=Forward(tolerance=bound))
    assert distance(helmfx.difference_matrix(case), exact_fields(name)) < bound


def concentric_resonance(k, robin):
    """The index of a disk of radius 0.4 at which the unit disk resonates with ∂u/∂ν + σu = 0."""

    def mismatch(index):
        inner, x = k * np.sqrt(index), 0.4 * k
        outer = [
            k * d(0, k) + robin * f(0, k)
            for f, d in ((special.jv, special.jvp), (special.yv, special.yvp))
        ]
        value = outer[1] * special.jv(0, x) - outer[0] * special.yv(0, x)
        slope = k * (outer[1] * special.jvp(0, x) - outer[0] * special.yvp(0, x))
        return slope * special.jv(0, 0.4 * inner) - value * inner * special.jvp(0, 0.4 * inner)

    indices = np.linspace(1.1, 30, 300)
    first = np.flatnonzero(np.diff(np.sign(mismatch(indices))))[0]
    return optimize.brentq(mismatch, *indices[first : first + 2], xtol=1e-15)


@pytest.mark.parametrize(
    "k", [special.jnp_zeros(1, 1)[0], special.jn_zeros(0, 1)[0], special.jnp_zeros(0, 1)[0]]
)
def test_a_resonance_of_the_empty_disk_does_not_show(k):
    V = helmfx.difference_matrix(open_case((Disk(center=(0.3, 0.1), radius=0.25), 3), k=k))
    assert distance(V, disk_far_field(k, (0.3, 0.1), 0.25, 3)) < 1e-8


@pytest.mark.parametrize("condition", ["Neumann's", "the one that is solved"])
def test_a_resonance_of_the_disk_with_its_scatterer_does_not_show(condition):
    robin = 0 if condition == "Neumann's" else Multipoles(Disk(radius=1), 3.0, 0).waves.robin
    index = concentric_resonance(3.0, robin)
    V = helmfx.difference_matrix(open_case((Disk(radius=0.4), index), k=3.0))
    assert distance(V, disk_far_field(3.0, (0, 0), 0.4, index)) < 1e-8


@pytest.mark.parametrize("seed", range(4))
def test_antennas_may_lie_anywhere_about_any_region(seed):
    random = np.random.default_rng(seed)
    middle, q0, k = random.uniform(-3, 3, 2), random.uniform(0.5, 2), random.uniform(0.5, 5)
    points = random.uniform(0.9, 4, 9) * np.exp(2j * np.pi * random.random(9))
    receivers, sources = np.split(middle + np.column_stack([points.real, points.imag]), [6])
    center, index = middle + random.uniform(-0.3, 0.3, 2), random.uniform(0.2, 5)
    case = open_case(
        (Disk(center=center, radius=0.25), index),
        k=k,
        q0=q0,
        region=Disk(center=middle, radius=0.8),
        sources=Sources(positions=sources),
        receivers=Receivers(positions=receivers),
        forward=LOOSE,
    )
    exact = disk_near_field(k * q0**0.5, center, 0.25, index / q0, receivers, sources)
    assert distance(helmfx.difference_matrix(case), exact) < 1e-7


def test_reciprocity_between_far_fields_and_plane_waves():
    """The far field of a point source is a multiple of the field of a plane wave at that point."""
    k, points = 4.0, [[1.5, 0.3], [-0.2, -2.0]]
    directions = np.array([[1, 0], [0.6, -0.8], [0, 1]])
    one = {
        "sources": Sources(positions=points),
        "receivers": Receivers(kind="far-field", directions=directions),
    }
    other = {
        "sources": Sources(kind="plane-waves", directions=-directions),
        "receivers": Receivers(positions=points),
    }
    far, near = (
        helmfx.difference_matrix(open_case((STAR, 3), k=k, forward=LOOSE, **each))
        for each in (one, other)
    )
    assert distance(far, np.exp(0.25j * np.pi) / np.sqrt(8 * np.pi * k) * near.T) < 1e-7


def test_the_optical_theorem_in_2d():
    k, ring = 4.0, {"count": 40}
    antennas = {
        "sources": Sources(kind="plane-waves", **ring),
        "receivers": Receivers(kind="far-field", **ring),
    }
    V = helmfx.difference_matrix(open_case((STAR, 3), k=k, forward=LOOSE, **antennas))
    scattered = 2 * np.pi * np.mean(np.abs(V) ** 2, axis=0)
    lost = np.sqrt(8 * np.pi / k) * np.imag(np.exp(-0.25j * np.pi) * V.diagonal())
    assert scattered == pytest.approx(lost, rel=1e-7)


def test_the_optical_theorem_in_3d():
    from scipy.integrate import lebedev_rule

    k, (directions, weights) = 1.5, lebedev_rule(11)
    case = open_case(
        (helmfx.Ellipsoid(center=(0.1, 0, -0.1), semi_axes=(0.4, 0.3, 0.25)), 3),
        k=k,
        region=Ball(radius=0.8),
        sources=Sources(kind="plane-waves", directions=directions.T[:4]),
        receivers=Receivers(kind="far-field", directions=directions.T),
        forward=Forward(tolerance=1e-2),
    )
    V = helmfx.difference_matrix(case)
    assert weights @ np.abs(V) ** 2 == pytest.approx(4 * np.pi / k * V.diagonal().imag, rel=1e-4)


def test_the_total_field_is_the_incident_and_the_scattered_one():
    antennas = {"sources": Sources(count=4, radius=2), "receivers": Receivers(count=8, radius=2)}
    case = open_case((STAR, 3), k=2.0, forward=LOOSE, **antennas)
    incident = helmfx.measurement_matrix(case) - helmfx.difference_matrix(case)
    assert incident[4, 0] == pytest.approx(0.25j * special.hankel1(0, 8))
    assert np.argwhere(np.isnan(incident)).tolist() == [[0, 0], [2, 1], [4, 2], [6, 3]]


OPERATORS = {
    2: open_case(k=[3, 1.5], sources=Sources(count=3, radius=2), inversion=Inversion(pixels=300)),
    3: open_case(
        k=1.2,
        region=Ball(radius=1),
        sources=Sources(kind="plane-waves", count=3),
        forward=Forward(operator_order=2),
        inversion=Inversion(pixels=300),
    ),
}


@pytest.mark.parametrize("dimension", OPERATORS)
def test_the_jacobian_matches_finite_differences_and_its_adjoint(dimension):
    forward, random = ForwardOperator(OPERATORS[dimension]), np.random.default_rng(0)
    contrast = 2.0 * (np.linalg.norm(forward.pixels.centroids() - 0.15, axis=1) < 0.45)
    data, jacobian = forward.linearize(contrast)
    assert data.shape == (len(forward.wavenumbers), 16, 3)
    change, residual = (
        random.normal(size=contrast.size),
        random.normal(size=(data.size, 2)) @ [1, 1j],
    )
    above, below = (forward(contrast + step * change) for step in (1e-4, -1e-4))
    assert distance(jacobian @ change, (above - below).ravel() / 2e-4) < 1e-6
    assert np.vdot(residual, jacobian @ change) == pytest.approx(
        np.vdot(jacobian.rmatvec(residual), change), rel=1e-10
    )


@pytest.mark.parametrize("index", [0.3, 6])
def test_the_operator_on_a_full_region_matches_the_series(index):
    case = open_case(k=5.0, region=Disk(radius=0.5), inversion=Inversion(pixels=3000))
    forward = ForwardOperator(case)
    data = forward(np.full(len(forward.pixels.cells), index - 1))[0]
    same_area = np.sqrt(forward.pixels.volumes().sum() / np.pi)
    assert distance(data, disk_far_field(5.0, (0, 0), same_area, index)) < 3e-4


def test_the_operators_fields_are_the_plane_waves_if_the_region_is_empty(comm):
    forward = ForwardOperator(open_case(k=3.0, inversion=Inversion(pixels=200)))
    field = forward.fields(np.zeros(len(forward.pixels.cells)))[4]  # it travels along +y
    y = field.function_space.tabulate_dof_coordinates()[:, 1]
    assert field.x.array == pytest.approx(np.exp(3j * y), abs=1e-8)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"receivers.count": 10**9}, r"receivers\.count must be a whole number from 1 to"),
        ({"receivers.count": 10**5, "sources.count": 10**5}, "pairs are past the limit"),
        ({"receivers.radius": 1e18}, r'set receivers\.kind = "far-field"'),
    ],
)
def test_a_rig_beyond_all_use_is_refused(keys, message):
    with pytest.raises(helmfx.InputError, match=message):
        helmfx.simulate(helmfx.load_case("austria", keys))


@pytest.mark.parametrize("tolerance", [1e-2, 1e-3, 1e-5])
def test_the_reported_error_keeps_a_loose_tolerance(tolerance):
    disk = Disk(center=(0.2, 0.1), radius=0.4)
    data = helmfx.simulate(open_case((disk, 1.5), k=1.0, forward=Forward(tolerance=tolerance)))
    error = distance(data.V, disk_far_field(1.0, disk.center, disk.radius, 1.5))
    assert error <= data.forward_error <= tolerance
