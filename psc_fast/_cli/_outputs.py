"""What -o, --json and --plot write. Other programs read these formats: only ever add to them."""

from __future__ import annotations

import csv
import io
import json
import math
import os
import re
from argparse import Namespace
from collections.abc import Callable, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO, NamedTuple

import numpy as np
import scipy.io

import psc_fast
from psc_fast import plot
from psc_fast._atomic import check_writable, replacing
from psc_fast._conflicts import Conflicts, table
from psc_fast._extras import require

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from psc_fast import Result

_JSON_FORMAT = 1
_PICTURES = (".png", ".pdf", ".svg")
_TABLES = {".csv": ",", ".txt": "\t"}
# A spreadsheet would run "=1+1" and "-x", and would turn "007", "MAR1" and "true" into values.
_NOT_TEXT = re.compile(
    r"(?![^\W\d])|(?:true|false|inf|infinity|nan|na|none|null)$"
    r"|(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[-/. ]?\d[-/.\d]*$",
    re.IGNORECASE,
)


class Fit(NamedTuple):
    """The value of the file's own objective, and the rows with the largest multipliers."""

    file_objective: float | None
    rows: list[tuple[int, str | None, float]]

    def __str__(self) -> str:
        lines = []
        if self.file_objective is not None:
            lines.append(f"The file's objective is {self.file_objective:.8g}.")
        if self.rows:
            lines.append("The sum falls fastest if these bounds give way:")
            body = [
                (str(row), name or "", "upper" if value > 0 else "lower", f"{abs(value):.6g}")
                for row, name, value in self.rows
            ]
            lines += table(("row", "name", "bound", "gain a unit"), body)
        return "\n".join(lines)


def check_outputs(arguments: Namespace, inputs: Sequence[Path]) -> None:
    """Refuse an output that cannot be written, or that would replace the problem."""
    if arguments.output is not None:
        check_writable(arguments.output, "-o", _WRITERS)
        if arguments.output.exists() and any(_is_part_of(arguments.output, p) for p in inputs):
            raise ValueError(f"-o {arguments.output}: that would overwrite an input")
    if arguments.names and arguments.output is None:
        raise ValueError("--names needs -o")
    if arguments.names and arguments.output.suffix.lower() in (".npy", ".mtx"):
        raise ValueError(f"--names: {arguments.output} cannot hold names; use .csv, .txt or .npz")
    if arguments.json not in (None, "-"):
        check_writable(Path(arguments.json), "--json", (".json",))
    check_picture(arguments.plot)


def _is_part_of(output: Path, source: Path) -> bool:
    if source.is_dir():
        parts = ("data", "indices", "indptr", "shape", "lower", "upper", "x_lower", "x_upper")
        return output.stem in (*parts, "row_names", "column_names") and source.samefile(
            output.parent
        )
    return source.exists() and os.path.samefile(output, source)


def check_picture(path: Path | None) -> None:
    """Refuse a --plot that could not be drawn."""
    if path is not None:
        require("matplotlib", "--plot")
        check_writable(path, "--plot", _PICTURES)


def write_solution(
    path: Path, result: Result, names: Sequence[str] | None, *, as_table: bool
) -> None:
    """Write x, in the format that the suffix names. Every format keeps all its bits."""
    suffix = path.suffix.lower()
    with replacing(path) as file:
        if as_table and names and suffix in _TABLES:
            _named_table(file, result, names, _TABLES[suffix])
        else:
            _WRITERS[suffix](file, _arrays(result, names))


def _arrays(result: Result, names: Sequence[str] | None) -> dict[str, Any]:
    arrays: dict[str, Any] = {"x": result.x, "violation": result.violation}
    arrays["status"] = result.status.value
    if result.certificate is not None:
        arrays["certificate_y"] = result.certificate.y
        arrays["certificate_radius"] = result.certificate.radius
    added = {
        "objective": result.objective,
        "lower_bound": result.lower_bound,
        "multipliers": result.multipliers,
        "column_names": names,
    }
    return arrays | {key: value for key, value in added.items() if value is not None}


