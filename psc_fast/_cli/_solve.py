"""`psc-fast solve`: read, solve and report. All ranks pass through the same steps."""

from __future__ import annotations

import sys
from argparse import Namespace
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

import psc_fast
from psc_fast import Result
from psc_fast._cli import _inputs, _outputs
from psc_fast._cli._atomic import replacing
from psc_fast._cli._exit import Exit, say
from psc_fast._cli._team import Team
from psc_fast._conflicts import conflicts
from psc_fast.io._problem import Share


def run(arguments: Namespace, team: Team) -> Exit:
    """Solve the problem that the arguments describe, and return the exit code."""
    share, options = _read(arguments, team)
    first, last = share.rows.start, share.rows.stop - 1
    with team.together(f" (on rank {team.rank}, whose rows {first} to {last} count from 0 there)"):
        result = _solve(share, options, team, progress=arguments.progress)
    team.defer_one_signal()
    interrupted = any(team.collect(team.signalled))
    result, names = _on_first_rank(result, share, team)
    with team.together():
        if team.rank == 0:
            _report(arguments, share, result, names)
    return Exit.of(result.status.value, interrupted=interrupted)


def _read(arguments: Namespace, team: Team) -> tuple[Share, dict[str, Any]]:
    with team.together():
        _inputs.check_arguments(arguments)
        if team.rank == 0:
            _outputs.check_outputs(arguments, _inputs.input_paths(arguments))
    with team.together(f" (on rank {team.rank})"):
        share, options = _inputs.read(arguments, team)
        if team.signalled:
            raise KeyboardInterrupt
    if not team.all_equal((share.shape, share.nonzeros)):
        raise ValueError(f"{arguments.file} is not the same file on all ranks")
    if not arguments.quiet:
        for note in share.problem.notes:
            say(f"note: {note}", sys.stderr)
    return share, options


def _solve(share: Share, options: dict[str, Any], team: Team, *, progress: bool) -> Result:
    if team.comm is not None:
        # Exact figures, which this callback does not read, would cost a full pass an iteration.
        stop = {"callback": lambda _: team.signalled, "_exact_progress": False}
        options = {**options, **stop, "comm": team.comm}
    try:
        return psc_fast.solve(share.problem.A, progress=progress, **options)
    except KeyboardInterrupt as interrupt:
        reached: Result | None = getattr(interrupt, "result", None)
        if reached is None:
            raise
        team.signalled = True
        return reached


def _on_first_rank(
    result: Result, share: Share, team: Team
) -> tuple[Result, tuple[str, ...] | None]:
    """Give rank 0 the per-row results and names of all ranks."""
    names = share.problem.row_names
    if team.comm is None:
        return result, names
    certificate = result.certificate
    if certificate is not None:
        certificate = replace(certificate, y=team.concatenate(certificate.y))
    if names is not None:
        names = tuple(chain.from_iterable(team.comm.gather(names) or ()))
    violation = team.concatenate(result.violation)
    return replace(result, violation=violation, certificate=certificate), names


def _report(
    arguments: Namespace, share: Share, result: Result, names: tuple[str, ...] | None
) -> None:
    # The solution is what took the time, so it is saved before anything else can fail.
    if arguments.output is not None:
        _outputs.write_solution(arguments.output, result)
    proved = result.certificate is not None
    report = conflicts(result, names=names, top=arguments.top) if proved else None
    summary = _outputs.summary(result, share.nonzeros, share.problem.notes, report)
    if arguments.json == "-":
        say(summary, sys.stdout)
    elif arguments.json is not None:
        with replacing(Path(arguments.json)) as file:
            file.write(f"{summary}\n".encode())
    if arguments.json != "-" and not arguments.quiet:
        rows, columns = share.shape
        say(f"{arguments.file}: {rows:,} x {columns:,}, {share.nonzeros:,} nonzeros", sys.stdout)
        say(str(result) if report is None else f"{result}\n\n{report}", sys.stdout)
    if arguments.plot is not None:
        _outputs.write_plot(arguments.plot, result, names)
