"""The rules by which a table's layout is found, and files longer than the sample or a block."""

import gzip
import tracemalloc

import numpy as np
import pytest

from psc_fast.io import _source, _text, read_matrix, read_problem, read_vector
from psc_fast.io._table import _lines

MATRIX = [[1.5, 7], [3, 4]]


@pytest.fixture
def saved(tmp_path):
    def save(content):
        (path := tmp_path / "t.csv").write_bytes(
            content if type(content) is bytes else content.encode()
        )
        return path

    return save


@pytest.mark.parametrize(
    ("text", "names", "note"),
    [
        ("ion,p,q\nNa,1.5,7\nCl,3,4", ("Na", "Cl"), ""),
        ("t;p;q\n01.02.2025;1,5;7\n12:30;3;4", ("01.02.2025", "12:30"), ""),
        ("t\tp\tq\nx[0,0]\t1,5\t7,0\nx[0,1]\t3,0\t4,0", ("x[0,0]", "x[0,1]"), ""),
        ("beam #1,1.5,7 # why\nbeam #2,3,4", ("beam #1", "beam #2"), ""),
        ("name,p,q\n5b,1.5,7\n12,3,4", ("5b", "12"), ""),
        ("q,p,name\n1.5,7,a\n3,4,b", ("a", "b"), ""),
        ("k,p,q,why\na,1.5,7,yes; firm\nb,3,4,no; 2 | 3", ("a", "b"), ""),
        ("| k | p | q |\n|---|--:|---|\n| a | 1.5 | 7 |\n| b | 3 | 4 |", ("a", "b"), ""),
        (",0,1\na,1.5,7\nb,3,4", ("a", "b"), ""),
        ("Unnamed: 0,p,q\n0,1.5,7\n1,3,4", None, ""),
        ('"p" "q"\n"1" 1.5 7\n"2" 3 4', None, ""),
        ('"p","q"\n"a",1.5,7\n"b",3,4', ("a", "b"), ""),
        ("[1.5,7;3,4]", None, ""),
        ("A = [\n 1.5 7;\n 3 4;\n];", None, ""),
        ("[[1.5, 7],\n [3, 4]]", None, ""),
        ("# name: A\n# type: matrix\n# rows: 2\n# columns: 2\n 1.5 7\n 3 4", None, ""),
        ("p,q\n1.5,7\n3,4\n\nPrinted 2025, page 1", None, "line 5, 'Printed 2025 page 1'"),
        ("k,p,q\n% salt,1.5,7\nb,3,4", ("% salt", "b"), "line 2, '% salt,1.5,7', is read as a row"),
        ("k,p,q\n#1,1.5,7\n#2,3,4", ("#1", "#2"), "line 2, '#1,1.5,7', is read as a row"),
        (
            "k,p,q\na,1.5,7\n# old,9,9\nb,3,4",
            ("a", "b"),
            "line 3, '# old,9,9', is read as a comment",
        ),
        (
            "k,p,q\nz,tbd,tbd\na,1.5,7\nb,3,4",
            ("a", "b"),
            "line 2, 'z tbd tbd', is read as a heading",
        ),
        (",2024,2025\na,1.5,7\nb,3,4", ("a", "b"), "line 1, '2024 2025', is read as a heading"),
        (",p,q\n4,1.5,7\n9,3,4", ("4", "9"), "column 1 is read as labels"),
        ("p,q,r\n1.5,7,\n3,4,", None, "the column 'r' is empty"),
        ("Ho\u0308he,1.5,7\nb,3,4", ("Höhe", "b"), ""),
        ("öü".encode() + b"\xe9,1.5,7\nb,3,4", ("öüé", "b"), "Windows-1252"),
        ("V1 V2\n1 1.5 7\n2 3 4", None, "one cell short"),
        ("row,col,value\n0,0,1.5\n0,1,7\n1,0,3\n1,1,4", None, "count from 0"),
        ("x j i\n1.5 1 1\n7 2 1\n3 1 2\n4 2 2", None, "count from 1"),
        ("Höhe,1.5,7\nb,3,4".encode("cp1252"), ("Höhe", "b"), "Windows-1252"),
    ],
)
def test_layouts_of_one_matrix(saved, text, names, note):
    problem = read_problem(saved(text))
    assert (problem.A.toarray().tolist(), problem.row_names) == (MATRIX, names)
    assert note in problem.notes[0] if note else problem.notes == ()


