"""Kernels, storage types, threads, layouts and screening change the speed and nothing else."""

from itertools import pairwise, product

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from reference import DOMAINS, WEIGHTS, around, sparse_matrix

import psc_fast as psc

ROW_METHODS = ["cimmino", "residual_selection", "sirt", "sart", "kaczmarz"]
FORMULAS = ["surrogate", "cq", *ROW_METHODS]


def ragged(rng, n=300):
    """Rows of each length from 0 to 70, scattered and in runs, with values exact in float32."""
    A = np.zeros((142, n))
    for length in range(71):
        A[2 * length, rng.choice(n, length, replace=False)] = rng.standard_normal(length)
        A[2 * length + 1, n - length :] = rng.standard_normal(length)
    return sp.csr_array(A.astype(np.float32), dtype=float)


def stored_as(A, values, indices):
    A = A.astype(values)
    A.indices, A.indptr = A.indices.astype(indices), A.indptr.astype(indices)
    return A


def dose_like(rng, m, n):
    """Positive rows in runs of adjacent columns, with values exact in float32."""
    columns = (rng.integers(0, n - 12, (m, 3, 1)) + np.arange(12)).ravel()
    values = rng.integers(1, 1024, columns.size) / 1024
    A = sp.csr_array((values, columns, 36 * np.arange(m + 1)), shape=(m, n))
    A.sum_duplicates()
    return A


MATRICES = {
    "tall": lambda rng: sparse_matrix(rng, 30_000, 400, 10),
    "runs": lambda rng: dose_like(rng, 9000, 300),
    "past 16 bits": lambda rng: sparse_matrix(rng, 10_000, 70_000, 30),
}


def large(kind="tall", domain="free", **bounds):
    """Large enough for threads and for screening."""
    rng = np.random.default_rng(0)
    A = MATRICES[kind](rng)
    assert A.nnz >= 262_144
    return around(rng, A, DOMAINS[domain](rng, A.shape[1]), **{"width": 3.0} | bounds)


def assert_long_steps(problem, steps, **options):
    points = problem.iterates(method="surrogate", max_iter=steps, **options)
    assert len(points) > min(steps, 10)
    for x, after in pairwise(points):
        assert_allclose(after, problem.step(x, problem.long_step(x)), rtol=0, atol=1e-9)


@pytest.mark.parametrize("indices", [np.int32, np.int64])
@pytest.mark.parametrize("values", [np.float32, np.float64])
@pytest.mark.parametrize("method", FORMULAS)
def test_the_best_kernels_match_the_portable_ones(method, values, indices, monkeypatch):
    rng = np.random.default_rng(0)
    problem = around(rng, ragged(rng), psc.Box(-1, 1), width=0.01).but(normalize=True)
    monkeypatch.setenv("PSC_KERNELS", "portable")
    assert psc.show_config()["kernels"] == "portable"
    expected = problem.solve(method=method, max_iter=4, relaxation=0.9).x
    problem = problem.but(A=stored_as(problem.A, values, indices))
    for kernels in ("portable", ""):
        monkeypatch.setenv("PSC_KERNELS", kernels)
        x = problem.solve(method=method, max_iter=4, relaxation=0.9).x
        assert_allclose(x, expected, rtol=0, atol=1e-11)


def test_unknown_kernels_are_refused(monkeypatch):
    monkeypatch.setenv("PSC_KERNELS", "abacus")
    with pytest.raises(ValueError, match="PSC_KERNELS"):
        psc.solve([[1.0]], lower=1)


def test_float32_values_are_summed_in_double():
    A = sp.csr_array(np.tile(np.float32([2**24, 1, -(2**24)]), (1, 11)))
    assert psc.solve(A, upper=0, x0=1 + 2**-26, max_iter=0).violation[0] == pytest.approx(
        11 * (1 + 2**-26), rel=1e-12
    )


