"""Waveform inversion from data by series: its pictures, its verdicts, and what steers it."""

import re
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from support.commands import helmfx as command
from support.large import (
    CENTER,
    DISK,
    INDEX,
    PLACES,
    UNKNOWN,
    delayed_at_one_frequency,
    error_of,
    measured,
    series,
)
from support.open_space import disk_far_field, open_case
from support.series import ball_field

import helmfx
from helmfx import Ball, Faults, Inversion, Measurements, Noise, Prior, Receivers, Sources
from helmfx.formats import Unfinished
from helmfx.forward import Cache, working_on
from helmfx.inverse.waveform.descent import Descent
from helmfx.runtime import MPI, listening
from helmfx.workflows import reconstruct_with
from helmfx.workflows.data import prepare_data

pytestmark = pytest.mark.filterwarnings("ignore::helmfx.HelmfxWarning")


def found(values=None, case=UNKNOWN, comm=None, **inversion):
    values = measured() if values is None else values
    case = replace(case, inversion=Inversion(**inversion))
    return helmfx.reconstruct(case, Measurements(values), comm=comm)


plain = cache(found)


def codes_in(result):
    return [each["code"] for each in result.summary["findings"]]


def roughness(result):
    picture = result.on_grid(0.03, "index")[0]
    return np.nansum(np.abs(np.diff(picture)))


@pytest.mark.collective
def test_a_disk_is_found_with_its_noise_alike_on_any_ranks():
    result, alone = plain(), found(comm=MPI.COMM_SELF)
    assert (result.status, result.summary["stage"], codes_in(result)) == ("ok", "waveform", [])
    assert error_of(result) < 0.03
    assert result.summary["overlap"] > 0.98
    (part,) = result.components
    assert part["centroid"] == pytest.approx(CENTER, abs=0.005)
    assert not result.summary["textured"]
    sizes = np.linalg.norm(series(), axis=(1, 2))
    assert result.summary["delta"] == pytest.approx(0.03 * sizes, rel=0.05)
    assert np.abs(result.contrast - alone.contrast).max() < 1e-3 * (INDEX - 1)


def test_absorption_is_found_where_it_is_allowed_and_named_where_it_is_not():
    values = measured(series(INDEX + 0.01j))
    result = found(values, replace(UNKNOWN, prior=Prior(absorbing=True)))
    assert result.status == "ok"
    assert np.median(result.absorption[result.found]) == pytest.approx(0.01, rel=0.05)
    assert result.absorption.min() >= 0
    assert codes_in(found(values))[0] == "absorption"


def test_a_prior_bounds_the_picture():
    result = found(case=replace(UNKNOWN, prior=Prior(index_min=1.05, index_max=1.06)))
    assert error_of(result) < 0.03
    assert result.contrast.max() < 0.066  # between the nodes it may overshoot a little


@pytest.mark.collective
def test_unequal_gains_are_named_or_fitted():
    random = np.random.default_rng(1)
    gains = np.exp(0.1 * random.normal(size=(2, 48, 2)) @ [1, 1j])
    gains /= np.exp(np.log(gains).mean(axis=1, keepdims=True))
    values = measured(series() * np.outer(*gains))
    assert "gains" in codes_in(found(values))
    result = found(values, estimate=["gains"])
    assert result.status == "ok"
    assert error_of(result) < 0.05
    sizes = [each["gain"] for each in result.summary["gains"]["sources"]]
    assert sizes == pytest.approx(np.abs(gains[1]), abs=0.03)


def test_a_drift_of_the_water_is_named_or_fitted():
    case = replace(DISK, faults=Faults(drift=0.002))
    assert "drift" in codes_in(helmfx.run(case))
    result = helmfx.run(replace(case, inversion=Inversion(estimate=["background"])))
    assert result.status == "ok"
    assert result.summary["background_change"] == pytest.approx(0.002, rel=0.02)


