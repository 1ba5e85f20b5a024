"""Matrix Market text.

SciPy parses the entries, but only after every line has been checked: on its own it reads `1,5` as
1 and `1.5D3` as 1.5, drops extra fields, and crashes on some unterminated last lines.
"""

from __future__ import annotations

import inspect
import io
import re
from collections import Counter
from typing import Any, NamedTuple

import numpy as np
import scipy.io
import scipy.sparse as sp

from psc_fast.io._checks import check_size
from psc_fast.io._source import line_number, quoted

BANNER = re.compile(r"^[ \t]*%%?[ \t]*MatrixMarket\b(.*)\n", re.IGNORECASE | re.MULTILINE)
_BANNER_WORDS = (
    ("matrix", "vector"),
    ("coordinate", "array"),
    ("real", "double", "integer", "unsigned-integer", "pattern"),
    ("general", "symmetric", "skew-symmetric", "hermitian"),
)
_CONTENT_LINE = re.compile(r"^[ \t]*([^%\s].*)\n", re.MULTILINE)
_INDEX = rb"\+?\d+"
_VALUE = rb"[-+]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:[ed][-+]?\d+)?|inf(?:inity)?|nan)"
_DIGITS_TO_ZERO = bytes.maketrans(b"123456789", b"000000000")
_FORTRAN_EXPONENT = bytes.maketrans(b"dD", b"ee")
_CHUNK = 1 << 20
# SciPy 1.18 warns without this keyword, and versions before 1.15 lack it.
_AS_ARRAY: dict[str, Any] = (
    {"spmatrix": False} if "spmatrix" in inspect.signature(scipy.io.mmread).parameters else {}
)


class _Header(NamedTuple):
    vector: bool
    coordinate: bool
    pattern: bool
    symmetry: str
    rows: int
    columns: int
    entries: int
    end: int  # where the entries begin in the text


def parse(text: str) -> Any:
    """Return a dense array or a COO array. A vector comes as one column."""
    header = _header(text)
    first_line = line_number(text, header.end)
    body = text[header.end :].encode()
    if b"%" in body:
        body = re.sub(rb"%.*", b"", body)
    _check_lines(body, header, first_line)
    if header.entries == 0:
        return sp.coo_array((header.rows, header.columns))
    matrix = scipy.io.mmread(io.BytesIO(_for_scipy(body, header, first_line)), **_AS_ARRAY)
    if not header.coordinate:
        return matrix
    return _mirrored(sp.coo_array(matrix), header.symmetry)


def _header(text: str) -> _Header:
    banner = BANNER.search(text)
    if banner is None:
        raise ValueError("there is no '%%MatrixMarket matrix ...' line at the top")
    kind, layout, field, symmetry = _banner_words(banner[1])
    vector, coordinate = kind == "vector", layout == "coordinate"
    if field == "pattern" and not coordinate:
        raise ValueError("the banner says both 'array' and 'pattern', which exclude each other")
    line = _CONTENT_LINE.search(text, banner.end())
    if line is None:
        raise ValueError("the file ends before the line that gives the size")
    names = ["rows"] + ["columns"] * (not vector) + ["entries"] * coordinate
    words = line[1].partition("%")[0].split()
    if len(words) != len(names) or not all(word.isdecimal() for word in words):
        raise ValueError(
            f"line {line_number(text, line.start())} should give the numbers of "
            f"{', '.join(names)}, but is {quoted(line[1])}"
        )
    size = dict(zip(names, map(int, words), strict=True))
    rows, columns = size["rows"], size.get("columns", 1)
    check_size(rows, columns)
    if symmetry != "general" and rows != columns:
        raise ValueError(f"a {symmetry} matrix must be square, not {rows} x {columns}")
    dense = {"general": rows * columns, "skew-symmetric": rows * (rows - 1) // 2}
    entries = size.get("entries", dense.get(symmetry, rows * (rows + 1) // 2))
    pattern = field == "pattern"
    return _Header(vector, coordinate, pattern, symmetry, rows, columns, entries, line.end())


def _banner_words(banner: str) -> list[str]:
    words = banner.lower().split()
    if "complex" in words:
        raise ValueError("the matrix is complex; only real numbers are supported")
    if len(words) != len(_BANNER_WORDS):
        raise ValueError(
            f"the banner needs four words like 'matrix coordinate real general': {quoted(banner)}"
        )
    for word, known in zip(words, _BANNER_WORDS, strict=True):
        if word not in known:
            raise ValueError(f"the banner says {quoted(word)}; expected one of {', '.join(known)}")
    return [word.replace("hermitian", "symmetric") for word in words]


def _check_lines(body: bytes, header: _Header, first_line: int) -> None:
    """Refuse a line that is not exactly one entry, and a count that differs from the header's."""
    indices = ["row", "column"][: header.coordinate * (2 - header.vector)]
    values = [] if header.pattern else ["value"]
    fields = [_INDEX] * len(indices) + [_VALUE] * len(values)
    entry = re.compile(rb"[ \t]*" + rb"[ \t]+".join(fields) + rb"[ \t]*", re.IGNORECASE)
    found = 0
    for form, count in _line_forms(body).items():
        if entry.fullmatch(form):
            found += count
        elif form.strip(b" \t"):
            start = (b"\n" + body.translate(_DIGITS_TO_ZERO)).index(b"\n" + form + b"\n")
            number = first_line + body.count(b"\n", 0, start)
            line = body[start : start + len(form)].decode()
            hint = " (Matrix Market has decimal points and no commas)" if "," in line else ""
            expected = " ".join(indices + values)
            raise ValueError(f"line {number} should be '{expected}', but is {quoted(line)}{hint}")
    if found != header.entries:
        hint = "; is it cut short?" if found < header.entries else ""
        raise ValueError(f"the header promises {header.entries} entries, but {found} follow{hint}")


def _line_forms(body: bytes) -> Counter[bytes]:
    """Count lines with their digits blanked: millions of lines have only hundreds of forms."""
    forms: Counter[bytes] = Counter()
    start = 0
    while start < len(body):
        stop = body.find(b"\n", start + _CHUNK) + 1 or len(body)
        forms.update(body[start:stop].translate(_DIGITS_TO_ZERO).split(b"\n"))
        start = stop
    return forms


def _for_scipy(body: bytes, header: _Header, first_line: int) -> bytes:
    """Respell checked lines in the one dialect that SciPy reads, keeping the line numbers."""
    body = body.translate(_FORTRAN_EXPONENT, delete=b"+")
    if header.vector and header.coordinate:
        body = re.sub(rb"(?m)^([ \t]*\d+)", rb"\1 1", body)
    field = "pattern" if header.pattern else "real"
    size = f"{header.rows} {header.columns}"
    if header.coordinate:
        banner, size = f"coordinate {field} general", f"{size} {header.entries}"
    else:
        banner = f"array real {header.symmetry}"
    comments = "%\n" * (first_line - 3)
    return f"%%MatrixMarket matrix {banner}\n{comments}{size}\n".encode() + body


def _mirrored(stored: Any, symmetry: str) -> Any:
    """Add the other triangle, unless the file has it already and the sum would double it."""
    if symmetry == "general":
        return stored
    below, above = sp.tril(stored, -1), sp.triu(stored, 1)
    if np.any((below != 0).multiply(above.T != 0).data):
        raise ValueError(
            f"the banner says {symmetry}, but an entry is given on both sides of the diagonal; "
            "write 'general' if the file holds the whole matrix"
        )
    sign = -1 if symmetry == "skew-symmetric" else 1
    return sp.coo_array(stored + sign * (below + above).T)
