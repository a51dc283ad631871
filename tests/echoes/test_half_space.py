"""The fields in a half space, against exact values, identities and finite elements."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, special
from support.cases import distance
from support.echoes import HALF_SPACE, codes_of, misses, with_keys
from support.open_space import exact_fields, noisy

import helmfx
from helmfx import (
    Box,
    Disk,
    Domain,
    Forward,
    Inversion,
    Layer,
    Prior,
    Rectangle,
    Scatterer,
    Sources,
)
from helmfx.forward import Cache, working_on

pytestmark = pytest.mark.filterwarnings("ignore::helmfx.HelmfxWarning")

SMALL = helmfx.Case(
    wavenumber=5.0,
    domain=Domain(Rectangle(corner=(-0.6, 0.7), size=(1.2, 0.8)), exterior="half-space"),
    sources=Sources(count=5, pitch=0.3),
    forward=Forward(tolerance=1e-5),
    inversion=Inversion(pixels=300),
)
LAYERS = [Layer(top=0.4, index=0.3, density=3), Layer(top=1.0, index=1.7, density=0.8)]
BOX = Box(corner=(-0.4, -0.4, 0.5), size=(0.8, 0.8, 0.6))


def incident(case, points):
    with working_on(case, Cache(None)) as problem:
        return problem.experiment().incident(case.wavenumbers[0], np.array(points, float))


@pytest.mark.collective
def test_the_reference_fields_are_simulated():
    computed = helmfx.difference_matrix(replace(HALF_SPACE, forward=Forward(tolerance=1e-7)))
    assert max(map(distance, computed, exact_fields("half-space"))) < 1e-6


@pytest.mark.parametrize("surface", ["hard", "soft"])
def test_an_element_sends_the_mean_of_the_points_across_it(surface):
    case = with_keys(SMALL, domain={"surface": surface}, sources={"width": 0.25})

    def wave(x):
        r = np.hypot(0.1 - x, 0.3)
        if surface == "hard":
            return 0.5j * special.hankel1(0, 5 * r)
        return 0.5j * 5 * special.hankel1(1, 5 * r) * 0.3 / r

    exact = integrate.quad(wave, -0.125, 0.125, complex_func=True)[0] / 0.25
    assert incident(case, [(0.1, 0.3)])[0, 2] == pytest.approx(exact, rel=1e-8)


@settings(max_examples=8)
@given(
    st.floats(0.1, 4), st.floats(0.3, 8), st.sampled_from(["hard", "soft"]), st.sampled_from([2, 3])
)
def test_the_field_and_its_flux_cross_each_interface(index, density, surface, dimension):
    domain = replace(
        SMALL.domain, surface=surface, shape={2: SMALL.domain.shape, 3: BOX}[dimension]
    )
    layers = [Layer(top=0.4, index=index, density=density), LAYERS[1]]
    case, step = replace(SMALL, domain=domain, layers=layers), 1e-4
    for top, (above, below) in ((0.4, (1, density)), (1.0, (density, 0.8))):
        depths = top + step * np.array([-2, -1, -1e-6, 1e-6, 1, 2])
        u = incident(case, [(*[0.2] * (dimension - 1), y) for y in depths])
        assert distance(u[2], u[3]) < 1e-6
        fluxes = (u[0] - 4 * u[1] + 3 * u[2]) / above, (-3 * u[3] + 4 * u[4] - u[5]) / below
        assert distance(*fluxes) < 1e-3


def test_the_layered_field_solves_the_equation_and_is_flat_at_a_hard_surface():
    case, steps = (
        replace(SMALL, layers=LAYERS),
        2e-3 * np.r_[np.zeros((1, 2)), np.eye(2), -np.eye(2)],
    )
    for depth, index in ((0.2, 1), (0.7, 0.3), (1.4, 1.7)):
        u = incident(case, np.add((0.1, depth), steps))
        assert distance((u[1:].sum(axis=0) - 4 * u[0]) / 4e-6, -25 * index * u[0]) < 1e-3
    assert distance(*incident(case, [(0.15, 0), (0.15, 1e-4)])) < 1e-6


@pytest.mark.collective
@pytest.mark.parametrize("surface", ["hard", "soft"])
def test_a_weak_scatterer_in_layers_gives_the_product_of_the_fields(surface):
    """Finite elements solve with the layers, and the closed form knows them too."""
    disk, contrast = Disk(center=(0.1, 1.25), radius=0.05), 1e-3
    case = replace(with_keys(SMALL, domain={"surface": surface}), layers=LAYERS)
    case = replace(case, scatterers=[Scatterer(disk, 1.7 + contrast, density=0.8)])
    turns = disk.radius / 2**0.5 * np.exp(2j * np.pi * np.arange(6) / 6)
    u = incident(case, disk.center + np.c_[turns.real, turns.imag])
    born = 25 * contrast / 0.8 * np.pi * disk.radius**2 * u.T @ u / 6
    assert distance(helmfx.difference_matrix(case), born) < 2e-3


@pytest.mark.parametrize("surface", ["hard", "soft"])
def test_a_strong_scatterer_in_layers_does_not_depend_on_the_box(surface):
    """A second scatterer of no contrast widens the box in which the fields are solved for."""
    hole = Scatterer(Disk(center=(0.1, 1.25), radius=0.15), obstacle="sound-soft")
    nothing = Scatterer(Disk(center=(-0.5, 0.8), radius=0.05), 0.3, density=3)
    case = replace(with_keys(SMALL, domain={"surface": surface}), layers=LAYERS)
    V, wide = (
        helmfx.difference_matrix(replace(case, scatterers=e)) for e in ([hole], [hole, nothing])
    )
    assert distance(V, wide) < 1e-4
    assert distance(V, V.T) < 1e-8


@pytest.mark.slow
def test_a_matrix_array_sees_a_weak_ball():
    ball, domain = helmfx.Ball(center=(0.1, 0, 0.8), radius=0.06), replace(SMALL.domain, shape=BOX)
    array = Sources(count=(3, 2), pitch=0.3, width=0.2)
    case = helmfx.Case(
        wavenumber=3.0,
        domain=domain,
        sources=array,
        scatterers=[Scatterer(ball, 1.01)],
        forward=Forward(tolerance=0.03, order=2),
    )
    u = incident(case, [ball.center])
    born = 9 * 0.01 * 4 / 3 * np.pi * ball.radius**3 * u.T @ u
    assert distance(helmfx.difference_matrix(case), born) < 0.03


@pytest.mark.collective
def test_the_operator_agrees_with_the_simulation_and_with_its_jacobian():
    case = replace(SMALL, layers=LAYERS[:1])
    forward = helmfx.ForwardOperator(case)
    wider = with_keys(case, domain={"shape": Rectangle(corner=(-0.8, 0.5), size=(1.6, 1.2))})
    whole = replace(wider, scatterers=[Scatterer(case.domain.shape, 0.5, density=3)])
    contrast = np.full(len(forward.pixels.cells), 0.2)
    data, jacobian = forward.linearize(contrast)
    assert distance(data[0], helmfx.difference_matrix(whole)) < 2e-3
    change = np.random.default_rng(0).normal(size=len(contrast)) * 1e-4
    slope = (forward(contrast + change) - forward(contrast - change)).ravel() / 2
    assert distance(jacobian @ change, slope) < 1e-5


@pytest.mark.slow
def test_a_hole_and_an_inclusion_are_found_from_one_side():
    values = [noisy(V, 0.03, [0, n]) for n, V in enumerate(exact_fields("half-space"))]
    case = replace(HALF_SPACE, prior=Prior(obstacles=True))
    result = helmfx.reconstruct(case, helmfx.Measurements(values))
    assert misses(result, [(0.3, 1), (-0.5, 1.4)]).max() < 0.03
    (hole,) = (each for each in result.components if each.get("obstacle") == "sound-hard")
    assert (hole["volume"] / np.pi) ** 0.5 == pytest.approx(0.12, rel=0.15)
    assert "one-sided" in codes_of(result)


@pytest.mark.slow
def test_ground_radar_finds_a_pipe_in_lossy_soil(tmp_path):
    soil = Layer(top=0.05, index=4, conductivity=0.002)
    case = helmfx.Case(
        frequency=[1.5e8, 3e8],
        domain=Domain(
            Rectangle(corner=(-0.5, 0.15), size=(1, 0.6)),
            exterior="half-space",
            wave_speed=299792458.0,
            length_unit="m",
        ),
        layers=[soil],
        sources=Sources(count=12, pitch=0.15),
        scatterers=[Scatterer(Disk(center=(0.1, 0.4), radius=0.07), 6, conductivity=0.002)],
        noise=helmfx.Noise(level=0.02),
        inversion=Inversion(pixels=800),
        forward=Forward(tolerance=1e-4),
    )
    result = helmfx.run(case)
    assert np.allclose(result.components[0]["centroid"], (0.1, 0.4), atol=0.02)
    assert "no-shear" not in codes_of(result)
    result.save(tmp_path)
    assert helmfx.load_result(tmp_path).case.layers == (soil,)


@pytest.mark.parametrize(
    ("sections", "words"),
    [
        ({"inversion": {"method": "factorization"}}, "seen from one side"),
        ({"inversion": {"method": "monotonicity"}}, "seen from one side"),
        ({"inversion": {"method": "waveform"}}, "waveform"),
        ({"inversion": {"method": "sparse", "penalty": "smooth"}}, "inversion.penalty has no"),
        ({"sources": {"width": 0.5}}, "at most the pitch"),
        ({"domain": {"shape": Disk(radius=1)}}, 'needs shape = "rectangle"'),
        ({"domain": {"shape": Rectangle(corner=(0, -1), size=(1, 2))}}, "above the surface"),
    ],
)
def test_what_a_half_space_cannot_do_is_refused(sections, words):
    with pytest.raises(helmfx.InputError, match=words):
        helmfx.run(replace(with_keys(SMALL, **sections), prior=Prior(index_min=2, index_max=3)))
