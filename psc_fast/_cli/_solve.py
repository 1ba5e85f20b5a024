"""`psc-fast solve` and `fit`: read, solve and report. All ranks pass through the same steps."""

from __future__ import annotations

import sys
from argparse import Namespace
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

import psc_fast
from psc_fast import Result
from psc_fast._atomic import replacing
from psc_fast._cli import _inputs, _outputs
from psc_fast._cli._exit import Exit, say
from psc_fast._cli._team import Team
from psc_fast._cli._wording import naming_options, with_options
from psc_fast.io._problem import Share


def run(arguments: Namespace, team: Team) -> Exit:
    """Solve the problem that the arguments describe, and return the exit code."""
    share, options = _read(arguments, team)
    first, last = share.rows.start, share.rows.stop - 1
    where = f" (on rank {team.rank}, whose rows {first} to {last} count from 0 there)"
    with team.together(where), naming_options(arguments):
        result = _solve(arguments, share, options, team)
    result = replace(result, message=with_options(result.message))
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


def _solve(arguments: Namespace, share: Share, options: dict[str, Any], team: Team) -> Result:
    if team.comm is not None:
        # Exact figures, which this callback does not read, would cost a full pass an iteration.
        stop = {"callback": lambda _: team.signalled, "_exact_progress": False}
        options = {**options, **stop, "comm": team.comm}
    call = psc_fast.fit if arguments.command == "fit" else psc_fast.solve
    try:
        return call(share.problem.A, progress=arguments.progress, **options)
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
    if result.multipliers is not None:
        result = replace(result, multipliers=team.concatenate(result.multipliers))
    if result._hard is not None:
        result = replace(result, _hard=team.concatenate(result._hard.astype(float)) != 0)
    violation = team.concatenate(result.violation)
    return replace(result, violation=violation, certificate=certificate), names


def _report(
    arguments: Namespace, share: Share, result: Result, names: tuple[str, ...] | None
) -> None:
    # The solution is what took the time, so it is saved before anything else can fail.
    if arguments.output is not None:
        variables = share.problem.column_names
        _outputs.write_solution(arguments.output, result, variables, as_table=arguments.names)
    report = None if result.certificate is None else result.conflicts(names, arguments.top)
    fit = _figures_of_fit(arguments, share, result, names) if arguments.command == "fit" else None
    summary = _outputs.summary(result, share.nonzeros, share.problem.notes, report, fit)
    if arguments.json == "-":
        say(summary, sys.stdout)
    elif arguments.json is not None:
        with replacing(Path(arguments.json)) as file:
            file.write(f"{summary}\n".encode())
    if arguments.json != "-" and not arguments.quiet:
        rows, columns = share.shape
        say(f"{arguments.file}: {rows:,} x {columns:,}, {share.nonzeros:,} nonzeros", sys.stdout)
        say("\n\n".join(filter(None, (str(result), str(report or ""), str(fit or "")))), sys.stdout)
    if arguments.plot is not None:
        _outputs.write_plot(arguments.plot, result, names)


def _figures_of_fit(
    arguments: Namespace, share: Share, result: Result, names: tuple[str, ...] | None
) -> _outputs.Fit:
    in_file = share.objective if arguments.file_objective else None
    value = None if in_file is None else in_file.value(result.x)
    if result.status != "optimal" or result.multipliers is None:
        return _outputs.Fit(value, [])
    sizes = np.abs(result.multipliers)
    rows = np.flatnonzero(sizes)
    rows = rows[np.argsort(-sizes[rows], kind="stable")[: arguments.top]].tolist()
    largest = [(row, names[row] if names else None, float(result.multipliers[row])) for row in rows]
    return _outputs.Fit(value, largest)
