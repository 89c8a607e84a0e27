"""Tables whose columns have types: data frames, Parquet, Stata and SPSS."""

import io
from collections.abc import Mapping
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
    """The grid of a Polars frame. The other readers in this file all end here."""
    schema = frame.collect_schema()
    request.check(frame.select(pl.len()).collect().item(), len(schema))
    cells = frame.select(_cells(index, kind) for index, kind in enumerate(schema.dtypes()))
    # pandas gives this name to an unnamed index when it writes Parquet.
    headers = ["" if name.startswith("__index_level_") else name.strip() for name in schema]
    return in_memory(headers, cells.with_row_index("row", offset=1).collect(), request)


def _pandas_series(name: str, column: Any) -> pl.Series:
    if column.dtype.kind == "f":
        series = pl.Series(name, column.to_numpy(float, na_value=0))
    elif column.dtype.kind in "iu":
        series = pl.Series(name, column.to_numpy(np.int64, na_value=0))
    else:
        series = pl.Series(name, list(map(str, column)), pl.String)
    return series.set(pl.Series(np.asarray(column.isna(), bool)), None)


def _pandas_header(name: object) -> str:
    """A header of several levels is joined, and one that pandas made up is left empty."""
    text = " ".join(map(str, name)) if isinstance(name, tuple) else str(name)
    return "" if text.startswith("Unnamed: ") else text.strip()


def pandas_grid(frame: Any, request: Request) -> Grid:
    """Convert column by column, which needs no PyArrow and allows repeated headers.

    The levels of the index become the first columns, unless the index only counts the rows.
    """
    if frame.ndim != 2:
        raise TableError("expected a data frame, not a series")
    request.check(*frame.shape)
    index = frame.index
    only_counts = index.name is None and type(index).__name__ == "RangeIndex"
    levels = [] if only_counts else [index.get_level_values(i) for i in range(index.nlevels)]
    columns = [(level.name or "", level) for level in levels] + list(frame.items())
    series = [_pandas_series(str(i), column) for i, (_, column) in enumerate(columns)]
    grid = polars_grid(pl.DataFrame(series).lazy(), request)
    return replace(grid, headers=[_pandas_header(name) for name, _ in columns], levels=len(levels))


def parquet_grid(data: bytes, request: Request) -> Grid:
    """The grid of a Parquet file."""
    try:
        return polars_grid(pl.scan_parquet(data), request)
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise TableError(f"the Parquet file is damaged ({quoted(error)})") from None


def _written(value: Any, labels: Mapping[Any, str], single_precision: bool) -> str | None:
    """A value of Stata or SPSS as text: its label, or else the digits that were typed.

    >>> _written(1.0, {1: "North"}, False), _written(0.10000000149011612, {}, True)
    ('North', '0.1')
    """
    value = labels.get(value, value)
    if isinstance(value, float):
        return str(np.float32(value) if single_precision else value).removesuffix(".0")
    return None if value is None else str(value)


def labelled_grid(data: bytes, request: Request) -> Grid:
    """The grid of a Stata or SPSS data set. A labelled value becomes its label."""
    import pyreadstat

    program = "SPSS" if data.startswith(b"$FL") else "Stata"
    read: Any = pyreadstat.read_sav if program == "SPSS" else pyreadstat.read_dta
    options = {"output_format": "dict", "encoding": request.encoding}
    try:
        _, about = read(io.BytesIO(data), metadataonly=True, **options)
        request.check(about.number_rows or 0, about.number_columns)
        # An SPSS file need not state its number of rows, so stop at one row beyond the limit.
        enough = request.most_cells // max(about.number_columns, 1) + 1
        values, about = read(io.BytesIO(data), row_limit=enough, **options)
    except TableError:
        raise
    except Exception as error:  # Damage shows as errors of many kinds.
        raise TableError(f"the {program} file cannot be read ({quoted(error)})") from None

    columns = []
    for name, column in values.items():
        labels = about.variable_value_labels.get(name, {})
        single_precision = about.readstat_variable_types[name] == "float"
        text = [_written(value, labels, single_precision) for value in column]
        columns.append(pl.Series(name, text, pl.String))
    return polars_grid(pl.LazyFrame(columns), request)
