"""The `psc-fast` command."""

from __future__ import annotations

import io
import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence
from contextlib import ExitStack, redirect_stderr, redirect_stdout

import psc_fast
from psc_fast._cli import _arguments, _demo, _solve
from psc_fast._cli._exit import Exit, Failure, advising, say
from psc_fast._cli._team import Team, join, launcher_rank
from psc_fast._cli._wording import without_python


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit code. No failure comes out as a traceback."""
    words = list(sys.argv[1:] if argv is None else argv)
    rank = None if "--no-mpi" in words else launcher_rank()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # row names come from files
    with ExitStack() as stack:
        stack.enter_context(warnings.catch_warnings())
        warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}", sys.stderr)
        try:
            team = Team() if rank is None else join()
            if team.rank:
                stack.enter_context(redirect_stdout(io.StringIO()))
                stack.enter_context(redirect_stderr(io.StringIO()))
            stack.enter_context(team.handling_signals())
            return int(_run(words, team))
        except SystemExit as done:  # from argparse: --help, --version or a usage error
            return Exit.BAD_INPUT.value if done.code else 0
        except (Exception, KeyboardInterrupt) as error:
            if os.environ.get("PSC_FAST_TRACEBACK"):
                raise
            failure = Failure.of(error)
            if not rank or not isinstance(error, ImportError):  # before MPI, no rank is muted yet
                say(f"psc-fast: {without_python(str(failure))}", sys.stderr)
            return failure.code.value


def _run(words: list[str], team: Team) -> int:
    if not team.all_equal(words):
        raise ValueError("the ranks have different arguments; for separate solves, add --no-mpi")
    arguments = _arguments.parse(words)
    with advising(_memory_remedy(arguments)):
        return _run_command(arguments, team)


def _memory_remedy(arguments: Namespace) -> str | None:
    if arguments.command in ("solve", "fit"):
        return None if arguments.low_memory else "--low-memory"
    remedies = {
        "reconstruct": "a smaller --memory, or --bin,",
        "demo": "a smaller --size or --views",
    }
    return remedies.get(arguments.command)


def _run_command(arguments: Namespace, team: Team) -> int:
    if arguments.command in ("solve", "fit"):
        return _solve.run(arguments, team)
    if arguments.command == "reconstruct":
        from psc_fast._cli import _reconstruct  # imaging is slow to import

        return _reconstruct.run(arguments, team)
    code = 0
    with team.together():
        if team.rank == 0 and arguments.command == "demo":
            code = _demo.run(arguments)
        elif team.rank == 0:
            psc_fast.show_config()
    return team.collect(code)[0]