@pytest.mark.parametrize("quantity", ["scattered", "total"])
def test_faulty_elements_are_left_out(quantity):
    incident = helmfx.measurement_matrix(replace(UNKNOWN, scatterers=[])) * (quantity == "total")
    exact, gains = series(), np.ones(48)
    gains[[4, 5]], gains[20] = 0, -1
    values = measured(exact) - exact + (exact + incident) * np.outer(gains, gains)
    values[:, 30] += 20 * (measured(exact) - exact)[:, 31]
    values[2, 10, 40] += 10 * np.abs(exact).max()
    data = helmfx.DataFormat(quantity=quantity, allow_missing=True)
    result = found(values, replace(UNKNOWN, data=data))
    assert result.summary["left_out"] == [
        {"sensor": 5, "reason": "dead"},
        {"sensor": 6, "reason": "dead"},
        {"sensor": 21, "reason": "reversed"},
        {"receiver": 31, "reason": "noisy"},
        {"receiver": 11, "source": 41, "wavenumber": 32.0, "reason": "spike"},
    ]
    assert result.status == "ok"
    assert error_of(result) < 0.04


@pytest.mark.parametrize(
    ("sources", "receivers"), [(2, 64), (16, 32), (64, 16), (20, 20), (48, 50)]
)
@pytest.mark.parametrize("index", [1.002, 1.3])
def test_no_element_of_a_sound_sparse_array_is_left_out(sources, receivers, index):
    sides = {
        "sources": Sources(count=sources, radius=2),
        "receivers": Receivers(count=receivers, radius=2),
    }
    case = replace(DISK, wavenumber=[40.0, 45.0], **sides)
    exact = series(index, case.wavenumbers, case.receivers.vectors(2), case.sources.vectors(2))
    with working_on(case, Cache(None)) as problem:
        assert prepare_data(problem, Measurements(measured(exact)))[1].left_out == []


@pytest.mark.parametrize("side", [np.triu, np.tril])
def test_no_sound_element_is_left_out_if_each_pair_was_measured_one_way(side):
    case = replace(DISK, wavenumber=[28.0, 40.0], data=helmfx.DataFormat(allow_missing=True))
    values = measured(series(wavenumbers=case.wavenumbers))
    values[:, side(np.ones((48, 48), bool))] = np.nan
    with working_on(case, Cache(None)) as problem:
        assert prepare_data(problem, Measurements(values))[1].left_out == []


@pytest.mark.collective
def test_a_frequency_of_zeros_is_refused():
    values = measured()
    values[1] = 0
    with pytest.raises(helmfx.InputError, match=r"zero throughout at .*24"):
        found(values)


def test_separate_receivers_tell_the_noise_where_they_are_dense():
    receivers = Receivers(count=80, radius=2.5)
    exact = series(receivers=receivers.vectors(2), sources=PLACES[::3])
    result = found(
        measured(exact), replace(UNKNOWN, sources=Sources(count=16, radius=2), receivers=receivers)
    )
    assert result.status == "ok"
    assert result.summary["delta"] == pytest.approx(
        0.03 * np.linalg.norm(exact, axis=(1, 2)), rel=0.1
    )
    assert error_of(result) < 0.05


def test_far_fields_of_plane_waves():
    case = open_case(
        *[(each.shape, 1.23) for each in DISK.scatterers], k=[34.0, 40.0], noise=DISK.noise
    )
    sides = {
        "sources": Sources(kind="plane-waves", count=48),
        "receivers": Receivers(kind="far-field", count=48),
    }
    exact = np.array([disk_far_field(k, CENTER, 0.5, 1.23, 48) for k in case.wavenumbers])
    result = found(measured(exact), replace(case, **sides))
    assert (result.status, codes_in(result)) == ("ok", ["uniform-start"])
    assert error_of(result, 1.23) < 0.05


