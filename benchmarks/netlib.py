"""Check verdicts on the constraints of a folder of MPS files. Exits with 1 if one is false."""

from __future__ import annotations

import sys
from collections import Counter
from typing import Any

import psc_fast as psc
from benchmarks import mps, records


def judge(problem: Any, result: psc.Result, expected: str) -> str:
    """Return "feasible", "infeasible", "undecided" or "false".

    A verified point stands whatever HiGHS says, as a problem may be feasible only within the
    tolerance. A certificate has to verify and must not contradict HiGHS.
    """
    if result.status == "feasible":
        return "feasible" if mps.meets_constraints(problem, result.x) else "false"
    if result.certificate is None:
        return "false" if result.status == "infeasible" else "undecided"
    verified = psc.check_certificate(
        problem.A, result, lower=problem.lower, upper=problem.upper, domain=problem.domain
    )
    return "infeasible" if verified and expected != "feasible" else "false"


def check(name: str, problem: Any, expected: str, seconds: float, threads: int) -> str:
    result = mps.solve(problem, seconds, threads)
    outcome = judge(problem, result, expected)
    print(
        f"{name:20} HiGHS {expected:11} status {result.status.value:11} {outcome:11}"
        f"{result.seconds:6.2f} s {result.iterations:7} iterations,"
        f" worst row {result.max_violation:.1e}",
        flush=True,
    )
    return outcome


def main(arguments: list[str] | None = None) -> int:
    options = mps.command_line("netlib", __doc__, 2.0, arguments)
    limits = {"seconds": options.seconds, "threads": options.threads}
    checked = [
        (name, check(name, problem, expected, **limits), expected)
        for name, problem, expected in mps.problems(options.folder)
    ]
    counts = Counter(outcome for _, outcome, _ in checked)
    decided = counts["feasible"] + counts["infeasible"]
    print(f"{decided} of {len(checked)} decided, {counts['false']} false")
    records.write(
        options.results,
        "netlib",
        "",
        **limits,
        total=len(checked),
        decided=decided,
        confirmed=sum(outcome == expected for _, outcome, expected in checked),
        false=[name for name, outcome, _ in checked if outcome == "false"],
        undecided=[name for name, outcome, _ in checked if outcome == "undecided"],
    )
    return 1 if counts["false"] else 0


if __name__ == "__main__":
    sys.exit(main())
