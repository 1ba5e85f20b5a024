"""Option values that are a number or a file, matched to the rows or the columns of the matrix."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from psc_fast._cli._arguments import is_number
from psc_fast.io._checks import Matrix
from psc_fast.io._contents import naming
from psc_fast.io._problem import Share, open_matrix, open_vector, take
from psc_fast.io._table import Vector

Values: TypeAlias = "float | NDArray[np.float64]"

# What would change the problem if it were read, and the option that reads it.
_OPTION_FOR = {
    "lower": "--lower",
    "upper": "--upper",
    "x_lower": "--box",
    "x_upper": "--box",
    "weights": "--weights",
    "hard": "psc-fast fit --hard",
}
_OPPOSITES = ({"lower", "upper"}, {"x_lower", "x_upper"})


def split_name(word: str) -> tuple[Path, str | None]:
    """Split FILE:NAME. A path that exists, or has no existing path before a colon, stays whole."""
    path, colon, name = word.rpartition(":")
    if colon and not os.path.exists(word) and os.path.exists(path):
        return Path(path), name
    return Path(word), None


class Vectors:
    """Reads the values of options. `usual` is the variable or the column to look for."""

    def __init__(self, share: Share, source: Path, decimal: Any) -> None:
        self._share, self._source, self._decimal = share, source, decimal
        self.names = {"row": share.problem.row_names, "column": share.problem.column_names}
        self._notes: list[str] = []
        self._held: dict[Path, set[str]] = {}
        self._used: set[tuple[Path, str]] = set()

    def by_row(self, word: str, option: str, usual: str) -> Values:
        """Return a number, or the values of this rank's rows."""
        return self._read(word, option, usual, self._share.shape[0], self._share.rows, "row")

    def by_column(self, word: str, option: str, usual: str) -> Values:
        """Return a number, or a value for each column."""
        columns = self._share.shape[1]
        return self._read(word, option, usual, columns, range(columns), "column")

    def of_any_length(self, word: str, option: str, usual: str) -> NDArray[np.float64]:
        """Return all values of a file."""
        path, name = self._existing(word, option)
        with naming(path):
            values = self._open(path, name, option, usual, mapped=False).values
            return take(values, option, values.size, range(values.size), "row")

    def matrix(self, word: str, option: str, usual: str) -> Matrix:
        """Return the whole matrix of a file."""
        path, name = split_name(word)
        if not word or not path.exists():
            raise ValueError(f"{option}: {word!r} is not a file")
        with naming(path):
            matrix, notes = open_matrix(path, name, self._decimal, usual)
        self._notes += [f"{path}: {note}" for note in notes]
        return matrix

    def holds(self, word: str, name: str) -> bool:
        """Tell whether the file of a value that was read has this variable too."""
        return name in self._held.get(split_name(word)[0], ())

    def notes(self) -> list[str]:
        """Return what was assumed, and which limits stand in the files but were not asked for."""
        unread = [
            f"{path} also has {name!r}, which is not used; {option} would read it"
            for path, names in self._held.items()
            for name, option in _OPTION_FOR.items()
            if name in names and (path.resolve(), name) not in self._used
            if path.resolve() != self._source.resolve()  # it has been read as the problem
        ]
        return list(dict.fromkeys([*self._notes, *unread]))

    def _existing(self, word: str, option: str) -> tuple[Path, str | None]:
        path, name = split_name(word)
        if not word or not path.exists():
            raise ValueError(f"{option}: {word!r} is neither a number nor a file")
        return path, name

    def _open(
        self, path: Path, name: str | None, option: str, usual: str, *, mapped: bool
    ) -> Vector:
        mask = usual == "hard"
        vector = open_vector(path, name, self._decimal, mapped=mapped, usual=usual, mask=mask)
        found = (vector.name or "").casefold()
        self._used.add((path.resolve(), found))
        self._held.setdefault(path, set()).update(other.casefold() for other in vector.others)
        self._notes += [f"{path}: {note}" for note in vector.notes]
        if name is None and {found, usual} in _OPPOSITES:
            self._notes.append(f"{path} has no {usual!r}, so {option} takes its {found!r}")
        return vector

    def _read(
        self, word: str, option: str, usual: str, length: int, part: range, unit: str
    ) -> Values:
        if is_number(word):
            return float(word)
        path, name = self._existing(word, option)
        with naming(path):
            vector = self._open(path, name, option, usual, mapped=len(part) < length)
            if (size := vector.values.size) != length and size in self._share.shape:
                m, n = self._share.shape
                raise ValueError(
                    f"{option} has {size} values, but needs one for each {unit} of the "
                    f"{m} x {n} matrix; is the matrix transposed?"
                )
            if size != length and vector.notes:
                raise ValueError(
                    f"{option} has {size} values, but the matrix has {length} {unit}s; "
                    + "; ".join(vector.notes)
                )
            values = take(vector.values, option, length, part, unit)
            if vector.labels is not None:
                self._name(unit, vector.labels, part)
            return values

    def _name(self, unit: str, labels: Sequence[str], part: range) -> None:
        """The first names win. The same ones in another order betray a sorted sheet."""
        labels = [label.removeprefix("'") for label in labels] if unit == "column" else labels
        names, known = tuple(labels[part.start : part.stop]), set(labels)
        self.names[unit] = earlier = self.names[unit] or names
        if earlier == names:
            return
        for place, name, label in zip(part, earlier, names, strict=True):
            if name != label and name in known:
                raise ValueError(
                    f"{unit} {place} (from 0) is {label!r} here, but {name!r} in another input; "
                    f"{unit}s are matched by position, so give them in the same order"
                )
