"""MPS files. HiGHS gets them in one plain dialect, and what it returns is held to the text.

Left to itself it takes a column called NAME for a heading, guesses from the names whether a line
has a set's name, and needs RHS before RANGES. Its parser of fixed columns ignores several kinds
of bounds and Fortran's exponents.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import compress, count, groupby
from typing import Any

import numpy as np

from psc_fast.io._checks import Array
from psc_fast.io._programs import _highs
from psc_fast.io._programs._highs import INFINITE, SMALLEST_ENTRY, Hessian, Model, hidden
from psc_fast.io._programs._mps_hessian import read_hessian
from psc_fast.io._programs._mps_text import NUMBER, MalformedLine, Part, numbers, parts, places
from psc_fast.io._text import Text

_BEGINNING = re.compile(r"(?m)^ROWS[ \t]*\n(?:[ \t]*\n|\*.*\n)*[ \t]*(?:[NLGE][ \t]|COLUMNS)")
_RUN = re.compile(r"\n *(\S+).*(?:\n *\1 .*|\n *(?=\n))*")  # the plain lines of one column
_KEYWORDS = {"NAME", "OBJSENSE", "QSECTION", "QCMATRIX", "CSECTION"}  # to HiGHS, on any line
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
_SIDES = {"LO": ("LO", "LI", "FX"), "UP": ("UP", "UI", "FX")}
_FREE_ROW = -1


def recognises(text: Text) -> bool:
    """Tell whether a text is an MPS file."""
    return bool(_BEGINNING.search(text.top))


def read(text: Text) -> tuple[Model, list[str], Hessian | None]:
    """Return the model, notes, and the objective's quadratic part.

    Fixed columns count only if blanks do not explain the file.
    """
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
        self._parts = parts(text, fixed=fixed)
        self._rows: dict[str, int] = {}
        self._free_rows: list[str] = []
        self._columns: dict[str, int] = {}
        self._entries = 0
        self._unchecked: list[Part] = []
        self._sense, self._objective, self._fixed = "MIN", "", fixed
        self._quadratic: list[Part] = []
        self._integers: list[int] = []
        self._sets: dict[str, set[str]] = {"RHS": set(), "RANGES": set(), "BOUNDS": set()}
        self._limits: list[tuple[str, Array, Array]] = []  # the kind, places and values
        self._held_back: dict[str, list[str]] = {name: [] for name in ("ROWS", *self._sets)}

    def read(self) -> tuple[Model, list[str], Hessian | None]:
        try:
            model, notes = _highs.read(self._pieces(), "mps", self._catch_up)
        except ValueError:
            self._catch_up()  # a fault in an earlier line comes first
            raise
        self._check(model)
        model["integer"][self._integers] = True
        model["maximised"] = np.array(self._sense.upper().startswith("MAX"))
        notes += [
            f"the {len(names)} named sets of the {section} section are all applied"
            for section, given in self._sets.items()
            if len(names := given - {""}) > 1
        ]
        objective = next(iter(self._free_rows), None)
        hessian = partial(read_hessian, self._quadratic, self._columns, objective, self._fixed)
        return model, notes, hessian if self._quadratic else None

    def _pieces(self) -> Iterator[str]:
        """Yield the sections in the order that HiGHS needs."""
        top = True
        for part in self._parts:
            if part.section != "COLUMNS":
                self._take(part)
                continue
            if top:  # HiGHS takes the first free row as the objective
                self._free_rows.sort(key=lambda name: name != self._objective)
                yield "NAME\nROWS\n" + "".join(map(" N {}\n".format, self._free_rows))
                yield "".join(self._held_back.pop("ROWS")) + "COLUMNS"
            top = False
            yield self._take_columns(part)
        if not self._columns:
            raise ValueError("it defines no variables")
        for section in self._sets:
            yield f"{section}\n{''.join(self._held_back.pop(section))}"
        yield "ENDATA\n"

    def _take(self, part: Part) -> None:
        section, word = part.section, part.fields[0][0]
        of_objective = word in self._free_rows or bool(part.fields[1][0])
        if section == "ROWS":
            self._take_rows(part)
        elif section in ("RHS", "RANGES"):
            self._take_sides(part)
        elif section == "BOUNDS":
            self._take_bounds(part)
        elif section == "OBJSENSE":
            self._sense = word
        elif section == "OBJNAME":
            self._objective = word
        elif section in ("QUADOBJ", "QMATRIX") or (section == "QSECTION" and of_objective):
            self._quadratic.append(part)
        elif section != "NAME":
            what = _UNSUPPORTED.get(section, f"The {section} section is")
            raise part.error(0, f"{what} not supported")

    def _take_rows(self, part: Part) -> None:
        kinds, names = part.fields
        if "ROWS" not in self._held_back:
            raise part.error(0, f"row {names[0]} comes after COLUMNS")
        if repeated := _first_repeated(names, self._rows):
            at = len(names) - 1 - names[::-1].index(repeated)
            raise part.error(at, f"row {repeated} has the same name as an earlier one")
        bounded = list(map("N".__ne__, kinds))
        first = len(self._rows) - len(self._free_rows)
        self._free_rows += compress(names, map("N".__eq__, kinds))
        self._rows.update(dict.fromkeys(names, _FREE_ROW))
        self._rows.update(zip(compress(names, bounded), count(first)))
        self._held_back["ROWS"].append(
            "".join(compress(map(" {} {}\n".format, kinds, names), bounded))
        )

    def _take_columns(self, part: Part) -> str:
        """HiGHS need not wait for the entries of plain lines to be checked."""
        if part.is_plain:
            runs = _RUN.findall(part.text)
        else:
            runs = [name for name, _ in groupby(compress(*part.fields[:2]))]
        self._add_columns(part, runs)
        if part.is_plain and _KEYWORDS.isdisjoint(map(str.upper, runs)):
            self._unchecked.append(part)
            return part.text
        self._count_entries(part)
        names, *pairs, markers = part.fields
        plain = "$" not in part.text and "*" not in part.text
        if plain and _KEYWORDS.isdisjoint(map(str.upper, set(names))):
            return part.text
        marks = (marker and f"'MARKER' {marker}" for marker in markers)
        return "\n" + "".join(
            map(" {} {} {} {} {} {}\n".format, map(_no_keyword, names), *pairs, marks)
        )

    def _add_columns(self, part: Part, runs: list[str]) -> None:
        if runs and runs[0] == next(reversed(self._columns), None):
            runs = runs[1:]
        if repeated := _first_repeated(runs, self._columns):
            names = part.fields[0]
            at = len(names) - 1 - names[::-1].index(repeated)
            raise part.error(at, f"column {repeated} has the same name as an earlier one")
        self._columns.update(zip(runs, count(len(self._columns))))

    def _count_entries(self, part: Part) -> None:
        for rows, values in (part.fields[1:3], part.fields[3:5]):
            if any(rows):
                bounded = places(part, rows, self._rows) != _FREE_ROW
                sizes = abs(numbers(list(filter(None, values))))
                self._entries += int(np.count_nonzero(bounded & (sizes > SMALLEST_ENTRY)))

    def _catch_up(self) -> None:
        """Check the entries that were put off, letting go of each part in turn."""
        unchecked, self._unchecked = self._unchecked[::-1], []
        while unchecked:
            self._count_entries(unchecked.pop())

    def _take_sides(self, part: Part) -> None:
        sets, *pairs = part.fields
        self._sets[part.section].update(sets)
        # The objective's right-hand side is its constant; other free rows have no use for one.
        objective = self._free_rows[:1] if part.section == "RHS" else []
        for fields in (pairs[:2], pairs[2:]):
            rows = places(part, fields[0], self._rows)
            names, values = (list(filter(None, field)) for field in fields)
            kept = rows != _FREE_ROW
            self._limits.append((part.section, rows[kept], numbers(values)[kept]))
            for at in np.flatnonzero(~kept):
                kept[at] = names[at] in objective
            lines = map(f" {_SET} {{}} {{}}\n".format, names, values)
            self._held_back[part.section].append("".join(compress(lines, kept.tolist())))

    def _take_bounds(self, part: Part) -> None:
        kinds, valued, sets, names, values = map(list, part.fields)
        for at in compress(count(), map("".__eq__, values)):
            # In "BV x 1" and "FR x $remark" the set's name is left out.
            unknown = names[at] not in self._columns or re.fullmatch(NUMBER, names[at])
            if sets[at] in self._columns and unknown:
                sets[at], names[at] = "", sets[at]
        self._sets["BOUNDS"].update(sets)
        columns, given = places(part, names, self._columns), np.array(valued)
        self._integers += columns[np.isin(given, list(_CONTINUOUS_BOUND))].tolist()
        for side, among in _SIDES.items():
            chosen = np.isin(given, among)
            self._limits.append(
                (side, columns[chosen], numbers(list(compress(values, chosen.tolist()))))
            )
        if not _KEYWORDS.isdisjoint(map(str.upper, names)):
            names = list(map(_no_keyword, names))
        lines = map(
            f" {{}} {_SET} {{}} {{}}\n".format,
            map(_CONTINUOUS_BOUND.get, kinds, kinds),
            names,
            values,
        )
        self._held_back["BOUNDS"].append("".join(lines))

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
        for kind, at, values in self._limits:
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
    return hidden(name[0]) + name[1:] if name.upper() in _KEYWORDS else name


def _first_repeated(names: Sequence[str], earlier: dict[str, int]) -> str | None:
    if len(set(names)) == len(names) and earlier.keys().isdisjoint(names):
        return None
    return next(name for name, n in Counter(names).items() if n > 1 or name in earlier)
