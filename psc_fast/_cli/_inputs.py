"""From the arguments to this rank's share of the problem, and the solver's options."""

from __future__ import annotations

import os
from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

import psc_fast
from psc_fast._cli._arguments import is_number
from psc_fast._cli._team import Team
from psc_fast.io._contents import naming
from psc_fast.io._problem import Share, open_vector, read_share, take

_PASSED_ON = (
    "method",
    "relaxation",
    "step",
    "blocks",
    "seed",
    "normalize",
    "atol",
    "rtol",
    "penalty_rtol",
    "noise_level",
    "max_iter",
    "time_limit",
    "threads",
    "low_memory",
)
_Values = float | NDArray[np.float64]


def split_name(word: str) -> tuple[Path, str | None]:
    """Split FILE:NAME. A path that exists, or has no existing path before a colon, stays whole."""
    path, colon, name = word.rpartition(":")
    if colon and not os.path.exists(word) and os.path.exists(path):
        return Path(path), name
    return Path(word), None


def input_paths(arguments: Namespace) -> list[Path]:
    """Return the files that define the problem. The start is not one, so -o may replace it."""
    words = [getattr(arguments, key) for key in ("lower", "upper", "equal", "weights", "center")]
    words += [arguments.file, *(arguments.box or ())]
    return [split_name(word)[0] for word in words if word and not is_number(word)]


def check_arguments(arguments: Namespace) -> None:
    """Refuse the combinations that argparse cannot, before any time goes into reading."""
    if arguments.equal is not None and (arguments.lower, arguments.upper) != (None, None):
        raise ValueError("--equal sets both bounds, so it cannot go with --lower or --upper")
    if arguments.center is not None and arguments.ball is None:
        raise ValueError("--center needs --ball")
    if arguments.top < 0:
        raise ValueError(f"--top must not be negative, not {arguments.top}")


def read(arguments: Namespace, team: Team) -> tuple[Share, dict[str, Any]]:
    """Return the rows that fall to this rank, and the keywords for `solve`."""
    if not arguments.file:
        raise ValueError("FILE is an empty word")
    share = read_share(*split_name(arguments.file), arguments.decimal, team.rank, team.size)
    vectors = _Vectors(share, arguments.decimal)
    options = _solver_options(arguments, share, vectors)
    return share._replace(problem=replace(share.problem, row_names=vectors.row_names)), options


def _solver_options(arguments: Namespace, share: Share, vectors: _Vectors) -> dict[str, Any]:
    """What the user left out keeps the solver's default."""
    options = {key: getattr(arguments, key) for key in _PASSED_ON}
    options["lower"], options["upper"] = _bounds(arguments, share, vectors)
    options["domain"] = _domain(arguments, share, vectors)
    if arguments.x0 is not None:
        options["x0"] = np.full(share.shape[1], vectors.by_column(arguments.x0, "--x0", "x"))
    if arguments.weights is not None:
        weights = vectors.by_row(arguments.weights, "--weights", "weights")
        options["weights"] = np.full(len(share.rows), weights)
    if arguments.huber is not None:
        options["weights"] = psc_fast.HuberWeights(arguments.huber)
    return {key: value for key, value in options.items() if value is not None}


class _Vectors:
    """Reads option values that are a number or a file. `usual` is the variable to look for."""

    def __init__(self, share: Share, decimal: Any) -> None:
        self._share, self._decimal = share, decimal
        self.row_names = share.problem.row_names

    def by_row(self, word: str, option: str, usual: str) -> _Values:
        return self._read(word, option, usual, self._share.shape[0], self._share.rows, "row")

    def by_column(self, word: str, option: str, usual: str) -> _Values:
        columns = self._share.shape[1]
        return self._read(word, option, usual, columns, range(columns), "column")

    def _read(
        self, word: str, option: str, usual: str, length: int, part: range, unit: str
    ) -> _Values:
        if is_number(word):
            return float(word)
        path, name = split_name(word)
        if not word or not path.exists():
            raise ValueError(f"{option}: {word!r} is neither a number nor a file")
        with naming(path):
            mapped = len(part) < length
            vector, labels, *_ = open_vector(path, name, self._decimal, mapped=mapped, usual=usual)
            if vector.size != length and vector.size in self._share.shape:
                m, n = self._share.shape
                raise ValueError(
                    f"{option} has {vector.size} values, but needs one for each {unit} of the "
                    f"{m} x {n} matrix; is the matrix transposed?"
                )
            values = take(vector, option, length, part, unit)
            if labels is not None and unit == "row":
                self._name_rows(list(labels), part)
            return values

    def _name_rows(self, labels: list[str], part: range) -> None:
        """The first names win. The same ones in another order betray a sorted sheet."""
        names, known = tuple(labels[part.start : part.stop]), set(labels)
        if self.row_names is None:
            self.row_names = names
        for row, name, label in zip(part, self.row_names, names, strict=True):
            if name != label and name in known:
                raise ValueError(
                    f"row {row} (from 0) is {label!r} here, but {name!r} in another input; "
                    "rows are matched by position, so give them in the same order"
                )


def _bounds(
    arguments: Namespace, share: Share, vectors: _Vectors
) -> tuple[_Values | None, _Values | None]:
    if arguments.equal is not None:
        both = vectors.by_row(arguments.equal, "--equal", "b")
        return both, both
    lower, upper = (
        getattr(share.problem, side) if word is None else vectors.by_row(word, f"--{side}", side)
        for side, word in (("lower", arguments.lower), ("upper", arguments.upper))
    )
    if lower is None and upper is None:
        notes = "".join(f"; {note}" for note in share.problem.notes)
        raise ValueError(f"{arguments.file} has no bounds: give --lower, --upper or --equal{notes}")
    return lower, upper


def _domain(arguments: Namespace, share: Share, vectors: _Vectors) -> Any:
    if arguments.box is not None:
        lower = vectors.by_column(arguments.box[0], "--box", "x_lower")
        upper = vectors.by_column(arguments.box[1], "--box", "x_upper")
        free = np.all(lower == -np.inf) and np.all(upper == np.inf)
        return None if free else psc_fast.Box(lower, upper)
    if arguments.ball is not None:
        if arguments.center is None:
            return psc_fast.Ball(arguments.ball)
        center = vectors.by_column(arguments.center, "--center", "center")
        return psc_fast.Ball(arguments.ball, np.full(share.shape[1], center))
    if arguments.simplex is not None:
        return psc_fast.Simplex(arguments.simplex)
    return share.problem.domain
