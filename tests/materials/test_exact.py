"""Absorbing and layered media against exact series, and against each other."""

from dataclasses import replace

import numpy as np
import pytest
from support.cases import DATA, case_of, distance
from support.materials import ABSORBING, LAYER, LAYERED, OPEN_ABSORBING
from support.open_space import REFERENCES, disk_far_field, exact_fields, open_case

import helmfx
from helmfx import Ball, Disk, Forward, ForwardOperator, Inversion, Receivers, Scatterer

FEW = Inversion(pixels=150)
CLOSE = Forward(tolerance=1e-9)


@pytest.mark.collective
@pytest.mark.parametrize(
    ("name", "case"),
    [("absorbing", ABSORBING), ("layered", LAYERED)],
)
def test_a_closed_domain_has_the_data_of_the_series(name, case):
    exact = np.load(DATA / "reference" / f"{name}.npy")
    assert distance(helmfx.difference_matrix(replace(case, forward=CLOSE)), exact) < 1e-8


@pytest.mark.collective
def test_open_space_that_absorbs_has_the_fields_of_the_series():
    case = replace(OPEN_ABSORBING, wavenumber=3, forward=CLOSE)
    assert distance(helmfx.difference_matrix(case), exact_fields("absorbing")[0]) < 1e-8


@pytest.mark.collective
def test_known_structure_in_open_space_is_subtracted():
    outer, inner = REFERENCES["nested"].scatterers
    case = replace(REFERENCES["nested"], background=[outer], scatterers=[inner], forward=CLOSE)
    exact = exact_fields("nested") - disk_far_field(8, (0, 0.1), 0.5, 1.5, 32)
    assert distance(helmfx.difference_matrix(case), exact) < 1e-8


def graded(x):
    return 1 + 0.5 * np.exp(-20 * (x[0] ** 2 + x[1] ** 2))


ROUGH = {"forward": Forward(tolerance=1e-7)}
LOSSY = (Disk(center=(0.1, 0.2), radius=0.15), 3, 0.5)


@pytest.mark.parametrize(
    "case",
    [
        case_of(LOSSY, k=2.5, background=[replace(LAYER, absorption=0.2)], **ROUGH),
        case_of(LOSSY, k=2.5, background=graded, **ROUGH),
        open_case(LOSSY, k=3, receivers=Receivers(count=9, radius=2), background=graded, **ROUGH),
    ],
)
def test_the_difference_is_that_of_two_whole_media(case):
    """In the second medium, the known structure is a scatterer like any other."""
    (part,) = case.background
    same = Scatterer(Disk(radius=0.93), graded) if callable(part.index) else part
    whole, empty = (
        helmfx.difference_matrix(replace(case, background=[], scatterers=each))
        for each in ([same, *case.scatterers], [same])
    )
    assert distance(helmfx.difference_matrix(case), whole - empty) < 1e-5
    full, bare = (
        helmfx.measurement_matrix(replace(case, scatterers=s)) for s in (case.scatterers, [])
    )
    assert distance(full - bare, whole - empty) < 1e-4


@pytest.mark.slow
def test_an_absorbing_ball_has_the_same_data_with_and_without_the_closed_form():
    case = case_of(
        (Ball(center=(0.2, 0, 0.1), radius=0.3), 2, 1),
        patterns=helmfx.Harmonics(degree=1),
        forward=Forward(order=2, mesh_size=0.45),
    )
    case = replace(case, domain=helmfx.Domain(Ball(radius=1), absorption=0.3))
    by_elements = replace(case, forward=replace(case.forward, background="fem"))
    assert distance(*map(helmfx.difference_matrix, (case, by_elements))) < 5e-3


CASES = {
    "closed": replace(ABSORBING, patterns=helmfx.Fourier(modes=3), background=[LAYER]),
    "open": replace(OPEN_ABSORBING, wavenumber=3, background=[LAYER]),
}


@pytest.mark.collective
@pytest.mark.parametrize("name", CASES)
def test_the_operator_takes_a_complex_contrast_on_a_known_background(name):
    case = replace(CASES[name], inversion=FEW, forward=Forward(tolerance=1e-5))
    forward, random = ForwardOperator(case), np.random.default_rng(0)
    inside = np.linalg.norm(forward.pixels.centroids() - (0, 0.1), axis=1) < 0.5
    assert forward.backgrounds.real == pytest.approx(1 + inside)
    contrast, change = random.random((2, len(inside), 2)) @ [0.3, 0.2j]
    data, jacobian = forward.linearize(contrast)
    slope = (forward(contrast + 1e-4 * change) - forward(contrast - 1e-4 * change)) / 2e-4
    assert distance(jacobian @ change, slope.ravel()) < 1e-6
    other = random.normal(size=(data.size, 2)) @ [1, 1j]
    assert np.vdot(other, jacobian @ change) == pytest.approx(np.vdot(jacobian.H @ other, change))


def test_the_count_follows_the_known_background():
    """A known disk of index q is the set Ω0 with that index, whose counts are exact."""
    plain = case_of(k=2.5, prior=helmfx.Prior(index_min=9, index_max=9, support_radius=0.5))
    known = replace(
        plain,
        background=[Scatterer(Disk(radius=0.5), 9)],
        prior=helmfx.Prior(index_min=10, index_max=10, support_radius=0.01),
    )
    assert helmfx.negative_eigenvalues(known) == helmfx.negative_eigenvalues(plain)
    assert helmfx.negative_eigenvalues(replace(known, background=[])) < helmfx.negative_eigenvalues(
        plain
    )
