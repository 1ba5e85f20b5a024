"""A treatment plan for each patient of a folder, against pyRadPlan's optimiser."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pytest

from benchmarks import plans
from benchmarks.harness import Bench
from benchmarks.peers import radplan
from benchmarks.timing import Run, Stopwatch, summarise
from psc_fast import therapy


def pytest_generate_tests(metafunc: pytest.Metafunc) -> None:
    folder = metafunc.config.getoption("patients")
    files = sorted(folder.glob("*.npz")) if folder else []
    metafunc.parametrize("patient", files or [None], ids=[file.stem for file in files] or ["none"])


def ours(setup: dict[str, Any], threads: int) -> Run:
    """From pyRadPlan's objects, as the peer starts."""
    watch = Stopwatch()
    case = plans.bridge.case_of(setup)
    goals = plans.goals_of(case)
    plan = therapy.find_plan(case.A, case.structures, goals, **case.options, threads=threads)
    return Run(watch.seconds, facts=plans.judge(case, plan.intensities))


def peer(setup: dict[str, Any], case: Any, our_shortfall: float) -> dict[str, Any]:
    """One run gives two plans: the first that is good enough, and the one that it returns."""
    iterates = radplan.iterates(setup, case)
    A = case.A.astype(np.float64)  # or each product would convert it
    shortfalls = [plans.shortfall(case, A @ x) for _, x in iterates]
    chosen = {
        "early": iterates[plans.first_as_good(shortfalls, our_shortfall)],
        "peer": iterates[-1],
    }
    return {
        name: summarise([Run(seconds, facts=plans.judge(case, x))])
        for name, (seconds, x) in chosen.items()
    }


def test_plan(bench: Bench, patient: Path) -> None:
    setup = plans.setup_of(patient, bench.workloads)
    case = plans.bridge.case_of(setup)
    figures = bench.race(
        ours=partial(ours, setup, bench.threads), one_thread=partial(ours, setup, 1)
    )
    figures |= peer(setup, case, max(each["shortfall"] for each in figures.values()))
    figures["goals"] = len(plans.goals_of(case))
    figures["reference"] = plans.judge_reference(case, patient)
    bench.record(figures, "ours")
