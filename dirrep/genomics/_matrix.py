"""A single table of z-scores, with one row a feature and one column a study."""

import re
from itertools import chain

import numpy as np
import polars as pl

from ..base._wording import listed, quoted
from ..tables._cells import Notation, distinct, holds, numbers, present
from ..tables._errors import TableError
from ..tables._layouts import layouts
from ..tables._roles import assign, role_option
from ..tables.files import Grid
from ._checks import doubts, looks_cut, run_checks
from ._columns import Opened, are_whole, are_words
from ._features import Features, file_account
from ._file import chosen, conditions, date_doubts, leave_out, left_out, none_chosen
from ._variants import names

#: Several headers with such a part, as in beta_1 and se_1, are no studies' names.
_RESULTS = r"(?i)(^|[_. ])(beta|se|stderr|log2?fc|pval(ue)?|padj)([_. ]|$)|^p[_. ]"


def _are_identifiers(grid: Grid, index: int) -> bool:
    """Whole numbers that are too large for z-scores, or that a data frame holds as text."""
    cells = grid.sample[str(index)]
    typed = cells.dtype == pl.String and any(kind.is_float() for kind in grid.sample.dtypes)
    return are_whole(cells) and (typed or bool(holds(present(cells), r"^\d{3}").any()))


def _name_column(file: Opened) -> int | None:
    """Row names, unless they only count the rows; else a column of names, words or identifiers."""
    grid, everything = file.grid, range(len(file.grid.headers))
    roles = assign(grid, layouts("features")[-1], file.named)
    unnamed = [i for i in everything if not grid.headers[i] and grid.sample[str(i)].count()][:1]
    if "feature" not in roles.named and unnamed and not are_whole(grid.sample[str(unnamed[0])]):
        return unnamed[0]
    if "feature" in roles.candidates:
        return roles.needed("feature")
    headed = [index for index in everything if grid.headers[index] and index not in file.where]
    first = grid.sample[str(headed[0])] if headed else pl.Series()
    wordy = 2 * holds(present(first), r"^[-+]?[\d.,]+(e[-+]?\d+)?$").sum() < len(present(first))
    if wordy and not (unnamed and present(first).is_duplicated().any()):
        return headed[0]
    if identifiers := [index for index in headed if _are_identifiers(grid, index)]:
        return identifiers[0]
    if not unnamed and not first.dtype.is_float() and are_whole(first):
        raise TableError(
            f"column {grid.title(headed[0])} may be the features' numbers or a study's z-scores; "
            f"give {role_option('feature')} if it is the former, or else add a column of names"
        )
    return unnamed[0] if unnamed else None


def _study_columns(file: Opened, name: int | None) -> tuple[list[int], list[str]]:
    grid, notes = file.grid, []
    roles = assign(grid, layouts("features")[-1], {})
    found = (roles.candidates.get(role, ()) for role in ("estimate", "p", "log10p", "position"))
    tagged = [i for i, header in enumerate(grid.headers) if re.search(_RESULTS, header)]
    for index in *chain(*found), *tagged[:-1]:
        raise TableError(
            f"a single file must be a matrix of z-scores, but column {grid.title(index)} "
            "belongs to one study's results; give one such file for each study"
        )
    if unusable := file.named.keys() - {"feature"}:
        raise TableError(f"a matrix of z-scores has no {listed(map(quoted, unusable))} column")
    # Row numbers that R or pandas put before the feature names are no study.
    columns = [
        i
        for i, header in enumerate(grid.headers)
        if i not in (name, *file.where) and (header or (i and grid.sample[str(i)].count()))
    ]
    idle = [
        i
        for i in columns
        if i < grid.levels or are_words(grid.sample[str(i)]) or _are_identifiers(grid, i)
    ]
    if idle:
        notes.append(f"Column {listed(map(grid.title, idle))} holds no z-scores, and was ignored.")
    if not (columns := [index for index in columns if index not in idle]):
        raise TableError("the matrix has no columns of z-scores")
    if unnamed := [i for i in columns if not grid.headers[i]]:
        raise TableError(f"column #{unnamed[0] + 1} has no header; name the study, or remove it")
    return columns, notes


def read_matrix(file: Opened) -> Features:
    grid, study, name = file.grid, file.study, _name_column(file)
    columns, said = _study_columns(file, name)
    cells = pl.concat(
        grid.blocks(sorted({*columns, *file.where, *([] if name is None else [name])}))
    )
    total = len(cells)
    cells, gone = chosen(file, cells, name, columns[0], conditions(file, None))
    if cells.is_empty():
        raise none_chosen(file)
    labels = names(cells["row" if name is None else str(name)])
    gone.append(
        leave_out(
            cells["row"].filter(labels.is_null()),
            labels.filter(labels.is_null()),
            "no feature name",
        )
    )
    cells, labels = cells.filter(labels.is_not_null()), labels.drop_nulls()
    if cells.is_empty():
        raise TableError("no row has a feature name")
    notation = Notation.of(grid, (grid.sample[str(index)] for index in columns), study.decimal)
    z = np.empty((len(columns), len(cells)))
    for row, index in zip(z, columns, strict=True):
        column = numbers("matrix", grid, index, cells[str(index)], notation)
        for fault in column.faults:
            raise TableError(column.complaint(cells["row"].to_numpy(), fault))
        row[:] = -column.value if study.reverse else column.value

    studies = tuple(grid.headers[index] for index in columns)
    date_doubts(labels, file.notes)
    said = [*grid.notes.warnings, *said, *file.notes.warnings]
    if (repeated := labels.is_duplicated()).any():
        which = distinct(labels.filter(repeated))
        said.append(f"some features are repeated ({which}). Each row was tested apart.")
    if z.size >= 10 and not (z < 0).any():
        said.append("no value is below 0. Check that these are signed z-scores.")
    checks = run_checks(studies, z, None)
    warnings = [f"{study.name}: {text}" for text in said]
    for title, row in zip(studies, z, strict=True):
        warnings += looks_cut(f"{study.name}, column {quoted(title)}", row)
    warnings += (f"{study.name}, column {text}" for text in doubts(checks, variants=False))
    how = (
        f"Layout: a matrix, with z-scores in {listed(map(grid.title, columns), 20)}. Features are "
        f"from {'the row numbers' if name is None else grid.title(name)}."
    )
    counts = {"rows": total, "used": len(labels), "repeated": int(repeated.sum())}
    account = file_account(study.name, how, counts, study.path, left_out(gone, grid.notes.skipped))
    return Features(labels, z.T, studies, None, (account,), tuple(warnings), checks=checks)
