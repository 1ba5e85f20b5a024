"""MPS and LP files: the constraints as written, or an error."""

import gzip
import sys

import numpy as np
import pytest

from psc_fast.io import _text, read_problem
from psc_fast.io._programs import _highs

pytest.importorskip("highspy")

MPS = """\
NAME          PLAN
ROWS
 N  COST
 L  CAP
 G  NEED
 E  MIX
COLUMNS
    X         COST               1.0   CAP                2.0
    X         NEED               1.0
    Y         CAP               1e18   MIX              1e-10
RHS
    RHS       CAP                5.0   NEED               1.5
RANGES
    RNG       NEED               2.0
BOUNDS
 UP BND       X                  4.0
 MI BND       Y
ENDATA
"""
LP = """\
Minimize
 cost: x
Subject To
 cap: 2 x + y <= 5
 need: x - y >= 1.5
Bounds
 2 <= y <= 3
General
 x
Semi-continuous
 y
End
"""


def read(folder, text, name="p.mps"):
    (folder / name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return read_problem(folder / name)


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (MPS, "p.mps"),
        (gzip.compress(MPS.replace("\n", "\r\n\r\n").encode("utf-16")), "no_suffix"),
        (
            "* made today\n" + MPS.replace("COST\n", "COST $ euros\n").replace("4.0", "4 *x"),
            "p.mps",
        ),
        (MPS.replace(" X  ", " X 1").replace("CAP", "C P"), "p.mps"),
    ],
    ids=["plain", "packed", "comments", "names with spaces"],
)
def test_mps(tmp_path, content, name):
    problem = read(tmp_path, content, name)
    assert problem.A.toarray().tolist() == [[2, 1e18], [1, 0], [0, 1e-10]]
    assert (problem.lower.tolist(), problem.upper.tolist()) == ([-np.inf, 1.5, 0], [5, 3.5, 0])
    assert (list(problem.domain.lower), list(problem.domain.upper)) == ([0, -np.inf], [4, np.inf])
    assert problem.row_names[1:] == ("NEED", "MIX")
    assert problem.notes == ("the objective is ignored: only the constraints are solved",)


def test_lp_is_relaxed_with_notes(tmp_path):
    problem = read(tmp_path, LP, "p.lp")
    assert problem.A.toarray().tolist() == [[2, 1], [1, -1]]
    assert (problem.lower.tolist(), problem.upper.tolist()) == ([-np.inf, 1.5], [5, np.inf])
    assert np.all(problem.domain.lower == 0)  # y may be zero too
    assert problem.row_names == ("cap", "need")
    for word, note in zip(("objective", "integrality", "semi-"), problem.notes, strict=True):
        assert word in note


def test_dropped_coefficients_are_reported(tmp_path):
    assert (
        "1e-12 or less were dropped (1 " in read(tmp_path, MPS.replace("1e-10", "1e-14")).notes[0]
    )


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("ENDATA", "", "no ENDATA"),
        ("1.5", "1,5", "line 12.*RHS section"),
        ("NEED               1.5", "NEED", "line 12"),
        ("RANGES", "RANGS", "line 13"),
        ("NEED               1.5", "NEDE 1.5", "NEDE"),
        ("X         NEED", "X         CAP ", "duplicate"),
        ("RHS\n", "    X  MIX  1\nRHS\n", "same name"),
        ("BND       X", "BND       Z", "variable Z"),
        ("4.0", "-4.0", r"variable X has the empty range \[0, -4\]"),
        ("BOUNDS", "QCMATRIX CAP\n    X X 1\nBOUNDS", "Quadratic"),
        (" G  NEED\n", " G  NEED\n L  A B\n L TOO FAR\n", "fixed"),
    ],
)
def test_mps_that_would_be_misread(tmp_path, old, new, cause):
    assert old in MPS
    with pytest.raises(ValueError, match=cause):
        read(tmp_path, MPS.replace(old, new))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("need: x", "need: 2 + x", "constant"),
        ("1.5", "1,5", ",5"),
        (LP, "\n", "no variables"),
        ("2 x + y", "2 (x + y)", r"'\(x' would be read as a variable"),
        ("2 x + y", "x/2 + y", "'x/2' would be read as a variable"),
    ],
    ids=["constant", "comma", "blank", "brackets", "division"],
)
def test_lp_that_would_be_misread(tmp_path, old, new, cause):
    with pytest.raises(ValueError, match=cause):
        read(tmp_path, LP.replace(old, new), "p.lp")


def test_missing_highspy_names_the_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "highspy", None)
    with pytest.raises(ImportError, match=r"highspy.*\[io\]"):
        read(tmp_path, MPS)


