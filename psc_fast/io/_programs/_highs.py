"""Hand a text to HiGHS, and judge what it logged."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import TypeAlias

import numpy as np

from psc_fast.io._checks import Array, Matrix
from psc_fast.io._isolated import Step, read_in_child
from psc_fast.io._scratch import scratch_folder

Model: TypeAlias = dict[str, Array]  # as _children/highs.py returns it
# Returns the symmetric Q of the objective's x . Q x / 2. Its faults matter only if it is called.
Hessian: TypeAlias = Callable[[], Matrix]

SMALLEST_ENTRY = 1e-12  # HiGHS drops what is no larger
INFINITE = 1e20
# What HiGHS would misread in a name travels as a character from this private part of Unicode.
_HIDDEN = 0xF0000
_REVEALED = {_HIDDEN + code: code for code in range(128)}
# Anchored, since the rest of a warning may quote any name.
_HARMLESS = re.compile(
    r"variable `.*` appears more than once|(?:Square |Triangular )?Hessian|No objective"
    r"|(?:Col|Row) +\d+ has inconsistent bounds"
)


def hidden(text: str) -> str:
    """Return ASCII characters as ones that HiGHS takes for letters."""
    return "".join(chr(_HIDDEN + ord(character)) for character in text)


def read(
    pieces: Iterable[str], kind: str, meanwhile: Step = lambda: None
) -> tuple[Model, list[str]]:
    """Return the model in an "mps" or "lp" text, and notes on what HiGHS left out."""
    with scratch_folder() as folder:
        path = folder / f"model.{kind}"
        write = partial(_write, pieces, path)
        model = read_in_child("highs.py", path, prepare=write, meanwhile=meanwhile)
    log = str(model["log"]).translate(_REVEALED)
    if model["failed"]:
        raise ValueError(_failure(log))
    for key in ("row_names", "column_names"):
        codes = model[key].view(np.uint32)
        codes[(codes >= _HIDDEN) & (codes < _HIDDEN + len(_REVEALED))] -= _HIDDEN
    return model, list(_notes(log))


def _write(pieces: Iterable[str], path: Path) -> None:
    with path.open("wb") as file:
        file.writelines(map(str.encode, pieces))


def _failure(log: str) -> str:
    cause = re.search(r"(?m)^ERROR: *(.*)", log)
    error = log[cause.start() :] if cause else ""
    line = re.search(r"(?m)^ *--> .*:(\d+):\d+$", error)
    hint = re.search(r"(?m)^ *= help: (.*)", error)
    return (
        f"HiGHS cannot read {f'line {line[1]}' if line else 'it'}: "
        f"{cause[1] if cause else 'no reason given'}{f'; {hint[1]}' if hint else ''}"
    )


def _notes(log: str) -> Iterator[str]:
    for warning in re.findall(r"(?m)^WARNING: *(.*)", log):
        if tiny := re.match(r"[\w ]*matrix[\w ]* contains (\d+) \|value", warning):
            yield f"coefficients of size {SMALLEST_ENTRY} or less were dropped ({tiny[1]} of them)"
        elif _HARMLESS.match(warning):
            continue
        elif re.search(r"ignored|same name|[Dd]uplicate|not in .* section|fixed format", warning):
            raise ValueError(f"HiGHS would read another problem than is written: {warning}")
        else:
            yield f"HiGHS: {warning}"
