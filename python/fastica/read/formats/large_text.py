"""Delimited text that is too large for memory, parsed in chunks of whole lines."""

import codecs
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import IO

from fastica.errors import InputError
from fastica.read.formats.compression import check_size, unpacking
from fastica.read.formats.encoding import to_utf8
from fastica.read.formats.text import MAX_LINE_BYTES, Dialect, read_lines
from fastica.read.table import RawTable

# Text that is parsed field by field takes about nine times its size in memory. Clean text takes a
# quarter of that, so its chunks can be larger.
CHUNK_BYTES, _CLEAN_FACTOR = 8 << 20, 4


@dataclass(frozen=True)
class LargeText:
    """A text file of ``size`` bytes, which ``open`` opens for reading. It may be compressed."""

    open: Callable[[], IO[bytes]]
    size: int
    dialect: Dialect

    @property
    def chunk_bytes(self) -> int:
        """The size of a chunk of its text."""
        return CHUNK_BYTES * (_CLEAN_FACTOR if self.dialect.is_clean else 1)

    def chunks(self) -> Iterator[tuple[RawTable, float]]:
        """Yield the table in chunks, each with the share of the file that has been read."""
        skip, context = self.dialect.layout.first_row, b""
        for text, share in self._lines():
            text = context + text
            table = read_lines(text, self.dialect, skip)
            if self.dialect.layout.outer:
                context = _last_outer_rows(text, self.dialect.separator)
            skip = 0
            del text
            yield table, share

    def _lines(self) -> Iterator[tuple[bytes, float]]:
        """Yield UTF-8 text that ends with a line. A short rest is added to the last chunk."""
        encoding = self.dialect.encoding
        decoder = codecs.getincrementaldecoder(encoding)("replace")
        with self.open() as file, unpacking(file) as stream:
            text, read = b"", 0
            while block := stream.read(self.chunk_bytes):
                check_size(read := read + len(block), self.size, in_memory=False)
                if len(block) == self.chunk_bytes and (end := _after_last_line(text)):
                    share = file.tell() / self.size * (1 - len(block) / read)
                    yield to_utf8(text[:end], "utf-8"), share
                    text = text[end:]
                is_utf8 = encoding == "utf-8"
                text += block if is_utf8 else decoder.decode(block).encode("utf-8", "replace")
            yield to_utf8(text, "utf-8"), 1.0


def _after_last_line(text: bytes) -> int:
    """Return the length of the whole lines. Old Macs end a line with a carriage return alone."""
    end = text.rfind(b"\n") + 1 or text.rfind(b"\r") + 1
    if len(text.strip(b"\0")) - end > MAX_LINE_BYTES:
        raise InputError(f"a line is longer than the limit of {MAX_LINE_BYTES} bytes")
    return end


def _last_outer_rows(text: bytes, separator: str) -> bytes:
    """Return the rows of the last cycle and step of a three-level export, which the next need."""
    mark = re.escape(separator.encode())
    cycle = step = b""
    for row in re.finditer(rb"(?m)^(%b?)[^%b\r\n].*\n" % (mark, mark), text):
        cycle, step = (cycle, row[0]) if row[1] else (row[0], b"")
    return cycle + step
