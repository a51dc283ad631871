"""The factorization method and users' own, with all that they get from helmfx."""

import sys
from dataclasses import replace

import numpy as np
import pytest
from support.cases import quick, reference
from support.jobs import execute

import helmfx
from helmfx import Estimate, HelmfxWarning, InputError, Measurements
from helmfx.inverse import add_noise
from helmfx.runtime import listening


def with_method(case, method, **more):
    return replace(case, inversion=replace(case.inversion, method=method, **more))


def central_disk(forward, data, prior):
    """Gauss–Newton for the contrast of one given set."""
    inside = 1.0 * (np.linalg.norm(forward.pixels.centroids(), axis=1) < 0.3)
    value = 0.0
    for _ in range(4):
        predicted, jacobian = forward.linearize(value * inside)
        slope = jacobian @ inside
        value -= slope @ (predicted - data).ravel() / (slope @ slope)
    return Estimate(value * inside, details={"value": np.float64(value)}, notes=["one unknown"])


@pytest.fixture(scope="module")
def case():
    return quick(
        "single-disk", scatterer=[{"shape": "disk", "radius": 0.3, "index": 3}], prior=None
    )


@pytest.fixture(scope="module")
def data(case):
    return helmfx.simulate(case)


@pytest.mark.collective
def test_a_users_method_gets_the_misfit_the_verdict_and_the_files(comm, case, data, shared_path):
    result = helmfx.reconstruct(with_method(case, central_disk), data)
    summary = result.summary
    assert (result.status, result.dice, summary["fits_data"]) == ("ok", 1, True)
    assert summary["misfit"] < 0.02
    assert summary["details"]["value"] == pytest.approx(2, rel=0.1)
    assert (summary["method"], summary["notes"][0]) == ("python:central_disk", "one unknown")
    assert result.beta is result.negative_counts is summary["relative_gap"] is None
    assert result.case.inversion.method is central_disk
    if comm.rank == 0:
        result.save(shared_path)
        stored = helmfx.load_result(shared_path)
        assert (stored.summary, stored.beta) == (summary, None)
        page = (shared_path / "report.html").read_text()
        assert "python:central_disk" in page and "Count map" not in page
    comm.Barrier()
    with pytest.raises(InputError, match="give it again in Python"):
        helmfx.reconstruct(helmfx.load_case(shared_path / "case.toml"), data)


def test_a_method_sees_the_data_and_the_prior_but_not_the_truth(case, data):
    prior = helmfx.Prior(index_min=2, index_max=4)

    def looking(forward, given, its_prior):
        assert its_prior == prior and not hasattr(forward._solves.problem.case, "scatterers")
        assert type(given) is helmfx.Data
        assert np.array_equal(given, data.matrices) and given.deltas == [data.delta]
        with pytest.raises(ValueError, match="read-only"):
            given.values[0] = 0
        return central_disk(forward, given, its_prior).contrast

    assert helmfx.reconstruct(with_method(replace(case, prior=prior), looking), data).dice == 1


@pytest.mark.parametrize(
    ("picture", "doubt"),
    [
        (lambda x: 2.0 * (np.hypot(x[0] - 0.4, x[1]) < 0.3), "does not fit"),
        (lambda x: np.random.default_rng(0).normal(size=len(x[0])), "does not fit"),
        (lambda x: 0 * x[0], "found nothing"),
    ],
)
def test_a_wrong_picture_is_doubtful(case, data, picture, doubt, tmp_path):
    wrong = with_method(case, lambda forward, *_: picture(forward.pixels.centroids().T))
    with pytest.warns(HelmfxWarning):
        result = helmfx.reconstruct(wrong, data)
    assert result.status == "doubtful" and any(doubt in each for each in result.warnings)
    result.save(tmp_path)


def test_refinement_follows_any_method(case, data):
    known = replace(case, prior=helmfx.Prior(index_min=3, index_max=3))
    half = with_method(known, lambda *given: central_disk(*given).contrast / 3, refine=True)
    result = helmfx.reconstruct(half, data)
    assert result.dice > 0.85 > result.summary["linear_dice"]
    assert result.summary["fits_data"]


