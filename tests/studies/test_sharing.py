"""Runs share what they may, and nothing else."""

import shutil
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from support.studies import finished, small_case, table

import helmfx
from helmfx.forward import problem, solves
from helmfx.forward.cache import Cache
from helmfx.forward.experiments.closed import domain
from helmfx.forward.solvers.simulation import Simulation
from helmfx.runtime.mpi import MPI
from helmfx.studies import worker
from helmfx.workflows.reconstruction import run_with

pytestmark = pytest.mark.usefixtures("no_report")

PIECES = {
    "V": (Simulation, "difference"),
    "d": (domain, "count_negative"),
    "pixels": (problem, "even_pixels"),
    "S": (solves, "gathered"),
}


@pytest.fixture
def computed(monkeypatch):
    """Counts the pieces that this rank computes."""
    counts = Counter()

    def counting(name, function):
        return lambda *arguments: counts.update([name]) or function(*arguments)

    for name, (owner, attribute) in PIECES.items():
        monkeypatch.setattr(owner, attribute, counting(name, getattr(owner, attribute)))
    return counts


def alone(case):
    return run_with(Cache(MPI.COMM_SELF), case)


def assert_same(stored, fresh):
    np.testing.assert_allclose(stored.measurements.V, fresh.measurements.V, rtol=0, atol=1e-11)
    np.testing.assert_allclose(stored.detectable_radius, fresh.detectable_radius, rtol=1e-6)
    np.testing.assert_allclose(1 / stored.beta, 1 / fresh.beta, rtol=1e-6, atol=1e-12)
    assert stored.warnings == fresh.warnings
    for key in ("negative_eigenvalues", "objective", "misfit"):
        assert stored.summary[key] == pytest.approx(fresh.summary[key], rel=1e-5)


@pytest.mark.collective
def test_each_piece_is_computed_once_on_all_ranks_together(comm, shared_path, computed):
    sweep = {"scatterer.0.radius": [0.2, 0.25], "noise.seed": range(3)}
    outcome = helmfx.study(small_case(), shared_path, sweep=sweep)
    assert comm.allreduce(computed) == {"V": 2, "d": 1, "pixels": 1, "S": 1}
    assert [row["run"] for row in outcome.rows] == [1, 2, 3, 4, 5, 6]

    computed.clear()
    more = helmfx.study(small_case(), shared_path, sweep=sweep | {"noise.seed": range(4)})
    assert (len(more.rows), comm.allreduce(computed)) == (8, {})


@pytest.mark.collective
def test_every_rank_takes_runs(comm, shared_path, monkeypatch):
    taken = []
    monkeypatch.setattr(worker, "run_with", lambda *given: taken.append(1) or run_with(*given))
    helmfx.study(small_case(), shared_path, sweep={"noise.seed": range(5)})
    counts = comm.allgather(len(taken))
    assert sum(counts) == 5 and min(counts) >= 1


@pytest.mark.collective
@pytest.mark.filterwarnings("ignore:1 of 3 runs failed")
def test_a_run_can_have_several_ranks(comm, shared_path):
    sweep = {"wavenumber": [1, 1.8411837813406593, 1], "noise.seed": [0, 0, 1]}
    outcome = helmfx.study(
        small_case(), shared_path, sweep=sweep, paired=True, ranks_per_run=comm.size
    )
    stored = outcome.result(outcome.rows[2])
    assert (stored.summary["ranks"], outcome.rows[1]["status"]) == (comm.size, "failed")
    assert_same(stored, alone(small_case(**{"noise.seed": 1})))


def test_a_key_renews_just_the_pieces_that_depend_on_it(tmp_path, computed):
    helmfx.study(small_case(), tmp_path, sweep={"noise.seed": [0]})
    for key, value, renewed in [
        ("wavenumber", 1.2, "V S d"),
        ("domain.radius", 1.1, "V S d pixels"),
        ("domain.index", 1.1, "V S d"),
        ("patterns.modes", 2, "V S"),
        ("scatterer.0.index", 8, "V"),
        ("scatterer.0.center", [0.1, 0], "V"),
        ("forward.tolerance", 1e-3, "V"),
        ("forward.background", "fem", "V S"),
        ("prior.index_max", 10, "d"),
        ("prior.support_radius", 0.5, "d"),
        ("inversion.pixels", 150, "S pixels"),
        ("inversion.objective", "frobenius", ""),
    ]:
        computed.clear()
        outcome = helmfx.study(small_case(), tmp_path, sweep={key: [value]})
        assert computed == dict.fromkeys(renewed.split(), 1), key
    assert_same(outcome.result(outcome.rows[0]), alone(small_case(**{key: value})))


