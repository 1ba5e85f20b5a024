"""Working sets and Newton models change how long the late steps take, and not where they lead."""

import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
import scipy.sparse as sp

import psc_fast as psc
from psc_fast import imaging


def scan(rng):
    """Noisy bands around a disc, with its columns in no order: clusters, and a working set."""
    A = imaging.parallel_beam(56, 80).tocsc()[:, rng.permutation(56 * 56)].tocsr()
    y = A @ (rng.random(A.shape[1]) < 0.6) + rng.normal(0, 3, A.shape[0])
    return A, y - 1, y + 1, (0, np.inf)


def doses(rng):
    """Long, overlapping rows on few columns: the whole Hessian."""
    places = rng.random((3000, 1)) - np.linspace(0, 1, 200)
    A = sp.csr_array(np.exp(-((places / 0.006) ** 2)) + 0.01 * rng.random(places.shape))
    y = A @ rng.random(200).round() + rng.normal(0, 0.3, 3000)
    return A, y - 0.3, y + 0.3, (0, 1.2)


def halfspaces(rng, columns=1500):
    A = sp.random_array((30_000, columns), density=12 / columns, rng=rng, format="csr")
    A.data = rng.standard_normal(A.nnz)
    upper = A @ rng.standard_normal(columns) + rng.normal(0.5, 0.6, A.shape[0])
    return A, np.full(A.shape[0], -np.inf), upper, (-np.inf, np.inf)


def penalty_and_gradient(A, lower, upper, x, v=1.0, delta=np.inf):
    violation = A @ x - np.clip(A @ x, lower, upper)
    capped = np.clip(violation, -delta, delta)
    return np.sum(v * capped * (violation - capped / 2)), A.T @ (v * capped)


def least_penalty(A, lower, upper, box, start, **weights):
    return scipy.optimize.minimize(
        lambda x: penalty_and_gradient(A, lower, upper, x, **weights),
        start,
        jac=True,
        method="L-BFGS-B",
        bounds=[box] * A.shape[1],
        options={"ftol": 1e-14, "gtol": 0, "maxiter": 300},
    ).fun


@pytest.mark.parametrize("make", [scan, doses, halfspaces])
@pytest.mark.parametrize("kind", ["plain", "by row", "huber"])
def test_the_verdict_is_true(make, kind):
    rng = np.random.default_rng(0)
    A, lower, upper, box = make(rng)
    assert A.nnz > 2**18
    v = rng.random(A.shape[0]) * (rng.random(A.shape[0]) > 0.1) if kind != "plain" else 1.0
    delta = 0.4 if kind == "huber" else np.inf
    weights = psc.HuberWeights(delta, v) if kind == "huber" else v
    problem = {"lower": lower, "upper": upper, "domain": psc.Box(*box)}
    result = psc.solve(A, **problem, weights=weights)
    assert result.status == "infeasible"
    assert psc.check_certificate(A, result, **problem)
    penalty = penalty_and_gradient(A, lower, upper, result.x, v, delta)[0]
    assert result.penalty == pytest.approx(penalty, rel=1e-10)
    assert penalty <= least_penalty(A, lower, upper, box, result.x, v=v, delta=delta) * (1 + 1e-6)
    fitted = psc.fit(A, **problem, weights=weights)
    assert fitted.status == "optimal"
    assert fitted.objective <= penalty * (1 + 1e-4)


@pytest.mark.parametrize("make", [scan, doses])
def test_they_save_steps(make):
    A, lower, upper, box = make(np.random.default_rng(1))
    problem = {"lower": lower, "upper": upper, "domain": psc.Box(*box)}
    plain, default = psc.solve(A, **problem, low_memory=True), psc.solve(A, **problem)
    assert default.status == plain.status == "infeasible"
    assert default.iterations < 0.85 * plain.iterations


@pytest.mark.parametrize("kernels", ["portable", ""])
@pytest.mark.parametrize("columns", [1500, 70_000])
def test_a_working_set_reaches_a_proof_on_open_variables(columns, kernels, monkeypatch):
    """That takes slopes of 1e-12, from a copy in float32 with narrow or wide indices."""
    monkeypatch.setenv("PSC_KERNELS", kernels)
    A, _, upper, _ = halfspaces(np.random.default_rng(2))
    A = sp.block_diag([A] * (1 + columns // 1600), format="csr")[:: 1 + columns // 30_000]
    upper = np.tile(upper, 1 + columns // 1600)[:: 1 + columns // 30_000] - 0.5
    result = psc.solve(A, upper=upper)
    assert result.status == "infeasible"
    slope = A.T @ result.violation
    assert np.linalg.norm(slope) < 1e-10 * np.linalg.norm(abs(A).T @ result.violation)


@pytest.mark.parametrize("make", [scan, doses, halfspaces])
def test_units_repeats_and_callbacks_leave_the_bits(make):
    A, lower, upper, box = make(np.random.default_rng(3))
    options = {"domain": psc.Box(*box), "max_iter": 80, "threads": 2}
    first = psc.solve(A, lower=lower, upper=upper, **options)
    watched = psc.solve(A, lower=lower, upper=upper, **options, callback=lambda _: None)
    unit = 2.0**-90
    scaled = psc.solve(unit * A, lower=unit * lower, upper=unit * upper, **options)
    np.testing.assert_array_equal(watched.x, first.x)
    np.testing.assert_array_equal(scaled.x, first.x)


def test_a_patch_finds_weak_directions_on_few_variables():
    """Some columns come in near twins, which a scale for each variable cannot tell apart."""
    rng = np.random.default_rng(4)
    places = rng.integers(0, [[20_000], [2100]], (2, 400_000))
    A = sp.csc_array((rng.standard_normal(400_000), tuple(places)))
    twins = A[:, :100].copy()
    gaps = np.repeat(np.geomspace(3e-3, 0.1, 100), np.diff(twins.indptr))
    twins.data *= 1 + gaps * rng.standard_normal(twins.nnz)
    A = sp.hstack([A, twins], format="csr")
    b = A @ rng.standard_normal(2200) + rng.normal(0, 0.1, 20_000)
    options = {"lower": b, "upper": b, "max_iter": 110}
    plain, default = psc.solve(A, **options, _screen=False), psc.solve(A, **options)
    residual = A @ scipy.linalg.solve((A.T @ A).toarray(), A.T @ b, assume_a="pos") - b
    least = residual @ residual / 2
    assert default.penalty - least < 0.05 * (plain.penalty - least)


def test_long_even_rows_sleep_through_moves_of_single_variables():
    """Rows of one entry feel all of such a move, and must still be met."""
    rng = np.random.default_rng(5)
    rays = imaging.parallel_beam(128, 40).tocsr()
    A = sp.vstack([rays, sp.eye_array(128 * 128, format="csr")[::500]], format="csr")
    disc = 0.5 * (np.hypot(*np.mgrid[-64:64, -64:64]) < 50)
    y = A @ disc.ravel() + rng.uniform(-0.2, 0.2, A.shape[0])
    problem = {"lower": y - 0.21, "upper": y + 0.21, "domain": psc.Box(0, 1)}
    result = psc.solve(A, **problem, noise_level=1e-300)  # without the opening
    assert result.status == "feasible"
    assert abs(A @ result.x - y).max() <= 0.21 + 1e-3
    assert result.passes < 0.44 * result.evaluations
