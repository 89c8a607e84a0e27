"""Read one study's file, block by block, into a compact table, and account for every row."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import polars as pl

from ..base._threads import ahead
from ..base._types import Array
from ..base._wording import listed, option, quoted
from ..tables._cells import Mask, distinct, holds, matching, numbers, tidy
from ..tables._errors import Notes, TableError
from ..tables._roles import Roles, role_option, where_option
from ._columns import Opened, Study
from ._features import REASON_TEXTS, Reason, all_used, dropped_lines, dropped_rows, leave_out
from ._scores import Plan, plan, scores
from ._variants import (
    Codebook,
    comparable,
    labels_of,
    loci,
    names,
    read_alleles,
    unpacked,
    with_sex_chromosomes,
)

_EFFECTS = "estimate", "z", "t", "p", "log10p", "p_up"  # every file has one of these roles
_TOTALS = ["Total", "TOTAL", "total"]
_PLANNING_ROWS = 2000  # the first rows, which are enough to settle how z is worked out
_FAULTY_SHARE = 0.2  # with more faulty rows than this, the file is at fault and not the fits
_FAULTY_ROWS = 2  # this many are allowed even in a very short file
_ONE_SIGN_ROWS = 50  # in a longer file, it is no chance if no effect is negative
_CONTRAST_VALUES = 20  # different values kept of a column, which is more than a message shows

_MONTH = r"(mar|mrz|mär|sep|de[cz]|o[ck]t|feb|nov|apr)\w?"
_DATE = rf"(?i)^(\d\d?[-./ ]{_MONTH}|{_MONTH}-\d\d|\d{{4}}-\d\d-\d\d|\d\d?/\d\d?/\d{{2,4}})\b"
_DAY_NUMBER = r"^(3[6-9]|4\d)\d{3}$"  # how a spreadsheet stores a date from 1998 to 2036
_RSID_ROWS = 1000  # the first names, which show whether a file has variants and not genes


@dataclass(frozen=True)
class StudyFile:
    """What there is to tell of a file, once it has been read."""

    study: Study
    roles: Roles
    dropped: pl.DataFrame  #: The rows that were left out while it was read.
    counts: Mapping[str, int]
    how: str
    warnings: list[str]
    split_advice: str  #: On a column that may split the file into several analyses; or empty.


@dataclass
class _Blocks:
    """What the blocks of a file have given so far."""

    #: The first values of each column that may name a contrast, a trait or a test.
    contrasts: dict[int, pl.Series]
    tables: list[pl.DataFrame] = field(default_factory=list)
    dropped: list[pl.DataFrame] = field(default_factory=list)
    counts: Counter[str] = field(default_factory=Counter)
    first_fault: str = ""


def read_file(file: Opened, roles: Roles, book: Codebook) -> tuple[pl.DataFrame, StudyFile]:
    """A table of the rows that name a feature, and what there is to tell of the file.

    The table has "row", "z" (NaN if there is none), "reason" and "name". Where the file gives them,
    it also has "label" (the name as written), "locus", "gene" and the fields of ``Alleles``.
    """
    grid, notes = file.grid, file.notes
    reading, blocks = _read_blocks(file, roles, book)
    advice = _split_advice(roles, blocks.contrasts)
    tests = roles.columns.get("test")
    if tests in blocks.contrasts and len(blocks.contrasts[tests]) > 1:
        raise TableError(advice)
    table = pl.concat(blocks.tables, how="diagonal", rechunk=True)
    blocks.tables.clear()  # frees their memory

    counts = blocks.counts
    _check_faults(counts.pop("faulty"), len(table), blocks.first_fault)
    _check_values(table["z"], reading, file)
    _warn_of_signless(counts.pop("signless"), notes)
    warn_of_dates(table["name"], notes)
    if "locus" in table:
        locus = with_sex_chromosomes(table["locus"].to_numpy(), roles.layout.chromosome_25)
        table = table.with_columns(locus=locus)

    dropped = pl.concat([dropped_lines(grid.notes.skipped), *blocks.dropped])
    counts["headers"] = int((dropped["reason"] == REASON_TEXTS[Reason.HEADER]).sum())
    warnings = grid.notes.warnings + notes.warnings
    how = _how_it_was_read(file, reading)
    return table, StudyFile(file.study, roles, dropped, counts, how, warnings, advice)


def _read_blocks(file: Opened, roles: Roles, book: Codebook) -> tuple[Plan, _Blocks]:
    """Go through the file. Its first selected rows settle how the z-scores are worked out."""
    grid, columns = file.grid, roles.columns
    numeric = next(columns[role] for role in _EFFECTS if role in columns)
    wanted = conditions(file, columns.get("test"))
    blocks = _Blocks({index: pl.Series(dtype=pl.String) for index in grid.having("{contrasts}")})
    needed = sorted({*columns.values(), *wanted, *blocks.contrasts})
    reading = None
    # With ``ahead``, a second core parses the next block while this one is scored.
    for cells in ahead(grid.blocks(needed)):
        blocks.counts["rows"] += len(cells)
        cells, dropped = select_rows(file, cells, columns.get("feature"), numeric, wanted)
        blocks.dropped.append(dropped)
        if cells.is_empty():
            continue
        if reading is None:
            reading = plan(file.study, roles, cells.head(_PLANNING_ROWS), file.notes)
        for index, values in blocks.contrasts.items():
            blocks.contrasts[index] = _with_new_values(values, cells[str(index)])
        _add_block(blocks, cells, reading, book, reverse=file.study.reverse)
    if reading is None:
        raise nothing_selected(file)
    return reading, blocks


def _with_new_values(values: pl.Series, cells: pl.Series) -> pl.Series:
    more = cells.cast(pl.String).drop_nulls().unique(maintain_order=True)
    return pl.concat([values, more]).unique(maintain_order=True).head(_CONTRAST_VALUES)


# Which rows belong to the analysis


class Condition(NamedTuple):
    """The value that a row must have in some column, and what is said of the other rows."""

    value: object
    text: str


def conditions(file: Opened, test: int | None) -> dict[int, Condition]:
    """The user's conditions by column. Of a column of tests, the additive test is the default."""
    grid = file.grid
    wanted = {
        index: Condition(value, f"not selected by {where_option({grid.headers[index]: value})}")
        for index, value in file.where.items()
    }
    if test is not None and test not in wanted and (tidy(grid.sample[str(test)]) == "add").any():
        wanted[test] = Condition("ADD", "not the additive test (ADD)")
    return wanted


