"""What a release stored still opens whole and works, and the command still writes the like."""

import copy
import dataclasses
import json
import pickle
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from releases import RELEASES, samples
from releases.stored import differences, plain, read_output, run_command

import psc_fast as psc
from psc_fast import plot, therapy
from psc_fast.io import read_matrix, read_problem, read_vector

LEAST = [4 / 3, 7 / 3]
# How a solve went, as opposed to what it found. Only the types of these are promised.
INCIDENTAL = re.compile(r"\.(version|message|iterations|passes|seconds|atol|notes|certificate_y)\b")

each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)


def recorded(release, name):
    return json.loads((release / f"{name}.json").read_text())


def each_in(record):
    cases = [(release, key) for release in RELEASES for key in recorded(release, record)]
    return pytest.mark.parametrize(
        ("release", "name"), cases, ids=[f"{release.name} {key}" for release, key in cases]
    )


def unpickled(release, name):
    return pickle.loads((release / "pickles" / f"{name}.pickle").read_bytes())


@pytest.fixture
def workspace(release, tmp_path, monkeypatch):
    shutil.copytree(release / "problems", tmp_path / "problems")
    (tmp_path / "outputs").mkdir()
    monkeypatch.chdir(tmp_path)


@each_in("problems")
def test_a_problem_reads_the_same(release, name):
    path, expected = release / "problems" / name, recorded(release, "problems")[name]
    problem = read_problem(path)
    assert len(problem.notes) >= len(expected.pop("notes"))
    assert list(differences(expected, plain(problem))) == []
    assert_array_equal(read_matrix(path).toarray(), samples.A)


@each_release
@pytest.mark.usefixtures("workspace")
@pytest.mark.parametrize("kind", samples.FORMATS)
def test_an_output_reads_and_starts_a_solve_with_all_its_bits(release, kind):
    path = Path(shutil.copy(release / "outputs" / f"infeasible.{kind}", "."))
    x = np.load(release / "outputs" / "infeasible.npy")
    assert_allclose(x, LEAST, atol=0.01)
    assert_array_equal(read_vector(path, name="x" if kind in ("npz", "mat") else None), x)
    assert run_command(f"{samples.SOLVE} --x0 {path} --max-iter 0 -o start.npy")[0] in (3, 4)
    assert_array_equal(np.load("start.npy"), x)


@each_release
@pytest.mark.parametrize("kind", ["npz", "mat"])
def test_a_stored_certificate_still_proves(release, kind):
    saved = read_output(release / "outputs" / f"infeasible.{kind}")
    proof = psc.Certificate(saved["certificate_y"].ravel(), saved["certificate_radius"].item())
    x = saved["x"].ravel()
    assert psc.check_certificate(samples.A, proof, x=x, **samples.PROBLEM)
    assert not psc.check_certificate(samples.A, proof, x=x, **samples.PROBLEM | {"upper": 9})


def is_alike(old, new):
    if isinstance(old, float) and isinstance(new, float):
        return new == pytest.approx(old, rel=0.01, abs=0.01)
    return type(old) is type(new) and old == new


def has_same_type(old, new):
    return type(old) is type(new)


def comparable(path):
    """Without what is open to the solver: the order of equal conflicts, and a proof's reach."""
    content = plain(read_output(path))
    if content.get("conflicts"):
        content["conflicts"]["rows"].sort(key=lambda conflict: conflict["row"])
    if content.get("certificate"):
        proof = content["certificate"]
        content["certificate"] = {"is_sound": proof["exact"] == (proof["radius"] is None)}
    if radius := content.get("certificate_radius"):
        radius["values"] = np.greater(radius["values"], 0).tolist()
    return content


@each_in("commands")
@pytest.mark.usefixtures("workspace")
def test_a_command_does_the_same(release, name):
    if ".mps" in name:
        pytest.importorskip("highspy")
    if "--plot" in name:
        pytest.importorskip("matplotlib")
    assert run_command(name)[0] == recorded(release, "commands")[name]
    for output in re.findall(r"outputs/\S+", name):
        old, new = comparable(release / output), comparable(Path(output))
        assert list(differences(old, new, same=has_same_type)) == []
        changes = differences(old, new, same=is_alike)
        assert [change for change in changes if not INCIDENTAL.match(change)] == []


