"""Tables with one measurement a row."""

import cmath
import json
import math
import warnings

import numpy as np
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st
from support.commands import helmfx as command
from support.damage import damaged, quick
from support.matrices import MEASURED, needs_measured, open_case, recorded

import helmfx
from helmfx import HelmfxWarning, InputError
from helmfx.formats import describe_file, recorded_fields

pytestmark = pytest.mark.filterwarnings("error::helmfx.HelmfxWarning")
either_way = pytest.mark.parametrize("with_case", [True, False])

NAMES = ["source", "receiver", "frequency", "scattered_real", "scattered_imag"]
TABLE = """\
1 1 2.5 0.51 -0.25
1 2 2.5 -1.52 2.25
2 2 2.5 0.13 4.5
2 3 2.5 3.54 -0.75
1 1 4 7.55 0.5
1 3 4 -6.56 1.5
2 1 4 0.27 -8.5
"""
NO = np.nan
EXPECTED = np.array(
    [
        [[0.51 - 0.25j, NO], [-1.52 + 2.25j, 0.13 + 4.5j], [NO, 3.54 - 0.75j]],
        [[7.55 + 0.5j, 0.27 - 8.5j], [NO, NO], [-6.56 + 1.5j, NO]],
    ]
)
# In the manner of a laboratory's own header: no comment marks, and digits everywhere.
HEADER = """\
Microwave laboratory, 13397 Somewhere Cedex 20
14 June 2004
Polarization : TM (E //)
Number of frequencies : 2 (2.5 --> 4 GHz, step 1.5 GHz)
Number of views : 2
Receivers 1 2 3
Radii 0.72 0.76 0.72 0.76 0.8

Tel. 04 91 00 00 00
2 3 2
"""


def case_for(columns=NAMES, receivers=3, sources=None, data=None, **waves):
    data = {"columns": columns, "frequency_unit": "GHz"} | (data or {})
    return open_case(receivers, sources, data, **waves)


def same(one, other):
    return np.array_equal(one, other, equal_nan=True)


