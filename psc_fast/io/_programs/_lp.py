"""LP files, in the dialects of CPLEX and Gurobi."""

from __future__ import annotations

import re
from functools import partial

import scipy.sparse as sp

from psc_fast.io._checks import Matrix
from psc_fast.io._programs import _highs
from psc_fast.io._text import Text, quoted

_OBJECTIVE = re.compile(r"(?im)^[ \t]*(?:min|max)(?:imi[sz]e|imum)?[\s:]")
_CONSTRAINTS = re.compile(r"(?im)^[ \t]*(?:subject to|such that|s\.t\.)[ \t]*$")
# As in x[0,-1]. The bracket of a quadratic term follows a blank, a sign or a colon.
_SUBSCRIPT = re.compile(r"\[(?<=[\w\])]\[)[^\s\[\]]*\]")
_HIDE_OPERATORS = {ord(mark): _highs.hidden(mark) for mark in "[]+-*/^:<>=\\"}
_NUMBER = re.compile(r"[\d.]+(?:[eE]\d+)?")


def recognises(text: Text) -> bool:
    """Tell whether a text is an LP file. Its objective may be longer than the top."""
    if _CONSTRAINTS.search(text.top):
        return True
    blocks = text.blocks() if _OBJECTIVE.search(text.top) else ()
    return any(_CONSTRAINTS.search(block.decode()) for _, block in blocks)


def read(text: Text) -> tuple[_highs.Model, list[str], _highs.Hessian | None]:
    """Return the model, notes, and the objective's quadratic part."""
    blocks = (_SUBSCRIPT.sub(_as_letters, block.decode()) for _, block in text.blocks())
    model, notes = _highs.read(blocks, "lp")
    _check_no_arithmetic(model["column_names"].tolist())
    return model, notes, partial(_hessian, model) if model["hessian_data"].size else None


def _hessian(model: _highs.Model) -> Matrix:
    arrays = (model[f"hessian_{name}"] for name in ("data", "indices", "indptr"))
    triangle = sp.csr_array(tuple(arrays), shape=(model["cost"].size,) * 2)
    return sp.csr_array(triangle + sp.triu(triangle, 1).T)


def _as_letters(subscript: re.Match[str]) -> str:
    if "^" in subscript[0]:  # a square that was written without blanks
        return subscript[0]
    return subscript[0].translate(_HIDE_OPERATORS)


def _check_no_arithmetic(names: list[str]) -> None:
    """Brackets and slashes may be part of an LP name, so `2 (x + y)` has a variable `(x`."""
    known = set(names)
    for name in names:
        stem, _, divisor = name.rpartition("/")
        divided = stem in known and _NUMBER.fullmatch(divisor)
        if divided or name.count("(") != name.count(")"):
            raise ValueError(
                f"{quoted(name)} would be read as a variable's name: LP files have no brackets "
                "or division, so write each term as a coefficient and a variable"
            )
