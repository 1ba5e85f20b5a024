"""A file as clean UTF-8, in blocks of whole lines: encodings, line ends and look-alikes."""

from __future__ import annotations

import codecs
import re
import unicodedata
from collections.abc import Iterable, Iterator
from functools import cached_property, partial
from pathlib import Path

import numpy as np

# Small enough to stay in the cache. It is also the limit on the length of a word.
_CHUNK_BYTES = 1 << 18
# UTF-32 comes first, since its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_STRAY_BYTE = re.compile("[\udc80-\udcff]")  # as surrogateescape leaves it
_LINE_ENDS = (b"\r\r\n", b"\r\n", b"\r")
# What word processors, web pages and old editors put in place of plain characters.
_LOOK_ALIKES = {
    "\x85": "\n",
    "\u2028": "\n",
    "\u2029": "\n",
    "\f": "",
    "\ufeff": "",
    "\u200b": "",
    "\xa0": " ",
    "\u202f": " ",
    "\u2212": "-",
}


class Text:
    """Each pass reads the file again, so no reader need hold all of it."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.code_page_assumed = False

    @cached_property
    def top(self) -> str:
        """Enough lines to tell the format."""
        return next(self.blocks(), (1, b""))[1][:_CHUNK_BYTES].decode(errors="ignore")

    def whole(self) -> str:
        """Return all lines."""
        return "".join(block.decode() for _, block in self.blocks())

    def blocks(self) -> Iterator[tuple[int, bytes]]:
        """Yield runs of lines, each ending in a line feed, with the number of their first."""
        line = 1
        pending: list[bytes] = []
        for chunk in self._chunks():
            if (zero := chunk.find(b"\0")) >= 0:
                line += self._cleaned(b"".join([*pending, chunk[:zero]])).count(b"\n")
                raise ValueError(
                    f"line {line} has a zero byte: "
                    "the file is damaged, or in a binary format that is not supported"
                )
            # A carriage return at the very end may be half of a line end.
            if end := chunk.rfind(b"\n") + 1 or chunk.rstrip(b"\r").rfind(b"\r") + 1:
                block = self._cleaned(b"".join([*pending, memoryview(chunk)[:end]]))
                pending = []
                yield line, block
                line += int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n")))
            elif len(chunk) >= _CHUNK_BYTES and not any(gap in chunk for gap in b" \t\r,;|"):
                raise ValueError(f"line {line} has a word of over {_CHUNK_BYTES >> 10} KiB")
            pending.append(chunk[end:])
        if rest := b"".join(pending).rstrip(b"\x1a"):
            yield line, self._cleaned(rest + b"\n")

    def notes_on(self, *names: Iterable[str]) -> list[str]:
        """Return a note if the spelling of any of these names rests on a guess."""
        if self.code_page_assumed and not all("".join(some).isascii() for some in names):
            return ["the file is not in UTF-8, so its names are read as Windows-1252"]
        return []

    def _chunks(self) -> Iterator[bytes]:
        with self.path.open("rb") as file:
            encoding = _wide_encoding(file.read(400))
            file.seek(0)
            chunks = iter(partial(file.read, _CHUNK_BYTES), b"")
            yield from map(str.encode, codecs.iterdecode(chunks, encoding)) if encoding else chunks

    def _cleaned(self, block: bytes) -> bytes:
        for end in _LINE_ENDS:
            if b"\r" in block:
                block = block.replace(end, b"\n")
        if block.isascii() and b"\f" not in block:
            return block
        try:
            text = block.decode()
        except UnicodeDecodeError:
            self.code_page_assumed = True
            text = "\n".join(map(_decoded, block.split(b"\n")))
        for fancy, plain in _LOOK_ALIKES.items():
            if fancy in text:
                text = text.replace(fancy, plain)
        return unicodedata.normalize("NFC", text).encode()  # macOS stores accents apart


def _wide_encoding(head: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    # Unmarked UTF-16 shows by the zero high byte of nearly every character.
    even, odd = head[0::2], head[1::2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if 2 * high.count(0) > len(high) and 0 not in low:
            return encoding
    return None


def _decoded(line: bytes) -> str:
    """Numbers are ASCII in every code page, so a wrong guess can only misspell a name."""
    text = line.decode(errors="surrogateescape")
    if not (strays := len(_STRAY_BYTE.findall(text))):
        return text
    if len(line) - len(text) <= strays:  # it is no more in UTF-8 than in a code page
        return _in_code_page(line.removeprefix(codecs.BOM_UTF8))
    return _STRAY_BYTE.sub(lambda m: _in_code_page(m[0].encode(errors="surrogateescape")), text)


def _in_code_page(data: bytes) -> str:
    return data.decode("cp1252", errors="backslashreplace")


def line_number(text: str, position: int) -> int:
    """Return the line, counted from 1, of a position in `text`."""
    return text.count("\n", 0, position) + 1


def quoted(text: str) -> str:
    """Return the start of `text` for use in a message."""
    text = text.strip()
    return repr(text if len(text) <= 60 else text[:57] + "...")
