"""Grouped and capped simplices agree with bisection, HiGHS and Clarabel."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.optimize import linprog
from scipy.sparse.linalg import aslinearoperator

import psc_fast as psc

CAPS = ["none", "loose", "tight", "some zero", "exact", "vertex"]


def random_simplex(rng, n, count, caps, shuffle=True):
    """Also returns a point of it."""
    groups = np.sort(np.r_[np.arange(count), rng.integers(count, size=n - count)])
    groups = rng.permutation(groups) if shuffle else groups
    x = rng.uniform(0.1, 1, n) * 10 ** rng.uniform(-1, 1, count)[groups]
    is_first = np.isin(np.arange(n), np.unique(groups, return_index=True)[1])
    if caps == "vertex":  # a whole number of caps makes each total
        x = np.where(is_first | (rng.random(n) < 0.4), 0.25, 0)
    elif caps == "some zero":
        x[~is_first & (rng.random(n) < 0.3)] = 0
    upper = {
        "none": None,
        "loose": np.where(rng.random(n) < 0.3, np.inf, 4 * x),
        "tight": 1.2 * x,
        "some zero": 2 * x,
        "exact": x,
        "vertex": 0.25,
    }[caps]
    return psc.Simplex(np.bincount(groups, x), groups, upper), x


def parts(simplex):
    groups = simplex.groups
    totals = np.broadcast_to(simplex.total, groups.max() + 1)
    upper = np.inf if simplex.upper is None else simplex.upper
    return groups, totals, np.broadcast_to(upper, len(groups))


def sum_rows(groups):
    return sparse.csr_array((np.ones(len(groups)), (groups, np.arange(len(groups)))))


def bisect(simplex, v):
    groups, totals, upper = parts(simplex)
    low, high = np.full(len(totals), v.min() - totals.max()), np.full(len(totals), v.max())
    for _ in range(80):
        level = (low + high) / 2
        x = np.clip(v - level[groups], 0, upper)
        is_over = np.bincount(groups, x) > totals
        low, high = np.where(is_over, level, low), np.where(is_over, high, level)
    return x


def assert_inside(simplex, x):
    groups, totals, upper = parts(simplex)
    assert (x >= 0).all() and (x <= upper).all()
    assert_allclose(np.bincount(groups, x), totals, rtol=1e-12)


def least_penalty(A, b, simplex):
    clarabel = pytest.importorskip("clarabel")
    groups, totals, upper = parts(simplex)
    (m, n), capped = A.shape, np.isfinite(upper)
    eye = sparse.eye_array(n, format="csr")
    rows = [[A, -sparse.eye_array(m)], [sum_rows(groups), None], [-eye, None], [eye[capped], None]]
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    solution = clarabel.DefaultSolver(
        sparse.csc_matrix(sparse.diags_array(np.r_[np.zeros(n), np.ones(m)])),
        np.zeros(n + m),
        sparse.csc_matrix(sparse.bmat(rows)),
        np.r_[b, totals, np.zeros(n), upper[capped]],
        [clarabel.ZeroConeT(m + len(totals)), clarabel.NonnegativeConeT(n + int(capped.sum()))],
        settings,
    ).solve()
    assert "Solved" in str(solution.status)
    return solution.obj_val


def least_cost(cost, simplex, **rows):
    groups, totals, upper = parts(simplex)
    bounds = np.c_[np.zeros(len(groups)), upper]
    return linprog(cost, A_eq=sum_rows(groups), b_eq=totals, bounds=bounds, **rows).fun


def regression(seed, caps, m=40, n=24, count=5, decades=2):
    rng = np.random.default_rng(seed)
    simplex, x = random_simplex(rng, n, count, caps, shuffle=seed % 2 == 0)
    A = rng.standard_normal((m, n)) * 10 ** rng.uniform(-decades / 2, decades / 2, n)
    return A, A @ (x * rng.uniform(-1, 3, n)) + rng.standard_normal(m), simplex, x


def test_projection_by_hand():
    simplex = psc.Simplex([1, 2], groups=[0, 1, 0, 1, 0], upper=[0.5, 9, 9, 9, 0])
    assert_array_equal(simplex.project([3, 1, 0, 2, 7]), [0.5, 0.5, 0.5, 1.5, 0])
    assert_array_equal(psc.Simplex(upper=0.1).project(np.arange(10)), np.full(10, 0.1))


@pytest.mark.parametrize("caps", CAPS)
@pytest.mark.parametrize(("n", "count"), [(1, 1), (9, 1), (9, 9), (60, 7), (2500, 1), (2500, 500)])
def test_projection_agrees_with_bisection(n, count, caps):
    rng = np.random.default_rng(n + count)
    for shuffle in (False, True):
        simplex, x = random_simplex(rng, n, count, caps, shuffle)
        v = rng.standard_normal(n)
        for point in (v, x, x + 1e-9 * v, 1e4 * v, np.round(v), np.zeros(n), np.exp(3 * v)):
            nearest = simplex.project(point)
            assert_inside(simplex, nearest)
            rounding = 1e-13 * (abs(point).max() + np.max(simplex.total))
            assert_allclose(nearest, bisect(simplex, point), rtol=0, atol=rounding)


@pytest.mark.parametrize("far", [1e17, 1e100, 1e300])
def test_far_entries_do_not_swallow_the_others(far):
    simplex = psc.Simplex(upper=[0.1, 0.5, 0.5, 0.5])
    assert_allclose(simplex.project([far, 0.5, 0.3, -far]), [0.1, 0.5, 0.4, 0], atol=1e-15)
    assert_allclose(simplex.project([far, far, far, 0]), [0.1, 0.45, 0.45, 0], atol=1e-15)
    assert_allclose(simplex.project([-far, -far, -far, 0]), [0.1, 0.2, 0.2, 0.5], atol=1e-15)


@pytest.mark.parametrize("caps", CAPS)
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("way", ["default", "low memory", "operator"])
def test_least_squares_agrees_with_clarabel(way, seed, caps):
    A, b, simplex, _ = regression(seed, caps)
    least = least_penalty(A, b, simplex)
    given = aslinearoperator(A) if way == "operator" else A
    problem = {"lower": b, "upper": b, "domain": simplex}
    for run, status in ((psc.fit, "optimal"), (psc.solve, "infeasible")):
        result = run(given, low_memory=way == "low memory", max_iter=300, **problem)
        assert result.status == status
        assert result.penalty == pytest.approx(least, rel=1e-4)
        assert_inside(simplex, result.x)
    assert psc.check_certificate(A, result, **problem)


@pytest.mark.parametrize("caps", CAPS)
@pytest.mark.parametrize("low_memory", [False, True])
def test_verdict_turns_at_the_least_value_of_a_row(low_memory, caps):
    rng = np.random.default_rng(3)
    simplex, _ = random_simplex(rng, 30, 4, caps)
    row = rng.standard_normal((1, 30))
    least = least_cost(row[0], simplex)
    for margin, status in ((1e-3, "feasible"), (-1e-3, "infeasible")):
        problem = {"upper": least + margin, "domain": simplex}
        result = psc.solve(row, low_memory=low_memory, rtol=0, atol=1e-6, **problem)
        assert result.status == status
    assert result.certificate.radius == np.inf and psc.check_certificate(row, result, **problem)


@pytest.mark.parametrize("caps", CAPS)
@pytest.mark.parametrize("low_memory", [False, True])
def test_linear_program_agrees_with_highs(low_memory, caps):
    A, _, simplex, x = regression(4, caps, m=10, decades=0)
    cost, upper = np.random.default_rng(0).standard_normal(len(x)), A @ x + 0.05
    least = least_cost(cost, simplex, A_ub=A, b_ub=upper)
    options = {"objective": psc.Linear(cost), "low_memory": low_memory}
    result = psc.solve(A, upper=upper, domain=simplex, **options)
    assert result.status == "optimal"
    assert cost @ result.x == pytest.approx(least, rel=2e-4)
    assert_inside(simplex, result.x)


@pytest.mark.parametrize("caps", CAPS)
@pytest.mark.parametrize("low_memory", [False, True])
def test_function_agrees_with_its_rows(low_memory, caps):
    A, b, simplex, _ = regression(6, caps)

    def lower_half(x):
        residual = A[20:] @ x - b[20:]
        return residual @ residual / 2, A[20:].T @ residual

    options = {"domain": simplex, "objective": lower_half, "low_memory": low_memory}
    result = psc.fit(A[:20], lower=b[:20], upper=b[:20], **options)
    assert result.status == "optimal"
    value = np.sum((A @ result.x - b) ** 2) / 2
    assert value == pytest.approx(least_penalty(A, b, simplex), rel=1e-4)


@pytest.mark.parametrize("caps", ["none", "some zero"])
@pytest.mark.parametrize("method", ["surrogate", "cq", "cimmino", "residual_selection"])
def test_classical_methods_find_a_point(method, caps):
    A, _, simplex, x = regression(2, caps, m=12, decades=0)
    result = psc.solve(A, upper=A @ x + 0.1, domain=simplex, method=method, atol=1e-4)
    assert result.status == "feasible" and (A @ (result.x - x)).max() <= 0.101
    assert_inside(simplex, result.x)


@pytest.mark.parametrize("caps", ["none", "tight"])
def test_large_and_small_groups_give_one_answer_on_any_threads(caps):
    rng = np.random.default_rng(0)
    groups = rng.permutation(np.r_[np.zeros(70_000, int), 1 + np.arange(10_000) // 4])
    simplex = psc.Simplex(np.bincount(groups) / 2, groups, None if caps == "none" else 0.6)
    scales, v = rng.uniform(0.5, 2, len(groups)), rng.standard_normal(len(groups))
    problem = {"lower": v, "upper": v, "domain": simplex, "low_memory": True, "max_iter": 3}
    one, two = (psc.fit(sparse.diags_array(scales), threads=t, **problem).x for t in (1, 2))
    assert_allclose(one, two, rtol=0, atol=1e-12)
    assert_inside(simplex, two)
