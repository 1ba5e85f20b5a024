"""The geometries against line integrals, their own matrices and ASTRA."""

import copy
import dataclasses
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse.linalg
from analytic import BLOBS, blob_image, blob_integrals

import psc_fast as psc
import psc_fast.imaging
from psc_fast.imaging._geometry import ConeBeam, FanBeam, ParallelBeam

TURN = np.linspace(0, 2 * np.pi, 24, endpoint=False)  # with the axes and the diagonals
FAN = {"source_distance": 150, "detector_distance": 60}


@pytest.fixture(params=["portable", psc._core.config()["kernels"], ""])
def kernels(request, monkeypatch):
    monkeypatch.setenv("PSC_KERNELS", request.param)


def error(found, expected):
    return np.linalg.norm(found - expected) / max(np.linalg.norm(expected), 1e-300)


def random_geometry(seed):
    """Odd extents, rays much finer or coarser than pixels, a near source and an axis far off."""
    rng = np.random.default_rng(seed)
    angles = np.append(rng.uniform(-7, 7, rng.integers(1, 20)), rng.choice(TURN, 3))
    cells, slices = int(rng.integers(1, 70)), int(rng.choice([1, 2, 7, 16, 19, 24]))
    shape = tuple(rng.integers(1, 75 if seed % 2 else 20, 2))
    pixel = 10 ** rng.uniform(-2, 1)
    cell = pixel * rng.choice([1, 1, 0.5, 2 ** rng.uniform(-1, 1), 2 ** rng.uniform(-4, 4)])
    plane = {"cell_size": cell, "pixel_size": pixel, "center": rng.uniform(-0.2, 1.2) * cells}
    if seed % 3 == 0:
        return ParallelBeam(angles, cells, image_shape=(slices, *shape), **plane)
    plane["source_distance"] = pixel * (np.hypot(*shape) / 2 + 1) * (1 + 10 ** rng.uniform(-2, 1))
    plane["detector_distance"] = plane["source_distance"] * rng.choice([0, 0.5])
    if seed % 3 == 1:
        return FanBeam(angles, cells, image_shape=(slices, *shape), **plane)
    rows = int(rng.integers(1, 30))
    plane |= {"center_row": rng.uniform(0, rows), "center_slice": rng.uniform(0, slices)}
    plane["row_size"] = pixel * 2 ** rng.uniform(-2, 3)
    return ConeBeam(angles[-8:], (rows, cells), image_shape=(slices, *shape), **plane)


@pytest.mark.parametrize("seed", range(36))
def test_both_products_are_those_of_the_matrix(seed, kernels):
    G, rng = random_geometry(seed), np.random.default_rng(seed)
    A = G.tocsr()
    assert A.shape == G.shape and A.has_canonical_format and (A.data > 0).all()
    for _ in range(2):  # the second finds the scratch as the first left it
        x, y = rng.normal(size=G.shape[1]), rng.normal(size=G.shape[0])
        assert error(G.matvec(x), A @ x) < 3e-6
        assert error(G.rmatvec(y), A.T @ y) < 3e-6


def test_a_small_matrix_by_hand():
    A = ParallelBeam([0, np.pi / 2], 2, image_shape=(2, 2), center=0.75, pixel_size=2, cell_size=2)
    expected = [[0.75, 0, 0.75, 0], [0.25, 0.75, 0.25, 0.75], [0, 0, 0.75, 0.75]]
    expected.append([0.75, 0.75, 0.25, 0.25])
    np.testing.assert_allclose(A.tocsr().toarray(), 2 * np.array(expected), atol=1e-7)


SIZES = {"cell_size": 0.7, "pixel_size": 0.5, "center": 61.3}
SCANS = {
    "parallel": lambda: ParallelBeam(TURN, 130, image_shape=(120, 136), **SIZES),
    "parallel stack": lambda: ParallelBeam(TURN, 130, image_shape=(18, 120, 136), **SIZES),
    "fan": lambda: FanBeam(TURN, 130, image_shape=(120, 136), **FAN, **SIZES),
    "fan stack": lambda: FanBeam(TURN, 130, image_shape=(9, 120, 136), **FAN, **SIZES),
    "cone": lambda: ConeBeam(
        TURN[::2] + 0.1,
        (50, 130),
        image_shape=(100, 120, 136),
        center_row=21.5,
        center_slice=52,
        row_size=1.1,
        **FAN,
        **SIZES,
    ),
}


@pytest.mark.parametrize("name", SCANS)
def test_line_integrals_of_gaussians(name, kernels):
    G = SCANS[name]()
    assert error(G.forward(blob_image(G, BLOBS)), blob_integrals(G, BLOBS)) < 3e-3


@pytest.mark.parametrize("name", SCANS)
def test_any_thread_count_gives_the_same_bits(name):
    G, rng = SCANS[name](), np.random.default_rng(0)
    x, y = rng.normal(size=G.image_shape), rng.normal(size=G.sinogram_shape)
    for product, given in (G.forward, x), (G.adjoint, y):
        alone = product(given, threads=1)
        assert all(np.array_equal(product(given, threads=count), alone) for count in (2, 5))


