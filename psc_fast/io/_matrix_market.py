"""Matrix Market text.

SciPy parses the entries, but sees each line only after it has been checked: on its own it reads
`1,5` as 1 and `1.5D3` as 1.5, drops extra fields, and crashes on some unterminated last lines.
"""

from __future__ import annotations

import inspect
import io
import re
from collections import Counter, deque
from collections.abc import Iterator
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import scipy.io
import scipy.sparse as sp

from psc_fast.io._checks import check_size
from psc_fast.io._entry_lines import count_plain_entries
from psc_fast.io._text import Text, quoted

BANNER = re.compile(r"^[ \t]*%%?[ \t]*MatrixMarket\b(.*)\n", re.IGNORECASE | re.MULTILINE)
_BANNER_WORDS = (
    ("matrix", "vector"),
    ("coordinate", "array"),
    ("real", "double", "integer", "unsigned-integer", "pattern"),
    ("general", "symmetric", "skew-symmetric", "hermitian"),
)
_BANNER = re.compile(BANNER.pattern.encode(), re.IGNORECASE | re.MULTILINE)
_CONTENT_LINE = re.compile(rb"^[ \t]*([^%\s].*)\n", re.MULTILINE)
_INDEX = rb"\+?\d+"
_VALUE = rb"[-+]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:[ed][-+]?\d+)?|inf(?:inity)?|nan)"
_FORTRAN_EXPONENT = bytes.maketrans(b"dD", b"ee")
_DIGITS_TO_ZERO = bytes.maketrans(b"123456789", b"000000000")
_BUFFER_BYTES = 1 << 18
_Blocks = Iterator[tuple[int, bytes]]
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
    first_line: int  # of the entries


class _Stream(io.RawIOBase):
    """Pieces of bytes as a file. A `failure` ends it, since none may pass through SciPy's C++."""

    def __init__(self, pieces: Iterator[bytes]) -> None:
        self._pieces, self._rest = pieces, memoryview(b"")
        self.failure: BaseException | None = None

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        try:
            self._rest = self._rest or memoryview(next(filter(None, self._pieces), b""))
        except BaseException as error:
            self.failure = error
        size = min(len(buffer), len(self._rest))
        buffer[:size], self._rest = self._rest[:size], self._rest[size:]
        return size


def parse(text: Text) -> Any:
    """Return a dense or a sparse array. A vector comes as one column."""
    header, blocks = _header(text.blocks())
    entries = _checked(blocks, header)
    # SciPy allocates whatever the header promises.
    if not 0 < 2 * header.entries <= text.path.stat().st_size:
        deque(entries, maxlen=0)
        return sp.coo_array((header.rows, header.columns))
    stream = _Stream(chain([_header_for_scipy(header)], entries))
    try:
        matrix = scipy.io.mmread(io.BufferedReader(stream, _BUFFER_BYTES), **_AS_ARRAY)
    finally:  # the checks explain a fault better than SciPy does
        if stream.failure is not None:
            raise stream.failure
        deque(entries, maxlen=0)
    return _mirrored(sp.coo_array(matrix), header.symmetry) if header.coordinate else matrix


def _find(pattern: re.Pattern[bytes], blocks: _Blocks, missing: str) -> tuple[int, str, _Blocks]:
    """Return the number and the group of the first line that matches, and what follows it."""
    for number, block in blocks:
        if match := pattern.search(block):
            number += block.count(b"\n", 0, match.start())
            return number, match[1].decode(), chain([(number + 1, block[match.end() :])], blocks)
    raise ValueError(missing)


