"""Which rows are studies of the one outcome that was asked for: by their words, then numbers."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import NamedTuple

import numpy as np
import polars as pl

from ..base._types import Array
from ..base._wording import counted, listed, option, quoted
from ..tables._agreement import FIT, gap
from ..tables._cells import COUNTS, Mask, distinct, holds, matching, present, tidy
from ..tables._choice import Choice
from ..tables._errors import Notes, TableError
from ..tables._layouts import DATA, fits
from ..tables._roles import Roles, called, one_called, where_option
from ..tables.files import is_number
from . import _revman

_WORD, _QUALIFIER = DATA["cells"]["pooled_word"], DATA["cells"]["pooled_qualifier"]
_POOLED = rf"^{_WORD}(?:{_WORD}|{_QUALIFIER})*$"
_YEAR = r"(?:19|20)\d\d"
_ANALYSIS_HEADERS = {"outcome": "{outcome_numbers}", "comparison": "{comparison_numbers}"}
_SAMPLED_ROWS = 500  # enough to tell whether a column holds labels
_VARIED = 0.8  # labels differ in more than this share of rows; a few may repeat
_MOST_OUTCOMES = 30  # a message lists no more


@dataclass(frozen=True)
class Rows:
    """The rows still in play, and the notes that say what became of the others.

    Besides the cells, the frame has these columns:

    - ``label``, and ``unlabelled`` if the row has none of its own;
    - ``says_pooled``: its first cell is a word such as "Total";
    - ``place``: its position among all the rows;
    - ``measure``, ``title``, ``arm1`` and ``arm2``, which describe its outcome.
    """

    frame: pl.DataFrame
    label: int | None  #: The column of labels.
    notes: Notes

    def without(self, unwanted: Mask | pl.Series, reason: str) -> "Rows":
        """Skip some rows. ``{}`` in the reason stands for the row's label."""
        for row, label in self.frame.filter(unwanted).select("row", "label").iter_rows():
            self.notes.skip(row, reason.replace("{}", quoted(label), 1))
        return replace(self, frame=self.frame.filter(~unwanted))


# By their words.


class _AsLabels(NamedTuple):
    """How well a column would serve as the labels. An earlier field outranks all later ones."""

    row_names: bool  #: It has varied words, and no header.
    varied: bool
    numbers_rows: bool
    has_years: bool
    variety: float  #: The share of different cells, if they are words.


def _as_labels(header: str, cells: pl.Series, first: bool) -> _AsLabels:
    filled = present(cells.head(_SAMPLED_ROWS))
    numbers_rows = (first and not header) or fits(header, "id")
    if sum(map(is_number, filled)) >= len(filled) / 2 or not holds(filled, r"\pL").any():
        return _AsLabels(False, False, numbers_rows, False, 0)
    variety = filled.n_unique() / len(filled)
    varied, has_years = variety > _VARIED, bool(holds(filled, _YEAR).mean() > 0.5)
    return _AsLabels(varied and not header, varied, numbers_rows, has_years, variety)


def _label_column(roles: Roles) -> int | None:
    """The column whose header says so, or else the best of those that have no role."""
    if found := roles.candidates.get("study"):
        return found[0]
    grid = roles.grid
    ranks = {
        index: _as_labels(grid.headers[index], grid.sample[str(index)], first=index == 0)
        for index in sorted(roles.spare)
    }
    best = max(ranks, key=lambda index: ranks[index], default=None)
    return best if best is not None and any(ranks[best]) else None


def _is_pooled_label(labels: pl.Series) -> Mask:
    """Which labels are like "Overall (95% CI)". "Overall (2009)" is an author with a year."""
    cells = tidy(labels)
    return holds(cells, _POOLED) & ~holds(cells, rf"[(\[]{_YEAR}[a-z]?[)\]]")


