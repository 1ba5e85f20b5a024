import pickle

import numpy as np
import pytest
import scipy.integrate
import scipy.optimize
import scipy.sparse as sp
import scipy.stats
from scipy.sparse.linalg import aslinearoperator

import psc_fast as psc
from psc_fast import imaging

SIZE, VIEWS, NOISE = 32, 12, 0.05
SHAPE = (SIZE, SIZE)
A = imaging.parallel_beam(SIZE, VIEWS)
TRUTH = np.zeros(SHAPE)
TRUTH[6:26, 4:24], TRUTH[10:16, 12:28] = 0.5, 1.0
CLEAN = (A @ TRUTH.ravel()).reshape(VIEWS, -1)
SINOGRAM = CLEAN + np.random.default_rng(0).normal(0, NOISE, CLEAN.shape)


def error(found):
    return np.linalg.norm(found.image - TRUTH) / np.linalg.norm(TRUTH)


@pytest.mark.parametrize("band", [0, 1, 2])
def test_the_run_stops_at_the_first_image_within_the_noise(band):
    tail = scipy.integrate.quad(lambda z: (z - band) ** 2 * scipy.stats.norm.pdf(z), band, 20)[0]
    level = NOISE * np.sqrt(2 * tail * SINOGRAM.size)
    found = imaging.reconstruct(A, SINOGRAM, SHAPE, noise=NOISE, band=band)
    misfit = np.abs(A @ found.image.ravel() - SINOGRAM.ravel())
    assert found.fits and found.result.status == "stopped" and found.image.min() >= 0
    assert np.linalg.norm((misfit - band * NOISE).clip(0)) <= level
    assert np.sqrt(2 * found.result.history.penalty[-2]) > level


def test_a_run_that_is_cut_short_does_not_claim_to_fit():
    found = imaging.reconstruct(A, SINOGRAM, SHAPE, noise=NOISE, max_iter=2)
    assert not found.fits and repr(found).endswith("misfit above the noise, 2 iterations>")
    assert np.array_equal(pickle.loads(pickle.dumps(found)).image, found.image)


@pytest.mark.parametrize(
    "form", [sp.csr_array, aslinearoperator, psc.Solver, lambda A: A.toarray()]
)
def test_total_variation_beats_every_plain_iterate(form):
    plain = []
    imaging.reconstruct(
        A, SINOGRAM, SHAPE, noise=0, callback=lambda p: plain.append(p.x - TRUTH.ravel())
    )
    smooth = imaging.reconstruct(form(A), SINOGRAM, SHAPE, noise=NOISE, total_variation=True)
    assert error(smooth) < 0.6 * np.linalg.norm(plain, axis=1).min() / np.linalg.norm(TRUTH)


def test_total_variation_couples_the_slices_of_a_volume():
    """Each slice alone has two views, but its neighbours have others."""
    views = np.arange(A.shape[0]).reshape(2, 6, -1)
    parts = [A[views[:, k].ravel()] for k in range(6)]
    data = [part @ TRUTH.ravel() for part in parts]
    options = {"noise": 0, "total_variation": True}
    volume = imaging.reconstruct(sp.block_diag(parts), data, (6, *SHAPE), **options).image
    alone = imaging.reconstruct(parts[3], data[3], SHAPE, **options).image
    assert np.linalg.norm(volume[3] - TRUTH) < 0.5 * np.linalg.norm(alone - TRUTH)


@pytest.mark.parametrize("nonnegative", [False, True])
def test_without_a_band_it_is_weighted_least_squares(nonnegative):
    rng = np.random.default_rng(1)
    B, y, noise = rng.normal(size=(30, 6)), rng.normal(size=30), rng.uniform(1e-3, 1e-2, 30)
    found = imaging.reconstruct(
        B, y, (2, 3), noise=noise, band=0, nonnegative=nonnegative, penalty_rtol=1e-10
    )
    bounds = (0 if nonnegative else -np.inf, np.inf)
    expected = scipy.optimize.lsq_linear(B / noise[:, None], y / noise, bounds, method="bvls").x
    np.testing.assert_allclose(found.image.ravel(), expected, atol=1e-4)
    assert not found.fits and (found.image.min() < 0) != nonnegative


def test_bounded_noise_is_met_by_every_ray():
    data = CLEAN + np.random.default_rng(2).uniform(-0.1, 0.1, CLEAN.shape)
    found = imaging.reconstruct(A, data, SHAPE, noise=0.1, noise_level=0, domain=psc.Box(0, 1))
    assert found.result.status == "feasible" and found.image.max() <= 1
    assert np.abs(A @ found.image.ravel() - data.ravel()).max() <= 0.1 + 1e-4


@pytest.mark.parametrize("method", ["auto", "sirt", "sart", "kaczmarz"])
def test_rays_with_infinite_noise_are_ignored(method):
    noise = np.linspace(NOISE, 2 * NOISE, SINOGRAM.shape[1])
    noise[20] = np.inf
    images = []
    for dead in (np.nan, 1e6):
        data = SINOGRAM.copy()
        data[:, 20] = dead
        found = imaging.reconstruct(A, data, SHAPE, noise=noise, method=method)
        images.append(found.image)
    assert np.array_equal(*images) and error(found) < 0.2


@pytest.mark.parametrize("total_variation", [False, True])
def test_the_defaults_follow_the_units(total_variation):
    plain, scaled = (
        imaging.reconstruct(a * A, b * SINOGRAM, SHAPE, total_variation=total_variation).image
        * a
        / b
        for a, b in ((1, 1), (2.0**20, 2.0**-30))
    )
    np.testing.assert_allclose(scaled, plain, atol=1e-6)


