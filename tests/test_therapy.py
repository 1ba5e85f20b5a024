import itertools
import pickle

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import psc_fast as psc
from psc_fast import therapy
from psc_fast.therapy import MaxDose, MaxEUD, MaxMeanDose, MinDose, MinEUD

# One beamlet: the organ's eleven voxels get 0, 0.1, ..., 1 times the target's dose.
LINE = np.r_[1, np.linspace(0, 1, 11)][:, None]
PARTS = {"target": [0], "organ": slice(1, None)}


def random_case(seed):
    rng = np.random.default_rng(seed)
    A = rng.random((60, 12)) ** 3
    return A, {"target": np.arange(25), "organ": np.arange(20, 45), "body": np.arange(60)}


def holds(goal, doses):
    """By counting voxels, and by NumPy's interpolated percentile."""
    level = np.percentile(doses, 100 - goal.percent)
    if isinstance(goal, MaxDose):
        return level <= goal.dose and 100 * (doses > goal.dose).sum() <= goal.percent * doses.size
    return level >= goal.dose and 100 * (doses >= goal.dose).sum() >= goal.percent * doses.size


def test_the_table_is_as_computed_by_hand():
    goals = [MinDose("target", 50), MaxDose("organ", 42, percent=20)]
    plan = therapy.find_plan(LINE, PARTS, goals, start=[51])
    assert str(plan).splitlines() == [
        "All goals are met.",
        "  goal                reached  beyond",
        "  target Dmin >= 50    51.000    0.0%  met",
        "  organ D20 <= 42      40.800   18.2%  met",
        "",
        "  structure       voxels   coldest      mean   hottest",
        "  target               1     51.00     51.00     51.00",
        "  organ               11     0.000     25.50     51.00",
        "  (all voxels)        12     0.000     27.62     51.00",
    ]
    assert repr(plan) == "<Plan met: 2 of 2 goals>"
    assert pickle.loads(pickle.dumps(plan)).outcomes == plan.outcomes


@pytest.mark.parametrize("voxels", [1, 2, 10, 11, 20, 101, 220])
def test_the_reached_dose_is_the_percentile_rounded_against_the_goal(voxels):
    doses = np.random.default_rng(voxels).uniform(1, 2, voxels)
    for percent in (0.5, 12.5, 25, 50, 75):
        goals = [MaxDose("all", 3, percent=percent), MinDose("all", 0.5, percent=percent)]
        plan = therapy.find_plan(doses[:, None], {"all": slice(None)}, goals, start=[1])
        for outcome, way in zip(plan.outcomes, ("higher", "lower"), strict=True):
            assert outcome.reached == np.percentile(doses, 100 - percent, method=way)
            assert holds(type(outcome.goal)("all", outcome.reached, percent=percent), doses)


@pytest.mark.parametrize("seed", range(12))
def test_goals_that_a_hidden_plan_meets_are_met_with_no_tolerance(seed):
    A, structures = random_case(seed)
    hidden = A @ np.random.default_rng(seed).random(12)
    target, organ = hidden[structures["target"]], hidden[structures["organ"]]
    goals = [
        MinDose("target", 0.9 * np.percentile(target, 10), percent=90),
        MaxDose("organ", 1.1 * np.percentile(organ, 70), percent=30),
        MaxDose("body", 1.1 * hidden.max()),
    ]
    plan = therapy.find_plan(A, structures, goals)
    assert plan.status == "met" and plan.proof is None and plan.intensities.min() >= 0
    np.testing.assert_allclose(plan.dose, A @ plan.intensities)
    assert all(holds(goal, plan.dose[structures[goal.structure]]) for goal in goals)


@pytest.mark.parametrize("seed", range(6))
def test_verdicts_on_limits_agree_with_a_linear_program(seed):
    A, structures = random_case(seed)
    rows = np.block([[-A[:25], np.zeros((25, 1))], [A, -np.ones((60, 1))]])
    least = scipy.optimize.linprog(np.eye(13)[-1], rows, np.repeat([-1, 0], [25, 60])).fun
    for factor, status in ((1.01, "met"), (0.99, "impossible")):
        goals = [MinDose("target", 1), MaxDose("body", factor * least)]
        plan = therapy.find_plan(A, structures, goals)
        assert plan.status == status
    bounds = {"lower": [1] * 25 + [None] * 60, "upper": [None] * 25 + [0.99 * least] * 60}
    assert psc.check_certificate(np.r_[A[:25], A], plan.proof, domain=psc.Box(0, None), **bounds)

    loose = MaxDose("body", 3 * least)
    tight = therapy.tighten(A, structures, [goals[0], loose], loose, precision=1e-3)
    assert tight.status == "met" and least <= tight.outcomes[1].reached <= 1.003 * least


