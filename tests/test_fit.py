"""The interface of fit, and answers that can be worked out by hand."""

import pickle

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import psc_fast as psc

both_ways = pytest.mark.parametrize("form", [np.asarray, aslinearoperator])


def slopes(x, axes):
    return np.sqrt(sum(np.diff(x, axis=axis, append=x.take([-1], axis)) ** 2 for axis in axes))


def random_program(seed=0, rows=120, columns=40):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((rows, columns))
    return A, A @ rng.random(columns) + rng.random(rows), rng.standard_normal(columns)


@both_ways
def test_the_nearest_point(form):
    a = np.array([1, 1e-3])
    result = psc.solve(form(a[None]), lower=50, objective=psc.Distance())
    assert result.status == "optimal"
    np.testing.assert_allclose(result.x, 50 * a / (a @ a), rtol=1e-4)
    np.testing.assert_allclose(result.multipliers, [-50 / (a @ a)], rtol=1e-3)
    assert result.objective == pytest.approx(1250 / (a @ a), rel=1e-4)


@both_ways
def test_one_row_that_must_hold(form):
    """Fit (1, 3) with a sum of 2: each gives way by 1, and a larger sum would gain at rate 1."""
    A, b = np.array([[1.0, 0], [0, 1], [1, 1]]), [1, 3, 2]
    result = psc.fit(form(A), lower=b, upper=b, hard=[False, False, True])
    assert result.status == "optimal"
    np.testing.assert_allclose(result.x, [0, 2], atol=1e-3)
    np.testing.assert_allclose(result.multipliers, [-1, -1, 1], atol=1e-3)
    np.testing.assert_allclose(result.violation, A @ result.x - b, atol=1e-12)
    assert result.objective == pytest.approx(1, rel=1e-4)


def test_a_hard_row_holds_without_a_weight():
    result = psc.fit([[1.0], [1.0]], lower=[0, 5], upper=[0, 5], weights=[1, 0], hard=[False, True])
    assert (result.status, result.x[0]) == ("optimal", pytest.approx(5))


def test_an_empty_soft_row_counts_and_has_a_multiplier():
    result = psc.fit([[1.0], [0.0]], lower=[1, 3], upper=[1, 3], weights=2)
    assert (result.status, result.objective) == ("optimal", pytest.approx(9))
    np.testing.assert_allclose(result.multipliers, [0, -6], atol=1e-5)


@both_ways
def test_hard_rows_that_conflict_are_proved_alone(form):
    A, hard = np.ones((3, 1)), [True, True, False]
    problem = {"lower": [2, None, 9], "upper": [None, 0, 9], "domain": psc.Box(-20, 20)}
    result = psc.fit(form(A), **problem, hard=hard, objective=psc.Linear(1))
    assert (result.status, result.x[0]) == ("infeasible", pytest.approx(1, abs=1e-2))
    assert result.certificate.y[2] == 0 and psc.check_certificate(A, result, **problem)
    assert result.violation[2] == pytest.approx(-8, abs=1e-2)
    assert {conflict.row for conflict in result.conflicts().rows} == {0, 1}


@both_ways
@pytest.mark.parametrize(
    "objective", [psc.Linear([-1, -1]), lambda x: (-np.log1p(x).sum(), -1 / (1 + x))]
)
def test_a_sum_that_falls_for_ever(form, objective):
    A = form(np.array([[1.0, -1.0]]))
    result = psc.solve(A, lower=-1, upper=1, domain=psc.Box(0, None), objective=objective)
    assert result.status == "unbounded" and "for ever" in result.message
    assert result.iterations < 1000 and np.isfinite(result.x).all()


@pytest.mark.parametrize("shape", [(24,), (6, 4), (2, 3, 4), (1, 24), (24, 1)])
def test_total_variation_is_not_smoothed(shape):
    y = np.random.default_rng(0).random(24)
    result = psc.fit(sp.eye(24), lower=y, upper=y, objective=psc.TotalVariation(shape, 0.1))
    variation = slopes(result.x.reshape(shape), range(len(shape))).sum()
    assert result.status == "optimal"
    assert result.objective == pytest.approx(result.penalty + 0.1 * variation, rel=1e-12)


