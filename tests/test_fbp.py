"""Filtered backprojection of exact line integrals gives the object back."""

import numpy as np
import pytest
from analytic import BLOBS, blob_image, blob_integrals

from psc_fast.imaging._fbp import fbp
from psc_fast.imaging._geometry import ConeBeam, FanBeam, ParallelBeam

PLANE = {"image_shape": (90, 101), "cell_size": 0.7, "pixel_size": 0.6}
FAN = {"source_distance": 100, "detector_distance": 30}  # 130 cells span 39 degrees
RANDOM = np.random.default_rng(0).uniform(0, 2 * np.pi, 400)


def arc(first, last, step=2):
    return np.radians(np.arange(first, last, step))


def error(G, **options):
    truth = blob_image(G, BLOBS)
    found = fbp(G, blob_integrals(G, BLOBS), **options)
    assert found.shape == truth.shape
    return np.linalg.norm(found - truth) / np.linalg.norm(truth)


@pytest.fixture(params=["portable", ""])
def kernels(request, monkeypatch):
    monkeypatch.setenv("PSC_KERNELS", request.param)


ANGLES = {
    "half a turn": arc(0, 180),
    "with both ends": arc(0, 181),
    "a turn": arc(0, 360),
    "a turn with both ends": arc(-180, 181),
    "backwards": arc(400, 40, -2),
    "three turns in float32": arc(0, 1080).astype(np.float32),
    "250 degrees": arc(20, 270),
    "two densities": np.append(arc(0, 60, 0.5), arc(60, 180, 3)),
    "golden": np.arange(100) * np.pi * (np.sqrt(5) - 1) / 2,
    "random": RANDOM,
}


@pytest.mark.parametrize("center", [None, 58.3])
@pytest.mark.parametrize("name", ANGLES)
def test_parallel(name, center):
    assert error(ParallelBeam(ANGLES[name], 130, center=center, **PLANE)) < 0.01


@pytest.mark.parametrize(
    "angles",
    [arc(0, 360), arc(0, 361), arc(300, 522), arc(0, -222, -2), arc(10, 310), RANDOM],
    ids=["a turn", "both ends", "short", "short backwards", "300 degrees", "random"],
)
def test_fan(angles, kernels):
    assert error(FanBeam(angles, 130, center=66.2, **FAN, **PLANE)) < (
        0.02 if angles is RANDOM else 0.012
    )


@pytest.mark.parametrize("center", [12.4, 70])
def test_a_turn_doubles_the_field_of_an_offset_detector(center):
    assert error(ParallelBeam(arc(0, 360), 80, center=center, **PLANE)) < 0.01
    assert error(FanBeam(arc(0, 360), 80, center=center, **FAN, **PLANE)) < 0.012


@pytest.mark.parametrize("angles", [arc(0, 360, 4), arc(0, 200, 3)], ids=["a turn", "short"])
def test_cone(angles, kernels):
    sizes = {"center_row": 33.2, "center_slice": 20, "row_size": 0.9, "cell_size": 1.1}
    distances = {"source_distance": 400, "detector_distance": 100}
    assert error(ConeBeam(angles, (70, 75), image_shape=(42, 50, 53), **sizes, **distances)) < 0.025


def test_a_stack_is_its_slices():
    G = FanBeam(arc(0, 360, 6), 130, **FAN, **PLANE)
    sinogram = np.random.default_rng(0).random((60, 10, 130), np.float32)
    volume = fbp(G, sinogram)
    assert volume.dtype == np.float32 and np.array_equal(volume, fbp(G, sinogram, threads=3))
    np.testing.assert_allclose(volume, [fbp(G, sinogram[:, k]) for k in range(10)], atol=1e-5)


def test_the_ends_of_a_limited_arc_do_not_stand_for_the_rest():
    whole, part = (ParallelBeam(arc(0, last), 130, **PLANE) for last in (180, 60))
    sinogram = blob_integrals(whole, BLOBS)
    sinogram[30:] = 0
    np.testing.assert_allclose(fbp(part, sinogram[:30]), fbp(whole, sinogram), atol=1e-5)


def test_windows_trade_detail_for_noise():
    G = ParallelBeam(arc(0, 180), 130, **PLANE)
    noise = np.random.default_rng(0).normal(size=G.sinogram_shape)
    windows = ["ramp", "shepp-logan", "cosine", "hamming", "hann"]
    assert (np.diff([fbp(G, noise, window=window).std() for window in windows]) < 0).all()
    assert (np.diff([error(G, window=window) for window in windows]) > 0).all()
    assert error(G, window="hann") < 0.03


def test_a_cut_off_object_has_no_bright_rim():
    G, wide = ParallelBeam(arc(0, 180), 64), [(1.0, 20.0, 0, 0, 0)]
    inside = np.hypot(*np.mgrid[-31.5:32, -31.5:32]) < 31.5
    assert np.abs(fbp(G, blob_integrals(G, wide)) - blob_image(G, wide))[inside].max() < 0.35


def test_extreme_sizes_and_scales():
    for G in ParallelBeam([0.0], 1), ConeBeam([0, 1], (1, 2), center=-40, **FAN):
        ones = np.ones(G.sinogram_shape)
        assert np.isfinite(fbp(G, ones)).all() and not fbp(G, 0 * ones).any()
        for scale in 1e-200, 1e200:
            np.testing.assert_allclose(fbp(G, scale * ones), scale * fbp(G, ones), rtol=1e-5)


def test_bad_arguments():
    G = ParallelBeam(arc(0, 180), 13)
    sinogram = np.ones((90, 13))
    with pytest.raises(TypeError, match="geometry must be"):
        fbp(G.tocsr(), sinogram)
    with pytest.raises(ValueError, match="window must be one of"):
        fbp(G, sinogram, window="hanning")
    with pytest.raises(ValueError, match="axes swapped"):
        fbp(G, sinogram.T)
    sinogram[2, 3] = np.nan
    with pytest.raises(ValueError, match=r"sinogram\[2, 3\] is nan"):
        fbp(G, sinogram)
