"""Call a function in a fresh process, which can be ended when it overruns."""

from __future__ import annotations

import multiprocessing
from collections.abc import Callable
from multiprocessing.connection import Connection
from typing import Any, TypeVar

T = TypeVar("T")
StartClock = Callable[[], None]


def _serve(pipe: Connection) -> None:
    function, arguments = pipe.recv()
    pipe.send(function(lambda: pipe.send(None), *arguments))


def isolated(function: Callable[..., T], *arguments: Any, limit: float | None = None) -> T:
    """Return `function(start_clock, *arguments)`, which must not be None.

    The function may call `start_clock()` once its imports are done. If it then takes more than
    `limit` seconds, TimeoutError is raised; if the process dies, ChildProcessError.
    """
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=_serve, args=(theirs,))
    process.start()
    theirs.close()
    try:
        ours.send((function, arguments))
        answer: T
        while (answer := ours.recv()) is None:
            if not ours.poll(limit):
                raise TimeoutError
        return answer
    except (EOFError, ConnectionError):
        process.join()
        raise ChildProcessError(f"ended with exit code {process.exitcode}") from None
    finally:
        process.kill()
        process.join()
        ours.close()