def test_keywords_as_names_and_sections_in_any_order(tmp_path):
    text = """\
NAME
OBJSENSE MAXIMIZE
OBJNAME gain
ROWS
 N other
 N gain
 G rhs
 E 7
COLUMNS
 name rhs 1 gain 2
objsense 7 3 other 9
 QSECTION rhs 4 7 0
BOUNDS
 UI name name 10E20
 LI name objsense -2
 FR QSECTION
RANGES
 rhs 10 7 -1
RHS
 rhs rhs 5
 7 6
ENDATA
"""
    problem = read(tmp_path, text)
    assert problem.A.toarray().tolist() == [[1, 0, 4], [0, 3, 0]]
    assert (problem.lower.tolist(), problem.upper.tolist()) == ([5, 5], [15, 6])
    assert (list(problem.domain.lower), problem.domain.upper) == ([0, -2, -np.inf], np.inf)
    assert problem.column_names == ("name", "objsense", "QSECTION")
    assert problem.cost.tolist() == [-2, 0, 0]
    assert "integrality is ignored (2 of 3 variables)" in problem.notes


def test_fixed_columns_keep_every_kind_of_bound(tmp_path):
    def line(kind, first, second, value=""):
        return f" {kind:2} {first:8}  {second:8}  {value:>12}\n"

    bounds = [("UP", "2.5D2"), ("BV", ""), ("UI", "4"), ("PL", ""), ("LO", "-1")]
    columns = [line("", f"V {j}", "R 1", "1") for j in range(5)]
    columns.insert(3, "    M         'MARKER'                 'INTORG'\n")
    text = (
        f"NAME\nROWS\n G  R 1\nCOLUMNS\n{''.join(columns)}RHS\n{line('', '', 'R 1', '1D1')}BOUNDS\n"
    )
    text += "".join(line(kind, "B 1", f"V {j}", value) for j, (kind, value) in enumerate(bounds))
    problem = read(tmp_path, text + "ENDATA\n")
    assert list(problem.domain.lower) == [0, 0, 0, 0, -1]
    assert list(problem.domain.upper) == [250, 1, 4, np.inf, np.inf]
    assert (problem.lower.tolist(), problem.row_names) == ([10], ("R 1",))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("X         NEED               1.0", "X NEED 1 2", "line 9, 'X NEED 1 2'"),
        (" E  MIX", " E  MIX\n L objective\n G objective", "line 8: row objective has the same"),
        ("BOUNDS", "SOS\n S1 SOS s 1\nBOUNDS", "SOS constraints are not supported"),
    ],
)
def test_mps_is_refused_by_line(tmp_path, old, new, cause):
    with pytest.raises(ValueError, match=cause):
        read(tmp_path, MPS.replace(old, new))


@pytest.mark.parametrize("lost", [["NEED", "1.0"], ["NEED", "2.0"]], ids=["entry", "range"])
def test_what_highs_leaves_out_is_found(tmp_path, monkeypatch, lost):
    def forgetful(pieces, kind, meanwhile, read=_highs.read):
        lines = "".join(pieces).splitlines(keepends=True)
        return read([line for line in lines if line.split()[-2:] != lost], kind, meanwhile)

    monkeypatch.setattr(_highs, "read", forgetful)
    with pytest.raises(ValueError, match="another problem than is written"):
        read(tmp_path, MPS)


@pytest.mark.parametrize("value", ["1_0", "nan", "1e", "1.2.3", "0x1", "1 MIX"])
def test_a_bad_entry_is_named_before_a_later_fault(tmp_path, value):
    text = MPS.replace("NEED               1.0", f"NEED {value}").replace("MI BND  ", "MI BND Z")
    with pytest.raises(ValueError, match=r"line 9, .* is not a complete line"):
        read(tmp_path, text)


def test_columns_that_span_blocks_and_blank_lines(tmp_path, monkeypatch):
    monkeypatch.setattr(_text, "_CHUNK_BYTES", 64)
    A = np.arange(1.0, 37).reshape(12, 3)
    rows = "".join(f" L r{i}\n" for i in range(12))
    entries = "".join(
        f" {name} r{i} {A[i, j]} r{i + 1} {A[i + 1, j]}\n\n {name} r{i + 2} {A[i + 2, j]}D0\n"
        for j, name in enumerate(["x", "x1", "x11"])
        for i in range(0, 12, 3)
    )
    problem = read(tmp_path, f"NAME\nROWS\n N cost\n{rows}COLUMNS\n{entries}ENDATA\n")
    assert (problem.A.toarray().tolist(), problem.column_names) == (A.tolist(), ("x", "x1", "x11"))


def test_lp_names_with_subscripts_and_errors_with_lines(tmp_path):
    text = "Minimize\n [ x[0,0]^2 ] / 2\n\nSubject To\n c[a,-1]: x[0,0] - 2 x[0,1] >= 1\nEnd\n"
    problem = read(tmp_path, text, "p.lp")
    assert (problem.A.toarray().tolist(), problem.cost) == ([[1, -2]], None)
    assert (problem.row_names, problem.column_names) == (("c[a,-1]",), ("x[0,0]", "x[0,1]"))
    with pytest.raises(ValueError, match=r"line 5: .*`y\[1\]`.*left-hand side"):
        read(tmp_path, text.replace(">= 1", ">= 1 y[1]"), "p.lp")
