"""Text as people save it: tables of numbers and Matrix Market."""

import bz2
import gzip
import lzma
import os
import re
import threading
import zipfile

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

from psc_fast.io import read_matrix, read_problem, read_vector
from psc_fast.io._entry_lines import count_plain_entries

VALUES = [1.5, -2.0, 1000.0, np.inf]
COLUMN = "1.5\n-2\n1e3\ninf\n"
GENERAL = "%%MatrixMarket matrix coordinate real general\n"


@pytest.fixture
def saved(tmp_path):
    def save(content, name="input.txt"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_and_line_ends(saved, encoding, end):
    column = ("Höchstdosis\n" + COLUMN).replace("\n", end).encode(encoding)
    assert read_vector(saved(column)).tolist() == VALUES
    matrix = (GENERAL + "% é\n1 2 1\n1 2 2.5\n").replace("\n", end).encode(encoding)
    assert read_matrix(saved(matrix)).toarray().tolist() == [[0, 2.5]]


@pytest.mark.parametrize(
    "text",
    [
        COLUMN,
        "1.5 -2 1e3 inf",
        "1.5,-2,1e3,Inf,",
        "1.5, -2, 1000, Infinity",
        "1.5\t-2\t1000\t∞",
        "1,5;-2;1000,0;Inf",
        "1,5 -2 1,0E+03 Inf",
        "1,5\n-2\n1000\nInf",
        "1,5;\n-2,0;\n1000;\nInf;",
        '"1,5"\n"-2"\n"1000"\n"Inf"',
        "[1.5, -2, 1e3, inf]",
        "\n\n +1.5 \n\n\u22122\xa0\n1D3\nINF\n\n\x1a",
        "# made today\n1.5 # first\n% more\n-2\n1e3\ninf",
        "Plan 7, 2024; final\n\nupper (Gy)\n" + COLUMN,
        "2024 dose limits\n" + COLUMN,
        "sep=;\nupper;1,5;-2;1000;Inf",
        'Report\n""\nupper\n' + COLUMN,
        '"upper\n(Gy)"\n' + COLUMN,
        ",0\n0,1.5\n1,-2\n2,1000\n3,inf",
        ",upper\n0,1.5\n1,-2\n2,1000\n3,inf",
        'organ,limit,remark\n"core, left",1.5,\nb,-2,firm\nc,1000\nd,inf,\n,,',
    ],
)
@pytest.mark.filterwarnings("ignore:.*is read as a heading")
def test_spellings_of_one_vector(saved, text):
    assert read_vector(saved(text)).tolist() == VALUES


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1,5\n2,25\n", "line 1 may be two columns or a decimal comma"),
        ("1,234\n56\n", "line 1.*group thousands"),
        ("1.234;5", "group thousands"),
        ("1,5;2.5", "different decimal marks"),
        ("1 2\n3 4\n", "2 rows of 2 numbers"),
        ("low,high\n1,2\n3,4\n", "choose one of low, high"),
        ("1\nnan\n", "line 2: 'nan' is not a number"),
        ("NA\n1\n", "line 1: 'NA'"),
        ("#N/A\n1\n", "line 1: '#N/A'"),
        ("1.5x\n1\n", "line 1: '1.5x'"),
        ("about 1.5\n1\n", "line 1: 'about 1.5'"),
        ("1.#INF\n1\n", "line 1: '1.#INF'"),
        ('2\n"1,234.5"\n', "line 2.*grouping of thousands"),
        ("a;2\nb;1 234,5\n", "line 2.*grouping of thousands"),
        ('"two\nlines",1\nb,nan\n', "line 3: 'nan'"),
        ('"' + "a" * 200_000 + '",1', "field larger"),
        ("1\n2\nend\n", "line 3: 'end'"),
        ("1 2\n3\n", "line 1"),
        ("1_0\n2\n", "line 1"),
        ("1,,3", "empty cell"),
        (",2,3", "empty cell"),
        ("1\t\t3", "empty cell"),
        ('upper\n""\n2\n', "line 2 has an empty cell"),
        ("a,1\nb,2\nTotal,3\n", "line 3 is the total"),
        ("upper\n", "no numbers"),
        ("\n \n", "no numbers"),
        ("", "empty"),
        ("1\n2\0\n", "line 2 has a zero byte"),
    ],
    ids=lambda text: text[:30],
)
def test_ambiguous_or_spoilt_text_names_the_cause(saved, text, cause):
    with pytest.raises(ValueError, match=f"input.txt: .*{cause}"):
        read_vector(saved(text))