def _named_table(file: BinaryIO, result: Result, names: Sequence[str], separator: str) -> None:
    text = io.StringIO()
    writer = csv.writer(
        text, delimiter=separator, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC
    )
    labels = (f"'{name}" if _NOT_TEXT.match(name) else name for name in names)
    writer.writerows([("name", "x"), *zip(labels, result.x.tolist(), strict=True)])
    # Excel needs the byte-order mark to know UTF-8.
    file.write(text.getvalue().encode("utf-8" if text.getvalue().isascii() else "utf-8-sig"))


def _text(file: BinaryIO, arrays: dict[str, Any]) -> None:
    file.write("".join(map("{!r}\n".format, arrays["x"].tolist())).encode())


def _matrix_market(file: BinaryIO, arrays: dict[str, Any]) -> None:
    file.write(f"%%MatrixMarket matrix array real general\n{arrays['x'].size} 1\n".encode())
    _text(file, arrays)


def _matlab(file: Any, arrays: dict[str, Any]) -> None:
    if "column_names" in arrays:  # as a cell array
        arrays["column_names"] = np.array(arrays["column_names"], dtype=object)
    scipy.io.savemat(file, arrays, oned_as="column")


_WRITERS: dict[str, Callable[[BinaryIO, dict[str, Any]], None]] = {
    ".npy": lambda file, arrays: np.save(file, arrays["x"]),
    ".txt": _text,
    ".csv": _text,
    ".mtx": _matrix_market,
    ".npz": lambda file, arrays: np.savez(file, **arrays),
    ".mat": _matlab,
}


def summary(
    result: Result, nonzeros: int, notes: Sequence[str], report: Conflicts | None, fit: Fit | None
) -> str:
    """Return the run as strict JSON, in which a number that is not finite is null."""
    certificate = None
    if result.certificate is not None:
        radius = result.certificate.radius
        certificate = {"exact": math.isinf(radius), "radius": _number(radius)}
    conflicts = None
    if report is not None:
        rows = [asdict(row) | {"shift": _number(row.shift)} for row in report.rows]
        conflicts = {"violated": report.violated, "rows": rows}
    fields = {
        "format": _JSON_FORMAT,
        "version": psc_fast.__version__,
        "status": result.status.value,
        "message": result.message,
        "rows": result.violation.size,
        "columns": result.x.size,
        "nonzeros": nonzeros,
        "max_violation": _number(result.max_violation),
        "penalty": _number(result.penalty),
        "atol": _number(result.atol),
        "iterations": int(result.iterations),
        "passes": _number(result.passes),
        "seconds": _number(result.seconds),
        "certificate": certificate,
        "conflicts": conflicts,
        "notes": list(notes),
    }
    if fit is not None:
        fields["objective"] = _number(result.objective)
        fields["lower_bound"] = _number(result.lower_bound)
        fields["file_objective"] = _number(fit.file_objective)
        fields["multipliers"] = [
            {"row": row, "name": name, "value": _number(value)} for row, name, value in fit.rows
        ]
    return json.dumps(fields, indent=2, allow_nan=False)


def _number(value: float | None) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None


def write_plot(path: Path, result: Result, names: Sequence[str] | None) -> None:
    """Draw convergence and violations side by side, and the multipliers of hard rows."""
    panels = 3 if result.status == "optimal" and result._hard is not None else 2
    figure = new_figure(5.5 * panels, 4)
    plot.convergence(result, ax=figure.add_subplot(1, panels, 1))
    plot.violations(result, names=names, ax=figure.add_subplot(1, panels, 2))
    if panels == 3:
        plot.multipliers(result, names=names, ax=figure.add_subplot(1, panels, 3))
    write_figure(path, figure)


def new_figure(width: float, height: float) -> Figure:
    """Return a figure that needs no display, since pyplot is not involved."""
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), layout="constrained")


def write_figure(path: Path, figure: Figure) -> None:
    """Save a figure in the format that the suffix names."""
    with replacing(path) as file:
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=120)
