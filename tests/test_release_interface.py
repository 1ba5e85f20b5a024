"""Programs written for a release keep working. src_c/tests/release holds the same for C."""

import ast
import copy
import importlib
import json
import runpy
from functools import partial, reduce

import pytest
from releases import RELEASES, interface, samples, stored

import psc_fast as psc
from psc_fast import imaging, therapy

each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)


def recorded(release, name="interface"):
    return json.loads((release / f"{name}.json").read_text())


def test_the_releases_are_there():
    assert [release.name for release in RELEASES[:2]] == ["0.1.0", "0.2.0"]


@each_release
def test_the_interface_only_grows(release):
    assert list(interface.breaks(recorded(release), interface.describe())) == []


@each_release
def test_its_program_runs(release):
    runpy.run_path(str(release / "program.py"))


@each_release
def test_every_option_is_taken(release):
    defaults = dict.fromkeys(recorded(release, "options"))
    options = defaults | samples.PROBLEM
    assert psc.solve(samples.A, **options).status == "infeasible"
    assert psc.Solver(samples.A, **options).solve().status == "infeasible"
    assert psc.Solver(samples.A).solve(**options).status == "infeasible"


def test_a_default_that_became_none_means_the_same_to_old_calls():
    """Each function whose default has become None needs a call here."""
    goals = [therapy.MinDose("target", 50), therapy.MaxDose("cord", 40)]
    plan = (samples.DOSE, samples.STRUCTURES, goals, goals[1])
    calls = {
        imaging.reconstruct: lambda f: f(*samples.scan(), (4, 4), noise=0.01).image,
        therapy.tighten: lambda f: f(*plan).dose,
        therapy.MinDose: lambda f: f("target", 50),
        therapy.MaxDose: lambda f: f("cord", 40),
    }
    for function, was in (pair for release in RELEASES for pair in released_functions(release)):
        defaults = {p["name"]: p["default"] for p in was if p.get("default", "None") != "None"}
        now = {p["name"]: p.get("default") for p in interface.parameters(function)}
        if function in calls or any(now[name] == "None" for name in defaults):
            explicit = partial(function, **{k: ast.literal_eval(v) for k, v in defaults.items()})
            assert stored.plain(calls[function](function)) == stored.plain(
                calls[function](explicit)
            )


def released_functions(release):
    def walk(owner, names):
        for name, about in names.items():
            if "()" in about:
                yield getattr(owner, name), about["()"]
                yield from walk(getattr(owner, name), about.get("attributes", {}))

    for module, names in recorded(release)["python"].items():
        yield from walk(importlib.import_module(module), names)


@pytest.mark.parametrize(
    ("new", "fault"),
    [
        (lambda a, b=1, *, c=2, **more: 0, None),
        (lambda a=0, b=1, d=3, c=None, *, e=4, **rest: 0, None),
        (lambda a, *, c=2, **more: 0, "b is gone"),
        (lambda a, d=3, b=1, *, c=2, **more: 0, "b is no longer argument 1"),
        (lambda a, *, b=1, c=2, **more: 0, "b is no longer argument 1"),
        (lambda a, /, b=1, *, c=2, **more: 0, "a is no longer a keyword"),
        (lambda a, b, *, c=2, **more: 0, "the default of b was 1, and is gone"),
        (lambda a, b=1, *, c=3, **more: 0, "the default of c was 2, and is 3"),
        (lambda a, b=1, *, c=2, d, **more: 0, "d is new and required"),
        (lambda a, b=1, *, c=2: 0, "more is gone"),
    ],
)
def test_the_guard_judges_signatures(new, fault):
    old = interface.parameters(lambda a, b=1, *, c=2, **more: 0)
    assert list(interface.call_breaks(old, interface.parameters(new))) == [fault] * bool(fault)


@pytest.mark.parametrize(
    ("path", "value", "is_break"),
    [
        ("python/psc_fast.plot", None, True),
        ("python/psc_fast/solve", None, True),
        ("python/psc_fast/solve/()", [], True),
        ("python/psc_fast/Result/attributes/passes", None, True),
        ("python/psc_fast/Status/members/STALLED", "stuck", True),
        ("python/psc_fast/Status/members/NEW", "new", False),
        ("command/commands/demo", None, True),
        ("command/commands/solve/flags/-o", None, True),
        ("command/commands/solve/flags/--box/values", 1, True),
        ("command/commands/solve/flags/--decimal/choices", ["."], True),
        ("command/commands/solve/flags/--decimal/choices", [".", ",", "'"], False),
        ("command/commands/solve/flags/--top/choices", [1], True),
        ("command/commands/solve/required", ["--lower"], True),
        ("command/commands/solve/exclusive", [["--atol", "--rtol"]], True),
        ("command/commands/solve/exclusive", [["--atol", "--new"]], False),
        ("cython/ctypedef struct psc_result:/double radius", None, True),
        ("cython/cdef void psc_free(psc_solver *solver) noexcept nogil", None, True),
        ("capsules/psc_free", "void (void *)", True),
    ],
)
def test_the_guard_tells_a_break_from_growth(path, value, is_break):
    old = recorded(RELEASES[0])
    new = copy.deepcopy(old)
    *parents, key = path.split("/")
    parent = reduce(dict.get, parents, new)
    if value is None:
        del parent[key]
    else:
        parent[key] = value
    assert bool(list(interface.breaks(old, new))) == is_break