def test_decimal_settles_what_is_ambiguous(saved):
    assert read_vector(saved("1,5\n2,250\n"), decimal=",").tolist() == [1.5, 2.25]
    assert read_vector(saved("1.234;5"), decimal=".").tolist() == [1.234, 5]
    with pytest.raises(ValueError, match="does not use the decimal mark"):
        read_vector(saved("1.000\n2\n"), decimal=",")
    with pytest.raises(ValueError, match="decimal must be"):
        read_vector(saved("1"), decimal=";")


@pytest.mark.parametrize("comma", [",", ", ", " ,", " , "])
def test_blanks_around_commas_make_no_fractions(saved, comma):
    assert read_vector(saved(comma.join("123"))).tolist() == [1, 2, 3]
    matrix = read_matrix(saved("1.5,2\n3,4\n".replace(",", comma)))
    assert matrix.toarray().tolist() == [[1.5, 2], [3, 4]]


def test_labels_name_the_rows(saved):
    problem = read_problem(saved('organ,x,y\n"spinal\ncord",1,2\nskin,3,4'))
    assert problem.A.toarray().tolist() == [[1, 2], [3, 4]]
    assert (problem.row_names, problem.notes) == (("spinal cord", "skin"), ())


@pytest.mark.parametrize(
    ("text", "kind"), [("0,1,2,3\n5,1,7,1", "row"), ("id,x\n1,5\n2,1\n3,7\n4,1", "column")]
)
def test_numbering_that_is_read_as_data_gets_a_note(saved, text, kind):
    (note,) = read_problem(saved(text)).notes
    assert f"the first {kind} counts" in note


def test_column_by_heading(saved):
    path = saved("Limits\nrow;Lower;Upper\ncore;-Inf;2,5\nbody;1;3\n")
    assert read_vector(path, name="lower").tolist() == [-np.inf, 1]
    assert read_vector(path, name="Upper").tolist() == [2.5, 3]
    with pytest.raises(ValueError, match="the header has row, Lower, Upper"):
        read_vector(path, name="b")
    assert read_vector(saved("upper\n1,5\n2,5\n"), name="upper").tolist() == [1.5, 2.5]
    with pytest.raises(ValueError, match="line 2 has 3 cells under 4 headings"):
        read_vector(saved("row name lower upper\ncore 1 2\n"), name="lower")


@pytest.mark.parametrize(
    "text", ["1 2\n3 4", "Table 1\n1 2\n3 4", "1,2\n3,4", ",0,1\n0,1,2\n1,3,4", "1,0;2\n3;4"]
)
def test_table_as_matrix(saved, text):
    problem = read_problem(saved(text))
    assert problem.A.toarray().tolist() == [[1, 2], [3, 4]]
    assert (problem.lower, problem.upper, problem.domain, problem.row_names) == (None,) * 4


@pytest.mark.parametrize("module", [gzip, bz2, lzma])
def test_compression_is_found_by_content_and_damage_is_refused(saved, module):
    packed = module.compress(COLUMN.encode())
    assert read_vector(saved(packed)).tolist() == VALUES
    for damaged in (packed[:-6], packed[:14] + b"\xff\xff" + packed[16:]):
        with pytest.raises(ValueError, match="damaged or cut short"):
            read_vector(saved(damaged))


def test_zip_of_one_file_but_no_spreadsheet(tmp_path):
    path = tmp_path / "b.zip"
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("b.txt", COLUMN)
    assert read_vector(path).tolist() == VALUES
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("[Content_Types].xml", "")
    with pytest.raises(ValueError, match="export the sheet as CSV"):
        read_vector(path)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_pipe(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_text, args=(COLUMN,), daemon=True).start()
    assert read_vector(pipe).tolist() == VALUES


def test_missing_file(tmp_path):
    with pytest.raises(FileNotFoundError):
        read_problem(tmp_path / "absent.mtx")


