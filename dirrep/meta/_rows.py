"""Which rows are studies of the one outcome that was asked for, as far as their words tell."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from ..base._wording import listed, option, quoted
from ..tables._cells import Mask, distinct, holds, matching, present, tidy
from ..tables._errors import Notes, TableError
from ..tables._layouts import DATA, MISSING, fits
from ..tables._roles import Roles, called, one_called, where_option
from ..tables.files import is_number

_WORD, _QUALIFIER = DATA["cells"]["pooled_word"], DATA["cells"]["pooled_qualifier"]
_POOLED = rf"^{_WORD}(?:{_WORD}|{_QUALIFIER})*$"


@dataclass(frozen=True)
class Rows:
    """The rows still in play, and what became of the others."""

    #: Besides the cells: "label"; "bare" (it has none of its own); "hint" (another cell says that
    #: it is pooled); "place" (among all rows); and its "measure", "title", "arm1" and "arm2".
    frame: pl.DataFrame
    label: int | None  #: The column of labels.
    notes: Notes

    def without(self, unwanted: Mask | pl.Series, reason: str) -> "Rows":
        """``{}`` in the reason stands for the row's label."""
        gone = self.frame.filter(unwanted).select("row", "label").iter_rows()
        for row, name in gone:
            self.notes.skip(row, reason.replace("{}", quoted(name), 1))
        return replace(self, frame=self.frame.filter(~unwanted))


def _label_column(roles: Roles) -> int | None:
    """A column named as a label; else row names; else the most varied words; else numbers."""
    if found := roles.candidates.get("study"):
        return found[0]
    grid = roles.grid
    taken = {index for found in roles.candidates.values() for index in found}

    def fitness(index: int) -> tuple[float, ...]:
        filled, names = present(grid.sample[str(index)].head(500)), not grid.headers[index]
        wordy = 2 * sum(map(is_number, filled)) < len(filled) and holds(filled, r"\pL").any()
        varied = filled.n_unique() / max(len(filled), 1) if wordy else 0
        numbered = (names and not index) or fits(grid.headers[index], "id")
        dated = bool(wordy and holds(filled, r"(19|20)\d\d").mean() > 0.5)
        return varied > 0.8 and names, varied > 0.8, numbered, dated, varied

    ranks = {i: fitness(i) for i in range(len(grid.headers)) if i not in taken}
    best = max(ranks, key=ranks.__getitem__, default=None)
    return best if best is not None and any(ranks[best]) else None


def _labelled(roles: Roles, all_studies: bool) -> Rows:
    """Label every row, and drop those that say that they are pooled."""
    grid, layout, label = roles.grid, roles.layout, _label_column(roles)
    frame = grid.sample
    given = pl.repeat("", len(frame), eager=True) if label is None else frame[str(label)]
    bare = ((given == "") | given.is_in(DATA["cells"]["ditto"])).to_numpy()
    hint = holds(tidy(frame["0"]), _POOLED)
    pooled = holds(tidy(given), _POOLED) | (hint & bare)
    pooled &= not (all_studies or layout.only_studies)
    for index in grid.having(layout.pooled_if):
        pooled |= ~tidy(frame[str(index)]).is_in([*MISSING, "0"]).to_numpy()
    if layout.pooled_if and "outcome" in roles.columns:  # the heading of a comparison
        pooled |= (frame[str(roles.columns["outcome"])] == "0").to_numpy()

    def column(role: str) -> pl.Expr:
        return pl.col(str(roles.columns[role])) if role in roles.columns else pl.lit("")

    context = {role: column(role) for role in ("measure", "title", "arm1", "arm2")}
    if layout.pooled_if:  # these stand in the outcome's own row, above its studies
        starts = pl.when(column("measure") != "")
        context = context | {"title": pl.lit(given)}
        context = {role: starts.then(x).forward_fill().fill_null("") for role, x in context.items()}
    frame = frame.with_columns(
        label=pl.when(pl.Series(bare)).then(pl.format("row {}", "row")).otherwise(given),
        bare=pl.Series(bare),
        hint=pl.Series(hint),
        place=pl.int_range(pl.len()),
        **context,
    )
    rows = Rows(frame, label, grid.notes)
    return rows.without(pooled, "{} is a pooled result or a heading, not a study")


