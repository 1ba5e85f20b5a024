"""Bands, networks and grids go to the interior-point stage at once, or after a few steps."""

import numpy as np
import pytest
import scipy.sparse as sp
from fit_reference import differences
from scipy.optimize import isotonic_regression, linprog, nnls

import psc_fast as psc


@pytest.fixture(params=range(2))
def rng(request):
    return np.random.default_rng(request.param)


def transport(rng, sources, sinks):
    A = sp.vstack(
        [sp.kron(sp.eye(sources), np.ones(sinks)), sp.kron(np.ones(sources), sp.eye(sinks))], "csr"
    )
    return A, A @ rng.random(sources * sinks), rng.random(sources * sinks)


@pytest.mark.parametrize("shape", [(40, 50), (260, 6)])
def test_transport_with_its_dependent_rows(rng, shape):
    A, masses, cost = transport(rng, *shape)
    reference = linprog(cost, A_eq=A, b_eq=masses)
    result = psc.solve(A, lower=masses, upper=masses, domain=psc.Box(0), objective=psc.Linear(cost))
    assert result.status == "optimal" and result.iterations < 25
    assert result.objective == pytest.approx(reference.fun, rel=1e-6)
    np.testing.assert_array_equal(result.x == 0, reference.x == 0)


@pytest.mark.parametrize("surplus", [1e-2, 10])
def test_masses_that_do_not_balance_are_proved_to_conflict(rng, surplus):
    A, masses, cost = transport(rng, 20, 30)
    masses[0] += surplus
    problem = {"lower": masses, "upper": masses, "domain": psc.Box(0)}
    result = psc.solve(A, **problem, objective=psc.Linear(cost))
    assert result.status == "infeasible" and psc.check_certificate(A, result, **problem)


def test_conflicting_rows_beside_a_ray_are_not_unbounded():
    A = [[1, -1, 0], [1, -1, 0], [0, 0, 1]]
    problem = {"lower": [0, 1, 0], "upper": [0, 1, 1], "objective": psc.Linear([-1, -1, 0])}
    assert psc.solve(A, **problem).status == "infeasible"


def test_isotonic_regression(rng):
    data = rng.normal(np.linspace(0, 3, 3000), 0.5)
    rises = sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(2999, 3000))
    result = psc.solve(rises, lower=0, objective=psc.Distance(data))
    assert result.status == "optimal" and result.iterations < 30
    np.testing.assert_allclose(result.x, isotonic_regression(data).x, atol=1e-4)


@pytest.mark.parametrize("kernels", ["", "portable"])
@pytest.mark.parametrize("variant", ["plain", "gaps", "sum"])
def test_deconvolution_in_a_band(rng, variant, kernels, monkeypatch):
    """With gaps, a row's columns are not adjacent; the sum is a dense row beside the band."""
    monkeypatch.setenv("PSC_KERNELS", kernels)
    n, offsets = 500, np.arange(-9, 10)
    A = sp.diags_array(list(np.exp(-((offsets / 4) ** 2))), offsets=offsets, shape=(n, n)).toarray()
    A *= rng.random(A.shape) > (0.1 if variant == "gaps" else 0)
    A = np.vstack([A, np.ones(n)]) if variant == "sum" else A
    b = A @ (rng.random(n) < 0.1) + rng.normal(0, 0.01, len(A))
    weights = rng.uniform(0.5, 2, len(A)) * (rng.random(len(A)) > 0.02)
    least = nnls(A * np.sqrt(weights)[:, None], b * np.sqrt(weights))[1] ** 2 / 2
    result = psc.fit(sp.csr_array(A), lower=b, upper=b, domain=psc.Box(0), weights=weights)
    assert result.status == "optimal" and result.iterations < 30
    assert result.objective == pytest.approx(least, rel=1e-7)


def by_clarabel(data, variation, box):
    cp = pytest.importorskip("cvxpy")
    x = cp.Variable(data.size)
    lengths = cp.norm(cp.vstack([D @ x for D in differences(variation)]), 2, axis=0)
    width = variation.smoothing
    total = cp.sum(cp.huber(lengths, width)) / (2 * width) if width else cp.sum(lengths)
    objective = cp.sum_squares(x - data) / 2 + variation.weight * total
    return cp.Problem(cp.Minimize(objective), [x >= box.lower, x <= box.upper]).solve(cp.CLARABEL)


@pytest.mark.parametrize("shape", [(12, 15), (5, 6, 7)])
@pytest.mark.parametrize("smoothing", [0, 1e-3])
def test_total_variation_on_several_axes(rng, shape, smoothing):
    """The first two variables are fixed, so that one difference has no free variable."""
    data = (np.indices(shape).sum(0) > 9).ravel() + rng.normal(0, 0.3, np.prod(shape))
    is_fixed = np.arange(data.size) < 2
    box = psc.Box(np.where(is_fixed, data, 0), np.where(is_fixed, data, 0.9))
    variation = psc.TotalVariation(shape, 0.4, smoothing=smoothing)
    result = psc.fit(sp.eye(data.size), lower=data, upper=data, domain=box, objective=variation)
    assert result.status == "optimal" and result.iterations < 30
    assert result.objective == pytest.approx(by_clarabel(data, variation, box), rel=1e-6)
