"""NumPy, MATLAB and HDF5 files, as other programs write them."""

import json
import struct
import zlib
from unittest.mock import Mock

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from support.damage import damaged, quick
from support.forks import run_forked
from support.matrices import read_matrix, rounding_error

from helmfx import HelmfxWarning, load_case
from helmfx.formats import containers, describe_file
from helmfx.formats.matrices import detection, reader
from helmfx.formats.matrices.description import describe_matrices
from helmfx.formats.matrices.reader import read_arrays
from helmfx.formats.measurements import load_measurements
from helmfx.model.errors import InputError

V = np.array([[2.0, 0.5, 0.1], [0.5, -1, 0], [0.11, 0, 3]])  # not quite symmetric, on purpose


def npy(path, V, **_):
    with path.open("wb") as stream:
        np.save(stream, V)


def npz(path, **arrays):
    with path.open("wb") as stream:
        np.savez_compressed(stream, **arrays)


def mat5(path, **arrays):
    scipy.io.savemat(path, arrays, appendmat=False)


def mat7(path, **arrays):
    scipy.io.savemat(path, arrays, appendmat=False, do_compression=True)


def hdf5(path, **arrays):
    with h5py.File(path, "w") as archive:
        archive.update(arrays)


def mat73(path, **arrays):
    with h5py.File(path, "w", userblock_size=512) as archive:
        for name, array in arrays.items():
            array = np.atleast_2d(array).T
            is_complex = array.dtype.kind == "c"
            pairs = np.rec.fromarrays([array.real, array.imag], names="real,imag")
            archive[name] = pairs if is_complex else array
            archive[name].attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


WRITERS = [npy, npz, mat5, mat7, hdf5, mat73]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "data.bin"


@pytest.mark.parametrize("write", WRITERS)
def test_formats_go_by_content(path, write):
    for array in (np.asfortranarray(V, ">f8"), V + 0j):
        write(path, V=array, k=2.5, angles=np.arange(3.0))
        assert np.array_equal(read_matrix(path), V)


@pytest.mark.parametrize("write", [npy, mat5, mat73])
@pytest.mark.parametrize(("count", "axis"), [(1, 0), (2, 2), (3, 0), (3, 2)])
def test_stacks_along_either_axis(path, write, count, axis):
    stack = np.array([V, V @ V, -2 * V][:count])
    write(path, V=np.moveaxis(stack, 0, axis))
    assert np.array_equal(read_matrix(path), stack)


@pytest.mark.parametrize("write", [npz, mat5])
def test_unusable_values(path, write):
    causes = {"is complex": V + 1e-6j, r"entry \(2, 3\)": V / np.where(V, 1, np.nan), "2×3": V[:2]}
    for cause, array in causes.items():
        write(path, V=array)
        with pytest.raises(InputError, match=cause):
            read_matrix(path)


@pytest.mark.parametrize("write", [npy, mat5])
def test_single_precision_reports_its_rounding(path, write):
    exact = np.random.default_rng(0).normal(size=(20, 20))
    write(path, V=exact)
    assert rounding_error(path) is None
    write(path, V=exact.astype(np.float32))
    error = np.linalg.norm(read_matrix(path) - exact)
    assert error <= rounding_error(path) <= 3 * error


@pytest.mark.parametrize("write", [npz, mat5])
def test_several_matrices_are_listed(path, write):
    write(path, F=V, F0=2 * V)
    with pytest.raises(InputError, match=r"F \(3×3\), F0 \(3×3\).*choose one as FILE:NAME"):
        read_matrix(path)
    with pytest.raises(InputError, match="did you mean 'F0'"):
        read_matrix(path, "F00")
    assert np.array_equal(read_matrix(path, "F0"), 2 * V)


def test_matlab_structures_cells_and_sparse_arrays(path):
    cell = np.array([None, "text"], object)
    cell[0] = 3 * V
    mat7(path, run={"note": "x", "V": V, "used": V > 0}, c=cell, s=scipy.sparse.csc_array(2 * V))
    assert [m["name"] for m in describe_matrices(path)["matrices"]] == ["run.V", "c{1}", "s"]
    for factor, name in enumerate(["run.V", "s", "c{1}"], 1):
        assert np.array_equal(read_matrix(path, name), factor * V)


