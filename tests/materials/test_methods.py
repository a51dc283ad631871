"""The methods on absorbing media and on a known background, from exact series."""

from dataclasses import replace

import numpy as np
import pytest
from support.cases import DATA, quick
from support.materials import ABSORBING, LAYER, LAYERED, OPEN_ABSORBING
from support.open_space import REFERENCES, disk_far_field, exact_fields, noisy

import helmfx
from helmfx import Disk, HelmfxWarning, InputError, Inversion, Measurements, Noise, Prior, Scatterer
from helmfx.inverse import add_noise

LOSSY = Prior(absorbing=True)
EXACT = {name: np.load(DATA / "reference" / f"{name}.npy") for name in ("absorbing", "layered")}


def reconstruct(case, values, pixels=500, **settings):
    case = replace(case, inversion=Inversion(pixels=pixels, **settings))
    return helmfx.reconstruct(case, Measurements(values))


def layered_data():
    return add_noise(EXACT["layered"], 0.01 * np.linalg.norm(EXACT["layered"]), 0)


@pytest.mark.collective
@pytest.mark.slow(on_ranks=True)
def test_complex_data_from_a_closed_domain_gives_both_parts_of_the_index(comm, tmp_path):
    values = noisy(EXACT["absorbing"][:13, :13], 0.01)
    result = reconstruct(
        replace(ABSORBING, patterns=helmfx.Fourier(modes=6), prior=LOSSY), values, 300
    )
    (part,) = result.components
    assert result.status == "ok"
    assert (part["index"], part["absorption"]) == pytest.approx((3, 1), abs=0.1)
    assert part["absorption_interval"][0] < 1 < part["absorption_interval"][1]
    assert (result.contrast.max(), result.absorption.max()) == pytest.approx((2, 1), abs=0.1)
    if comm.rank == 0:
        result.save(tmp_path)
        assert (tmp_path / "absorption.png").exists()
        again = helmfx.load_result(tmp_path)
        assert np.array_equal(again.absorption, result.absorption)
        assert again.case.prior == LOSSY


@pytest.mark.slow
def test_open_space_that_absorbs_gives_a_lossy_and_a_lossless_scatterer():
    case = replace(OPEN_ABSORBING, prior=LOSSY, wavenumber=(3, 6))
    values = [noisy(each, 0.05, seed) for seed, each in enumerate(exact_fields("absorbing")[:2])]
    result = reconstruct(case, values)
    indices = [complex(part["index"], part["absorption"]) for part in result.components]
    assert indices == pytest.approx([2 + 1j, 0.5], abs=0.1)
    assert result.summary["overlap"] > 0.95


def test_the_factorization_method_finds_the_absorption_too():
    case = replace(ABSORBING, prior=Prior(index_min=3, index_max=3, absorbing=True))
    result = reconstruct(case, noisy(EXACT["absorbing"], 0.01), 1500, method="factorization")
    assert result.summary["overlap"] > 0.85
    assert result.absorption.max() == pytest.approx(1, abs=0.2)


def test_a_lossless_fit_of_an_absorbing_scatterer_says_what_to_set():
    case = replace(REFERENCES["nested"], scatterers=[], wavenumber=3)
    values = noisy(disk_far_field(3, (0.2, 0), 0.3, 2 + 1j, 32), 0.02)
    with pytest.warns(HelmfxWarning) as caught:
        assert reconstruct(case, values, 200, method="factorization").status == "doubtful"
    assert any("set prior.absorbing = true" in str(each.message) for each in caught)


@pytest.mark.collective
@pytest.mark.filterwarnings("ignore:the result does not fit")
def test_the_papers_method_follows_the_background():
    case = replace(LAYERED, prior=Prior(index_min=4, index_max=4), noise=Noise(level=0.01))
    result = reconstruct(case, layered_data(), 3000)
    assert result.summary["method"] == "monotonicity"
    assert result.summary["overlap"] > 0.83
    assert result.contrast.max() == pytest.approx(2)  # and not 4 less the index outside the layer


def test_the_papers_method_follows_the_background_in_open_space():
    small = Scatterer(Disk(center=(0.15, 0.2), radius=0.15), 2.5)
    case = replace(
        REFERENCES["nested"],
        wavenumber=3,
        background=[LAYER],
        scatterers=[small],
        noise=Noise(level=0.001),
        prior=Prior(index_min=2.5, index_max=2.5),
        forward=helmfx.Forward(tolerance=1e-6),
        inversion=Inversion(method="monotonicity", pixels=3000),
    )
    assert helmfx.run(case).summary["overlap"] > 0.85


@pytest.mark.slow
def test_a_region_in_a_known_layer_gets_its_own_index():
    case = replace(LAYERED, patterns=helmfx.Fourier(modes=6), noise=Noise(level=0.01))
    result = reconstruct(case, layered_data()[:13, :13])
    (part,) = result.components
    assert part["index_interval"][0] < 4 < part["index_interval"][1]
    assert part["contrast"] == pytest.approx(part["index"] - 2)
    assert len(result.known_boundary)


def test_a_scatterer_may_lie_in_a_known_region_of_a_mesh():
    keys = {"forward.tolerance": 1e-5, "background.0.region": "*", "background.0.index": 1.3}
    filled, plain = (
        helmfx.load_case("plate", each)
        for each in (keys, {"domain.index": 1.3, "forward.tolerance": 1e-5})
    )
    assert helmfx.difference_matrix(filled) == pytest.approx(
        helmfx.difference_matrix(plain), rel=1e-3, abs=1e-5
    )


def test_a_case_file_keeps_its_materials(tmp_path):
    case = replace(OPEN_ABSORBING, background=[replace(LAYER, absorption=0.2)], prior=LOSSY)
    helmfx.save_case(case, tmp_path / "case.toml")
    assert helmfx.load_case(tmp_path / "case.toml") == case


LAYER_KEYS = {"background.0.shape": "disk", "background.0.radius": 0.6, "background.0.index": 2}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"domain.absorption": -1}, "domain.absorption must be zero or a positive"),
        ({"domain.absorption": 1, "inversion.method": "monotonicity"}, "needs a real index; use"),
        ({"prior.absorbing": True, "inversion.refine": True}, "refine does not go with prior.abs"),
        (LAYER_KEYS | {"inversion.outline": True}, "outline does not go with background"),
        (LAYER_KEYS | {"background.0.radius": 0.2}, "scatterer.0 and background.0 overlap"),
        (LAYER_KEYS | {"background.0.radius": 1.2}, "background.0 is not wholly inside"),
        (LAYER_KEYS | {"background.0.index": 7, "inversion.refine": True}, "each background's"),
        ({"prior.index_max": None, "prior.absorbing": True}, "prior.index_max is missing"),
        ({"background": "fem"}, "forward.background"),
    ],
)
def test_what_cannot_be_done_is_refused_with_its_key(keys, message):
    with pytest.raises(InputError, match=message):
        helmfx.run(quick(**keys))


def test_complex_data_for_a_lossless_case_names_the_key():
    with pytest.raises(InputError, match=r"prior\.absorbing = true"):
        helmfx.reconstruct(replace(ABSORBING, scatterers=[]), Measurements(EXACT["absorbing"]))
