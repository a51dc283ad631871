"""Time traces from every kind of file give the spectra that a plain Fourier transform does."""

import tracemalloc
from dataclasses import replace
from itertools import permutations

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.special
from support.cases import distance
from support.echoes import (
    ARRAY,
    AXES,
    COUNT,
    PITCH,
    PLACES,
    RATE,
    TIMES,
    TWO,
    codes_of,
    misses,
    pictured,
    traces_of,
    with_keys,
)
from support.open_space import disk_near_field

import helmfx
from helmfx import DataFormat, Disk, Domain, Inversion, Pulse, Receivers, Scatterer, Sources
from helmfx.formats import describe_file
from helmfx.formats.traces import blocks, health

pytestmark = pytest.mark.filterwarnings("ignore::helmfx.HelmfxWarning")

# Unequal gains tell the receivers from the sources.
TRACES = np.rint(2000 * traces_of() * np.linspace(0.7, 1.3, COUNT)).astype(np.int16)
BARE = helmfx.Case(domain=ARRAY.domain)


def save_hdf5(path, traces):
    with h5py.File(path, "w") as archive:
        archive.create_dataset("scan/traces", data=traces, compression="gzip")


def save_cells(path, traces):
    cells = np.empty((1, traces.shape[2]), object)
    cells[0] = list(np.moveaxis(traces, 2, 0))
    scipy.io.savemat(path, {"data": cells, "fs": 40.0})


def save_brain(path, traces, *, is_half):
    rx, tx = np.nonzero(np.tri(COUNT) if is_half else np.ones((COUNT, COUNT)))
    zeros = np.zeros(COUNT)
    array = {"el_xc": PLACES, "el_yc": zeros, "el_zc": zeros, "el_x1": PLACES + 0.4 * PITCH}
    fields = {"time_data": traces[:, rx, tx], "tx": tx + 1, "rx": rx + 1, "time": TIMES[:, None]}
    scipy.io.savemat(path, {"exp_data": fields | {"array": array}})


WRITERS = {
    "a.npy": np.save,
    "columns.npy": lambda path, traces: np.save(path, np.asfortranarray(traces).astype(">f4")),
    "a.npz": lambda path, traces: np.savez_compressed(path, traces=traces, times=TIMES),
    "a.mat": lambda path, traces: scipy.io.savemat(path, {"fmc": traces.astype(float)}),
    "cells.mat": save_cells,
    "a.h5": save_hdf5,
}


def loaded(folder, traces, case=ARRAY, name="a.npy"):
    WRITERS[name](folder / name, traces)
    return helmfx.load_measurements(folder / name, case=case)


def transformed(traces, frequencies):
    waves = np.exp(2j * np.pi * np.outer(frequencies, TIMES)) / RATE
    return np.tensordot(waves, traces, 1)


@pytest.mark.parametrize("name", WRITERS)
def test_each_kind_of_file_gives_the_fourier_transform(tmp_path, name, monkeypatch):
    monkeypatch.setattr(blocks, "_BLOCK", 30_000)
    clean = np.rint(2000 * traces_of(noise=0) * np.linspace(0.7, 1.3, COUNT)).astype(np.int16)
    given = loaded(tmp_path, clean + np.int16(100), name=name)
    assert 2.5e6 < given.frequency[0] < 4e6 < 6e6 < given.frequency[-1] < 8e6
    assert distance(given.V, transformed(clean, given.frequency)) < 1e-3


def test_the_axes_may_have_any_order(tmp_path):
    first = loaded(tmp_path, TRACES).V
    for order in permutations(range(3)):
        case = with_keys(data={"axes": [AXES[n] for n in order]})
        assert distance(loaded(tmp_path, TRACES.transpose(order).copy(), case).V, first) < 1e-6


