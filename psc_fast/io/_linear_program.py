"""The constraints of MPS and LP files, through HiGHS.

HiGHS skips much of what it does not understand, with a warning or without. A skipped line is
another problem and perhaps another verdict, so here it is an error.
"""

from __future__ import annotations

import re
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from psc_fast._extras import require
from psc_fast.io._checks import Array
from psc_fast.io._isolated import read_in_child
from psc_fast.io._source import line_number, quoted
from psc_fast.io._sparse import from_parts

LOOKS_LIKE_MPS = re.compile(r"(?ms)^ROWS[ \t]*$.*^COLUMNS[ \t]*$")
LOOKS_LIKE_LP = re.compile(r"(?im)^[ \t]*(?:subject to|such that|s\.t\.)[ \t]*$")

_NUMBER = r"[-+]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:[ed][-+]?\d+)?|inf(?:inity)?)"
_SECTION = re.compile(
    r"(?im)^[ \t]*(ROWS|COLUMNS|RHS|RANGES|BOUNDS|ENDATA|QUADOBJ|QMATRIX|SOS|SETS|INDICATORS"
    r"|OBJSENSE|LAZYCONS|USERCUTS|GENCONS|PWLOBJ)[ \t]*$|^(QSECTION|QCMATRIX|CSECTION|OBJSENSE)\b"
)
_VALUE_LAST = rf".*[ \t]{_NUMBER}"
_LINES = {
    "ROWS": r"[ \t]*[NLGE][ \t]+\S.*",
    "COLUMNS": rf"{_VALUE_LAST}|.*'MARKER'.*",
    "RHS": _VALUE_LAST,
    "RANGES": _VALUE_LAST,
    "BOUNDS": rf"{_VALUE_LAST}|[ \t]*(?:FR|MI|PL|BV|SC)[ \t].*",
}
_FIELD = rf"(?=[-+.\ded ]{{1,12}}(?:   | *$)) *{_NUMBER}"
# Names in columns 5-12, 15-22 and 40-47, values in 25-36 and 50-61, and blanks in between.
_FIXED_LINE = (
    rf".*'MARKER'.*| .. .{{1,8}}| .. .{{8}}  .{{1,8}}"
    rf"| .. .{{8}}  .{{8}}  {_FIELD}(?: *(?<=^.{{39}}).{{8}}  {_FIELD})?"
)
_HARMLESS = re.compile(r"with spaces|appears more than once|Hessian|[Oo]bjective|\|cost\|")


def read(text: str, kind: str) -> tuple[dict[str, Any], list[str]]:
    """Return the constraints of an "mps" or "lp" text by name, and notes on what was left out."""
    require("highspy", f"reading an {kind.upper()} file")
    if kind == "mps":
        text = _without_comments(text)
        _check_lines(text, _LINES, "is not a complete line of the {} section")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / f"model.{kind}"
        path.write_bytes(re.sub(r"\n\s*\n", "\n", text).encode())
        model = read_in_child("highs.py", path)
    log = str(model["log"])
    if kind == "mps" and "fixed format" in log:
        complaint = "is not in the fixed columns that names with spaces need ({} section)"
        _check_lines(text, dict.fromkeys(_LINES, _FIXED_LINE), complaint)
    notes = [*_log_notes(log, failed=bool(model["failed"])), *_relax(model)]
    _check_variables(model, text if kind == "mps" else None)
    if kind == "lp":
        _check_no_arithmetic(model["column_names"].tolist())
    variables = {key: model[key] for key in ("lower", "upper", "x_lower", "x_upper")}
    if model["row_names"].size == model["lower"].size:
        variables["row_names"] = model["row_names"]
    return {"A": from_parts(model), **variables}, notes


def _sections(text: str) -> Iterator[tuple[str, int, int]]:
    """Yield each MPS section's name, and where its lines begin and end."""
    headings = list(_SECTION.finditer(text))
    names = [(heading[1] or heading[2]).upper() for heading in headings]
    for required in ("ROWS", "COLUMNS", "ENDATA"):
        if required not in names:
            raise ValueError(f"there is no {required} line: it is cut short, or no MPS file")
    for index in range(names.index("ENDATA")):
        yield names[index], headings[index].end(), headings[index + 1].start()


