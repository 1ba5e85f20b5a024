"""The sections of an MPS file, and the fields of their lines, in free or fixed format."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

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
    "quadratic": rf"(\S+) +{_PAIRS}",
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
    r"\n *(?=[A-Z]{3})(?:(ROWS|COLUMNS|RHS|RANGES|BOUNDS|ENDATA|QUADOBJ|QMATRIX|QSECTION|SOS|SETS"
    r"|INDICATORS|LAZYCONS|USERCUTS|DELAYEDROWS|MODELCUTS|GENCONS|PWL(?:OBJ|NAM|CON))(?= *\n)"
    r"|(OBJSENSE|OBJNAME)(?=(?: +[^-+.\d\s]\S*)? *\n)|(QSECTION|QCMATRIX)(?= +\S+ *\n)"
    r"|(CSECTION)(?= .*[A-Z] *\n))",
    re.IGNORECASE | re.ASCII,
)
_QUADRATIC = ("QUADOBJ", "QMATRIX", "QSECTION", "QCMATRIX")
# The kind in columns 2-3, names in 5-12, 15-22 and 40-47, and values in 25-36 and 50-61.
_FIXED = re.compile(r" (..) (.{8})  (.{8})  (.{12})   (.{8})  (.*)")
_FIXED_WIDTH = 61
_HIDDEN_BLANK = hidden(" ")
# No comment or marker can be written with these.
_PLAIN = bytes(set(range(ord(" "), 127)) - set(b"$*'")) + b"\n"
_DIGITS_AS_ZERO = bytes.maketrans(b"123456789", b"0" * 9)
_NUMBER = re.compile(NUMBER.encode())


class MalformedLine(ValueError):
    """A line does not have the fields of its section."""

    def __init__(self, message: str, line: int) -> None:
        super().__init__(message)
        self.line = line


@dataclass
class Part:
    """Lines of one section. They are parsed when their `fields` are first needed."""

    section: str
    text: str  # in free format; it begins with the end of the line before
    line_before: int
    in_columns: str | None = None  # the text as written, if that is in fixed format

    @cached_property
    def is_plain(self) -> bool:
        """Whether the lines are ASCII, without comments or markers."""
        return not self.text.encode().translate(None, _PLAIN)

    @cached_property
    def fields(self) -> Sequence[Sequence[str]]:
        """A sequence for each group of the section's form."""
        paired = self.section in ("COLUMNS", "RHS", "RANGES")
        if paired and self.is_plain and (pairs := _plain_pairs(self.text)):
            return pairs + [[""] * len(pairs[0])] * (self.section == "COLUMNS")  # no markers
        records = _LINES.get(self.section, _OTHER_LINE).findall(self.text)
        *fields, malformed = zip(*records, strict=True)
        if any(malformed):
            raise self._malformed(next(record for record, rest in enumerate(malformed) if rest))
        return fields

    def _malformed(self, record: int) -> MalformedLine:
        line = self.line(record)
        shown = quoted((self.in_columns or self.text).split("\n")[line - self.line_before])
        where = ", in the fixed columns that names with spaces need" * bool(self.in_columns)
        return MalformedLine(
            f"line {line}, {shown}, is not a complete line of the {self.section} section{where}",
            line,
        )

    def line(self, record: int) -> int:
        """Return the number of the line that a record came from."""
        matches = _LINES.get(self.section, _OTHER_LINE).finditer(self.text)
        start = next(islice(matches, record, None)).start()
        return self.line_before + self.text.count("\n", 0, start + 1)

    def error(self, record: int, message: str) -> ValueError:
        """Return a complaint about a record."""
        return ValueError(f"line {self.line(record)}: {message.replace(_HIDDEN_BLANK, ' ')}")


def parts(text: Text, *, fixed: bool) -> Iterator[Part]:
    """Yield all lines up to ENDATA. The words after a heading count as a line of its section.

    Older files have their quadratic part behind ENDATA, with a NAME and an ENDATA of its own.
    """
    section, seen = "NAME", set[str]()
    for first, block in text.blocks():
        lines, start, line = "\n" + block.decode().replace("\t", " "), 0, first - 1
        for heading in _HEADING.finditer(lines):
            yield from _part(section, lines[start : heading.start() + 1], line, fixed=fixed)
            line += lines.count("\n", start, heading.end())
            section = heading[heading.lastindex or 0].upper()
            if section == "QSECTION" and heading[1]:  # without a row, it is the objective's
                section = "QUADOBJ"
            if "ENDATA" in seen and section not in (*_QUADRATIC, "ENDATA"):
                return _check_sections(seen)
            seen.add(section)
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


def places(part: Part, names: Sequence[str], defined: dict[str, int]) -> Array:
    """Return the number of each row or column, skipping the fields that are empty."""
    try:
        return np.fromiter(map(defined.__getitem__, filter(None, names)), np.intp)
    except KeyError as missing:
        of_variables = part.section in ("BOUNDS", "quadratic")
        what, where = ("variable", "COLUMNS") if of_variables else ("row", "ROWS")
        name = missing.args[0]
        raise part.error(names.index(name), f"{what} {name} is not defined under {where}") from None


def as_quadratic(part: Part, *, fixed: bool) -> Iterator[Part]:
    """Yield the lines with the fields of a quadratic objective, which `parts` leaves unchecked."""
    return _part("quadratic", part.text, part.line_before, fixed=fixed)


def _part(section: str, text: str, line_before: int, *, fixed: bool = False) -> Iterator[Part]:
    fixed &= section in _LINES
    free = "\n".join(map(_as_free, text.split("\n"))) if fixed else text
    if section != "ENDATA" and _LINES.get(section, _OTHER_LINE).search(free):
        yield Part(section, free, line_before, text if fixed else None)


def _plain_pairs(text: str) -> list[list[str]] | None:
    """Return the fields if every plain line is just a name, and one or two rows with their values.

    These lines are the bulk of a file, and splitting is several times faster than matching.
    """
    codes = np.frombuffer(text.encode(), np.uint8)
    blank = codes <= ord(" ")
    starts = np.flatnonzero(blank[:-1] > blank[1:])
    widths = np.diff(starts.searchsorted(np.flatnonzero(codes == ord("\n"))))
    widths = widths[widths > 0]
    if not widths.size or not ((widths == 3) | (widths == 5)).all():
        return None
    if (widths == 3).all():
        words, absent = text.split(), [""] * widths.size
        fields = [words[0::3], words[1::3], words[2::3], absent, absent]
    else:
        table = np.full((widths.size, 5), "", dtype=object)
        table[np.arange(5) < widths[:, None]] = np.array(text.split(), dtype=object)
        fields = table.T.tolist()
    forms = set(" ".join(fields[2] + fields[4]).encode().translate(_DIGITS_AS_ZERO).split())
    return fields if all(map(_NUMBER.fullmatch, forms)) else None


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
