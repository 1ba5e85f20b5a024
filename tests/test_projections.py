"""Projections meet their optimality conditions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from reference import DOMAINS, project

import psc_fast as psc

SIZES = [1, 2, 7, 100, 50_000]


def points(n):
    rng = np.random.default_rng(n)
    x = rng.standard_normal(n)
    return [x, 1e-3 * x, 1e6 * x, np.sort(x), np.round(x), np.ones(n), np.zeros(n), -np.abs(x)]


@pytest.mark.parametrize("n", SIZES)
def test_box_clips(n):
    box = DOMAINS["mixed box"](np.random.default_rng(0), n)
    for x in points(n):
        assert_array_equal(box.project(x), np.clip(x, box.lower, box.upper))


@pytest.mark.parametrize("n", SIZES)
def test_ball_moves_an_outer_point_along_its_ray(n):
    center = np.linspace(-1, 1, n) / n
    for x in points(n):
        nearest, length = psc.Ball(2.0, center).project(x), np.linalg.norm(x - center)
        if length <= 2:
            assert_array_equal(nearest, x)
        else:
            assert_allclose(nearest - center, (x - center) * 2 / length, rtol=0, atol=1e-12)


@pytest.mark.parametrize("total", [1e-3, 1.0, 1e4])
@pytest.mark.parametrize("n", SIZES)
def test_simplex_lowers_its_support_by_one_level(n, total):
    for x in points(n):
        nearest = psc.Simplex(total).project(x)
        assert nearest.min() >= 0 and nearest.sum() == pytest.approx(total, rel=1e-11)
        lowered, rounding = x - nearest, 1e-12 * (np.abs(x).max() + total)
        assert lowered[nearest > 0].min() >= lowered.max() - rounding


@pytest.mark.parametrize("kind", ["box", "mixed box", "ball", "simplex"])
def test_no_point_of_the_set_makes_an_acute_angle(kind):
    rng = np.random.default_rng(1)
    domain = DOMAINS[kind](rng, 6)
    members = np.array([project(domain, z) for z in 2 * rng.standard_normal((100, 6))])
    for x in 3 * rng.standard_normal((20, 6)):
        nearest = domain.project(x)
        assert ((members - nearest) @ (x - nearest)).max() <= 1e-12
        assert_allclose(domain.project(nearest), nearest, rtol=0, atol=1e-14)


@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_extreme_units_neither_overflow_nor_vanish(unit):
    x = unit * np.array([3.0, 4.0])
    assert_allclose(psc.Ball(unit).project(x) / unit, [0.6, 0.8])
    assert_allclose(psc.Simplex(3 * unit).project(x) / unit, [1, 2])


def test_a_far_point_does_not_swallow_the_set():
    assert_allclose(psc.Simplex().project([1e300, 1e300, -1e300]), [0.5, 0.5, 0])
    assert_allclose(psc.Ball(1e-200).project([3e200, 4e200]), [6e-201, 8e-201])
    assert_allclose(psc.Ball(1).project([1.5e308, 1.5e308]), [0.5**0.5] * 2)
    assert_array_equal(psc.Ball(0, [1, 2]).project([5, 5]), [1, 2])
