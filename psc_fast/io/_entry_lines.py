"""Check that all lines of a block are entries, faster than SciPy parses them.

A regular expression would take several times as long. Here each class of characters is a mask with
one bit a byte, and a cursor in every line moves through the fields in step, 64 bytes at a time:
adding a cursor to a mask carries it to the end of the run that it stands in. A cursor that meets
the wrong character vanishes, so the block is sound if one arrives at each line's end.
"""

from __future__ import annotations

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Bits: TypeAlias = NDArray[np.uint64]


def count_plain_entries(block: bytes, indices: int, *, valued: bool) -> int | None:
    """Return the number of lines if each has `indices` whole numbers and, if `valued`, a number.

    None means only that a closer look is needed: blank lines, tabs, `inf`, Fortran's exponents,
    a leading plus and very long runs all give it.
    """
    codes = np.frombuffer(block + bytes(64 - len(block) % 64), np.uint8)
    ends = codes == ord("\n")
    digit, blank, end = _bits(codes - ord("0") < 10), _bits(codes == ord(" ")), _bits(ends)
    starts = _advanced(end)
    starts[0] |= np.uint64(1)
    cursors = _past(starts, blank)
    for field in range(indices + valued):
        if field:
            cursors = _past(cursors & blank, blank)
        if field < indices:
            cursors = _past(cursors & digit, digit)
        else:
            cursors = _past_number(cursors, codes, digit)
    return int(np.count_nonzero(ends)) if np.array_equal(_past(cursors, blank), end) else None


def _past_number(cursors: Bits, codes: NDArray[np.uint8], digit: Bits) -> Bits:
    minus, point = _bits(codes == ord("-")), _bits(codes == ord("."))
    exponent = _bits(codes | 32 == ord("e"))
    cursors = _past_optional(cursors, minus)
    whole = _past_optional(_past(cursors & digit, digit), point)
    cursors = _past(whole | _advanced(cursors & point) & digit, digit)
    powers = _past_optional(_advanced(cursors & exponent), minus | _bits(codes == ord("+")))
    return cursors & ~exponent | _past(powers & digit, digit)


def _bits(mask: NDArray[np.bool_]) -> Bits:
    return np.packbits(mask, bitorder="little").view("<u8")


def _advanced(cursors: Bits) -> Bits:
    moved = cursors << np.uint64(1)
    moved[1:] |= cursors[:-1] >> np.uint64(63)
    return moved


def _past_optional(cursors: Bits, character: Bits) -> Bits:
    return _advanced(cursors & character) | cursors & ~character


def _past(cursors: Bits, run: Bits) -> Bits:
    """A carry crosses one word's end only, so the cursor in a run that fills a word is lost."""
    total = cursors + run
    total[1:] += total[:-1] < run[:-1]
    return total & ~run