def _labelled(roles: Roles, all_studies: bool) -> Rows:
    """Label every row, and drop those that say that they are pooled."""
    frame, layout, label = roles.grid.sample, roles.layout, _label_column(roles)
    given = pl.repeat("", len(frame), eager=True) if label is None else frame[str(label)]
    unlabelled = ((given == "") | given.is_in(DATA["cells"]["ditto"])).to_numpy()
    says_pooled = holds(tidy(frame["0"]), _POOLED)
    pooled = np.zeros(len(frame), bool)
    if not (all_studies or layout.only_studies):
        pooled = _is_pooled_label(given) | (says_pooled & unlabelled)
    context = {
        role: pl.col(str(roles.columns[role])) if role in roles.columns else pl.lit("")
        for role in ("measure", "title", "arm1", "arm2")
    }
    if layout.pooled_if:
        pooled |= _revman.headings(roles)
        context = _revman.from_headings(context, given)
    frame = frame.with_columns(
        label=pl.when(pl.Series(unlabelled)).then(pl.format("row {}", "row")).otherwise(given),
        unlabelled=pl.Series(unlabelled),
        says_pooled=pl.Series(says_pooled),
        place=pl.int_range(pl.len()),
        **context,
    )
    rows = Rows(frame, label, roles.grid.notes)
    return rows.without(pooled, "{} is a pooled result or a heading, not a study")


def _selecting_column(roles: Roles, name: str) -> int:
    """RevMan 5 and RevMan Web have their own words for an analysis, and either is understood."""
    if not called(roles.grid, name):
        for role, headers in _ANALYSIS_HEADERS.items():
            if role in roles.columns and fits(name, headers):
                return roles.columns[role]
    return one_called(roles.grid, name, option("where"))


def _selected(rows: Rows, roles: Roles, name: str, value: object) -> Rows:
    """The rows that have this value in the named column."""
    index = _selecting_column(roles, name)
    cells, title = rows.frame[str(index)], roles.grid.title(index)
    chosen = matching(cells, value)
    if not chosen.any():
        raise TableError(
            f"no study has {quoted(value)} in column {title}, as {option('where')} asks; the "
            f"values are {distinct(cells, 20)}"
        )
    blank = rows.frame["row"].filter(~chosen & (cells == ""))
    if len(blank):
        rows.notes.warn(
            f"Column {title} is empty in row {listed(blank)}, so {option('where')} left those "
            "out. If they continue the row above, fill the column down."
        )
    return rows.without(~chosen, f"not selected by {where_option({name: value})}")


def _outcome_columns(rows: Rows, roles: Roles) -> list[str]:
    """The columns that split the rows into outcomes, each further than those before it."""
    grid, frame = roles.grid, rows.frame
    suspects = grid.having("{outcomes}")
    # Measures, and the levels of a data frame's index, set outcomes apart only if studies recur.
    if tidy(frame["label"]).is_duplicated().any():
        levels = range(grid.levels) if grid.levels > 1 else ()
        suspects += [i for i in (*grid.having("(effect)?measure"), *levels) if i != rows.label]
    splitting: list[str] = []
    for name in map(str, suspects):
        groups = frame.n_unique(splitting) if splitting else 1
        if len(set(tidy(frame[name])) - {""}) > 1 and frame.n_unique([*splitting, name]) > groups:
            splitting.append(name)
    return splitting


def _check_one_outcome(rows: Rows, roles: Roles) -> None:
    """Stop if there are several outcomes, and list the option that selects each."""
    columns = _outcome_columns(rows, roles)
    if not columns:
        return
    names = [roles.grid.headers[int(name)] or f"#{int(name) + 1}" for name in columns]
    lines = []
    for values, group in rows.frame.group_by(columns, maintain_order=True):
        title = f", {quoted(group['title'][0])}" if group["title"][0] else ""
        flags = where_option(dict(zip(names, values, strict=True)))
        lines.append(f"{flags}  ({counted(len(group), 'row')}{title})")
    if len(lines) > _MOST_OUTCOMES:
        lines[_MOST_OUTCOMES:] = [f"and {len(lines) - _MOST_OUTCOMES:,} more"]
    raise TableError(
        "the table holds several outcomes, which must not be pooled. Choose one (or rename the "
        "column, if it only describes the studies):\n  " + "\n  ".join(lines)
    )


def study_rows(roles: Roles, where: Mapping[str, object], all_studies: bool) -> Rows:
    """The labelled rows of one outcome, without those that say that they are pooled."""
    rows = _labelled(roles, all_studies)
    for name, value in where.items():
        rows = _selected(rows, roles, name, value)
    _check_one_outcome(rows, roles)
    return rows