def test_a_missed_dose_volume_goal_is_never_called_impossible():
    plan = therapy.find_plan(LINE, PARTS, [MinDose("target", 50), MaxDose("organ", 5, percent=20)])
    assert plan.status == "missed" and plan.proof is None
    assert "proves nothing" in str(plan) and "MISSED" in str(plan)


def test_limits_that_leave_no_room_for_the_margin_are_not_called_impossible():
    plan = therapy.find_plan(LINE, PARTS, [MinDose("target", 50), MaxDose("organ", 50)])
    assert plan.proof is None and plan.intensities == pytest.approx([50], rel=1e-5)


def test_conflicting_limits_are_proved_beside_dose_volume_goals():
    goals = [MaxDose("organ", 30, percent=50), MinDose("target", 50), MaxDose("organ", 45)]
    assert therapy.find_plan(LINE, PARTS, goals).status == "impossible"


def test_a_voxel_that_no_beam_reaches_is_a_proof():
    assert therapy.find_plan(LINE, PARTS, [MinDose("organ", 1)]).status == "impossible"
    assert therapy.find_plan(LINE, PARTS, [MinDose("organ", 1, percent=90)]).status == "met"


def test_a_limit_of_zero_shuts_the_beamlets_that_reach_the_structure():
    goals = [MinDose("target", 2), MaxDose("organ", 0)]
    plan = therapy.find_plan([[1, 1], [0, 1]], PARTS, goals)
    assert plan.status == "met" and plan.intensities[1] == 0


def test_weights_set_the_compromise_where_structures_overlap():
    goals = [MinDose("a", 50, weight=3), MaxDose("b", 10)]
    plan = therapy.find_plan([[1]], {"a": [0], "b": [0]}, goals)
    assert plan.status == "impossible" and plan.dose == pytest.approx([40], rel=0.01)


def test_tightening_finds_the_limits_known_by_hand():
    floor, ceiling = MinDose("target", 50), MaxDose("organ", 48, percent=20)
    for goal, place, best in ((ceiling, 1, 40), (floor, 0, 60)):
        plan = therapy.tighten(LINE, PARTS, [floor, ceiling], goal, precision=1e-3)
        assert plan.status == "met"
        assert plan.outcomes[place].reached == pytest.approx(best, rel=2e-3)


def test_tightening_comes_near_the_best_choice_of_spared_voxels():
    """Keeping the voxels that were spared first ends 63% above it. No search is always best."""
    A = np.random.default_rng(0).random((14, 5)) ** 2
    structures, goal = {"target": range(5), "organ": range(5, 14)}, MaxDose("organ", 9, percent=25)
    best = min(
        scipy.optimize.linprog(
            np.eye(6)[-1],
            np.block([[-A[:5], np.zeros((5, 1))], [A[list(kept)], -np.ones((7, 1))]]),
            np.repeat([-1, 0], [5, 7]),
        ).fun
        for kept in itertools.combinations(range(5, 14), 7)
    )
    plan = therapy.tighten(A, structures, [MinDose("target", 1), goal], goal)
    assert best <= plan.outcomes[1].reached <= 1.05 * best


def test_tightening_ends_at_zero_and_returns_a_miss_as_it_is():
    floor, ceiling = MinDose("target", 50), MaxDose("organ", 20)
    assert therapy.tighten(np.eye(2), PARTS, [floor, ceiling], ceiling).dose[1] == 0
    assert therapy.tighten(LINE, PARTS, [floor, ceiling], ceiling).status == "impossible"


@pytest.mark.parametrize(
    "form", [np.ndarray.tolist, sp.coo_matrix, sp.csc_array, np.float32, aslinearoperator]
)
@pytest.mark.parametrize("unit", [1e-12, 1, 1e9])
def test_any_form_of_matrix_and_any_unit_will_do(form, unit):
    goals = [MinDose("target", 50 * unit), MaxDose("organ", 40.5 * unit, percent=20)]
    mask = (np.arange(12) > 0).reshape(3, 4)
    plan = therapy.find_plan(form(LINE), {"target": np.uint8([0]), "organ": mask}, goals)
    assert plan.status == "met" and 50 <= plan.intensities[0] / unit <= 40.5 / 0.8


