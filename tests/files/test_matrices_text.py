"""Each spelling of a text table gives the same matrix, or a message that names the cause."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.damage import damaged, quick
from support.matrices import read_matrix, rounding_error

from helmfx.model.errors import InputError

V = np.array([[0.125, -0.0625, 3e-120], [-0.0635, 1234.5, 0], [2.5e-7, -1, -0.75]])


def table(spell=repr, separator=",", labels=("", "", ""), matrix=V):
    rows = (separator.join(spell(value) for value in row) for row in matrix.tolist())
    return "".join(f"{label}{row}\n" for label, row in zip(labels, rows, strict=True))


def comma(value):
    return repr(value).replace(".", ",")


def read(tmp_path, text, name=None):
    (tmp_path / "v.txt").write_text(text, "utf-8")
    return read_matrix(tmp_path / "v.txt", name)


SPELLINGS = {
    **{f"separator {s!r}": table(separator=s) for s in (",", ", ", ";", "\t", " ", " \t ", "|")},
    **{f"decimal comma {s!r}": table(comma, s) for s in (";", "\t", "  ")},
    "quoted decimal comma": table(lambda x: f'"{comma(x)}"'),
    "thousands": table(separator=";").replace("1234.5", "1,234.5"),
    "german thousands": table(comma, ";").replace("1234,5", "1.234,5"),
    "fortran": table(lambda x: f"{x:16.7E}".replace("E-120", "-120").replace("E", "D"), ""),
    "unicode minus": table().replace("-", "−"),
    "trailing separator": table(separator=";").replace("\n", ";\n"),
    "blank lines": "\n" + table().replace("\n", "\n\n") + ",,\n",
    "comments": "% 1,2,3\n# k = 1\n" + table().replace("\n", " # row\n", 1) + "! end",
    "title": "Run 7 of 12, 2024-05-01\nwavenumber,2.5\n\n" + table() + "Saved by rig 2\n",
    "size line": "3 3\n" + table(separator=" "),
    "header": "const,sin 1,cos 1\n" + table(),
    "labels": "\tconst\tsin 1\tcos 1\n" + table(repr, "\t", ("const\t", "sin 1\t", "cos 1\t")),
    "spaced labels": table(repr, " ", ("mode 1 ", "mode 2 ", "mode 3 ")),
    "numbered header": "0,1,2\n" + table(),
    "numbered header and title": "V\n1,2,3\n\n" + table(),
    "numbered rows": table(labels=("1,", "2,", "3,")),
    "numbered rows and header": "n,a,b,c\n" + table(labels=("1,", "2,", "3,")),
    "pandas": ",0,1,2\n" + table(labels=("0,", "1,", "2,")),
    "word in the corner": "mode,-1,0,1\n" + table(labels=("-1,", "0,", "1,")),
    "printed data frame": "  0 1 2\n" + table(repr, " ", ("0 ", "1 ", "2 ")),
    "numpy complex": table(lambda x: f" ({x:.8e}+0.00e+00j)", " "),
    "matlab complex": table(lambda x: f"{x} - 0.000i", "   "),
    "fortran complex": table(lambda x: f"({x:.8E}, -0.0E+00)", " "),
    "notes": "a,b,c,note\n" + table().replace("\n", ",checked\n"),
    "empty column": table(separator=";").replace(";", ";;"),
    "wide digits": table().replace("0.125", "０．１２５"),
    "python list": str(V.tolist()),
    "matlab literal": "V = [" + table(separator=" ").replace("\n", ";\n") + "];",
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_spellings(tmp_path, spelling):
    assert np.array_equal(read(tmp_path, SPELLINGS[spelling]), V)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("0,0,1,2\n" + table(labels=("0,", "1,", "2,")), "line 1.*headings or data.*corner"),
        ("1,2,3\n" + table().rsplit("\n", 2)[0], "line 1.*a row is missing"),
        ("1,234;2,000\n2,000;5,678\n", "line 1.*'1,234' may mark decimals or thousands"),
        ("0,5;0.25\n1;2\n", "line 1 has a decimal comma in '0,5'"),
        (table().replace("1234.5", "n/a"), "line 2: 'n/a' is not a number"),
        (table().replace("1234.5", "#N/A"), "line 2: '#N/A' is not a number"),
        (table().replace("0.125", "#DIV/0!"), "line 1 has 2 numbers after '#DIV/0!'"),
        ("0.5,(0.2),0.1\n(0.2),0.7,(0.3)\n0.1,(0.3),0.4\n", r"line 1: '\(0.2\)' is not a number"),
        ("0.5,0.2-,0.1\n0.2-,0.7,0.3-\n0.1,0.3-,0.4\n", "line 1: '0.2-' is not a number"),
        (table().replace("-0.75", "75%"), "line 3: '75%' is not a number"),
        (table().replace("1234.5", ""), "line 2: a cell is empty"),
        (table().replace("1234.5", "NaN"), "line 2: 'NaN' is not a finite"),
        (table().replace(",-0.75", ""), "line 3 has 2 numbers"),
        (table().replace("0.125", "O.125"), "line 1 has 2 numbers after 'O.125'"),
        (table().replace("0.125", "0.125+1i"), "is complex"),
        (table() + "Total,1,5,2\n", "4×3 numbers.*totals"),
        (table() * 2, "put a blank line"),
        ("0,5,0,25\n0,25,1,5\n", "with decimal commas"),
        (",b,a,c\n" + table(labels=("a,", "b,", "c,")), "line 1 names the columns in another"),
        ("b,a,name\n0.5,2,a\n3,0.5,b\n", "line 1 names the columns in another"),
        ("only words\n", "no table of numbers"),
    ],
)
def test_doubtful_tables_are_refused_by_line(tmp_path, text, cause):
    with pytest.raises(InputError, match=rf"v\.txt: .*{cause}"):
        read(tmp_path, text)


@pytest.mark.parametrize("matrix", [[[2.5]], [[0, 1], [1, 0]], [[1, 2, 3], [2, 5, 6], [3, 6, 9]]])
def test_small_whole_numbers_are_data(tmp_path, matrix):
    text = "\n".join(",".join(map(str, row)) for row in matrix)
    assert read(tmp_path, text).tolist() == matrix


@pytest.mark.parametrize("between", ["\n", "# k = 2\n", "second run\n", "\n1,2,3\n"])
def test_blocks_are_listed_and_chosen(tmp_path, between):
    text = table() + between + table(matrix=2 * V)
    with pytest.raises(
        InputError, match=r"2 matrices: 1 \(3×3\), 2 \(3×3\).*choose one as FILE:NAME"
    ):
        read(tmp_path, text)
    assert np.array_equal(read(tmp_path, text, "2"), 2 * V)


@pytest.mark.parametrize("style", ["%.4f", "%.3e", "%g", "%.10g"])
def test_rounding_error_is_a_tight_bound(tmp_path, style):
    random = np.random.default_rng(0)
    exact = random.normal(size=(20, 20)) * 10.0 ** random.integers(-6, 1, (20, 20))
    np.savetxt(tmp_path / "v.txt", exact, style)
    error = np.linalg.norm(read_matrix(tmp_path / "v.txt") - exact)
    assert error <= rounding_error(tmp_path / "v.txt") <= 3 * error


@quick(150)
@given(
    st.integers(0, 10**6),
    st.integers(2, 6),
    st.sampled_from([",", ";", "\t", " "]),
    st.sampled_from([None, "{}", "p{}"]),
    st.sampled_from([None, "{}", "p{}"]),
    st.sampled_from(["", "Title\n", "k 1\n", "# 1 2\n\n"]),
    st.booleans(),
)
def test_layouts_combine(tmp_path, seed, size, separator, header, label, title, has_comma):
    matrix = np.random.default_rng(seed).normal(size=(size, size))
    spell = comma if has_comma and separator != "," else repr
    numbers = range(seed % 2, seed % 2 + size)
    labels = [label.format(n) + separator if label else "" for n in numbers]
    top = separator * bool(label) + separator.join(map(header.format, numbers)) if header else ""
    text = f"{title}{top}\n{table(spell, separator, labels, matrix)}"
    assert np.array_equal(read(tmp_path, text), matrix)


@quick(300)
@given(st.sampled_from(list(SPELLINGS.values())).flatmap(lambda text: damaged(text.encode())))
def test_damaged_tables(tmp_path, content):
    (tmp_path / "v.txt").write_bytes(content)
    try:
        matrix = read_matrix(tmp_path / "v.txt")
    except InputError as error:
        assert "\n" not in str(error)
    else:
        assert matrix.shape[0] == matrix.shape[1] and np.isfinite(matrix).all()