@pytest.mark.parametrize("is_half", [True, False])
def test_a_file_in_brains_layout_needs_only_the_domain(tmp_path, is_half):
    save_brain(path := tmp_path / "capture.mat", traces_of(), is_half=is_half)
    result = helmfx.reconstruct(
        with_keys(BARE, inversion={"method": "migration"}),
        helmfx.load_measurements(path, case=BARE),
    )
    assert misses(result, TWO).max() < 2e-4
    assert result.case.sources.width == pytest.approx(0.8 * PITCH)
    again = helmfx.reconstruct(result.case, result.measurements)
    assert np.allclose(again.reflectivity, result.reflectivity, atol=1e-5)
    later = with_keys(BARE, data={"start_time": 2e-7}, inversion={"method": "migration"})
    with pytest.raises(helmfx.InputError, match=r"another data\.start_time"):
        helmfx.reconstruct(later, result.measurements)
    deeper = helmfx.reconstruct(later, helmfx.load_measurements(path, case=later))
    assert misses(deeper, np.add(TWO, (0, 6e-4))).max() < 3e-4
    facts = describe_file(path)
    assert (facts["matrix"], facts["pitch_in_m"]) == ("half" if is_half else "full", PITCH)


def test_traces_are_read_in_blocks(tmp_path, monkeypatch):
    monkeypatch.setattr(blocks, "_BLOCK", 50_000)
    count, samples = 100, 2000
    monkeypatch.setattr(health, "_SAMPLED_VALUES", 50_000)
    traces = np.random.default_rng(0).normal(size=(count, count, samples)).astype(np.float32)
    np.save(path := tmp_path / "large.npy", traces)
    data = {"axes": AXES[::-1], "band": [4e6, 5e6]}
    case = replace(with_keys(data=data), sources=Sources(count=count, pitch=1e-4), receivers=None)
    tracemalloc.start()
    helmfx.load_measurements(path, case=case)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < traces.nbytes / 2


def test_dead_channels_and_clipping_are_named(tmp_path):
    traces = TRACES.clip(-1000, 1000)
    traces[:, 3], traces[:, :, 7] = 0, np.random.default_rng(0).integers(-2, 3, traces.shape[:2])
    result = pictured(traces)
    assert {"clipped", "left-out"} <= codes_of(result)
    assert {"source": 8, "reason": "dead"} in result.summary["left_out"]
    assert misses(result, TWO).max() < 2e-4
    np.save(tmp_path / "a.npy", traces)
    facts = describe_file(tmp_path / "a.npy")
    assert facts["clipped_samples"] >= np.sum(np.abs(traces) == 1000)
    assert (facts["likely_axes"], facts["dead_sources"]) == (list(AXES), [8])


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"axes": None, "sampling_rate": None}, "data.axes.*data.sampling_rate"),
        ({"sampling_rate": None}, "sampling_rate is missing"),
        ({"axes": AXES[::-1]}, "put data.axes in the file's order"),
        ({"band": [3e6, 30e6]}, "above half the sampling rate"),
        ({"start_time": 1e-4}, "misses the domain"),
        ({"window": [0, 1e-6]}, "misses the domain"),
        ({"window": [2, 8]}, "give it in seconds"),
        ({"sampling_rate": 40.0}, "sampling_rate"),
        ({"band": [3, 7]}, "give it in Hz"),
    ],
)
def test_wrong_keys_are_named(tmp_path, keys, words):
    with pytest.raises(helmfx.InputError, match=words):
        loaded(tmp_path, TRACES, with_keys(data=keys))


@pytest.mark.parametrize(("value", "words"), [(np.nan, "holds NaN"), (0.0, "are constant")])
def test_useless_traces_are_refused(tmp_path, value, words):
    with pytest.raises(helmfx.InputError, match=f"a.npy.*{words}"):
        loaded(tmp_path, np.full(TRACES.shape, value))


@pytest.mark.parametrize("name", WRITERS)
def test_a_file_that_was_cut_short_is_refused(tmp_path, name):
    WRITERS[name](path := tmp_path / name, TRACES)
    path.write_bytes(path.read_bytes()[:-2000])
    with pytest.raises(helmfx.InputError, match=name):
        helmfx.load_measurements(path, case=ARRAY)


def test_a_sound_parts_capture_is_subtracted_unless_it_is_the_same(tmp_path):
    np.save(sound := tmp_path / "sound.npy", baseline := traces_of(TWO[1:], wall=(0.016, 5)))
    result = pictured(traces_of(wall=(0.016, 5), seed=1), data={"incident": sound})
    assert misses(result, TWO[:1]).max() < 2e-4
    assert result.summary["walls"] == []
    with pytest.raises(helmfx.InputError, match="the same traces"):
        pictured(baseline, data={"incident": sound})


