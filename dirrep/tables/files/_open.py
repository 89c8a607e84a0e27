"""Tell what kind of file the user passed, by its contents, and hand it to its reader."""

import io
import os
import re
import zipfile
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import Any, TypeAlias

import polars as pl

from ...base._wording import listed, option, printable, quoted
from .._errors import TableError
from .._layouts import DATA
from ._bytes import Chunks, check_size, gunzipped, peek, saved_chunks, unpacked_limit
from ._grid import Grid, Request
from ._programs import rm5_grid, unpack_vcf, with_settings
from ._text import text_grid
from ._typed import labelled_grid, pandas_grid, parquet_grid, polars_grid
from ._workbook import workbook_grid

#: A path, an open file, or a pandas or Polars frame.
Source: TypeAlias = Any

_DEEPEST = 3  # archives within archives
#: How each kind of file starts, and its reader. Anything else is text.
_READERS = {
    rb"PAR1\x15": parquet_grid,
    rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01|\$FL[23]": labelled_grid,
    rb"(\xef\xbb\xbf)?\s*<(\?xml|COCHRANE_REVIEW)": rm5_grid,
}


def source_name(source: Source, fallback: str) -> str:
    name = source if isinstance(source, str | os.PathLike) else getattr(source, "name", None)
    return (
        printable(Path(name).name or str(name)) if isinstance(name, str | os.PathLike) else fallback
    )


def _is_frame(source: Source) -> bool:
    return isinstance(source, pl.DataFrame | pl.LazyFrame) or hasattr(source, "iloc")


def _chunks(source: Source, limit: int) -> Chunks:
    _refuse_foreign("name", [source_name(source, "").lower()])
    if isinstance(source, str | os.PathLike):
        return saved_chunks(Path(source), limit)
    if hasattr(source, "read"):
        return saved_chunks(source, limit)
    kind = type(source).__name__
    raise TableError(f"expected a path, an open file, or a pandas or Polars frame, not {kind}")


def contents(source: Source, limit: int) -> bytes | None:
    """The bytes of a file as it was saved; None for a data frame."""
    return None if _is_frame(source) else b"".join(_chunks(source, limit))


def _refuse_foreign(mark: str, found: list[str]) -> None:
    for kind in DATA["foreign"]:
        if mark in kind and any(re.match(kind[mark], text) for text in found):
            raise TableError(f"the file is {kind['says']}")


def _archive_grid(data: bytes, request: Request, depth: int) -> Grid:
    """A workbook, RevMan's data package, or the one table or archive inside."""
    request = replace(request, most_bytes=unpacked_limit(len(data), request.most_bytes))
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        check_size(sum(member.file_size for member in archive.infolist()), request.most_bytes)
        names = [n for n in archive.namelist() if not re.search(r"/$|(^|/)(\.|__MACOSX)", n)]
        if any(name.startswith("xl/") for name in names):
            return workbook_grid(data, request)
        _refuse_foreign("member", names)
        found = (
            [name for name in names if request.sheet in (name, PurePosixPath(name).name)]
            or [name for name in names if name.endswith("data-rows.csv")]
            or [name for name in names if name.lower().endswith((".zip", ".rm5"))]
            or names
        )
        if len(found) != 1:
            choices = listed(map(quoted, found), 20) or "it is empty"
            raise TableError(f"choose a file of the archive with {option('sheet')}: {choices}")
        settings = found[0].replace("data-rows.csv", "overall-estimates-and-settings.csv")
        members = [
            archive.read(name) for name in dict.fromkeys([*found, settings]) if name in names
        ]
    except TableError:
        raise
    except Exception as error:  # zipfile reports damage and encryption in errors of many kinds
        problem = "the file is no readable xlsx workbook or zip archive"
        raise TableError(f"{problem} ({quoted(error)})") from None
    if request.sheet in (found[0], PurePosixPath(found[0]).name):
        request = replace(request, sheet=None)
    grid, *rest = (
        _file_grid(_chunks(io.BytesIO(member), len(member)), request, depth + 1)
        for member in members
    )
    return with_settings(grid, rest[0], request) if rest else grid


def _file_grid(chunks: Chunks, request: Request, depth: int = 0) -> Grid:
    if depth > _DEEPEST:
        raise TableError(f"the archives are nested more than {_DEEPEST} deep")
    head, chunks = peek(chunks)
    if head.startswith(b"\x1f\x8b"):
        chunks = gunzipped(chunks, request.most_bytes)
        if request.most_rows:  # a small table, whose size can be checked before any of it is parsed
            chunks = iter(list(chunks))
        return _file_grid(chunks, request, depth + 1)
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return _archive_grid(b"".join(chunks), request, depth)
    _refuse_foreign("starts", [head.decode("latin-1")])
    for start, reader in _READERS.items():
        if re.match(start, head):
            return reader(b"".join(chunks), request)
    return unpack_vcf(text_grid(chunks, request), request)


def open_grid(source: Source, request: Request) -> Grid:
    if isinstance(source, pl.DataFrame | pl.LazyFrame):
        return polars_grid(source.lazy(), request)
    if _is_frame(source):
        return pandas_grid(source, request)
    return _file_grid(_chunks(source, request.most_bytes), request)