def test_data_in_another_order_or_of_noise_alone_is_no_picture():
    shuffled = np.random.default_rng(0).permutation(measured(), axis=1)
    assert codes_in(found(shuffled, max_seconds=1e-9))[0] == "unexplained-data"
    assert found(measured() - series()).status == "nothing detected"


def test_a_delay_of_most_of_a_period_needs_a_second_frequency():
    assert "skipped-cycle" in codes_in(delayed_at_one_frequency())
    result = found(measured(series(1.23, [34.0, 40.0])), replace(UNKNOWN, wavenumber=[34.0, 40.0]))
    assert (result.status, codes_in(result)) == ("ok", ["uniform-start"])
    assert error_of(result, 1.23) < 0.05


def test_a_skipped_cycle_is_doubtful_and_a_start_cures_it(monkeypatch, tmp_path):
    monkeypatch.setattr(Descent, "rescued", lambda self, reached, again: reached)
    values, case = measured(series(1.23, [34.0, 40.0])), replace(UNKNOWN, wavenumber=[34.0, 40.0])
    result = found(values, case)
    assert error_of(result, 1.23) > 0.5
    assert (result.status, codes_in(result)[0]) == ("doubtful", "skipped-cycle")
    axis = np.linspace(-1, 1, 40)
    rough = 1 + 0.2 * (np.hypot(*np.meshgrid(axis - 0.1, axis + 0.1)) < 0.5)
    np.savez(tmp_path / "start.npz", index=rough, axis=axis)
    result = found(values, case, start=tmp_path / "start.npz")
    assert result.status == "ok"
    assert error_of(result, 1.23) < 0.05


@pytest.mark.slow
def test_austria_at_thirteen_wavelengths():
    keys = {"wavenumber": [8.4, 12, 17, 24, 32, 42], "sources.count": 32, "receivers.count": 64}
    result = helmfx.run(helmfx.load_case("austria", keys))
    assert (result.status, result.summary["stage"], len(result.components)) == ("ok", "waveform", 3)
    assert result.summary["overlap"] > 0.95


def test_the_weight_and_the_penalty_steer_the_picture():
    light, heavy, smooth = found(weight=0.1), found(weight=10), found(penalty="smooth")
    assert roughness(light) > roughness(plain()) > roughness(heavy)
    assert light.summary["misfit"] < plain().summary["misfit"] < heavy.summary["misfit"]
    steepest = [np.nanmax(np.diff(each.on_grid(0.03, "index")[0])) for each in (smooth, plain())]
    assert steepest[0] < 0.95 * steepest[1]


@pytest.mark.collective
@pytest.mark.parametrize("case", [UNKNOWN, replace(UNKNOWN, wavenumber=[2.0, 3.0, 4.0, 5.0])])
def test_a_run_out_of_time_gives_its_picture_so_far(case, monkeypatch):
    clock = iter(range(10**6))
    monkeypatch.setattr(
        "helmfx.inverse.progress.Progress.has_time", lambda self: _tick(self, clock)
    )
    result = found(measured(series(wavenumbers=case.wavenumbers)), case, max_seconds=1000)
    assert (result.status, codes_in(result)[0]) == ("doubtful", "out-of-time")
    assert "inversion.max_seconds = 1000" in result.warnings[0]
    assert result.contrast.any()
    assert result.predicted.shape == (4, 48, 48)


def _tick(progress, clock):
    progress.is_cut_short = next(clock) > 3
    return not progress.is_cut_short


@pytest.mark.collective
def test_a_stopped_run_goes_on_to_the_same_picture(monkeypatch, shared_path):
    taken, step, data = [], Descent.step, Measurements(measured())
    whole, files = plain(), Unfinished(shared_path)

    def counted(self, current):
        taken.append(current.model.data.wavenumbers)
        if 40.0 in taken[-1] and taken.count(taken[-1]) == 1:
            raise helmfx.InputError("stopped")
        return step(self, current)

    monkeypatch.setattr(Descent, "step", counted)
    with pytest.raises(helmfx.InputError, match="stopped"):
        reconstruct_with(Cache(None), UNKNOWN, data, files)
    before = len(taken)
    if (result := reconstruct_with(Cache(None), UNKNOWN, data, files)) is not None:
        assert before > 2
        assert all(40.0 in each for each in taken[before:])
        assert np.abs(result.contrast - whole.contrast).max() < 1e-4 * (INDEX - 1)


