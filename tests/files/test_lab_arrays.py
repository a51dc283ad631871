"""Complex, rectangular and incomplete arrays, in every format."""

import pickle
import warnings
from dataclasses import replace

import h5py
import numpy as np
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st
from support.damage import damaged, quick
from support.matrices import open_case, recorded

import helmfx
from helmfx import HelmfxWarning, InputError, Measurements, load_measurements
from helmfx.formats import recorded_fields

pytestmark = pytest.mark.filterwarnings("error::helmfx.HelmfxWarning")
either_way = pytest.mark.parametrize("with_case", [True, False])

E = np.array(
    [
        [0.5 + 0.25j, -1.5 - 2e-7j, 0.125 + 100j],
        [-0.75 + 3j, 2.5e-9 + 0.5j, 4.5 - 1j],
        [1.25 - 0.5j, -3 + 0.375j, 0.0625 + 7j],
        [6.5 + 1.5j, 0.25 - 0.25j, -8.5 - 9j],
    ]
)
STACK = np.array([E, 2j * E])
ONE, TWO = open_case(4, 3, wavenumber=1), open_case(4, 3, wavenumber=[1, 2])
GAPS = {"allow_missing": True}


def same(one, other):
    return np.array_equal(one, other, equal_nan=True)


def npy(path, array):
    with path.open("wb") as stream:
        np.save(stream, array)
    return path


def npz(path, array, **beside):
    with path.open("wb") as stream:
        np.savez(stream, E=array, **beside)
    return path


def mat(path, array):
    scipy.io.savemat(path, {"E": array, "angles": np.arange(4.0)}, appendmat=False)


def hdf5(path, array, names=None):
    if names:
        parts = [array.real if name[0] in "rR" else array.imag for name in names]
        array = np.rec.fromarrays(parts, names=names)
    with h5py.File(path, "w") as archive:
        archive["run/E"] = array


def mat73(path, array):
    with h5py.File(path, "w", userblock_size=512) as archive:
        archive["E"] = np.rec.fromarrays([array.T.real, array.T.imag], names="real,imag")
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "data"


@either_way
@pytest.mark.parametrize("write", [npy, npz, mat, hdf5, mat73])
def test_every_format_with_the_frequencies_last(path, write, with_case):
    write(path, np.moveaxis(STACK, 0, 2))
    result = recorded(TWO, path, with_case=with_case)
    assert same(result.values, STACK) and result.case == TWO
    assert (result.incident, result.is_total, result.deltas) == (None, False, (None, None))
    assert result.errors.tolist() == [0, 0]


def test_a_single_number_beside_the_fields(path):
    scipy.io.savemat(path, {"E": E, "k": 1.5}, appendmat=False)
    assert same(recorded(ONE, path).values[0], E)
    with pytest.raises(InputError, match=r"only one real number.*FILE:NAME"):
        recorded(open_case(wavenumber=1), path, with_case=False)


@pytest.mark.parametrize("names", [("real", "imag"), ("re", "im"), ("Imaginary", "Real")])
def test_compound_types(path, names):
    hdf5(path, E, names)
    assert same(load_measurements(path, case=ONE).V, E)


def test_a_compound_type_does_not_disturb_a_square_matrix(path):
    hdf5(path, E[:3], ("re", "im"))
    with h5py.File(path, "a") as archive:
        archive["V"] = np.eye(3)
    assert same(load_measurements(path).V, np.eye(3))


@either_way
def test_counts_and_wavenumbers_tell_the_axes(path, with_case):
    stack = np.arange(45).reshape(3, 5, 3) + 0.5j
    for case in (open_case(5, 3, wavenumber=[1, 2, 3]), open_case(5, wavenumber=[1, 2, 3])):
        for stored in (stack, np.moveaxis(stack, 0, 2)):
            assert same(recorded(case, npy(path, stored), with_case=with_case).values, stack)
    bare = open_case(wavenumber=[1, 2, 3])
    result = recorded(bare, npy(path, np.moveaxis(stack, 0, 2)), with_case=with_case)
    assert same(result.values, stack)
    assert (result.case.receivers.count, result.case.sources.count) == (5, 3)
    with pytest.raises(InputError, match=r"3×5×3, which may be.*set sources\.count"):
        recorded(bare, npy(path, stack), with_case=with_case)


