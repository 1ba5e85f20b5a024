"""The conflict report, against hand-computed shifts and HiGHS."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint, milp

import psc_fast as psc


@pytest.fixture(scope="module")
def result():
    """In the unit box: x >= 3, x <= 5, y <= -0.5, x >= 1.25 and z = 0.5."""
    A = np.eye(3)[[0, 0, 1, 0, 2]]
    lower, upper = [3, -np.inf, -np.inf, 1.25, 0.5], [np.inf, 5, -0.5, np.inf, 0.5]
    return psc.solve(A, lower=lower, upper=upper, domain=psc.Box(0, 1), atol=0.05)


def test_rows_come_worst_first_with_side_and_shift(result):
    report = result.conflicts()
    assert [(c.row, c.side) for c in report.rows] == [(0, "lower"), (2, "upper"), (3, "lower")]
    assert [c.shift for c in report.rows] == pytest.approx([-2, 0.5, -0.25], abs=1e-3)
    assert (report.violated, report.total, report.proved, report.groups) == (3, 5, True, ())
    assert "name" not in str(report)


def test_names_top_and_pickling(result):
    report = result.conflicts(names=list("abcde"), top=2)
    assert pickle.loads(pickle.dumps(report)) == report
    lines = str(report).splitlines()
    assert "3 of 5 rows" in lines[0]
    assert [line.split()[:3] for line in lines[2:4]] == [["0", "a", "lower"], ["2", "c", "upper"]]
    assert "and 1 more" in lines[4]
    assert str(result.conflicts(top=0)).count("\n") == 0


def test_shared_names_are_grouped(result):
    report = result.conflicts(names=np.array(["target", "body", "core", "target", "body"]))
    groups = [(g.name, g.side, g.count, round(g.shift, 2)) for g in report.groups]
    assert groups == [("target", "lower", 2, -2), ("core", "upper", 1, 0.5)]
    assert "By name" in str(report)


def test_a_conflict_between_small_rows_is_not_hidden_by_atol():
    A = np.vstack([np.tile([1.0, 0], (50, 1)), [[0, 1e-9], [0, 1e-9]]])
    lower, upper = [*[1] * 50, 3e-9, -np.inf], [*[2] * 50, np.inf, 1e-9]
    result = psc.solve(A, lower=lower, upper=upper, domain=psc.Box(0, 9))
    assert (result.status, result.max_violation < result.atol) == ("infeasible", True)
    assert {(c.row, c.side) for c in result.conflicts().rows} == {(50, "lower"), (51, "upper")}


def test_bad_arguments(result):
    for names in (["a"], "abcde"):
        with pytest.raises(ValueError, match="names"):
            result.conflicts(names=names)
    with pytest.raises(ValueError, match="top"):
        result.conflicts(top=-1)


def test_no_conflict_is_claimed_without_proof():
    A = np.array([[1.0, 2.0], [3.0, 1.0]])
    assert psc.solve(A, lower=1, upper=2).conflicts().rows == ()
    early = psc.solve(A, lower=1, upper=2, max_iter=0).conflicts()
    assert (early.violated, early.proved) == (2, False)
    assert "No conflict is proved" in str(early)


@pytest.mark.parametrize("normalize", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_moving_the_bounds_makes_it_feasible_and_less_does_not(seed, normalize):
    rng = np.random.default_rng(seed)
    A = sp.csr_array(rng.normal(size=(40, 6)) * (rng.random((40, 6)) < 0.6))
    lower = rng.normal(size=40)
    upper = lower + rng.random(40)
    result = psc.solve(A, lower=lower, upper=upper, domain=psc.Box(-1, 1), normalize=normalize)
    report = result.conflicts(top=40)

    def feasible(fraction):
        bounds = {"lower": lower.copy(), "upper": upper.copy()}
        for conflict in report.rows:
            bounds[conflict.side][conflict.row] += fraction * conflict.shift
        rows = LinearConstraint(A, bounds["lower"] - result.atol, bounds["upper"] + result.atol)
        return milp(np.zeros(6), constraints=rows, bounds=Bounds(-1, 1)).status == 0

    assert result.status == "infeasible"
    assert [feasible(fraction) for fraction in (0, 0.95, 1)] == [False, False, True]