@pytest.fixture
def saved(tmp_path):
    def save(text, name="t.txt"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return save


COMMAS = TABLE.replace(" ", ",")
LAYOUTS = {
    **{f"separator {s!r}": TABLE.replace(" ", s) for s in (" ", ",", ", ", ";", "\t", "|", "   ")},
    **{f"header {s!r}": HEADER + TABLE.replace(" ", s) for s in (" ", ",", "\t")},
    "decimal comma": TABLE.replace(" ", ";").replace(".", ","),
    "labels": "Tx,Rx,f [GHz],Re,Im\n" + COMMAS,
    "numbered columns": "0,1,2,3,4\n" + COMMAS,
    "blank lines and a repeated header": TABLE.replace("1 1 4", "\ntx rx f re im\n\n1 1 4"),
    "empty rows": ",,,,\n" + COMMAS.replace("1,1,4", ",,,,\n1,1,4") + ",,,,\n",
    "trailing separator": COMMAS.replace("\n", ",\n"),
    "notes": TABLE.replace("4.5\n", "4.5 done again on 3 May\n"),
    "unnamed words": COMMAS.replace("\n", ",TM\n"),
    "aligning tabs": TABLE.replace(" ", "\t").replace("\t4\t", "\t4\t\t"),
    "repeated row": TABLE + TABLE.partition("\n")[0],
    "footer": TABLE + "End of run 12\n",
}


@either_way
@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(saved, layout, with_case):
    result = recorded(case_for(), saved(LAYOUTS[layout]), with_case=with_case)
    assert same(result.values, EXPECTED)
    assert result.case == case_for(sources=2, frequency=[2.5e9, 4e9])


@either_way
def test_skipped_columns_of_words_and_numbers(saved, with_case):
    text = "".join(f"12:0{n},{row},{n / 7}\n" for n, row in enumerate(COMMAS.split()))
    result = recorded(case_for(["skip", *NAMES, "skip"]), saved(text), with_case=with_case)
    assert same(result.values, EXPECTED)


@either_way
def test_tables_in_binary_files_and_in_python(tmp_path, with_case):
    rows = np.loadtxt(TABLE.splitlines())
    np.savez(tmp_path / "t.npz", table=rows, frequency=[2.5, 4])
    scipy.io.savemat(tmp_path / "t.mat", {"table": rows})
    helmfx.save_measurements(helmfx.Measurements(rows), tmp_path / "own.npz")
    for name in ("t.npz", "t.mat", "own.npz"):
        assert same(recorded(case_for(), tmp_path / name, with_case=with_case).values, EXPECTED)
    result = recorded_fields(case_for(), helmfx.Measurements(rows, forward_error=0.01, delta=2))
    assert result.errors == pytest.approx([0.01, 0.01]) and result.deltas == (2, 2)
    rows[2, 0] = 1.5
    with pytest.raises(InputError, match=r"measurements: row 3: the source is 1\.5"):
        recorded_fields(case_for(), helmfx.Measurements(rows))


def test_the_case_chooses_and_orders_the_frequencies(saved):
    result = recorded(case_for(frequency=[4e9, 2.500001e9]), saved(TABLE))
    assert same(result.values, EXPECTED[::-1])
    assert same(recorded(case_for(wavenumber=80 * math.pi / 3), saved(TABLE)).values, EXPECTED[1:])
    with pytest.raises(InputError, match=r"3e\+09 Hz.* only 2\.5, 4 GHz.*data\.frequency_unit"):
        recorded(case_for(frequency=[4e9, 3e9]), saved(TABLE))


@either_way
def test_several_tables(saved, with_case):
    rows = TABLE.splitlines(keepends=True)
    parts = saved("".join(rows[:3]), "a"), saved("# b\n" + "".join(rows[3:]), "b")
    assert same(recorded(case_for(), *parts, with_case=with_case).values, EXPECTED)
    with pytest.raises(InputError, match=r"line 2 of \S+b: the receiver is number 3"):
        recorded(case_for(receivers=2), *parts, with_case=with_case)
    low, high = "".join(rows[:4]).replace(" 2.5 ", " "), "".join(rows[4:]).replace(" 4 ", " ")
    parts, names = (saved(low, "a"), saved(high, "b")), [*NAMES[:2], *NAMES[3:]]
    result = recorded(case_for(names, wavenumber=[2, 1]), *parts, with_case=with_case)
    assert same(result.values, EXPECTED)
    with pytest.raises(InputError, match=r'1 table\(s\) without a "frequency".* 2 wavenumber'):
        recorded(case_for(names, wavenumber=[2, 1]), parts[0], with_case=with_case)


@pytest.mark.parametrize(
    ("parts", "total", "incident"),
    [
        ([""], "0+10j", "(-0.1+0j)"),
        (["_real", "_imag"], "0 10", "-0.1 0"),
        (["_imag", "_real"], "10 0", "0 -0.1"),
        (["_magnitude", "_phase"], f"10 {math.pi / 2}", f"0.1 {-math.pi}"),
        (["_magnitude", "_phase_degrees"], "10 90", "0.1 180"),
        (["_db", "_phase"], f"20 {math.pi / 2}", f"-20 {math.pi}"),
        (["_db", "_phase_degrees"], "20 -270", "-20 180"),
    ],
)
def test_every_spelling_of_a_field(saved, parts, total, incident):
    names = ["receiver", "source", *(f + part for f in ("total", "incident") for part in parts)]
    case = case_for(names, 2, 1, {"time_convention": "exp(+iwt)"}, wavenumber=1)
    result = recorded(case, saved(f"2 1 {total} {incident}\n"))
    assert result.is_total and np.isnan(result.values[0, 0, 0])
    assert (result.values[0, 1, 0], result.incident[0, 1, 0]) == pytest.approx((-10j, -0.1))


@either_way
@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("2,3,2.5", "2,4,2.5", r"line 4: the receiver is number 4.*has 3.*receivers\.count"),
        ("2,3,2.5", "1.5,3,2.5", r"line 4: the source is 1\.5"),
        ("2,3,2.5", "-1,3,2.5", "line 4: the source is -1"),
        ("2,3,2.5", "2,,2.5", "line 4: the receiver is missing"),
        ("2,3,2.5", "2,3,0", "line 4: the frequency is 0"),
        ("2,3,2.5", "1,2,2.5", "line 4 repeats source 1 and receiver 2 of line 2"),
        ("2,3,2.5", "99999999999,3,2.5", "line 4: .*99999999999 sources"),
        ("3.54", "-inf", "line 4: column 4 is -inf"),
        ("3.54", "", r"line 4: the scattered field is NaN or empty.*data\.allow_missing"),
        ("3.54", "3.5.4", "line 4: '3.5.4' is not a number"),
        ("3.54", "3+4j", 'line 4: "scattered_real" is complex'),
        ("3.54,", "", "line 4 has 4 columns, but other lines have 5"),
        ("3.54", "3,54", "line 4 has 6 columns"),
        ("0.51", "O.51", "line 1: 'O.51' is not a number"),
        (",-0.25", "", "line 1 has 4 columns"),
        ("2,3,2.5,3.54,", "2 3 2.5 3.54 ", "line 4 separates its numbers in another way"),
        ("1,1,2.5,0.51,", "1;1;2.5;0.51;", "line 1 separates its numbers in another way"),
        (",-8.5", "", "line 7 has 4 columns"),
        ("\n", ",9\n", r"line 1 and the others have 6 columns, but data\.columns names 5"),
        ("\n", " V\n", '"scattered_imag" holds no numbers'),
        ("1,1,2.5", "rx,tx,f,re,im\n1,1,2.5", "column 1 is labelled 'rx'.*\"source\""),
        ("1,1,2.5", "tx,rx,f,mag,phase\n1,1,2.5", "column 4 is labelled 'mag'"),
        ("1,1,2.5", "tx,rx,f_MHz,re,im\n1,1,2.5", "'f_MHz', but data.frequency_unit is \"GHz\""),
        ("1,1,2.5", "tx,rx,freq (hz),re,im\n1,1,2.5", r"'freq \(hz\)', but data.frequency_unit"),
    ],
)
def test_bad_rows_are_named(saved, old, new, cause, with_case):
    warnings.filterwarnings("ignore", "sources.count is taken")
    with pytest.raises(InputError, match=rf"t\.txt: .*{cause}"):
        recorded(case_for(), saved(COMMAS.replace(old, new)), with_case=with_case)