@either_way
def test_a_cube_is_refused_but_its_slices_are_not(tmp_path, with_case):
    cube, case = np.arange(27).reshape(3, 3, 3) + 1j, open_case(3, 3, wavenumber=[1, 2, 3])
    with pytest.raises(InputError, match=r"cube: .*may be.*one file for each frequency"):
        recorded(case, npy(tmp_path / "cube", cube), with_case=with_case)
    slices = [npy(tmp_path / str(n), matrix) for n, matrix in enumerate(cube)]
    assert same(recorded(case, *slices, with_case=with_case).values, cube)
    assert same(recorded_fields(case, Measurements(cube)).values, cube)


@either_way
@pytest.mark.parametrize(
    ("array", "case", "cause"),
    [
        (E.T, ONE, "3×4, but the case has 4 receivers and 3 sources, so it is transposed"),
        (E.T, open_case(4, wavenumber=1), "transposed"),
        (STACK.T, TWO, "transposed"),
        (STACK.swapaxes(1, 2), TWO, "transposed"),
        (E[:2], ONE, r"2×3.*make \[receivers\] and \[sources\] match"),
        (E.view(float), ONE, "real and imaginary parts"),
        (STACK, ONE, "2 matrices for 1 wavenumber"),
        (E, open_case(4, 3), "add frequency or wavenumber"),
        (np.where(np.eye(4, 3, -1), np.nan, E), ONE, r"receiver 2 and source 1.*data\.allow_miss"),
        (np.where(np.eye(4, 3, 2), np.inf, E), ONE, r"entry \(1, 3\).* is inf"),
        ([E, np.nan * E], open_case(4, 3, GAPS, frequency=[1e9, 2e9]), r"nothing.*= 2e\+09"),
        (E[None, None], ONE, "no matrix of numbers"),
    ],
)
def test_arrays_that_do_not_suit(path, array, case, cause, with_case):
    with pytest.raises(InputError, match=f"data: .*{cause}"):
        recorded(case, npy(path, np.array(array)), with_case=with_case)


def test_a_closed_case_refuses_them_as_before(path):
    case = helmfx.load_case("pear")
    causes = {"is complex": E[:3], "4×3": E.real, r"entry \(1, 1\)": np.full((2, 2), np.nan)}
    for cause, array in causes.items():
        with pytest.raises(InputError, match=cause):
            load_measurements(npy(path, array), case=case)
        assert same(load_measurements(path).V, array)
    helmfx.save_measurements(Measurements(E), path.with_suffix(".npz"))
    with pytest.raises(InputError, match='exterior = "open"'):
        load_measurements(path.with_suffix(".npz"), case=case)


def test_without_a_case_a_doubtful_square_stays_refused(path):
    path.write_text(",b,a\na,0.5,2\nb,3,0.25\n")
    with pytest.raises(InputError, match="another order"):
        load_measurements(path)


@either_way
def test_stored_frequencies_complete_the_case_or_are_chosen_by_it(path, with_case):
    npz(path, np.moveaxis(STACK, 0, 2), frequency=[4.1, 2], delta=[0.1, 0.2])
    unit = {"frequency_unit": "GHz"}
    result = recorded(open_case(data=unit), path, with_case=with_case)
    assert result.case == open_case(4, 3, unit, frequency=[4.1e9, 2e9])
    for waves in ({"frequency": 2.000001e9}, {"wavenumber": 40 * np.pi / 3}):
        result = recorded(open_case(data=unit, **waves), f"{path}:E", with_case=with_case)
        assert same(result.values, STACK[1:]) and result.deltas == (0.2,)
    with pytest.raises(InputError, match=r"2e\+09 Hz.*only 4.1, 2 Hz.*data\.frequency_unit"):
        recorded(open_case(frequency=2e9), path, with_case=with_case)
    with pytest.warns(HelmfxWarning, match=r"check data\.frequency_unit"):
        recorded(open_case(), path, with_case=with_case)


def test_stored_waves_that_cannot_be_used(tmp_path):
    a, b = npz(tmp_path / "a", E, frequency=1e9), npz(tmp_path / "b", E)
    with pytest.raises(InputError, match="same frequency"):
        recorded(open_case(), a, a)
    with pytest.raises(InputError, match=r"only one of it and .*a gives its frequency"):
        recorded(TWO, a, b)
    with pytest.raises(InputError, match=r"domain\.wave_speed is missing"):
        recorded(replace(ONE, domain=replace(ONE.domain, wave_speed=None)), a)
    with pytest.raises(InputError, match="does not give its wavenumber"):
        recorded(ONE, npz(b, E, frequency=1e9, wavenumber=1))


