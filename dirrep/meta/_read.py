"""Read a table with one row per study."""

import hashlib
import io
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
import polars as pl

from ..base._arguments import between, choice
from ..base._types import Array
from ..base._wording import listed, option, quoted
from ..tables._agreement import FIT, effect_gap, gap
from ..tables._cells import Mask, Problem
from ..tables._choice import (
    Choice,
    choose,
    confirmation,
    conflicts,
    in_words,
    warn_of_numbers,
    without_stale,
)
from ..tables._conventions import Stated, checked_scale, settle
from ..tables._errors import Notes, TableError, naming
from ..tables._layouts import DATA, known_headers, measure_in
from ..tables._readings import NUMERIC, Reading, check_route, read
from ..tables._roles import Roles, assign, check_roles, named_columns, recognise
from ..tables.files import MEGABYTE, Grid, Request, Source, contents, open_grid, source_name
from ._columns import by_contents, lost_signs, study_cells
from ._rows import Rows, heading_doubts, label_doubts, pooled_by_numbers, study_rows
from ._studies import Studies


def check_faults(choice: Choice, notes: Notes) -> None:
    """A faulty cell is an error, unless another reading of its row works."""
    unread = choice.used < 0
    void = np.zeros(len(unread), bool)
    for reading in choice.readings:
        void |= np.logical_or.reduce([void, *(each.rows for each in reading.voids)])
    for number, reading in enumerate(choice.readings):
        for column, fault in reading.faults if reading.usable else ():
            if (fatal := fault.rows & unread & ~void).any():
                raise TableError(column.complaint(reading.cells.rows, fault._replace(rows=fatal)))
            mattered = (choice.used > number) | (fault.kind is Problem.OUTSIDE)
            if (passed := fault.rows & ~unread & mattered).any():
                said = column.complaint(reading.cells.rows, fault._replace(rows=passed))
                notes.warn(f"In {said}, so other columns were used there.")


def _unusable(choice: Choice, computed: bool) -> Iterator[tuple[Mask, str]]:
    unread, usable = choice.used < 0, [each for each in choice.readings if each.usable]
    for raw in choice.readings:
        for rows, reason, no_events in raw.voids:
            made_up = np.zeros(len(rows), bool)
            if no_events:  # an effect that comes from the added halves alone says nothing
                for used, own in choice.parts():
                    made_up |= own & ((gap(used, raw, effect=True) <= FIT) | (used.result.z == 0))
            yield rows & (unread | made_up), f"{{}} {reason}"
    if computed:
        yield unread, "{} is not estimable"
    filled = [np.isfinite([each.values[r] for r in each.route.roles]).sum(0) for each in usable]
    fullest = np.argmax(filled, axis=0)
    for number, reading in enumerate(usable):
        for role in reading.route.roles:
            title = reading.cells.columns[role].title
            lacks = unread & (fullest == number) & np.isnan(reading.values[role])
            yield lacks, f"{{}} has no value in column {title}"
    yield unread, "{} gives no z-score"


def _not_studies(choice: Choice, rows: Rows, roles: Roles) -> Iterator[tuple[Mask, str]]:
    yield from _unusable(choice, roles.layout.computed)
    if "applicability" in roles.columns:
        # RevMan Web lists a study that spans subgroups once in each, and once more as a whole.
        use, labels = rows.frame[str(roles.columns["applicability"])], rows.frame["label"]
        whole = labels.filter((use == "OVERALL_ONLY").to_numpy() & (choice.used >= 0))
        parts = ((use == "SUBGROUP_ONLY") & labels.is_in(whole.to_list())).to_numpy()
        yield parts, "{} is listed here for a subgroup only; its overall row was used"


def studies_among(choice: Choice, rows: Rows, roles: Roles, all_studies: bool) -> tuple[Rows, Mask]:
    """The rows that count, and which of the choice's rows those are."""
    frame, kept = rows.frame, np.ones(len(rows.frame), bool)
    reasons = list(_not_studies(choice, rows, roles))
    notes = rows.notes
    heading_doubts(frame, choice.used < 0, notes)
    if not (all_studies or roles.layout.only_studies or roles.layout.pooled_if):
        sure, maybe = pooled_by_numbers(choice, frame)
        reasons.append((sure, "{} is the pooled result of other rows, not a study"))
        for which, words in (
            (sure, f"was left out. If it is a study, give {option('all_studies', True)}"),
            (maybe, "was counted as a study. If it is none, remove it"),
        ):
            if which.any():
                names = listed(map(quoted, frame["label"].filter(which)))
                notes.warn(f"{names} looks like the other rows pooled, and {words}.")
    for unwanted, reason in reasons:
        if unwanted.any():
            rows, kept = rows.without(unwanted[kept], reason), kept & ~unwanted
    return rows, kept


class Effects(NamedTuple):
    estimate: Array | None = None
    se: Array | None = None
    measure: str = "z-score"
    ratio: bool = False


