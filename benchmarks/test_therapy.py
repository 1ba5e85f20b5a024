"""A treatment plan for each patient of a folder, against pyRadPlan's optimiser."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pytest

from benchmarks import plans
from benchmarks.harness import Bench
from benchmarks.timing import Run, Stopwatch
from psc_fast import therapy


def pytest_generate_tests(metafunc: pytest.Metafunc) -> None:
    folder = metafunc.config.getoption("patients")
    files = sorted(folder.glob("*.npz")) if folder else []
    metafunc.parametrize("patient", files or [None], ids=[file.stem for file in files] or ["none"])


def test_plan(bench: Bench, patient: Path) -> None:
    setup = plans.setup_of(patient, bench.workloads)
    watch = Stopwatch()
    case = plans.bridge.case_of(setup)
    conversion, goals = watch.seconds, plans.goals_of(case)
    plans.give_goals_to_peer(setup, case)

    def ours() -> Run:
        watch = Stopwatch()
        plan = therapy.find_plan(
            case.A, case.structures, goals, **case.options, threads=bench.threads
        )
        return Run(watch.seconds, facts=plans.judge(case, plan.intensities))

    def peer() -> Run:
        from pyRadPlan import fluence_optimization

        watch = Stopwatch()
        x = np.asarray(fluence_optimization(**setup), dtype=np.float64)
        return Run(watch.seconds, facts=plans.judge(case, x))

    figures = {
        "goals": len(goals),
        "conversion_seconds": conversion,
        "reference": plans.judge_reference(case, patient),
    }
    bench.record(bench.race(ours=ours, peer=peer) | figures, "ours")
