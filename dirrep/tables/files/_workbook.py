"""Excel workbooks."""

import io
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

from ...base._wording import listed, option, quoted
from .._errors import TableError
from ._grid import Grid, Request, Row, as_cells, in_memory
from ._header import captioned, find_header, split_at_header


def _rows(sheet: Any, request: Request) -> Iterator[Row]:
    """The rows that hold anything. Empty cells take time too, so they count towards the limit."""
    sheet.reset_dimensions()  # The size that a sheet declares may be wrong.
    cells_seen = rows_filled = 0
    for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
        cells = ["" if value is None else str(value).strip() for value in values]
        cells_seen += len(cells) + 1
        if any(cells):
            rows_filled += 1
            yield Row(number, cells)
        request.check(rows_filled, len(cells))
        request.check_cells(cells_seen)


def _sheets(data: bytes, request: Request) -> tuple[dict[str, list[Row]], list[str]]:
    """The rows of the sheet that was asked for, or else of each; and the names of all sheets."""
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"):  # They are about styles.
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            wanted = [sheet for sheet in book.worksheets if request.sheet in (None, sheet.title)]
            return {sheet.title: list(_rows(sheet, request)) for sheet in wanted}, book.sheetnames
    except TableError:
        raise
    except Exception as error:  # openpyxl has no error class of its own for damaged files.
        raise TableError(f"the file is no readable xlsx workbook ({quoted(error)})") from None


def _tables(sheets: Mapping[str, list[Row]], request: Request) -> list[str]:
    """The sheets whose headers hold more than one known name; failing that, all of them."""
    headers = {name: find_header(rows, request) for name, rows in sheets.items()}
    return [name for name, header in headers.items() if header and header.known > 1] or list(sheets)


def workbook_grid(data: bytes, request: Request) -> Grid:
    """The sheet that was asked for, or else the only one that holds a table."""
    sheets, names = _sheets(data, request)
    choices = listed(map(quoted, names), 30)
    if not sheets:
        problem = f"there is no sheet {quoted(request.sheet)}"
        raise TableError(f"{problem}; {option('sheet')} takes one of {choices}")
    filled = {name: rows for name, rows in sheets.items() if rows}
    if not filled:
        raise TableError("the workbook is empty")
    name, *rivals = _tables(filled, request)
    if rivals:
        advice = f"choose with {option('sheet')} among {choices}"
        raise TableError(f"several sheets hold tables; {advice}")

    above, headers, body = split_at_header(filled[name], request)
    width = max(len(row.cells) for row in filled[name])
    headers = headers + [""] * (width - len(headers))
    request.check(len(body), width)
    grid = in_memory(headers, as_cells(body, range(width)), request)
    if len(filled) > 1:
        grid.notes.warn(f"Only the sheet {quoted(name)} was read; {option('sheet')} picks another.")
    return captioned(grid, above)
