"""From the arguments to this rank's share of the problem, and the solver's options."""

from __future__ import annotations

from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import psc_fast
from psc_fast._cli import _fit
from psc_fast._cli._arguments import is_number
from psc_fast._cli._team import Team
from psc_fast._cli._vectors import Values, Vectors, split_name
from psc_fast._cli._wording import naming_options
from psc_fast.io._problem import Share, read_share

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
    "objective_rtol",
    "noise_level",
    "max_iter",
    "time_limit",
    "threads",
    "low_memory",
)
_OF_SIMPLEX = ("simplex_groups", "simplex_totals", "simplex_upper")
_DEFINING = ("file", "lower", "upper", "equal", "weights", "center", *_OF_SIMPLEX, *_fit.DEFINING)


def input_paths(arguments: Namespace) -> list[Path]:
    """Return the files that define the problem. The start is not one, so -o may replace it."""
    words = [getattr(arguments, key, None) for key in _DEFINING]
    words += arguments.box or ()
    return [split_name(word)[0] for word in words if word and not is_number(word)]


def check_arguments(arguments: Namespace) -> None:
    """Refuse the combinations that argparse cannot, before any time goes into reading."""
    if arguments.equal is not None and (arguments.lower, arguments.upper) != (None, None):
        raise ValueError("--equal sets both bounds, so it cannot go with --lower or --upper")
    if arguments.within is not None and arguments.equal is None:
        raise ValueError("--within needs --equal, which gives the centre of its ball")
    if arguments.within is not None and not 0 <= arguments.within < np.inf:
        raise ValueError(f"--within is {arguments.within:g}; it must be finite and not negative")
    if arguments.center is not None and arguments.ball is None:
        raise ValueError("--center needs --ball")
    for option in _OF_SIMPLEX:
        if getattr(arguments, option) is not None and arguments.simplex is None:
            raise ValueError(f"--{option} needs --simplex".replace("_", "-"))
    if arguments.simplex_totals is not None and arguments.simplex_groups is None:
        raise ValueError("--simplex-totals needs --simplex-groups")
    if arguments.simplex_totals is not None and arguments.simplex != 1:
        raise ValueError("--simplex-totals takes the place of TOTAL, so give --simplex alone")
    if arguments.top < 0:
        raise ValueError(f"--top must not be negative, not {arguments.top}")
    if arguments.command == "fit":
        _fit.check_arguments(arguments)


def read(arguments: Namespace, team: Team) -> tuple[Share, dict[str, Any]]:
    """Return the rows that fall to this rank, and the keywords for `solve` or `fit`."""
    if not arguments.file:
        raise ValueError("FILE is an empty word")
    path, name = split_name(arguments.file)
    share = read_share(path, name, arguments.decimal, team.rank, team.size)
    vectors = Vectors(share, path, arguments.decimal)
    options, notes = _solver_options(arguments, share, vectors), list(share.problem.notes)
    if arguments.command == "fit":
        options |= _fit.options(arguments, share, vectors)
        notes = _fit.notes(arguments, share)
    if arguments.names and vectors.names["column"] is None:
        raise ValueError(f"--names: {arguments.file} does not name its variables")
    problem = replace(
        share.problem,
        row_names=vectors.names["row"],
        column_names=vectors.names["column"],
        notes=(*notes, *vectors.notes()),
    )
    # What the user left out keeps the solver's default.
    options = {key: value for key, value in options.items() if value is not None}
    return share._replace(problem=problem), options


def _solver_options(arguments: Namespace, share: Share, vectors: Vectors) -> dict[str, Any]:
    options = {key: getattr(arguments, key, None) for key in _PASSED_ON}
    lower, upper = _bounds(arguments, share, vectors)
    if arguments.within is None:
        options["lower"], options["upper"] = lower, upper
    elif np.isfinite(center := np.full(len(share.rows), lower)).all():
        options["within"] = psc_fast.Ball(arguments.within, center)
    else:
        raise ValueError("--equal is the centre for --within, so it must be finite")
    options["domain"] = _domain(arguments, share, vectors)
    if arguments.x0 is not None:
        options["x0"] = np.full(share.shape[1], vectors.by_column(arguments.x0, "--x0", "x"))
    if arguments.weights is not None:
        weights = vectors.by_row(arguments.weights, "--weights", "weights")
        options["weights"] = np.full(len(share.rows), weights)
    if arguments.huber is not None:
        options["weights"] = _made(arguments, psc_fast.HuberWeights, arguments.huber)
    return options


def _made(arguments: Namespace, kind: Any, *values: Any) -> Any:
    with naming_options(arguments):
        return kind(*values)


def _bounds(
    arguments: Namespace, share: Share, vectors: Vectors
) -> tuple[Values | None, Values | None]:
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


def _domain(arguments: Namespace, share: Share, vectors: Vectors) -> Any:
    if arguments.box is not None:
        lower = vectors.by_column(arguments.box[0], "--box", "x_lower")
        upper = vectors.by_column(arguments.box[1], "--box", "x_upper")
        free = np.all(lower == -np.inf) and np.all(upper == np.inf)
        return None if free else _made(arguments, psc_fast.Box, lower, upper)
    if arguments.ball is not None:
        if arguments.center is None:
            return _made(arguments, psc_fast.Ball, arguments.ball)
        center = vectors.by_column(arguments.center, "--center", "center")
        return _made(arguments, psc_fast.Ball, arguments.ball, np.full(share.shape[1], center))
    if arguments.simplex is not None:
        return _simplex(arguments, share.shape[1], vectors)
    return share.problem.domain


def _simplex(arguments: Namespace, columns: int, vectors: Vectors) -> Any:
    total, groups, upper = arguments.simplex, None, None
    if (word := arguments.simplex_groups) is not None:
        groups = np.full(columns, vectors.by_column(word, "--simplex-groups", "groups"))
    if (word := arguments.simplex_totals) is not None:
        is_file = not is_number(word)
        total = (
            vectors.of_any_length(word, "--simplex-totals", "totals") if is_file else float(word)
        )
    if (word := arguments.simplex_upper) is not None:
        upper = vectors.by_column(word, "--simplex-upper", "x_upper")
    return _made(arguments, psc_fast.Simplex, total, groups, upper)
