"""Excel workbooks."""

import io
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from ...base._wording import listed, option, quoted
from .._errors import TableError
from ._grid import (
    HEAD_ROWS,
    Grid,
    Request,
    Row,
    as_cells,
    captioned,
    find_header,
    in_memory,
    no_header,
)


def _rows(sheet: Any, request: Request) -> Iterator[Row]:
    sheet.reset_dimensions()  # the size that a sheet declares may be wrong
    cells = filled = 0
    for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
        row = ["" if value is None else str(value).strip() for value in values]
        filled, cells = filled + any(row), cells + 1 + len(row)
        request.check(filled, len(row))
        replace(request, most_rows=None).check(cells, 1)
        if any(row):
            yield number, row


def workbook_grid(data: bytes, request: Request) -> Grid:
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"):  # about styles, which do not matter here
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            names = listed(map(quoted, book.sheetnames), 30)
            wanted = [each for each in book.worksheets if request.sheet in (None, each.title)]
            sheets = {each.title: list(_rows(each, request)) for each in wanted}
    except TableError:
        raise
    except Exception as error:  # openpyxl has no error class of its own for damaged files
        raise TableError(f"the file is no readable xlsx workbook ({quoted(error)})") from None
    if not sheets:
        problem = f"there is no sheet {quoted(request.sheet)}"
        raise TableError(f"{problem}; {option('sheet')} takes one of {names}")
    found = {name: find_header(rows[:HEAD_ROWS], request) for name, rows in sheets.items() if rows}
    tables = [name for name, (_, hits) in found.items() if hits > 1] or list(found)
    if len(tables) > 1:
        raise TableError(f"several sheets hold tables; choose with {option('sheet')} among {names}")
    if not tables:
        raise TableError("the workbook is empty")
    rows, index = sheets[tables[0]], found[tables[0]][0]
    if index is None:
        raise no_header()
    headers = rows[index][1]
    headers += [""] * (max(len(cells) for _, cells in rows) - len(headers))
    request.check(len(rows) - index - 1, len(headers))
    grid = in_memory(headers, as_cells(rows[index + 1 :], range(len(headers))), request)
    if len(found) > 1:
        only = f"Only the sheet {quoted(tables[0])} was read; {option('sheet')} picks another."
        grid.notes.warn(only)
    return captioned(grid, rows[:index])
