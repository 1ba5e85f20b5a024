"""`reconstruct` with its defaults, on scans with the flaws and mistakes of real ones."""

import dataclasses
import functools

import numpy as np
import pytest
import scipy.optimize
from sample_scans import discs, error, half_turn, integrals

import psc_fast as psc
from psc_fast import imaging

pytestmark = pytest.mark.filterwarnings("error")

SIZE, CELLS, ANGLES = 64, 72, half_turn(60)
BEAM = imaging.ParallelBeam(ANGLES, CELLS, image_shape=(SIZE, SIZE))
TRUTH, CLEAN = discs(SIZE), integrals(ANGLES, CELLS, SIZE)
ROUTES = {
    "geometry": lambda data: imaging.reconstruct(BEAM, data),
    "matrix": lambda data: imaging.reconstruct(matrix(), data, TRUTH.shape, total_variation=True),
    "plain": lambda data: imaging.reconstruct(matrix(), data, TRUTH.shape),
}
matrix = functools.cache(BEAM.tocsr)


@functools.cache
def of_clean(route):
    return ROUTES[route](CLEAN)


def with_values(place, value):
    data = CLEAN.copy()
    data[place] = value
    return data


FLAWS = {
    "outliers: 1": with_values((7, 30), 14),
    "outliers: 2": with_values(([7, 9], [30, 50]), [1e30, -3]),
    "infinite rays: 3": with_values((4, slice(20, 23)), [np.nan, np.inf, -np.inf]),
    "cells: 25": with_values((..., 25), 0),
    "cells: 41": with_values((slice(20), 41), 3),
    "cells: 24, 25, 26, 27, 28": with_values((..., slice(24, 29)), 0),
    "views: 11": with_values(11, 0),
    "offset of 0.2": CLEAN + 0.2,
    "air of the views": CLEAN + np.random.default_rng(1).normal(0, 0.05, (len(ANGLES), 1)),
    "gains": CLEAN + np.random.default_rng(2).normal(0, 0.015, CELLS),
}


@pytest.mark.parametrize("route", ROUTES)
def test_sound_data_are_left_alone(route):
    found = of_clean(route)
    assert found.fits and not found.notes
    assert error(found.image, TRUTH) < (0.08 if route == "plain" else 0.03)


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("note", FLAWS)
def test_a_flaw_is_repaired_and_reported(route, note):
    data = FLAWS[note].copy()
    found = ROUTES[route](data)
    assert any(note in line for line in found.notes), found.notes
    assert found.fits and error(found.image, TRUTH) < (2 if route == "plain" else 1.6) * error(
        of_clean(route).image, TRUTH
    )
    assert np.array_equal(data, FLAWS[note], equal_nan=True)


def test_a_wire_and_a_tube_about_the_axis_are_no_flaws():
    y, x = np.mgrid[:SIZE, :SIZE] - (SIZE - 1) / 2
    truth = TRUTH + 0.1 * np.exp(-((np.hypot(x, y) - 28) ** 2))
    truth[20, 22] += 1.0
    found = imaging.reconstruct(
        BEAM, BEAM.forward(truth) + CLEAN - integrals(ANGLES, CELLS, SIZE, noise=0)
    )
    assert found.image[20, 22] > 0.85 and error(found.image, truth) < 0.1


