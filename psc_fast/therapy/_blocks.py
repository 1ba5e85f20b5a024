"""Groups of rows with their bounds, and the one matrix that a round makes of them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from psc_fast._inputs import Values, Vector
from psc_fast.therapy._matrix import Selection


@dataclass(frozen=True, eq=False)
class Block:
    """Rows in the unit of dose. `matrix` is a CSR array or a Selection."""

    matrix: Any
    lower: Values = -math.inf
    upper: Values = math.inf
    weights: Values = 1.0

    def __len__(self) -> int:
        return int(self.matrix.shape[0])

    def matching(self, x: Vector, dose: Vector) -> Block:
        """With its bounds moved by what its rows lack of the true `dose` at x."""
        lack = dose - self.matrix @ x
        return replace(self, lower=self.lower - lack, upper=self.upper - lack)


def one_sided(matrix: Any, sign: int, bound: Values, weights: Values = 1.0) -> Block:
    if sign > 0:
        return Block(matrix, upper=bound, weights=weights)
    return Block(matrix, lower=bound, weights=weights)


def by_row(blocks: Sequence[Block], values: Sequence[Any]) -> Any:
    """One entry a row, from a value or a vector for each block."""
    return np.concatenate(list(map(np.broadcast_to, values, map(len, blocks))))


def split(blocks: Sequence[Block], vector: Any) -> list[Any]:
    return np.split(vector, np.cumsum([len(block) for block in blocks])[:-1])


def options_of(blocks: Sequence[Block]) -> dict[str, Any]:
    return {
        name: by_row(blocks, [getattr(block, name) for block in blocks])
        for name in ("lower", "upper", "weights")
    }


def stacked(blocks: Sequence[Block], extra_columns: Any = None) -> Any:
    parts = [block.matrix for block in blocks]
    if not all(map(sp.issparse, parts)):
        return _stacked_operator(blocks, extra_columns)
    matrix = sp.vstack(parts, format="csr")
    return matrix if extra_columns is None else sp.hstack([matrix, extra_columns], format="csr")


def _stacked_operator(blocks: Sequence[Block], extra_columns: Any) -> Any:
    """It calls each operator once in a product, however many blocks take rows from it."""
    rows, columns = sum(map(len, blocks)), blocks[0].matrix.shape[1]
    groups: dict[int, list[tuple[Any, Any]]] = {}
    for block, places in zip(blocks, split(blocks, np.arange(rows)), strict=True):
        source = block.matrix.operator if isinstance(block.matrix, Selection) else None
        groups.setdefault(id(source), []).append((block.matrix, places))
    parts = [_joined([matrix for matrix, _ in group]) for group in groups.values()]
    order = [np.concatenate([places for _, places in group]) for group in groups.values()]
    extra: Any = sp.csr_array((rows, 0)) if extra_columns is None else extra_columns
    extra_adjoint, adjoints = extra.T, [part.T for part in parts]

    def forward(x: Vector) -> Vector:
        product: Vector = extra @ x[columns:]
        for part, places in zip(parts, order, strict=True):
            product[places] += part @ x[:columns]
        return product

    def adjoint(y: Vector) -> Vector:
        own = sum(part @ y[places] for part, places in zip(adjoints, order, strict=True))
        return np.concatenate([own, extra_adjoint @ y])

    kinds = [getattr(part.operator, "dtype", None) for part in parts if isinstance(part, Selection)]
    dtype = np.float32 if np.float32 in kinds else np.float64
    shape = rows, columns + extra.shape[1]
    return LinearOperator(shape, matvec=forward, rmatvec=adjoint, dtype=dtype)


def _joined(parts: Sequence[Any]) -> Any:
    if isinstance(parts[0], Selection):
        return Selection(parts[0].operator, np.concatenate([part.rows for part in parts]))
    return sp.vstack(parts, format="csr")
