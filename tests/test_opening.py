"""Sweeps over subsets of the rows save a descent's first passes, and leave its verdicts alone."""

import numpy as np
import pytest
import scipy.sparse as sp

import psc_fast as psc

ROWS, COLUMNS, LENGTH = 40_000, 800, 16


@pytest.fixture(scope="module")
def tall():
    """Gaussian rows, and their products with a point of the unit box."""
    rng = np.random.default_rng(0)
    width = COLUMNS // LENGTH
    columns = rng.integers(0, width, (ROWS, LENGTH)) + width * np.arange(LENGTH)
    starts = np.arange(0, columns.size + 1, LENGTH)
    A = sp.csr_array((rng.standard_normal(columns.size), columns.ravel(), starts))
    return A, A @ rng.uniform(-0.2, 1.2, COLUMNS).clip(0, 1)


def without_opening(A, **options):
    """A noise level that is never reached keeps a run to the descent's own steps."""
    return psc.solve(A, noise_level=1e-300, **options)


def noisy(b):
    return b + np.random.default_rng(1).normal(0, 0.3, ROWS)


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("dense", [False, True])
def test_it_saves_passes_to_a_feasible_point(tall, threads, dense):
    A, b = tall
    if dense:
        A = np.random.default_rng(0).standard_normal((6000, 300), dtype=np.float32)
        b = A @ np.linspace(0, 1, 300)
    options = {"lower": b - 0.01, "upper": b + 0.01, "domain": psc.Box(0, 1), "threads": threads}
    result, plain = psc.solve(A, **options), without_opening(A, **options)
    assert result.status == "feasible"
    assert result.x.min() >= 0 and result.x.max() <= 1
    assert abs(A @ result.x - b).max() <= 0.01 + 1e-5
    assert result.passes < 0.85 * plain.passes


@pytest.mark.parametrize("options", [{}, {"low_memory": True}, {"_screen": False}])
def test_conflicting_rows_end_at_their_least_squares(tall, options):
    A, b = tall[0], noisy(tall[1])
    weights = np.random.default_rng(2).uniform(0, 2, ROWS)
    result = psc.solve(A, lower=b, upper=b, weights=weights, **options)
    weighted = A.T @ sp.diags_array(weights)
    best = np.linalg.solve((weighted @ A).toarray(), weighted @ b)
    assert result.status == "infeasible"
    assert psc.check_certificate(A, result, lower=b, upper=b)
    assert result.x == pytest.approx(best, abs=1e-8)
    assert np.all(np.diff(result.history.penalty) <= 1e-9 * result.penalty)


def test_a_warm_start_is_not_shaken(tall):
    A, b = tall[0], noisy(tall[1])
    near = np.linalg.solve((A.T @ A).toarray(), A.T @ b) + 1e-3
    options = {"lower": b, "upper": b, "x0": near, "max_iter": 1}
    result, plain = psc.solve(A, **options), without_opening(A, **options)
    np.testing.assert_array_equal(result.x, plain.x)
    assert result.passes == plain.passes


def test_a_noise_level_is_not_overshot(tall):
    A, b = tall
    level = 0.1 * np.linalg.norm(b)
    result = psc.solve(A, lower=b, upper=b, noise_level=level)
    assert result.status == "stopped"
    assert 0.05 * level < np.linalg.norm(A @ result.x - b) <= level


def test_units_and_a_second_solve_leave_the_bits(tall):
    A, b = tall
    units = 2.0 ** np.random.default_rng(3).integers(-20, 20, COLUMNS)
    options = {"lower": b - 0.01, "upper": b + 0.01, "max_iter": 1, "atol": 0, "_screen": False}
    solver = psc.Solver(A)
    first, second = solver.solve(**options), solver.solve(**options)
    assert first.history.penalty[1] < 1e-6 * first.history.penalty[0]
    np.testing.assert_array_equal(second.x, first.x)
    scaled = psc.solve((A @ sp.diags_array(units)).sorted_indices(), **options)
    np.testing.assert_array_equal(scaled.x * units, first.x)


def test_a_time_limit_keeps_the_sweeps_so_far(tall):
    """Wherever the limit falls, the figures are those of x, and more work is no loss."""
    A, b = tall
    start = b @ b / 2
    for limit in np.geomspace(1e-3, 0.1, 12):
        result = psc.solve(A, lower=b, upper=b, time_limit=limit, threads=1)
        residual = A @ result.x - b
        assert result.penalty == pytest.approx(residual @ residual / 2, rel=1e-6)
        assert result.penalty <= (0.1 if result.passes > 4.5 else 1 + 1e-12) * start