def test_total_and_incident_fields_in_the_other_convention(tmp_path):
    total, incident = npz(tmp_path / "t", STACK, wavenumber=[1, 2]), tmp_path / "i"
    data = {"quantity": "total", "incident": incident, "time_convention": "exp(+iwt)"}
    for field, beside in ((3 * STACK, {}), (3 * STACK[::-1], {"wavenumber": [2, 1]})):
        npz(incident, field, **beside)
        result = recorded(open_case(data=data, wavenumber=[2, 1]), total)
        assert result.is_total and same(result.values, STACK[::-1].conj())
        assert same(result.incident, 3 * STACK[::-1].conj())
    npy(incident, STACK[:, :2])
    with pytest.raises(InputError, match=r"data\.incident: .*i: the array is 2×2×3"):
        recorded(open_case(data=data), total)


def test_our_own_data_ignores_the_data_section():
    columns = ["source", "receiver", "total_real", "total_imag"]
    case = open_case(data={"columns": columns, "time_convention": "exp(+iwt)"})
    values = np.where(np.eye(4, 3), np.nan, STACK)
    own = Measurements(values, wavenumber=[1, 2], delta=0.5, forward_error=[1e-3, 1e-4], setup={})
    result = recorded_fields(case, own)
    assert same(result.values, values) and not result.is_total
    assert (result.case.wavenumbers, result.case.data) == ((1, 2), case.data)
    assert (result.deltas, result.errors.tolist()) == ((0.5, 0.5), [1e-3, 1e-4])


def test_real_numbers_are_doubted():
    with pytest.warns(HelmfxWarning, match="only real numbers"):
        recorded_fields(ONE, Measurements(E.real))


def test_what_the_reader_noted_reaches_other_ranks(path):
    data = pickle.loads(pickle.dumps(load_measurements(npy(path, np.moveaxis(STACK, 0, 2)))))
    assert same(recorded_fields(TWO, data).values, STACK)


def python(z):
    return str(z).strip("()")


def text(spell=python, separator=",", labels=("",) * 4, matrix=E, gap=""):
    rows = ([gap if np.isnan(z) else spell(z) for z in row] for row in matrix.tolist())
    return "".join(f"{a}{separator.join(b)}\n" for a, b in zip(labels, rows, strict=False))


NUMBERED = ("1,", "2,", "3,", "4,")
SPELLINGS = {
    **{f"separator {s!r}": text(separator=s) for s in (",", ", ", ";", "\t", " ", "|")},
    "brackets": text(str, " "),
    "matlab": text(lambda z: python(z).replace("j", "i")),
    "matlab display": text(lambda z: f"{z.real} {'+-'[z.imag < 0]} {abs(z.imag)}i", "   "),
    "fortran": text(lambda z: f"({z.real:.8E},{z.imag:.8E})", " "),
    "decimal comma": text(lambda z: python(z).replace(".", ","), ";"),
    "trailing separator": text().replace("\n", ",\n"),
    "double spaced": text().replace("\n", "\n\n"),
    "titles": "Run 7 of 12\n4 3\n" + text() + "Saved by rig 2\n",
    "padded title": "Run 7,,\n,,\ntx1,tx2,tx3\n" + text() + ",,\n",
    "labels": ",tx1,tx2,tx3\n" + text(labels=[f"rx{n}" for n in NUMBERED]),
    "pandas": ",0,1,2\n" + text(str, labels=("0,", "1,", "2,", "3,")),
    "numbered header": "1,2,3\n\n" + text(),
    "numbered rows": text(labels=NUMBERED),
    "angles": "0,0,120,240\n" + text(labels=("0,", "90,", "180,", "270,")),
    "notes": text().replace("\n", ",checked\n"),
    "python list": str(E.tolist()),
}


@either_way
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_spellings(path, spelling, with_case):
    path.write_text(SPELLINGS[spelling])
    for case in (ONE, open_case(wavenumber=1)):
        assert same(recorded(case, path, with_case=with_case).values[0], E)


@pytest.mark.parametrize("separator", [",", "\t"])
@pytest.mark.parametrize("gap", ["", "nan", "NaN + NaNi", "(nan+0j)", "NA"])
@pytest.mark.parametrize(
    "place", [np.s_[0], np.s_[1], np.s_[3], np.s_[:, 0], np.s_[:, 1], np.s_[:, 2], np.eye(4, 3) > 0]
)
def test_gaps_keep_their_place(path, place, gap, separator):
    matrix = E.copy()
    matrix[place] = np.nan
    path.write_text(text(separator=separator, matrix=matrix, gap=gap))
    assert same(recorded(open_case(4, 3, GAPS, wavenumber=1), path).values[0], matrix)
    with pytest.raises(InputError, match=r"\(line \d\).*data\.allow_missing"):
        recorded(ONE, path)


