"""Speed, attenuation and conductivity: in cases, in the waves, and in results."""

import tomllib
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import constants, special
from support.cases import distance
from support.open_space import disk_near_field

import helmfx
from helmfx import Disk, Domain, Forward, InputError, Inversion, Prior, Scatterer
from helmfx.cli.text import summary_text
from helmfx.formats import case_from_table, case_table
from helmfx.forward import Cache, Truth, working_on
from helmfx.model import quantities_of, uniform_index

LIGHT = {"wave_speed": constants.c, "length_unit": "m"}
WATER = {"wave_speed": 1.5e6, "length_unit": "mm"}
RING = {
    "sources": helmfx.Sources(count=12, radius=2),
    "receivers": helmfx.Receivers(count=20, radius=2.2),
}
ROD = Disk(center=(0.2, 0.1), radius=0.3)


def in_open_space(medium, **sections):
    sections = {"forward": Forward(tolerance=1e-6), **RING, **sections}
    return helmfx.Case(domain=Domain(Disk(radius=1), exterior="open", **medium), **sections)


def losses(conductivity, frequency):
    return conductivity / (2 * np.pi * frequency * constants.epsilon_0)


@given(st.floats(300, 6000), st.floats(0.01, 300), st.floats(0.1, 10))
def test_a_plane_wave_decays_as_stated_and_results_give_the_keys_back(speed, decibels, megahertz):
    case = in_open_space(
        WATER | {"speed": 1e3 * speed, "attenuation": decibels}, frequency=1e6 * megahertz
    )
    (k,) = case.wavenumbers
    q = uniform_index(case.domain, k)
    after_a_centimetre = abs(np.exp(1j * k * np.sqrt(q) * 10))
    assert -20 * np.log10(after_a_centimetre) == pytest.approx(decibels * megahertz)
    assert q.real == case.domain.index == pytest.approx((1500 / speed) ** 2)
    assert quantities_of(case, q) == pytest.approx({"speed": 1e3 * speed, "attenuation": decibels})


@pytest.mark.collective
def test_conductors_in_open_space_have_the_fields_of_the_series():
    frequencies, rod = (1e8, 2.5e8), Scatterer(ROD, 3, conductivity=lambda x: 0.01 + 0 * x[0])
    case = in_open_space(LIGHT | {"conductivity": 0.002}, frequency=frequencies, scatterers=[rod])
    places = [RING[side].vectors(2) for side in ("receivers", "sources")]
    for f, k, found in zip(
        frequencies, case.wavenumbers, helmfx.difference_matrix(case), strict=True
    ):
        q0, q = 1 + 1j * losses(0.002, f), 3 + 1j * losses(0.01, f)
        exact = disk_near_field(k * q0**0.5, ROD.center, ROD.radius, q / q0, *places)
        assert distance(found, exact) < 1e-5
        with working_on(replace(case, frequency=f), Cache(None)) as problem:
            if materials_at := Truth(problem, case).materials():
                true, known = materials_at(np.array([[0.2, 0.1], [0.9, 0]]))
                assert [*true.index, *known.index] == pytest.approx([q, q0, q0, q0])


def test_a_conducting_disk_has_the_data_of_the_series():
    domain = Domain(Disk(radius=1), 2, conductivity=0.003, **LIGHT)
    case = helmfx.Case(frequency=(1e8, 2e8), domain=domain, patterns=helmfx.Fourier(modes=1))
    for f, k, found in zip(
        case.frequency, case.wavenumbers, helmfx.measurement_matrix(case), strict=True
    ):
        kappa, n = k * (2 + 1j * losses(0.003, f)) ** 0.5, np.array([0, 1, 1])
        assert distance(found, np.diag(special.jv(n, kappa) / kappa / special.jvp(n, kappa))) < 1e-8


def layered(is_open, frequency, key, value):
    """A lossy layer in a lossy domain, where `value` gives the `key` for a conductivity."""
    exterior = RING if is_open else {"patterns": helmfx.Fourier(modes=2)}
    kind = "open" if is_open else "closed"
    return helmfx.Case(
        frequency=frequency,
        domain=Domain(Disk(radius=1), exterior=kind, **LIGHT, **{key: value(0.001)}),
        background=[Scatterer(Disk(radius=0.6), 2, **{key: value(0.004)})],
        inversion=Inversion(pixels=100),
        **exterior,
    )


