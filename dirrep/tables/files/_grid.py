"""The grid of cells that every file becomes, and how its header is found."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import polars as pl

from ...base._wording import listed, quoted
from .._errors import Notes, TableError
from .._layouts import MISSING, fits, key

HEAD_ROWS = 200  # the header must lie within this many rows of the top
SAMPLE_ROWS = 2000  # a large file's reading is settled on these
MAX_COLUMNS = 20_000
_BLOCK_ROWS = 100_000

_NUMBER = re.compile(r"[-+−–]?(\d[\d.,]*|[.,]\d+)([eE][-+−]?\d+)?")

Row = tuple[int, list[str]]  # its number in the file, and its stripped cells


@dataclass(frozen=True)
class Request:
    """What the reader expects of a file, and what its user said about it."""

    most_bytes: int
    known: str  #: The pattern of the headers that mean something.
    named: Sequence[str] = ()  #: The headers that the user named.
    most_rows: int | None = None
    sheet: str | None = None
    encoding: str | None = None
    rows_read: int = 0

    def check(self, more: int, columns: int) -> None:
        rows = self.rows_read + more
        if self.most_rows and rows > self.most_rows:
            raise TableError(f"the table is too large: the limit is {self.most_rows:,} rows")
        if columns > MAX_COLUMNS or rows * columns > self.most_bytes // 4:
            most = f"{MAX_COLUMNS:,} columns and {self.most_bytes // 4:,} cells"
            raise TableError(f"the table is too large: the limits are {most}")


@dataclass(frozen=True)
class Grid:
    """Cells under headers. Text is stripped, and an empty cell is null.

    Headers may repeat, so the frames' columns are called "row", "0", "1" and so on.
    """

    headers: Sequence[str]
    sample: pl.DataFrame  #: The first rows, with all their columns.
    blocks: Callable[
        [Sequence[int]], Iterator[pl.DataFrame]
    ]  #: Every row of some columns; call it once.
    #: What opening the file, and reading its blocks, gave cause to note.
    notes: Notes = field(default_factory=Notes)
    delimiter: str | None = None
    caption: str = ""  #: The text above the header.
    levels: int = 0  #: How many of the first columns were the index of a data frame.

    def having(self, pattern: str) -> list[int]:
        return [index for index, header in enumerate(self.headers) if fits(header, pattern)]

    def title(self, index: int) -> str:
        """A column's name for messages, with its position where the header does not settle it."""
        header = self.headers[index]
        if not header:
            return f"#{index + 1}"
        return quoted(header) + f" (#{index + 1})" * (self.headers.count(header) > 1)

    def titles(self) -> str:
        return listed(map(self.title, range(len(self.headers))), 40)

    def whole(self) -> "Grid":
        """With every row in the sample, as text, and without the columns that hold nothing."""
        cells = pl.concat(self.blocks(range(len(self.headers))))
        kept = [i for i, name in enumerate(self.headers) if name or cells[str(i)].count()]
        text = (pl.col(str(old)).cast(pl.String).alias(str(new)) for new, old in enumerate(kept))
        return replace(
            self,
            headers=[self.headers[index] for index in kept],
            sample=cells.select("row", *text).fill_null(""),
        )


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def is_decimal(cell: str) -> bool:
    return is_number(cell) and not cell.isdigit()


def find_header(head: Sequence[Row], request: Request) -> tuple[int | None, int]:
    """The header's index among the first rows, and how many known names it holds.

    It is the row with the most known names, or failing that the last one before the numbers.
    """
    best, most, numbers_seen = None, 0, False
    named = set(map(key, request.named)) - {""}
    for index, (_, cells) in enumerate(head):
        filled = [cell for cell in cells if cell]
        if any(map(is_decimal, filled)) or (most > 1 and any(map(is_number, filled))):
            numbers_seen = True
            if most > 3:  # beyond doubt
                break
            continue
        hits = sum(name in named or fits(name, request.known) for name in set(map(key, filled)))
        if best is not None and hits < 2 and any(map(is_number, filled)) and len(head[best][1]) > 1:
            hits = 0  # a row of data, whose label happens to be a known name
        alone = len(cells) > 1 and all(cell.casefold() in MISSING for cell in filled[1:])
        if alone and (cells[0] or not hits):  # a title, unless it heads a column beside row names
            continue
        plain = not (most or numbers_seen) and len(filled) > 1
        if hits > most or (plain and (best is None or not any(map(is_number, filled)))):
            best, most = index, hits
    return best, most


def no_header() -> TableError:
    return TableError("no header row was found: the table needs a row of column names")


def captioned(grid: Grid, above: Sequence[Row]) -> Grid:
    lines = {number: " ".join(filter(None, cells)) for number, cells in above}
    for row, text in lines.items():
        grid.notes.skip(row, f"above the header: {quoted(text)}")
    return replace(grid, caption=" ".join(lines.values()))


def as_cells(rows: Iterable[Row], columns: Sequence[int]) -> pl.DataFrame:
    """Some columns of some rows. A short row ends in empty cells."""
    rows = list(rows)
    text = {
        str(i): [cells[i] or None if i < len(cells) else None for _, cells in rows] for i in columns
    }
    schema = {"row": pl.UInt32} | dict.fromkeys(text, pl.String)
    return pl.DataFrame({"row": [number for number, _ in rows]} | text, schema=schema)


def in_memory(headers: Sequence[str], cells: pl.DataFrame, request: Request) -> Grid:
    request.check(len(cells), len(headers))
    if cells.is_empty():
        raise TableError("the table has a header but no rows")

    def blocks(columns: Sequence[int]) -> Iterator[pl.DataFrame]:
        return cells.select("row", *map(str, columns)).iter_slices(_BLOCK_ROWS)

    return Grid(headers, cells.head(SAMPLE_ROWS), blocks)