def test_progress_names_the_frequencies_the_share_and_the_time():
    lines, water = [], replace(UNKNOWN.domain, wave_speed=2 * np.pi * 1e4)
    case = replace(UNKNOWN, wavenumber=None, frequency=[16e4, 24e4, 32e4, 40e4], domain=water)
    with listening(lines.append):
        found(case=case)
    form = r"Waveform inversion at (.*): step (\d+), misfit [\d.]+ %; (\d+) % done(.* s left)?"
    steps = [re.fullmatch(form, line).groups() for line in lines if "step" in line]
    assert (steps[0][0], steps[-1][0]) == ("160 kHz", "400 kHz")
    assert [int(each[1]) for each in steps] == list(range(1, len(steps) + 1))
    assert (np.diff([int(each[2]) for each in steps]) >= 0).all()
    assert steps[-1][3]


@pytest.mark.collective
def test_a_users_method_gets_the_large_operator():
    def gradient_step(forward, data, prior):
        jacobian = forward.linearize(np.zeros(len(forward.pixels.cells)), data.wavenumbers[:1])[1]
        direction = (jacobian.H @ data.values[0].ravel()).real
        signal = jacobian @ direction
        return direction * np.vdot(signal, data.values[0]).real / np.vdot(signal, signal).real

    result = found(
        measured()[[0, 3]], replace(UNKNOWN, wavenumber=[16.0, 40.0]), method=gradient_step
    )
    assert result.components[0]["centroid"] == pytest.approx(CENTER, abs=0.05)
    assert "misfit" in codes_in(result)


def test_the_method_is_refused_in_a_closed_domain():
    with pytest.raises(helmfx.InputError, match=r'"waveform" is for open space'):
        helmfx.run(helmfx.load_case("pear", {"inversion.method": "waveform"}))


@pytest.mark.slow
@pytest.mark.collective
def test_a_ball_in_space():
    elements = {"count": 24, "radius": 2.5}
    case = open_case(
        (Ball(radius=0.6), 1.1),
        k=[7.0, 10.0, 13.0],
        region=Ball(radius=1),
        sources=Sources(**elements),
        receivers=Receivers(**elements),
        noise=Noise(level=0.02),
    )
    places = case.sources.vectors(3)
    exact = np.array([ball_field(k, 0.6, 1.1, places, places) for k in case.wavenumbers])
    result = found(measured(exact, 0.02), case)
    assert result.status == "ok"
    assert result.summary["overlap"] > 0.9
    assert np.median(result.contrast[result.found]) == pytest.approx(0.1, rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [1, 3])
def test_the_ring_example_is_a_picture_with_its_range(ranks, tmp_path):
    process = command("run", "ring", "-o", tmp_path, "-n", ranks)
    assert process.returncode == 0
    assert re.search(r"a textured object\nSpeed +14[56]\d to 15[67]\d m/s\n", process.stdout)
    assert "Scatterer" not in process.stdout
    result = helmfx.load_result(tmp_path)
    speed, (x, y) = result.on_grid(0.001, "speed")
    at = [
        speed[np.abs(y - b).argmin(), np.abs(x - a).argmin()]
        for a, b in [(3e-3, 4e-3), (0.02, 0.01)]
    ]
    assert result.status == "ok"
    assert at == pytest.approx([1570, 1470], abs=4)
    page = (tmp_path / "report.html").read_text()
    assert "A textured object" in page
    assert page.count("data:image/png") == 6
    assert (tmp_path / "absorption.png").read_bytes().startswith(b"\x89PNG")
