"""The CVXPY solver, against CVXPY's own tests, Clarabel and cases worked by hand."""

import dataclasses
import importlib
import sys

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.tests import solver_test_helpers as helpers
from cvxpy.tests import test_qp_solvers as qp_tests

import psc_fast as psc
import psc_fast.cvxpy
from psc_fast.cvxpy import PSC

# lp_7 is for a solver with multiple precision. Older releases of CVXPY lack some of the others.
STANDARD = [
    getattr(getattr(helpers, title), name)
    for title in ("StandardTestLPs", "StandardTestQPs", "StandardTestInfeasibleProblems")
    for name in vars(getattr(helpers, title, object))
    if name.startswith(("test_lp", "test_qp")) and name != "test_lp_7"
]
# Those that CVXPY puts to each of its own QP solvers.
QP_PROBLEMS = [
    *("quad_over_lin", "power", "power_matrix", "square_affine", "quad_form", "affine_problem"),
    *("maximize_problem", "abs", "quad_form_coeff", "quad_form_bound", "regression_1"),
    *("regression_2", "rep_quad_form", "control", "sparse_system", "smooth_ridge", "huber_small"),
    *("huber", "equivalent_forms_1", "equivalent_forms_2", "equivalent_forms_3"),
]
INACCURATE = "may be inaccurate"
# Some of CVXPY's tests look at the value alone, which a run without a verdict may have right.
pytestmark = pytest.mark.filterwarnings(f"error:.*{INACCURATE}")


@pytest.mark.parametrize("test", STANDARD, ids=lambda test: test.__name__)
def test_cvxpys_standard_problems(test):
    test(solver=PSC())


@pytest.fixture
def qp_suite():
    suite = qp_tests.TestQp()
    suite.setUp()
    suite.solvers = [PSC()]
    return suite


@pytest.mark.parametrize("name", QP_PROBLEMS)
def test_cvxpys_quadratic_problems(qp_suite, name):
    getattr(qp_suite, name)(PSC())


def test_cvxpys_parametric_problems(qp_suite):
    qp_suite.test_parametric()


def random_programme(seed):
    """Feasible, with bounds of each kind: attributes, and scaled and repeated constraints."""
    rng, n = np.random.default_rng(seed), 8
    inside = rng.standard_normal(n)
    x = cp.Variable(n, bounds=[inside - 3, inside + 3] if seed % 2 else None)
    A, F, B = (rng.standard_normal((rows, n)) for rows in (2, 5, [0, 3, 10][seed % 3]))
    scales = rng.choice([-3, -0.5, 2], (2, n))
    constraints = [
        F @ x <= F @ inside + rng.random(5),
        A @ x == A @ inside,
        *(cp.multiply(scale, x) >= scale * inside - rng.random(n) for scale in scales),
        cp.abs(x - inside) <= 4,
    ]
    cost = 3 * rng.standard_normal(n) @ x + cp.quad_form(x, cp.psd_wrap(B.T @ B)) + 7
    return cp.Problem(cp.Maximize(-cost) if seed % 4 < 2 else cp.Minimize(cost), constraints), x


@pytest.mark.parametrize("seed", range(12))
def test_points_values_and_duals_agree_with_clarabel(seed):
    problem, x = random_programme(seed)

    def answer(solver, **options):
        value = problem.solve(solver=solver, **options)
        assert problem.status == "optimal"
        duals = (constraint.dual_value for constraint in problem.constraints)
        return np.concatenate([[value, problem.solution.opt_val], x.value, *duals])

    expected = answer("CLARABEL", tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11)
    assert answer(PSC()) == pytest.approx(expected, abs=1e-4)


def nearest(point):
    x = cp.Variable(2)
    return cp.Problem(cp.Minimize(cp.sum_squares(x - point)), [cp.sum(x) == 2, x >= 0]), x


def test_a_bound_holds_exactly_and_has_its_dual():
    problem, x = nearest(np.array([4.0, 0.0]))
    assert problem.solve(solver=PSC()) == pytest.approx(4)
    assert x.value == pytest.approx([2, 0], abs=1e-6) and x.value.min() >= 0
    assert problem.constraints[0].dual_value == pytest.approx(4, abs=1e-5)
    assert problem.constraints[1].dual_value == pytest.approx([0, 4], abs=1e-5)


