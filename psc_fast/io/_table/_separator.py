"""What separates the cells of a table: the lines at its top vote."""

from __future__ import annotations

import re

from psc_fast.io._table._cells import BLANKS, is_number, is_value, split

_PUNCTUATION = ("\t", ";", "|", ",")  # of equally good ones, the first wins
_VOTING_CHARACTERS = 500  # of a line
_PADDING = re.compile("  +")
_LAST_CELL = re.compile(r"(?s).*(?=[\t;|, ])")
_QUOTED_OR_SUBSCRIPT = re.compile(r'"[^"]*"|\w\[[\w,]*\]')
_NUMBER_AFTER_SEPARATOR = re.compile(r'[\t;|]"?[-+]?\d+$')
_POINT_BESIDE_COMMA = re.compile(r"\d\.\d[^\s,]{0,40},|,\s*[-+]?\d+\.\d")


def find_separator(lines: list[str], decimal: str | None, heading: str | None) -> str:
    """Return the separator that makes numbers of the most cells."""
    lines = [start_of(line) for line in lines]
    # One command may read files with either mark, so `decimal` yields to a file's own points.
    commas_separate = decimal != "," or any(map(_POINT_BESIDE_COMMA.search, lines))
    candidates = _PUNCTUATION if commas_separate else _PUNCTUATION[:-1]
    ballots = [(line, *_vote(line, candidates)) for line in lines]
    votes = dict.fromkeys((*candidates, BLANKS), 0.0)
    for _, choice, strength in ballots:
        votes[choice] += strength
    separator: str = max(votes, key=votes.__getitem__)
    voters = [line for line, choice, strength in ballots if choice == separator and strength]
    if separator == "," and decimal is None and all(is_number(line.strip()) for line in voters):
        # "1,5" next to a bare "2", or under the one expected heading, is not two columns.
        bare = any(is_number(line.strip()) and "," not in line for line in lines)
        if bare or (heading or "").casefold() in (line.strip().casefold() for line in lines):
            return BLANKS
    return separator


def weight(values: int, cells: list[str]) -> float:
    """Return how much a line says about the table: little, if it has the looks of a sentence."""
    prose = any(cell.endswith((":", ",", ";")) for cell in cells)
    return values**2 / len(cells) / (10 if prose else 1)


def start_of(line: str) -> str:
    """Return the first cells of a long line."""
    if len(line) <= _VOTING_CHARACTERS:
        return line
    line = _PADDING.sub(" ", line) if "  " in line else line
    whole_cells = _LAST_CELL.match(line, 0, _VOTING_CHARACTERS)
    clipped = len(line) > _VOTING_CHARACTERS and whole_cells and whole_cells[0].count('"') % 2 == 0
    return whole_cells[0] if whole_cells and clipped else line


def _vote(line: str, candidates: tuple[str, ...]) -> tuple[str, float]:
    unquoted = _QUOTED_OR_SUBSCRIPT.sub("", line)
    readings = {mark: split(line, mark) for mark in candidates if mark in unquoted}
    readings = {mark: cells for mark, cells in readings.items() if _is_plausible(mark, cells)}
    words = split(line, BLANKS)
    for separator, cells in (*readings.items(), (BLANKS, words)):
        if any(cells) and all(map(is_number, filter(None, cells))):
            return separator, len(cells)
    values = {separator: sum(map(is_value, cells)) for separator, cells in readings.items()}
    if any(values.values()):
        best = max(values, key=values.__getitem__)
        return best, weight(values[best], readings[best])
    return BLANKS, weight(sum(map(is_number, words)), words)


def _is_plausible(separator: str, cells: list[str]) -> bool:
    if separator == ",":  # in "a;1,5;2,5" the commas are decimal marks
        return not any(map(_NUMBER_AFTER_SEPARATOR.search, cells))
    indented = separator == "\t" and len(cells) > 1 and not any(cells[:-1])
    return not indented and not any(cell.endswith(",") and is_number(cell) for cell in cells)
