"""From each row's reading to the rows that count as studies, and to what their effects measure."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import polars as pl

from ..base._types import Array
from ..base._wording import listed, option, quoted
from ..tables._agreement import FIT, effect_gap, gap
from ..tables._cells import Mask, Problem
from ..tables._choice import Choice
from ..tables._errors import Notes, TableError
from ..tables._layouts import DATA, measure_in
from ..tables._readings import Reading
from ..tables._roles import Roles
from ._pooled_rows import pooled_by_numbers
from ._rows import Rows, heading_doubts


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