def _without_comments(text: str) -> str:
    """Blank comment lines and drop trailing comments. Names may begin with * or $ too."""
    text = re.sub(r"(?m)^\*.*|(?<![ \t])[ \t]+$", "", text)
    if "$" not in text and "*" not in text:
        return text
    text = re.sub(r"(?m)^( +[NLGE] +\S+) +[$*](?!.* [-+.\d]\S*$).*", r"\1", text)
    return re.sub(rf"(?im)([ \t]{_NUMBER})[ \t]+[$*](?!{_VALUE_LAST}$).*", r"\1", text)


def _check_lines(text: str, forms: dict[str, str], complaint: str) -> None:
    for section, start, stop in _sections(text):
        if section in forms:
            wrong = re.compile(rf"(?im)^(?!(?:{forms[section]})$).+").search(text, start, stop)
            if wrong:
                line = line_number(text, wrong.start())
                raise ValueError(f"line {line}, {quoted(wrong[0])}, {complaint.format(section)}")
        elif section in ("LAZYCONS", "USERCUTS", "GENCONS"):
            raise ValueError(f"the {section} section is not supported")


def _log_notes(log: str, *, failed: bool) -> Iterator[str]:
    if failed:
        cause = re.search(r"(?m)^ERROR: *(.*)", log)
        raise ValueError(f"HiGHS cannot read it: {cause[1] if cause else 'no reason given'}")
    for warning in re.findall(r"(?m)^WARNING: *(.*)", log):
        if tiny := re.search(r"matrix.* contains (\d+) \|value", warning):
            yield f"coefficients of size 1e-12 or less were dropped ({tiny[1]} of them)"
        elif _HARMLESS.search(warning) or "inconsistent bounds" in warning:
            continue
        elif re.search(r"ignored|same name|[Dd]uplicate|not in .* section", warning):
            raise ValueError(f"HiGHS would read another problem than is written: {warning}")
        else:
            yield f"HiGHS: {warning}"


def _relax(model: dict[str, Array]) -> Iterator[str]:
    """Widen the model to a convex one, and say what that leaves out."""
    if model["objective"]:
        yield "the objective is ignored: only the constraints are solved"
    if count := model["integer"].sum():
        yield f"integrality is ignored ({count} of {model['integer'].size} variables)"
    if (semi := model["semi"]).any():
        model["x_lower"][semi] = np.minimum(model["x_lower"][semi], 0)
        model["x_upper"][semi] = np.maximum(model["x_upper"][semi], 0)
        yield f"semi-continuous variables ({semi.sum()}) may lie between 0 and their bounds"


def _check_no_arithmetic(names: list[str]) -> None:
    """Brackets and slashes may be part of an LP name, so `2 (x + y)` has a variable `(x`."""
    known = set(names)
    for name in names:
        stem, _, divisor = name.rpartition("/")
        divided = stem in known and re.fullmatch(_NUMBER, divisor)
        if divided or name.count("(") != name.count(")"):
            raise ValueError(
                f"{quoted(name)} would be read as a variable's name: LP files have no brackets "
                "or division, so write each term as a coefficient and a variable"
            )


def _check_variables(model: dict[str, Array], mps: str | None) -> None:
    lower, upper, names = model["x_lower"], model["x_upper"], model["column_names"]
    if lower.size == 0:
        raise ValueError("it defines no variables")
    if (lower > upper).any():
        at = int((lower > upper).argmax())
        hint = "; the lower bound is 0 unless the file gives one" if lower[at] == 0 else ""
        raise ValueError(
            f"variable {names[at] if names.size else at} has the empty range "
            f"[{lower[at]:g}, {upper[at]:g}]{hint}"
        )
    # HiGHS appends a new variable, without a word, for a name that is misspelt under BOUNDS.
    if mps is not None and names.size:
        line = re.compile(rf"(?m)^[ \t]*{re.escape(names[-1])}[ \t]")
        spans = (span for section, *span in _sections(mps) if section == "COLUMNS")
        if not any(line.search(mps, *span) for span in spans):
            raise ValueError(f"variable {names[-1]} is named after COLUMNS, but not defined there")