def test_empty_cells_may_be_allowed(saved):
    case, expected = case_for(data={"allow_missing": True}), EXPECTED.copy()
    expected[0, 2, 1] = NO
    assert same(recorded(case, saved(COMMAS.replace("3.54", ""))).values, expected)
    with pytest.raises(InputError, match=r"nothing was measured at frequency = 5e\+09"):
        recorded(case, saved(COMMAS + "1,1,5,,\n"))


@either_way
def test_a_table_does_not_pass_for_an_array(saved, with_case):
    for case in (open_case(wavenumber=1), open_case(3, 2, wavenumber=1)):
        with pytest.raises(InputError, match=r"look like a table.*data\.columns"):
            recorded(case, saved(TABLE), with_case=with_case)


def test_what_is_guessed_is_said(saved):
    names = ["source", "receiver", "scattered"]
    with pytest.warns(HelmfxWarning, match=r"receivers\.count is taken to be 5"):
        result = recorded(case_for(names, None, wavenumber=1), saved("1 2 1j\n1 5 2j\n"))
    assert result.case.receivers.count == 5 and result.values[0, 4, 0] == 2j
    with pytest.warns(HelmfxWarning, match="receivers are taken to count from 0"):
        result = recorded(case_for(names, 4, wavenumber=1), saved("0 2 1j\n0 3 2j\n"))
    assert result.values[0, 3, 0] == 2j
    assert recorded(case_for(names, wavenumber=1), saved("0 3 2j\n")).values[0, 2, 0] == 2j
    polar = case_for([*names[:2], "scattered_magnitude", "scattered_phase"], 1, wavenumber=1)
    with pytest.warns(HelmfxWarning, match="scattered_phase_degrees"):
        recorded(polar, saved("1 1 0.5 170\n"))
    with pytest.raises(InputError, match=r"line 1: .*negative.*scattered_db"):
        recorded(polar, saved("1 1 -30.5 1.5\n"))


@either_way
@pytest.mark.parametrize("parts", [("_real", "_imag"), ("_db", "_phase_degrees")])
def test_the_rounding_of_each_frequency(saved, parts, with_case):
    exact = np.random.default_rng(0).normal(size=(2, 30, 8)).view(complex) * [[[1]], [[0.01]]]
    lines = []
    for (k, r, s), z in np.ndenumerate(exact):
        polar = 20 * math.log10(abs(z)), math.degrees(cmath.phase(z))
        cells = f"{z.real:.4f} {z.imag:.4f}" if "_real" in parts else "{:.2f} {:.1f}".format(*polar)
        lines.append(f"{s + 1} {r + 1} {k + 1.5} {cells}")
    case = case_for([*NAMES[:3], *(f"scattered{part}" for part in parts)], 30)
    data = helmfx.load_measurements(saved("\n".join(lines)), case=case if with_case else None)
    result = recorded_fields(case, data)
    errors = np.linalg.norm(result.values - exact, axis=(1, 2)) / np.linalg.norm(exact, axis=(1, 2))
    assert np.all(errors <= result.errors) and np.all(result.errors <= 3 * errors)
    assert 1e-5 < data.forward_error < 1e-3


