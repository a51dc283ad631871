"""The count d(q̃), and resonances."""

import csv
from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize
from support import series
from support.cases import DATA, case_of, quick
from support.domains import write_disk

import helmfx
from helmfx import Disk, Forward, Prior
from helmfx.forward import Cache, working_on
from helmfx.forward.experiments.closed import inertia
from helmfx.runtime import IS_COMPLEX

with (DATA / "reference" / "inertia.csv").open() as file:
    ROWS = [{key: float(value) for key, value in row.items()} for row in csv.DictReader(file)]


@pytest.mark.parametrize(
    ("dimension", "k"), [(2, 1), pytest.param(2, 3, marks=pytest.mark.collective), (3, 1)]
)
@pytest.mark.slow("[3-1]")
def test_every_row_of_the_reference(dimension, k):
    rows = [row for row in ROWS if (row["dimension"], row["wavenumber"]) == (dimension, k)]
    keys = {"wavenumber": k, "prior.index_min": 2, "prior.index_max": rows[0]["index_max"]}
    case = helmfx.load_case("pear" if dimension == 2 else "ball", keys)
    counts = helmfx.negative_eigenvalues(case, [row["radius"] for row in rows])
    assert len(rows) == 9
    assert counts == [row["negative_eigenvalues"] for row in rows]


@pytest.mark.collective
@pytest.mark.parametrize("radius", [None, 10])
def test_a_filled_rectangle_counts_its_cosine_modes(radius):
    prior = Prior(index_min=5, index_max=5, support_radius=radius)
    case = case_of(domain=helmfx.Rectangle(corner=(0, 0), size=(2, 1.3)), k=3, prior=prior)
    m, n = np.ogrid[:20, :20]
    assert helmfx.negative_eigenvalues(case) == [
        np.sum((m / 2) ** 2 + (n / 1.3) ** 2 < 45 / np.pi**2)
    ]


def test_a_region_counts_like_the_same_disk_off_centre(tmp_path):
    mesh = helmfx.MeshFile(write_disk(tmp_path / "disk.msh", flaw=((0.4, 0.1), 0.35)))
    prior = Prior(index_min=12, index_max=12, support_region="flaw")
    region = helmfx.negative_eigenvalues(case_of(domain=mesh, k=3, prior=prior))
    prior = replace(prior, support_region=None, support_radius=0.35, support_center=(0.4, 0.1))
    assert region == helmfx.negative_eigenvalues(case_of(k=3, prior=prior))
    assert region[0] > 3  # d(q0)


def test_a_support_outside_the_domain_is_refused():
    prior = Prior(index_min=2, index_max=2, support_radius=0.3, support_center=(5, 0))
    with pytest.raises(helmfx.InputError, match="support lies outside"):
        helmfx.negative_eigenvalues(case_of(prior=prior))


SMALL = (Disk(center=(0.2, 0), radius=0.2), 3.0)


@pytest.mark.collective
@pytest.mark.parametrize("background", ["auto", "fem"])
def test_a_resonance_of_the_empty_domain_is_refused_and_a_near_one_doubted(background):
    forward = Forward(tolerance=1e-7, background=background)
    with pytest.raises(helmfx.ResonanceError, match=r"resonance k = 1\.84118.* empty domain"):
        helmfx.simulate(case_of(SMALL, k=1.8411837813, forward=forward))
    with pytest.warns(helmfx.HelmfxWarning, match=r"near the resonance k = 1\.8412"):
        helmfx.simulate(case_of(SMALL, k=1.845, forward=forward))


def test_a_resonance_that_no_pattern_excites_is_refused():
    with pytest.raises(helmfx.ResonanceError):
        helmfx.simulate(case_of(SMALL, k=3.0542369282 / 2, q0=4, patterns=helmfx.Fourier(modes=1)))


def test_a_resonance_of_the_scatterer_is_refused():
    def inverse(k):
        return 1 / series.disk_in_disk(k, 1, (0, 0), 0.5, 4, 1)[1, 1]

    k = optimize.brentq(inverse, 1.5, 1.7, xtol=1e-12)
    with pytest.raises(helmfx.ResonanceError, match="with its scatterers"):
        helmfx.simulate(case_of((Disk(radius=0.5), 4.0), k=k, forward=Forward(tolerance=1e-8)))


@pytest.mark.filterwarnings("error::helmfx.HelmfxWarning")
def test_a_support_may_come_as_near_to_the_boundary_as_it_likes():
    assert helmfx.negative_eigenvalues(helmfx.load_case("pear"), [0.98, 0.9995, 1]) == [3, 3, 3]


@pytest.mark.collective
@pytest.mark.skipif(IS_COMPLEX, reason="a complex PETSc counts without MUMPS")
def test_a_count_that_lacks_workspace_is_tried_again_and_can_be_avoided(monkeypatch):
    """ICNTL(23) caps MUMPS's memory, in megabytes."""
    tried, usual = [], inertia._factorise_for_inertia

    def starved(ksp, matrix, workspace):
        usual(ksp, matrix, workspace)
        tried.append(workspace)
        if len(tried) <= failures:
            ksp.getPC().getFactorMatrix().setMumpsIcntl(23, 1)

    case = quick(wavenumber=9, prior__support_radius=None, prior__negative_eigenvalues=None)
    expected, failures = helmfx.negative_eigenvalues(case), 1
    monkeypatch.setattr(inertia, "_factorise_for_inertia", starved)
    assert helmfx.negative_eigenvalues(case) == expected
    assert tried[0] < tried[1]
    failures = 99
    with pytest.raises(helmfx.NumericalError, match=r"give prior\.negative_eigenvalues"):
        helmfx.negative_eigenvalues(case)
    stated = replace(case, prior=replace(case.prior, negative_eigenvalues=5))
    with working_on(stated, Cache()) as problem, pytest.warns(match="could not be checked"):
        assert problem.allowed_count(9.0) == 5