@pytest.mark.collective
@pytest.mark.parametrize("is_open", [False, True])
def test_the_operator_scales_all_conductivities(is_open):
    case = layered(is_open, (1.1e8, 1e8), "conductivity", float)
    forward = helmfx.ForwardOperator(replace(case, prior=Prior(absorbing="conductivity")))
    plain = helmfx.ForwardOperator(
        layered(is_open, 1.1e8, "absorption", lambda s: losses(s, 1.1e8))
    )
    random = np.random.default_rng(0)
    contrast, change = random.random((2, len(forward.pixels.cells), 2)) @ [0.3, 0.5j]
    data, jacobian = forward.linearize(contrast)
    assert distance(data[0], plain(contrast.real + 1j * contrast.imag / 1.1)[0]) < 2e-4
    slope = (forward(contrast + 1e-4 * change) - forward(contrast - 1e-4 * change)) / 2e-4
    assert distance(jacobian @ change, slope.ravel()) < 1e-6
    assert distance(jacobian.blocks()[0].signal(change), slope[0]) < 1e-6
    other = random.normal(size=(data.size, 2)) @ [1, 1j]
    rough = forward.linearize(contrast, exact=False)[1]
    before = rough @ change
    rough.compress(1e-5)
    assert distance(rough @ change, before) < 1e-4
    for J in (jacobian, rough):
        assert np.vdot(other, J @ change).real == pytest.approx(np.vdot(J.H @ other, change).real)


FEW = {"noise": helmfx.Noise(level=0.01), "inversion": Inversion(pixels=600)}


@pytest.mark.filterwarnings("ignore::helmfx.HelmfxWarning")
@pytest.mark.parametrize(("method", "error"), [("shapes", 0.02), ("factorization", 0.3)])
def test_a_conductivity_is_found(method, error):
    case = in_open_space(
        LIGHT,
        frequency=(1e8, 2e8),
        scatterers=[Scatterer(ROD, 2, conductivity=0.01)],
        prior=Prior(absorbing="conductivity"),
        noise=FEW["noise"],
        inversion=Inversion(pixels=600, method=method),
    )
    result = helmfx.run(case)
    assert result.components[0]["conductivity"] == pytest.approx(0.01, rel=error)
    assert result.conductivity.max() == pytest.approx(0.01, rel=error)
    assert result.speed is result.attenuation is None
    assert result.plot(absorption=True).axes[-1].get_ylabel() == "conductivity in S/m"


@pytest.mark.parametrize(("method", "error"), [("shapes", 0.03), ("total-variation", 0.2)])
def test_speed_and_attenuation_are_found_and_saved(method, error, tmp_path):
    case = in_open_space(
        WATER | {"speed": 1.48e6, "attenuation": 0.5},
        frequency=(1e6, 2e6),
        scatterers=[Scatterer(ROD, speed=1.6e6, attenuation=10)],
        prior=Prior(speed_min=1.4e6, speed_max=1.7e6, absorbing=True),
        noise=FEW["noise"],
        inversion=Inversion(pixels=600, method=method),
    )
    helmfx.run(case).save(tmp_path)
    result = helmfx.load_result(tmp_path)
    (rod,) = result.components
    assert (rod["speed"] - 1.48e6, rod["attenuation"]) == pytest.approx((1.2e5, 10), rel=error)
    assert np.median(result.speed) == pytest.approx(1.48e6, rel=1e-3)
    assert np.median(result.attenuation) == pytest.approx(0.5, abs=0.1)
    assert 'Name="attenuation"' in (tmp_path / "reconstruction.xdmf").read_text()
    for text in (summary_text(result, "out"), (tmp_path / "report.html").read_text()):
        assert "mm/s" in text and "dB/cm/MHz" in text
    assert result.plot().axes[-1].get_ylabel() == "speed in mm/s"
    assert (result.case.domain, result.case.prior) == (case.domain, case.prior)


