"""What `psc-fast fit` adds to the options of a solve: objectives, hard rows and multipliers."""

from __future__ import annotations

import re
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

import psc_fast
from psc_fast._cli._arguments import is_number
from psc_fast._cli._vectors import Vectors, split_name
from psc_fast._cli._wording import naming_options
from psc_fast.io._contents import naming
from psc_fast.io._problem import Share
from psc_fast.io._programs import OBJECTIVE_IGNORED

_ROW_LIST = re.compile(r"\d+(-\d+)?(, ?\d+(-\d+)?)*")
# For each keyword of a term, its option and the usual name of its vector.
_BY_COLUMN = {
    psc_fast.Distance: {"point": ("distance", "x"), "weight": ("distance_weight", "weight")},
    psc_fast.Linear: {"c": ("linear", "c")},
    psc_fast.L1: {"weight": ("l1", "weight"), "point": ("l1_point", "x")},
    psc_fast.Entropy: {"prior": ("entropy", "prior"), "weight": ("entropy_weight", "weight")},
}
# The options that may name a file which defines the fit.
DEFINING = (
    *(option for sources in _BY_COLUMN.values() for option, _ in sources.values()),
    *("quadratic", "hard", "hard_rows"),
)
_NEEDS = {
    "l1_point": "l1",
    "entropy_weight": "entropy",
    "distance_weight": "distance",
    "tv_weight": "total_variation",
    "tv_smoothing": "total_variation",
}


def check_arguments(arguments: Namespace) -> None:
    """Refuse an option that would have no effect."""
    for option, needed in _NEEDS.items():
        if getattr(arguments, option) is not None and getattr(arguments, needed) is None:
            raise ValueError(f"--{option} needs --{needed}".replace("_", "-"))


def options(arguments: Namespace, share: Share, vectors: Vectors) -> dict[str, Any]:
    """Return the keywords that only `fit` has. The start must have been read."""
    return {
        "objective": _terms(arguments, share, vectors) or None,
        "hard": _hard(arguments, share, vectors),
        "multipliers": _multipliers(arguments, share, vectors),
    }


def notes(arguments: Namespace, share: Share) -> list[str]:
    """Return the reader's notes as they apply to this fit."""
    instead = "the file's objective is ignored; --file-objective would minimise it"
    if arguments.file_objective:
        soft = arguments.hard is None and arguments.hard_rows is None
        instead = "the rows are soft, so the cost may outweigh them; --hard all keeps them" * soft
    return list(
        filter(None, (instead if n == OBJECTIVE_IGNORED else n for n in share.problem.notes))
    )


def _terms(arguments: Namespace, share: Share, vectors: Vectors) -> list[Any]:
    recipes: list[tuple[Any, dict[str, Any]]] = []
    for term, sources in _BY_COLUMN.items():
        given = {
            keyword: vectors.by_column(word, f"--{option}".replace("_", "-"), usual)
            for keyword, (option, usual) in sources.items()
            if (word := getattr(arguments, option)) is not None
        }
        recipes += [(term, given)] if given else []
    if arguments.quadratic is not None:
        recipes.append(
            (psc_fast.Quadratic, {"P": vectors.matrix(arguments.quadratic, "--quadratic", "P")})
        )
    if arguments.file_objective:
        recipes += _recipes_in_file(arguments.file, share)
    if arguments.total_variation is not None:
        stated = {"weight": arguments.tv_weight, "smoothing": arguments.tv_smoothing}
        stated = {key: value for key, value in stated.items() if value is not None}
        recipes.append((psc_fast.TotalVariation, {"shape": arguments.total_variation, **stated}))
    with naming_options(arguments):
        return [term(**keywords) for term, keywords in recipes]


def _recipes_in_file(file: str, share: Share) -> Iterator[tuple[Any, dict[str, Any]]]:
    if (objective := share.objective) is None:
        raise ValueError(f"--file-objective: {file} has no objective; --linear takes any cost")
    yield psc_fast.Linear, {"c": objective.to_minimise}
    if objective.hessian is not None:
        with naming(Path(file)):
            hessian = objective.hessian()
        yield psc_fast.Quadratic, {"P": -hessian if objective.maximised else hessian}


def _hard(arguments: Namespace, share: Share, vectors: Vectors) -> NDArray[np.bool_] | None:
    if arguments.hard_rows is not None:
        return _listed_rows(arguments.hard_rows, share, vectors)
    if arguments.hard is None:
        return None
    if arguments.hard == "all":
        return np.ones(len(share.rows), bool)
    advice = "row numbers go to --hard-rows"
    if is_number(arguments.hard) or _ROW_LIST.fullmatch(arguments.hard):
        raise ValueError(f"--hard takes 'all' or a file with a mask; {advice}")
    mask = np.asarray(vectors.by_row(arguments.hard, "--hard", "hard"))
    for at in np.flatnonzero((mask != 0) & (mask != 1))[:1]:
        row = share.rows[at]
        raise ValueError(f"--hard: row {row} (from 0) has {mask[at]:g}, not 0 or 1; {advice}")
    return mask.astype(bool)


def _listed_rows(word: str, share: Share, vectors: Vectors) -> NDArray[np.bool_]:
    rows = share.shape[0]
    if _ROW_LIST.fullmatch(word):
        spans = [[int(end) for end in item.split("-")] for item in word.split(",")]
        if backwards := [span for span in spans if span[0] > span[-1]]:
            raise ValueError(f"--hard-rows: {backwards[0][0]}-{backwards[0][1]} runs backwards")
        # What lies past the end is kept short, and refused below.
        runs = (range(span[0], max(span[0], min(span[-1], rows)) + 1) for span in spans)
        numbers = np.concatenate([run.start + np.arange(len(run), dtype=float) for run in runs])
    else:
        numbers = vectors.of_any_length(word, "--hard-rows", "rows")
        if numbers.size > 2 and np.isin(numbers, (0, 1)).all():
            raise ValueError(f"--hard-rows: {word} has only 0 and 1; a mask goes to --hard")
    for wrong in numbers[(numbers < 0) | (numbers >= rows) | (numbers != np.floor(numbers))][:1]:
        raise ValueError(f"--hard-rows: {wrong:g} is not one of the rows 0 to {rows - 1}")
    mine = numbers[(numbers >= share.rows.start) & (numbers < share.rows.stop)]
    mask = np.zeros(len(share.rows), bool)
    mask[mine.astype(np.intp) - share.rows.start] = True
    return mask


def _multipliers(arguments: Namespace, share: Share, vectors: Vectors) -> Any:
    """An earlier fit's output brings its own. Those of another problem are left."""
    if arguments.multipliers is not None:
        return vectors.by_row(arguments.multipliers, "--multipliers", "multipliers")
    if arguments.x0 is None or not vectors.holds(arguments.x0, "multipliers"):
        return None
    saved = vectors.of_any_length(f"{split_name(arguments.x0)[0]}:multipliers", "--x0", "")
    return saved[share.rows.start : share.rows.stop] if saved.size == share.shape[0] else None