@quick(100)
@given(
    st.integers(0, 10**6),
    st.tuples(st.integers(1, 3), st.integers(1, 5), st.integers(1, 4)),
    st.permutations(range(5)),
    st.sampled_from([",", ";", "\t", " ", "|"]),
    st.sampled_from(["", HEADER, "# 1 2 3\n\n"]),
    st.sampled_from([0, 1]),
    st.booleans(),
)
def test_an_array_survives_as_a_table(saved, seed, shape, order, separator, header, first, labels):
    random = np.random.default_rng(seed)
    array = random.normal(size=shape) + 1j * random.normal(size=shape)
    array[(random.random(shape) < 0.3) & (np.indices(shape)[1:].sum(axis=0) > 0)] = np.nan
    rows = [
        (s + first, r + first, k + 1.5, float(z.real), float(z.imag))
        for (k, r, s), z in np.ndenumerate(array)
        if not np.isnan(z)
    ]
    header = header if len(rows) > 3 else ""  # else it has more numbers than the table
    rows = [NAMES] * labels + [rows[i] for i in random.permutation(len(rows))]
    text = header + "\n".join(separator.join(str(row[i]) for i in order) for row in rows)
    case = case_for([NAMES[i] for i in order], *shape[1:])
    assert same(recorded(case, saved(text)).values, array)


@quick(300)
@given(st.sampled_from(list(LAYOUTS.values())).flatmap(lambda text: damaged(text.encode())))
def test_damaged_tables(tmp_path, content):
    warnings.simplefilter("ignore", HelmfxWarning)
    path = tmp_path / "t.txt"
    path.write_bytes(content)
    for step in (lambda: recorded(case_for(sources=2), path), lambda: describe_file(path)):
        try:
            step()
        except InputError as error:
            assert "\n" not in str(error) and "cannot read this" not in str(error)


def test_inspect_describes_a_table(saved):
    path = saved(HEADER + TABLE)
    (table,) = json.loads(command("inspect", path, "--json").stdout)["tables"]
    assert (table["rows"], table["columns"], table["header_lines"]) == (7, 5, 10)
    assert [each["distinct"] for each in table["each_column"]] == [2, 3, 2, 7, 7]
    assert table["each_column"][3]["range"] == [-6.56, 7.55]
    assert f"columns = {json.dumps(NAMES)}" in command("inspect", path).stdout


def test_inspect_goes_by_labels_and_does_not_always_guess(saved):
    (table,) = describe_file(saved("Rx,Tx,f [GHz],Mag (dB),Phase (deg)\n" + COMMAS))["tables"]
    names = ["receiver", "source", "frequency", "scattered_db", "scattered_phase_degrees"]
    assert table["guess"] == f"columns = {json.dumps(names)}"
    assert describe_file(saved(TABLE.replace("\n", " 9\n")))["tables"][0]["guess"] is None


def test_inspect_describes_arrays(saved, tmp_path):
    np.save(tmp_path / "E.npy", EXPECTED)
    (stack,) = describe_file(tmp_path / "E.npy")["matrices"]
    assert (stack["shape"], stack["values"], stack["missing"]) == ([2, 3, 2], "complex", 5)
    (matrix,) = describe_file(saved("3j,,0j\n0j,4+0j,0j\n"))["matrices"]
    assert (matrix["shape"], matrix["missing"], matrix["norm"]) == ([2, 3], 1, 5)


@needs_measured
@pytest.mark.parametrize(
    ("example", "name", "shape", "header"),
    [
        ("fresnel-2001", "dielTM_dec8f.txt", (8, 72, 36), 0),
        ("fresnel-2005", "FoamDielExtTM.exp", (9, 360, 8), 10),
    ],
)
def test_the_institut_fresnels_files(saved, example, name, shape, header):
    case, rows = helmfx.load_case(example), np.loadtxt(MEASURED / name)
    bare = saved((MEASURED / name).read_text().replace("#", ""))
    result = recorded(case, bare, with_case=False)
    assert result.values.shape == shape and np.isfinite(result.values).sum() == len(rows)
    source, receiver, frequency = (rows[:, :3] - rows[:, :3].min(axis=0)).astype(int).T
    assert same(result.values[frequency, receiver, source], rows[:, 3] - 1j * rows[:, 4])
    assert same(result.incident[frequency, receiver, source], rows[:, 5] - 1j * rows[:, 6])
    assert result.case.frequency == tuple(np.unique(rows[:, 2]) * 1e9)
    (table,) = describe_file(MEASURED / name)["tables"]
    assert table["header_lines"] == header
    assert table["guess"] == f"columns = {json.dumps(case.data.columns)}"