def _measure(used: Reading, choice: Choice, declared: pl.Series) -> str:
    """What a printed estimate is: by its header, a column of measures, or the raw data."""
    c, column = used.convention, used.cells.columns[used.route.roles[0]]
    if c.scale == "correlation" or "fisher" in used.cells.columns:
        return "Fisher-transformed correlation"
    names = {measure_in(name) for name in declared.unique()}
    found = [measure_in(column.header), names.pop() if len(names) == 1 else None]
    for raw in (each for each in choice.readings if each.route.kind == "raw"):
        for span in raw.spans:
            off = effect_gap(used.spans[0], span)
            found += [span.result.measure] * bool((off <= FIT).sum() > 4 * (off > FIT).sum())
    logged = c.scale == "ratio" or used.name == "ratio"
    fitting = (name for name in found if name and (name.startswith("log ") or not logged))
    return next(fitting, "log ratio" if logged else column.header)


def effects(choice: Choice, kept: Mask, declared: pl.Series) -> Effects:
    """The estimates and their errors, if every study has them in one measure."""
    effect, se, z = map(choice.field, ("effect", "se", "z"))
    used = [each for each, rows in choice.parts() if (rows & kept).any()]
    printed = [each for each in used if each.route.kind == "printed"]
    measures = {each.result.measure for each in used} - {None}
    if printed:
        measures.add(_measure(printed[0], choice, declared))
        if (lacking := np.isnan(effect)).any():  # rows whose z is from a statistic or a p-value
            effect = np.where(lacking, printed[0].result.effect, effect)  # type: ignore[arg-type]
            se = np.where(lacking, effect / z, se)
    whole = np.isfinite(se[kept]).all() and (se[kept] > 0).all()
    if len(measures) != 1 or not whole or used[0].convention.scale == "mixed":
        return Effects()
    measure = str(measures.pop())
    return Effects(effect[kept], se[kept], measure, measure in _RATIOS)


_RATIOS = {"log ratio", *(name for name in DATA["measures"] if name.startswith("log "))}

MAX_STUDY_BYTES = 32 * MEGABYTE
MAX_STUDIES = 10_000
_MOST_ROWS = 20 * MAX_STUDIES  # a file may hold many outcomes
STUDY_ROLES = ["study", *sorted(NUMERIC - {"is_ratio", "p_up", "p_down"}), "interval"]
_EXAMPLES = {
    "bcg": ("tuberculosis", ("BCG vaccine", "control")),
    "stroke": ("days in hospital", ("specialist care", "routine care")),
}


def _check_count(count: int, most: int) -> None:
    if not count:
        raise TableError("no row holds a usable study: all are missing values, pooled or headings")
    if count > most:
        raise TableError(f"there are {count:,} studies, and the limit is {MAX_STUDIES:,}")


def _check_conflicts(chosen: Choice, roles: Roles, notes: Notes) -> None:
    """Where the user has chosen the columns, a conflict is only warned of."""
    for conflict in conflicts(chosen, roles.layout.computed):
        if conflict.rows.any():
            if conflict.stops and not roles.named & NUMERIC:
                raise TableError(f"the {in_words(conflict, chosen)}")
            notes.warn(f"The {in_words(conflict, chosen)}.")


def _studies(
    grid: Grid,
    names: Mapping[str, str],
    where: Mapping[str, object],
    stated: Stated,
    decimal: str | None,
    all_studies: bool,
) -> Studies:
    # Roles: by the headers; and again by the cells, once the rows are chosen.
    notes = grid.notes
    named = named_columns(grid, names, notes)
    layout = recognise(grid, "studies")
    roles = assign(grid, layout, named)
    rows = study_rows(roles, where, all_studies)
    _check_count(len(rows.frame), 2 * MAX_STUDIES)
    roles = by_contents(roles, rows.frame)
    if layout.computed and NUMERIC & roles.columns.keys() <= {"n1", "n2", "weight", "level"}:
        raise TableError("no study of this analysis is estimable")
    check_route(roles, normal=stated.normal)
    lost_signs(roles, rows.frame, notes)

    # Readings: every route, under the convention on which the routes agree.
    cells = study_cells(roles, rows.frame, decimal, ["level"] * bool(stated.confidence))
    measure, computed = rows.frame["measure"], layout.computed
    if not measure[0] and "measure" in roles.columns:
        measure = rows.frame[str(roles.columns["measure"])]
    stated = stated._replace(
        named=roles.named,
        computed=computed,
        log_errors=computed,
        measure=measure[0],
        caption=grid.caption,
    )
    convention = settle(cells, stated, notes).convention
    readings = without_stale(read(cells, convention, stated.choices), computed, notes)

    # Reconcile: each row takes its best reading, and the others must bear it out.
    chosen = choose(readings)
    check_faults(chosen, notes)
    _check_conflicts(chosen, roles, notes)
    rows, kept = studies_among(chosen, rows, roles, all_studies)
    _check_count(int(kept.sum()), MAX_STUDIES)
    chosen = chosen._replace(used=np.where(kept, chosen.used, -1))
    warn_of_numbers(chosen, notes)
    label_doubts(rows, all_studies or layout.only_studies)

    used = {"study": rows.label} if rows.label is not None else {}
    origin = f"Labels are from {grid.title(used['study'])}" if used else "No labels"
    df, first = (
        np.nan_to_num(chosen.field("df"), nan=np.inf, posinf=np.inf),
        rows.frame.row(0, named=True),
    )
    found = effects(chosen, kept, measure)
    return Studies(
        labels=tuple(rows.frame["label"]),
        z=chosen.field("z")[kept] + 0.0,
        **found._asdict(),
        layout=layout.name,
        columns={role: grid.headers[index] for role, index in used.items()} | chosen.headers(),
        how=" ".join(
            [
                f"Layout: {layout.name}. {origin}; {chosen.how()}.",
                *notes.remarks,
                confirmation(chosen),
            ]
        ),
        skipped=tuple(sorted(notes.skipped)),
        warnings=tuple(notes.warnings),
        df=df[kept] if np.isfinite(df[kept]).any() else None,
        outcome=first["title"],
        arms=(first["arm1"], first["arm2"]) if first["arm1"] and first["arm2"] else None,
    )