@pytest.mark.collective
@pytest.mark.parametrize(
    ("method", "cause"),
    [
        (lambda forward, data, prior: None, "python:<lambda>: the contrast that it returns must"),
        (lambda forward, data: 0, r"three arguments \(forward, data, prior\)"),
        (lambda *given: replace(central_disk(*given), found=[True]), "`found` must hold one"),
        (lambda *given: replace(central_disk(*given), details={"f": print}), "summary.json"),
        (lambda *given: replace(central_disk(*given), details=None), "`details` must be a dict"),
        (lambda *given: replace(central_disk(*given), notes=None), "`notes` must be a list"),
        (lambda *given: replace(central_disk(*given), notes=[None]), "`notes` must be a list"),
        (lambda *given: -1e200 * central_disk(*given).contrast, r"returns must be .* most 1e\+30"),
        ("factorisation", "did you mean 'factorization'"),
        ("monotonicity", "prior is missing"),
    ],
)
def test_an_unfit_method_is_named(case, data, method, cause):
    with pytest.raises(InputError, match=cause):
        helmfx.reconstruct(with_method(case, method), data)


@pytest.mark.collective
def test_a_mistake_on_one_rank_reaches_all(comm, case, data):
    def faulty(forward, *given):
        if comm.rank == comm.size - 1:
            raise ZeroDivisionError("the user's own")
        return central_disk(forward, *given)

    with pytest.raises(ZeroDivisionError, match="the user's own"):
        helmfx.reconstruct(with_method(case, faulty), data)


@pytest.mark.collective
def test_a_rank_that_returns_early_hangs_no_other(comm, case, data):
    if comm.size == 1:
        pytest.skip("one rank cannot disagree")

    def impatient(forward, *given):
        return np.zeros(len(forward.pixels.cells)) if comm.rank else central_disk(forward, *given)

    with pytest.raises(InputError, match="rank 1 to end the method"):
        helmfx.reconstruct(with_method(case, impatient), data)


@pytest.mark.collective
@pytest.mark.parametrize("has_prior", [True, False])
@pytest.mark.parametrize(("name", "contrast"), [("sensors", 3), ("low-index", -0.6)])
def test_factorization_finds_its_threshold_in_the_data(name, contrast, has_prior):
    exact = reference(name)
    delta = 0.01 * np.linalg.norm(exact)
    keys = {"inversion.method": "factorization", "inversion.pixels": 2500}
    case = helmfx.load_case(name, keys if has_prior else keys | {"prior": None})
    data = Measurements(add_noise(exact, delta, 0), delta=delta)
    result = helmfx.reconstruct(replace(case, scatterers=()), data)
    true = case.scatterers[0].shape.contains(result.pixels.centroids())
    assert 2 * np.sum(true & result.found) / (true.sum() + result.found.sum()) > 0.85
    assert result.components[0]["contrast"] == pytest.approx(contrast, rel=0.3)
    assert result.beta is None


def test_factorization_ranks_no_more_often_for_a_denser_band():
    def rankings(count):
        keys = {"inversion.method": "factorization", "inversion.pixels": 400}
        case = helmfx.load_case("single-disk", keys | {"patterns.modes": 6, "noise.level": 1e-3})
        case, lines = replace(case, wavenumber=np.linspace(1, 1.25, count).tolist()), []
        with listening(lines.append):
            assert helmfx.run(case).components
        return sum(line.startswith("Integrating the sensitivities") for line in lines)

    assert rankings(8) == rankings(2) == 2


def test_factorization_detects_nothing_in_noise(case):
    noise = Measurements(add_noise(np.zeros((13, 13)), 0.01, 0), delta=0.01)
    with pytest.warns(HelmfxWarning, match="nothing detected"):
        result = helmfx.reconstruct(with_method(case, "factorization"), noise)
    assert (result.status, result.components) == ("nothing detected", [])


def test_the_methods_load_without_dolfinx_and_mpi():
    hidden = ["basix", "dolfinx", "gmsh", "mpi4py", "petsc4py", "slepc4py", "ufl"]
    code = f"""
import sys
sys.modules.update(dict.fromkeys({hidden}))
import helmfx
print(len([getattr(helmfx.inverse, name) for name in ("METHODS", "refine", "outline_stage")]))
"""
    done = execute([sys.executable, "-c", code])
    assert done.stdout == "3\n", done.stderr
