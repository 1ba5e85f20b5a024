"""`psc-fast fit`, against answers worked out by hand or by SciPy."""

import json
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.optimize

from psc_fast._cli import main

OPTIMAL, BAD_INPUT, INFEASIBLE, UNBOUNDED = 0, 2, 3, 5
# The best point is (3, 1), where the objective is 11 + 10. A unit more of cap is worth 2.
LP = """\
Maximize
 profit: 3 x[0,0] + 2 MAR1 + 10
Subject To
 cap: x[0,0] + MAR1 <= 4
 spare: x[0,0] + 3 MAR1 <= 60
Bounds
 x[0,0] <= 3
End
"""


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.save("A.npy", [[1, 0], [0, 1], [1, 1]])
    np.save("b.npy", [1, 1, 4])
    np.save("I.npy", np.eye(4))
    Path("limits.csv").write_text("name,b,hard\nfirst,1,FALSE\nsecond,1,no\nsum,4,True\n")

    def command(line):
        code = main(line.split())
        return code, *capsys.readouterr()

    return command


def test_non_negative_least_squares(run):
    rng = np.random.default_rng(0)
    np.savez("p.npz", A=(A := rng.normal(size=(30, 8))), b=(b := rng.normal(size=30)))
    code, out, _ = run("fit p.npz --equal p.npz --box 0 inf --objective-rtol 1e-9 -o x.npy --json")
    x, distance = scipy.optimize.nnls(A, b)
    np.testing.assert_allclose(np.load("x.npy"), x, atol=1e-4)
    assert (code, json.loads(out)["status"]) == (OPTIMAL, "optimal")
    assert json.loads(out)["objective"] == pytest.approx(distance**2 / 2)


@pytest.mark.parametrize(
    "hard",
    [
        "--hard mask.npy",
        "--hard limits.csv",
        "--hard-rows 2",
        "--hard-rows 2-2,2",
        "--hard-rows rows.txt",
    ],
)
def test_spellings_of_a_hard_row(run, hard):
    np.save("mask.npy", [False, False, True])
    Path("rows.txt").write_text("2\n")
    assert run(f"fit A.npy --equal b.npy {hard} -o x.npz")[0] == OPTIMAL
    with np.load("x.npz") as saved:
        np.testing.assert_allclose(saved["x"], [2, 2], atol=2e-2)
        np.testing.assert_allclose(saved["multipliers"], [1, 1, -1], atol=2e-2)
        assert saved["objective"] == pytest.approx(1, rel=1e-3)


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ("--distance 0", [0, 0, 2, 2]),
        ("--distance 8 --distance-weight 3", [6, 6, 7, 7]),
        ("--linear step.npy", [0, 0, 0, 0]),
        ("--linear 2 --distance 0", [-1, -1, 1, 1]),
        ("--total-variation 4", [0.5, 0.5, 3.5, 3.5]),
        ("--total-variation 2x2 --tv-weight 0.5", [0.5, 0.5, 3.5, 3.5]),
    ],
)
def test_objectives(run, words, expected):
    np.save("step.npy", [0, 0, 4, 4])
    assert run(f"fit I.npy --equal step.npy {words} --objective-rtol 1e-6 -o x.npy")[0] == OPTIMAL
    np.testing.assert_allclose(np.load("x.npy"), expected, atol=1e-2)


def test_the_objective_and_the_names_of_a_file(run):
    pytest.importorskip("highspy")
    Path("p.lp").write_text(LP)
    code, out, err = run("fit p.lp --hard all --file-objective --names -o x.csv --json")
    summary = json.loads(out)
    assert (code, err, summary["notes"]) == (OPTIMAL, "", [])
    assert summary["file_objective"] == pytest.approx(21, rel=1e-3)
    assert summary["multipliers"] == [
        {"row": 0, "name": "cap", "value": pytest.approx(2, rel=1e-2)}
    ]
    names, values = zip(
        *(line.rsplit(",", 1) for line in Path("x.csv").read_text().split()), strict=True
    )
    assert names == ('"name"', '"x[0,0]"', '"\'MAR1"')
    np.testing.assert_allclose(np.array(values[1:], float), [3, 1], atol=1e-2)


def test_verdicts_have_their_own_codes(run):
    code, out, _ = run("fit A.npy --equal limits.csv --hard all")
    assert (code, "Conflicts in 3 of 3 rows" in out) == (INFEASIBLE, True)
    assert run("fit A.npy --lower 0 --hard all --linear -1")[0] == UNBOUNDED


@pytest.mark.parametrize("output", ["x.npz", "x.mat"])
def test_an_output_restarts_with_its_multipliers(run, output):
    line = "fit A.npy --equal b.npy --hard-rows 2 --json"
    run(f"{line} -o {output}")
    saved = dict(np.load(output)) if output == "x.npz" else scipy.io.loadmat(output)
    assert saved["multipliers"].size == 3
    warm, explicit, cold = (
        json.loads(run(f"{line} --x0 {output} {more}")[1])["passes"]
        for more in ("", f"--multipliers {output}", "--multipliers 0")
    )
    assert warm == explicit < cold


def test_report_and_plot(run):
    pytest.importorskip("matplotlib")
    code, out, _ = run("fit A.npy --equal limits.csv --hard limits.csv --plot p.svg")
    assert code == OPTIMAL
    assert ["2", "sum", "lower"] in [line.split()[:3] for line in out.splitlines()]
    assert "multiplier" in Path("p.svg").read_text()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--hard b.npy", "row 2 (from 0) has 4, not 0 or 1"),
        ("--hard 1", "--hard-rows"),
        ("--hard all --hard-rows 1", "not allowed"),
        ("--hard-rows 1-99999999999", "3 is not one of the rows 0 to 2"),
        ("--hard-rows 2-1", "backwards"),
        ("--hard-rows limits.csv:b", "4 is not one of the rows"),
        ("--file-objective", "has no objective"),
        ("--tv-weight 2", "--tv-weight needs --total-variation"),
        ("--total-variation 3x3", "--total-variation: a grid"),
        ("--total-variation 3.5", "is no shape"),
        ("--total-variation 2 --tv-weight -1", "--tv-weight is -1"),
        ("--distance 0 --distance-weight -1", "--distance-weight is -1"),
        ("--linear inf", "--linear is inf"),
        ("--objective-rtol -1", "--objective-rtol is -1"),
        ("--method sirt", "unrecognized"),
    ],
)
def test_bad_input(run, words, cause):
    code, out, err = run(f"fit A.npy --equal b.npy {words}")
    assert (code, out, cause in err) == (BAD_INPUT, "", True)