def test_a_step_shrinks_by_the_weight_over_its_length():
    y = np.repeat([0.0, 1.0], 10)
    result = psc.fit(sp.eye(20), lower=y, upper=y, objective=psc.TotalVariation([20], 2))
    np.testing.assert_allclose(result.x, np.repeat([0.2, 0.8], 10), atol=1e-3)


@pytest.mark.parametrize("axes", [(0,), (1,), (-1,), (1, 2), (0, 2)])
def test_smoothed_variation_along_some_axes(axes):
    x = np.random.default_rng(1).random((3, 4, 5))
    t = slopes(x, axes)
    term = psc.TotalVariation(x.shape, 3, smoothing=0.4, axes=axes)
    result = psc.fit(sp.eye(60), lower=0, x0=x.ravel(), objective=term, max_iter=0)
    assert result.objective == pytest.approx(3 * np.where(t < 0.4, t**2 / 0.8, t - 0.2).sum())


@pytest.mark.parametrize("unit", [2.0**-40, 2.0**40])
def test_units_change_nothing(unit):
    A, b, c = random_program()

    def run(unit):
        terms = [psc.Linear(unit * c), psc.TotalVariation([40], 0.3 * unit)]
        hard = np.arange(120) < 60
        return psc.fit(A, upper=unit * b, domain=psc.Box(0, unit), hard=hard, objective=terms)

    plain, scaled = run(1), run(unit)
    assert plain.status == scaled.status == "optimal"
    assert scaled.objective / unit**2 == pytest.approx(plain.objective, rel=2e-4)


def test_a_list_is_summed():
    def square(x):
        return x @ x, 2 * x

    terms = [psc.Distance(1, [1, 2]), psc.Distance([3, 0]), psc.Linear(-2), square, square]
    result = psc.fit(np.eye(2), upper=10, objective=terms)
    np.testing.assert_allclose(result.x, [6 / 6, 4 / 7], rtol=1e-3)


def test_a_function_that_is_not_finite_everywhere():
    def entropy(x):
        with np.errstate(all="ignore"):
            return (x * np.log(x)).sum(), 1 + np.log(x)

    problem = {"lower": 1, "upper": 1, "domain": psc.Box(0, None), "objective": entropy}
    result = psc.solve(np.ones((1, 4)), **problem, x0=[3, 2, 1, 0.01])
    assert result.status == "optimal"
    np.testing.assert_allclose(result.x, 0.25, atol=1e-3)
    with pytest.raises(ValueError, match=r"objective: .* not finite at the start; pass an x0"):
        psc.solve(np.ones((1, 4)), **problem)


@pytest.mark.parametrize("hard", [False, True])
@pytest.mark.parametrize("floor", [1e-9, 1e-16])
def test_a_start_just_inside_a_bound_sets_no_scale(floor, hard):
    problem = {"upper": 5, "hard": hard, "domain": psc.Box(floor, None)}
    entropy = psc.fit([[1, 1]], **problem, objective=lambda x: (x @ np.log(x), np.log(x) + 1))
    assert (entropy.status, entropy.objective) == ("optimal", pytest.approx(-2 / np.e, rel=1e-4))
    barrier = psc.fit([[1, 1]], **problem, objective=lambda x: (-np.log(x).sum(), -1 / x))
    assert barrier.status == "optimal"
    assert barrier.x == pytest.approx([2.5 if hard else (5 + np.sqrt(33)) / 4] * 2, rel=1e-3)


@both_ways
def test_a_bounded_domain_is_never_unbounded(form):
    domain = psc.Box(1e-30, 10)
    result = psc.solve(form(np.ones((1, 2))), upper=5, domain=domain, objective=psc.Linear(-1))
    assert (result.status, result.objective) == ("optimal", pytest.approx(-5, rel=1e-4))
    assert result.multipliers == pytest.approx([1], rel=1e-3)


