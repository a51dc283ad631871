"""Data in the user's conventions, and data that should not be believed."""

import re
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pytest
from support import series
from support.cases import case_of, distance, quick
from support.domains import write_disk

import helmfx
from helmfx import HelmfxWarning, InputError, Measurements
from helmfx.forward.cache import Cache
from helmfx.forward.experiments.closed.recording import matrices_for
from helmfx.inverse import add_noise
from helmfx.workflows.reconstruction import reconstruct_with

V = series.disk_in_disk(1, 1, (-0.2, 0.1), 0.2, 9, 6)
EMPTY = series.empty_disk(1, 1, 6)
DELTA = 1e-3 * np.linalg.norm(V)
NOISY = add_noise(V, DELTA, 0)
cache = cache(Cache)


def reconstruct(data, **keys):
    keys = {"noise__delta": DELTA} | keys
    return reconstruct_with(cache(), quick("single-disk", **keys), data)


def unnormalised(matrix):
    scales = np.append(np.sqrt(2 * np.pi), np.ones(12))
    return scales[:, None] * matrix * scales


def reordered(matrix, rows):
    return matrix[np.ix_(rows, rows)]


SINES, COSINES = [1, 3, 5, 7, 9, 11], [2, 4, 6, 8, 10, 12]
SHUFFLE = np.random.default_rng(0).permutation(13)


@pytest.mark.parametrize(
    ("matrix", "keys"),
    [
        (NOISY + 0j, {}),
        (NOISY + EMPTY, {"data__quantity": "F"}),
        (
            NOISY + EMPTY,
            {"data__quantity": "F", "forward__background": "fem", "forward__tolerance": 1e-9},
        ),
        (unnormalised(NOISY + EMPTY), {"data__quantity": "F", "data__normalized_constant": False}),
        (reordered(NOISY, [0, *SINES, *COSINES]), {"data__order": "sines-first"}),
        (reordered(NOISY, [0, *COSINES, *SINES]), {"data__order": "cosines-first"}),
        (reordered(NOISY, [0, *np.ravel([COSINES, SINES], "F")]), {"data__order": "cos-sin"}),
        (reordered(NOISY, SHUFFLE), {"data__order": SHUFFLE.tolist()}),
        (
            reordered(unnormalised(NOISY), SHUFFLE),
            {"data__order": (SHUFFLE + 1).tolist(), "data__normalized_constant": False},
        ),
    ],
)
def test_declared_conventions_give_the_same_v(matrix, keys):
    result = reconstruct(Measurements(matrix), **keys)
    assert distance(result.measurements.V, NOISY) < 1e-8
    assert result.status == "ok"


@pytest.mark.collective
def test_a_measured_background_is_subtracted(comm, shared_path):
    drifted = 1.02 * EMPTY
    if comm.rank == 0:
        np.savez(shared_path / "both.npz", flawed=NOISY + drifted, sound=drifted)
    comm.Barrier()
    case = quick(
        "single-disk", data__quantity="F", data__background=f"{shared_path}/both.npz:sound"
    )
    result = helmfx.reconstruct(case, helmfx.load_measurements(f"{shared_path}/both.npz:flawed"))
    assert distance(result.measurements.V, NOISY) < 1e-12


@pytest.mark.parametrize(
    ("stored", "keys", "source", "delta"),
    [
        (2 * DELTA, {}, "noise.delta", DELTA),
        (2 * DELTA, {"noise__level": 0.1}, "stored", 2 * DELTA),
        (None, {"noise__level": 0.1}, "noise.level", 0.1 * np.linalg.norm(NOISY)),
        (0.5, {"noise__level": "auto"}, "estimated", pytest.approx(DELTA, rel=0.33)),
    ],
)
def test_where_delta_comes_from(stored, keys, source, delta):
    summary = reconstruct(Measurements(NOISY, delta=stored), **keys).summary
    assert (summary["delta_source"], summary["delta"]) == (source, delta)