MASK = np.isin(np.arange(12), [5, 6, 11]).reshape(3, 4)


@pytest.mark.parametrize(
    ("given", "grid"),
    [
        (np.where(MASK.ravel()), None),
        (np.argwhere(MASK.ravel()), None),
        (np.uint16([[5, 6, 11]]), None),
        ((5, 6, 11), None),
        (np.where(MASK), (3, 4)),
        (np.argwhere(MASK), (3, 4)),
        (np.where(MASK.reshape(3, 2, 2)), (3, 2, 2)),
        (np.pad(MASK, 1), np.pad(np.ones((3, 4), bool), 1)),
        (np.where(np.pad(MASK, 1)), np.pad(np.ones((3, 4), bool), 1)),
    ],
)
def test_structures_are_taken_as_people_have_them(given, grid):
    empty = {"list": [], "mask": np.zeros(12, bool), "where": np.where(np.zeros((3, 4)))}
    plan = therapy.find_plan(LINE, {"it": given} | empty, [MaxDose("it", 1)], grid=grid)
    assert [rows.tolist() for rows in plan.structures.values()] == [[5, 6, 11], [], [], []]
    assert "  where                0\n" in str(plan) and not plan.histogram("list")[0].size


def test_a_mask_gives_the_grid_for_the_other_structures():
    plan = therapy.find_plan(LINE, {"a": np.where(MASK), "b": ~MASK}, [MaxDose("a", 1)])
    assert plan.structures["a"].tolist() == [5, 6, 11] and plan.grid.shape == (3, 4)