def test_matlab_arrays_of_structures_beside_truth_values(path):
    runs = np.array([[(V,), (3 * V,)], [(2 * V + 0j,), (V > 0,)]], [("V", object)])
    mat7(path, s=runs, mask=scipy.sparse.csc_array(V > 0), used=V > 0, Z=1j * V)
    arrays = containers.read_matlab(path)
    expected = {"s(1).V": V, "s(2).V": 2 * V, "s(3).V": 3 * V, "Z": 1j * V}
    assert list(arrays) == list(expected)
    assert all(np.array_equal(arrays[name], expected[name]) for name in expected)


def replace_once(path, old, new):
    assert path.read_bytes().count(old) == 1
    path.write_bytes(path.read_bytes().replace(old, new))


def test_matlab_doubles_saved_as_small_integers(path):
    mat5(path, V=np.array([[1, 200], [3, 4]], np.uint8))
    replace_once(path, struct.pack("3I", 6, 8, 9), struct.pack("3I", 6, 8, 6))  # the array's class
    values = containers.read_matlab(path)["V"]
    assert (values.dtype, values.tolist()) == (float, [[1, 200], [3, 4]])


def compress(path):
    content = path.read_bytes()
    packed = zlib.compress(content[128:])
    path.write_bytes(content[:128] + struct.pack("2I", 15, len(packed)) + packed)


def test_matlab_text_and_names_beyond_ascii(path):
    mat5(path, QQ={"note": "Groesse", "unit": "uum", "V": V})
    replace_once(path, b"uum", "µm".encode())  # short enough to stand in its tag
    replace_once(path, b"Groesse", "Größe".encode())  # its length now counts bytes
    replace_once(path, b"QQ", "Λ".encode())
    assert np.array_equal(read_matrix(path, "Λ.V"), V)
    compress(path)
    assert np.array_equal(read_matrix(path, "Λ.V"), V)


def test_matlab_sparse_indices_are_checked(path):
    mat5(path, V=scipy.sparse.csc_array(np.eye(3)))
    replace_once(path, struct.pack("5I", 5, 12, 0, 1, 2), struct.pack("5I", 5, 12, 0, 3, 2))
    with pytest.raises(InputError, match="damaged"):
        read_matrix(path)


def test_description(path):
    npz(path, V=np.array([[3.0, 1], [-1, -5]]), Z=1j * V, k=[1, 2])
    facts = json.loads(json.dumps(describe_matrices(path)))
    good, bad = facts["matrices"]
    assert (good["norm"], good["asymmetry"]) == pytest.approx((6, np.sqrt(2) / 6))
    assert (good["positive_eigenvalues"], good["negative_eigenvalues"]) == (1, 1)
    assert "complex" in bad["problem"]
    assert facts["other_arrays"] == {"k": [2]}


def csv(path, V):
    np.savetxt(path, V, "%.4f", ",")


@pytest.mark.parametrize("write", [csv, npy, npz, mat7, hdf5])
def test_a_file_is_read_once_for_its_matrix_and_its_rounding(path, monkeypatch, write):
    write(path, V=V.astype(np.float32))
    parsers = [(detection, f"read_{name}") for name in ("tables", "npy", "npz", "matlab", "hdf5")]
    spies = []
    for module, name in [*parsers, (reader, "read_npz")]:
        spies.append(Mock(wraps=getattr(module, name)))
        monkeypatch.setattr(module, name, spies[-1])
    data = load_measurements(path)
    assert sum(spy.call_count for spy in spies) == 1
    assert 0 < data.forward_error < 1e-4
    assert np.linalg.norm(data.V - V) <= data.forward_error * np.linalg.norm(V)


def test_nothing_is_unpickled(path):
    npz(path, V=V, notes=np.array({"k": 1}, object))
    assert np.array_equal(read_matrix(path), V)
    with pytest.raises(InputError, match="'notes' holds Python objects"):
        read_arrays(path)
    npy(path, V=V.astype(object))
    with pytest.raises(InputError, match="Python objects"):
        read_matrix(path)


@pytest.mark.parametrize("name", ["V", "A"])
def test_objects_beside_the_matrix_are_passed_over(path, name):
    npz(path, **{name: V}, notes=np.array({"k": 1}, object))
    for source in (path, f"{path}:{name}"):
        assert np.array_equal(load_measurements(source).V, V)
    assert [each["name"] for each in describe_file(path)["matrices"]] == [name]


@pytest.mark.parametrize("case", [None, "single-disk"])
def test_a_named_matrix_keeps_the_facts_beside_it(path, case):
    npz(path, A=V, B=2 * V, wavenumber=2.0, delta=0.01)
    data = load_measurements(f"{path}:B", case=case and load_case(case))
    assert (data.wavenumber, data.delta) == (2.0, 0.01)
    assert np.array_equal(data.V, 2 * V)


