"""Stream one study's file into a compact table, and account for every row."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

from ..base._threads import ahead
from ..base._wording import listed, option, quoted
from ..tables._cells import distinct, holds, matching, numbers, tidy
from ..tables._errors import Notes, Skipped, TableError
from ..tables._roles import Roles, role_option, where_option
from ._columns import Opened
from ._scores import Plan, plan, scores
from ._variants import (
    Codebook,
    alleles,
    comparable,
    labels_of,
    loci,
    names,
    unpacked,
    with_sex_chromosomes,
)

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


_MANY = 0.2  # the share of faulty rows beyond which the file, not the fits, must be at fault
_EFFECTS = "estimate", "z", "t", "p", "log10p", "p_up"


@dataclass(frozen=True)
class StudyFile:
    """What there is to tell of a file, once it has been read."""

    left_out: pl.DataFrame  #: "row", "feature" and "reason".
    counts: Mapping[str, int]
    how: str
    warnings: list[str]
    splitter: str  #: Advice on a column that may split the file into several analyses.


class _Part(NamedTuple):
    table: pl.DataFrame
    gone: list[pl.DataFrame]
    counts: dict[str, int]
    complaint: str  #: Of its first faulty row.


def _are_many(bad: int, rows: int) -> bool:
    return bad > max(2, _MANY * rows) or bad == rows > 0


def _identities(plan: Plan, frame: pl.DataFrame, book: Codebook) -> dict[str, object]:
    places, grid = plan.roles.columns, plan.roles.grid
    cells = unpacked({role: frame[str(index)] for role, index in places.items()})
    label = names(cells.get("feature", pl.repeat(None, len(frame), dtype=pl.String, eager=True)))
    name = comparable(label)
    columns: dict[str, object] = {"name": name} | ({} if name is label else {"label": label})
    if "chromosome" in cells and "position" in cells:
        columns["locus"] = loci(cells["chromosome"], cells["position"], book)
    if "gene" in cells:
        columns["gene"] = comparable(names(cells["gene"])).fill_null("")
    if "effect_allele" in cells:
        codes = alleles(cells, book, places.get("other_allele") in grid.having("ref"))
        frequency, uncounted = np.full(len(frame), np.nan), codes.pop("uncounted")
        if "frequency" in cells:
            text = cells["frequency"]
            column = numbers("frequency", grid, places["frequency"], text, plan.notation)
            for fault in column.faults:
                if _are_many(int(fault.rows.sum()), len(frame)):
                    raise TableError(column.complaint(frame["row"].to_numpy(), fault))
            frequency = np.where(uncounted, 1 - column.value, column.value)
        columns |= codes | {"frequency": frequency.astype(np.float32)}
    return columns


def _part(plan: Plan, cells: pl.DataFrame, book: Codebook, sign: int) -> _Part:
    found, failure = scores(plan, cells), plan.roles.columns.get("failure")
    failed = found.faulty
    if failure is not None:
        failed = failed | holds(cells[str(failure)].cast(pl.String), "FAIL")
    z = np.where(failed, np.nan, sign * found.z)
    table = pl.DataFrame({"row": cells["row"], "z": z, **_identities(plan, cells, book)})
    nameless = table["name"].is_null().to_numpy()
    if "locus" in table:
        nameless = nameless & (table["locus"].to_numpy() == 0)
    reasons = {
        "no feature name": nameless,
        "a failed fit": failed & ~nameless,
        "no value or no sign": np.isnan(z) & ~failed & ~nameless,
    }
    gone = [
        leave_out(table["row"].filter(rows), labels_of(table.filter(rows)), reason)
        for reason, rows in reasons.items()
        if rows.any()
    ]
    counted = {"failed": failed} | {
        n: getattr(found, n) for n in ("underflowed", "from_p", "faulty", "signless")
    }
    counts = {name: int(np.count_nonzero(rows)) for name, rows in counted.items()}
    return _Part(
        table.filter(~nameless) if nameless.any() else table, gone, counts, found.complaint
    )


def _value_doubts(z: pl.Series, plan: Plan, sign: int, signless: int, notes: Notes) -> None:
    grid, columns = plan.roles.grid, plan.numeric
    if z.is_nan().all():
        raise TableError(
            f"no row has a usable value in {listed(map(grid.title, columns.values()))}"
        )
    if len(z) > 50 and not (sign * z.to_numpy() < 0).any():
        if plan.assumed:
            raise TableError(
                f"no value in column {grid.title(columns['estimate'])} is below 0, so it may hold "
                f"raw ratios; give {option('scale', 'ratio')} or {option('scale', 'difference')}"
            )
        if plan.order[0] in ("z", "t") and not plan.roles.named & {"z", "t"}:
            role = plan.order[0]
            raise TableError(
                f"no value in column {grid.title(columns[role])} is below 0, so it may have lost "
                f"its signs; name them with {role_option('sign')}, or else give {role_option(role)}"
            )
        notes.warn(
            "Every effect has one sign. Check the scale, and that the file was not cut to one side."
        )
    if signless:
        notes.warn(
            f"In {signless:,} rows the estimate is rounded to no effect, although p is below 0.05. "
            "They have no sign, and count as z = 0; give more digits."
        )


def _account(file: Opened, plan: Plan, notes: Notes) -> Iterator[str]:
    grid, columns = file.grid, plan.roles.columns
    whose = ""
    if "effect_allele" in columns:
        whose = f", for the allele in {grid.title(columns['effect_allele'])}"
    elif "packed" in columns:
        whose = f", for the last allele in {grid.title(columns['packed'])}"
    yield f"Layout: {plan.roles.layout.name}; {plan.how}{whose}."
    roles = "feature", "chromosome", "position", "gene"
    titles = listed(grid.title(columns[role]) for role in roles if role in columns)
    yield f"Features are from column {titles}."
    yield from notes.remarks
    if file.study.reverse:
        yield "Every sign was reversed, as the manifest asks."


def read_file(file: Opened, roles: Roles, book: Codebook) -> tuple[pl.DataFrame, StudyFile]:
    """The table has "row", "z" (NaN if there is none) and "name". Where the file gives them, it has
    "label" (the name as written), "locus", "gene", "effect", "other", "side" and "frequency"."""
    grid, notes, places = file.grid, file.notes, roles.columns
    probe = next(places[role] for role in _EFFECTS if role in places)
    wanted, sign = conditions(file, places.get("test")), -1 if file.study.reverse else 1
    seen = {index: pl.Series(dtype=pl.String) for index in grid.having("{contrasts}")}
    settled, parts, rows = None, [], 0
    gone: list[pl.DataFrame] = []
    for cells in ahead(grid.blocks(sorted({*places.values(), *wanted, *seen}))):
        rows += len(cells)
        cells, others = chosen(file, cells, places.get("feature"), probe, wanted)
        gone += others
        if cells.is_empty():
            continue
        if settled is None:
            settled = plan(file.study, roles, cells.head(2000), notes)
        for index, values in seen.items():
            more = cells[str(index)].cast(pl.String).drop_nulls().unique(maintain_order=True)
            seen[index] = pl.concat([values, more]).unique(maintain_order=True).head(20)
        parts.append(_part(settled, cells, book, sign))
    if settled is None:
        raise none_chosen(file)

    advice = splitter(roles, seen)
    if len(seen.get(places.get("test", -1), ())) > 1:
        raise TableError(advice)
    table = pl.concat([part.table for part in parts], how="diagonal", rechunk=True)
    parts = [part._replace(table=table) for part in parts]  # frees the pieces
    counts = Counter[str]()
    for part in parts:
        counts.update(part.counts)
    if _are_many(faulty := counts.pop("faulty"), len(table)):
        first = next(part.complaint for part in parts if part.complaint)
        many = f"{faulty:,} of {len(table):,} rows are faulty, which is too many for failed fits"
        raise TableError(f"{first}. {many}")
    _value_doubts(table["z"], settled, sign, counts.pop("signless"), notes)
    if "locus" in table:
        locus = with_sex_chromosomes(table["locus"].to_numpy(), roles.layout.chromosome_25)
        table = table.with_columns(locus=locus)
    dropped = left_out([*gone, *(each for part in parts for each in part.gone)], grid.notes.skipped)
    counts.update(rows=rows, headers=int((dropped["reason"] == HEADER).sum()))
    date_doubts(table["name"], notes)
    how = " ".join(_account(file, settled, notes))
    return table, StudyFile(dropped, counts, how, grid.notes.warnings + notes.warnings, advice)