def test_an_image_serves_as_the_start_and_inputs_stay_as_they_are():
    data, start = SINOGRAM.copy(), TRUTH.copy()
    found = imaging.reconstruct(A, data, SHAPE, noise=2 * NOISE, x0=start)
    assert found.result.iterations == 0 and np.array_equal(found.image, TRUTH)
    assert np.array_equal(data, SINOGRAM) and not np.shares_memory(found.image, start)


@pytest.mark.parametrize("total_variation", [False, True])
def test_a_blank_sinogram_gives_a_blank_image(total_variation):
    found = imaging.reconstruct(A, 0 * CLEAN, SHAPE, total_variation=total_variation)
    assert found.fits and found.noise == 0 and not found.image.any()


def test_a_stack_prepares_the_matrix_once_and_keeps_its_slices_apart(monkeypatch):
    sinograms = [SINOGRAM, 3 * SINOGRAM, SINOGRAM[:, ::-1]]
    expected = [imaging.reconstruct(A, sinogram, SHAPE, threads=1) for sinogram in sinograms]
    made, init = [], psc.Solver.__init__
    monkeypatch.setattr(psc.Solver, "__init__", lambda *a, **k: made.append(init(*a, **k)))
    stack = imaging.reconstruct_stack(A, iter(sinograms), SHAPE, threads=1, low_memory=True)
    assert len(made) == 1
    for found, alone in zip(stack, expected, strict=True):
        np.testing.assert_allclose(found.image, alone.image, atol=1e-9)
        assert found.noise == alone.noise


def test_a_stack_names_its_bad_slice():
    with pytest.raises(ValueError, match=r"sinograms\[1\]: sinogram\[0, 0\] is nan"):
        imaging.reconstruct_stack(A, [SINOGRAM, np.nan * SINOGRAM], SHAPE)
    with pytest.raises(ValueError, match=r"sinograms\[0\]: sinogram of shape"):
        imaging.reconstruct_stack(A, SINOGRAM, SHAPE)
    with pytest.raises(TypeError, match="a sinogram a slice"):
        imaging.reconstruct_stack(A, 1.0, SHAPE)


@pytest.mark.parametrize("padding", [0, 1000])
def test_the_noise_estimate_sees_past_curves_edges_and_padding(padding):
    t = np.linspace(-1, 1, 400)
    data = 50 * (1 - t**2) + 20 * (t > 0.3) + np.random.default_rng(3).normal(0, 0.02, (50, 400))
    data = np.pad(data, ((0, 0), (padding, padding)))
    assert imaging.estimate_noise(data) == pytest.approx(0.02, rel=0.05)


def test_the_noise_estimate_takes_unsigned_counts():
    counts = np.random.default_rng(4).poisson(10_000, (50, 400)).astype(np.uint16)
    assert imaging.estimate_noise(counts) == pytest.approx(100, rel=0.05)


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"sinogram": SINOGRAM[1:]}, ValueError, f"but A has {A.shape[0]} rows$"),
        ({"sinogram": [SINOGRAM] * 2}, ValueError, "use reconstruct_stack"),
        ({"sinogram": SINOGRAM * 1j}, TypeError, "only real"),
        ({"sinogram": None}, TypeError, "real numbers"),
        ({"sinogram": [[1.0], [1.0, 2.0]]}, ValueError, "rectangular"),
        ({"sinogram": np.ma.masked_less(SINOGRAM, 0)}, TypeError, "masked"),
        ({"sinogram": SINOGRAM + np.inf, "noise": 1}, ValueError, r"sinogram\[0, 0\] is inf"),
        ({"sinogram": SINOGRAM.reshape(-1, 1)}, ValueError, "pass noise"),
        ({"shape": SIZE}, TypeError, "tuple of integers"),
        ({"shape": (32.0, 32.0)}, TypeError, "tuple of integers"),
        ({"shape": (-32, -32)}, ValueError, "positive"),
        ({"shape": (2, 2, 16, 16)}, ValueError, "one to three"),
        ({"shape": (32, 31)}, ValueError, "992 pixels, but A has 1024 columns"),
        ({"noise": -1}, ValueError, "cannot be -1"),
        ({"noise": np.nan}, ValueError, "cannot be nan"),
        ({"noise": np.inf}, ValueError, "every ray"),
        ({"noise": np.ones(5)}, ValueError, "broadcast"),
        ({"noise": "auto"}, TypeError, "noise must hold real numbers"),
        ({"band": -1}, ValueError, "band"),
        ({"band": None}, TypeError, "band"),
        ({"total_variation": "on"}, TypeError, "True or False, or a weight"),
        ({"total_variation": -1.0}, ValueError, "not negative"),
        ({"total_variation": 0.1, "method": "sirt"}, ValueError, "only in a fit"),
        ({"shape": None}, TypeError, "tuple of integers"),
        ({"nonnegative": None}, TypeError, "True or False"),
        ({"lower": 0}, TypeError, "domain=Box"),
        ({"comm": object()}, TypeError, "comm is not supported"),
        ({"maxiter": 3}, TypeError, "max_iter"),
    ],
)
def test_bad_input_is_named(change, error, message):
    with pytest.raises(error, match=message):
        imaging.reconstruct(**{"A": A, "sinogram": SINOGRAM, "shape": SHAPE} | change)