def select_rows(
    file: Opened,
    cells: pl.DataFrame,
    name: int | None,
    numeric: int,
    wanted: Mapping[int, Condition],
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The cells of the rows that belong to the analysis, and the record of the other rows.

    ``name`` is the column of names, and ``numeric`` is any column of numbers.
    """
    labels = _no_names(len(cells)) if name is None else cells[str(name)].cast(pl.String)
    reason = all_used(len(cells))
    leave_out(reason, _repeated_headers(cells, list(file.grid.headers), numeric), Reason.HEADER)
    for code, (index, condition) in enumerate(wanted.items(), Reason.NOT_SELECTED):
        leave_out(reason, ~matching(cells[str(index)], condition.value).to_numpy(), code)
    leave_out(reason, labels.is_in(_TOTALS).fill_null(False).to_numpy(), Reason.TOTALS)
    texts = [condition.text for condition in wanted.values()]
    dropped = dropped_rows(cells["row"], labels, reason, texts)
    return cells.filter(reason == Reason.USED) if len(dropped) else cells, dropped


def nothing_selected(file: Opened) -> TableError:
    """The error for a file in which no row belongs to the analysis."""
    if not file.where:
        return TableError("no row holds a feature")
    grid = file.grid
    asked = listed(f"{quoted(value)} in column {grid.title(i)}" for i, value in file.where.items())
    values = listed(distinct(grid.sample[str(index)]) for index in file.where)
    return TableError(f"no row has {asked}; the first rows have {values}")


def _no_names(rows: int) -> pl.Series:
    return pl.repeat(None, rows, dtype=pl.String, eager=True)


def _repeated_headers(cells: pl.DataFrame, headers: list[str], numeric: int) -> Mask:
    """Files are often joined with their headers, which is harmless only if those are the same."""
    text = cells[str(numeric)]
    if text.dtype != pl.String or not (text >= "A").any():  # digits and signs come before letters
        return np.zeros(len(cells), bool)
    found = text.is_in([header for header in headers if header]).fill_null(False)
    expected = [headers[int(name)] or None for name in cells.columns[1:]]
    for number, *row in cells.filter(found).iter_rows():
        mostly_headers = sum(cell in headers for cell in row) > len(row) / 2
        if mostly_headers and row != expected:
            raise TableError(f"row {number} is a header with other columns; split the file there")
    return found.to_numpy()


# One block


def _add_block(
    blocks: _Blocks, cells: pl.DataFrame, reading: Plan, book: Codebook, *, reverse: bool
) -> None:
    """Score the selected rows. Those without a z-score stay, so that their features are listed."""
    found = scores(reading, cells)
    failed = found.faulty
    failure = reading.roles.columns.get("failure")
    if failure is not None:
        failed = failed | holds(cells[str(failure)].cast(pl.String), "FAIL")
    z = np.where(failed, np.nan, -found.z if reverse else found.z)
    table = pl.DataFrame({"row": cells["row"], "z": z, **_identities(reading, cells, book)})

    nameless = table["name"].is_null().to_numpy()
    if "locus" in table:
        nameless = nameless & (table["locus"].to_numpy() == 0)
    reason = all_used(len(table))
    leave_out(reason, nameless, Reason.NO_NAME)
    leave_out(reason, failed, Reason.FAILED)
    leave_out(reason, np.isnan(z), Reason.NO_VALUE)
    table = table.with_columns(reason=reason)

    blocks.tables.append(table.filter(~nameless) if nameless.any() else table)
    blocks.dropped.append(dropped_rows(table["row"], labels_of(table), reason))
    blocks.first_fault = blocks.first_fault or found.complaint
    events = {
        "failed": failed,
        "underflowed": found.underflowed,
        "from_p": found.from_p,
        "faulty": found.faulty,
        "signless": found.signless,
    }
    blocks.counts.update({name: int(np.count_nonzero(rows)) for name, rows in events.items()})


def _identities(reading: Plan, block: pl.DataFrame, book: Codebook) -> dict[str, object]:
    """The columns of the table that say which feature each row is."""
    roles = reading.roles
    cells = unpacked({role: block[str(index)] for role, index in roles.columns.items()})
    label = names(cells["feature"]) if "feature" in cells else _no_names(len(block))
    name = comparable(label)
    columns: dict[str, object] = {"name": name}
    if name is not label:
        columns["label"] = label
    if "chromosome" in cells and "position" in cells:
        columns["locus"] = loci(cells["chromosome"], cells["position"], book)
    if "gene" in cells:
        columns["gene"] = comparable(names(cells["gene"])).fill_null("")
    if "effect_allele" in cells:
        other_is_ref = roles.columns.get("other_allele") in roles.grid.having("ref")
        alleles = read_alleles(cells, _frequencies(reading, block), book, other_is_ref=other_is_ref)
        columns |= alleles._asdict()
    return columns


def _frequencies(reading: Plan, block: pl.DataFrame) -> Array:
    """The allele frequencies as they were written, or NaN."""
    index = reading.roles.columns.get("frequency")
    if index is None:
        return np.full(len(block), np.nan)
    column = numbers("frequency", reading.roles.grid, index, block[str(index)], reading.notation)
    for fault in column.faults:
        if _are_many(int(fault.rows.sum()), len(block)):
            raise TableError(column.complaint(block["row"].to_numpy(), fault))
    return column.value


def _are_many(faulty: int, rows: int) -> bool:
    return faulty > max(_FAULTY_ROWS, _FAULTY_SHARE * rows) or 0 < faulty == rows


# The whole file


def _check_faults(faulty: int, rows: int, first_fault: str) -> None:
    if _are_many(faulty, rows):
        raise TableError(
            f"{first_fault}. {faulty:,} of {rows:,} rows are faulty, which is too many for failed "
            "fits"
        )


def _check_values(z: pl.Series, reading: Plan, file: Opened) -> None:
    """Stop if there is no z-score. If none was negative in the file, stop or warn."""
    grid, columns = file.grid, reading.numeric
    if z.is_nan().all():
        raise TableError(
            f"no row has a usable value in {listed(map(grid.title, columns.values()))}"
        )
    written_negative = z.to_numpy() > 0 if file.study.reverse else z.to_numpy() < 0
    if len(z) <= _ONE_SIGN_ROWS or written_negative.any():
        return
    if reading.assumed:
        raise TableError(
            f"no value in column {grid.title(columns['estimate'])} is below 0, so it may hold "
            f"raw ratios; give {option('scale', 'ratio')} or {option('scale', 'difference')}"
        )
    role = reading.order[0]
    if role in ("z", "t") and not reading.roles.named & {"z", "t"}:
        raise TableError(
            f"no value in column {grid.title(columns[role])} is below 0, so it may have lost "
            f"its signs; name them with {role_option('sign')}, or else give {role_option(role)}"
        )
    file.notes.warn(
        "Every effect has one sign. Check the scale, and that the file was not cut to one side."
    )


def _warn_of_signless(rows: int, notes: Notes) -> None:
    if rows:
        notes.warn(
            f"In {rows:,} rows the estimate is rounded to no effect, although p is below 0.05. "
            "They have no sign, and count as z = 0; give more digits."
        )


def warn_of_dates(labels: pl.Series, notes: Notes) -> None:
    """Warn of gene symbols that a spreadsheet has turned into dates."""
    if labels.head(_RSID_ROWS).str.starts_with("rs").any():
        return
    dates = holds(labels, _DATE)
    mostly_numbers = holds(labels, r"^\d+$").mean() > 0.5
    if not mostly_numbers:
        dates = dates | holds(labels, _DAY_NUMBER)
    if dates.any():
        notes.warn(
            f"Some names look like dates ({distinct(labels.filter(dates))}). A spreadsheet may "
            "have turned gene symbols such as SEPT2 into them, and they will not match other "
            "files' names."
        )


def _split_advice(roles: Roles, contrasts: Mapping[int, pl.Series]) -> str:
    """Advice on a column that takes several values, and may be why features repeat."""
    for index, values in contrasts.items():
        if len(values) > 1:
            return _choose_one(roles, index, values)
    grid, name = roles.grid, roles.columns.get("feature")
    if name is None or not grid.sample[str(name)].is_duplicated().any():
        return ""
    # No header explains the repeats. Look for a column with few values that tells them apart.
    rows = len(grid.sample)
    for index in set(range(len(grid.headers))) - {*roles.columns.values(), *contrasts}:
        values = grid.sample[str(index)].unique(maintain_order=True)
        if len(values) <= rows / 2 and grid.sample.n_unique([str(name), str(index)]) == rows:
            as_gene = role_option("gene", grid.headers[index])
            return f"{_choose_one(roles, index, values)}, or give {as_gene} if it holds genes"
    return ""


def _choose_one(roles: Roles, index: int, values: pl.Series) -> str:
    example = where_option({roles.grid.headers[index]: values[0]})
    return (
        f"column {roles.grid.title(index)} splits the rows into several analyses "
        f"({distinct(values)}). Choose one, as with {example}"
    )


def _how_it_was_read(file: Opened, reading: Plan) -> str:
    grid, columns = file.grid, reading.roles.columns
    allele = ""
    if "effect_allele" in columns:
        allele = f", for the allele in {grid.title(columns['effect_allele'])}"
    elif "packed" in columns:
        allele = f", for the last allele in {grid.title(columns['packed'])}"
    identifying = "feature", "chromosome", "position", "gene"
    titles = listed(grid.title(columns[role]) for role in identifying if role in columns)
    sentences = [
        f"Layout: {reading.roles.layout.name}; {reading.how}{allele}.",
        f"Features are from column {titles}.",
        *file.notes.remarks,
    ]
    if file.study.reverse:
        sentences.append("Every sign was reversed, as the manifest asks.")
    return " ".join(sentences)