@pytest.mark.parametrize("container", [np.asarray, sp.coo_array])
@pytest.mark.parametrize(("symmetry", "sign"), [("general", 0), ("symmetric", 1), ("skew", -1)])
def test_matrix_market_round_trip(tmp_path, container, symmetry, sign):
    dense = np.random.default_rng(0).uniform(-1.5, 1, (7, 7)).clip(0)
    dense = dense + sign * dense.T
    symmetry = symmetry.replace("skew", "skew-symmetric")
    scipy.io.mmwrite(tmp_path / "A.mtx", container(dense), symmetry=symmetry, precision=17)
    np.testing.assert_array_equal(read_matrix(tmp_path / "A.mtx").toarray(), dense)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (GENERAL + "1 2 1\n1 1 1.5D3", [[1500, 0]]),
        (GENERAL + "1 2 1\n1 1 +2e+0 ", [[2, 0]]),
        (GENERAL + "\n% a\n 1\t2 2\n\n1 2 .5 % b\n% c\n1 2 2.\n", [[0, 2.5]]),
        (GENERAL + "1 2 0\n", [[0, 0]]),
        (" %MatrixMarket MATRIX Coordinate Pattern Symmetric\n2 2 1\n2 1\n", [[0, 1], [1, 0]]),
        ("%%MatrixMarket vector array real general\n2\n1\n-2\n", [[1], [-2]]),
        ("%%MatrixMarket vector coordinate integer general\n3 2\n3 4\n3 1\n", [[0], [0], [5]]),
    ],
)
def test_matrix_market_dialects(saved, text, expected):
    assert read_matrix(saved(text, "A.mtx")).toarray().tolist() == expected


def test_matrix_market_vector_may_be_infinite(saved):
    path = saved("%%MatrixMarket matrix array real general\n1 4\n" + COLUMN, "b.mtx")
    assert read_vector(path).tolist() == VALUES


def test_long_matrix_market_file_names_its_bad_line(saved):
    good = "1 1 0.25\n" * 150_000
    assert read_matrix(saved(f"{GENERAL}1 1 150000\n{good}")).sum() == 37_500
    with pytest.raises(ValueError, match="line 150003 "):
        read_matrix(saved(f"{GENERAL}1 1 150001\n{good}1 1 x\n"))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (GENERAL + "2 2 1\n1 1 1,5\n", "line 3 .*decimal points"),
        (GENERAL + "2 2 1\n1 1 2x", "line 3"),
        (GENERAL + "2 2 1\n1 1 2e", "line 3"),
        (GENERAL + "2 2 1\n1 1 2 7\n", "line 3"),
        (GENERAL + "2 2 1\n1 1.5\n", "line 3"),
        (GENERAL + "% a\n2 2 1\n3 1 1\n", "Line 4.*out of bounds"),
        (GENERAL + "2 2 1\n0 1 1\n", "out of bounds"),
        (GENERAL + "2 2 2\n1 1 1\n", "promises 2 entries, but 1"),
        (GENERAL + "2 2 1\n1 1 1\n2 2 1\n", "promises 1 entries, but 2"),
        (GENERAL + "2 2 1\n2 1 1e999\n", "inf in row 1, column 0"),
        (GENERAL + f"2 2 {10**18}\n1 1 1\n", "promises"),
        (GENERAL + f"{10**14} 2 1\n1 1 1\n", "needs .* GB"),
        (GENERAL + "-2 2 1\n", "line 2 should give"),
        (GENERAL, "ends before"),
        (GENERAL.replace("real", "complex") + "1 1 1\n1 1 1 0\n", "complex"),
        (GENERAL.replace("general", "symmetric") + "2 2 2\n1 2 1\n2 1 1\n", "both sides"),
        (GENERAL.replace("general", "symmetric") + "2 3 0\n", "square"),
        ("%%MatrixMarket matrix array real symmetric\n2 2\n1\n2\n", "promises 3"),
        ("2 2 1\n1 1 1\n", "no '%%MatrixMarket"),
    ],
)
def test_damaged_matrix_market(saved, text, cause):
    with pytest.raises(ValueError, match=cause):
        read_matrix(saved(text, "A.mtx"))


@pytest.mark.parametrize("indices", [0, 2])
def test_the_quick_check_of_entries_agrees_with_their_grammar(indices):
    rng = np.random.default_rng(indices)
    entry = re.compile(" *" + r"\d+ +" * indices + r"-?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)? *")
    good, sound = "7 " * indices + "-1.5e+07\n", 0
    for _ in range(1500):
        line = list(good[:-1])
        for place in rng.integers(len(line), size=rng.integers(1, 4)):
            line[place] = rng.choice(["", "", "", "123", *" .-+eE,x"])
        before = rng.integers(9)
        block = (good * before + "".join(line) + "\n" + good).encode()
        expected = before + 2 if entry.fullmatch("".join(line)) else None
        assert count_plain_entries(block, indices, valued=True) == expected, block
        sound += expected is not None
    assert 100 < sound < 1400
