"""MPS files. HiGHS gets them in one plain dialect, and what it returns is held to the text.

Left to itself it takes a column called NAME for a heading, guesses from the names whether a line
has a set's name, and needs RHS before RANGES. Its parser of fixed columns ignores several kinds
of bounds and Fortran's exponents.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from psc_fast.io._checks import Array
from psc_fast.io._programs import _highs
from psc_fast.io._programs._highs import INFINITE, SMALLEST_ENTRY, Model, hidden
from psc_fast.io._programs._mps_text import (
    VALUELESS_BOUNDS,
    MalformedLine,
    is_number,
    number,
    records,
)
from psc_fast.io._text import Text

_BEGINNING = re.compile(r"(?m)^ROWS[ \t]*\n(?:[ \t]*\n|\*.*\n)*[ \t]*(?:[NLGE][ \t]|COLUMNS)")
_KEYWORDS = ("NAME", "OBJSENSE", "QSECTION", "QCMATRIX", "CSECTION")  # to HiGHS, on any line
_SET = hidden("S")
_CONTINUOUS_BOUND = {"LI": "LO", "UI": "UP"}  # HiGHS wants theirs to fit an integer
_UNSUPPORTED = {
    "QCMATRIX": "Quadratic constraints are",
    "QSECTION": "Quadratic constraints are",
    "CSECTION": "Cones are",
    "SOS": "SOS constraints are",
    "SETS": "SOS constraints are",
    "INDICATORS": "Indicator constraints are",
}
_LINES_A_PIECE = 10_000


def recognises(text: Text) -> bool:
    """Tell whether a text is an MPS file."""
    return bool(_BEGINNING.search(text.top))


def read(text: Text) -> tuple[Model, list[str]]:
    """Return the model, and notes. Fixed columns count only if blanks do not explain the file."""
    try:
        return _Transcript(text, fixed=False).read()
    except MalformedLine as free:
        try:
            return _Transcript(text, fixed=True).read()
        except MalformedLine as fixed:
            raise (fixed if fixed.line > free.line else free) from None


class _Transcript:
    """Rewrites the text for HiGHS, and keeps what is needed to check the answer."""

    def __init__(self, text: Text, *, fixed: bool) -> None:
        self._records = records(text, fixed=fixed)
        self._rows: dict[str, int] = {}  # -1 for a row without bounds
        self._free_rows: list[str] = []
        self._columns: dict[str, int] = {}
        self._last_column = ""
        self._entries = 0
        self._sense, self._objective, self._quadratic = "MIN", "", False
        self._integers: list[int] = []
        self._sets: dict[str, set[str]] = {"RHS": set(), "RANGES": set(), "BOUNDS": set()}
        self._limits: dict[str, list[tuple[int, float]]] = {
            kind: [] for kind in ("RHS", "RANGES", "LO", "UP")
        }
        self._row_lines: list[str] = []
        self._late_lines: dict[str, list[str]] = {section: [] for section in self._sets}

    def read(self) -> tuple[Model, list[str]]:
        model, notes = _highs.read(self._pieces(), "mps")
        self._check(model)
        model["integer"][self._integers] = True
        model["maximised"] = np.array(self._sense.upper().startswith("MAX"))
        model["quadratic"] = np.array(self._quadratic)
        notes += [
            f"the {len(names)} named sets of the {section} section are all applied"
            for section, names in self._sets.items()
            if len(names) > 1
        ]
        return model, notes

    def _pieces(self) -> Iterator[str]:
        """Yield the sections in the order that HiGHS needs."""
        lines: list[str] = []
        for section, line, fields in self._records:
            if section != "COLUMNS":
                self._take(section, line, fields)
                continue
            if not lines and not self._columns:
                lines = self._top()
            lines.append(self._column(line, fields))
            if len(lines) >= _LINES_A_PIECE and self._columns:
                yield "".join(lines)
                lines = []
        if not self._columns:
            raise ValueError("it defines no variables")
        yield "".join(lines)
        for section, late in self._late_lines.items():
            yield f"{section}\n{''.join(late)}"
            late.clear()
        yield "ENDATA\n"

    def _top(self) -> list[str]:
        """HiGHS takes the first free row as the objective."""
        free = sorted(self._free_rows, key=lambda name: name != self._objective)
        rows, self._row_lines = self._row_lines, []
        return ["NAME\nROWS\n", *(f" N {name}\n" for name in free), *rows, "COLUMNS\n"]

    def _take(self, section: str, line: int, fields: list[str]) -> None:
        if section == "ROWS":
            self._row(line, fields[0].upper(), fields[1])
        elif section in ("RHS", "RANGES"):
            self._sides(section, line, fields)
        elif section == "BOUNDS":
            self._bound(line, fields[0].upper(), fields[1:])
        elif section == "OBJSENSE":
            self._sense = fields[0]
        elif section == "OBJNAME":
            self._objective = fields[0]
        elif section in ("QUADOBJ", "QMATRIX") or (
            section == "QSECTION" and (len(fields) > 1 or fields[0] in self._free_rows)
        ):
            self._quadratic = True
        elif section != "NAME":
            what = _UNSUPPORTED.get(section, f"The {section} section is")
            raise ValueError(f"line {line}: {what} not supported")

    def _row(self, line: int, kind: str, name: str) -> None:
        if name in self._rows or self._columns:
            fault = (
                "comes after COLUMNS" if self._columns else "has the same name as an earlier one"
            )
            raise _error(line, f"row {name} {fault}")
        if kind == "N":
            self._rows[name] = -1
            self._free_rows.append(name)
        else:
            self._rows[name] = len(self._row_lines)
            self._row_lines.append(f" {kind} {name}\n")

    def _column(self, line: int, fields: list[str]) -> str:
        name = fields[0]
        if fields[1] == "'MARKER'":
            return f" M 'MARKER' {fields[2]}\n"
        if name != self._last_column:
            if name in self._columns:
                raise _error(line, f"column {name} has the same name as an earlier one")
            self._columns[name], self._last_column = len(self._columns), name
        for at in range(1, len(fields), 2):
            bounded = self._row_number(line, fields[at]) >= 0
            self._entries += bounded and abs(number(fields[at + 1])) > SMALLEST_ENTRY
        fields[0] = _no_keyword(name)
        return f" {' '.join(fields)}\n"

    def _row_number(self, line: int, name: str) -> int:
        try:
            return self._rows[name]
        except KeyError:
            raise _error(line, f"row {name} is not defined under ROWS") from None

    def _sides(self, section: str, line: int, fields: list[str]) -> None:
        """Pairs of a row and a value, so an odd field is the set's name."""
        if len(fields) % 2:
            self._sets[section].add(fields.pop(0))
        for name, value in zip(fields[::2], fields[1::2], strict=True):
            if (row := self._row_number(line, name)) >= 0:
                self._limits[section].append((row, number(value)))
            objective = self._objective or next(iter(self._free_rows), "")
            if row >= 0 or (section == "RHS" and name == objective):
                self._late_lines[section].append(f" {_SET} {name} {value}\n")

    def _bound(self, line: int, kind: str, fields: list[str]) -> None:
        if kind in VALUELESS_BOUNDS:  # it may have a value all the same
            valued = len(fields) == 3 or (fields[0] in self._columns and is_number(fields[-1]))
            fields = [*fields[: -1 if valued and len(fields) > 1 else None], ""]
        *sets, name, value = fields
        self._sets["BOUNDS"].update(sets)
        if (column := self._columns.get(name)) is None:
            raise _error(line, f"variable {name} is not defined under COLUMNS")
        if kind in _CONTINUOUS_BOUND:
            kind = _CONTINUOUS_BOUND[kind]
            self._integers.append(column)
        for side in {"FX": ("LO", "UP"), "LO": ("LO",), "UP": ("UP",)}.get(kind, ()):
            self._limits[side].append((column, number(value)))
        self._late_lines["BOUNDS"].append(f" {kind} {_SET} {_no_keyword(name)} {value}\n")

    def _check(self, model: Model) -> None:
        """Every row, variable, entry and finite limit of the text must be in the model."""
        rows = len(self._rows) - len(self._free_rows)
        written = (rows, len(self._columns), self._entries)
        found = (*model["shape"].tolist(), model["data"].size)
        if written != found:
            raise ValueError(
                f"HiGHS would read another problem than is written: {found} rows, variables "
                f"and entries, not {written}"
            )
        for kind, limits in self._limits.items():
            places, values = np.array(limits).reshape(-1, 2).T
            at = places.astype(np.intp)
            if (lost := ~_is_kept(kind, model, at, values) & (abs(values) < INFINITE)).any():
                names = model["column_names" if kind in ("LO", "UP") else "row_names"]
                raise ValueError(
                    f"HiGHS would read another problem than is written: it leaves out the {kind} "
                    f"value {values[lost][0]:g} of {names[at[lost][0]]}"
                )


def _is_kept(kind: str, model: Model, at: Array, values: Array) -> Any:
    if kind in ("LO", "UP"):
        return np.equal(model["x_lower" if kind == "LO" else "x_upper"][at], values)
    lower, upper = model["lower"][at], model["upper"][at]
    if kind == "RHS":
        return np.logical_or(lower == values, upper == values)
    with np.errstate(invalid="ignore"):
        return np.logical_or(lower + abs(values) == upper, upper - abs(values) == lower)


def _no_keyword(name: str) -> str:
    return hidden(name[0]) + name[1:] if name.isascii() and name.upper() in _KEYWORDS else name


def _error(line: int, message: str) -> ValueError:
    return ValueError(f"line {line}: {message.replace(hidden(' '), ' ')}")
