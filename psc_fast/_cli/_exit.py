"""How the command ends: exit codes, and one-line messages in place of tracebacks."""

from __future__ import annotations

import errno
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from enum import IntEnum
from typing import TextIO

from psc_fast._atomic import WriteError
from psc_fast.io._scratch import ScratchError

_OUT_OF_MEMORY = "out of memory"


class Exit(IntEnum):
    """The exit codes. No verdict has 1, which Python itself uses when it cannot start."""

    FEASIBLE = 0
    FAILED = 1
    BAD_INPUT = 2
    INFEASIBLE = 3
    NO_VERDICT = 4
    UNBOUNDED = 5
    INTERRUPTED = 130

    @classmethod
    def of(cls, status: str, *, interrupted: bool = False) -> Exit:
        """Return the code for a result's status. A verdict outranks a Ctrl-C that came too late."""
        undecided = cls.INTERRUPTED if interrupted else cls.NO_VERDICT
        verdicts = {"infeasible": cls.INFEASIBLE, "unbounded": cls.UNBOUNDED}
        return (
            cls.FEASIBLE if status in ("feasible", "optimal") else verdicts.get(status, undecided)
        )


class Failure(Exception):
    """An error as the user sees it."""

    def __init__(self, code: Exit, message: str) -> None:
        super().__init__(code, message)
        self.code, self.message = code, message

    def __str__(self) -> str:
        return f"{'' if self.code == Exit.INTERRUPTED else 'error: '}{self.message}"

    @classmethod
    def of(cls, error: BaseException) -> Failure:
        """Sort any exception into the user's mistakes and the rest."""
        if isinstance(error, Failure):
            return error
        if isinstance(error, KeyboardInterrupt):
            return cls(Exit.INTERRUPTED, "interrupted")
        if isinstance(error, ScratchError | WriteError):
            return cls(Exit.FAILED, str(error.strerror))
        if isinstance(error, OSError) and error.filename:
            return cls(Exit.BAD_INPUT, f"{error.filename}: {error.strerror}")
        if isinstance(error, ValueError | TypeError | OverflowError | ImportError):
            return cls(Exit.BAD_INPUT, str(error))
        if isinstance(error, MemoryError) or getattr(error, "errno", None) == errno.ENOMEM:
            return cls(Exit.FAILED, _OUT_OF_MEMORY)
        hint = "set PSC_FAST_TRACEBACK=1 to see where"
        return cls(Exit.FAILED, f"{type(error).__name__}: {error} ({hint})")


@contextmanager
def advising(remedy: str | None) -> Iterator[None]:
    """If the block runs out of memory, on this rank or another, name what may help."""
    try:
        yield
    except Exception as error:
        failure = Failure.of(error)
        if remedy and failure.code == Exit.FAILED and failure.message.startswith(_OUT_OF_MEMORY):
            raise Failure(failure.code, f"{failure.message}; {remedy} may help") from error
        raise


def say(text: str, stream: TextIO) -> None:
    """Print at once. A reader that has left, as `head` does, changes no exit code."""
    try:
        print(text, file=stream, flush=True)
    except OSError as error:
        # Python flushes again when it exits, and would fail there.
        with open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
        if not isinstance(error, BrokenPipeError) and stream is not sys.stderr:
            raise Failure(Exit.FAILED, f"cannot print: {error.strerror}") from error