def test_the_histogram_counts_ties_and_is_drawn_with_its_goals():
    goals = [MaxDose("all", 9, percent=30)]
    plan = therapy.find_plan([[3], [1], [3], [2]], {"all": range(4)}, goals, start=[2])
    np.testing.assert_array_equal(plan.histogram("all"), [[2, 4, 6], [100, 75, 50]])
    with pytest.raises(ValueError, match="no structure 'al'; the structures are 'all'"):
        plan.histogram("al")
    ax = pytest.importorskip("matplotlib.figure").Figure().add_subplot()
    curve, marker = plan.plot(ax=ax, linestyle="--").lines
    np.testing.assert_array_equal(curve.get_data(), [[0, 2, 4, 6, 6], [100, 100, 75, 50, 0]])
    assert marker.get_xydata().tolist() == [[9, 30]] and curve.get_linestyle() == "--"


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: MinDose(50, "target"), TypeError, "structure must be a name"),
        (lambda: MinDose("target", "50"), TypeError, "dose must be a number"),
        (lambda: MinDose("target", np.nan), ValueError, "dose is nan"),
        (lambda: MaxDose("target", -1), ValueError, "dose is -1"),
        (lambda: MaxDose("target", 1, percent=101), ValueError, "at most 100"),
        (lambda: MaxDose("target", 1, percent=100), ValueError, "asks for nothing"),
        (lambda: MinDose("target", 1, percent=0), ValueError, "asks for nothing"),
        (lambda: MinDose("target", 1, weight=0), ValueError, "weight"),
        (lambda: MinDose("target", 1, priority=0), ValueError, "priority is 0"),
        (lambda: MaxMeanDose("target", 1, priority=1.5), TypeError, "priority must be an integer"),
        (lambda: MinDose("target", 1, cc=0), ValueError, "cc is 0"),
        (lambda: MaxDose("target", 1, cc=1, percent=5), ValueError, "not both"),
        (lambda: MaxEUD("target", 1, a=0), ValueError, "a is 0"),
        (lambda: MinEUD("target", 1, a=-np.inf), ValueError, "a is -inf"),
    ],
)
def test_bad_goals_are_named(make, error, message):
    with pytest.raises(error, match=message):
        make()


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"A": LINE * np.nan}, ValueError, "A"),
        ({"A": LINE * 1j}, TypeError, "complex"),
        ({"structures": [[0]]}, TypeError, "dict from names"),
        ({"structures": {"organ": [0]}}, ValueError, "no structure 'target'"),
        ({"structures": {"target": []}}, ValueError, "no voxels"),
        ({"structures": {"target": [-1]}}, ValueError, "row -1"),
        ({"structures": {"target": [12]}}, ValueError, "rows 0 to 11"),
        ({"structures": {"target": slice(5, 10**15)}}, ValueError, "rows 0 to 11"),
        ({"structures": {"target": slice(0.5, 2)}}, TypeError, "slice of integers"),
        ({"structures": {"target": [0, 1, 1, 0]}}, ValueError, "must have the type bool"),
        ({"structures": {"target": [True]}}, ValueError, "mask of 1 voxels"),
        ({"structures": {"target": [0.0]}}, TypeError, "row numbers"),
        ({"structures": {"target": np.nonzero(np.eye(2))}}, TypeError, "2-D"),
        ({"structures": {"target": ([3], [0])}, "grid": (3, 4)}, ValueError, "outside the grid"),
        ({"structures": {"target": np.ones((4, 3), bool)}, "grid": (3, 4)}, ValueError, "shape"),
        (
            {"structures": {"target": ([0], [0])}, "grid": ~np.eye(4, dtype=bool)},
            ValueError,
            "no row",
        ),
        ({"grid": (5, 4)}, ValueError, "grid has 20 voxels, but A has 12 rows"),
        ({"grid": (3.0, 4.0)}, TypeError, "grid must be a shape"),
        ({"goals": [MaxDose("organ", 1, cc=1)]}, ValueError, "needs voxel_cc"),
        ({"goals": [MinDose("organ", 1, cc=6)], "voxel_cc": 0.5}, ValueError, "structure's 5.5 cc"),
        ({"voxel_cc": 0}, ValueError, "voxel_cc is 0"),
        ({"beamlets": [[0, 0]]}, ValueError, r"beamlets must have the shape \(1, 3\)"),
        ({"beamlets": [[0, 0, 2.5]]}, ValueError, "beamlets must hold integers"),
        ({"A": np.c_[LINE, LINE], "beamlets": [[0, 1, 2]] * 2}, ValueError, "repeats the place"),
        ({"max_intensity": -1}, ValueError, "max_intensity is -1"),
        ({"max_intensity": [np.nan]}, ValueError, "max_intensity is nan"),
        ({"max_intensity": [1, 2]}, ValueError, "max_intensity has length 2"),
        ({"scenarios": LINE}, TypeError, "list of dose matrices"),
        ({"scenarios": [LINE[1:]]}, ValueError, r"scenarios\[0\] has the shape \(11, 1\)"),
        ({"scenarios": [LINE, LINE * np.nan]}, ValueError, r"scenarios\[1\]: A"),
        ({"goals": []}, ValueError, "empty"),
        ({"goals": MinDose("target", 1)}, TypeError, "list of goals"),
        ({"goals": ["D95 >= 50"]}, TypeError, r"goals\[0\]"),
        ({"start": [1, 2]}, ValueError, "start: .* length 2"),
        ({"start": [np.nan]}, ValueError, "start: "),
        ({"time_limit": -1}, ValueError, "time_limit"),
        ({"threads": 0}, ValueError, "threads"),
    ],
)
def test_bad_input_is_named(change, error, message):
    with pytest.raises(error, match=message):
        therapy.find_plan(
            **{"A": LINE, "structures": PARTS, "goals": [MinDose("target", 1)]} | change
        )


def test_a_time_limit_returns_the_plan_so_far():
    goals = [MinDose("target", 50), MaxDose("organ", 48, percent=20)]
    plan = therapy.tighten(LINE, PARTS, goals, goals[1], start=[55], time_limit=1e-9)
    assert plan.status == "met" and plan.intensities == [55]
    assert therapy.find_plan(LINE, PARTS, goals, time_limit=1e-9).status == "missed"


def test_bad_tightening_is_named():
    floor, ceiling = MinDose("target", 50), MaxDose("organ", 60)
    with pytest.raises(ValueError, match="one of goals"):
        therapy.tighten(LINE, PARTS, [floor], ceiling)
    with pytest.raises(ValueError, match="rise for ever"):
        therapy.tighten(LINE, PARTS, [floor], floor)
    with pytest.raises(ValueError, match="precision"):
        therapy.tighten(LINE, PARTS, [floor, ceiling], ceiling, precision=0)
