"""Basis pursuit denoising, against Clarabel and the conditions of optimality."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator
from within_reference import Split, find_fault

import psc_fast as psc


def sensing(seed, rows=24, columns=60, nonzeros=4, noise=0.05):
    rng = np.random.default_rng(seed)
    A, x = rng.standard_normal((rows, columns)), np.zeros(columns)
    x[rng.choice(columns, nonzeros, replace=False)] = rng.uniform(1, 2, nonzeros)
    error = noise * rng.standard_normal(rows)
    return Split(A, psc.Ball(np.linalg.norm(error), A @ x + error), terms=(psc.L1(),))


def with_empty_lines(split, rng):
    A = split.A.copy()
    A[:, :3] = A[np.argmin(np.abs(split.within.center))] = 0
    wider = psc.Ball(split.within.radius + 1, split.within.center)
    return replace(split, A=A, within=wider, terms=(psc.L1(1, np.arange(60) == 1),))


CHANGES = {
    "plain": lambda split, rng: split,
    "orthant": lambda split, rng: replace(split, domain=psc.Box(0, None)),
    "tight box": lambda split, rng: replace(split, domain=psc.Box(-0.2, 1)),
    "box without zero": lambda split, rng: replace(split, domain=psc.Box(0.01, 5)),
    "weights": lambda split, rng: replace(split, terms=(psc.L1(rng.uniform(0.5, 2, 60)),)),
    "point": lambda split, rng: replace(split, terms=(psc.L1(2, 0.5 * (rng.random(60) < 0.05)),)),
    "uneven columns": lambda split, rng: replace(split, A=split.A * rng.uniform(0.3, 3, 60)),
    "empty lines": with_empty_lines,
    "hard, with a weight": lambda split, rng: replace(split, call="hard", weight=7.0),
}


@pytest.mark.parametrize("change", CHANGES)
def test_the_least_sum_is_clarabels(change):
    for seed, wrap in enumerate([np.asarray, sp.csr_array, aslinearoperator]):
        split = CHANGES[change](sensing(seed), np.random.default_rng(seed))
        result = split.run(wrap)
        assert result.status == "optimal" and find_fault(split, result) is None
        assert np.linalg.norm(split.A @ result.x - split.within.center) <= split.within.radius


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("wrap", [np.asarray, aslinearoperator])
def test_zeros_are_exact_and_steps_are_few(wrap, dtype):
    split = sensing(0, 100, 400, 8)
    result = split.run(lambda A: wrap(A.astype(dtype)))
    slopes = np.abs(split.A.T @ result.multipliers)
    assert result.objective - result.lower_bound <= 1e-4 * result.objective
    assert "proves" in result.message and result.evaluations < 80
    assert np.all(result.x[slopes < 0.999] == 0) and np.all(slopes <= 1 + 1e-5)


def test_zeros_stay_exact_when_the_search_takes_over():
    """A blur is too ill-conditioned for gradient steps alone."""
    rng, places = np.random.default_rng(0), np.arange(60)
    A, error = np.exp(-(((places[:, None] - places) / 3) ** 2)), 0.01 * rng.standard_normal(60)
    ball = psc.Ball(np.linalg.norm(error), A[:, [10, 13, 40]].sum(axis=1) + error)
    for weight in 1, np.r_[0, np.ones(59)]:
        split = Split(A, ball, terms=(psc.L1(weight),))
        result = split.run(aslinearoperator)
        assert find_fault(split, result) is None and np.count_nonzero(result.x) < 15


@pytest.mark.parametrize("x0", [0, 0.01])
def test_a_ball_that_holds_zero(x0):
    split = sensing(0)
    result = split.run(within=psc.Ball(1e3, split.within.center), x0=x0)
    assert (result.status, result.lower_bound) == ("optimal", 0) and not result.x.any()


@pytest.mark.parametrize("radius", [0, 1e-13, 1e-7])
def test_a_radius_near_zero_recovers_the_signal(radius):
    split = sensing(1, noise=0)
    result = split.run(within=psc.Ball(radius, split.within.center))
    assert result.status == "optimal" and np.sum(np.abs(result.x) > 1e-5) == 4


def test_a_warm_start_and_a_noise_level_take_the_same_way():
    split = sensing(2)
    cold, ball = split.run(), split.within
    assert split.run(x0=cold.x, multipliers=cold.multipliers).iterations <= cold.iterations // 4
    rows = {"lower": ball.center, "upper": ball.center, "noise_level": ball.radius}
    assert np.array_equal(split.run(within=None, **rows).x, cold.x)


def test_a_noise_level_on_bands():
    split = sensing(3)
    b = split.within.center
    options = {"lower": b - 0.5, "upper": b + 0.5, "noise_level": 0.1, "objective": psc.L1()}
    result = psc.solve(split.A, **options)
    assert np.linalg.norm(split.A @ result.x - np.clip(split.A @ result.x, b - 0.5, b + 0.5)) <= 0.1
    assert psc.check_certificate(split.A, result, **options)
    assert np.abs(result.x).sum() <= result.lower_bound * (1 + 1.001e-4)
