"""Update benchmark-results.md and its plot. Sections without recorded figures stay as they are."""

from __future__ import annotations

import argparse
from pathlib import Path

from benchmarks import records
from benchmarks.report import earlier, page, plot, solution
from benchmarks.report.layout import measured


def changes(before: str, after: str) -> list[str]:
    """With the counts of rows, which show a section that was run only in part."""
    old, new = earlier.sections(before), earlier.sections(after)
    return [
        f"  {title}: {rows(new.get(title, ''))} rows in place of {rows(old.get(title, ''))}"
        for title in old | new
        if old.get(title) != new.get(title)
    ]


def rows(section: str) -> int:
    return max(section.count("\n|") - 2, 0)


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
    before = path.read_text(encoding="utf-8") if path.exists() else ""
    after = page.render(found, before)
    path.write_text(after, encoding="utf-8")
    if measured(found, "solution"):
        plot.draw(found, options.docs / solution.IMAGE)
    print(f"wrote {path}", *changes(before, after), sep="\n")


if __name__ == "__main__":
    main()
