"""Read the page as it stands, so that a run of some benchmarks can keep the other sections."""

from __future__ import annotations

import re

from benchmarks.report.layout import NOT_MEASURED


def sections(page: str) -> dict[str, str]:
    """The Markdown of each measured section, by its title."""
    found = re.findall(r"^(## (.+?)\n.*?)\s*(?=^## |\Z)", page, re.M | re.S)
    return {title: text for text, title in found if NOT_MEASURED not in text}


def machines(page: str) -> dict[str, int]:
    """The number of each machine, by its description."""
    return {text: int(number) for number, text in re.findall(r"^- Machine (\d+): (.+)", page, re.M)}
