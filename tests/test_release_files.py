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
from releases.stored import differences, plain, read_output, read_volume, run_command

import psc_fast as psc
from psc_fast import imaging, plot, therapy
from psc_fast.io import read_matrix, read_problem, read_vector

LEAST = [4 / 3, 7 / 3]
# How a solve went, as opposed to what it found. Only the types of these are promised.
INCIDENTAL = re.compile(r"\.(version|message|iterations|passes|seconds|atol|notes|certificate_y)\b")
NEEDS = {".mps": "highspy", ".svg": "matplotlib", ".h5": "h5py", ".tif": "tifffile"}

each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
since_0_2 = pytest.mark.parametrize("release", RELEASES[1:], ids=lambda path: path.name)


def recorded(release, name):
    return json.loads((release / f"{name}.json").read_text())


def each_in(record):
    cases = [(release, key) for release in RELEASES for key in recorded(release, record)]
    return pytest.mark.parametrize(
        ("release", "name"), cases, ids=[f"{release.name} {key}" for release, key in cases]
    )


def skip_without_extras(words):
    for suffix in filter(words.__contains__, NEEDS):
        pytest.importorskip(NEEDS[suffix])


def distance(image, reference):
    assert image.shape == reference.shape
    return np.linalg.norm(image - reference) / np.linalg.norm(reference)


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


@since_0_2
@pytest.mark.usefixtures("workspace")
@pytest.mark.parametrize("kind", samples.FORMATS)
def test_the_output_of_a_fit_reads_and_starts_another(release, kind):
    path = Path(shutil.copy(release / "outputs" / f"optimal.{kind}", "."))
    x = read_vector(path, name="x" if kind in ("npz", "mat") else None)
    assert_array_equal(x, np.load(release / "outputs" / "optimal.npy"))
    assert run_command(f"{samples.FIT_COMMAND} --x0 {path} -o again.npz")[0] == 0
    again = read_output(Path("again.npz"))
    assert_allclose([*again["x"], *x, again["objective"]], [1, 3, 1, 3, 5.5], atol=1e-3)
    if kind in ("npz", "mat"):
        assert_allclose(read_vector(path, name="multipliers"), again["multipliers"], atol=0.01)


@since_0_2
@pytest.mark.parametrize("kind", samples.VOLUME_FORMATS)
def test_a_stored_volume_shows_the_object(release, kind):
    skip_without_extras(f".{kind}")
    voxels, about = read_volume(release / "outputs" / f"volume.{kind}")
    assert distance(voxels, samples.blob()) < 0.1
    assert_array_equal(voxels, np.load(release / "outputs" / "volume.npy"))
    assert about.get("pixel_size") == (None if kind == "npy" else 0.5)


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


def assert_same_output(old_path, new_path):
    old, new = comparable(old_path), comparable(new_path)
    assert list(differences(old, new, same=has_same_type)) == []
    changes = differences(old, new, same=is_alike)
    assert [change for change in changes if not INCIDENTAL.match(change)] == []


def assert_same_volume(old_path, new_path):
    """A better method may move the voxels a little. A flip or another unit moves them far."""
    (old, old_about), (new, new_about) = read_volume(old_path), read_volume(new_path)
    assert new.dtype == old.dtype
    assert distance(new, old) < 0.1
    assert list(differences(old_about, new_about)) == []


@each_in("commands")
@pytest.mark.usefixtures("workspace")
def test_a_command_does_the_same(release, name):
    skip_without_extras(name)
    assert run_command(name)[0] == recorded(release, "commands")[name]
    compare = assert_same_volume if name.startswith("reconstruct") else assert_same_output
    for output in re.findall(r"outputs/\S+", name):
        compare(release / output, Path(output))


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


@since_0_2
@pytest.mark.parametrize("name", ["distance", "linear", "smoothed_variation"])
def test_a_pickled_objective_fits_as_a_new_one(release, name):
    solver = psc.Solver(samples.A, **samples.PROBLEM)
    old, new = unpickled(release, name), samples.settings()[name]
    assert_array_equal(solver.fit(objective=old).x, solver.fit(objective=new).x)


@since_0_2
def test_pickled_fits_work(release):
    best, conflicting = unpickled(release, "optimal"), unpickled(release, "conflicting_fit")
    assert best.status is psc.Status.OPTIMAL
    assert_allclose([*best.x, best.objective, *best.multipliers], [1, 3, 5.5, -4, 3, 1, 0], 0, 0.01)
    again = psc.fit(samples.A, **samples.FIT, x0=best.x, multipliers=best.multipliers)
    assert (again.status, again.objective) == ("optimal", pytest.approx(5.5, rel=1e-3))
    assert psc.check_certificate(samples.A, conflicting, **samples.PROBLEM)
    assert conflicting.conflicts().violated == 3
    assert unpickled(release, "unbounded").status is psc.Status.UNBOUNDED


@since_0_2
def test_a_pickled_problem_keeps_its_cost(release):
    problem = unpickled(release, "priced_problem")
    rows = {"lower": problem.lower, "upper": problem.upper, "domain": problem.domain}
    result = psc.solve(problem.A, **rows, objective=psc.Linear(problem.cost))
    assert_allclose(result.x, [1, 3], atol=0.01)


@since_0_2
@pytest.mark.parametrize("name", ["parallel_beam", "fan_beam", "cone_beam"])
def test_a_pickled_geometry_projects_as_a_new_one(release, name):
    old, new = unpickled(release, name), samples.geometries()[name]
    sinogram = new.forward(samples.blob())
    assert_array_equal(old.forward(samples.blob()), sinogram)
    assert_array_equal(imaging.fbp(old, sinogram), imaging.fbp(new, sinogram))


@since_0_2
def test_a_pickled_scan_gives_its_pickled_volume(release):
    scan, volume = unpickled(release, "scan"), unpickled(release, "volume")
    assert volume.fits
    assert distance(volume.image, samples.blob()) < 0.1
    again = imaging.reconstruct(scan.geometry, scan.sinogram, noise=0.001)
    assert distance(again.image, volume.image) < 0.1


@since_0_2
def test_a_scan_reads_the_same(release):
    pytest.importorskip("h5py")
    old = unpickled(release, "scan")
    new = imaging.read_scan(release / "problems" / "scan.h5", center=5.5, cell_size=0.5)
    assert plain(new.geometry) == plain(old.geometry)
    assert_allclose(new.sinogram, old.sinogram, atol=1e-4)


@since_0_2
def test_a_pickled_ranked_plan_works(release):
    plan, fresh = unpickled(release, "ranked_plan"), samples.ranked_plan()
    assert [outcome.met for outcome in plan.outcomes] == [True] * 4 + [False]
    assert list(plan.conflicts) == list(fresh.conflicts) == [samples.settings()["max_mean_dose"]]
    assert all(str(outcome.goal) in str(plan) for outcome in plan.outcomes)
    assert_allclose(plan.scenario_doses, [0.98 * samples.DOSE @ plan.intensities], rtol=1e-6)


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


@since_0_2
def test_pickled_fits_and_ranked_plans_can_be_drawn(release):
    new_figure = pytest.importorskip("matplotlib.figure").Figure
    assert plot.multipliers(unpickled(release, "optimal"), ax=new_figure().subplots()).has_data()
    panels = unpickled(release, "ranked_plan").plot_all(figure=new_figure()).axes[:3]
    assert [panel.has_data() for panel in panels] == [True] * 3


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
