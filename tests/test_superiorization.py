"""Total variation against NumPy, and the promises of the steps between iterations."""

from itertools import pairwise

import numpy as np
import pytest
import scipy.sparse as sp

import psc_fast as psc
from psc_fast import imaging

METHODS = ["auto", "surrogate", "cq", "cimmino", "residual_selection", "sirt", "sart", "kaczmarz"]
SHAPES = [(9,), (5, 7), (1, 6), (6, 1), (3, 4, 5), (4, 1, 3), (2, 3, 1), (211, 313), (37, 41, 43)]


def total_variation(image):
    """Value and gradient, with forward differences that are zero at the far edges."""
    axes = range(image.ndim)
    slopes = [np.diff(image, axis=axis, append=image.take([-1], axis)) for axis in axes]
    length = np.sqrt(sum(slope**2 for slope in slopes))
    safe = np.where(length > 0, length, 1)
    return length.sum(), -sum(np.diff(slopes[axis] / safe, axis=axis, prepend=0) for axis in axes)


def perturbed(x0, superiorize, iterations=1, **options):
    """The points after the steps alone: the one row is far from met, and its step is negligible."""
    A, points = sp.eye(1, x0.size), {0: x0}
    psc.solve(
        A,
        lower=1e3 * (np.abs(x0).max() or 1),
        x0=x0.ravel(),
        method="cq",
        step=1e-30,
        max_iter=iterations,
        superiorize=superiorize,
        callback=lambda p: points.update({p.iteration: p.x.reshape(x0.shape).copy()}),
        **options,
    )
    return list(points.values())


def test_the_numpy_gradient_matches_finite_differences():
    image, direction = np.random.default_rng(0).normal(size=(2, 3, 4, 5))
    ahead, behind = (total_variation(image + h * direction)[0] for h in (1e-6, -1e-6))
    assert (ahead - behind) / 2e-6 == pytest.approx((total_variation(image)[1] * direction).sum())


@pytest.mark.parametrize("flat_parts", [False, True])
@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_a_step_follows_the_gradient(shape, flat_parts):
    image = np.random.default_rng(1).normal(size=shape)
    if flat_parts:
        image = image.clip(-0.5)
    gradient = total_variation(image)[1]
    steps = psc.Superiorization(psc.TotalVariation(shape), step=1e-3, steps=1)
    moved = perturbed(image, steps)[1]
    expected = image - 1e-3 * gradient / np.linalg.norm(gradient)
    np.testing.assert_allclose(moved, expected, rtol=0, atol=1e-13)


@pytest.mark.parametrize("shape", [(12, 9), (5, 6, 7)], ids=str)
def test_long_steps_are_judged_by_the_same_value_as_in_numpy(shape):
    """Most of these steps are too long, and the value decides how often each is halved."""
    image = np.random.default_rng(2).normal(size=shape)
    built_in, own = (
        perturbed(image, psc.Superiorization(objective, step=500.0, steps=3), 3)
        for objective in (psc.TotalVariation(shape), lambda x: total_variation(x.reshape(shape)))
    )
    np.testing.assert_allclose(built_in, own, atol=1e-9)
    assert np.linalg.norm(built_in[1] - image) < 100
    assert all(total_variation(b)[0] < total_variation(a)[0] for a, b in pairwise(built_in))


@pytest.mark.parametrize("shape", [(401, 397), (53, 59, 61)], ids=str)
def test_threads_give_the_same_bits(shape):
    image = np.random.default_rng(3).random(shape)
    one, *others = (perturbed(image, psc.TotalVariation(shape), threads=t)[1] for t in (1, 2, 7))
    assert not np.array_equal(one, image)
    assert all(np.array_equal(one, other) for other in others)


@pytest.mark.parametrize("unit", [2.0**-70, 2.0**70])
def test_the_default_steps_follow_the_unit_of_x(unit):
    image = np.random.default_rng(4).random((8, 8))
    plain, scaled = (perturbed(u * image, psc.TotalVariation((8, 8)), 3)[3] for u in (1, unit))
    np.testing.assert_allclose(scaled / unit, plain, rtol=1e-9)


def test_steps_shrink_geometrically_so_that_their_sum_is_finite():
    steps = psc.Superiorization(lambda x: (x[1], [0, 1]), step=2.0, decay=0.5, steps=2)
    heights = [point[1] for point in perturbed(np.zeros(2), steps, 12)]
    np.testing.assert_allclose(heights, -4 * (1 - 0.25 ** np.arange(13)))


def test_the_first_step_is_a_tenth_of_x():
    steps = psc.Superiorization(lambda x: (x[1], [0, 1]), steps=1)
    np.testing.assert_allclose(perturbed(np.array([3.0, 4.0]), steps)[1], [3, 3.5])


