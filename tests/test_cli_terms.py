"""Flags for L1, Quadratic, Entropy and simplices, and a file's quadratic objective."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from psc_fast._cli import main
from psc_fast.io import read_problem

# x^2 + x y + 2 y^2 - 4 x - 9 y + 7 is least at (1, 2), where it is -4. Its row is slack.
MPS = """\
NAME
{sense}ROWS
 N  COST
 N  OTHER
 L  CAP
COLUMNS
    {x:8}  COST      {:12}   CAP                  1
    Y         COST      {:12}   CAP                  1
RHS
    RHS       COST      {:12}   CAP                 10
{quadratic}ENDATA
"""
TRIANGLE = " X X 2\n X Y 1\n Y Y 4\n"
LP = "{}\n obj: {}\nSubject To\n cap: x + y <= 10\nEnd\n"


def mps(quadratic, sign=1, x="X"):
    sense = "OBJSENSE\n MAX\n" * (sign < 0)
    return MPS.format(-4 * sign, -9 * sign, -7 * sign, sense=sense, quadratic=quadratic, x=x)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.savez("p.npz", A=np.eye(2), lower=[3, 1], upper=[3, 1])
    np.savez(
        "t.npz", P=[[2, 1], [1, 2]], Q=np.eye(2), prior=[2 / np.e, 1], groups=[9, 4], totals=[5, 6]
    )
    np.save("triangle.npy", [[2, 1], [0, 2]])

    def command(line):
        code = main(line.split())
        return code, *capsys.readouterr()

    return command


@pytest.mark.parametrize(
    ("words", "x"),
    [
        ("--l1 2", [1, 0]),
        ("--l1 1 --l1-point 5", [4, 2]),
        ("--quadratic t.npz", [1, 0]),
        ("--quadratic t.npz:Q", [1.5, 0.5]),
        ("--entropy t.npz", [2, 1]),
        ("--entropy 7 --entropy-weight 0", [3, 1]),
        ("--simplex 2 --simplex-upper 1.5", [1.5, 0.5]),
        ("--simplex 2 --simplex-groups t.npz", [2, 2]),
        ("--simplex --simplex-groups t.npz --simplex-totals t.npz", [6, 5]),
    ],
)
def test_flags(run, words, x):
    assert run(f"fit p.npz {words} --objective-rtol 1e-10 -o x.npy")[0] == 0
    assert_allclose(np.load("x.npy"), x, atol=1e-4)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--l1 -1", "--l1 is -1"),
        ("--l1 1 --l1-point inf", "--l1-point is inf"),
        ("--l1-point 1", "--l1-point needs --l1"),
        ("--entropy 0", "--entropy is 0"),
        ("--entropy 1 --entropy-weight -1", "--entropy-weight is -1"),
        ("--entropy-weight 1", "--entropy-weight needs --entropy"),
        ("--quadratic 2", "--quadratic: '2' is not a file"),
        ("--quadratic triangle.npy", "the quadratic objective: P must be symmetric"),
        ("--quadratic t.npz -o t.npz", "input"),
        ("--simplex-upper 1", "--simplex-upper needs --simplex"),
        ("--simplex --simplex-upper -1", "--simplex-upper is -1"),
        ("--simplex --simplex-upper 0.4", "--simplex-upper"),
        ("--simplex --simplex-totals t.npz", "--simplex-totals needs --simplex-groups"),
        ("--simplex 2 --simplex-groups 0 --simplex-totals t.npz", "the place of TOTAL"),
        ("--simplex --simplex-groups 0 --simplex-totals t.npz", "--simplex-totals has length 2"),
    ],
)
def test_bad_flags(run, words, cause):
    code, out, err = run(f"fit p.npz {words}")
    assert (code, out) == (2, "")
    assert cause in err


IN_COLUMNS = """\
QUADOBJ
    X 1       X 1                  2   Y                    1
* a comment
    Y         Y                  4D0
"""
PROGRAMS = {
    "quadobj.mps": (mps("QUADOBJ\n" + TRIANGLE), -4),
    "qmatrix.mps": (mps("QMATRIX\n Y X 1\n" + TRIANGLE), -4),
    "qsection.mps": (mps(f"QSECTION OTHER\n X X 9\nQSECTION COST\n{TRIANGLE}"), -4),
    "unnamed.mps": (mps("QSECTION\n" + TRIANGLE), -4),
    "appended.mps": (mps("ENDATA\nNAME QP\nQMATRIX\n Y X 1\n" + TRIANGLE), -4),
    "two.mps": (mps("QUADOBJ\n" + TRIANGLE) + mps("QUADOBJ\n X X 9\n"), -4),
    "fixed.qps": (mps(IN_COLUMNS, x="X 1"), -4),
    "max.mps": (mps("QUADOBJ\n X X -2\n Y X -1\n Y Y -4\n", -1), 4),
    "min.lp": (LP.format("Minimize", "-4 x - 9 y + [2 x^2 + 2 x * y + 4 y^2] / 2 + 7"), -4),
    "max.lp": (LP.format("Maximize", "4 x + 9 y + [-2 x^2 - 2 x * y - 4 y^2] / 2 - 7"), 4),
}


@pytest.mark.parametrize("name", PROGRAMS)
def test_the_quadratic_objective_of_a_file(run, name):
    pytest.importorskip("highspy")
    text, value = PROGRAMS[name]
    Path(name).write_text(text)
    code, out, err = run(
        f"fit {name} --hard all --file-objective --objective-rtol 1e-10 -o x.npy --json"
    )
    assert (code, err) == (0, "")
    assert json.loads(out)["file_objective"] == pytest.approx(value)
    assert_allclose(np.load("x.npy"), [1, 2], atol=1e-4)


@pytest.mark.parametrize(
    ("quadratic", "cause"),
    [
        ("QUADOBJ\n Y X 1\n" + TRIANGLE, "two values for X and Y"),
        ("QMATRIX\n" + TRIANGLE, "QMATRIX has 1.0 for X and Y, but 0.0 for Y and X"),
        ("QUADOBJ\n X Z 1\n", "line 12: variable Z is not defined"),
        ("QUADOBJ\n X X 1\n X Y\n", "line 13"),
        ("QUADOBJ\n X X inf\n", "P[0, 0] is inf"),
        ("QUADOBJ\n X X -1\n", "semidefinite"),
    ],
)
def test_a_faulty_quadratic_objective(run, quadratic, cause):
    pytest.importorskip("highspy")
    Path("p.mps").write_text(mps(quadratic))
    code, _, err = run("fit p.mps --hard all --file-objective")
    assert code == 2
    assert cause in err


def test_the_constraints_are_read_whatever_the_quadratic_section_holds(tmp_path):
    pytest.importorskip("highspy")
    (tmp_path / "p.mps").write_text(mps("QUADOBJ\n X Z\n"))
    problem = read_problem(tmp_path / "p.mps")
    assert (problem.cost, problem.upper.tolist()) == (None, [10])
