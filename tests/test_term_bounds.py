"""The check accepts each bound that a fit proves with L1, Entropy, Quadratic and simplices."""

from dataclasses import replace

import numpy as np
import pytest
from reference import NonnegativeBall

import psc_fast as psc

N = 6
TERMS = {
    "l1": lambda rng: [psc.L1(rng.random(N), rng.standard_normal(N))],
    "entropy": lambda rng: [psc.Entropy(rng.lognormal(size=N), rng.integers(0, 3, N))],
    "quadratic": lambda rng: [psc.Quadratic((B := rng.standard_normal((3, N))).T @ B)],
    "all": lambda rng: [
        *(term for name in ("l1", "l1", "entropy", "quadratic") for term in TERMS[name](rng)),
        psc.Distance(rng.standard_normal(N)),
    ],
}
DOMAINS = [
    None,
    psc.Box(-1, 2),
    psc.Ball(2, 0.3),
    psc.Simplex([1, 2], np.arange(N) % 2, [0.5, 1, None, 0.9, 0.4, 0.8]),
    NonnegativeBall(2),
]


def make(seed, terms, domain):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((8, N))
    inside = rng.random(N) if domain is None else domain.project(rng.random(N))
    hard = np.arange(8) < seed % 3
    b = A @ inside + ~hard * rng.standard_normal(8)
    return A, {
        "lower": b,
        "upper": b,
        "hard": hard,
        "domain": domain,
        "objective": TERMS[terms](rng),
    }


@pytest.mark.parametrize("terms", TERMS)
def test_the_bounds_of_fits(terms):
    proved = 0
    for seed, domain in enumerate(DOMAINS):
        A, problem = make(seed, terms, domain)
        result = psc.fit(A, **problem, objective_rtol=1e-7, max_iter=2000)
        if result.lower_bound is not None and result.status == "optimal":
            proved += 1
            assert psc.check_certificate(A, result, **problem), seed
            planted = replace(result, lower_bound=result.objective * 1.001)
            assert not psc.check_certificate(A, planted, **problem), seed
    assert proved >= 2


@pytest.mark.parametrize("terms", ["entropy", "all"])
@pytest.mark.parametrize("seed", range(12))
def test_an_entropy_in_a_ball_that_reaches_below_zero(terms, seed):
    A, problem = make(seed, terms, psc.Ball(2, 0.3))
    result = psc.fit(A, **problem, max_iter=200)
    assert result.status == "optimal"
    if np.linalg.norm(result.x - 0.3) < 1.99:
        free = psc.fit(A, **{**problem, "domain": None})
        assert result.objective == pytest.approx(free.objective, 2e-4)