def read_studies(
    source: Source,
    *,
    where: Mapping[str, object] | None = None,
    scale: Literal["ratio", "difference", "log"] | None = None,
    confidence: float | None = None,
    normal: bool = False,
    all_studies: bool = False,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    **columns: str,
) -> Studies:
    """Read a table with one row a study, and turn it into z-scores.

    Each row's z-score is worked out by every route that the columns offer, and the routes must
    agree. Doubts that do not stop the reading are issued as warnings, and kept in the result.

    Args:
        source: A path, an open file, or a pandas or Polars frame.
        where: Keeps the rows that have these values, as in ``{"outcome": "death"}``.
        scale: ``"ratio"`` if no effect means 1 (a standard error is then the logarithm's);
            ``"difference"`` or ``"log"`` if it means 0.
        confidence: The level of the intervals, if the table does not show it; else 0.95.
        normal: Takes t-statistics, those of arm means too, as z-scores, as metafor does.
        all_studies: Declares that no row is a pooled result, whatever it looks like.
        sheet: The sheet of a workbook, or the file in an archive.
        encoding: The text encoding, if it is not UTF-8, UTF-16 or Windows-1252.
        decimal: The decimal mark, ``"."`` or ``","``, if the numbers leave it open.
        **columns: A header, or a position such as ``"#3"``, for any role: ``study``,
            ``estimate``, ``se``, ``variance``, ``lower``, ``upper``, ``z``, ``t``, ``df``,
            ``p``, ``sign``, and the others in the manual.

    Returns:
        The :class:`Studies`: labels, z-scores, estimates, and an account of the reading.

    Raises:
        TableError: If the evidence conflicts or is short. It names the argument that decides.

    >>> import io
    >>> studies = read_studies(io.StringIO("study;estimate;se\\nA;0,6;0,2\\nB;-0,1;0,4"))
    >>> studies.labels, studies.z.round(2).tolist()
    (('A', 'B'), [3.0, -0.25])
    """
    check_roles(columns, STUDY_ROLES)
    if confidence is not None:
        between("confidence", confidence, 0, 1)
    stated = Stated(scale=checked_scale(scale), confidence=confidence, normal=normal)
    named = [*columns.values(), *(where or {})]
    request = Request(MAX_STUDY_BYTES, known_headers("studies"), named, _MOST_ROWS, sheet, encoding)
    name = source_name(source, "the table")
    with naming(name), np.errstate(all="ignore"):  # what cannot be worked out is NaN
        data = contents(source, MAX_STUDY_BYTES)
        grid = open_grid(source if data is None else io.BytesIO(data), request).whole()
        studies = _studies(grid, columns, where or {}, stated, decimal, all_studies)
    for doubt in studies.warnings:
        warnings.warn(f"{name}: {doubt}", stacklevel=2)
    return replace(studies, source=name, sha256=hashlib.sha256(data).hexdigest() if data else None)


def example_studies(name: Literal["bcg", "stroke"]) -> Studies:
    """One of the two published tables that come with dirrep.

    Args:
        name: ``"bcg"`` holds log risk ratios of tuberculosis in 13 trials of the BCG vaccine
            (Colditz et al. 1994). ``"stroke"`` holds days in hospital under specialist and routine
            stroke care in 9 studies (Normand 1999).

    Returns:
        The :class:`Studies`, with their outcome and arms named.

    >>> len(example_studies("bcg").z)
    13
    """
    choice("name", name, tuple(_EXAMPLES))
    outcome, arms = _EXAMPLES[name]
    studies = read_studies(Path(__file__).parents[1] / "data" / f"{name}.csv")
    return replace(studies, outcome=outcome, arms=arms)