@pytest.mark.parametrize(
    ("text", "shape", "note"),
    [
        ("1 1 0.5\n1 2 3\n2 2 4\n3 1 5", (4, 3), "head them row, column and value"),
        ("0,1\n1.5,2.5", (2, 2), "the first row counts"),
        ("Matrix A\n1 0 0\n2 1 1", (2, 3), "the first column counts"),
        ("1,2;3,4", (1, 2), "commas are read as decimal marks"),
        ("dose\n1,5\n2,5", (2, 2), "not as a decimal comma"),
        ("p,upper\n5,2\n3,4", (2, 2), "not as bounds"),
        ("Table 1\na 7\nb 8", (3, 1), "line 1, 'Table 1', is read as a row, not as a title"),
        ("Patient 12\nlung 7\nheart 8", (3, 1), "not as a title"),
        ("17\n\n5\n6", (3, 1), "not as a title"),
        ("name,10,20\na,1.5,2\nb,3,4", (3, 2), "not as a header"),
        ("2024,2025\n1.5,2\n3,4", (3, 2), "not as a header"),
        ("2 2\n1.5 2\n3 4.5", (3, 2), "not as the table's size"),
        ("5,2,\n3,4,", (2, 2), "not read as an empty column"),
        ("a 7\nb 8\nPage 1", (3, 1), "line 3, 'Page', is read as a row, not as a footer"),
        ("a,7\nb,8\n\nrun,2", (3, 1), "line 4, 'run', is read as a row, not as a footer"),
        ("a,7 # why\nb,8\n\nrun,2", (3, 1), "not as a footer"),
        ("a,1\nb,2\nMean,1.5", (3, 1), "not as a footer"),
    ],
)
def test_what_may_be_meant_otherwise_is_noted(saved, text, shape, note):
    with pytest.warns(UserWarning, match=f"t.csv: .*{note}"):
        assert read_matrix(saved(text)).shape == shape


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("k,p,q\na,1\nb,3,4\nc,5,6", "line 2 has an empty cell"),
        ("k,p,q\na,,\nb,3,4", "line 2 has an empty cell"),
        ("left lung 1 2\nskin 3 4\ncore 5 6", "line 1"),
        ("nan,1\nnan,2", "line 1: 'nan'"),
        ("5%,1\n6%,2", "line 1: '5%'"),
        ("p,q\n1,2\n\nr,s\n3,4", "line 4, 'r s', stands between rows"),
        ("i,j,v\n0.5,1,2", "not all whole numbers"),
        ("[1 2; 3]", "line 2 .*each row in the brackets"),
        ("# name: S\n# type: sparse matrix\n# nnz: 1\n1 1 5", "Octave.*sparse matrix"),
        ("# name: a\n# type: matrix\n1 2\n\n# name: b\n# type: matrix\n3 4", "Octave.*2 variables"),
        (b"Octave-1-L\0\1\0", "Octave's binary format"),
        ("1\n" + "0" * 600_000, "line 2 has a word of over 256 KiB"),
    ],
    ids=lambda text: text[:20],
)
def test_refusals(saved, text, cause):
    with pytest.raises(ValueError, match=cause):
        read_matrix(saved(text))


@pytest.mark.parametrize("delimiter", [" ", ","])
@pytest.mark.parametrize("rows", [1, 2])
def test_the_header_that_numpy_writes(tmp_path, delimiter, rows):
    np.savetxt(tmp_path / "t", MATRIX[:rows], delimiter=delimiter, header="lower,upper")
    assert read_vector(tmp_path / "t", name="upper").tolist() == [7, 4][:rows]


