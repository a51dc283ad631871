"""Large simulations and the operator on equal cells, against series and the other solver."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special
from support.cases import distance
from support.large import CENTER, DISK, INDEX, PLACES, RADIUS, series
from support.open_space import disk_far_field, disk_near_field, exact_fields, open_case
from support.series import ball_field

import helmfx
from helmfx import Ball, Disk, Forward, Inversion, Noise, Receivers, Scatterer, Sources
from helmfx.forward import Lattice
from helmfx.model import is_large, simulates_on_grid
from helmfx.workflows import fields_of_case

pytestmark = pytest.mark.collective

EXACT = replace(DISK, wavenumber=40.0, noise=Noise())
# Small enough for the other solver, with which it can thus be compared.
SMALL = open_case(
    k=[5.0, 9.0],
    sources=Sources(count=5, radius=1.6),
    receivers=Receivers(count=40, radius=2),
    prior=helmfx.Prior(absorbing=True),
    inversion=Inversion(method="waveform", pixels=2000),
)


def simulated(case, tolerance):
    case = replace(case, forward=Forward(tolerance=tolerance))
    assert simulates_on_grid(case, case.scatterers)
    return helmfx.simulate(case)


@pytest.mark.slow
@pytest.mark.parametrize("tolerance", [1e-2, 1e-4])
def test_95_wavelengths_have_the_error_that_is_asked_for(tolerance):
    case = open_case(
        (Disk(center=(0.05, 0.02), radius=0.8), 1.05),
        (Disk(center=(0.05, 0.02), radius=0.3), 0.95),
        k=300,
        sources=Sources(count=16, radius=2),
        receivers=Receivers(count=64, radius=2),
    )
    assert distance(simulated(case, tolerance).V, exact_fields("large")) < tolerance


@pytest.mark.parametrize(
    ("index", "tolerance"), [(INDEX, 1e-2), (0.8, 1e-3), (1.5 + 0.1j, 1e-3), (INDEX, 1e-5)]
)
def test_a_disk_has_the_error_that_is_asked_for_and_estimated(index, tolerance):
    disk = Scatterer(Disk(center=CENTER, radius=RADIUS), np.real(index), np.imag(index))
    data = simulated(replace(EXACT, scatterers=[disk]), tolerance)
    error = distance(data.V, series(index, [40.0])[0])
    assert error < min(tolerance, 2 * data.forward_error)


def test_several_frequencies_come_in_the_order_of_the_case():
    wavenumbers = [24.0, 40.0, 3.0]
    data = simulated(replace(EXACT, wavenumber=wavenumbers), 1e-3)
    assert max(map(distance, data.V, series(INDEX, wavenumbers))) < 1e-3


def test_a_scatterer_far_smaller_than_the_wavelength():
    case = replace(EXACT, scatterers=[Scatterer(Disk(radius=0.015), 10)])
    exact = disk_near_field(40.0, (0, 0), 0.015, 10, PLACES, PLACES)
    assert distance(simulated(case, 1e-3).V, exact) < 1e-3


def test_plane_waves_and_far_fields():
    case = open_case((Disk(center=CENTER, radius=RADIUS), INDEX), k=40)
    assert distance(simulated(case, 1e-3).V, disk_far_field(40, CENTER, RADIUS, INDEX)) < 1e-3


def test_antennas_next_to_the_region_of_an_absorbing_background():
    q0, ring = 1.2 + 0.02j, {"count": 12, "radius": 0.75}
    case = replace(
        EXACT,
        wavenumber=52.0,
        domain=helmfx.Domain(Disk(radius=0.7), q0.real, exterior="open", absorption=q0.imag),
        sources=Sources(**ring),
        receivers=Receivers(**ring),
        scatterers=[Scatterer(Disk(center=CENTER, radius=0.4), 1.3)],
    )
    places = case.sources.vectors(2)
    exact = disk_near_field(52 * q0**0.5, CENTER, 0.4, 1.3 / q0, places, places)
    assert distance(simulated(case, 1e-3).V, exact) < 1e-3


def test_known_structure_is_part_of_the_background():
    known = replace(EXACT, background=EXACT.scatterers, scatterers=[])
    incident = helmfx.measurement_matrix(replace(known, background=[]))
    is_apart = ~np.eye(48, dtype=bool)
    added = helmfx.measurement_matrix(known) - incident
    assert distance(added[is_apart], series(INDEX, [40.0])[0][is_apart]) < 1e-3
    hole = Scatterer(Disk(center=CENTER, radius=RADIUS - 1e-3), 1.0)  # it takes nearly all away
    rest = helmfx.difference_matrix(replace(known, scatterers=[hole]))
    assert distance(-rest[is_apart], added[is_apart]) < 0.02


def test_a_ball_by_gmres():
    case = open_case(
        (Ball(radius=0.8), 1.1),
        k=13,
        region=Ball(radius=1),
        sources=Sources(count=2, radius=2.5),
        receivers=Receivers(count=20, radius=2),
    )
    exact = ball_field(13, 0.8, 1.1, case.receivers.vectors(3), case.sources.vectors(3))
    assert distance(simulated(case, 1e-2).V, exact) < 1e-2


def test_gmres_that_does_not_converge_says_so_on_all_ranks(monkeypatch):
    monkeypatch.setattr("helmfx.forward.grid.iterative._MOST_ITERATIONS", 2)
    case = open_case(
        (Ball(radius=0.8), 1.3), k=13, region=Ball(radius=1), sources=Sources(count=1, radius=3)
    )
    with pytest.raises(helmfx.NumericalError, match=r"GMRES did not converge.*lower the frequency"):
        helmfx.simulate(case)


def test_the_fields_inside_a_disk_are_its_series(comm):
    k, case = 40.0, replace(EXACT, sources=Sources(kind="plane-waves", count=1))
    case = replace(case, scatterers=[Scatterer(Disk(radius=RADIUS), INDEX)])
    (field,) = fields_of_case(case, None, comm, scattered=False)
    z = field.function_space.tabulate_dof_coordinates()[:, :2] @ [1, 1j]
    inside = np.flatnonzero(np.abs(z) < RADIUS)[::20]
    n, x, m = np.arange(-35, 36), k * RADIUS, INDEX**0.5
    wronskian = special.h1vp(n, x) * special.jv(n, m * x) - m * special.hankel1(n, x) * special.jvp(
        n, m * x
    )
    waves = special.jv(n, m * k * np.abs(z[inside, None])) * np.exp(
        1j * n * np.angle(z[inside, None])
    )
    exact = waves @ (1j**n * 2j / (np.pi * x) / wronskian)
    assert comm.allreduce(len(inside)) > 100
    assert np.abs(field.x.array[inside] - exact).max(initial=0) < 0.01


@pytest.mark.parametrize("background", [[], [Scatterer(Disk(center=(-0.2, 0), radius=0.3), 1.2)]])
def test_the_operator_on_pixels_agrees_with_the_other_solver(background):
    on_cells = replace(SMALL, background=background)
    on_mesh = replace(on_cells, inversion=replace(SMALL.inversion, method="shapes"))
    forward, other = map(helmfx.ForwardOperator, (on_cells, on_mesh))
    x = forward.pixels.centroids()
    contrast = (0.3 + 0.05j) * np.exp(-np.sum((x - 0.2) ** 2, axis=1) / 0.05)
    change = np.cos(3 * x[:, 0]) * (np.linalg.norm(x, axis=1) < 0.8)
    (data, jacobian), (expected, exact) = (each.linearize(contrast) for each in (forward, other))
    assert distance(data, expected) < 1e-3
    assert distance(jacobian @ change, exact @ change) < 1e-3
    assert distance(jacobian.H @ data.ravel(), exact.H @ data.ravel()) < 1e-2
    assert distance(forward.empty_data(drift=0.01), other.empty_data(drift=0.01)) < 1e-3
    assert len(forward.fields(contrast, 5.0, scattered=True)) == 5


@pytest.mark.parametrize("absorbing", [True, "conductivity"])
def test_the_compressed_jacobian_on_a_lattice_is_the_derivative(absorbing):
    light = replace(DISK.domain, wave_speed=299792458.0)
    prior = helmfx.Prior(absorbing=absorbing)
    forward = helmfx.ForwardOperator(
        replace(DISK, wavenumber=[30.0, 40.0], prior=prior, domain=light)
    )
    lattice, random = Lattice.over((0.0, 0.0), 1.0, 0.04), np.random.default_rng(0)
    bump = np.exp(-np.sum(lattice.positions() ** 2, axis=1) / 0.2)
    # This contrast takes some cells through the resonance of their interior.
    values, change = -0.2 * bump + 0.001j, bump * (random.normal(size=(len(bump), 2)) @ [1, 1j])
    data, jacobian = forward.linearize(values, unknowns=lattice, exact=False)
    assert distance(data, data.mT) < 1e-4
    ahead, behind = (forward(values + step * change, unknowns=lattice) for step in (2e-3, -2e-3))
    signals = jacobian.signals(change)
    assert distance(signals, (ahead - behind) / 4e-3) < 0.02
    back = np.vdot(jacobian.gradient(data), change).real
    assert np.vdot(data, signals).real == pytest.approx(back, rel=1e-3)


def test_a_large_operator_has_pixels_that_follow_the_wavelength_and_gives_the_disk():
    case = replace(EXACT, wavenumber=60.0)
    forward = helmfx.ForwardOperator(case)
    assert is_large(case)
    assert np.sqrt(2 * forward.pixels.volumes().max()) < 2 * np.pi / 60 / 4.9
    inside = np.linalg.norm(forward.pixels.centroids() - CENTER, axis=1) < RADIUS
    exact = disk_near_field(60.0, CENTER, RADIUS, INDEX, PLACES, PLACES)
    assert distance(forward((INDEX - 1) * inside)[0], exact) < 0.03  # the border has steps


@pytest.mark.parametrize("work", [helmfx.run, helmfx.simulate, helmfx.ForwardOperator])
def test_what_cannot_fit_is_refused_before_the_work(work, monkeypatch):
    monkeypatch.setattr("helmfx.runtime.limits.machine_memory", lambda: 2e9)
    case = replace(EXACT, wavenumber=900.0, inversion=Inversion(pixels=600))
    with pytest.raises(helmfx.InputError, match=r"domain.radius: .* wavelengths .* GB of memory"):
        work(case)
