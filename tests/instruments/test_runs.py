"""Whole runs with an imperfect instrument."""

from dataclasses import replace

import numpy as np
import pytest
from support.cases import distance, quick
from support.instruments import ANTENNAS, RING

import helmfx
from helmfx import Faults, HelmfxWarning, InputError, Inversion, Measurements, Noise, Prior
from helmfx.cli.text import summary_text
from helmfx.workflows.faults import true_gains


def estimating(case, faults, *unknowns):
    return replace(case, faults=faults, inversion=replace(case.inversion, estimate=unknowns))


def relative(gains):
    return gains / np.exp(np.log(gains).mean())


@pytest.mark.collective
@pytest.mark.slow
def test_all_faults_at_once_are_found_and_reported(comm, tmp_path):
    faults = Faults(dead=5, gains=0.05, drift=0.01, missing_diagonal=True)
    case = estimating(
        replace(RING, wavenumber=3.4, noise=Noise(level=0.005)), faults, "gains", "background"
    )
    result = helmfx.run(case)
    summary, entries = result.summary, result.summary["gains"]["sensors"]
    assert summary["overlap"] > 0.9
    assert summary["left_out"] == [{"sensor": 5, "reason": "dead"}]
    assert summary["background_change"] == pytest.approx(0.01, rel=0.1)
    true = relative(np.delete(true_gains(case, False)[0], 4))
    assert [entry["gain"] for entry in entries] == pytest.approx(true, rel=0.01)
    low, high = np.transpose([entry["gain_interval"] for entry in entries])
    assert np.mean((low < true) & (true < high)) >= 0.8
    if comm.rank == 0:
        result.save(tmp_path)
        page = (tmp_path / "report.html").read_text()
        assert "sensor 5" in page and "The gain of each sensor" in page
        assert np.isnan(helmfx.load_result(tmp_path).measurements.V).sum() == 16 + 30


@pytest.mark.slow
def test_antennas_get_complex_gains_and_the_medium_its_drift():
    case = estimating(ANTENNAS, Faults(gains=0.05, drift=0.002), "gains", "background")
    summary = helmfx.run(case).summary
    assert summary["overlap"] > 0.9
    assert summary["background_change"] == pytest.approx(0.002, rel=0.1)
    for entries, true in zip(summary["gains"].values(), true_gains(case, True), strict=True):
        found = [each["gain"] * np.exp(1j * np.radians(each["phase"])) for each in entries]
        assert found == pytest.approx(relative(true), abs=0.015)


def test_a_gain_that_all_the_data_shares_is_reported():
    case = estimating(ANTENNAS, None, "gains")
    data = helmfx.simulate(case)
    result = helmfx.reconstruct(case, replace(data, V=0.9 * np.exp(0.1j) * data.V))
    common = result.summary["common_gain"]
    assert common["gain"] == pytest.approx(0.9, abs=0.03)
    assert common["phase"] == pytest.approx(np.degrees(0.1), abs=1.5)
    assert f"{common['gain']:.3f}, at +" in summary_text(result, "out")


@pytest.mark.parametrize(
    ("faults", "advice"),
    [(Faults(drift=0.01), '["background"]'), (Faults(gains=0.05), '["gains"]')],
)
def test_a_fault_that_is_not_estimated_is_noticed(faults, advice):
    inversion = Inversion(pixels=600, refine=True)
    case = replace(RING, wavenumber=2.5, prior=Prior(index_min=2, index_max=2), inversion=inversion)
    with pytest.warns(HelmfxWarning):
        result = helmfx.run(replace(case, faults=faults))
    assert any(f"inversion.estimate = {advice}" in each for each in result.warnings)


def test_a_simulated_drift_is_the_difference_of_two_measurements():
    case = replace(quick(), noise=Noise(), faults=Faults(drift=0.01))
    after = helmfx.measurement_matrix(replace(case, domain=replace(case.domain, index=1.01)))
    before = helmfx.measurement_matrix(replace(case, scatterers=[]))
    assert distance(helmfx.simulate(case).V, after - before) < 1e-4


@pytest.mark.filterwarnings("ignore::helmfx.HelmfxWarning")
@pytest.mark.parametrize("method", ["monotonicity", "factorization"])
def test_methods_that_need_a_whole_matrix_work_on_one_with_holes(method):
    case = quick(
        "sensors",
        patterns__modes=None,
        inversion__method=method,
        inversion__pixels=2000,
        forward__tolerance=1e-4,
    )
    result = helmfx.run(replace(case, faults=Faults(dead=3, missing_diagonal=True)))
    assert result.summary["overlap"] > 0.8
    is_said = any("23 of the 24 patterns, with 23 entries" in n for n in result.summary["notes"])
    assert is_said == (method == "monotonicity")


def test_holes_need_their_key():
    with pytest.raises(InputError, match=r"data\.allow_missing = true"):
        helmfx.reconstruct(quick(), Measurements(np.where(np.eye(13), np.nan, 1)))


@pytest.mark.parametrize(
    ("name", "keys", "message"),
    [
        ("pear", {"inversion.estimate": ["gain"]}, "did you mean 'gains'"),
        ("pear", {"inversion.estimate": "gains", "inversion.method": "monotonicity"}, "full model"),
        ("pear", {"faults.dead": [99]}, "faults.dead holds 99"),
        ("pear", {"faults.gains": 5}, "such as 0.01 for 1 %"),
        ("austria", {"faults.missing_diagonal": True}, "both send and receive"),
        (
            "austria",
            {"receivers.kind": "far-field", "inversion.estimate": "background"},
            "far fields",
        ),
    ],
)
def test_bad_keys_are_refused_with_their_cure(name, keys, message):
    with pytest.raises(InputError, match=message):
        helmfx.run(helmfx.load_case(name, keys))


@pytest.mark.filterwarnings("ignore::helmfx.HelmfxWarning")
def test_a_picture_that_fills_the_domain_is_doubtful_although_it_fits():
    filled = helmfx.Inversion(
        method=lambda forward, *_: np.full(len(forward.backgrounds), 0.2), pixels=300
    )
    case = replace(RING, wavenumber=2.5, scatterers=(), inversion=filled)
    data = helmfx.ForwardOperator(case)(np.full(len(helmfx.pixel_mesh(case).cells), 0.2))
    result = helmfx.reconstruct(case, helmfx.Measurements(data))
    assert result.summary["fits_data"]
    assert "fills nearly all" in result.warnings[0]
