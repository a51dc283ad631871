"""The judge treats all methods alike, sees no truth, and lets the evidence decide."""

from dataclasses import fields, replace

import numpy as np
import pytest
from support import series
from support.cases import DATA, quick

import helmfx
from helmfx.forward import Cache, working_on
from helmfx.inverse import add_noise

pytestmark = pytest.mark.filterwarnings("ignore::helmfx.HelmfxWarning")

INPUTS = DATA / "inputs"


def with_method(case, method):
    return replace(case, inversion=replace(case.inversion, method=method))


@pytest.fixture(scope="module")
def pear():
    return helmfx.simulate(quick())


def test_the_cases_own_scatterers_change_nothing_but_the_scores(pear):
    plain = helmfx.reconstruct(quick(), pear)
    other = helmfx.reconstruct(quick(scatterer__0__absorption=1e-9, scatterer__0__radius=0.4), pear)
    assert other.summary["method"] == plain.summary["method"] == "monotonicity"
    assert np.array_equal(other.contrast, plain.contrast)
    assert other.summary["findings"] == plain.summary["findings"]
    assert other.summary["overlap"] < plain.summary["overlap"] - 0.2


def test_complex_data_chooses_the_method(pear):
    case, data = (
        quick(scatterer__0__absorption=1e-9, inversion__pixels=100),
        replace(pear, V=pear.V * (1 + 1e-9j)),
    )
    assert helmfx.reconstruct(case, data).summary["method"] == "auto"
    with pytest.raises(helmfx.InputError, match="the data is complex, but the monotonicity test"):
        helmfx.reconstruct(with_method(case, "monotonicity"), data)


def test_the_case_that_the_inversion_sees_has_no_place_for_the_truth():
    with working_on(quick(), Cache()) as problem:
        names = [{entry.name for entry in fields(each)} for each in (helmfx.Case, problem.case)]
    assert names[0] - names[1] == {"scatterers", "faults"}


@pytest.mark.collective
def test_a_users_method_is_judged_like_total_variation(pear):
    case = quick(prior=None, inversion__method="total-variation", inversion__pixels=300)
    ours = helmfx.reconstruct(case, pear)
    theirs = helmfx.reconstruct(with_method(case, lambda *_: ours.contrast), pear)
    for key in ("residual", "allowed_residual", "fits_data"):
        assert theirs.summary[key] == pytest.approx(ours.summary[key], rel=1e-6)


def test_a_ragged_picture_does_not_excuse_its_own_misfit(pear):
    def ragged(forward, *_):
        return 10 * np.random.default_rng(0).normal(size=len(forward.backgrounds))

    summary = helmfx.reconstruct(with_method(quick(), ragged), pear).summary
    limit = 1.1 * summary["delta"] + 0.02 * np.linalg.norm(pear.V)
    assert summary["allowed_residual"] == pytest.approx(limit)


@pytest.mark.parametrize(("share", "status"), [(1.0, "ok"), (0.5, "doubtful")])
def test_near_a_resonance_the_misfit_decides(share, status):
    """k = 1.83 is 0.6 % below the empty disk's first resonance."""
    case = quick(wavenumber=[1, 1.83, 3.4], prior=None, noise__level=0.01)
    forward = helmfx.ForwardOperator(case)
    picture = 1.0 * (np.linalg.norm(forward.pixels.centroids() - (0.3, 0.2), axis=1) < 0.3)
    result = helmfx.reconstruct(with_method(case, lambda *_: share * picture), forward(picture))
    (finding,) = (each for each in result.summary["findings"] if each["code"] == "near-resonance")
    assert result.status == status
    assert finding["message"] in result.summary["notes" if status == "ok" else "warnings"]


def test_warnings_and_notes_are_the_findings_by_their_severity(pear):
    summary = helmfx.reconstruct(quick(prior__index_min=2, prior__index_max=9), pear).summary
    for key, severity in (("warnings", "doubt"), ("notes", "note")):
        assert summary[key] == [
            f["message"] for f in summary["findings"] if f["severity"] == severity
        ]
        assert summary[key]


@pytest.mark.parametrize(
    ("size", "delta", "status"),
    [(1e-3, None, "nothing detected"), (1, 1, "nothing detected"), (1, None, "doubtful")],
)
def test_nothing_is_detected_only_in_small_data_or_in_noise_of_the_stated_size(size, delta, status):
    noise = helmfx.Measurements(add_noise(0 * series.empty_disk(1, 1, 6), size, 3), delta=delta)
    result = helmfx.reconstruct(quick(noise=None, inversion__pixels=200), noise)
    assert result.status == status
    assert result.summary["fits_data"] == (status != "doubtful")


def from_inputs(case, data):
    case = helmfx.load_case(INPUTS / case)
    return helmfx.reconstruct(case, helmfx.load_measurements(INPUTS / data, case=case))


def test_receivers_in_another_order_are_no_noise():
    result = from_inputs("mid.toml", "mask_order.csv")
    assert (result.status, result.summary["fits_data"]) == ("doubtful", False)
    assert "in the order of the antennas" in result.warnings[0]


@pytest.mark.slow
def test_data_that_is_a_million_times_too_small_is_doubtful():
    result = from_inputs("tiny.toml", "tiny_1e-6.npy")
    assert result.status == "doubtful"
    assert "not calibrated" in result.warnings[0]
