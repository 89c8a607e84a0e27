"""Delimited text: work out the delimiter and the header, then parse it a block at a time."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, islice

import polars as pl

from ...base._wording import listed
from .._errors import Notes, TableError
from .._layouts import DATA, fits
from ._bulk import split_lines
from ._bytes import CHUNK, Chunks, utf8_lines
from ._grid import (
    HEAD_ROWS,
    SAMPLE_ROWS,
    Grid,
    Request,
    Row,
    as_cells,
    captioned,
    find_header,
    is_decimal,
    is_number,
    no_header,
)

_DELIMITERS = "\t;,| "
_LABELS = " ".join([*DATA["roles"]["studies"]["study"], *DATA["roles"]["features"]["feature"]])


def _rows(data: bytes, first: int, delimiter: str, *, strict: bool = True) -> Iterator[Row]:
    """The rows that hold anything. This is the careful parser, which can name a faulty row."""
    lines: Iterable[str] = io.TextIOWrapper(io.BytesIO(data), encoding="utf-8")
    if delimiter == " ":
        lines = (line.strip().replace("\t", " ") + "\n" for line in lines)
    else:
        stray = re.compile(rf'(?<=[^" {delimiter}])" +(?=[{delimiter}\n]|$)')
        lines = (stray.sub('"', line) if '" ' in line else line for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)
    number = first
    try:
        for cells in reader:
            if cells and any(cells := [cell.strip() for cell in cells]):
                yield number, cells
            number = first + reader.line_num
    except csv.Error as error:
        if strict or "limit" in str(error):
            problem = "a quotation mark is unmatched, or a cell is too long"
            raise TableError(f"row {number}: {problem} ({error})") from None


def _fitness(head: list[Row], delimiter: str, request: Request) -> tuple[bool, bool, bool, int]:
    """How well a delimiter explains the first rows. Spaces come last, as labels hold them too."""
    index, hits = find_header(head, request)
    if index is None:
        return False, False, False, 0
    width = len(head[index][1])
    body = [cells for _, cells in head[index + 1 :]]
    fitting = sum(len(cells) - width in (0, 1) and any(map(is_number, cells)) for cells in body)
    regular = 3 * fitting > len(body) and (width > 1 or delimiter == " ")
    return regular and hits > 0, regular, delimiter != " " and width > 1, hits


def _has_row_names(headers: list[str], body: list[Row], quotes: bool, delimiter: str) -> bool:
    """R's write.table gives the row names no header, so every row has one cell too many."""
    if any(len(cells) != len(headers) + 1 for _, cells in body):
        return False
    labelled = fits(headers[0], _LABELS)
    return (
        any(cells[-1] for _, cells in body)
        and not any(is_decimal(c[0]) or (labelled and is_decimal(c[1])) for _, c in body)
        and (quotes or delimiter != ",")  # else the extra comma may be a decimal one
    )


def _checked(rows: Iterable[Row], width: int, delimiter: str, notes: Notes) -> list[Row]:
    """No cell may change column, so a row with too many or too few is looked into."""
    kept, short = [], []
    for number, cells in rows:
        if len(cells) != width and cells[0].startswith("#"):
            notes.skip(number, "a comment")
            continue
        too_few = len(cells) < width and any(map(is_number, cells))
        if any(cells[width:]) or (too_few and delimiter == " "):
            raise TableError(
                f"row {number} has {len(cells)} cells, but the header has {width}. "
                f"Put quotation marks around cells that hold {delimiter!r}, and NA in empty ones"
            )
        if too_few:
            short.append(number)
        kept.append((number, cells))
    if short:
        notes.warn(
            f"Some rows have fewer cells than the header ({listed(short)}). The last cells were "
            "taken as missing: check that none was left out earlier in the row."
        )
    return kept


def _parse(
    data: bytes,
    first: int,
    delimiter: str,
    width: int,
    columns: Sequence[int],
    request: Request,
    notes: Notes,
) -> tuple[pl.DataFrame, int]:
    """A run of lines, the regular ones in bulk; and the number of the line that follows."""
    regular, odd, lines = split_lines(data, first, delimiter, width, columns, request)
    rows = chain.from_iterable(_rows(text, number, delimiter) for number, text in odd)
    room = request.most_rows and max(request.most_rows - request.rows_read, 0) + 1
    careful = list(islice(rows, room))
    kept = _checked(careful, width, delimiter, notes)
    request.check(len(regular) + len(careful), width)
    if kept:
        regular = pl.concat([regular, as_cells(kept, columns)]).sort("row")
    return regular, first + lines


def _split(data: bytes, lines: int) -> tuple[bytes, bytes]:
    top = b"".join(islice(io.BytesIO(data), lines))
    return top, data[len(top) :]


def text_grid(chunks: Chunks, request: Request) -> Grid:
    notes = Notes()
    runs = utf8_lines(chunks, request.encoding, notes)
    data = next(runs, b"")
    first = 1
    while True:  # a VCF file may open with thousands of such lines
        preamble = re.match(rb"(?:##[^\s=]+=[^\n]*\n)*", data)
        end = preamble.end() if preamble else 0
        data, first = data[end:], first + data.count(b"\n", 0, end)
        enough = len(data) > CHUNK or data.count(b"\n") > SAMPLE_ROWS
        if enough or not (more := next(runs, None)):
            break
        data += more
    for row in range(1, first):
        notes.skip(row, "a comment")

    top, _ = _split(data, 10 * HEAD_ROWS)
    if not top.strip(b"\r\n" + _DELIMITERS.encode()):
        raise TableError("the file is empty")
    heads = {
        mark: list(islice(_rows(top, first, mark, strict=False), HEAD_ROWS))
        for mark in _DELIMITERS
        if mark.encode() in top or mark == " "
    }
    delimiter = max(heads, key=lambda mark: _fitness(heads[mark], mark, request))
    head = heads[delimiter]
    index, _ = find_header(head, request)
    if index is None:
        raise no_header()
    headers, body = head[index][1], head[index + 1 :]
    request.check(1, len(headers))
    if not body:
        raise TableError("the table has a header but no rows")
    if _has_row_names(headers, body, b'\n"' in top, delimiter):
        headers = ["", *headers]
        notes.warn("The header is one cell short, so the first column was read as row names.")
    width, start = len(headers), body[0][0]
    _, data = _split(data, start - first)
    waiting = [data]

    def blocks(columns: Sequence[int]) -> Iterator[pl.DataFrame]:
        line, rows = start, 0
        for run in chain(iter([waiting.pop()]), runs):
            rest = replace(request, rows_read=rows)
            block, line = _parse(run, line, delimiter, width, columns, rest, notes)
            rows += len(block)
            yield block

    top, _ = _split(data, SAMPLE_ROWS)
    if top.count(b'"') % 2:  # the cut fell inside a quoted cell
        top = data
    sample, _ = _parse(top, start, delimiter, width, range(width), request, Notes())
    grid = Grid(headers, sample.head(SAMPLE_ROWS), blocks, notes, delimiter)
    return captioned(grid, head[:index])