@each_in("pickles")
def test_a_pickle_opens_whole(release, name):
    value = unpickled(release, name)
    whole = plain(value)  # reads today's fields, so one that is new needs a default
    assert list(differences(recorded(release, "pickles")[name], whole)) == []
    assert repr(value) and str(value)
    for attribute in dir(value):
        if not attribute.startswith("_"):
            getattr(value, attribute)
    clones = [pickle.loads(pickle.dumps(value)), copy.deepcopy(value)]
    if dataclasses.is_dataclass(value):
        clones.append(dataclasses.replace(value))
    assert [plain(clone) for clone in clones] == [whole] * len(clones)
    if (fresh := samples.settings().get(name)) is not None:
        assert (value, hash(value), repr(value)) == (fresh, hash(fresh), repr(fresh))


@each_release
def test_every_value_class_has_a_pickle(release):
    modules = recorded(release, "interface")["python"].values()
    classes = {name for names in modules for name in names if name[0].isupper() and names[name]}
    pickled = set(re.findall(r'"class": "(\w+)"', (release / "pickles.json").read_text()))
    assert classes - pickled == {"Solver"}


SETTINGS = {
    "domain": ["box", "box_of_vectors", "ball", "ball_with_center", "simplex"],
    "weights": ["log_weights", "huber_weights", "uniform_weights", "custom_weights"],
    "superiorize": ["total_variation", "superiorization"],
}


@each_release
@pytest.mark.parametrize(("option", "name"), [(o, n) for o in SETTINGS for n in SETTINGS[o]])
def test_a_pickled_setting_solves_as_a_new_one(release, option, name):
    method = "surrogate" if name == "uniform_weights" else "auto"
    solver = psc.Solver(samples.A, **samples.BOUNDS, method=method, x0=[9, -3], max_iter=5)
    old, new = unpickled(release, name), samples.settings()[name]
    assert_array_equal(solver.solve(**{option: old}).x, solver.solve(**{option: new}).x)
    if option == "domain":
        assert_array_equal(old.project([9, -3]), new.project([9, -3]))


@each_release
def test_pickled_results_work(release):
    result, report = unpickled(release, "infeasible"), unpickled(release, "conflicts")
    assert result.status is psc.Status.INFEASIBLE
    assert_allclose([*result.x, result.penalty], [*LEAST, 1 / 6], atol=1e-4)
    assert len(result.history) == result.iterations + 1
    assert psc.check_certificate(samples.A, result, **samples.PROBLEM)
    assert result.conflicts(names=samples.NAMES) == report
    assert "3 of 4 rows" in str(report)
    assert unpickled(release, "feasible").conflicts().violated == 0


@each_release
def test_a_pickled_problem_solves(release):
    problem = unpickled(release, "problem")
    result = psc.solve(problem.A, lower=problem.lower, upper=problem.upper, domain=problem.domain)
    assert_allclose(result.x, LEAST, atol=0.01)


@each_release
def test_a_pickled_reconstruction_explains_its_scan(release):
    found, (projector, sinogram) = unpickled(release, "reconstruction"), samples.scan()
    assert found.fits
    assert_allclose(projector @ found.image.ravel(), sinogram.ravel(), atol=5 * found.noise)
    assert "4 x 4" in repr(found)


@each_release
@pytest.mark.parametrize(("name", "status"), [("plan", "met"), ("impossible_plan", "impossible")])
def test_a_pickled_plan_works(release, name, status):
    plan = unpickled(release, name)
    goals = [outcome.goal for outcome in plan.outcomes]
    assert plan.status == status
    assert all(str(goal) in str(plan) for goal in goals)
    assert_allclose(
        plan.histogram("cord"), [np.sort(samples.DOSE[3:] @ plan.intensities), [100, 50]]
    )
    again = therapy.find_plan(samples.DOSE, plan.structures, goals, start=plan.intensities)
    assert again.status == status


@each_release
def test_pickles_can_be_drawn(release):
    figure = pytest.importorskip("matplotlib.figure").Figure()
    result, axes = unpickled(release, "infeasible"), figure.subplots(3)
    assert plot.convergence(result, ax=axes[0]).lines
    assert plot.violations(result, names=samples.NAMES, ax=axes[1]).has_data()
    assert unpickled(release, "plan").plot(ax=axes[2]).lines


@pytest.mark.parametrize(
    ("new", "found"),
    [
        ({"a": [1, {"b": 2, "new": 3}], "new": 4}, []),
        ({"a": [1, {}]}, [".a[1].b is gone"]),
        ({"a": [1, {"b": 3}]}, [".a[1].b was 2, and is 3"]),
        ({"a": [1]}, [".a was [1, {'b': 2}], and is [1]"]),
    ],
)
def test_the_guard_finds_what_is_lost_or_changed(new, found):
    assert list(differences({"a": [1, {"b": 2}]}, new)) == found
