"""The constraints and the objective of MPS and LP files, through HiGHS.

HiGHS skips much of what it does not understand, with a warning or without. A skipped line is
another problem and perhaps another verdict, so here it is an error.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from psc_fast._extras import require
from psc_fast.io._checks import Array
from psc_fast.io._programs import _lp, _mps
from psc_fast.io._programs._highs import Hessian, Model
from psc_fast.io._sparse import from_parts
from psc_fast.io._text import Text

OBJECTIVE_IGNORED = "the objective is ignored: only the constraints are solved"


class Objective(NamedTuple):
    """`cost . x + x . hessian() x / 2 + offset`, as the file has it."""

    cost: Array
    offset: float
    maximised: bool
    hessian: Hessian | None

    @property
    def to_minimise(self) -> Array:
        """The cost, negated if the file maximises it."""
        return 0.0 - self.cost if self.maximised else self.cost

    def value(self, x: Array) -> float:
        """Return the value at x, with the file's sign and constant."""
        quadratic = x @ (self.hessian() @ x) / 2 if self.hessian else 0
        return float(self.cost @ x + quadratic + self.offset)


def kind_of(text: Text, suffix: str) -> str | None:
    """Return "mps" or "lp" if the suffix or else the text says so."""
    if suffix in (".mps", ".qps", ".lp"):
        return "lp" if suffix == ".lp" else "mps"
    return "mps" if _mps.recognises(text) else "lp" if _lp.recognises(text) else None


def read(text: Text, kind: str) -> tuple[dict[str, Any], list[str], Objective | None]:
    """Return the constraints by name, notes on what was left out, and the objective."""
    require("highspy", f"reading an {kind.upper()} file")
    model, notes, hessian = (_mps if kind == "mps" else _lp).read(text)
    _check_variables(model)
    objective = Objective(
        model["cost"], float(model["offset"]), bool(model["maximised"]), hessian and cache(hessian)
    )
    has_objective = hessian or objective.cost.any()
    notes += [OBJECTIVE_IGNORED] * bool(has_objective)
    notes += _relax(model)
    variables = {key: model[key] for key in ("lower", "upper", "x_lower", "x_upper")}
    for key, like in (("row_names", "lower"), ("column_names", "x_lower")):
        if model[key].size == model[like].size:
            variables[key] = model[key]
    notes += text.notes_on(model["row_names"], model["column_names"])
    return {"A": from_parts(model), **variables}, notes, objective if has_objective else None


def _relax(model: Model) -> Iterator[str]:
    """Widen the model to a convex one, and say what that leaves out."""
    if count := model["integer"].sum():
        yield f"integrality is ignored ({count} of {model['integer'].size} variables)"
    if (semi := model["semi"]).any():
        model["x_lower"][semi] = np.minimum(model["x_lower"][semi], 0)
        model["x_upper"][semi] = np.maximum(model["x_upper"][semi], 0)
        yield f"semi-continuous variables ({semi.sum()}) may lie between 0 and their bounds"


def _check_variables(model: Model) -> None:
    lower, upper, names = model["x_lower"], model["x_upper"], model["column_names"]
    if lower.size == 0:
        raise ValueError("it defines no variables")
    if (empty := lower > upper).any():
        at = int(empty.argmax())
        hint = "; the lower bound is 0 unless the file gives one" if lower[at] == 0 else ""
        raise ValueError(
            f"variable {names[at] if names.size else at} has the empty range "
            f"[{lower[at]:g}, {upper[at]:g}]{hint}"
        )
