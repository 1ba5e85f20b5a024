"""Write benchmark-results.md and its plot from the recorded figures."""

from __future__ import annotations

import argparse
from pathlib import Path

from benchmarks import records
from benchmarks.report import page, plot
from benchmarks.report.layout import measured


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.report", description=__doc__)
    parser.add_argument("--results", type=Path, default=records.default_folder())
    parser.add_argument("--docs", type=Path, default=records.ROOT / "docs", help="output folder")
    options = parser.parse_args(arguments)
    found = records.read_all(options.results)
    if not found:
        parser.error(f"no figures in {options.results}: run `python -m pytest benchmarks` first")

    options.docs.mkdir(parents=True, exist_ok=True)
    path = options.docs / "benchmark-results.md"
    path.write_text(page.render(found), encoding="utf-8")
    if measured(found, "solution"):
        plot.draw(found, options.docs / page.IMAGE)
    print(f"wrote {path}")


if __name__ == "__main__":
    main()