def test_a_steep_or_distant_start_forgives_no_gap():
    steep = psc.fit(
        [[1, 1]], upper=500, x0=[100, 1], objective=lambda x: (np.cosh(x).sum(), np.sinh(x))
    )
    assert (steep.status, steep.objective) == ("optimal", pytest.approx(2, rel=1e-4))
    A, b = aslinearoperator(np.array([[1.0, 1], [1, -1], [1, 3]])), [1, 2, 3]
    far = psc.fit(A, lower=b, upper=b, x0=[1e16, 1])
    assert (far.status, far.objective) == ("optimal", pytest.approx(0.75, rel=1e-4))


@both_ways
@pytest.mark.parametrize("k", [1e7, 1e12])
def test_weights_that_undo_the_scales_of_rows(form, k):
    A = np.array([[k, 0], [0, 1 / k], [1, 1]])
    b = A @ [1, 2] + [0, 0, 1]
    result = psc.fit(form(A), lower=b, upper=b, weights=[k**-2, k**2, 1], objective=psc.Distance())
    assert (result.status, result.objective) == ("optimal", pytest.approx(2.8125, rel=1e-4))


@pytest.mark.parametrize("n", [20, 30, 31, 32])
def test_a_long_chain_gets_the_right_verdict_or_none(n):
    """x[k] <= 2 x[k + 1] lets x run far out before the last row pulls it back."""
    A, upper = np.eye(n) - 2 * np.eye(n, k=1), np.eye(n)[-1]
    objective = psc.Linear(-np.eye(n)[0])
    result = psc.solve(
        A, upper=upper, domain=psc.Box(0, None), objective=objective, max_iter=20_000
    )
    if n == 20 or result.status not in ("stalled", "max_iter"):
        assert (result.status, result.x[0]) == ("optimal", pytest.approx(2.0 ** (n - 1), rel=1e-4))


def test_multipliers_warm_the_start():
    A, b, c = random_program(rows=600, columns=200)
    solver = psc.Solver(aslinearoperator(A), upper=b, objective=psc.Distance(c))
    cold = solver.solve()
    point = solver.solve(x0=cold.x)
    warm = solver.solve(x0=cold.x, multipliers=cold.multipliers)
    assert warm.status == "optimal" and warm.objective == pytest.approx(cold.objective, rel=2e-4)
    assert warm.iterations < point.iterations / 2


def test_a_creeping_descent_is_not_taken_for_the_end():
    rng = np.random.default_rng(0)
    A = sp.random_array((900, 300), density=0.03, rng=rng, data_sampler=rng.standard_normal)
    b, c = A @ rng.random(300) + rng.random(900), rng.standard_normal(300)
    result = psc.solve(aslinearoperator(A), upper=b, domain=psc.Box(0, 2), objective=psc.Linear(c))
    assert result.status == "optimal"
    least = scipy.optimize.linprog(c, A, b, bounds=(0, 2)).fun
    assert result.objective == pytest.approx(least, rel=1e-4)


@pytest.mark.parametrize("singular_value", [1e-3, 1e-5])
def test_a_plateau_is_not_taken_for_the_end(singular_value):
    """Most of the fit is done in nine steps, and a twentieth of it hides behind a slight slope."""
    rng = np.random.default_rng(0)
    U, V = (np.linalg.qr(rng.normal(size=(rows, 20)))[0] for rows in (40, 20))
    block = U * np.r_[rng.uniform(0.5, 1, 19), singular_value] @ V
    b = rng.normal(size=(4000, 40))
    A = sp.kron(sp.eye(len(b)), block, format="csr")
    result = psc.fit(A, lower=b.ravel(), upper=b.ravel(), low_memory=True)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(((b - b @ U @ U.T) ** 2).sum() / 2, rel=1e-4)


