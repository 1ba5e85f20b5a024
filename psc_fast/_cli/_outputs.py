"""What -o, --json and --plot write. Other programs read these formats: only ever add to them."""

from __future__ import annotations

import json
import math
import os
from argparse import Namespace
from collections.abc import Callable, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np
import scipy.io

import psc_fast
from psc_fast import plot
from psc_fast._cli._atomic import check_writable, replacing
from psc_fast._conflicts import Conflicts
from psc_fast._extras import require

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from psc_fast import Result

_JSON_FORMAT = 1
_PICTURES = (".png", ".pdf", ".svg")


def check_outputs(arguments: Namespace, inputs: Sequence[Path]) -> None:
    """Refuse an output that cannot be written, or that would replace the problem."""
    if arguments.output is not None:
        check_writable(arguments.output, "-o", _WRITERS)
        if arguments.output.exists() and any(_is_part_of(arguments.output, p) for p in inputs):
            raise ValueError(f"-o {arguments.output}: that would overwrite an input")
    if arguments.json not in (None, "-"):
        check_writable(Path(arguments.json), "--json", (".json",))
    check_picture(arguments.plot)


def _is_part_of(output: Path, source: Path) -> bool:
    if source.is_dir():
        parts = ("data", "indices", "indptr", "shape", "lower", "upper", "x_lower", "x_upper")
        return output.stem in parts and source.samefile(output.parent)
    return source.exists() and os.path.samefile(output, source)


def check_picture(path: Path | None) -> None:
    """Refuse a --plot that could not be drawn."""
    if path is not None:
        require("matplotlib", "--plot")
        check_writable(path, "--plot", _PICTURES)


def write_solution(path: Path, result: Result) -> None:
    """Write x, in the format that the suffix names. Every format keeps all its bits."""
    with replacing(path) as file:
        _WRITERS[path.suffix.lower()](file, result)


def _arrays(result: Result) -> dict[str, Any]:
    arrays: dict[str, Any] = {"x": result.x, "violation": result.violation}
    arrays["status"] = result.status.value
    if result.certificate is not None:
        arrays["certificate_y"] = result.certificate.y
        arrays["certificate_radius"] = result.certificate.radius
    return arrays


def _text(file: BinaryIO, result: Result) -> None:
    file.write("".join(map("{!r}\n".format, result.x.tolist())).encode())


def _matrix_market(file: BinaryIO, result: Result) -> None:
    file.write(f"%%MatrixMarket matrix array real general\n{result.x.size} 1\n".encode())
    _text(file, result)


def _matlab(file: Any, result: Result) -> None:
    scipy.io.savemat(file, _arrays(result), oned_as="column")


_WRITERS: dict[str, Callable[[BinaryIO, Result], None]] = {
    ".npy": lambda file, result: np.save(file, result.x),
    ".txt": _text,
    ".csv": _text,
    ".mtx": _matrix_market,
    ".npz": lambda file, result: np.savez(file, **_arrays(result)),
    ".mat": _matlab,
}


def summary(result: Result, nonzeros: int, notes: Sequence[str], report: Conflicts | None) -> str:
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
    return json.dumps(fields, indent=2, allow_nan=False)


def _number(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def write_plot(path: Path, result: Result, names: Sequence[str] | None) -> None:
    """Draw convergence and violations side by side."""
    figure = new_figure(11, 4)
    plot.convergence(result, ax=figure.add_subplot(1, 2, 1))
    plot.violations(result, names=names, ax=figure.add_subplot(1, 2, 2))
    write_figure(path, figure)


def new_figure(width: float, height: float) -> Figure:
    """Return a figure that needs no display, since pyplot is not involved."""
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), layout="constrained")


def write_figure(path: Path, figure: Figure) -> None:
    """Save a figure in the format that the suffix names."""
    with replacing(path) as file:
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=120)