def _selected(rows: Rows, roles: Roles, name: str, value: object) -> Rows:
    """RevMan 5 and RevMan Web have their own words for an analysis, and either is understood."""
    grid = roles.grid
    twin = [
        roles.columns[role]
        for role in ("outcome", "comparison")
        if role in roles.columns and fits(name, f"{{{role}_numbers}}") and not called(grid, name)
    ]
    index = twin[0] if twin else one_called(grid, name, option("where"))
    cells = rows.frame[str(index)]
    if not (chosen := matching(cells, value)).any():
        raise TableError(
            f"no study has {quoted(value)} in column {grid.title(index)}, as {option('where')} "
            f"asks; the values are {distinct(cells, 20)}"
        )
    if len(blank := rows.frame["row"].filter(~chosen & (cells == ""))):
        (
            rows.notes.warn(
                f"Column {grid.title(index)} is empty in row {listed(blank)}, so "
                f"{option('where')} left those out. If they continue the row above, fill the "
                "column down."
            )
        )
    return rows.without(~chosen, f"not selected by {where_option({name: value})}")


def _check_one_outcome(rows: Rows, roles: Roles) -> None:
    """Measures, and a data frame's other levels, set outcomes apart only if studies recur."""
    grid, frame = roles.grid, rows.frame
    suspects = grid.having("{outcomes}")
    if tidy(frame["label"]).is_duplicated().any():
        others = *grid.having("(effect)?measure"), *range(grid.levels * (grid.levels > 1))
        suspects += [index for index in others if index != rows.label]
    varying: list[str] = []
    for name in map(str, suspects):
        known = frame.n_unique(varying) if varying else 1
        if len(set(tidy(frame[name])) - {""}) > 1 and frame.n_unique([*varying, name]) > known:
            varying.append(name)
    if not varying:
        return
    lines = []
    for values, group in frame.group_by(varying, maintain_order=True):
        names = (grid.headers[int(name)] or f"#{int(name) + 1}" for name in varying)
        title = f", {quoted(group['title'][0])}" if group["title"][0] else ""
        flags = where_option(dict(zip(names, values, strict=True)))
        lines.append(f"\n  {flags}  ({len(group)} row{'s' * (len(group) > 1)}{title})")
    more = f"\n  and {len(lines) - 30:,} more" if len(lines) > 30 else ""
    raise TableError(
        "the table holds several outcomes, which must not be pooled. Choose one (or rename the "
        f"column, if it only describes the studies):{''.join(lines[:30])}{more}"
    )


def study_rows(roles: Roles, where: Mapping[str, object], all_studies: bool) -> Rows:
    rows = _labelled(roles, all_studies)
    for name, value in where.items():
        rows = _selected(rows, roles, name, value)
    _check_one_outcome(rows, roles)
    return rows


def heading_doubts(frame: pl.DataFrame, missing: Mask, notes: Notes) -> None:
    """A table that opens with a bare label, and has more, may list one outcome under each."""
    alone = frame.select(pl.sum_horizontal(pl.col(r"^\d+$") != "") == 1).to_series()
    alone = alone & pl.Series(missing)
    headings = frame["label"].filter(alone.to_numpy() & ~np.append(missing[1:], True))
    if len(headings) < 2 or not alone[0]:
        return
    notes.warn(
        f"The studies under the headings {listed(map(quoted, headings))} were tested together. "
        "If those are different outcomes, put them in separate files."
    )


def label_doubts(rows: Rows, only_studies: bool) -> None:
    frame, notes = rows.frame, rows.notes
    labels, tidied = frame["label"], tidy(frame["label"])
    independent = (
        "Such rows are not independent studies if they share participants or data, and the test "
        f"is then valid only with {option('correlated', True)}."
    )
    if (repeated := tidied.is_duplicated()).any():
        names = distinct(labels.filter(repeated))
        notes.warn(f"{repeated.sum()} rows have a repeated label ({names}). {independent}")
    follows = frame["bare"] & (frame["place"].diff() == 1) & ((~frame["bare"]).cum_sum() > 0)
    if follows.any():
        which = listed(frame["row"].filter(follows))
        notes.warn(
            f"With no label of its own, row {which} may continue the study above. {independent}"
        )
    if (doubtful := holds(tidied, f"^{_WORD}")).any() and not only_studies:
        names = listed(map(quoted, labels.filter(doubtful)))
        notes.warn(f"{names} was counted as a study. If it is a pooled result, remove it.")