@pytest.mark.parametrize("limit", [0, 1, 5, 40])
def test_both_stages_share_one_count(limit):
    A, b, c = random_program()
    seen = []
    result = psc.solve(
        aslinearoperator(A),
        upper=b,
        objective=psc.Distance(c),
        max_iter=limit,
        callback=lambda progress: seen.append(progress.iteration),
    )
    assert (result.status, result.iterations, len(result.history)) == ("max_iter", limit, limit + 1)
    assert seen == list(range(1, limit + 1))
    assert result.objective == pytest.approx(((result.x - c) ** 2).sum() / 2)
    np.testing.assert_allclose(result.violation, (A @ result.x - b).clip(0), atol=1e-12)


@pytest.mark.parametrize("at", [2, 60])
def test_stops_and_ctrl_c_keep_the_point(at):
    A, b, c = random_program()
    solver = psc.Solver(aslinearoperator(A), upper=b, objective=psc.Distance(c))
    stopped = solver.solve(callback=lambda progress: progress.iteration == at)
    assert (stopped.status, stopped.iterations) == ("stopped", at)

    def interrupt(progress):
        if progress.iteration == at:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as caught:
        solver.solve(callback=interrupt)
    np.testing.assert_array_equal(caught.value.result.x, stopped.x)
    assert solver.solve(time_limit=0).status == "time_limit"


def test_an_error_in_the_function_comes_through():
    with pytest.raises(ZeroDivisionError):
        psc.fit(np.eye(2), lower=1, objective=lambda x: 1 / 0)


def test_values_and_results_pickle():
    result = psc.fit(np.eye(2), lower=1, hard=[True, False], objective=psc.Distance())
    again = pickle.loads(pickle.dumps(result))
    assert str(again) == str(result) and "objective" in repr(again)
    for value in (psc.Distance([1, 2], 3), psc.Linear([1]), psc.TotalVariation([2], 3, axes=[0])):
        assert pickle.loads(pickle.dumps(value)) == value
    plain = psc.solve(np.eye(2), lower=1)
    assert plain.objective is plain.multipliers is None


def test_a_solvers_mask_is_for_its_fits():
    solver = psc.Solver(np.ones((2, 1)), lower=[1, 3], upper=[1, 3], hard=[True, False])
    assert solver.fit().x == pytest.approx([1])
    assert solver.solve().status == "infeasible"


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        (lambda: {"hard": [0, 1]}, TypeError, "hard must be a boolean mask"),
        (lambda: {"hard": [True]}, ValueError, "hard has length 1"),
        (lambda: {"multipliers": [np.nan, 0]}, ValueError, r"multipliers\[0\] is NaN"),
        (lambda: {"objective": [1.0, 2.0]}, TypeError, r"pass Linear\(c\)"),
        (lambda: {"objective": psc.Distance}, TypeError, "not the class itself"),
        (lambda: {"objective": psc.Distance([1, 2, 3])}, ValueError, "point has length 3"),
        (lambda: {"objective": psc.Distance(0, [1, -1])}, ValueError, r"weight\[1\] is -1"),
        (lambda: {"objective": psc.Linear(np.inf)}, ValueError, "c is inf"),
        (lambda: {"objective": psc.TotalVariation([3])}, ValueError, "does not hold"),
        (lambda: {"objective": psc.TotalVariation([2], -1)}, ValueError, "weight is -1"),
        (lambda: {"objective": psc.TotalVariation([2], axes=[1])}, ValueError, "axes is 1"),
        (lambda: {"objective": lambda x: 1.0}, TypeError, r"\(value, gradient\)"),
        (lambda: {"objective_rtol": -1}, ValueError, "objective_rtol is -1"),
        (lambda: {"method": "cq"}, ValueError, "method: .* 'auto' alone"),
        (lambda: {"superiorize": psc.TotalVariation([2])}, ValueError, "superiorize: "),
        (lambda: {"weights": psc.UniformWeights()}, ValueError, "no penalty"),
    ],
)
def test_bad_arguments(options, error, words):
    with pytest.raises(error, match=words):
        psc.fit(np.eye(2), lower=1, **options())


@pytest.mark.parametrize("option", [{"hard": True}, {"multipliers": 0}])
def test_a_plain_solve_refuses_what_is_for_fits(option):
    with pytest.raises(ValueError, match="for a fit"):
        psc.solve(np.eye(2), lower=1, **option)