@pytest.mark.parametrize(("cells", "size"), [(48, 48), (CELLS, 30)])
def test_an_object_may_be_wider_than_the_detector_or_the_image(cells, size):
    beam = imaging.ParallelBeam(ANGLES, cells, image_shape=(size, size))
    data = integrals(ANGLES, cells, 90)
    inside = (slice(45 - 14, 45 + 14),) * 2
    found = imaging.reconstruct(beam, data)
    middle = (slice(size // 2 - 14, size // 2 + 14),) * 2
    assert found.fits and "wider" in found.notes[-1]
    assert error(found.image[middle], discs(90)[inside]) < 0.1


@pytest.mark.parametrize(
    ("data", "changes", "warning"),
    [
        (CLEAN, {"angles": np.rad2deg(ANGLES)}, "look like degrees"),
        (CLEAN, {"center": 38.0}, "at cell 35.5, not at 38.0"),
        (CLEAN, {"angles": 0.85 * ANGLES}, "like 180 degrees, but the angles span 150"),
        (integrals(2 * ANGLES, CELLS, SIZE), {}, "like 360 degrees, but the angles span 177"),
        (5000 * np.exp(-CLEAN), {}, "raw counts"),
        (np.exp(-CLEAN), {}, "transmission"),
        (-CLEAN, {}, "minus missing"),
        (integrals(half_turn(CELLS), CELLS, SIZE).T, {"angles": half_turn(CELLS)}, "transposed"),
    ],
)
def test_wrong_data_are_named(data, changes, warning):
    with pytest.warns(RuntimeWarning, match=warning) as caught:
        found = imaging.reconstruct(dataclasses.replace(BEAM, **changes), data, max_iter=15)
    assert not found.fits and warning in found.notes[-1] and caught[0].filename == __file__


def test_wrong_data_are_named_for_a_matrix_too():
    with pytest.warns(RuntimeWarning, match="minus missing"):
        assert not ROUTES["plain"](-CLEAN).fits
    with pytest.warns(RuntimeWarning, match="at cell 37.5, not at 35.5"):
        assert not ROUTES["matrix"](np.roll(CLEAN, 2, axis=1)).fits


@pytest.mark.parametrize("views", [12, 16, 20, 24])
def test_few_views_of_a_nearly_symmetric_object_are_not_taken_for_a_full_turn(views):
    angles = half_turn(views)
    fine = imaging.ParallelBeam(angles, 272, image_shape=(192, 192)).tocsr()
    data = (fine @ imaging.shepp_logan(192).ravel()).reshape(views, 136, 2).mean(axis=2) / 2
    data += np.random.default_rng(0).normal(0, 0.01 * data.mean(), data.shape)
    assert imaging.reconstruct(imaging.ParallelBeam(angles, 136, image_shape=(96, 96)), data).fits


def test_shuffled_views_do_not_fit():
    shuffled = np.random.default_rng(6).permutation(CLEAN[:30])
    found = imaging.reconstruct(dataclasses.replace(BEAM, angles=ANGLES[:30]), shuffled)
    assert not found.fits and found.misfit > 0.05


def test_angles_may_wind_many_times_in_any_order():
    angles = np.arange(60) * 2.39996
    found = imaging.reconstruct(
        dataclasses.replace(BEAM, angles=angles), integrals(angles, CELLS, SIZE)
    )
    assert found.fits and not found.notes and error(found.image, TRUTH) < 0.04


def test_the_weight_is_that_of_the_stated_sum():
    """SciPy minimises half the squared misfit plus the weight times the total variation."""
    beam = imaging.ParallelBeam(half_turn(16), 14, image_shape=(10, 10))
    A, data = beam.tocsr().astype(float), integrals(beam.angles, 14, 10, noise=0.05)

    def total(x):
        down, right = (np.diff(x.reshape(10, 10), axis=k, append=np.nan) for k in (0, 1))
        lengths = np.sqrt(np.nan_to_num(down) ** 2 + np.nan_to_num(right) ** 2 + 1e-8)
        return np.sum((A @ x - data.ravel()) ** 2) / 2 + 0.5 * lengths.sum()

    found = imaging.reconstruct(beam, data, total_variation=0.5, objective_rtol=1e-6)
    best = scipy.optimize.minimize(
        total, found.image.ravel(), bounds=[(0, None)] * 100, options={"maxiter": 15}
    )
    assert found.total_variation == 0.5 and total(found.image.ravel()) < 1.02 * best.fun


def test_the_image_follows_the_units():
    beam = dataclasses.replace(BEAM, cell_size=2.0**-10, pixel_size=2.0**-10)
    scaled = imaging.reconstruct(beam, 2.0**5 * CLEAN).image / 2.0**15
    assert error(scaled, of_clean("geometry").image) < 1e-3


def test_noisier_rays_weigh_less():
    noise = np.where(np.arange(len(ANGLES)) % 2, 0.3, 0.01)[:, None]
    data = CLEAN + np.random.default_rng(3).normal(0, 1, CLEAN.shape) * (noise - 0.01)
    told, blind = (imaging.reconstruct(BEAM, data, noise=given) for given in (noise, None))
    assert error(told.image, TRUTH) < 0.6 * error(blind.image, TRUTH)


def test_counts_weigh_less_where_they_are_few():
    thick = 3 * integrals(ANGLES, CELLS, SIZE, noise=0)
    data = -np.log(np.random.default_rng(5).poisson(5000 * np.exp(-thick)) / 5000)
    even = imaging.estimate_noise(data)
    found, blind = (imaging.reconstruct(BEAM, data, noise=given) for given in (None, even))
    assert found.fits and error(found.image, 3 * TRUTH) < 0.9 * error(blind.image, 3 * TRUTH)


def test_a_small_object_in_a_large_field():
    angles = half_turn(40)
    data = integrals(angles, 129, 129, scale=0.4)
    found = imaging.reconstruct(imaging.ParallelBeam(angles, 129), data)
    assert found.fits and error(found.image, discs(129, 0.4)) < 0.05


@pytest.mark.parametrize("rows", [3, 17])
def test_the_slices_of_a_stack_stay_apart(rows):
    stack = np.stack([CLEAN, 0 * CLEAN, 3 * CLEAN[:, ::-1]] * 6, axis=1)[:, :rows]
    stack[:, -1] = np.nan if rows > 3 else stack[:, -1]
    found = imaging.reconstruct(BEAM, stack)
    assert found.image.shape == (rows, SIZE, SIZE) and found.noise.shape == (rows,) and found.fits
    assert error(found.image[0], TRUTH) < 0.03 and not found.image[1].any()
    assert error(found.image[2], 3 * TRUTH[::-1, ::-1]) < 0.03


def test_a_cone_through_a_long_object():
    lengths = {"source_distance": 80, "detector_distance": 40, "cell_size": 1.5}
    tall = imaging.ConeBeam(2 * half_turn(40), (12, 36), image_shape=(24, 32, 32), **lengths)
    truth = discs(32) * np.linspace(0.5, 1.5, 24)[:, None, None]
    data = tall.forward(truth) + np.random.default_rng(4).normal(0, 0.01, tall.sinogram_shape)
    short = dataclasses.replace(tall, image_shape=(8, 32, 32), center_slice=None)
    found = imaging.reconstruct(short, data)
    assert found.fits and error(found.image, truth[8:16]) < 0.05


@pytest.mark.parametrize(
    "options", [{"method": "sirt"}, {"method": "sart"}, {"total_variation": False}]
)
def test_a_geometry_takes_the_other_methods(options):
    found = imaging.reconstruct(BEAM, np.stack([CLEAN] * 2, axis=1), **options)
    assert (
        found.fits and found.image.shape == (2, SIZE, SIZE) and error(found.image[1], TRUTH) < 0.1
    )


def test_a_start_bounds_and_a_callback_are_about_the_users_grid():
    seen, upper = [], np.where(TRUTH > 0, 1.0, 0.0).ravel()
    found = imaging.reconstruct(
        BEAM, CLEAN, x0=TRUTH, domain=psc.Box(0, upper), callback=seen.append
    )
    assert not found.image[TRUTH == 0].any() and np.array_equal(seen[-1].x, found.image.ravel())


@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (3, 2), (9, 20)])
@pytest.mark.parametrize("value", [0, 1])
def test_tiny_and_blank_scans_give_an_image(shape, value):
    beam = imaging.ParallelBeam(half_turn(shape[0]), shape[1])
    image = imaging.reconstruct(beam, np.full(shape, value)).image
    assert np.isfinite(image).all() and image.any() == value


def test_a_geometry_names_a_sinogram_that_does_not_suit_it():
    with pytest.raises(ValueError, match="axes swapped"):
        imaging.reconstruct(BEAM, CLEAN.T)
    with pytest.raises(ValueError, match="the geometry's image is"):
        imaging.reconstruct(BEAM, CLEAN, (5, 5))
    with pytest.raises(ValueError, match=r"needs .* GB"):
        imaging.reconstruct(dataclasses.replace(BEAM, image_shape=(30_000, 30_000)), CLEAN)
