"""Bars of the time to solution."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from matplotlib.patches import Patch

from benchmarks.records import Record
from benchmarks.report.solution import PEERS, by_workload

SERIES = {
    "solve": ("psc_fast, solve", "#0b4f9e"),
    "fit": ("psc_fast, fit", "#74b3ec"),
    "mkl": (PEERS["mkl"], "#e6a800"),
    "scipy": (PEERS["scipy"], "#d55e00"),
    "suppy": (PEERS["suppy"], "#009e73"),
    "pdlp": (PEERS["pdlp"], "#cc79a7"),
    "highs": (PEERS["highs"], "#777777"),
}
MISSED: dict[str, Any] = {"fill": False, "hatch": "////"}


def draw(records: list[Record], path: Path) -> None:
    solved = by_workload(records)
    bars = {(name, key): r[key] for name, r in solved.items() for key in SERIES if key in r}
    names, keys, width = list(solved), list(SERIES), 0.85 / len(SERIES)

    figure = Figure(figsize=(10, 4.2), layout="constrained")
    axes = figure.subplots()
    for (name, key), figures in bars.items():
        place = names.index(name) + width * (keys.index(key) - (len(keys) - 1) / 2)
        colour = SERIES[key][1]
        style = MISSED if figures["miss"] else {}
        axes.bar(place, figures["seconds"], 0.9 * width, color=colour, edgecolor=colour, **style)
    axes.set(yscale="log", ylabel="seconds (lower is better)", axisbelow=True)
    axes.set_ylim(bottom=min(figures["seconds"] for figures in bars.values()) / 3)
    axes.yaxis.set_major_formatter("{x:g}")
    axes.set_xticks(range(len(names)), names)
    axes.grid(axis="y", alpha=0.3)
    axes.spines[["top", "right"]].set_visible(False)
    handles = [Patch(color=colour, label=label) for label, colour in SERIES.values()]
    handles.append(Patch(label="cut off", **MISSED))
    figure.legend(handles=handles, loc="outside upper center", ncols=4, frameon=False)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=120)
