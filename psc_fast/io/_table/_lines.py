"""The lines of a table, as the two passes over it see them."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import islice

from psc_fast.io._table._cells import is_blank, is_comment, may_be_labelled
from psc_fast.io._text import Text

Line = tuple[int, str]  # with its number

_SAMPLE_LINES = 1000
_SAMPLE_CHARACTERS = 1 << 15
_FEWEST_SAMPLE_LINES = 5
_LINE = re.compile(r"(.*)\n")
_QUOTED_CELL = re.compile(r'(?m)(?:^|(?<=[,;\t]))"[^"]*(?:""[^"]*)*"(?=[,;\t]|$)')
_NEITHER_QUOTE_NOR_LINE_END = bytes(set(range(256)) - set(b'"\n'))
_MOST_JOINED_BLOCKS = 8
_OPENS_LITERAL = re.compile(r"\s*(?:\w+ *= *)?(?=\[)")
_BETWEEN_INNER_LISTS = re.compile(r"\][\s,]*\[")
_WORDS_OF_A_MASK = {"1": "true|yes", "0": "false|no"}


class Lines:
    """A file's text with one row a line. A cell that was wrapped has "\\r" for its line breaks."""

    def __init__(self, text: Text, *, mask: bool = False) -> None:
        self.text, self._mask = text, mask
        self._literal = _rows_of_literal(text) if _OPENS_LITERAL.match(text.top) else None

    @property
    def as_in_file(self) -> bool:
        """Whether the lines are those of the file."""
        return self._literal is None and not self._mask

    def blocks(self) -> Iterator[Line]:
        """Yield runs of lines, with the number of their first."""
        blocks = self._unwrapped() if self._literal is None else [(1, self._literal)]
        for number, block in blocks:
            for digit, words in _WORDS_OF_A_MASK.items() if self._mask else ():
                block = re.sub(rf'(?i)(?<![^\s,;|"])(?:{words})(?=[\s,;|"])', digit, block)
            yield number, block

    def sample(self) -> list[Line]:
        """Return the lines at the top that are not blank. Comments do not count towards them."""
        sample, count, size = [], 0, 0
        for first, block in self.blocks():
            for number, line in numbered(first, (match[1] for match in _LINE.finditer(block))):
                if is_blank(line):
                    continue
                sample.append((number, line))
                if not is_comment(line) or may_be_labelled(line):
                    count, size = count + 1, size + len(line)
                enough = size >= _SAMPLE_CHARACTERS and count >= _FEWEST_SAMPLE_LINES
                if (enough or count >= _SAMPLE_LINES) and not is_comment(line):
                    return sample
        return sample

    @contextmanager
    def explaining(self) -> Iterator[None]:
        """Say what a line is, in an error about a matrix in brackets."""
        try:
            yield
        except ValueError as error:
            if self._literal is None or "line" not in str(error):
                raise
            raise ValueError(f"{error} (each row in the brackets counts as a line)") from None

    def _unwrapped(self) -> Iterator[Line]:
        blocks = self.text.blocks()
        for number, block in blocks:
            if b'"' not in block or not _has_open_quote(block):
                yield number, block.decode()
                continue
            for _, following in islice(blocks, _MOST_JOINED_BLOCKS * (block.count(b'"') % 2)):
                block += following
                if block.count(b'"') % 2 == 0:
                    break
            yield number, _QUOTED_CELL.sub(lambda c: c[0].replace("\n", "\r"), block.decode())


def numbered(number: int, lines: Iterable[str]) -> Iterator[Line]:
    """Yield lines with their numbers in the file, and blanks for the breaks within cells."""
    for line in lines:
        yield number, line.replace("\r", " ")
        number += 1 + line.count("\r")


def _has_open_quote(block: bytes) -> bool:
    return b'"' in block.translate(None, _NEITHER_QUOTE_NOR_LINE_END).replace(b'""', b"")


def _rows_of_literal(text: Text) -> str | None:
    """Return the rows of MATLAB's [1, 2; 3, 4], or of the nested lists of Python and JSON."""
    whole = text.whole().rstrip("; \t\n")
    if not whole.endswith("]"):
        return None
    inner = whole[whole.index("[") + 1 : -1]
    if (lists := inner.strip()).startswith("[") and lists.endswith("]"):
        return _BETWEEN_INNER_LISTS.sub("\n", lists[1:-1].replace("\n", " ")) + "\n"
    if "[" in inner:
        return None
    inner = inner.replace(",", ", ") if ";" in inner else inner  # these are no decimal commas
    return inner.replace(";\n", "\n").replace(";", "\n") + "\n"