def test_problems_without_constraints_or_without_an_objective():
    x = cp.Variable(2)
    bowl = cp.Problem(cp.Minimize(cp.quad_form(x, np.array([[2, 1], [1, 2]])) - 6 * x[0]))
    assert bowl.solve(solver=PSC()) == pytest.approx(-6)
    assert x.value == pytest.approx([2, -1], abs=1e-5)
    assert cp.Problem(cp.Minimize(5), [x[0] + x[1] == 3, x[0] == 1]).solve(solver=PSC()) == 5
    assert x.value == pytest.approx([1, 2])


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
@pytest.mark.parametrize(("weight", "expected"), [(1, [2, 0]), (5, [0, 0])])
def test_a_lasso_whose_rows_all_hold_at_zero(unit, weight, expected):
    x = cp.Variable(2)
    cost = cp.sum_squares(x) / 2 + unit * (weight * cp.norm1(x) - np.array([3, 0.5]) @ x)
    cp.Problem(cp.Minimize(cost)).solve(solver=PSC())
    assert x.value / unit == pytest.approx(expected, abs=1e-4)


def test_a_bound_that_is_zero_but_for_rounding_sets_no_tolerance():
    x = cp.Variable(2)
    cost = cp.sum_squares(x) - 3 * x[0] + cp.norm1(x)
    problem = cp.Problem(cp.Minimize(cost), [x[1] - x[0] <= 1e-17])
    assert problem.solve(solver=PSC()) == pytest.approx(-1)


@pytest.mark.parametrize(
    "state",
    [
        lambda x: cp.Problem(cp.Minimize(x[0])),
        lambda x: cp.Problem(cp.Minimize(x[0] ** 2 - x[1]), [x[0] <= x[1]]),
        lambda x: cp.Problem(cp.Maximize(x[0]), [x >= 0, x[0] - x[1] <= 1]),
    ],
)
def test_unbounded(state):
    problem = state(x := cp.Variable(2))
    sign = 1 if isinstance(problem.objective, cp.Maximize) else -1
    assert problem.solve(solver=PSC()) == sign * np.inf
    assert (problem.status, x.value) == ("unbounded", None)


@pytest.mark.parametrize(
    "constraints",
    [
        lambda x: [x >= 1, cp.sum(x) <= 1],
        lambda x: [x >= 1, 2 * x[0] <= 1],
        lambda x: [x[0] <= -4],
        lambda x: [cp.sum(x) <= -np.inf],
        lambda x: [x[0] == np.inf],
    ],
)
def test_infeasible(constraints):
    x = cp.Variable(2, bounds=[-3, 3])
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x)), constraints(x))
    assert problem.solve(solver=PSC()) == np.inf
    assert (problem.status, x.value) == ("infeasible", None)


def test_an_infinite_bound_is_no_bound():
    x = cp.Variable(2)
    limits = x <= np.array([np.inf, 1])
    cp.Problem(cp.Minimize(cp.sum_squares(x - 2)), [limits]).solve(solver=PSC())
    assert np.r_[x.value, limits.dual_value] == pytest.approx([2, 1, 0, 2], abs=1e-5)


@pytest.mark.parametrize(
    ("limit", "status"),
    [
        ({"max_iter": 1}, "max_iter"),
        ({"time_limit": 1e-9}, "time_limit"),
        ({"callback": lambda progress: True}, "stopped"),
    ],
)
def test_a_limit_gives_a_point_and_no_verdict(limit, status):
    problem, x = random_programme(2)
    with pytest.warns(UserWarning, match=INACCURATE):
        problem.solve(solver=PSC(), **limit)
    assert (problem.status, problem.solver_stats.extra_stats.status) == ("user_limit", status)
    assert np.isfinite(x.value).all()


def ending_as(monkeypatch, status):
    def solve(*arguments, **options):
        return dataclasses.replace(psc.solve(*arguments, **options), status=status, message="why")

    monkeypatch.setattr(psc_fast.cvxpy, "solve", solve)


def test_a_stalled_run_raises_with_its_message(monkeypatch):
    ending_as(monkeypatch, psc.Status.STALLED)
    with pytest.raises(cp.SolverError, match="no verdict, as stalled: why"):
        nearest(1)[0].solve(solver=PSC())