def test_delta_stays_above_rounding_and_the_forward_error():
    exact = reconstruct(Measurements(V), noise__delta=0)
    assert exact.summary["delta"] == pytest.approx(1e-13 * np.linalg.norm(V))
    with pytest.warns(HelmfxWarning, match="exceeds the noise"):
        coarse = helmfx.run(quick(noise__level=1e-10, forward__order=2, forward__mesh_size=0.3))
    assert coarse.summary["delta"] > 1e-6
    assert coarse.status == "doubtful"


@pytest.mark.parametrize(
    ("matrix", "keys", "message"),
    [
        (NOISY + 5 * DELTA * np.eye(13, k=1), {}, "less symmetric"),
        (NOISY, {"noise__delta": DELTA / 100}, "eigenvalues below −δ, but d = 1"),
        (-NOISY, {}, "wrong sign"),
        (-NOISY, {"prior__negative_eigenvalues": 8}, "wrong sign"),
        (NOISY, {"prior__index_min": 0.5, "prior__index_max": 0.5}, "wrong sign"),
        (NOISY + EMPTY, {}, "data.quantity"),
        (NOISY, {"prior__negative_eigenvalues": 0}, r"below d\(q0\) = 1"),
        (NOISY, {"prior__negative_eigenvalues": 13}, "bounds no pixel"),
    ],
)
def test_doubtful_data_gives_a_warning_in_the_summary_and_the_picture(matrix, keys, message):
    with pytest.warns(HelmfxWarning) as caught:
        result = reconstruct(Measurements(matrix), **keys)
    assert [str(warning.message) for warning in caught] == result.warnings
    caught_text = "\n".join(result.warnings)
    assert re.search(message, caught_text), caught_text
    assert result.status == "doubtful"
    assert result.plot().get_suptitle().startswith("Doubtful: ")


@pytest.mark.parametrize("keys", [{}, {"noise__level": "auto"}, {"noise__level": 0.01}])
@pytest.mark.parametrize("size", [DELTA, 0])
def test_noise_alone_detects_nothing(keys, size):
    with pytest.warns(HelmfxWarning, match="nothing detected"):
        result = reconstruct(
            Measurements(add_noise(0 * V, size, 3)), inversion__refine=True, **keys
        )
    assert result.status == "nothing detected"
    assert not result.contrast.any()
    assert result.components == []


def test_the_far_side_of_a_short_arc_is_marked_blind():
    keys = {"patterns.arc": [60, 120], "patterns.count": 5, "inversion.pixels": 700}
    result = helmfx.run(helmfx.load_case("half-boundary", keys | {"noise.level": 0.03}))
    heights = result.pixels.centroids()[:, 1]
    assert result.blind[heights < -0.5].mean() > 0.8
    assert not result.blind[heights > 0.9].any()
    assert any("blind" in note for note in result.summary["notes"])


@pytest.mark.collective
@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            {"wavenumber": 1.1},
            "wavenumber = 1.1, but the data has only wavenumber 1; choose among those$",
        ),
        ({"domain__radius": 1.01}, r"another domain\.radius"),
        ({"domain__index": 1.1}, r"another domain\.index"),
        ({"patterns__modes": 5}, "13×13, but the case has 11 patterns"),
    ],
)
def test_data_stored_for_another_setup_is_refused(keys, message):
    data = helmfx.simulate(quick(scatterer=[]))
    with pytest.raises(InputError, match=message):
        helmfx.reconstruct(quick(**keys), data)


def test_a_wavenumber_in_single_precision_is_the_cases():
    given = Measurements([V, 2 * V], wavenumber=np.float32([1.3, 2.1]).tolist())
    assert matrices_for(quick("single-disk", wavenumber=2.1), given)[1] == [1]


def test_a_mesh_is_known_by_its_geometry_not_its_file(tmp_path):
    def case(name, **options):
        return quick(domain__mesh=str(write_disk(tmp_path / name, **options)))

    data = helmfx.simulate(case("first.msh", size=0.4))
    assert helmfx.reconstruct(case("finer.msh", size=0.3), data).status == "ok"
    with pytest.raises(InputError, match="another domain"):
        helmfx.reconstruct(case("moved.msh", size=0.4, shift=(0.05, 0)), data)