def warn_of_labels(rows: Rows, only_studies: bool) -> None:
    """Warn of labels that suggest that a row is not an independent study."""
    frame, notes = rows.frame, rows.notes
    labels, tidied = frame["label"], tidy(frame["label"])
    independent = (
        "Such rows are not independent studies if they share participants or data, and the test "
        f"is then valid only with {option('correlated', True)}."
    )
    if (repeated := tidied.is_duplicated()).any():
        names = distinct(labels.filter(repeated))
        notes.warn(f"{repeated.sum()} rows have a repeated label ({names}). {independent}")
    below_a_label = (~frame["unlabelled"]).cum_sum() > 0
    continues = frame["unlabelled"] & (frame["place"].diff() == 1) & below_a_label
    if continues.any():
        which = listed(frame["row"].filter(continues))
        notes.warn(
            f"With no label of its own, row {which} may continue the study above. {independent}"
        )
    if (doubtful := holds(tidied, f"^{_WORD}")).any() and not only_studies:
        names = listed(map(quoted, labels.filter(doubtful)))
        notes.warn(f"{names} was counted as a study. If it is a pooled result, remove it.")


# Pooled rows, by their numbers: they are what the rows beside them add up to. In this table,
# "Diamond" is the common-effect result of the others.
#
#     study    md     se
#     A        0.912  0.201
#     B        0.104  0.153
#     C        0.455  0.302
#     Diamond  0.408  0.113

_SEARCHED = 300  # in a longer table, only the first and the last row are suspected
_REML_STEPS, _REML_TOLERANCE = 30, 1e-3  # more exact than printed results are
_WEIGHTS_ROUNDING = 0.01  # printed weights add up only this closely, while counts do so exactly
_SAME_ERROR = 0.02  # a row whose error is this near a study's may just be a study like it
_MOSTLY_DATED = 0.6  # if more of the labels have a year, one with none stands out
# The rest are in standard errors. "Shift" is the effects' difference, and "stretch" the errors'.
_CLOSE_SHIFT, _CLOSE_STRETCH = 0.02, 0.005  # the same model, apart from rounding
_ROUGH_SHIFT, _ROUGH_STRETCH = 0.2, 0.1  # a similar model, such as Mantel and Haenszel's
_MOST_ROUGH_SLACK = 0.3  # rounding widens the rough shift by no more than this
_COARSE_SLACK, _FINE_SLACK = 0.25, 0.06  # with less slack, a close match means something, or much


class _Likeness(IntEnum):
    """How much a row is like the pooled result of others."""

    NONE = 0
    ROUGH = 1
    CLOSE = 2  #: As far as coarse digits tell.
    CERTAIN = 3  #: Beyond coincidence.


class _Numbers(NamedTuple):
    """Each row's result, its slack in standard errors, and the columns that a total adds up."""

    effect: Array
    se: Array
    effect_slack: Array
    se_slack: Array
    additive: dict[str, Array]

    @classmethod
    def of(cls, choice: Choice) -> "_Numbers":
        effect_slack, se_slack = np.zeros((2, len(choice.used)))
        for reading, rows in choice.parts():
            span = reading.span
            if span.effect and span.se and span.result.se is not None:
                effect_slack[rows] = (span.effect.width / 2 / span.result.se)[rows]
                se_slack[rows] = (span.se.width / 2 / span.result.se)[rows]
        values = choice.readings[0].cells.values
        additive = {role: values[role] for role in (*COUNTS, "weight") if role in values}
        return cls(choice.field("effect"), choice.field("se"), effect_slack, se_slack, additive)


def _pooled_results(effect: Array, se: Array) -> Iterator[tuple[float, float]]:
    """The common-effect result; then random effects, by DerSimonian and Laird and by REML."""
    weight = se**-2
    q = weight @ (effect - np.average(effect, weights=weight)) ** 2
    moments = max(0, (q - len(se) + 1) / (weight.sum() - weight @ weight / weight.sum()))
    restricted = moments
    for _ in range(_REML_STEPS):
        weight, before = 1 / (se**2 + restricted), restricted
        excess = (effect - weight @ effect / weight.sum()) ** 2 - se**2
        restricted = max(0, weight**2 @ excess / (weight @ weight) + 1 / weight.sum())
        if abs(restricted - before) < _REML_TOLERANCE / weight.sum():
            break
    for tau2 in 0, moments, restricted:
        weight = 1 / (se**2 + tau2)
        yield weight @ effect / weight.sum(), weight.sum() ** -0.5