def test_one_frequency_of_traces_is_doubtful_and_can_be_saved(tmp_path):
    result = pictured(TRACES, case=replace(ARRAY, frequency=5e6))
    result.save(tmp_path)
    assert result.status == "doubtful"


def test_a_result_is_saved_whole_and_gives_itself_again(tmp_path):
    result = pictured(traces_of(wall=(0.016, 3)))
    result.save(tmp_path)
    stored = helmfx.load_result(tmp_path)
    assert np.array_equal(stored.reflectivity, result.reflectivity)
    assert (stored.case, stored.summary) == (result.case, result.summary)
    again = helmfx.reconstruct(stored.case, stored.measurements)
    assert np.allclose(again.reflectivity, result.reflectivity, atol=1e-5)
    page = (tmp_path / "report.html").read_text()
    assert all(each in page for each in ("Flaws and walls", "Traces", "predicted echoes", "shear"))
    assert stored.plot().axes[0].yaxis_inverted()
    with pytest.raises(helmfx.InputError, match="reflectivity"):
        stored.on_grid(1e-4)


RING = helmfx.Case(
    domain=Domain(Disk(radius=1), exterior="open", wave_speed=2 * np.pi),
    sources=Sources(count=8, radius=3),
    receivers=Receivers(count=24, radius=3.5),
    inversion=Inversion(method="total-variation", pixels=600),
)
DISK = ((0.2, 0.1), 0.3, 1.5)
PLACED = RING.receivers.vectors(2), RING.sources.vectors(2)


def ring_traces(values, frequencies, spectrum):
    times = np.arange(512) / 32
    waves = np.exp(-2j * np.pi * np.outer(times, frequencies)) * spectrum
    return np.tensordot(2 * np.diff(frequencies[:2]) * waves, values, 1).real


def test_a_rings_traces_with_a_shot_in_water_give_the_picture_of_their_spectra(tmp_path):
    frequencies = np.arange(8, 120) / 16
    scattered = np.array([disk_near_field(f, *DISK, *PLACED) for f in frequencies])
    gaps = np.linalg.norm(RING.receivers.vectors(2)[:, None] - RING.sources.vectors(2), axis=2)
    incident = 0.25j * scipy.special.hankel1(0, frequencies[:, None, None] * gaps)
    unknown = 7 * np.exp(-(((frequencies - 4) / 1.2) ** 2) + 6j * np.pi * frequencies + 1j)
    for name, values in (("object", incident + scattered), ("water", incident)):
        np.save(tmp_path / f"{name}.npy", ring_traces(values, frequencies, unknown))
    data = DataFormat(axes=AXES, sampling_rate=32.0, incident=tmp_path / "water.npy")
    case = replace(RING, data=data, noise=helmfx.Noise(level=0.01))
    result = helmfx.reconstruct(case, helmfx.load_measurements(tmp_path / "object.npy", case=case))
    used = result.case.frequency
    spectra = np.array([disk_near_field(f, *DISK, *PLACED) for f in used])
    assert distance(result.measurements.V, spectra) < 2e-3
    plain = helmfx.reconstruct(replace(case, data=DataFormat(), frequency=used), spectra)
    assert distance(result.contrast, plain.contrast) < 0.05


@pytest.mark.collective
@pytest.mark.slow(on_ranks=True)
def test_simulated_traces_are_the_pulse_through_the_exact_fields(shared_path, comm):
    disk = Scatterer(Disk(center=DISK[0], radius=DISK[1]), DISK[2])
    case = replace(RING, pulse=Pulse(frequency=3.0), scatterers=[disk])
    traces = helmfx.simulate(case)
    frequencies = np.arange(1, 120) / 16
    exact = np.array([disk_near_field(f, *DISK, *PLACED) for f in frequencies])
    times = np.arange(len(traces.V)) / traces.sampling_rate
    waves = np.exp(-2j * np.pi * np.outer(times, frequencies)) * case.pulse.spectrum(frequencies)
    assert distance(traces.V, np.tensordot(waves / 8, exact, 1).real) < 0.01
    if comm.rank == 0:
        helmfx.save_measurements(traces, shared_path / "traces.npz")
        again = helmfx.load_measurements(shared_path / "traces.npz")
        assert np.array_equal(again.V, traces.V) and again.sampling_rate == 30