def _header(blocks: _Blocks) -> tuple[_Header, _Blocks]:
    missing = "there is no '%%MatrixMarket matrix ...' line at the top"
    _, banner, blocks = _find(_BANNER, blocks, missing)
    kind, layout, field, symmetry = _banner_words(banner)
    vector, coordinate = kind == "vector", layout == "coordinate"
    if field == "pattern" and not coordinate:
        raise ValueError("the banner says both 'array' and 'pattern', which exclude each other")
    missing = "the file ends before the line that gives the size"
    number, line, blocks = _find(_CONTENT_LINE, blocks, missing)
    names = ["rows"] + ["columns"] * (not vector) + ["entries"] * coordinate
    words = line.partition("%")[0].split()
    if len(words) != len(names) or not all(word.isdecimal() for word in words):
        raise ValueError(
            f"line {number} should give the numbers of {', '.join(names)}, but is {quoted(line)}"
        )
    size = dict(zip(names, map(int, words), strict=True))
    rows, columns = size["rows"], size.get("columns", 1)
    check_size(rows, columns)
    if symmetry != "general" and rows != columns:
        raise ValueError(f"a {symmetry} matrix must be square, not {rows} x {columns}")
    dense = {"general": rows * columns, "skew-symmetric": rows * (rows - 1) // 2}
    entries = size.get("entries", dense.get(symmetry, rows * (rows + 1) // 2))
    pattern = field == "pattern"
    return _Header(
        vector, coordinate, pattern, symmetry, rows, columns, entries, number + 1
    ), blocks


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


def _checked(blocks: _Blocks, header: _Header) -> Iterator[bytes]:
    """Yield the entries in the one dialect that SciPy reads, keeping the line numbers.

    Refuse a line that is not exactly one entry, and a count that differs from the header's.
    """
    indices, found = header.coordinate * (2 - header.vector), 0
    for number, block in blocks:
        if b"%" in block:
            block = re.sub(rb"%.*", b"", block)
        if b"\t" in block:
            block = block.replace(b"\t", b" ")
        if (count := count_plain_entries(block, indices, valued=not header.pattern)) is None:
            count = _count_entries(block, number, indices, valued=not header.pattern)
            block = block.translate(_FORTRAN_EXPONENT, delete=b"+")
        if header.vector and header.coordinate:
            block = re.sub(rb"(?m)^( *\d+)", rb"\1 1", block)
        if (found := found + count) <= header.entries:
            yield block
    if found != header.entries:
        hint = "; is it cut short?" if found < header.entries else ""
        raise ValueError(f"the header promises {header.entries} entries, but {found} follow{hint}")


def _count_entries(block: bytes, first_line: int, indices: int, *, valued: bool) -> int:
    """With their digits blanked, thousands of lines have only a few forms to check."""
    fields = [_INDEX] * indices + [_VALUE] * valued
    entry = re.compile(rb" *(?:" + rb" +".join(fields) + rb" *)?", re.IGNORECASE)
    forms = Counter(block.translate(_DIGITS_TO_ZERO).split(b"\n"))
    if all(map(entry.fullmatch, forms)):
        return sum(count for form, count in forms.items() if form.strip())
    lines = enumerate(block.split(b"\n"), first_line)
    number, line = next((n, line.decode()) for n, line in lines if not entry.fullmatch(line))
    expected = " ".join(["row", "column"][:indices] + ["value"] * valued)
    hint = " (Matrix Market has decimal points and no commas)" if "," in line else ""
    raise ValueError(f"line {number} should be '{expected}', but is {quoted(line)}{hint}")


def _header_for_scipy(header: _Header) -> bytes:
    field = "pattern" if header.pattern else "real"
    size = f"{header.rows} {header.columns}"
    if header.coordinate:
        banner, size = f"coordinate {field} general", f"{size} {header.entries}"
    else:
        banner = f"array real {header.symmetry}"
    comments = "%\n" * (header.first_line - 3)
    return f"%%MatrixMarket matrix {banner}\n{comments}{size}\n".encode()


def _mirrored(stored: Any, symmetry: str) -> Any:
    """Add the other triangle, unless the file has it already and the sum would double it."""
    if symmetry == "general":
        return stored
    row, column = stored.row, stored.col
    both_sides = (row < column).any() and (row > column).any()
    if both_sides and (sp.tril(stored, -1) != 0).multiply(sp.triu(stored, 1).T != 0).data.any():
        raise ValueError(
            f"the banner says {symmetry}, but an entry is given on both sides of the diagonal; "
            "write 'general' if the file holds the whole matrix"
        )
    off = row != column
    sign = -1 if symmetry == "skew-symmetric" else 1
    data = np.concatenate([stored.data, sign * stored.data[off]])
    places = np.concatenate([row, column[off]]), np.concatenate([column, row[off]])
    whole = sp.coo_array((data, places), shape=stored.shape).tocsr()
    whole.eliminate_zeros()
    return whole
