"""Every pattern set is orthonormal, and is the one that the manual defines."""

import numpy as np
import pytest
from scipy import special
from support import series
from support.cases import case_of, distance, reference
from support.domains import write_block, write_disk, written

import helmfx
from helmfx import Ball, Cosine, Disk, Forward, Fourier, Functions, Sensors, Surface
from helmfx.forward.experiments.closed_forms import closed_form, solid_harmonics
from helmfx.forward.experiments.excitation import excite
from helmfx.forward.fem.meshes import geometry_of
from helmfx.meshing.boundary_mesh import facets_on
from helmfx.meshing.sizing import Sizing

STAR = helmfx.Star(center=(3, 1), radius=1, cos={2: 0.2}, sin={3: 0.1})
RECTANGLE = helmfx.Rectangle(corner=(0, 0), size=(2, 1))
BOX = helmfx.Box(corner=(0, 0, 0), size=(1, 2, 1.5))


def gram(comm, domain, patterns):
    geometry = geometry_of(domain)
    excitation = excite(comm, geometry, patterns)
    size = geometry.length / (60 if geometry.dimension == 2 else 6)
    facets = facets_on(geometry.boundary.with_breaks(excitation.jumps), Sizing(size), 6)
    _, points, weights = facets.quadrature(12)
    values = excitation.values(points.reshape(-1, geometry.dimension))
    return values.T @ (weights.reshape(-1, 1) * values)


@pytest.mark.parametrize(
    ("domain", "patterns", "tolerance"),
    [
        (STAR, Fourier(modes=8), 1e-12),
        (RECTANGLE, Fourier(modes=8), 1e-12),
        (STAR, Cosine(count=7, arc=(-40, 100)), 1e-12),
        (RECTANGLE, Sensors(count=7, coverage=0.6), 1e-12),
        (STAR, Sensors(count=5, coverage=1), 1e-12),
        (STAR, Surface(count=8), 1e-6),
        (BOX, Surface(count=9), 1e-4),
        (STAR, Functions([lambda x: 1, lambda x: x[0], lambda x: np.exp(x[1])]), 1e-12),
        (Ball(center=(1, 2, 3), radius=2), helmfx.Harmonics(degree=3), 1e-9),
    ],
)
def test_patterns_are_orthonormal(comm, domain, patterns, tolerance):
    assert np.abs(gram(comm, domain, patterns) - np.eye(patterns.size)).max() < tolerance


def test_arc_length_starts_at_the_lowest_rightmost_point_and_runs_counter_clockwise(comm):
    values = excite(comm, geometry_of(RECTANGLE), Fourier(modes=1)).values
    points, lengths = (
        np.array([[2, 0.25], [1.5, 1], [0, 0.5], [1, 0]]),
        np.array([0.25, 1.5, 3.5, 5]),
    )
    expected = np.column_stack([np.sin(np.pi * lengths / 3), np.cos(np.pi * lengths / 3)])
    assert values(points)[:, 1:] == pytest.approx(expected / np.sqrt(3))


def test_arc_length_starts_at_a_smooth_curves_true_rightmost_point(comm):
    ellipse = helmfx.Ellipse(semi_axes=(2, 1), angle=30)
    t = np.arctan(-0.5 * np.tan(np.pi / 6))
    rightmost = ellipse.surface_points(np.array([[np.cos(t), np.sin(t)]]))
    _, sine, cosine = excite(comm, geometry_of(ellipse), Fourier(modes=1)).values(rightmost)[0]
    assert abs(sine) < 1e-11 < cosine


def test_harmonics_match_scipy():
    theta, phi = np.random.default_rng(0).uniform(0, np.pi, (2, 20))
    points = np.column_stack(
        [np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)]
    )
    expected = []
    for degree in range(7):
        for m in range(-degree, degree + 1):
            value = (-1) ** m * special.sph_harm_y(degree, abs(m), theta, phi)
            expected.append((value.imag if m < 0 else value.real) * (np.sqrt(2) if m else 1))
    assert solid_harmonics(points, 6) == pytest.approx(np.array(expected), abs=1e-13)


@pytest.mark.parametrize("k", [0.01, 1.0, 9.0, 40.0])
def test_bessel_fields_match_scipy(k):
    r, angle = np.linspace(0, 1.5, 40), np.linspace(0, 9, 40)
    points = np.column_stack([r * np.cos(angle), r * np.sin(angle)])
    fields = closed_form(Disk(radius=1.5), Fourier(modes=32)).fields(k, points)
    for n in (1, 7, 32):
        exact = special.jv(n, k * r) / (k * special.jvp(n, 1.5 * k)) * np.cos(n * angle)
        assert distance(fields[:, 2 * n], exact / np.sqrt(1.5 * np.pi)) < 1e-12


@pytest.mark.collective
def test_own_functions_are_orthonormalised_in_their_order():
    functions = Functions([lambda x: 3, lambda x: 1 + x[1], lambda x: x[0] + 2 * x[1]])
    case = case_of((Disk(center=(0.2, 0.3), radius=0.2), 4.0), patterns=functions)
    exact = series.disk_in_disk(1, 1, (0.2, 0.3), 0.2, 4, 1)
    assert distance(helmfx.difference_matrix(case), exact) < 1e-7


