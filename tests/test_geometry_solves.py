"""A geometry as the solver's operator."""

import signal
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

import psc_fast as psc
from psc_fast.imaging._geometry import ConeBeam, FanBeam, Geometry, ParallelBeam

ANGLES = np.linspace(0, 2 * np.pi, 13, endpoint=False)
DISTANCES = {"source_distance": 30, "detector_distance": 10}
GEOMETRIES = {
    "parallel": ParallelBeam(ANGLES, 20, image_shape=(10, 12), center=9.2, pixel_size=1.2),
    "fan stack": FanBeam(ANGLES, 20, image_shape=(8, 10, 12), **DISTANCES),
    "cone": ConeBeam(ANGLES, (12, 20), image_shape=(7, 10, 12), **DISTANCES),
}
each_geometry = pytest.mark.parametrize("G", GEOMETRIES.values(), ids=GEOMETRIES)


def data(G, noise=0.0):
    rng = np.random.default_rng(0)
    return G.matvec(rng.random(G.shape[1])) + noise * rng.normal(size=G.shape[0])


@each_geometry
def test_the_verdicts_are_those_of_the_matrix(G, monkeypatch):
    A, exact, noisy = G.tocsr(), data(G), data(G, 0.3)
    monkeypatch.delattr(Geometry, "_multiply")  # no product goes through Python
    result = psc.solve(G, lower=exact - 0.01, upper=exact + 0.01, domain=psc.Box(0, 1))
    assert result.status == "feasible" and np.abs(A @ result.x - exact).max() < 0.0101
    ours, stored = (psc.solve(M, lower=noisy, upper=noisy, domain=psc.Box(0, 1)) for M in (G, A))
    assert ours.status == stored.status == "infeasible"
    assert ours.penalty == pytest.approx(stored.penalty, rel=2e-4)


@each_geometry
@pytest.mark.parametrize("case", ["sirt", "views", "shuffled", "count", "offsets"])
def test_row_action_methods_make_the_iterates_of_the_matrix(G, case):
    offsets = np.array([0, 4, 7, 10, 13]) * (G.shape[0] // 13)
    ours, stored = {
        "sirt": ({"method": "sirt"}, {}),
        "views": ({}, {"blocks": 13}),
        "shuffled": ({"seed": 1}, {"blocks": 13}),
        "count": ({"blocks": 4}, {"blocks": offsets}),
        "offsets": ({"blocks": offsets[[0, 1, 1, 4]]}, {}),
    }[case]
    b = data(G, 0.01)
    options = {"lower": b, "upper": b, "domain": psc.Box(0, None), "max_iter": 3, "method": "sart"}
    expected = psc.solve(G.tocsr(), **options | ours | stored).x
    assert_allclose(psc.solve(G, **options | ours).x, expected, atol=1e-4)


@each_geometry
def test_a_fit_is_that_of_the_matrix(G):
    b, objective = data(G, 0.3), psc.TotalVariation(G.image_shape, weight=0.5)
    ours, stored = (psc.fit(M, lower=b, upper=b, objective=objective) for M in (G, G.tocsr()))
    assert ours.status == stored.status == "optimal"
    assert ours.objective == pytest.approx(stored.objective, rel=3e-4)


def test_what_a_geometry_cannot_do():
    G = GEOMETRIES["parallel"]
    for options, words in [
        ({"method": "sart", "blocks": 14}, "14 is more than the operator's 13 groups"),
        ({"method": "sart", "blocks": [0, 30, 260]}, r"blocks\[1\] is 30.*groups of 20"),
        ({"method": "kaczmarz"}, "needs the rows of a stored matrix"),
    ]:
        with pytest.raises(ValueError, match=words):
            psc.solve(G, lower=1, **options)


def test_a_subclass_keeps_its_own_products():
    class Doubled(ParallelBeam):
        def matvec(self, x):
            return 2 * super().matvec(x)

        def rmatvec(self, y):
            return 2 * super().rmatvec(y)

    x = psc.solve(Doubled([0.0], 1), lower=6, upper=6).x
    assert_allclose(x, [3], rtol=1e-5)


@each_geometry
def test_the_stated_norm_is_near_the_true_one(G):
    stated = psc._core.Projector(G._fields(), 1).frobenius_norm()
    assert stated == pytest.approx(np.linalg.norm(G.tocsr().data), rel=0.2)


@pytest.fixture
def ctrl_c_soon():
    """Ctrl-C's handler on a timer of CPU time, so that a loaded machine cannot make it early."""
    before = signal.signal(signal.SIGVTALRM, signal.default_int_handler)
    yield lambda: signal.setitimer(signal.ITIMER_VIRTUAL, 0.02)
    signal.setitimer(signal.ITIMER_VIRTUAL, 0)
    signal.signal(signal.SIGVTALRM, before)


@pytest.mark.skipif(sys.platform == "win32", reason="needs interval timers")
def test_ctrl_c_ends_a_product_midway(ctrl_c_soon):
    G = ParallelBeam(np.arange(1200.0), 1024)
    projector, image = psc._core.Projector(G._fields(), 1), np.ones(G.image_shape, np.float32)
    sinogram = np.zeros(G.sinogram_shape, np.float32)
    for is_adjoint, given, out in (False, image, sinogram), (True, sinogram, image):
        before = out.copy()
        with pytest.raises(KeyboardInterrupt):
            ctrl_c_soon()
            projector.multiply(is_adjoint, given, out, 1)
        assert np.array_equal(out, before)  # it is written last
    solver = psc.Solver(G, lower=1, threads=1)
    with pytest.raises(KeyboardInterrupt) as caught:
        ctrl_c_soon()
        solver.solve()
    assert caught.value.result is None


@pytest.mark.skipif(sys.platform == "win32", reason="needs interval timers")
@pytest.mark.parametrize("method", ["cq", "sart"])
def test_ctrl_c_in_an_iteration_keeps_the_point(method, ctrl_c_soon):
    G = ParallelBeam(np.arange(40.0), 100)
    b = data(G, 1)
    with pytest.raises(KeyboardInterrupt) as caught:
        options = {
            "relaxation": 1e-5,
            "callback": lambda p: p.iteration == 1 and ctrl_c_soon() and 0,
        }
        psc.solve(G, lower=b, upper=b, method=method, **options)
    result = caught.value.result
    assert result.status == "stopped" and result.x.any()
    assert_allclose(result.violation, G.matvec(result.x) - b)
