"""From a path or a stream to whole lines of UTF-8: reading, decompressing and decoding."""

import codecs
import io
import re
from collections.abc import Iterator
from contextlib import nullcontext
from itertools import chain, repeat
from pathlib import Path
from typing import IO, Any

import numpy as np

from ...base._wording import option, quoted
from .._errors import Notes, TableError
from ._grid import MAX_COLUMNS

MEGABYTE = 2**20
CHUNK = 4 * MEGABYTE
#: Real tables shrink about tenfold at best, so a larger ratio than this is refused early.
_MAX_EXPANSION = 100

Chunks = Iterator[bytes]


def check_size(size: int, limit: int) -> None:
    if size > limit:
        raise TableError(f"the table is too large: the limit is {limit // MEGABYTE:,} MB, unpacked")


def unpacked_limit(packed: int, limit: int) -> int:
    return min(limit, max(64 * MEGABYTE, _MAX_EXPANSION * packed))


def _reads(stream: IO[Any]) -> Iterator[Any]:
    """Small at first, since many files may wait with only their first rows seen."""
    for size in chain([CHUNK // 32] * 4, repeat(CHUNK)):
        if not (chunk := stream.read(size)):
            return
        yield chunk


def saved_chunks(source: Path | IO[Any], limit: int) -> Chunks:
    """The bytes as they were saved."""
    size = 0
    try:
        if isinstance(source, Path) and source.is_file():  # the size of a pipe is unknown
            check_size(source.stat().st_size, limit)
        with source.open("rb") if isinstance(source, Path) else nullcontext(source) as stream:
            for chunk in _reads(stream):
                check_size(size := size + len(chunk), limit)
                yield chunk.encode(errors="replace") if isinstance(chunk, str) else chunk
    except (OSError, UnicodeError) as error:
        raise TableError(f"cannot be read: {getattr(error, 'strerror', None) or error}") from None


def peek(chunks: Chunks) -> tuple[bytes, Chunks]:
    """The first few thousand bytes, and all the chunks again."""
    first = b""
    while len(first) < 4096 and (more := next(chunks, b"")):
        first += more
    return first[:4096], chain(iter([first]), chunks)


class _Stream(io.RawIOBase):
    """Chunks as a file, which counts what has been taken from it."""

    def __init__(self, chunks: Chunks) -> None:
        self._chunks, self._current, self.taken = chunks, io.BytesIO(), 0

    def readinto(self, buffer: Any) -> int:
        while not (size := self._current.readinto(buffer)) and (more := next(self._chunks, b"")):
            self._current = io.BytesIO(more)
            self.taken += len(more)
        return size


def gunzipped(chunks: Chunks, limit: int) -> Chunks:
    from isal import igzip

    packed, size = _Stream(chunks), 0
    try:
        with igzip.open(packed) as stream:  # type: ignore[no-untyped-call]
            for chunk in _reads(stream):
                check_size(size := size + len(chunk), unpacked_limit(packed.taken, limit))
                yield chunk
    except TableError:
        raise
    except Exception as error:  # isal's own error is no OSError
        raise TableError(f"the gzip file is damaged or cut short ({error})") from None


_MARKS = {  # UTF-32 goes first, since its little-endian mark starts with that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


def _detected(head: bytes) -> str | None:
    """The encoding that the bytes declare or betray, if any."""
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 40:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _transcoded(chunks: Chunks, encoding: str) -> Chunks:
    try:
        b" ".decode(encoding, "ignore")  # refuses codecs such as base64, which give no text
        for text in codecs.iterdecode(chunks, encoding):
            yield text.lstrip("\ufeff").encode()
    except LookupError:
        raise TableError(f"{option('encoding', encoding)} is not a known encoding") from None
    except UnicodeError as error:
        problem = f"the file is not {encoding} ({quoted(error)})"
        raise TableError(f"{problem}; give {option('encoding')}") from None


def _has_bare_returns(data: bytes) -> bool:
    if b"\r" not in data:
        return False
    codes = np.frombuffer(data, np.uint8)
    return bool(((codes[:-1] == ord("\r")) & (codes[1:] != ord("\n"))).any())


def _closed(data: bytes, end: int) -> int:
    """Step back from the end of a line that lies inside a quoted cell."""
    if b'"' not in data or not data.count(b'"', 0, end) % 2:
        return end
    start = end
    for _ in range(1000):
        stop, start = start, data.rfind(b"\n", 0, max(start - 1, 0)) + 1
        if data.count(b'"', start, stop) % 2:
            return start or end
    return end  # a stray mark, such as one for inches


def _whole_lines(chunks: Chunks) -> Chunks:
    rest = b""
    for chunk in chunks:
        if b"\r" in chunk or b'"' in chunk or b"\r" in rest or b'"' in rest or b"\n" not in chunk:
            chunk, rest = rest + chunk, b""
            if _has_bare_returns(chunk):
                chunk = re.sub(rb"\r+\n|\r(?!\r*\Z)", b"\n", chunk)
        end = _closed(chunk, chunk.rfind(b"\n") + 1)
        lines, rest = b"".join([rest, memoryview(chunk)[:end]]), chunk[end:]
        if len(rest) > CHUNK:
            most = f"{CHUNK >> 20} MB and {MAX_COLUMNS:,} columns"
            raise TableError(f"a line is too long: the limits are {most}")
        if lines:
            yield lines
    if rest := rest.removesuffix(b"\x1a").rstrip(b"\r\n"):  # that is DOS's end-of-file mark
        yield rest + b"\n"


def utf8_lines(chunks: Chunks, encoding: str | None, notes: Notes) -> Chunks:
    head, chunks = peek(chunks)
    if encoding := encoding or _detected(head):
        head, chunks = peek(_transcoded(chunks, encoding))
    binary = TableError("the file is binary, not a table; save it as CSV, TSV or xlsx")
    if b"\0" in head or len(re.findall(rb"[\x01-\x08\x0e-\x19]", head)) > 20:
        raise binary
    for data in _whole_lines(chunks):
        if b"\0" in data:
            raise binary
        try:
            if not data.isascii():
                data.decode()
        except UnicodeError:
            data = data.decode("cp1252", errors="replace").encode()
            notes.warn(
                "The file is not UTF-8, so it was read as Windows-1252 (Latin-1). "
                f"If labels look wrong, give {option('encoding')}."
            )
        yield data
