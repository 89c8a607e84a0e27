"""Which rows of a file of features belong to the analysis, and the record of those that do not."""

from collections.abc import Iterable, Mapping

import polars as pl

from ..base._wording import listed, quoted
from ..tables._cells import distinct, holds, matching, tidy
from ..tables._errors import Notes, Skipped, TableError
from ..tables._roles import Roles, role_option, where_option
from ._columns import Opened

HEADER = "a repeated header"
_TOTALS = ["Total", "TOTAL", "total"]
_MONTH = r"(mar|mrz|mär|sep|de[cz]|o[ck]t|feb|nov|apr)\w?"
_DATE = rf"(?i)^(\d\d?[-./ ]{_MONTH}|{_MONTH}-\d\d|\d{{4}}-\d\d-\d\d|\d\d?/\d\d?/\d{{2,4}})\b"
_LEFT_OUT = pl.Schema({"row": pl.UInt32(), "feature": pl.String(), "reason": pl.Categorical()})


def leave_out(rows: pl.Series, labels: pl.Series, reason: str) -> pl.DataFrame:
    frame = pl.DataFrame({"row": rows, "feature": labels})
    return frame.with_columns(reason=pl.lit(reason)).cast(_LEFT_OUT)


def left_out(parts: Iterable[pl.DataFrame], skipped: Iterable[Skipped]) -> pl.DataFrame:
    lines = [(row, None, reason) for row, reason in skipped]
    return pl.concat([pl.DataFrame(lines, _LEFT_OUT, orient="row"), *parts])


def conditions(file: Opened, test: int | None) -> dict[int, tuple[object, str]]:
    """The value that a column must have, and why other rows are left out."""
    grid = file.grid
    wanted = {
        index: (value, f"not selected by {where_option({grid.headers[index]: value})}")
        for index, value in file.where.items()
    }
    if test is not None and test not in wanted and (tidy(grid.sample[str(test)]) == "add").any():
        wanted[test] = "ADD", "not the additive test (ADD)"
    return wanted


def _repeated_headers(cells: pl.DataFrame, headers: list[str], probe: int) -> pl.Series:
    """Files are often joined with their headers, which is harmless only if those are the same."""
    text = cells[str(probe)]
    if text.dtype != pl.String or not (text >= "A").any():  # digits and signs come before letters
        return pl.repeat(False, len(cells), eager=True)
    found = text.is_in(list(filter(None, headers))).fill_null(False)
    ours = [headers[int(name)] or None for name in cells.columns[1:]]
    for number, *row in cells.filter(found).iter_rows():
        if row != ours and 2 * sum(cell in headers for cell in row) > len(row):
            raise TableError(f"row {number} is a header with other columns; split the file there")
    return found


def chosen(
    file: Opened,
    cells: pl.DataFrame,
    name: int | None,
    probe: int,
    wanted: Mapping[int, tuple[object, str]],
) -> tuple[pl.DataFrame, list[pl.DataFrame]]:
    """The rows that belong to the analysis, and the others. ``probe`` is a column of numbers."""
    nothing = pl.repeat(None, len(cells), dtype=pl.String, eager=True)
    labels = nothing if name is None else cells[str(name)].cast(pl.String)
    reasons = {HEADER: _repeated_headers(cells, list(file.grid.headers), probe)}
    reasons |= {why: ~matching(cells[str(i)], value) for i, (value, why) in wanted.items()}
    reasons["a row of totals"] = labels.is_in(_TOTALS).fill_null(False)
    gone, kept = [], pl.repeat(True, len(cells), eager=True)
    for reason, rows in reasons.items():
        if (rows := rows & kept).any():
            gone.append(leave_out(cells["row"].filter(rows), labels.filter(rows), reason))
            kept &= ~rows
    return cells.filter(kept) if gone else cells, gone


def none_chosen(file: Opened) -> TableError:
    grid = file.grid
    asked = listed(f"{quoted(value)} in column {grid.title(i)}" for i, value in file.where.items())
    values = listed(distinct(grid.sample[str(index)]) for index in file.where)
    problem = f"no row has {asked}; the first rows have {values}"
    return TableError(problem if asked else "no row holds a feature")


def splitter(roles: Roles, seen: Mapping[int, pl.Series]) -> str:
    """Advice on a column that takes several values, and may be why features repeat."""
    grid, name = roles.grid, roles.columns.get("feature")
    varied = {index: values for index, values in seen.items() if len(values) > 1}
    if name is not None and not varied and grid.sample[str(name)].is_duplicated().any():
        for index in set(range(len(grid.headers))) - {*roles.columns.values(), *seen}:
            values = grid.sample[str(index)].unique(maintain_order=True)
            if 2 * len(values) <= len(grid.sample) == grid.sample.n_unique([str(name), str(index)]):
                varied[index] = values
    for index, values in varied.items():
        header = grid.headers[index]
        pairs = f", or give {role_option('gene', header)} if it holds genes" * (index not in seen)
        return (
            f"column {grid.title(index)} splits the rows into several analyses "
            f"({distinct(values)}). Choose one, as with {where_option({header: values[0]})}{pairs}"
        )
    return ""


def date_doubts(labels: pl.Series, notes: Notes) -> None:
    if labels.head(1000).str.starts_with("rs").any():
        return
    dates, whole = holds(labels, _DATE), holds(labels, r"^\d+$")
    if whole.mean() <= 0.5:  # among symbols, such a number is a spreadsheet's count of days
        dates = dates | holds(labels, r"^(3[6-9]|4\d)\d{3}$")
    if not dates.any():
        return
    notes.warn(
        f"Some names look like dates ({distinct(labels.filter(dates))}). A spreadsheet may have "
        "turned gene symbols such as SEPT2 into them, and they will not match other files' names."
    )