@pytest.mark.collective
@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda x: 2 * x[0], "combination"),
        (lambda x: x[5], "failed"),
        (lambda x: np.where(x[0] > 0.9, np.nan, 1), "NaN"),
        (lambda x: 1j * x[1], "complex"),
    ],
)
def test_a_bad_function_is_named_on_every_rank(function, cause):
    case = case_of(patterns=Functions([lambda x: x[0], function]))
    with pytest.raises(helmfx.InputError, match=rf"functions\.1.*{cause}"):
        helmfx.simulate(case)


@pytest.mark.collective
def test_surface_modes_of_a_circle_span_the_fourier_patterns():
    case = case_of((Disk(center=(0.2, 0.3), radius=0.2), 4.0), patterns=Surface(count=9))
    computed = np.linalg.eigvalsh(helmfx.difference_matrix(case))
    exact = np.linalg.eigvalsh(series.disk_in_disk(1, 1, (0.2, 0.3), 0.2, 4, 4))
    assert distance(computed, exact) < 1e-6


def test_surface_modes_of_a_sphere_span_the_harmonics():
    keys = {"patterns.kind": "surface", "patterns.count": 9, "forward.tolerance": 1e-3}
    computed = np.linalg.eigvalsh(helmfx.difference_matrix(helmfx.load_case("ball", keys)))
    assert distance(computed, np.linalg.eigvalsh(reference("ball")[:9, :9])) < 1e-3


@pytest.mark.collective
def test_a_meshs_named_boundary_and_region_give_the_reference(comm, shared_path):
    mesh = written(comm, write_disk, shared_path / "disk.msh", size=0.12, flaw=((0.2, 0.4), 0.15))
    keys = {"domain.mesh": str(mesh), "patterns.boundary": "upper", "scatterer.0.region": "flaw"}
    V = helmfx.difference_matrix(helmfx.load_case("half-boundary", keys))
    assert distance(V, reference("half-boundary")) < 1e-5  # the error of the mesh's parabolas


def test_named_sensors_equal_counted_ones(comm, shared_path):
    mesh = helmfx.MeshFile(written(comm, write_disk, shared_path / "disk.msh"))
    named, counted = (
        helmfx.difference_matrix(case_of((Disk(center=c, radius=0.2), 3.0), domain=d, patterns=p))
        for c, d, p in [
            ((0, 0.4), mesh, Sensors(boundaries=["upper", "lower"])),
            ((0.4, 0), None, Sensors(count=2, coverage=1)),
        ]
    )
    assert distance(named, counted) < 1e-4


@pytest.mark.collective
def test_a_3d_region_equals_the_same_box_as_a_shape(comm, shared_path):
    mesh = helmfx.MeshFile(written(comm, write_block, shared_path / "block.msh"))
    sensors = Sensors(boundaries=[f"face{number}" for number in range(6)])
    settings = {"domain": mesh, "patterns": sensors, "forward": Forward(tolerance=1e-2)}
    region, shape = (
        helmfx.difference_matrix(case_of((part, 3.0), **settings))
        for part in (helmfx.Region("flaw"), helmfx.Box(corner=(0.3,) * 3, size=(0.4,) * 3))
    )
    assert distance(region, shape) < 1e-5
    assert np.ptp(region.diagonal()) < 1e-5 * region[0, 0]  # the six faces are alike


@pytest.mark.parametrize(
    ("domain", "patterns", "message"),
    [
        (BOX, Fourier(), "need a 2D domain"),
        (BOX, helmfx.Harmonics(), "'surface' gives their like"),
        (STAR, Sensors(boundaries=["a"]), "set domain.mesh"),
    ],
)
def test_patterns_that_do_not_suit_the_domain_are_refused(domain, patterns, message):
    with pytest.raises(helmfx.InputError, match=message):
        helmfx.simulate(case_of(domain=domain, patterns=patterns))


@pytest.mark.parametrize(
    ("patterns", "message"),
    [
        (Cosine(count=3, boundary="uper"), "did you mean 'upper'"),
        (Sensors(boundaries=["upper", "upper"]), "overlap"),
    ],
)
def test_wrong_boundary_names_are_refused(tmp_path, patterns, message):
    mesh = helmfx.MeshFile(write_disk(tmp_path / "disk.msh", size=0.5))
    with pytest.raises(helmfx.InputError, match=message):
        helmfx.simulate(case_of(domain=mesh, patterns=patterns))


@pytest.mark.parametrize(("wavenumber", "degree"), [(5.0, 40), (175.0, 295), (310.0, 430)])
def test_the_disks_fields_hold_for_a_hundred_wavelengths_across(wavenumber, degree):
    """Their radial parts are J_l(κr)/(κ J_l′(κ)), though Γ(l) and (κr)^l overflow by themselves."""
    radii, orders = np.linspace(0, 1, 41), np.arange(degree + 1)
    disk = closed_form(helmfx.Disk(radius=1), helmfx.Fourier(modes=degree))
    along_x = disk.fields(wavenumber, np.c_[radii, 0 * radii])[:, ::2] * np.sqrt(np.pi)
    along_x[:, 0] *= np.sqrt(2)
    exact = special.jv(orders, wavenumber * radii[:, None]) / (
        wavenumber * special.jvp(orders, wavenumber)
    )
    assert np.all(np.abs(along_x - exact) <= 1e-9 * np.abs(exact).max(axis=0))
