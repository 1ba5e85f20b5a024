"""The sections of an MPS file, and the fields of their lines, in free or fixed format."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from psc_fast.io._checks import Array
from psc_fast.io._programs._highs import hidden
from psc_fast.io._text import Text, quoted

NUMBER = r"[-+]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:[eEdD][-+]?\d+)?|(?i:inf(?:inity)?))"
_PAIRS = rf"(\S+) +({NUMBER})(?: +(\S+) +({NUMBER}))?"
_FORMS = {
    "ROWS": r"([NLGE]) +(\S+)",
    "COLUMNS": rf"(\S+) +(?:{_PAIRS}|'MARKER' +('INTORG'|'INTEND'))",
    "RHS": rf"(?:(\S+) +)?{_PAIRS}",
    "RANGES": rf"(?:(\S+) +)?{_PAIRS}",
    # The second group is set for the kinds that need a value.
    "BOUNDS": r"(FR|MI|PL|BV|SC|(UP|LO|FX|LI|UI|SI)) +(?:(\S+) +)?(\S+)"
    rf"(?: +({NUMBER})|(?(2)(?!)))",
}
# A line of another form lands in the last group. Names may begin with * or $, as comments do.
_LINES = {
    section: re.compile(rf"\n(?!\*) *(?:{form}(?: +[$*].*| *)(?=\n)|(\S.*))", re.ASCII)
    for section, form in _FORMS.items()
}
_OTHER_LINE = re.compile(r"\n(?!\*) *(\S+) *(\S*).*()")
# No data line has these forms, so any keyword may serve as a name.
_HEADING = re.compile(
    r"\n *(?=[A-Z]{3})(?:(ROWS|COLUMNS|RHS|RANGES|BOUNDS|ENDATA|QUADOBJ|QMATRIX|SOS|SETS|INDICATORS"
    r"|LAZYCONS|USERCUTS|DELAYEDROWS|MODELCUTS|GENCONS|PWL(?:OBJ|NAM|CON))(?= *\n)"
    r"|(OBJSENSE|OBJNAME)(?=(?: +[^-+.\d\s]\S*)? *\n)|(QSECTION|QCMATRIX)(?= +\S+ *\n)"
    r"|(CSECTION)(?= .*[A-Z] *\n))",
    re.IGNORECASE | re.ASCII,
)
# The kind in columns 2-3, names in 5-12, 15-22 and 40-47, and values in 25-36 and 50-61.
_FIXED = re.compile(r" (..) (.{8})  (.{8})  (.{12})   (.{8})  (.*)")
_FIXED_WIDTH = 61
_HIDDEN_BLANK = hidden(" ")


class MalformedLine(ValueError):
    """A line does not have the fields of its section."""

    def __init__(self, message: str, line: int) -> None:
        super().__init__(message)
        self.line = line


class Part(NamedTuple):
    """Lines of one section in free format. `fields` has a sequence for each group of its form."""

    section: str
    text: str  # it begins with the end of the line before
    line_before: int
    fields: Sequence[Sequence[str]]

    def line(self, record: int) -> int:
        """Return the number of the line that a record came from."""
        matches = _LINES.get(self.section, _OTHER_LINE).finditer(self.text)
        start = next(islice(matches, record, None)).start()
        return self.line_before + self.text.count("\n", 0, start + 1)

    def error(self, record: int, message: str) -> ValueError:
        """Return a complaint about a record."""
        return ValueError(f"line {self.line(record)}: {message.replace(_HIDDEN_BLANK, ' ')}")


def parts(text: Text, *, fixed: bool) -> Iterator[Part]:
    """Yield all lines up to ENDATA. The words after a heading count as a line of its section."""
    section, seen = "NAME", set()
    for first, block in text.blocks():
        lines, start, line = "\n" + block.decode().replace("\t", " "), 0, first - 1
        for heading in _HEADING.finditer(lines):
            yield from _part(section, lines[start : heading.start() + 1], line, fixed=fixed)
            line += lines.count("\n", start, heading.end())
            seen.add(section := heading[heading.lastindex or 0].upper())
            if section == "ENDATA":
                return _check_sections(seen)
            start = heading.end()
            yield from _part(section, f"\n{lines[start : lines.index(chr(10), start)]}\n", line - 1)
        yield from _part(section, lines[start:], line, fixed=fixed)
    _check_sections(seen)


def numbers(fields: Sequence[str]) -> Array:
    """Return the values of fields that are known to be numbers."""
    try:
        return np.array(fields, dtype=float)
    except ValueError:
        return np.array([field.lower().replace("d", "e") for field in fields], dtype=float)


def _part(section: str, text: str, line_before: int, *, fixed: bool = False) -> Iterator[Part]:
    free = "\n".join(map(_as_free, text.split("\n"))) if fixed and section in _LINES else text
    if not (records := _LINES.get(section, _OTHER_LINE).findall(free)):
        return
    *fields, malformed = zip(*records, strict=True)
    part = Part(section, free, line_before, fields)
    if any(malformed):
        line = part.line(next(record for record, rest in enumerate(malformed) if rest))
        shown = quoted(text.split("\n")[line - line_before])
        where = ", in the fixed columns that names with spaces need" * fixed
        message = f"line {line}, {shown}, is not a complete line of the {section} section{where}"
        raise MalformedLine(message, line)
    yield part


def _as_free(line: str) -> str:
    if not line.strip() or line[0] == "*" or "'MARKER'" in line:
        return line
    if (match := _FIXED.fullmatch(line.ljust(_FIXED_WIDTH))) is None:
        return "?"
    return " " + " ".join(field.strip().replace(" ", _HIDDEN_BLANK) for field in match.groups())


def _check_sections(seen: set[str]) -> None:
    for required in ("ROWS", "COLUMNS", "ENDATA"):
        if required not in seen:
            raise ValueError(f"there is no {required} line: it is cut short, or no MPS file")