def write_square(path, side):
    corners = side / 2 * np.array([[-1, -1, 0], [1, -1, 0], [1, 1, 0], [-1, 1, 0]])
    nodes = "".join(f"{n}, {x}, {y}\n" for n, (x, y, _) in enumerate(corners, start=1))
    path.with_name("nodes.inp").write_text(f"*NODE\n{nodes}")
    path.write_text("*HEADING\n*INCLUDE, INPUT=nodes.inp\n*ELEMENT, TYPE=CPS4\n1, 1, 2, 3, 4\n")


def test_a_mesh_counts_by_its_content_even_in_a_file_that_it_includes(tmp_path):
    case = small_case(**{"domain.mesh": str(tmp_path / "part.inp")})
    for side in (2, 2.2):
        write_square(tmp_path / "part.inp", side)
        outcome = helmfx.study(case, tmp_path / "out", sweep={"noise.seed": [0]})
    assert_same(outcome.result(outcome.rows[0]), alone(case))

    before = finished(tmp_path / "out")
    moved = shutil.copy(tmp_path / "part.inp", tmp_path / "moved.inp")
    helmfx.study(
        small_case(**{"domain.mesh": str(moved)}), tmp_path / "out", sweep={"noise.seed": [0]}
    )
    assert finished(tmp_path / "out") == before and len(before) == 2


@pytest.mark.collective
@pytest.mark.filterwarnings("ignore::helmfx.HelmfxWarning")
def test_a_function_counts_by_its_values(shared_path):
    def case(slope):
        scatterer = helmfx.Scatterer(helmfx.Disk(radius=0.25), lambda x: 9 + slope * x[0])
        patterns = helmfx.Functions([lambda x: 1, lambda x: x[0], lambda x: x[1]])
        return replace(small_case(), scatterers=[scatterer], patterns=patterns)

    first, again, other = (
        helmfx.study(case(slope), shared_path, sweep={"noise.seed": [0, 1]}) for slope in (1, 1, 2)
    )
    assert again.rows == first.rows
    assert_same(other.result(other.rows[0]), alone(case(2)))


def test_given_data_counts_by_its_content(tmp_path):
    helmfx.save_case(small_case(), tmp_path / "case.toml")
    (tmp_path / "study.toml").write_text(
        'case = "case.toml"\ndata = "V.csv"\nsweep."prior.index_min" = [5]'
    )
    for seed in (0, 1):
        helmfx.save_measurements(
            helmfx.simulate(small_case(**{"noise.seed": seed})), tmp_path / "V.csv"
        )
        outcome = helmfx.study(tmp_path / "study.toml", tmp_path / "out")
    data = helmfx.load_measurements(tmp_path / "V.csv")
    fresh = helmfx.reconstruct(small_case(**{"prior.index_min": 5}), data)
    assert_same(outcome.result(outcome.rows[0]), fresh)


def test_each_array_of_a_background_file_has_its_own_runs(tmp_path):
    V, path = helmfx.simulate(small_case()).V, tmp_path / "empty.npz"
    np.savez(path, A=V, B=1.5 * V)
    sweep = {"data.background": [f"{path}:A", f"{path}:B"]}
    case = small_case(**{"data.quantity": "F"})
    outcome = helmfx.study(case, tmp_path / "out", sweep=sweep, data=2 * V)
    for row, share in zip(outcome.rows, (1, 0.5), strict=True):
        np.testing.assert_allclose(outcome.result(row).measurements.V, share * V, atol=1e-12)


def test_another_version_computes_all_again(tmp_path, computed, monkeypatch):
    for version in ("1", "2"):
        monkeypatch.setattr("helmfx.studies.digests.__version__", version)
        helmfx.study(small_case(), tmp_path, sweep={"noise.seed": [0]})
    assert computed == dict.fromkeys(PIECES, 2)


def test_a_shared_piece_warns_in_every_run(tmp_path):
    for seeds in ([0, 1], [0, 1, 2]):
        outcome = helmfx.study(small_case(wavenumber=1.84), tmp_path, sweep={"noise.seed": seeds})
    assert all("near the resonance" in row["warnings"] for row in outcome.rows)


class Explosive:
    def __reduce__(self):
        return pytest.fail, ("a stored object was unpickled",)


def test_damaged_or_pickled_files_are_computed_again(tmp_path, computed):
    helmfx.study(small_case(), tmp_path, sweep={"noise.seed": [0, 1]})
    before, (first, *others) = table(tmp_path), sorted(tmp_path.glob("cache/*.npz"))
    np.savez(first, format_version=1, layout=np.array([Explosive()], dtype=object))
    for file in [*others, next(tmp_path.glob("runs/*/summary.json")), tmp_path / "study.json"]:
        file.write_bytes(file.read_bytes()[:200])
    helmfx.study(small_case(), tmp_path, sweep={"noise.seed": [0, 1]})
    assert table(tmp_path) == before
    assert computed == dict.fromkeys(PIECES, 2)