def test_long_rays_do_not_drift():
    side, angle = 2048, 0.6
    image = np.random.default_rng(0).normal(size=(side, side))
    t = np.arange(side) - (side - 1) / 2
    line, places = np.arange(-1, side + 1), (t + t[:, None] * np.sin(angle)) / np.cos(angle) - t[0]
    expected = sum(np.interp(p, line, np.pad(row, 1)) for p, row in zip(places, image, strict=True))
    assert error(ParallelBeam([angle], side).forward(image)[0], expected / np.cos(angle)) < 5e-5


def test_a_tall_cone_with_steep_rays_is_that_of_the_matrix(kernels):
    G = ConeBeam(
        [0.3, 2.0], (900, 3), source_distance=20, detector_distance=0, image_shape=(800, 12, 3)
    )
    rng = np.random.default_rng(0)
    x, y, A = rng.normal(size=G.shape[1]), rng.normal(size=G.shape[0]), G.tocsr()
    assert error(G.matvec(x), A @ x) < 3e-6
    assert error(G.rmatvec(y), A.T @ y) < 3e-6


def test_the_largest_side_is_still_matched():
    G = ParallelBeam([0.3, 1.5707, 2.4], 40_000, image_shape=(3, 65_535))
    y = np.random.default_rng(0).normal(size=G.shape[0])
    image = G.rmatvec(y)
    assert G.matvec(image) @ y == pytest.approx(image @ image, rel=1e-6)


@pytest.mark.parametrize("beam", ["parallel", "fanflat"])
def test_astra_agrees(beam):
    astra = pytest.importorskip("astra")
    angles = np.random.default_rng(0).uniform(0, 2 * np.pi, 30)
    if beam == "parallel":
        G = ParallelBeam(angles, 130, image_shape=(60, 68), cell_size=0.7)
        image = np.random.default_rng(1).random(G.image_shape)
        kind, distances, tolerance = "linear", (), 1e-4
    else:  # it has chord lengths only, which differ where the image is not smooth
        G = FanBeam(angles, 130, image_shape=(60, 68), cell_size=0.7, **FAN)
        image = blob_image(G, BLOBS)
        kind, distances, tolerance = "line_fanflat", FAN.values(), 2e-2
    scan = astra.create_proj_geom(beam, 0.7, 130, angles, *distances)
    peer = astra.OpTomo(astra.create_projector(kind, scan, astra.create_vol_geom(60, 68)))
    assert error(G.matvec(image.ravel()), peer @ image.ravel()) < tolerance


def test_the_orientation_is_that_of_parallel_beam():
    A = psc.imaging.parallel_beam(64, 12)
    G = ParallelBeam(TURN[:12], A.shape[0] // 12, image_shape=(64, 64))
    x = blob_image(G, BLOBS).ravel()
    assert error(G.matvec(x), A @ x) < 1e-2


@pytest.mark.parametrize("slices", [1, 3, 16, 21])
def test_a_slice_geometry_takes_stacks(slices):
    G, rng = FanBeam(TURN, 40, image_shape=(20, 23), **FAN), np.random.default_rng(0)
    volume, sinogram = rng.random((slices, 20, 23)), rng.random((24, slices, 40))
    assert error(G.forward(volume), np.stack([G.forward(x) for x in volume], axis=1)) < 1e-6
    assert error(G.adjoint(sinogram), [G.adjoint(y) for y in sinogram.swapaxes(0, 1)]) < 1e-6


def test_slabs_of_a_cone_add_up():
    G = ConeBeam(TURN, (20, 30), image_shape=(14, 16, 18), **FAN)
    volume = np.random.default_rng(0).random(G.image_shape)
    low = dataclasses.replace(G, image_shape=(5, 16, 18))
    high = dataclasses.replace(G, image_shape=(9, 16, 18), center_slice=G.center_slice - 5)
    assert error(low.forward(volume[:5]) + high.forward(volume[5:]), G.forward(volume)) < 1e-6


def test_types_layouts_and_scales():
    G = ParallelBeam(TURN, 30, image_shape=(20, 23))
    x = np.random.default_rng(0).integers(0, 100, G.image_shape)
    expected = G.forward(x)
    assert expected.dtype == np.float64 and G.forward(x.astype("f4")).dtype == np.float32
    for same in x.tolist(), np.asfortranarray(x), x.astype(">f4"), x.astype(np.uint8):
        assert np.array_equal(G.forward(same), expected)
    for scale in 2.0**-700, 2.0**700:
        assert np.array_equal(G.forward(scale * x), scale * expected)
    assert not G.forward(0 * x).any()


def test_defaults():
    assert ParallelBeam(TURN, 30).image_shape == (30, 30)
    assert ParallelBeam(TURN, 30, pixel_size=2).center == 14.5
    G = ConeBeam(TURN, (14, 28), pixel_size=0.5, **FAN)
    assert (G.image_shape, G.center_row, G.center_slice) == ((20, 40, 40), 6.5, 9.5)
    assert G.shape == (24 * 14 * 28, 20 * 40 * 40)
    assert repr(G) == "<ConeBeam: 24 views of 14 x 28 cells, image 20 x 40 x 40>"


@pytest.mark.parametrize("seed", range(3))
def test_a_geometry_is_a_value(seed):
    G = random_geometry(seed)
    x = np.ones(G.image_shape)
    expected = G.forward(x)
    for twin in pickle.loads(pickle.dumps(G)), copy.deepcopy(G), dataclasses.replace(G):
        assert np.array_equal(twin.forward(x), expected)
        with pytest.raises(AttributeError):
            twin.center = 0
        with pytest.raises(ValueError, match="read-only"):
            twin.angles[0] = 0


def test_python_threads_may_share_a_geometry():
    G, rng = ParallelBeam(TURN, 130), np.random.default_rng(0)
    images = [rng.random((1 + k % 2 * 7, 130, 130)) for k in range(16)]
    expected = [G.adjoint(G.forward(x)) for x in images]
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda x: G.adjoint(G.forward(x)), images))
    assert all(map(np.array_equal, found, expected))