def test_facts_that_cannot_be_a_named_matrixs_own_are_passed_over(path):
    npz(path, low=V, high=2 * V, wavenumber=[1.0, 2.0])
    with pytest.warns(HelmfxWarning, match="its wavenumber is not used"):
        assert load_measurements(f"{path}:high").wavenumber is None
    npz(path, F=V, delta=2 * V)
    assert np.array_equal(load_measurements(f"{path}:delta").V, 2 * V)


@pytest.mark.parametrize("axis", [0, 2])
def test_each_matrix_of_a_stack_has_its_own_rounding(path, axis):
    exact = np.random.default_rng(0).normal(size=(9, 20, 20)) * np.arange(1, 10)[:, None, None]
    npy(path, V=np.moveaxis(exact, 0, axis).astype(np.float32))
    data = load_measurements(path)
    errors, norms = (np.linalg.norm(each, axis=(1, 2)) for each in (data.V - exact, exact))
    assert np.all(errors <= data.forward_error * norms)
    assert np.all(data.forward_error * norms <= 3 * errors)


def test_a_huge_entry_is_named(path):
    npy(path, V=np.where(V, V, 1e120))
    with pytest.raises(InputError, match=r"entry \(2, 3\)"):
        read_matrix(path)


def test_hdf5_reads_no_other_file(path, tmp_path):
    hdf5(tmp_path / "other.h5", V=V)
    hdf5(path, V=h5py.ExternalLink(str(tmp_path / "other.h5"), "V"))
    with pytest.raises(InputError, match="no square matrix"):
        read_matrix(path)
    V.tofile(tmp_path / "raw")
    with h5py.File(path, "w") as archive:
        archive.create_dataset("V", (3, 3), float, external=str(tmp_path / "raw"))
    with pytest.raises(InputError, match="in other files"):
        read_matrix(path)


def test_declared_sizes_count_towards_the_limit(path, monkeypatch):
    with h5py.File(path, "w") as archive:
        archive.create_dataset("V", (10**6, 10**6), float, chunks=(10, 10))
    with pytest.raises(InputError, match="HELMFX_MAX_FILE_BYTES"):
        read_matrix(path)
    monkeypatch.setenv("HELMFX_MAX_FILE_BYTES", "10000")
    for write in (npz, mat7):
        write(path, V=np.zeros((100, 100)))
        with pytest.raises(InputError, match=r"unpacked content.*HELMFX_MAX_FILE_BYTES"):
            read_matrix(path)


def test_matlab_files_are_not_unpacked_past_the_limit(path, monkeypatch):
    mat5(path, V=scipy.sparse.csc_array((10**6, 10**3)))
    with pytest.raises(InputError, match=r"8,000,000,000 bytes.*HELMFX_MAX_FILE_BYTES"):
        read_matrix(path)
    monkeypatch.setenv("HELMFX_MAX_FILE_BYTES", "10000")
    mat5(path, V=V)
    replace_once(path, struct.pack("2I", 9, V.nbytes), struct.pack("2I", 9, 2**31))
    compress(path)
    with pytest.raises(InputError, match=r"does not fit.*HELMFX_MAX_FILE_BYTES"):
        read_matrix(path)


def read_damaged(path, write, data):
    write(path, V=V, k=2.5)
    path.write_bytes(data.draw(damaged(path.read_bytes())))
    try:
        matrix = read_matrix(path)
    except InputError as error:
        assert "\n" not in str(error)
    else:
        assert matrix.shape[-1] == matrix.shape[-2] and np.isfinite(matrix).all()


@pytest.mark.parametrize("write", [npy, npz, mat5, mat7])
@quick(80)
@given(st.data())
def test_damaged_files(path, monkeypatch, write, data):
    monkeypatch.setattr(containers, "run_script", run_forked)
    read_damaged(path, write, data)


@quick(10)  # each starts a process
@given(st.sampled_from([hdf5, mat73]), st.data())
def test_damaged_hdf5_files(path, write, data):
    read_damaged(path, write, data)


@pytest.mark.parametrize(("write", "library"), [(hdf5, "h5py"), (mat5, "scipy")])
def test_a_crash_of_the_library_is_bad_input(path, tmp_path, monkeypatch, write, library):
    write(path, V=V)
    (tmp_path / f"{library}.py").write_text("import os; os.abort()")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(InputError, match="stopped early"):
        read_matrix(path)