def _totals(table: _Numbers, row: int, others: Sequence[int]) -> set[str]:
    """The roles in which the row holds the sum of the others."""
    found = set()
    for role, values in table.additive.items():
        tolerance = _WEIGHTS_ROUNDING if role == "weight" else 0
        if values[row] > 0 and abs(values[others].sum() / values[row] - 1) <= tolerance:
            found.add(role)
    return found


def _could_be_pooled(table: _Numbers, row: int, others: Sequence[int]) -> bool:
    """A cheap first test: a pooled effect lies among the others, and has a smaller error."""
    effects, se = table.effect[others], table.se[row]
    among = effects.min() - se <= table.effect[row] <= effects.max() + se
    return bool(among and se * np.sqrt(len(others) - 1) < table.se[others].max() + np.ptp(effects))


def _likeness(table: _Numbers, row: int, others: Sequence[int]) -> _Likeness:
    """How much the row is like the others' result, under the model that fits it best."""
    totals = _totals(table, row, others)
    if {"events1", "events2"} <= totals and len(totals - {"weight"}) >= 4:  # a whole 2×2 table
        return _Likeness.CERTAIN
    if not _could_be_pooled(table, row, others):
        return _Likeness.NONE
    effect, se = table.effect[row], table.se[row]
    effect_slack, se_slack = table.effect_slack[row], table.se_slack[row]
    close = rough = False
    for mean, error in _pooled_results(table.effect[others], table.se[others]):
        shift, stretch = abs(effect - mean) / error, abs(se / error - 1)
        if shift < _CLOSE_SHIFT + 2 * effect_slack and stretch < _CLOSE_STRETCH + 1.5 * se_slack:
            close = True  # the others were rounded too, so the slack counts more than once
        if shift < _ROUGH_SHIFT + min(effect_slack, _MOST_ROUGH_SLACK) and stretch < _ROUGH_STRETCH:
            rough = True
    # A match is no surprise if all effects are equal, or if one like study outweighs the rest.
    has_twin = not totals and (abs(table.se[others] / se - 1) < _SAME_ERROR).any()
    if np.ptp(table.effect[others]) > 0 and not has_twin:
        slack = max(effect_slack, se_slack)
        sizes_add_up = "weight" in totals or "n" in totals or {"n1", "n2"} <= totals
        if (close and slack < _FINE_SLACK) or (rough and sizes_add_up):
            return _Likeness.CERTAIN
        if close and slack < _COARSE_SLACK:
            return _Likeness.CLOSE
    return _Likeness.ROUGH if rough else _Likeness.NONE


def _verdict(likeness: _Likeness, dated: bool, odd: bool, blank_at_end: bool) -> tuple[bool, bool]:
    """Whether a row surely is pooled, and whether it may be. Its label sets the evidence needed."""
    if dated:  # a label with a year is a study's, so it is at most warned of
        return False, likeness >= (_Likeness.CLOSE if odd else _Likeness.CERTAIN)
    if blank_at_end:
        return likeness >= _Likeness.ROUGH, False
    if odd:
        return likeness >= _Likeness.CLOSE, likeness == _Likeness.ROUGH
    return likeness == _Likeness.CERTAIN, likeness == _Likeness.CLOSE