def test_scipy_takes_a_geometry():
    G = ParallelBeam(TURN[:12] + 0.05, 12, image_shape=(6, 6))
    x = np.random.default_rng(0).random(36)
    assert error(scipy.sparse.linalg.lsqr(G, G.matvec(x), atol=1e-7, btol=1e-7)[0], x) < 1e-3
    operator = scipy.sparse.linalg.aslinearoperator(G)
    assert error(operator @ np.eye(36), G.tocsr().toarray()) < 1e-6


@pytest.mark.parametrize(
    ("changes", "kind", "words"),
    [
        ({"angles": []}, ValueError, "angles must be a vector"),
        ({"angles": 180}, ValueError, "angles must be a vector"),
        ({"angles": [0, np.nan]}, ValueError, r"angles\[1\] is NaN"),
        ({"angles": [1j]}, TypeError, "angles is complex"),
        ({"detector_shape": 5}, TypeError, r"detector_shape must be \(rows, cells\)"),
        ({"detector_shape": (4, 0)}, ValueError, r"detector_shape\[1\] is 0"),
        ({"detector_shape": (4, 2**40), "center": 0}, ValueError, "cells is 1099511627776"),
        ({"image_shape": (8, 8)}, ValueError, r"image_shape must be \(nz, ny, nx\)"),
        ({"image_shape": (8, 8, 8.0)}, TypeError, r"image_shape\[2\] must be an integer"),
        ({"image_shape": (8, 8, 70_000)}, ValueError, "width is 70000"),
        ({"center": np.nan}, ValueError, "center is nan"),
        ({"center_row": 1e9}, ValueError, "center_row is 1e"),
        ({"center": "middle"}, TypeError, "center must be a number"),
        ({"cell_size": 0}, ValueError, "cell_size is 0"),
        ({"row_size": 1e-6}, ValueError, "row_size is 1e-06.*same unit"),
        ({"pixel_size": -1}, ValueError, "pixel_size is -1"),
        ({"source_distance": 5}, ValueError, "source must circle outside the image"),
        ({"source_distance": 1e12}, ValueError, "use a parallel beam"),
        ({"detector_distance": -1}, ValueError, "detector_distance is -1"),
    ],
)
def test_bad_geometries(changes, kind, words):
    with pytest.raises(kind, match=words):
        dataclasses.replace(ConeBeam(TURN, (4, 12), image_shape=(8, 8, 8), **FAN), **changes)


def test_bad_arrays():
    G = ParallelBeam(TURN, 30, image_shape=(20, 23))
    spoilt = np.ones((24, 30), np.float32)
    spoilt[3, 4] = np.inf
    for call, given, words in [
        (G.forward, np.ones((23, 20)), r"image has shape \(23, 20\), but image_shape is"),
        (G.forward, np.ones(460), "use matvec"),
        (G.forward, np.ones((0, 20, 23)), "image has no slices"),
        (G.forward, 1.0, r"image has shape \(\)"),
        (G.forward, np.full((20, 23), np.nan), r"image\[0, 0\] is nan"),
        (G.adjoint, np.ones((30, 24)), "axes swapped"),
        (G.adjoint, np.ones((5, 24, 30)), r"\(views, rows, cells\) must be.*axes swapped"),
        (G.adjoint, spoilt, r"sinogram\[3, 4\] is inf"),
        (G.matvec, np.ones(461), "vector of 460"),
        (G.rmatvec, spoilt, "vector of 720"),
    ]:
        with pytest.raises(ValueError, match=words):
            call(given)
    with pytest.raises(ValueError, match="threads is 0"):
        G.forward(np.ones((20, 23)), threads=0)
    assert error(G.matvec(np.ones(460)), G.tocsr().sum(axis=1)) < 1e-6


def test_a_matrix_that_cannot_fit_is_refused_at_once():
    with pytest.raises(MemoryError, match="use the geometry itself"):
        ParallelBeam(TURN, 2048, image_shape=(50_000, 2048, 2048)).tocsr()
