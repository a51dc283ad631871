"""Faulty sensors and spikes are named, and sound data is left alone."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.cases import case_of, distance, quick, reference
from support.instruments import ANTENNAS, RING, prepared

import helmfx
from helmfx import DataFormat, Disk, Faults, InputError, Measurements, Noise
from helmfx.forward import Cache, completed
from helmfx.inverse import add_noise


@pytest.fixture(scope="module")
def cache():
    return Cache()


def named(data):
    return {tuple(entry.values()) for entry in data.left_out}


@pytest.mark.collective
@pytest.mark.parametrize(
    ("case", "faults", "expected"),
    [
        (RING, Faults(dead=5), {(5, "dead")}),
        (RING, Faults(reversed=9, noisy=2), {(9, "reversed"), (2, "noisy")}),
        (RING, Faults(dead=5, gains=0.05, drift=0.01, missing_diagonal=True), {(5, "dead")}),
        (ANTENNAS, Faults(noisy={"receivers": [17]}), {(17, "noisy")}),
        (
            ANTENNAS,
            Faults(dead={"sources": 3}, reversed={"receivers": 8}),
            {(3, "dead"), (8, "reversed")},
        ),
    ],
)
def test_a_faulty_sensor_is_named_and_left_out(cache, case, faults, expected):
    data = prepared(cache, replace(case, faults=faults))
    assert named(data) == expected
    assert (~data.measured.any(axis=(0, 1))).sum() + case.is_open * (
        ~data.measured.any(axis=(0, 2))
    ).sum() == len(expected)


@pytest.mark.parametrize("case", [RING, ANTENNAS])
def test_spikes_go_and_the_rest_stays(cache, case):
    sound, spiked = (prepared(cache, replace(case, faults=f)) for f in (None, Faults(spikes=2)))
    assert [entry["reason"] for entry in spiked.left_out] == ["spike"] * 2 * len(case.wavenumbers)
    assert spiked.values[spiked.measured] == pytest.approx(sound.values[spiked.measured])
    kept = prepared(cache, replace(case, faults=Faults(spikes=2), data=DataFormat(screen=False)))
    assert distance(kept.values, sound.values) > 0.2


def test_noise_that_grows_towards_the_incident_wave_holds_no_spikes(cache):
    case = replace(ANTENNAS, receivers=replace(ANTENNAS.receivers, count=180))
    V, random = helmfx.difference_matrix(case), np.random.default_rng(0)
    turns = np.subtract.outer(np.arange(180) / 180, np.arange(V.shape[1]) / V.shape[1])
    levels = 0.005 + 0.1 * np.cos(np.pi * turns) ** 30
    V += np.abs(V).mean() * levels * (random.normal(size=(*V.shape, 2)) @ [1, 1j])
    assert not prepared(cache, case, Measurements(V)).left_out
    V[20, 3] += 3 * np.abs(V).mean()
    assert {entry[:2] for entry in named(prepared(cache, case, Measurements(V)))} == {(21, 4)}


def test_a_dead_sensor_shows_against_a_computed_empty_domain(cache):
    F = helmfx.measurement_matrix(RING)
    F[:, 6] = F[:, :, 6] = 0
    case = replace(RING, data=DataFormat(quantity="F"))
    assert named(prepared(cache, case, Measurements(F))) == {(7, "dead")}


SOUND = {
    "ring": RING,
    "antennas": ANTENNAS,
    "under a sensor": replace(
        RING, wavenumber=1, scatterers=[helmfx.Scatterer(Disk(center=(0.93, 0), radius=0.05), 5)]
    ),
    "concentric": case_of(
        (Disk(radius=0.8), 1.5),
        patterns=helmfx.Fourier(modes=10),
        forward=RING.forward,
        inversion=RING.inversion,
    ),
}


@pytest.mark.parametrize("name", SOUND)
def test_sound_data_loses_nothing(cache, name):
    for seed, level in enumerate([0.2, 0.05, 0.01, 0.001]):
        assert not prepared(
            cache, replace(SOUND[name], noise=Noise(level=level, seed=seed))
        ).left_out


@pytest.mark.parametrize("name", ["pear", "two-disks", "half-boundary", "sensors"])
def test_exact_data_loses_nothing(cache, name):
    case = helmfx.load_case(name, {"inversion.pixels": 300})
    assert not prepared(cache, case, Measurements(reference(name))).left_out


@pytest.mark.parametrize("center", [(-0.549, 0.16), (-0.065, 0.793), (-0.708, 0.364)])
def test_one_of_few_sensors_may_lie_at_a_node_or_beside_a_scatterer(cache, center):
    small = [helmfx.Scatterer(Disk(center=center, radius=0.1), 2)]
    ring = replace(RING, patterns=replace(RING.patterns, count=8), scatterers=small)
    for k in (1, 2.5):
        assert not prepared(cache, replace(ring, wavenumber=k)).left_out


def test_symmetric_scatterers_fill_single_entries_of_modal_data_and_those_stay(cache):
    case = quick("two-disks", noise__level=0.001)
    V = reference("two-disks")[:13, :13]
    assert not prepared(cache, case, Measurements(V)).left_out
    V[2, 7] += 2 * np.linalg.norm(V) / 13
    assert named(prepared(cache, case, Measurements(V))) == {(3, 8, 1.0, "spike")}


def test_excluded_sensors_and_their_share_of_the_noise_go(cache):
    whole, part = (prepared(cache, replace(RING, data=DataFormat(exclude=e))) for e in ([], [1, 4]))
    assert named(part) == {(1, "excluded"), (4, "excluded")}
    assert part.deltas == pytest.approx(whole.deltas * 14 / 16)


@pytest.mark.parametrize(
    ("case", "exclude", "message"),
    [
        (RING, [17], "there are 16 patterns"),
        (RING, [0], "counted from 1"),
        (RING, {"sources": [1]}, "plain list"),
        (RING, list(range(1, 17)), "leaves nothing"),
        (ANTENNAS, [3], "say which are meant"),
        (ANTENNAS, {"source": [3]}, "did you mean 'sources'"),
    ],
)
def test_a_wrong_exclusion_says_how_to_write_it(cache, case, exclude, message):
    with pytest.raises(InputError, match=message):
        prepared(cache, replace(case, data=DataFormat(exclude=exclude)))


@settings(max_examples=5)
@given(st.integers(0, 1000))
def test_holes_are_filled_to_within_the_noise(seed):
    exact = reference("sensors")
    V = add_noise(exact, delta := 0.01 * np.linalg.norm(exact), seed)
    holes = np.random.default_rng(seed).random(V.shape) < 0.03
    V[holes | holes.T | np.eye(len(V), dtype=bool)] = V[3] = V[:, 3] = np.nan
    matrix, kept, error = completed(V)
    assert np.flatnonzero(~kept).tolist() == [3]
    assert np.linalg.norm(matrix - exact[kept][:, kept]) < delta + error < 2 * delta
