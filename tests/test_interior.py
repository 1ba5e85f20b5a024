"""Exact answers to small problems, and large ones that have to be factorised."""

import sys

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sp
from reference import make
from sample_problems import run_python

import psc_fast as psc

both_calls = pytest.mark.parametrize("call", [psc.solve, psc.fit])


def decays(seed, noise):
    A = np.exp(-np.outer(np.linspace(0, 5, 200), np.logspace(-1, 1.5, 100)))
    return A, A[:, [20, 50, 80]] @ [1, 2, 1.5] + np.random.default_rng(seed).normal(0, noise, 200)


def poisson(side, top):
    """A membrane under a load, with its rim free to move. It must stay between 0 and `top`."""
    line = sp.diags_array([-1.0, 2, -1], offsets=[0, 1, 2], shape=(side, side + 2))
    inner = sp.eye_array(side, side + 2, k=1)
    A = sp.csr_array(sp.kron(line, inner) + sp.kron(inner, line))
    return A, {"lower": 20 / side**2, "upper": 20 / side**2, "domain": psc.Box(0, top)}


@both_calls
def test_nearly_parallel_rows(call):
    result = call([[2, 1], [1, 0.5001]], lower=[1, 3], upper=[1, 3], domain=psc.Box(0, None))
    assert result.x[0] == 0 and result.x[1] == pytest.approx(2.5003 / 1.25010001, rel=1e-12)


@both_calls
@pytest.mark.parametrize("kernels", ["", "portable"])
@pytest.mark.parametrize("noise", [1e-2, 1e-4])
def test_decays_have_scipys_zeros(call, noise, kernels, monkeypatch):
    monkeypatch.setenv("PSC_KERNELS", kernels)
    for seed in range(4):
        A, b = decays(seed, noise)
        expected = scipy.optimize.nnls(A, b, maxiter=10_000)[0]
        result = call(A, lower=b, upper=b, domain=psc.Box(0, None))
        assert result.status in ("infeasible", "optimal") and result.iterations < 50
        assert np.array_equal(result.x > 0, expected > 0)
        assert result.x == pytest.approx(expected, abs=1e-6)


@both_calls
@pytest.mark.parametrize("weights", [None, psc.HuberWeights(0.01), psc.LogWeights(1, 50)])
@pytest.mark.parametrize("domain", [psc.Box(0, 1), psc.Simplex(4.5)])
def test_no_variable_lingers_beside_its_bound(call, domain, weights):
    A, b = decays(0, 1e-2)
    result = call(A, lower=b, upper=b, domain=domain, weights=weights, max_iter=500)
    assert result.status in ("infeasible", "optimal")
    room = np.minimum(result.x, (domain.upper or np.inf) - result.x)
    assert (room == 0).sum() > 80 and room[room != 0].min() > 1e-6


@pytest.mark.parametrize("domain", ["orthant", "box", "mixed box", "simplex"])
def test_a_small_conflict_gets_all_digits(domain):
    for seed in range(10):
        problem = make(seed, domain, "per row", noise=1.0)
        result = problem.solve()
        assert result.status == "infeasible" and problem.is_proved_by(result)
        assert np.abs(problem.step(result.x, 1 / problem.lipschitz()) - result.x).max() < 1e-8


def test_the_finish_is_one_more_iteration():
    A, b = decays(0, 1e-2)
    problem, seen = {"lower": b, "upper": b, "domain": psc.Box(0, None)}, []
    whole = psc.solve(A, **problem, callback=lambda p: seen.append((p.iteration, p.penalty)))
    iterations, penalties = zip(*seen, strict=True)
    assert iterations == tuple(range(1, whole.iterations + 1)) and penalties[-1] == whole.penalty
    assert (np.diff(penalties) <= 0).all()
    short = psc.solve(A, **problem, max_iter=whole.iterations - 1)
    assert short.iterations == whole.iterations - 1 and short.penalty == penalties[-2]


@both_calls
def test_among_many_solutions_no_extreme_one_is_picked(call):
    A, b = decays(0, 0)
    result = call(A[::40], lower=b[::40], upper=b[::40], domain=psc.Box(0, None))
    assert result.max_violation < 1e-5 and (result.x > 0).sum() > 20


@pytest.mark.parametrize(("top", "status"), [(3.5, "feasible"), (1.0, "infeasible")])
def test_a_grid_is_decided(top, status):
    A, problem = poisson(70, top)
    result = psc.solve(A, **problem, max_iter=400)
    assert result.status == status
    assert status == "feasible" or psc.check_certificate(A, result, **problem)


@pytest.mark.parametrize("kernels", ["", "portable"])
def test_a_factor_has_the_same_bits_on_any_number_of_threads(kernels, monkeypatch):
    """The matrix is too small for its own products to be threaded, but its factor is not."""
    monkeypatch.setenv("PSC_KERNELS", kernels)
    A, problem = poisson(50, 3.5)
    one, two, five = (
        psc.solve(A, **problem, objective=psc.Distance(5), threads=threads) for threads in (1, 2, 5)
    )
    assert one.status == "optimal" and one.iterations < 400
    assert np.array_equal(one.x, two.x) and np.array_equal(one.x, five.x)


def test_low_memory_leaves_a_large_factor_alone():
    A, problem = poisson(70, 3.5)
    assert psc.solve(A, **problem, max_iter=400, low_memory=True).status == "max_iter"


LIMITED = """
import resource
from test_interior import poisson, psc

A, problem = poisson(70, 3.5)
psc.solve([[1.0]], lower=1)
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
for megabytes in 60, 300:
    resource.setrlimit(resource.RLIMIT_AS, (used + (megabytes << 20), resource.RLIM_INFINITY))
    print(psc.solve(A, **problem, max_iter=400, threads=1).status.value)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")
def test_a_limit_on_the_address_space_is_no_error():
    assert run_python(LIMITED).split() == ["max_iter", "feasible"]