def test_data_serves_a_case_that_gives_the_same_medium_by_other_keys():
    case = in_open_space(WATER | {"speed": 1e6}, frequency=1e5, scatterers=[Scatterer(ROD, 3)])
    data, few = (
        helmfx.simulate(case),
        Inversion(pixels=50, method=lambda f, d, p: 0 * f.backgrounds),
    )
    with pytest.warns(helmfx.HelmfxWarning):
        helmfx.reconstruct(
            in_open_space(WATER | {"index": 2.25}, frequency=1e5, inversion=few), data
        )
    with pytest.raises(InputError, match=r"another domain\.index"):
        helmfx.reconstruct(in_open_space(WATER | {"speed": 2e6}, frequency=1e5), data)


VALUES = st.floats(0.1, 1e9)
MATERIALS = st.builds(
    lambda real, lossy, first, second: {real: first, lossy: second},
    st.sampled_from(["index", "speed"]),
    st.sampled_from(["absorption", "attenuation", "conductivity"]),
    VALUES,
    VALUES,
)


@settings(deadline=None, max_examples=30)
@given(MATERIALS, MATERIALS, MATERIALS, VALUES)
def test_a_case_keeps_the_keys_of_its_user(tmp_path_factory, domain, known, sought, slowest):
    path, prior = (
        tmp_path_factory.getbasetemp() / "units.toml",
        {"speed_min": slowest, "speed_max": 2e9},
    )
    case = in_open_space(
        LIGHT | domain,
        frequency=1e8,
        background=[Scatterer(Disk(radius=0.8), **known)],
        scatterers=[Scatterer(ROD, **sought)],
        prior=Prior(**prior, absorbing="conductivity"),
    )
    helmfx.save_case(case, path)
    assert helmfx.load_case(path) == case
    table = tomllib.loads(path.read_text())
    assert table["prior"] == prior | {"absorbing": "conductivity"}
    tables = (table["domain"], *table["background"], *table["scatterer"])
    for written, keys in zip(tables, (domain, known, sought), strict=True):
        assert {key: written[key] for key in written if key in helmfx.model.MATERIAL_KEYS} == keys


def test_a_key_replaces_its_alternative_and_indices_follow_the_wave_speed():
    keys = {"domain.wave_speed": 6, "domain.speed": 6, "scatterer.0.speed": 2}
    case = helmfx.load_case("single-disk", keys | {"prior.speed_min": 1.5, "prior.speed_max": 3})
    assert (case.prior.index_min, case.prior.index_max) == (4, 16)
    slower = replace(case, domain=replace(case.domain, wave_speed=3))
    assert (slower.domain.index, slower.prior.index_min, slower.prior.index_max) == (0.25, 1, 4)
    plain = helmfx.load_case("single-disk")
    assert distance(*map(helmfx.difference_matrix, (case, plain))) < 1e-12


@pytest.mark.parametrize(
    ("section", "keys", "message"),
    [
        ("domain", {"speed": 2}, "domain.index and speed are alternatives"),
        ("prior", {"speed_min": 2}, "prior.index_max and speed_min are alternatives"),
        ("prior", {"absorbing": "yes"}, 'prior.absorbing must be true or false, or "conduct'),
        ("domain", {"attenuation": 1}, "domain.attenuation needs domain.wave_speed"),
        ("domain", {"attenuation": 1, "wave_speed": 1}, "set domain.length_unit"),
        ("domain", {"attenuation": -1}, "domain.attenuation must be zero or a positive"),
        ("domain", {"conductivity": 1, **WATER}, "speed of light .* 2.99792458e.11"),
        ("scatterer", {"absorption": 1, "attenuation": 1}, "0.absorption and attenuation are"),
        ("scatterer", {"index": None, "speed": 1}, "scatterer.0.speed needs domain.wave_speed"),
        ("scatterer", {"index": None, "speed": 0}, "scatterer.0.speed must be a positive"),
        ("prior", {"index_min": None}, "prior.index_min must be a number"),
    ],
)
def test_bad_keys_are_named(section, keys, message):
    table = case_table(helmfx.load_case("single-disk"))
    (table[section][0] if section == "scatterer" else table[section]).update(keys)
    with pytest.raises(InputError, match=message):
        case_from_table(table)
