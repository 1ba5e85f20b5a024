"""MPS and LP files: the constraints as written, or an error."""

import gzip
import sys

import numpy as np
import pytest

from psc_fast.io import read_problem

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