def test_a_gradient_that_points_the_wrong_way_moves_nothing():
    start = np.array([3.0, 4.0])
    np.testing.assert_array_equal(perturbed(start, lambda x: (x[1], [0, -1]), 2)[2], start)


def test_steps_that_fail_are_used_up_too():
    calls = []
    steps = psc.Superiorization(lambda x: (calls.append(x) or 1.0, [0, 1]), decay=0.5)
    assert len(perturbed(np.array([3.0, 4.0]), steps, 200)) == 201
    assert 20 < len(calls) < 200


@pytest.mark.parametrize("domain", [psc.Box(0, 1), psc.Ball(2.0), psc.Simplex(3.0)], ids=repr)
def test_the_objective_only_sees_points_of_the_domain(domain):
    seen = []

    def objective(x):
        seen.append(x.copy())
        return x @ np.arange(4), np.arange(4)

    perturbed(np.full(4, 0.75), psc.Superiorization(objective, step=5.0), 2, domain=domain)
    assert len(seen) > 2
    np.testing.assert_allclose([domain.project(x) for x in seen], seen, atol=1e-12)


def small_scan():
    A = imaging.parallel_beam(12, 5)
    return A, A @ imaging.shepp_logan(12).ravel()


@pytest.mark.parametrize("method", METHODS)
def test_a_feasible_verdict_is_true_and_the_image_smoother(method):
    A, y = small_scan()
    problem = {"lower": y - 0.1, "upper": y + 0.1, "domain": psc.Box(0, 1), "method": method}
    plain = psc.solve(A, **problem)
    smooth = psc.solve(A, superiorize=psc.TotalVariation((12, 12)), **problem)
    assert smooth.status == "feasible"
    assert np.abs(A @ smooth.x - y).max() <= 0.1 + 1e-4
    assert smooth.x.min() >= 0 and smooth.x.max() <= 1
    before, after = (total_variation(r.x.reshape(12, 12))[0] for r in (plain, smooth))
    assert after < before


@pytest.mark.parametrize("method", METHODS)
def test_an_infeasible_problem_gets_a_true_certificate_and_true_figures(method):
    A, y = small_scan()
    y = y + np.random.default_rng(5).normal(0, 0.5, y.size) * (y > 0)
    problem = {"lower": y, "upper": y, "domain": psc.Box(0, 1)}
    least = psc.solve(A, penalty_rtol=1e-8, **problem).penalty
    result = psc.solve(
        A, method=method, superiorize=psc.TotalVariation((12, 12)), max_iter=3000, **problem
    )
    assert result.status != "feasible" and psc.check_certificate(A, result, **problem)
    np.testing.assert_allclose(result.violation, A @ result.x - y, atol=1e-10)
    assert result.status == "infeasible" or method != "auto"
    assert result.status != "infeasible" or result.penalty <= least * (1 + 1e-4)


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: psc.TotalVariation(4), ValueError, "1 to 3 extents"),
        (lambda: psc.TotalVariation(np.array(4)), ValueError, "1 to 3 extents"),
        (lambda: psc.TotalVariation({1, 4}), ValueError, "1 to 3 extents"),
        (lambda: psc.TotalVariation((1, 1, 2, 2)), ValueError, "1 to 3 extents"),
        (lambda: psc.TotalVariation((2, 0)), ValueError, "at least 1"),
        (lambda: psc.TotalVariation((2.0, 2)), TypeError, "integer"),
        (lambda: psc.TotalVariation((2, 3)), ValueError, "does not hold the 4 columns"),
        (lambda: psc.TotalVariation((2**62, 2**62, 4)), ValueError, "does not hold"),
        (lambda: psc.TotalVariation, TypeError, "the class itself"),
        (lambda: "tv", TypeError, "callable"),
        (lambda: psc.Superiorization(sum, step=0), ValueError, "step"),
        (lambda: psc.Superiorization(sum, decay=1), ValueError, "decay"),
        (lambda: psc.Superiorization(sum, steps=0), ValueError, "steps"),
        (lambda: lambda x: 1.0, TypeError, r"\(value, gradient\)"),
        (lambda: lambda x: (1.0, x[:3]), ValueError, "3 values instead of 4"),
        (lambda: lambda x: (np.nan, x), ValueError, "not finite"),
        (lambda: lambda x: (1.0, x * np.inf), ValueError, "not finite"),
        (lambda: lambda x: 1 / 0, ZeroDivisionError, "division"),
    ],
)
def test_bad_objectives_are_refused(make, error, message):
    with pytest.raises(error, match=message):
        perturbed(np.arange(1.0, 5.0), make())