def test_other_python_functions_are_another_setup():
    def case(power):
        functions = helmfx.Functions([lambda x: 1, lambda x: x[0] ** power])
        return case_of(patterns=functions, prior=helmfx.Prior(index_min=2, index_max=2))

    with pytest.raises(InputError, match="other functions"):
        helmfx.reconstruct(case(1), helmfx.simulate(case(2)))


def test_stored_surface_modes_are_the_ones_used(tmp_path):
    """Another machine may choose other modes: here, the same in reverse order."""
    case = quick(
        patterns__kind="surface",
        patterns__modes=None,
        patterns__count=7,
        scatterer__0__center=[0.1, 0.1],
    )
    data = helmfx.simulate(case)
    modes = replace(data.surface_modes, values=data.surface_modes.values[:, ::-1])
    helmfx.save_measurements(
        replace(data, V=data.V[::-1, ::-1], surface_modes=modes), tmp_path / "a.npz"
    )
    reversed_ = helmfx.reconstruct(case, helmfx.load_measurements(tmp_path / "a.npz")).summary
    assert reversed_["objective"] == pytest.approx(
        helmfx.reconstruct(case, data).summary["objective"], rel=1e-5
    )


@pytest.mark.parametrize(
    ("matrix", "message"),
    [(V[:11, :11], "11×11, but the case has 13"), (np.array([V, V]), "2 matrices for 1")],
)
def test_data_of_the_wrong_size_is_refused(matrix, message):
    with pytest.raises(InputError, match=message):
        reconstruct(Measurements(matrix))


def test_a_picture_that_noise_has_placed_is_doubtful():
    """At a low wavenumber the constant mode drowns the rest, so any place fits the data."""
    with pytest.warns(HelmfxWarning, match="not where it is"):
        result = helmfx.run(quick(wavenumber=0.01, inversion__method="factorization"))
    assert result.summary["fits_data"]
    assert result.status == "doubtful"


def test_a_bad_matrix_at_a_higher_wavenumber_is_doubtful():
    high = 1000 * series.disk_in_disk(2.5, 1, (-0.2, 0.1), 0.2, 9, 6)
    with pytest.warns(HelmfxWarning, match="does not fit"):
        result = reconstruct(np.array([NOISY, high]), wavenumber=[1, 2.5], noise__level=0.001)
    assert result.status == "doubtful"


def test_a_result_with_estimated_noise_repeats():
    skewed = V + DELTA / 13 * np.random.default_rng(0).normal(size=V.shape)
    first = helmfx.reconstruct(quick("single-disk", noise__level="auto"), skewed)
    again = helmfx.reconstruct(first.case, first.measurements)
    assert again.summary["objective"] == pytest.approx(first.summary["objective"], rel=1e-5)


def test_an_index_may_be_any_callable():
    @dataclass
    class Constant:
        value: float

        def __call__(self, x):
            return self.value

    disk, forward = helmfx.Disk(center=(-0.2, 0.1), radius=0.2), helmfx.Forward(tolerance=1e-6)
    computed = helmfx.difference_matrix(case_of((disk, Constant(9)), forward=forward))
    assert distance(computed, V[:9, :9]) < 1e-6
    with pytest.raises(InputError, match=r"scatterer\.index must be zero or a positive"):
        helmfx.simulate(case_of((disk, Constant(-5))))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: helmfx.simulate("pear"), "load_case"),
        (lambda: helmfx.reconstruct(quick(), "V.csv"), "load_measurements"),
        (lambda: helmfx.negative_eigenvalues(quick(), 0.4), "radii must be a list"),
        (lambda: reconstruct(Measurements([V, V], wavenumber=[1, 1])), "the same wavenumber"),
    ],
)
def test_a_wrong_argument_names_the_cure(call, message):
    with pytest.raises(InputError, match=message):
        call()
