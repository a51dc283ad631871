"""Touchstone files, and a closed domain's matrices with holes or complex entries."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.cases import case_of, distance, quick
from support.instruments import prepared
from support.open_space import disk_near_field, open_case

import helmfx
from helmfx import DataFormat, Disk, Domain, InputError, Inversion, Noise, Receivers, Sources
from helmfx.formats import describe_file
from helmfx.forward import Cache
from helmfx.forward.experiments.open.incident import incident_field
from helmfx.workflows import completed

FORMS = {
    "RI": lambda z: (z.real, z.imag),
    "MA": lambda z: (abs(z), np.angle(z, deg=True)),
    "DB": lambda z: (20 * np.log10(abs(z)), np.angle(z, deg=True)),
}


def touchstone(path, gigahertz, matrices, form="RI"):
    """By the specification: rows in turn, at most four pairs a line; but two ports by columns."""
    lines = ["! made by a test", f"# GHz S {form} R 50"]
    for frequency, S in zip(gigahertz, np.array(matrices, complex), strict=True):
        rows = (
            [S.T.ravel()] if len(S) == 2 else [r[n : n + 4] for r in S for n in range(0, len(S), 4)]
        )
        texts = [" ".join(f"{x:.15g}" for z in row for x in FORMS[form](z)) for row in rows]
        lines += [f"{frequency} {texts[0]}", *texts[1:]]
    path.write_text("\n".join(lines) + "\n")
    return path


@settings(max_examples=10)
@given(st.integers(2, 9), st.sampled_from(list(FORMS)))
def test_rows_are_the_receiving_ports(tmp_path_factory, ports, form):
    S = np.random.default_rng(ports).normal(size=(2, ports, ports, 2)) @ [1, 1j]
    path = touchstone(tmp_path_factory.mktemp("vna") / f"a.S{ports}P", [1.5, 2], S, form)
    data = helmfx.load_measurements(path)
    assert data.frequency == (1.5e9, 2e9) == tuple(describe_file(path)["frequency"])
    assert distance(data.V, S) < 1e-12


def test_two_files_from_an_analyser_give_the_scattered_field(tmp_path):
    """Each frequency has a gain of its own, and the ports reflect."""
    ring, gigahertz = Sources(count=10, radius=0.2), [1, 2]
    places, waves = ring.vectors(2), 2 * np.pi * np.array(gigahertz) / 0.3
    scattered = np.array([disk_near_field(k, (0.02, 0), 0.03, 2, places, places) for k in waves])
    with np.errstate(invalid="ignore"):
        empty = np.nan_to_num([incident_field(ring, k, places) for k in waves], nan=0.3)
    gains = np.array([0.2j, 0.1 - 0.1j])[:, None, None]
    full, bare = (
        touchstone(tmp_path / f"{name}.s10p", gigahertz, (gains * each).conj())
        for name, each in (("full", empty + scattered), ("empty", empty))
    )
    case = replace(
        open_case(
            k=1, sources=ring, receivers=Receivers(count=10, radius=0.2), region=Disk(radius=0.1)
        ),
        wavenumber=None,
        domain=Domain(Disk(radius=0.1), exterior="open", wave_speed=3e8),
        data=DataFormat(incident=bare, calibration="opposite"),
        noise=Noise(level=0.01),
        inversion=Inversion(pixels=100),
    )
    given, cache = helmfx.load_measurements(full, case=case), Cache()
    data = prepared(cache, *completed(case, given, cache.comm))
    assert data.wavenumbers == pytest.approx(waves)
    assert distance(data.values, scattered) < 1e-9


def test_a_closed_domain_takes_its_frequencies_from_the_file(tmp_path):
    case = case_of((Disk(radius=0.3), 2, 1), k=(1, 2), forward=helmfx.Forward(tolerance=1e-4))
    V, F0 = helmfx.difference_matrix(case), helmfx.measurement_matrix(replace(case, scatterers=[]))
    full, bare = (
        touchstone(tmp_path / f"{n}.s9p", [1, 2], F.conj()) for n, F in enumerate([F0 + V, F0])
    )
    case = replace(
        case,
        wavenumber=None,
        domain=replace(case.domain, wave_speed=2e9 * np.pi),
        data=DataFormat(quantity="F", background=bare),
        noise=Noise(level=0.01),
        inversion=Inversion(pixels=100),
    )
    given, cache = helmfx.load_measurements(full, case=case), Cache()
    assert distance(prepared(cache, *completed(case, given, cache.comm)).values, V) < 1e-9
    assert distance(prepared(cache, replace(case, frequency=2e9), given).values, V[1:]) < 1e-9


@pytest.mark.parametrize(
    ("name", "damage", "message"),
    [
        ("a.s3p", lambda text: text[:-30], "cut off"),
        ("a.s4p", lambda text: text, "check the N"),
        ("a.s3p", lambda text: text.replace(".", ","), "line 3: .* is not a number"),
        ("a.s3p", lambda text: text.replace("# GHz", "! GHz"), "no option line"),
        ("a.s3p", lambda text: text.replace(" S ", " H "), "export the S-parameters"),
        ("a.s3p", lambda text: text.split("50")[0] + "50", "no frequency"),
    ],
)
def test_a_damaged_file_is_refused_with_its_name(tmp_path, name, damage, message):
    path = touchstone(tmp_path / name, [1, 2], np.random.default_rng(0).random((2, 3, 3)))
    path.write_text(damage(path.read_text()))
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        helmfx.load_measurements(path)


@pytest.mark.parametrize("gap", ["", "NaN", "#N/A"])
@pytest.mark.parametrize("separator", [",", ";", "\t"])
def test_a_table_may_have_gaps_only_if_the_case_allows(tmp_path, gap, separator):
    V = np.where(np.eye(5), np.nan, np.random.default_rng(0).random((5, 5)))
    V[4] = V[:, 4] = np.nan
    rows = (separator.join(gap if np.isnan(x) else repr(x) for x in row) for row in V.tolist())
    (path := tmp_path / "V.csv").write_text("\n".join(rows) + "\n")
    case = quick(patterns__modes=2, data__allow_missing=True)
    assert np.array_equal(helmfx.load_measurements(path, case=case).V, V, equal_nan=True)
    with pytest.raises(InputError, match=r"data\.allow_missing = true"):
        helmfx.load_measurements(path, case=quick(patterns__modes=2))


def test_an_allowed_gap_is_not_blamed_for_another_fault(tmp_path):
    (path := tmp_path / "V.csv").write_text(
        ",.2,.3,.4,.5\n.2,,.6,.7,.8\n.3,.6x,,.9,.1\n.4,.7,.9,,.2\n.5,.8,.1,.2,"
    )
    with pytest.raises(InputError, match=r"line 3: '\.6x' is not a number"):
        helmfx.load_measurements(path, case=quick(patterns__modes=2, data__allow_missing=True))


def test_a_complex_table_needs_absorption(tmp_path):
    V = np.random.default_rng(0).random((5, 5, 2)) @ [1, 1j]
    helmfx.save_measurements(helmfx.Measurements(V), path := tmp_path / "V.csv")
    case = quick(patterns__modes=2, prior__absorbing=True)
    assert np.array_equal(helmfx.load_measurements(path, case=case).V, V)
    with pytest.raises(InputError, match=r"prior\.absorbing = true"):
        helmfx.load_measurements(path, case=quick(patterns__modes=2))
