"""Which rows are studies of the one outcome that was asked for, as far as their words tell."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import polars as pl

from ..base._types import Array
from ..base._wording import listed, option, quoted
from ..tables._cells import Mask, distinct, holds, matching, present, tidy
from ..tables._choice import Choice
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


_SEARCHED = 300  # in a longer table, only the first and the last row are suspected
#: Unlike; roughly alike; alike as far as coarse digits tell; alike beyond coincidence.
_UNLIKE, _ROUGH, _ALIKE, _SAME = range(4)
_YEAR = r"(?:19|20)\d\d"


class _Table(NamedTuple):
    effect: Array
    se: Array
    sums: dict[str, Array]


def _models(effect: Array, se: Array) -> Iterator[tuple[float, float]]:
    """The common-effect result; then random effects, by DerSimonian and Laird and by REML."""
    weight = se**-2
    q = weight @ (effect - np.average(effect, weights=weight)) ** 2
    moments = max(0, (q - len(se) + 1) / (weight.sum() - weight @ weight / weight.sum()))
    restricted = moments
    for _ in range(30):
        weight, before = 1 / (se**2 + restricted), restricted
        excess = (effect - weight @ effect / weight.sum()) ** 2 - se**2
        restricted = max(0, weight**2 @ excess / (weight @ weight) + 1 / weight.sum())
        if abs(restricted - before) < 1e-3 / weight.sum():
            break
    for tau2 in 0, moments, restricted:
        weight = 1 / (se**2 + tau2)
        yield weight @ effect / weight.sum(), weight.sum() ** -0.5


def _likeness(table: _Table, row: int, others: Sequence[int], room: tuple[float, float]) -> int:
    """How much the row is like the others' result."""
    adds_up = {
        role
        for role, values in table.sums.items()
        if values[row] > 0
        and abs(values[others].sum() / values[row] - 1) <= 0.01 * (role == "weight")
    }
    if {"events1", "events2"} <= adds_up and len(adds_up - {"weight"}) > 3:
        return _SAME
    effect, se, best = table.effect[row], table.se[row], _UNLIKE
    spread = float(np.ptp(table.effect[others]))
    within = table.effect[others].min() - se <= effect <= table.effect[others].max() + se
    if not (within and se * np.sqrt(len(others) - 1) < table.se[others].max() + spread):
        return _UNLIKE
    if (abs(table.se[others] / se - 1) < 0.02).any() and not adds_up:
        spread = 0  # one study may outweigh the rest, and this row be just its like
    totals = adds_up & {"weight", "n"} or {"n1", "n2"} <= adds_up
    for mean, error in _models(table.effect[others], table.se[others]):
        shift, stretch = abs(effect - mean) / error, abs(se / error - 1)
        if (
            spread
            and max(room) < 0.25
            and shift < 0.02 + 2 * room[0]
            and stretch < 0.005 + 1.5 * room[1]
        ):
            best = max(best, _SAME if max(room) < 0.06 else _ALIKE)
        if shift < 0.2 + min(room[0], 0.3) and stretch < 0.1:  # Mantel–Haenszel's, for one
            best = max(best, _SAME if totals and spread else _ROUGH)
    return best


def _rounding(choice: Choice) -> tuple[Array, Array]:
    """How far rounding leaves each effect and each error open, in standard errors."""
    effect, se = np.zeros((2, len(choice.used)))
    for reading, rows in choice.parts():
        span = reading.spans[0]
        if span.effect and span.se and span.result.se is not None:
            effect[rows] = ((span.effect[1] - span.effect[0]) / 2 / span.result.se)[rows]
            se[rows] = ((span.se[1] - span.se[0]) / 2 / span.result.se)[rows]
    return effect, se


def pooled_by_numbers(choice: Choice, frame: pl.DataFrame) -> tuple[Mask, Mask]:
    """The rows that surely are pooled results, and those that may be."""
    columns, place = choice.readings[0].cells.columns, frame["place"].to_numpy()
    counted = "events1", "nonevents1", "events2", "nonevents2", "n1", "n2", "n", "weight"
    sums = {role: columns[role].value for role in counted if role in columns}
    table = _Table(choice.field("effect"), choice.field("se"), sums)
    live = np.flatnonzero(choice.used >= 0).tolist()
    sure, maybe = np.zeros((2, len(place)), bool)
    if len(live) < 3:
        return sure, maybe
    dated = holds(frame["label"], _YEAR)
    unlabelled = frame["bare"].to_numpy() & (frame["bare"].mean() < 0.5)  # type: ignore[operator]
    odd = unlabelled | frame["hint"].to_numpy() | (~dated & (dated[live].mean() > 0.6))
    rooms, start = _rounding(choice), 0
    for at, row in enumerate(live):
        if at and (sure[live[at - 1]] or place[row] - place[live[at - 1]] > 1):
            start = at  # a new block, after a heading or a subtotal
        if len(live) > _SEARCHED and 0 < at < len(live) - 1:
            continue
        before = [each for each in live[:at] if not sure[each]]
        groups = [before, live[start:at]] if start else [before]
        groups += [live[at + 1 :]] * (at == 0)
        room = rooms[0][row], rooms[1][row]
        likeness = max((_likeness(table, row, g, room) for g in groups if g[1:]), default=0)
        last = at in (0, len(live) - 1) or place[live[at + 1]] - place[row] > 1
        needed = _ROUGH if unlabelled[row] and last else _ALIKE if odd[row] else _SAME
        sure[row] = likeness >= needed and not dated[row]
        maybe[row] = not sure[row] and likeness + odd[row] - dated[row] >= _ALIKE
    return sure, maybe
