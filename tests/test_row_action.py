"""sirt, sart and kaczmarz against NumPy, and stopping at a noise level."""

from itertools import pairwise, permutations

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from reference import BOXES, Problem, around, make, project, sparse_matrix

import psc_fast as psc

METHODS = ["sirt", "sart", "kaczmarz"]


def inverse(sums):
    return np.divide(1, sums, out=np.zeros(len(sums)), where=sums > 0)


def sart_sweep(problem, x, blocks, mu=1.0):
    for rows in blocks:
        A = problem.A[rows]
        pull = A.T @ (problem.violation(x)[rows] * inverse(abs(A).sum(axis=1)))
        x = project(problem.domain, x - mu * inverse(abs(A).sum(axis=0)) * pull)
    return x


def kaczmarz_sweep(problem, x, order, mu=1.0):
    for i in order:
        a = problem.A[i]
        if a.any():
            x = project(problem.domain, x - mu * problem.violation(x)[i] / (a @ a) * a)
    return x


def variants(domain):
    """Equations, bands and one-sided rows, each with an empty row and an empty column."""
    for seed, (sides, width, mu) in enumerate(
        [("bands", 0, 1), ("bands", 1, 0.5), ("both", 1, 1.8)]
    ):
        problem = make(seed, domain, shape=(37, 9), sides=sides, width=width, noise=1.0)
        problem.A[5], problem.A[:, 2], problem.lower[5], problem.upper[5] = 0, 0, -1, 1
        yield problem.but(normalize=seed == 1), mu


def assert_sweeps(problem, sweep, *arguments, **options):
    points = problem.iterates(max_iter=3, **options)
    assert len(points) == 4
    for x, after in pairwise(points):
        expected = sweep(problem, x, *arguments, options.get("relaxation", 1.0))
        assert_allclose(after, expected, rtol=0, atol=1e-11)


@pytest.mark.parametrize("domain", BOXES)
def test_sirt_divides_by_row_and_column_sums(domain):
    for problem, mu in variants(domain):
        assert_sweeps(problem, sart_sweep, [np.arange(37)], method="sirt", relaxation=mu)


@pytest.mark.parametrize("blocks", [None, 1, 5, 37, [0, 1, 1, 20, 37]])
@pytest.mark.parametrize("domain", BOXES)
def test_sart_is_sirt_on_one_block_after_another(domain, blocks):
    cuts = blocks[1:-1] if isinstance(blocks, list) else blocks or 16
    rows = np.array_split(np.arange(37), cuts)
    for problem, mu in variants(domain):
        assert_sweeps(problem, sart_sweep, rows, method="sart", blocks=blocks, relaxation=mu)


@pytest.mark.parametrize(("method", "blocks"), [("sirt", None), ("sart", 3), ("sart", 40)])
def test_threads_make_the_same_sweeps(method, blocks):
    rng = np.random.default_rng(0)
    problem = around(rng, sparse_matrix(rng, 20_000, 9000, 15), psc.Box(0, 1), sides="bands")
    rows = np.array_split(np.arange(20_000), blocks or 1)
    assert_sweeps(problem, sart_sweep, rows, method=method, blocks=blocks, threads=3)


@pytest.mark.parametrize("domain", BOXES)
def test_kaczmarz_projects_onto_one_row_after_another(domain):
    for problem, mu in variants(domain):
        assert_sweeps(problem, kaczmarz_sweep, range(37), method="kaczmarz", relaxation=mu)


@pytest.mark.parametrize(("method", "sweep"), [("kaczmarz", kaczmarz_sweep), ("sart", sart_sweep)])
def test_a_seed_shuffles_each_sweep_anew_and_repeatably(method, sweep):
    rng = np.random.default_rng(0)
    b = rng.standard_normal(4)
    problem = Problem(rng.standard_normal((4, 3)), b, b)
    parts = range(4) if method == "kaczmarz" else [[0], [1], [2], [3]]
    points = problem.iterates(method=method, seed=5, max_iter=8, relaxation=0.5)
    orders = set()
    for x, after in pairwise(points):
        sweeps = [sweep(problem, x, order, 0.5) for order in permutations(parts)]
        errors = np.abs(sweeps - after).max(axis=1)
        assert errors.min() < 1e-12
        orders.add(errors.argmin())
    assert len(orders) > 3
    assert_array_equal(points, problem.iterates(method=method, seed=5, max_iter=8, relaxation=0.5))
    other = problem.iterates(method=method, seed=6, max_iter=8, relaxation=0.5)
    assert not np.array_equal(points, other)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("domain", BOXES)
def test_verdicts_are_as_true_as_the_others(domain, method):
    for seed in [None] if method == "sirt" else [None, 1]:
        problem = make(0, domain)
        result = problem.solve(method=method, seed=seed)
        assert result.status == "feasible" and problem.is_met_by(result.x, result.atol)
        problem = make(0, domain, noise=1.0)
        result = problem.solve(method=method, seed=seed)
        assert result.status == "stalled" and problem.is_proved_by(result)
        assert result.penalty == pytest.approx(problem.penalty(result.x))


@pytest.mark.parametrize("relaxation", [1.0, 1.9])
@pytest.mark.parametrize("blocks", [4, 16, 40])
def test_sart_converges_where_the_blocks_own_column_sums_do_not(blocks, relaxation):
    for seed in range(10):
        problem = make(seed, width=0.05)
        result = problem.solve(method="sart", blocks=blocks, relaxation=relaxation)
        assert result.status == "feasible" and problem.is_met_by(result.x, result.atol)


@pytest.mark.parametrize("domain", BOXES)
def test_sirt_minimises_the_penalty_weighted_by_inverse_row_sums(domain):
    problem = make(1, domain, noise=1.0)
    weighted = problem.but(weights=1 / np.abs(problem.A).sum(axis=1))
    x = problem.solve(method="sirt").x
    assert weighted.penalty(x) == pytest.approx(weighted.least_penalty(), rel=1e-6)


def test_kaczmarz_finds_the_nearest_solution_of_equations():
    problem = make(2, shape=(5, 12), sides="bands", width=0)
    x = problem.solve(method="kaczmarz", rtol=1e-12).x
    assert_allclose(x, np.linalg.pinv(problem.A) @ problem.upper, atol=1e-9)


@pytest.mark.parametrize("blocks", [0, 4, [0, 2], [1, 3], [0, 2, 1, 3], [0.0, 3.0]])
def test_bad_blocks_are_refused(blocks):
    with pytest.raises(ValueError, match="blocks"):
        psc.solve(np.eye(3), lower=1, method="sart", blocks=blocks)


@pytest.mark.parametrize("method", [*METHODS, "auto", "cq", "cimmino", "surrogate"])
@pytest.mark.parametrize("normalize", [False, True])
def test_noise_level_stops_at_the_first_point_that_reaches_it(method, normalize):
    problem = make(3, shape=(60, 20), sides="bands", width=0, noise=0.01, normalize=normalize)
    level = 0.05 * np.linalg.norm(problem.upper)
    result = problem.solve(method=method, noise_level=level)
    assert result.status == "stopped" and "noise" in result.message
    before = problem.solve(method=method, max_iter=result.iterations - 1)
    assert np.linalg.norm(problem.violation(result.x)) <= level < np.linalg.norm(before.violation)


def test_a_noise_level_out_of_reach_changes_nothing():
    problem = make(0, noise=1.0)
    result = problem.solve(noise_level=1e-3)
    assert result.status == "infeasible"
    assert_array_equal(result.x, problem.solve().x)