def _pooled_by_numbers(choice: Choice, frame: pl.DataFrame) -> tuple[Mask, Mask]:
    """The rows that surely are pooled results, and those that may be."""
    sure, maybe = np.zeros((2, len(frame)), bool)
    live = np.flatnonzero(choice.used >= 0).tolist()
    if len(live) < 3:
        return sure, maybe
    table, place = _Numbers.of(choice), frame["place"].to_numpy()
    dated, blank = holds(frame["label"], _YEAR), frame["unlabelled"].to_numpy()
    blank = blank & (blank.mean() < 0.5)  # it stands out only if most rows have a label
    odd = blank | frame["says_pooled"].to_numpy() | (~dated & (dated[live].mean() > _MOSTLY_DATED))
    block_start = 0
    for at, row in enumerate(live):
        first, last = at == 0, at == len(live) - 1
        if not first and (sure[live[at - 1]] or place[row] - place[live[at - 1]] > 1):
            block_start = at  # after a heading or a subtotal
        if len(live) > _SEARCHED and not (first or last):
            continue
        # The first row may pool all below it. Any other may pool all above it, or its own block.
        groups = [live[1:] if first else [each for each in live[:at] if not sure[each]]]
        if block_start:
            groups.append(live[block_start:at])
        found = (_likeness(table, row, group) for group in groups if len(group) > 1)
        at_end = first or last or place[live[at + 1]] - place[row] > 1
        likeness = max(found, default=_Likeness.NONE)
        sure[row], maybe[row] = _verdict(likeness, dated[row], odd[row], blank[row] and at_end)
    return sure, maybe


# The rows that count.


def _unusable(choice: Choice, revman: bool) -> Iterator[tuple[Mask, str]]:
    """Rows that give no z-score, with the reason. A row takes the first reason that it is given."""
    unread = choice.used < 0
    for raw in choice.readings:
        for void in raw.voids:
            empty = unread.copy()
            if void.no_events:  # an effect that comes from the added halves alone says nothing
                for used, rows in choice.parts():
                    empty |= rows & ((gap(used, raw, effect=True) <= FIT) | (used.result.z == 0))
            yield void.rows & empty, "{} " + void.reason
    if revman:
        yield unread, "{} is not estimable"
    # Name a cell that is missing from the reading for which the row has the most cells.
    usable = [reading for reading in choice.readings if reading.usable]
    filled = [np.isfinite([each.values[role] for role in each.route.roles]) for each in usable]
    fullest = np.argmax([cells.sum(axis=0) for cells in filled], axis=0)
    for index, reading in enumerate(usable):
        for role in reading.route.roles:
            column = reading.cells.columns[role]
            lacks = unread & (fullest == index) & np.isnan(column.value)
            yield lacks, "{} has no value in column " + column.title
    yield unread, "{} gives no z-score"


def _warn_of_headings(rows: Rows, unread: Mask) -> None:
    """A table that opens with a lone label, and has more, may list one outcome under each."""
    filled_cells = rows.frame.select(pl.sum_horizontal(pl.col(r"^\d+$") != "")).to_series()
    lone = (filled_cells == 1).to_numpy() & unread
    above_a_study = np.append(~unread[1:], False)
    headings = rows.frame["label"].filter(lone & above_a_study)
    if len(headings) > 1 and lone[0]:
        rows.notes.warn(
            f"The studies under the headings {listed(map(quoted, headings))} were tested together. "
            "If those are different outcomes, put them in separate files."
        )


def _warn_of_pooled(rows: Rows, pooled: Mask, what_was_done: str) -> None:
    if pooled.any():
        names = listed(map(quoted, rows.frame["label"].filter(pooled)))
        rows.notes.warn(f"{names} looks like the other rows pooled, and {what_was_done}.")


def studies_among(choice: Choice, rows: Rows, roles: Roles, all_studies: bool) -> tuple[Rows, Mask]:
    """The rows that count as studies, and which of the choice's rows those are."""
    frame, layout, has_z = rows.frame, roles.layout, choice.used >= 0
    reasons = list(_unusable(choice, layout.revman))
    if "applicability" in roles.columns:
        applicability = frame[str(roles.columns["applicability"])]
        copies = _revman.subgroup_copies(applicability, frame["label"], has_z)
        reasons.append((copies, "{} is listed here for a subgroup only; its overall row was used"))
    _warn_of_headings(rows, ~has_z)
    if not (all_studies or layout.only_studies or layout.pooled_if):
        sure, maybe = _pooled_by_numbers(choice, frame)
        reasons.append((sure, "{} is the pooled result of other rows, not a study"))
        flag = option("all_studies", True)
        _warn_of_pooled(rows, sure, f"was left out. If it is a study, give {flag}")
        _warn_of_pooled(rows, maybe, "was counted as a study. If it is none, remove it")
    kept = np.ones(len(frame), bool)
    for unwanted, reason in reasons:
        if unwanted.any():
            rows = rows.without(unwanted[kept], reason)
            kept &= ~unwanted
    return rows, kept
