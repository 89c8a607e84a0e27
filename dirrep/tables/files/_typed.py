"""Tables whose columns have types: data frames, Parquet, Stata and SPSS."""

import io
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from ...base._wording import quoted
from .._errors import TableError
from ._grid import Grid, Request, in_memory


def _cells(index: int, kind: pl.DataType) -> pl.Expr:
    """Numbers stay numbers, and whatever else can be written down becomes text."""
    column = pl.nth(index)
    if kind.is_float():
        column = column.fill_nan(None)
    elif kind in (pl.String, pl.Categorical, pl.Enum, pl.Boolean, pl.Date, pl.Datetime):
        column = column.cast(pl.String).str.strip_chars().replace("", None)
    elif not kind.is_numeric():
        column = pl.repeat(None, pl.len(), dtype=pl.String)
    return column.alias(str(index))


def polars_grid(frame: pl.LazyFrame, request: Request) -> Grid:
    schema = frame.collect_schema()
    request.check(frame.select(pl.len()).collect().item(), len(schema))
    cells = frame.select(_cells(*each) for each in enumerate(schema.dtypes()))
    headers = ["" if name.startswith("__index_level_") else name.strip() for name in schema]
    return in_memory(headers, cells.with_row_index("row", offset=1).collect(), request)


def _series(name: int, column: Any) -> pl.Series:
    missing = pl.Series(np.asarray(column.isna(), bool))
    if column.dtype.kind in "fiu":
        kind = float if column.dtype.kind == "f" else np.int64
        return pl.Series(str(name), column.to_numpy(kind, na_value=0)).set(missing, None)
    return pl.Series(str(name), list(map(str, column)), pl.String).set(missing, None)


def pandas_grid(frame: Any, request: Request) -> Grid:
    """Convert column by column, which needs no PyArrow and allows repeated headers."""
    if frame.ndim != 2:
        raise TableError("expected a data frame, not a series")
    request.check(*frame.shape)
    index = frame.index
    counts = index.name is None and type(index).__name__ == "RangeIndex"
    levels = [] if counts else [index.get_level_values(i) for i in range(index.nlevels)]
    columns = [*((level.name or "", level) for level in levels), *frame.items()]
    series = [_series(i, column) for i, (_, column) in enumerate(columns)]
    names = (" ".join(map(str, n)) if isinstance(n, tuple) else str(n) for n, _ in columns)
    headers = ["" if name.startswith("Unnamed: ") else name.strip() for name in names]
    grid = polars_grid(pl.DataFrame(series).lazy(), request)
    return replace(grid, headers=headers, levels=len(levels))


def parquet_grid(data: bytes, request: Request) -> Grid:
    try:
        return polars_grid(pl.scan_parquet(data), request)
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise TableError(f"the Parquet file is damaged ({quoted(error)})") from None


def labelled_grid(data: bytes, request: Request) -> Grid:
    """A Stata or SPSS data set. A labelled value becomes its label."""
    import pyreadstat

    spss = data.startswith(b"$FL")
    read: Any = pyreadstat.read_sav if spss else pyreadstat.read_dta
    options = {"output_format": "dict", "encoding": request.encoding}
    try:
        _, about = read(io.BytesIO(data), metadataonly=True, **options)
        request.check(about.number_rows or 0, about.number_columns)
        most = request.most_bytes // 4 // max(about.number_columns, 1) + 1  # SPSS may not count
        values, about = read(io.BytesIO(data), row_limit=most, **options)
    except TableError:
        raise
    except Exception as error:  # damage surfaces as errors of many kinds
        kind = "SPSS" if spss else "Stata"
        raise TableError(f"the {kind} file cannot be read ({quoted(error)})") from None

    def text(name: str, value: Any) -> str | None:
        value = about.variable_value_labels.get(name, {}).get(value, value)
        if not isinstance(value, float):
            return None if value is None else str(value)
        single = about.readstat_variable_types[name] == "float"  # its digits end at the seventh
        return str(np.float32(value) if single else value).removesuffix(".0")

    columns = {name: [text(name, value) for value in cells] for name, cells in values.items()}
    return polars_grid(pl.LazyFrame(columns, dict.fromkeys(columns, pl.String)), request)