@pytest.mark.parametrize("kind", MATRICES)
def test_a_long_run_keeps_to_the_formula_in_any_layout(kind, monkeypatch):
    problem = large(kind, "box", sides="bands", width=0)
    gamma, expected = 0.1 / np.square(problem.A.data).sum(), np.zeros(problem.A.shape[1])
    for _ in range(80):
        expected = problem.step(expected, gamma)
    for kernels, low_memory in product(["portable", ""], [False, True]):
        monkeypatch.setenv("PSC_KERNELS", kernels)
        x = problem.solve(method="cq", step=gamma, max_iter=80, low_memory=low_memory, threads=2).x
        assert_allclose(x, expected, rtol=0, atol=1e-11 * np.abs(expected).max())


@pytest.mark.parametrize("threads", [1, 3, 64])
@pytest.mark.parametrize("kind", MATRICES)
def test_any_thread_count_keeps_to_the_formula(kind, threads):
    assert_long_steps(large(kind, "box"), 3, threads=threads)


@pytest.mark.parametrize("low_memory", [False, True])
def test_64_threads_on_a_matrix_too_wide_for_a_sum_each(low_memory):
    rng = np.random.default_rng(1)
    problem = around(rng, sparse_matrix(rng, 3000, 1_200_000, 100), psc.Box(-1, 1))
    assert_long_steps(problem, 2, threads=64, low_memory=low_memory)
    result = problem.solve(threads=64, low_memory=low_memory)
    assert result.status == "feasible" and problem.is_met_by(result.x, result.atol)


@pytest.mark.parametrize("threads", [2, 64])
@pytest.mark.parametrize("method", ["auto", "surrogate", "cq", "sirt", "sart"])
def test_the_same_thread_count_gives_the_same_bits(method, threads):
    problem = large(domain="box", noise=1.0)
    first, second = (problem.solve(method=method, threads=threads, max_iter=8) for _ in range(2))
    assert_array_equal(first.x, second.x)
    assert_array_equal(first.history.penalty, second.history.penalty)
    assert first.passes == second.passes


@pytest.mark.parametrize("weights", WEIGHTS)
def test_screening_misses_no_violated_row_of_a_long_step(weights):
    problem = large(domain="box")
    problem = problem.but(weights=WEIGHTS[weights](np.random.default_rng(0), 30_000))
    assert_long_steps(problem, 25)


@pytest.mark.parametrize("method", ["surrogate", "cq", "cimmino", "sirt"])
def test_screening_saves_passes_and_keeps_the_iterates(method):
    problem = large("runs", "orthant")
    screened, plain = (problem.solve(method=method, max_iter=30, _screen=s) for s in (True, False))
    assert_allclose(screened.x, plain.x, rtol=0, atol=1e-8)
    assert_allclose(screened.violation, problem.violation(screened.x), atol=1e-11)
    assert screened.passes < plain.passes


@pytest.mark.parametrize("noise", [0.0, 0.5])
@pytest.mark.parametrize("domain", ["free", "orthant", "ball", "simplex", "custom"])
@pytest.mark.parametrize("kind", ["tall", "runs"])
def test_auto_gives_the_same_verdict_however_it_reads_the_rows(kind, domain, noise):
    problem = large(kind, domain, noise=noise)
    plain = problem.solve(_screen=False, low_memory=True, threads=1)
    result = problem.solve(threads=2)
    assert result.status == plain.status == ("infeasible" if noise else "feasible")
    assert_allclose(result.violation, problem.violation(result.x), atol=1e-11)
    if noise:
        assert problem.is_proved_by(result)
        assert problem.penalty(result.x) == pytest.approx(plain.penalty, rel=1e-4)
    else:
        assert problem.is_met_by(result.x, result.atol)


@pytest.mark.parametrize("method", ["auto", "surrogate", "cq", "sirt"])
def test_a_callback_sees_true_figures_and_changes_nothing(method):
    problem, seen = large("runs", "orthant", noise=0.5), []

    def watch(progress):
        worst = np.abs(problem.violation(progress.x)).max()
        seen.append(
            [progress.penalty / problem.penalty(progress.x), progress.max_violation / worst]
        )

    watched = problem.solve(method=method, max_iter=25, callback=watch)
    assert_array_equal(watched.x, problem.solve(method=method, max_iter=25).x)
    assert len(seen) >= watched.iterations > 0
    assert_allclose(seen, 1, rtol=1e-10)