def test_a_certificate_counts_also_after_a_limit(monkeypatch):
    ending_as(monkeypatch, psc.Status.MAX_ITER)
    x = cp.Variable(2, nonneg=True)
    assert cp.Problem(cp.Minimize(x[0]), [cp.sum(x) <= -1]).solve(solver=PSC()) == np.inf


@pytest.fixture
def calls(monkeypatch):
    """The options of each call of `solve`."""
    seen = []

    def solve(*arguments, **options):
        seen.append(options)
        return psc.solve(*arguments, **options)

    monkeypatch.setattr(psc_fast.cvxpy, "solve", solve)
    return seen


def test_a_warm_start_is_the_last_point_also_with_a_new_instance(calls):
    problem, x = nearest(point := cp.Parameter(2, value=[4.0, 0.0]))
    problem.solve(solver=PSC())
    first = problem.solver_stats.extra_stats
    point.value = [0.0, 1.0]
    assert problem.solve(solver=PSC()) == pytest.approx(0.5)
    assert x.value == pytest.approx([0.5, 1.5], abs=1e-5)
    problem.solve(solver=PSC(), warm_start=False)
    assert ["x0" in options for options in calls] == [False, True, False]
    assert np.array_equal(calls[1]["x0"], first.x)
    assert np.array_equal(calls[1]["multipliers"], first.multipliers)


def test_parameters_may_move_rows_into_the_box_and_out_of_it():
    x, a, b = cp.Variable(2), cp.Parameter(2), cp.Parameter()
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - 2)), [a @ x <= b, x >= 0])
    steps = [([1, 1], 2, 2), ([1, 0], 1, 1), ([1, 0], -1, np.inf), ([0, 0], 1, 0), ([1, 1], 0, 8)]
    for a.value, b.value, least in steps:
        assert problem.solve(solver=PSC()) == pytest.approx(least, abs=1e-6)


def test_options_and_statistics(calls):
    problem = nearest(np.array([4.0, 0.0]))[0]
    problem.solve(solver=PSC(), atol=1e-3, objective_rtol=1e-2, threads=1, use_quad_obj=True)
    stats, result = problem.solver_stats, problem.solver_stats.extra_stats
    assert (result.atol, calls[0]["objective_rtol"], calls[0]["threads"]) == (1e-3, 1e-2, 1)
    assert stats.solver_name == "PSC"
    assert (stats.num_iters, stats.solve_time) == (result.iterations, result.seconds)


def test_bad_options_are_named():
    problem = nearest(1)[0]
    for name in "eps_abs", "lower", "noise_level":
        with pytest.raises(TypeError, match=f"no option '{name}'; it takes atol"):
            problem.solve(solver=PSC(), **{name: 1})
    with pytest.raises(ValueError, match="max_iter"):
        problem.solve(solver=PSC(), max_iter=-1)


def test_it_prints_only_if_verbose(capsys):
    problem = nearest(1)[0]
    problem.solve(solver=PSC())
    assert capsys.readouterr() == ("", "")
    problem.solve(solver=PSC(), verbose=True)
    assert str(problem.solver_stats.extra_stats) in capsys.readouterr().out


def test_integers_and_cones_are_refused():
    x, whole = cp.Variable(2), cp.Variable(integer=True)
    for cost in cp.norm(x - 1), cp.sum(cp.exp(x)), cp.abs(whole):
        with pytest.raises(cp.SolverError, match=r"conic|mixed-integer"):
            cp.Problem(cp.Minimize(cost)).solve(solver=PSC())


def test_a_matrix_that_is_wrongly_declared_semidefinite_is_refused():
    x = cp.Variable(2, bounds=[-1, 1])
    saddle = cp.quad_form(x, cp.psd_wrap(np.array([[1.0, 2.0], [2.0, 1.0]])))
    with pytest.raises(ValueError, match="semidefinite"):
        cp.Problem(cp.Minimize(saddle)).solve(solver=PSC())


def test_without_cvxpy_the_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "cvxpy", None)
    monkeypatch.delitem(sys.modules, "psc_fast.cvxpy")
    with pytest.raises(ImportError, match=r"needs cvxpy.*'cvxpy' extra"):
        importlib.import_module("psc_fast.cvxpy")
