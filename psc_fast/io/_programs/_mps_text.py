"""The sections of an MPS file, and the fields of their lines, in free or fixed format."""

from __future__ import annotations

import re
from collections.abc import Iterator

from psc_fast.io._programs._highs import hidden
from psc_fast.io._text import Text, quoted

Record = tuple[str, int, list[str]]  # the section, the line's number, and its fields

VALUELESS_BOUNDS = ("FR", "MI", "PL", "BV")
_READ = ("ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS")
_HEADINGS = {
    *_READ,
    *("ENDATA", "OBJSENSE", "OBJNAME", "QUADOBJ", "QMATRIX", "SOS", "SETS", "INDICATORS"),
    *("LAZYCONS", "USERCUTS", "DELAYEDROWS", "MODELCUTS", "GENCONS", "PWLOBJ", "PWLNAM", "PWLCON"),
}
_BOUNDS = {"UP", "LO", "FX", "LI", "UI", "SC", "SI", *VALUELESS_BOUNDS}
_NUMBER = re.compile(
    r"[-+]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:[ed][-+]?\d+)?|inf(?:inity)?)", re.IGNORECASE | re.ASCII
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


def records(text: Text, *, fixed: bool) -> Iterator[Record]:
    """Yield each line up to ENDATA. The words after a heading count as a line of its section."""
    section, seen = "NAME", set()
    for first, block in text.blocks():
        for number, line in enumerate(block.decode().split("\n"), first):
            words = line.split()
            if not words or line[0] == "*" or line.startswith("```"):
                continue
            if _is_heading(words):
                section, words = words[0].upper(), words[1:]
                seen.add(section)
                if section == "ENDATA":
                    return _check_sections(seen)
                if not words:
                    continue
            if section not in _READ:
                yield section, number, words
            elif fields := _fields(section, _fixed_words(line) if fixed else words):
                yield section, number, fields
            else:
                raise _malformed(section, number, line, fixed=fixed)
    _check_sections(seen)


def number(field: str) -> float:
    """Return the value of a field that is known to be a number."""
    try:
        return float(field)
    except ValueError:
        return float(field.lower().replace("d", "e"))


def is_number(field: str) -> bool:
    """Tell whether a field is a number."""
    return bool(_NUMBER.fullmatch(field))


def _is_heading(words: list[str]) -> bool:
    """No data line has these forms, so any keyword may serve as a name."""
    keyword = words[0].upper()
    if len(words) == 1:
        return keyword in _HEADINGS
    if keyword == "CSECTION":
        return not is_number(words[-1])
    if len(words) > 2 or keyword not in ("OBJSENSE", "OBJNAME", "QSECTION", "QCMATRIX"):
        return False
    return keyword[0] == "Q" or not is_number(words[1])


def _check_sections(seen: set[str]) -> None:
    for required in ("ROWS", "COLUMNS", "ENDATA"):
        if required not in seen:
            raise ValueError(f"there is no {required} line: it is cut short, or no MPS file")


def _fixed_words(line: str) -> list[str]:
    if "'MARKER'" in line:
        return line.split()
    match = _FIXED.fullmatch(line.ljust(_FIXED_WIDTH))
    fields = (field.strip() for field in match.groups()) if match else ()
    return [field.replace(" ", _HIDDEN_BLANK) for field in fields if field]


def _fields(section: str, words: list[str]) -> list[str] | None:
    """Return a sound line's words without its comment. Names may begin with * or $ too."""
    if _is_sound(section, words):
        return words
    for at, word in enumerate(words[:6]):
        if word[0] in "$*" and _is_sound(section, words[:at]):
            return words[:at]
    return None


def _is_sound(section: str, words: list[str]) -> bool:
    count = len(words)
    if section == "ROWS":
        return count == 2 and words[0].upper() in ("N", "L", "G", "E")
    if section == "BOUNDS":
        if not 2 <= count <= 4 or (kind := words[0].upper()) not in _BOUNDS:
            return False
        return (kind in VALUELESS_BOUNDS and count < 4) or (count > 2 and is_number(words[-1]))
    if not 2 <= count <= 5 or (count > 3 and not is_number(words[-3])):
        return False
    if section == "COLUMNS" and count % 2 == 0:
        return False
    return is_number(words[-1]) or words[1:] in (["'MARKER'", "'INTORG'"], ["'MARKER'", "'INTEND'"])


def _malformed(section: str, line: int, text: str, *, fixed: bool) -> MalformedLine:
    complaint = f"is not a complete line of the {section} section"
    if fixed:
        complaint += ", in the fixed columns that names with spaces need"
    return MalformedLine(f"line {line}, {quoted(text)}, {complaint}", line)