def test_long_runs_of_blanks_in_cells(saved):
    gap = " " * 100_000  # minutes for a pattern that is quadratic in it
    problem = read_problem(saved(f"a{gap}b,1.5{gap},7 # c{gap}d\n{gap}e,3,{gap}4"))
    assert problem.A.toarray().tolist() == MATRIX


@pytest.mark.parametrize("separator", [" ", ",", ", ", "\t", ";"])
def test_very_long_lines(saved, separator):
    values = np.arange(9000) / 8
    line = separator.join(map(str, values))
    np.testing.assert_array_equal(read_vector(saved(line)), values)
    np.testing.assert_array_equal(read_matrix(saved(f"{line}\n{line}")).toarray(), [values] * 2)
    with pytest.raises(ValueError, match="line 1: 'nan'"):
        read_vector(saved(f"{line}{separator}nan"))


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(_text, "_CHUNK_BYTES", 100)
    monkeypatch.setattr(_lines, "_SAMPLE_LINES", 5)


@pytest.mark.parametrize("seed", range(30))
def test_blocks_may_end_anywhere(saved, small_blocks, seed):
    rng = np.random.default_rng(seed)
    separator, mark = [",.", ";,", "\t.", "\t,", ";."][seed % 5]
    values = rng.integers(-400, 400, (60, 3)) / np.where(np.arange(60) < 20, 1, 4)[:, None]
    names = [f"St. {row}" if rng.random() < 0.9 else f"a,\n{row}" for row in range(60)]
    lines = [separator.join("kpqr")]
    for name, row in zip(names, values, strict=True):
        cells = [f"{value:g}".replace(".", mark) for value in row]
        last_is_apart = not lines[-1].strip()
        lines.append(separator.join([f'"{name}"' if "," in name else name, *cells]))
        lines += rng.choice(["", "# remark", " "], int(rng.random() < 0.1)).tolist()
    text = "\n".join(lines).replace("\n", ["\n", "\r\n", "\r"][seed % 3])
    problem = read_problem(saved(text.encode(["utf-8", "utf-16"][seed % 2])))
    np.testing.assert_array_equal(problem.A.toarray(), values)
    assert problem.row_names == tuple(name.replace("\n", " ") for name in names)
    assert problem.column_names == ("p", "q", "r")
    assert [note.endswith("not as a footer") for note in problem.notes] == [True] * last_is_apart


@pytest.mark.parametrize("label", ["", "a;"])
@pytest.mark.parametrize("last", ["1;nan", "1;2;3", "1", "1;", "1.5;2", '"1;2', "1;1_0"])
def test_a_fault_beyond_the_sample_names_its_line(saved, small_blocks, label, last):
    good = f"{label}1,5;2\n" * 50
    with pytest.raises(ValueError, match="line 51"):
        read_matrix(saved(f"{good}{label}{last}\n{good}"))


@pytest.mark.parametrize("label", ["", "a,"])
def test_memory_follows_the_numbers_not_the_text(saved, label):
    path = saved(f"{label}{','.join(['1.2345678901234567e+00'] * 100)}\n" * 10_000)
    tracemalloc.start()
    A = read_matrix(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2 * 8 * A.nnz


def test_what_unpacks_too_far_is_refused(saved, monkeypatch):
    with pytest.raises(ValueError, match="nothing but zero bytes"):
        read_vector(saved(gzip.compress(bytes(1 << 21))))
    monkeypatch.setattr(_source, "_ALWAYS_UNPACKED", 1 << 20)
    assert read_vector(saved(gzip.compress(b"0\n" * 100_000))).size == 100_000
    with pytest.raises(ValueError, match="over 1 MiB and over 100 times its size"):
        read_vector(saved(gzip.compress(b"0\n" * 600_000)))