@pytest.mark.parametrize("name", ["receivers", "sources"])
def test_empty_cells_at_the_start_do_not_renumber_the_antennas_in_silence(path, name):
    rows = text().splitlines()
    rows = ["Rod,,", ",,", *rows] if name == "receivers" else [f",{row}" for row in rows]
    path.write_text("\n".join(rows))
    with pytest.warns(HelmfxWarning, match=rf"{name}\.count is taken .* at the start"):
        recorded(open_case(data=GAPS, wavenumber=1), path)
    assert same(recorded(open_case(4, 3, GAPS, wavenumber=1), path).values[0], E)


def test_an_empty_last_column_counts_if_it_is_labelled(path):
    case, matrix = open_case(data=GAPS, wavenumber=1), E * [1, 1, np.nan]
    path.write_text("tx1,tx2,tx3\n" + text(matrix=matrix))
    assert same(recorded(case, path).values[0], matrix)
    path.write_text(text(matrix=matrix))
    with pytest.warns(HelmfxWarning, match=r"sources\.count is taken to be 2"):
        recorded(case, path)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (text().replace("4.5-1j", "4.5-1k"), "line 2: '4.5-1k' is not a number"),
        (text().replace("0.5+0.25j", "O.5+0.25j"), "line 1: 'O.5\\+0.25j' is not a number"),
        (text().replace(",-8.5-9j", ""), "line 4 has 2 columns"),
        (text().replace("0.5+0.25j,", ""), "line 1 has 2 columns"),
        (text().replace("4.5-1j", "inf"), "line 2: column 3 is inf"),
        (text().replace("\n", " V\n"), "line 1: .* V' is not a number"),
        ("2,1,3\n" + text(), "may be headings or data"),
        (text(labels=("1,", "2,", "4,", "5,")), "first column .* may be headings or data"),
        ("tx2,tx1,tx3\n" + text(), "labels .* do not rise"),
    ],
)
def test_doubtful_text_is_refused(path, content, cause):
    path.write_text(content)
    with pytest.raises(InputError, match=f"data: .*{cause}"):
        recorded(open_case(data=GAPS, wavenumber=1), path)


@pytest.mark.parametrize("between", ["\n", "# k = 2\n", "f = 2 GHz\n"])
def test_blocks_of_text_are_a_stack(path, between):
    path.write_text(text() + between + text(matrix=STACK[1]))
    assert same(recorded(TWO, path).values, STACK)
    assert same(recorded(ONE, f"{path}:2").values, STACK[1:])


@pytest.mark.parametrize("style", ["%.4f", "%.3e", "single"])
def test_the_rounding_is_a_tight_bound(path, style):
    exact = np.random.default_rng(0).normal(size=(30, 20)).view(complex)
    exact[::3, ::2] = np.nan
    if style == "single":
        npy(path, exact.astype(np.complex64))
    else:
        np.savetxt(path, exact, style)
    data = load_measurements(path)
    error = np.sqrt(np.nansum(abs(data.V - exact) ** 2) / np.nansum(abs(exact) ** 2))
    assert error <= data.forward_error <= 3 * error


@quick(60)
@given(st.data(), st.integers(1, 4), st.integers(1, 4), st.sampled_from([".csv", ".npz"]))
def test_saved_data_reads_back(tmp_path, data, rows, columns, suffix):
    entries = st.complex_numbers(max_magnitude=1e50).filter(lambda z: abs(z.imag) > 1e-9 * abs(z))
    cells = data.draw(st.lists(entries | st.just(np.nan), min_size=16, max_size=16))
    matrix = np.reshape([0.5j, *cells[1:]], (4, 4))[:rows, :columns]
    path = tmp_path / f"V{suffix}"
    helmfx.save_measurements(Measurements(matrix, frequency=2e9), path)
    loaded = load_measurements(path, case=open_case(rows, columns))
    assert same(loaded.V, matrix) and loaded.frequency == (2e9 if suffix == ".npz" else None)


@quick(300)
@given(st.sampled_from(list(SPELLINGS.values())).flatmap(lambda each: damaged(each.encode())))
def test_damaged_text(path, content):
    warnings.simplefilter("ignore", HelmfxWarning)
    path.write_bytes(content)
    try:
        assert recorded(ONE, path).values.shape == (1, 4, 3)
    except InputError as error:
        assert "\n" not in str(error) and "cannot read this" not in str(error)
