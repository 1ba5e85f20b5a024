"""Octave's own formats. Only a single dense matrix in its text format is a table of numbers."""

from __future__ import annotations

import re

from psc_fast.io._text import Text

ADVICE = "write it with 'save -v7'"
_VARIABLE = re.compile(rb"(?m)^[#%] name: .*\n[#%] type: (?:global )?(.*)\n([#%] ndims)?")
_TABLES = (b"matrix", b"scalar", b"float matrix", b"float scalar")


def check_is_table(text: Text, suffix: str) -> None:
    """Refuse Octave's text where its numbers, read as a table, would be another matrix."""
    first = _VARIABLE.search(text.top.encode()) if " type: " in text.top else None
    if first is None and not text.top.startswith("# Created by Octave"):
        return
    count = sum(len(re.findall(rb"(?m)^[#%] name: ", block)) for _, block in text.blocks())
    if suffix == ".mat":
        raise ValueError(f"it is in Octave's text format; {ADVICE}")
    if first and (count > 1 or first[1].strip() not in _TABLES or first[2]):
        held = f"{count} variables" if count > 1 else f"a variable of type '{first[1].decode()}'"
        raise ValueError(f"it is in Octave's text format, with {held}; {ADVICE}")
