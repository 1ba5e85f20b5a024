"""What a plan is like beyond its goals, and its pictures, on one slice of a made-up patient."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp

import psc_fast as psc
from psc_fast.therapy import MaxDose, MaxMeanDose, MinDose, _matrix, find_plan

SIZE, BEAMS, WIDTH = 36, 5, 25
Y, X = np.mgrid[:SIZE, :SIZE] - (SIZE - 1) / 2
MASKS = {
    "target": np.hypot(X, Y) < 7,
    "cord": np.hypot(X, Y - 10) < 2.5,
    "gland": np.hypot(X - 9, Y) < 4,
}
PLACES = np.array([(beam, 0, place) for beam in range(BEAMS) for place in range(WIDTH)])
GOALS = [MinDose("target", 60, percent=95), MaxDose("cord", 25), MaxMeanDose("gland", 30)]


def dose_matrix():
    """Narrow beamlets with faint, wide scatter. Each beam's outermost ones are weak."""
    beams = []
    for angle in np.arange(BEAMS) * 2 * np.pi / BEAMS:
        across = (X * np.cos(angle) + Y * np.sin(angle)).reshape(-1, 1) - (np.arange(WIDTH) - 12)
        depth = (X * np.sin(angle) - Y * np.cos(angle)).reshape(-1, 1) + SIZE / 2
        profile = np.exp(-((across / 0.9) ** 2)) + 0.005 * np.exp(-abs(across) / 8)
        beams.append(np.exp(-0.02 * depth) * profile * np.r_[1e-3, np.ones(WIDTH - 2), 1e-3])
    return np.hstack(beams)


A = dose_matrix()


@pytest.fixture(params=["small", "large"])
def matrix(request, monkeypatch):
    """A large case is searched on some of its voxels, and without the scatter."""
    if request.param == "small":
        return A
    monkeypatch.setattr(_matrix, "_LARGE", 1000)
    monkeypatch.setattr(_matrix, "_BAND", 1000)
    return sp.csr_array(A, dtype=np.float32)


@pytest.fixture(scope="module")
def plan():
    return find_plan(A, MASKS, GOALS, beamlets=PLACES)


def roughness(x):
    return np.abs(np.diff(x.reshape(BEAMS, WIDTH))).sum()


def test_a_plan_has_no_hot_spot_no_spike_and_little_spill(matrix):
    plan = find_plan(matrix, MASKS, GOALS, threads=3)
    x, outside = plan.intensities, ~MASKS["target"].ravel()
    np.testing.assert_allclose(plan.dose, matrix @ x, rtol=1e-12)
    assert plan.status == "met" and plan.dose.max() < 1.15 * 60
    assert x.max() < 6 * np.median(x[x > 0])
    assert (plan.dose[outside] > 0.9 * 60).sum() < 0.25 * MASKS["target"].sum()

    plain = psc.solve(A[~outside], lower=60, domain=psc.Box(0, None)).x
    assert (
        plain.max() > 100 * x.max()
        and plan.dose[outside].mean() < 0.7 * (A @ plain)[outside].mean()
    )


def test_a_weak_column_is_used_only_when_it_is_needed():
    structures, floor = {"target": [0], "organ": [1]}, MinDose("target", 50)
    assert find_plan([[1, 1e-3], [1, 0]], structures, [floor]).intensities.max() < 2 * 50
    assert find_plan([[1, 1e-3], [1, 0]], structures, [floor, MaxDose("organ", 9)]).status == "met"


def test_beamlets_make_the_maps_smoother_in_any_order_of_the_columns(plan):
    assert roughness(plan.intensities) < 0.9 * roughness(find_plan(A, MASKS, GOALS).intensities)
    order = np.random.default_rng(0).permutation(len(PLACES))
    shuffled = find_plan(A[:, order], MASKS, GOALS, beamlets=PLACES[order][:, [0, 2, 1]] - 7.0)
    x = plan.intensities
    np.testing.assert_allclose(shuffled.intensities, x[order], atol=0.05 * x.max())


@pytest.mark.parametrize(("dose", "intensity"), [(100, 1), (1e-3, 1e6)])
def test_the_plan_follows_the_units(plan, dose, intensity):
    goals = [replace(goal, dose=dose * goal.dose) for goal in GOALS]
    other = find_plan(A * dose / intensity, MASKS, goals, beamlets=PLACES)
    assert other.status == "met"
    np.testing.assert_allclose(other.dose / dose, plan.dose, atol=1)


def test_an_impossible_low_goal_spoils_neither_the_others_nor_the_plan(matrix):
    goals = [*GOALS[:2], MaxDose("body", 70), MaxMeanDose("gland", 2, priority=2)]
    plan = find_plan(matrix, MASKS | {"body": slice(None)}, goals, beamlets=PLACES)
    assert [outcome.met for outcome in plan.outcomes] == [True, True, True, False]
    assert GOALS[0] in plan.conflicts[goals[3]] and plan.outcomes[3].reached < 20
    assert plan.intensities.max() < 8 * np.median(plan.intensities[plan.intensities > 0])


@pytest.fixture
def figure():
    return pytest.importorskip("matplotlib.figure").Figure()


def test_the_pictures_show_the_dose_the_contours_and_each_beam(plan, figure):
    dose, maps, histograms = plan.plot_all(figure=figure).axes[:3]
    np.testing.assert_array_equal(dose.images[0].get_array(), plan.dose.reshape(SIZE, SIZE))
    cord = dose.collections[1].get_paths()[0].vertices
    np.testing.assert_allclose((cord.min(axis=0) + cord.max(axis=0)) / 2, [17.5, 27.5])
    np.testing.assert_array_equal(maps.images[0].get_array().compressed(), plan.intensities)
    assert [text.get_text() for text in maps.texts] == [f"beam {k}" for k in range(BEAMS)]
    assert [text.get_text() for text in histograms.get_legend().texts] == list(MASKS)


def test_a_volume_is_cut_where_the_target_is(figure):
    body = np.ones((2, 3, 2), bool)
    body[0, 2, 0] = False
    structures = {"target": ([1], [2], [0]), "none": []}
    plan = find_plan(
        np.arange(1, 12)[:, None], structures, [MinDose("target", 1)], grid=body, start=1
    )
    first, second, third = figure.subplots(3)
    assert plan.plot_dose(axis=1, ax=first).images[0].get_array().tolist() == [[None, 5], [10, 11]]
    ct, dose = plan.plot_dose(index=0, ct=np.arange(12).reshape(2, 3, 2), ax=second).images
    assert ct.get_array().tolist() == [[0, 1], [2, 3], [4, 5]] and dose.get_array()[1, 1] == 4
    assert plan.plot_intensities(ax=third).lines[0].get_ydata() == [1]
    for options, message in (
        ({"index": 2}, "index is 2"),
        ({"ct": np.ones(3)}, "ct has the shape"),
    ):
        with pytest.raises(ValueError, match=message):
            plan.plot_dose(**options)
    with pytest.raises(ValueError, match="pass grid"):
        replace(plan, grid=None).plot_dose()
