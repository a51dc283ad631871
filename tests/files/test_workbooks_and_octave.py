"""Spreadsheets, Octave's text and MATLAB's oldest and newest files."""

import h5py
import numpy as np
import openpyxl
import pytest
import scipy.io
import scipy.sparse
from hypothesis import given
from odf import opendocument, table
from support.cases import quick as quick_case
from support.damage import damaged, quick
from support.open_space import open_case

import helmfx
from helmfx import DataFormat, InputError, Receivers, Sources
from helmfx.formats import describe_file

V = np.random.default_rng(0).normal(size=(3, 3))
FIELDS = np.random.default_rng(1).normal(size=(3, 2, 2)) @ [1, 1j]
RIG = {"k": 1, "sources": Sources(count=2, radius=2), "receivers": Receivers(count=3, radius=2)}


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(list(row))
    book.save(path)
    return path


def loaded(source, case=None):
    return helmfx.load_measurements(source, case=case).V


def test_a_sheet_may_have_a_title_headings_and_notes_beside_it(tmp_path):
    rows = [["Plate 7; k = 2,5"], [], [None, None, "S1", "S2", "S3"]]
    rows += [[None, f"S{n}", *row] for n, row in enumerate(V, 1)]
    path = workbook(tmp_path / "a.xlsx", Notes=[["k", 2.5], ["by", "AB"]], Run=rows)
    assert loaded(path.rename(tmp_path / "a.dat")) == pytest.approx(V, rel=1e-14)


def test_a_sheet_is_chosen_like_a_matrix_and_a_faulty_one_is_never_passed_over(tmp_path):
    holed = [[1.5, 2, 3], [4, None, 6], [7, 8, 9]]
    path = workbook(tmp_path / "a.xlsx", flawed=holed, sound=V, sweep=[*V, [], *2 * V])
    with pytest.raises(InputError, match=r"flawed \(not readable\), sound \(3×3\), sweep/1"):
        loaded(path, quick_case())
    with pytest.raises(InputError, match="sheet 'flawed': row 2: a cell is empty"):
        loaded(f"{path}:flawed", quick_case())
    assert loaded(f"{path}:sweep/2") == pytest.approx(2 * V)


def test_a_long_table_in_an_open_document(tmp_path):
    sheet, book = table.Table(name="Rod"), opendocument.OpenDocumentSpreadsheet()
    rows = [[s + 1, r + 1, z.real, z.imag] for (r, s), z in np.ndenumerate(FIELDS)]
    for values in rows:
        sheet.addElement(row := table.TableRow())
        for value in values:
            row.addElement(table.TableCell(valuetype="float", value=float(value)))
    book.spreadsheet.addElement(sheet)
    book.save(tmp_path / "a.ods")
    columns = DataFormat(columns=["source", "receiver", "scattered_real", "scattered_imag"])
    assert loaded(tmp_path / "a.ods", open_case(**RIG, data=columns)).tolist() == rows


def record(name, kind, facts, *lines):
    header = {"name": name, "type": kind, **facts}
    return "\n".join([*(f"# {key}: {value}" for key, value in header.items()), *lines, "", ""])


def spelt(z):
    return f"({z.real:.17g},{z.imag:.17g})" if np.iscomplexobj(z) else f"{z:.17g}"


def matrix(name, values):
    kind = "complex " * np.iscomplexobj(values) + "matrix"
    if values.ndim == 3:
        lengths = " ".join(map(str, values.shape))
        return record(name, kind, {"ndims": 3}, lengths, *map(spelt, values.ravel("F")))
    facts = dict(zip(("rows", "columns"), values.shape, strict=True))
    return record(name, kind, facts, *(" ".join(map(spelt, row)) for row in values))


def cell(name, *arrays):
    entries = "".join(matrix("<cell-element>", each) for each in arrays)
    return record(name, "cell", {"rows": 1, "columns": len(arrays)}) + entries


OCTAVE = "".join(
    [
        "# Created by Octave 9.2.0\n",
        record("title", "string", {"elements": 1, "length": 5}, "1 2 3"),
        record("run", "scalar struct", {"ndims": 2}, " 1 1", "# length: 2"),
        matrix("stack", np.dstack([V, 2 * V])),
        record("k", "scalar", {}, "2.5"),
        record("s", "struct", {"ndims": 2}, " 1 2", "# length: 1"),
        cell("V", V, 3 * V),
        cell("c", FIELDS),
        record("sparse", "sparse matrix", {"nnz": 1, "rows": 2, "columns": 2}, "1 2 0.5"),
        record("mask", "bool matrix", {"ndims": 2}, " 2 2", "1", "0", "0", "1"),
    ]
)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_octave_keeps_names_structures_and_stacks(tmp_path, encoding):
    (path := tmp_path / "a.mat").write_text(OCTAVE, encoding, newline="\r\n")
    names = [each["name"] for each in describe_file(path)["matrices"]]
    assert names == ["run.stack", "s(1).V", "s(2).V", "c{1}", "sparse"]
    assert np.array_equal(loaded(f"{path}:run.stack"), [V, 2 * V])
    assert np.array_equal(loaded(f"{path}:s(2).V"), 3 * V)
    assert np.array_equal(loaded(f"{path}:c{{1}}", open_case(**RIG)), FIELDS)
    assert loaded(f"{path}:sparse").tolist() == [[0, 0.5], [0, 0]]


@quick(150)
@given(damaged(OCTAVE.encode()))
def test_damaged_octave_text(tmp_path, content):
    (path := tmp_path / "a.mat").write_bytes(content)
    try:
        assert describe_file(path)["format"] in ("Octave text", "text table")
    except InputError as error:
        assert str(path) in str(error) and "\n" not in str(error)


def test_fields_keep_their_axes_in_matlab_4_and_in_octaves_hdf5(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"note": "rod", "E": FIELDS}, format="4")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["E/value"] = np.rec.fromarrays([FIELDS.T.real, FIELDS.T.imag], names="real,imag")
        file["E"].attrs["OCTAVE_NEW_FORMAT"] = 1
    scipy.io.savemat(tmp_path / "b.mat", {"E": scipy.sparse.csc_array(FIELDS)}, format="4")
    for name in ("a.mat", "b.mat", "a.h5"):
        assert np.array_equal(loaded(tmp_path / name, open_case(**RIG)), FIELDS)


def test_matlabs_own_records_are_not_offered_as_data(tmp_path):
    with h5py.File(path := tmp_path / "a.mat", "w", userblock_size=512) as file:
        for name, values in {"#refs#/a": V.T, "#refs#/b": 2 * V.T, "#subsystem#/x": V}.items():
            file[name] = values
        file["s/V"] = np.array([[file["#refs#/a"].ref], [file["#refs#/b"].ref]], h5py.ref_dtype)
        file["when"] = np.ones((2, 2), np.uint32)
        file["when"].attrs["MATLAB_object_decode"] = 3
        file.update({"S/data": [0.5], "S/ir": [0], "S/jc": [0, 0, 1]})
        file["S"].attrs["MATLAB_sparse"] = 2
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    assert [each["name"] for each in describe_file(path)["matrices"]] == ["S", "s(1)/V", "s(2)/V"]
    assert np.array_equal(loaded(f"{path}:s(2).V"), 2 * V)
