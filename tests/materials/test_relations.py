"""The monotonicity test for TE polarisation and obstacles, with its count by brute force."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, special
from support.physics import centred, ring_case

import helmfx
from helmfx import Disk, Domain, Forward, Inversion, Noise, Prior, Scatterer
from helmfx.forward.experiments.open.multipoles import standing_wave_count

pytestmark = pytest.mark.filterwarnings("ignore::helmfx.HelmfxWarning")


def radial_count(k, a, b, rim=lambda order: 0.0, inner=0.0, nodes=1500):
    """The negative eigenvalues of ∫ a|∇u|² − k²b u² dx − ∮ rim·u² ds, for inner < r < 1."""
    r, count = np.linspace(inner, 1, nodes), 0
    middles, step = (r[1:] + r[:-1]) / 2, r[1] - r[0]
    for order in range(25):
        potential = middles * step * (a(middles) * order**2 / middles**2 - k**2 * b) / 4
        stiffness = a(middles) * middles / step
        diagonal = np.convolve(stiffness + potential, [1, 1])
        diagonal[-1] -= rim(order)
        values = linalg.eigvalsh_tridiagonal(diagonal, potential - stiffness, "v", (-1e9, 0))
        count += len(values) * min(order + 1, 2)
    return count


def closed(*scatterers, k, polarization="TM", **sections):
    domain, patterns = Domain(Disk(radius=1), polarization=polarization), helmfx.Fourier(modes=10)
    return helmfx.Case(
        wavenumber=k, domain=domain, patterns=patterns, scatterers=scatterers, **sections
    )


def stated(case):
    """The linear problem of a case without noise, as its operator states it."""

    def method(forward, data, _):
        found.extend(forward.symmetric_problems(data))
        return np.zeros(len(forward.pixels.cells))

    found = []
    result = helmfx.run(replace(case, inversion=Inversion(method=method, pixels=300)))
    return found[0], result.pixels


@settings(max_examples=20, deadline=None)
@given(st.floats(0.2, 5), st.floats(0.1, 1))
def test_d_in_open_space_is_the_count_by_brute_force(k, a):
    def rim(order):
        return k * special.yvp(order, k) / special.yv(order, k)

    expected = radial_count(k, lambda r: a + 0 * r, 1, rim)
    assert standing_wave_count(2, 1.0, k, k / a**0.5, a=a) == expected


@pytest.mark.collective
@pytest.mark.parametrize("k", [1.0, 2.6, 4.0])
def test_d_in_te_polarisation_is_the_count_by_brute_force(k):
    prior = Prior(index_min=2, index_max=4, support_radius=0.6)
    expected = radial_count(k, lambda r: np.where(r < 0.6, 1 / 4, 1), 1)
    assert helmfx.negative_eigenvalues(closed(k=k, polarization="TE", prior=prior)) == [expected]


@pytest.mark.collective
def test_d_allows_for_a_known_hole():
    hole, prior = (
        Scatterer(Disk(radius=0.4), obstacle="sound-hard"),
        Prior(index_min=2, index_max=2),
    )
    expected = radial_count(3.0, lambda r: 1 + 0 * r, 2, inner=0.4)
    assert helmfx.negative_eigenvalues(closed(k=3.0, background=[hole], prior=prior)) == [expected]


@pytest.mark.parametrize("k", [1.0, 2.6, 4.0])
@pytest.mark.parametrize("kind", ["TE", "sound-soft", "sound-hard"])
def test_all_the_pixels_of_a_scatterer_together_pass_the_test(kind, k):
    """V is the series'. For a hard obstacle, d is that of its exterior and its interior."""
    radius, degrees = 0.4, (np.arange(21) + 1) // 2
    inside = (1 / 3, 1) if kind == "TE" else kind
    V = np.diag(centred(2, k, radius, inside, degrees) - centred(2, k, radius, (1, 1), degrees))
    keys = {"index_min": 3, "index_max": 3} if kind == "TE" else {"obstacles": True}
    prior, part = Prior(support_radius=0.6, **keys), Scatterer(Disk(radius=0.1), 2)
    polarization = "TE" if kind == "TE" else "TM"
    (_, _, _, S, d), pixels = stated(closed(part, k=k, polarization=polarization, prior=prior))
    if kind != "TE":
        assert d == radial_count(k, lambda r: np.where(r < 0.6, 0.5, 1), 1)
    if kind == "sound-hard":
        d = radial_count(k, lambda r: 1 + 0 * r, 1, inner=radius)
        d += radial_count(k * radius, lambda r: 0.5 + 0 * r, 1)
    reach = np.linalg.norm(pixels.points, axis=1)[pixels.cells].max(axis=1)
    V, alpha = -V if kind == "sound-soft" else V, 2 / 3 if kind == "TE" else 0.5

    def negatives(chosen):
        return np.sum(np.linalg.eigvalsh(V - alpha * S.combine(1.0 * chosen)) < -1e-9)

    assert negatives(reach < radius) <= d
    assert negatives(reach < 0.8) > d


@pytest.mark.collective
@pytest.mark.parametrize("kind", ["TE", "sound-soft", "sound-hard"])
def test_the_program_finds_the_scatterer_and_the_test_keeps_its_pixels(kind):
    shape, is_te = Disk(center=(0.3, 0.2), radius=0.2), kind == "TE"
    keys = {"index_min": 3, "index_max": 3} if is_te else {"obstacles": True}
    sections = {
        "k": 1.2,
        "polarization": "TE" if is_te else "TM",
        "prior": Prior(support_radius=0.7, **keys),
        "noise": Noise(level=0.005),
        "forward": Forward(tolerance=1e-6),
        "inversion": Inversion(method="monotonicity", pixels=2000),
    }
    part = Scatterer(shape, 3) if is_te else Scatterer(shape, obstacle=kind)
    result = helmfx.run((closed if is_te else ring_case)(part, **sections))
    is_inside = np.linalg.norm(result.points - shape.center, axis=1)[result.cells].max(axis=1) < 0.2
    assert result.summary["overlap"] > 0.8
    assert result.beta[is_inside].min() >= (2 if is_te else 1)
    assert result.components[0].get("obstacle") == part.obstacle


def test_a_density_is_refused_with_the_reason():
    case = closed(k=1, prior=Prior(density=True), inversion=Inversion(method="monotonicity"))
    with pytest.raises(helmfx.InputError, match="changes both coefficients"):
        helmfx.run(case)
