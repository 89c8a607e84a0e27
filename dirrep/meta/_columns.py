"""What a column's cells say about its role, and the cells of each role as numbers."""

import re
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np
import polars as pl

from ..tables._cells import (
    Cells,
    Column,
    Fault,
    Mask,
    Notation,
    holds,
    numbers,
    present,
    tidy,
    with_joined_signs,
)
from ..tables._errors import Notes, TableError
from ..tables._layouts import DATA, MISSING, fits, measure_in, scale_in
from ..tables._readings import NUMERIC
from ..tables._roles import Roles, assign, role_option
from . import _revman

_NUMBER = r"[-+]?(?:\d+(?:[.,]\d+)?|[.,]\d+)(?:e[-+]?\d+)?"
# A dash between the limits has space on both sides or on neither, or it could be a minus sign.
_LIMITS = (
    r"(?:(?<level>\d\d(?:\.\d+)?) ?% ?(?:ci|cri)[:,= ]*)?"
    rf"(?<lower>{_NUMBER})(?: ?(?:[,;]|to) ?| - |-)(?<upper>{_NUMBER})"
)
# A packed cell holds several numbers: "1.2 (0.9 to 1.6)" is a result, and "0.9-1.6" an interval.
_PACKED_RESULT = rf"^(?<estimate>{_NUMBER}) ?[\[(] ?{_LIMITS} ?[\])]$"
_PACKED_INTERVAL = rf"^[\[(]? ?{_LIMITS} ?[\])]?$"
_LEVEL = re.compile(r"0?[.,](8|9\d*)0*|(80|9\d)([.,]\d+)? ?%?")
_ALPHA = re.compile(r"0?[.,](0[15]|1)0*")
_SIGN_WORDS = {word for group in DATA["words"]["sign"].values() for word in group}
_SIDE_WORDS = {word for group in DATA["words"]["tails"].values() for word in group}
_SIDE_WORDS -= {"both", "left", "right"}  # with no header to say so, these may be eyes or hands
_SAMPLED_ROWS = 200  # enough to tell what kind of cells a column has
_MOST_MEASURES = 50  # a column of measures has few different cells


# Roles that show in the cells.


def _unused(roles: Roles, frame: pl.DataFrame) -> set[int]:
    """The columns that have a role, but nothing in these rows."""
    filled = {}
    for index in roles.taken:
        cells = tidy(frame[str(index)])
        if index in roles.candidates.get("sign", ()):
            cells = cells.replace("-", "-1")  # elsewhere a dash is a missing value
        filled[index] = present(cells)
    empty = {index for index, cells in filled.items() if cells.is_empty()}
    return empty | _revman.unused_columns(roles, filled) if roles.layout.revman else empty


def _packed(frame: pl.DataFrame, among: Iterable[int], pattern: str) -> list[int]:
    """The columns in which some cell has this pattern, and cannot be a single number."""
    found = []
    for index in sorted(among):
        cells = present(frame[str(index)])
        if (holds(cells, pattern) & ~holds(cells, r"^[-+]?[\d.,]+(e[-+]?\d+)?$")).any():
            found.append(index)
    return found


def _packed_columns(roles: Roles, frame: pl.DataFrame) -> tuple[list[int], list[int]]:
    """The columns of packed results, and those of packed intervals."""
    limits, effects = set(), set(roles.candidates.get("estimate", ()))
    for index, header in enumerate(roles.grid.headers):
        if re.search(r"(?i)(?<![a-z])ci(?![a-z])|interval", header):
            limits.add(index)
        if scale_in(header):
            effects.add(index)
    results = _packed(frame, limits | effects, _PACKED_RESULT)
    return results, _packed(frame, limits, _PACKED_INTERVAL)


def _all_cells(
    frame: pl.DataFrame, among: Iterable[int], fit: Callable[[str], object]
) -> list[int]:
    """The columns that are not empty, and all of whose cells fit."""
    filled = {index: set(present(frame[str(index)].head(_SAMPLED_ROWS))) for index in sorted(among)}
    return [index for index, cells in filled.items() if cells and all(map(fit, cells))]


def _with_descriptions(roles: Roles, frame: pl.DataFrame) -> Roles:
    """Find the level, the sides and the measure by their cells. A level of evidence is no level."""
    grid, have, spare = roles.grid, roles.candidates, roles.spare
    if "level" not in roles.named:
        among, alpha = set(have.get("level", ())), grid.having("alpha")
        if "events1" not in have:  # beside counts, ci is metafor's name for a count
            among.update(grid.having("ci"))
        levels = _all_cells(frame, among.difference(alpha), _LEVEL.fullmatch)
        roles = roles.changed(level=levels or _all_cells(frame, alpha, _ALPHA.fullmatch))
    if "p" in have and "tails" not in have:
        roles = roles.changed(tails=_all_cells(frame, spare, lambda cell: cell in _SIDE_WORDS))
    if "estimate" in have and "measure" not in have:
        measures = _all_cells(frame, spare, lambda cell: len(cell) > 1 and measure_in(cell))
        roles = roles.changed(measure=measures[:1])
    return roles


def _with_stand_in(roles: Roles) -> Roles:
    """An error or an interval that has no estimate belongs to Fisher's z, or to a correlation."""
    have = roles.candidates
    if "estimate" in have or {"se", "variance", "lower"}.isdisjoint(have):
        return roles
    if "fisher" in have:
        return roles.changed(estimate=have["fisher"])
    if "correlation" in have and {"n", "z"}.isdisjoint(have):
        return roles.changed(estimate=have["correlation"])
    return roles


def _with_packed(roles: Roles, results: list[int], intervals: list[int]) -> Roles:
    """Give packed columns the roles of their parts, unless plain columns already serve."""
    have, named = roles.candidates, roles.named
    named_result = "estimate" in named and have["estimate"][0] in results
    if "estimate" in have and not named_result:
        has_limits = "lower" in have and "upper" in have
        if intervals and not has_limits:
            return roles.changed(lower=intervals, upper=intervals)
        if has_limits or "se" in have or "variance" in have or "estimate" in named:
            return roles
    if not results:
        return roles
    dropped = {role: () for role in ("se", "variance") if role not in named}
    return roles.changed(estimate=results, lower=results, upper=results, **dropped)


def by_contents(roles: Roles, frame: pl.DataFrame) -> Roles:
    """Assign the roles again, now that it is known which columns are unused or packed."""
    named = {role: roles.columns[role] for role in roles.named}
    results, intervals = _packed_columns(roles, frame)
    if named.get("estimate") in results:
        results = [named["estimate"]]
    if "interval" in named:
        intervals = [named.pop("interval")]
        named["lower"] = named["upper"] = intervals[0]
    roles = assign(roles.grid, roles.layout, named, {*_unused(roles, frame), *results, *intervals})
    roles = _with_stand_in(_with_descriptions(roles, frame))
    return _with_packed(roles, results, intervals)


def check_lost_signs(roles: Roles, frame: pl.DataFrame, notes: Notes) -> None:
    """A statistic that is never negative may have left its signs in an unfamiliar column.

    That is an error if the column's words or its header suggest signs, and otherwise a warning.
    """
    grid, columns = roles.grid, roles.columns
    role = "t" if "t" in columns else "z"
    if role not in columns or {"sign", "estimate"} & columns.keys() or roles.named & {"t", "z"}:
        return
    statistic = columns[role]
    if holds(tidy(frame[str(statistic)]), r"^-[\d.,]").any():
        return
    worded = _all_cells(frame, roles.spare, lambda cell: cell in _SIGN_WORDS)
    for index in sorted(roles.spare):
        cells = tidy(frame[str(index)])
        says_negative = index in worded and cells.is_in(DATA["words"]["sign"]["-1"]).any()
        if says_negative or holds(cells, r"^-[\d.,]+$").any():
            doubt = (
                f"value in column {grid.title(statistic)} is below 0, and column "
                f"{grid.title(index)} may hold the signs. Give "
                f"{role_option('sign', grid.headers[index])} if it does"
            )
            if says_negative or fits(grid.headers[index], "{signed}"):
                as_it_is = role_option(role, grid.headers[statistic])
                raise TableError(f"no {doubt}, or else {as_it_is}")
            notes.warn(f"No {doubt}.")
            return


# The cells as numbers.


def _unpacked(text: pl.Series, with_estimate: bool) -> tuple[dict[str, pl.Series], Mask]:
    """The text of each role in a packed column, and the rows that cannot be unpacked."""
    cells = with_joined_signs(tidy(text))
    pattern = _PACKED_RESULT if with_estimate else _PACKED_INTERVAL
    parts = cells.str.extract_groups(pattern).struct.unnest().to_dict()
    wrong = parts["lower"].is_null() & ~cells.is_in(MISSING)
    if with_estimate:  # an estimate may stand alone
        alone = cells.str.contains(rf"^{_NUMBER}$")
        parts["estimate"] = cells.zip_with(alone, parts["estimate"])
        wrong &= ~alone
    if not parts["level"].count():
        del parts["level"]
    # A wrong cell is kept whole, for a message to quote.
    return {role: cells.zip_with(wrong, part) for role, part in parts.items()}, wrong.to_numpy()


def _badly_packed(column: Column, wrong: Mask) -> Column:
    """In the rows that could not be unpacked, that is the column's only fault."""
    faults = [Fault(wrong, "is not written like 1.2 (0.9 to 1.6)")]
    faults += [fault.within(~wrong) for fault in column.faults]
    return replace(column, value=np.where(wrong, np.nan, column.value), faults=faults)


def _numeric_columns(
    roles: Roles, frame: pl.DataFrame, decimal: str | None, level_given: bool
) -> dict[str, Column]:
    places = {role: index for role, index in roles.columns.items() if role in NUMERIC}
    if level_given:
        places.pop("level", None)
    text = {role: frame[str(index)] for role, index in places.items()}
    parts: dict[str, pl.Series] = {}
    if "lower" in places and places["lower"] == places.get("upper"):
        parts, wrong = _unpacked(text["lower"], places["lower"] == places.get("estimate"))
        text |= parts
        places |= dict.fromkeys(parts, places["lower"])
    notation = Notation.of(roles.grid, (text[role] for role in text if role != "level"), decimal)
    columns = {role: numbers(role, roles.grid, places[role], text[role], notation) for role in text}
    for role in columns:
        if parts and places[role] == places["lower"]:
            columns[role] = _badly_packed(columns[role], wrong)
    return columns


def _as_level(column: Column) -> Column:
    """Read each of 95, 0.95 and 0.05 as 0.95."""
    share = np.where(column.value > 1, column.value / 100, column.value)
    column = replace(column, value=np.maximum(share, 1 - share))
    return column.faulted(column.value >= 1, "is no confidence level, such as 95 or 0.95")


def _ratio_rows(roles: Roles, frame: pl.DataFrame) -> Column | None:
    """1 for a ratio and 0 for a difference, if a column of measures names both kinds."""
    if (index := roles.columns.get("measure")) is None:
        return None
    grid, text = roles.grid, frame[str(index)]
    names = text.unique().head(_MOST_MEASURES)
    scales = {name: scale_in(name) for name in names if measure_in(name)}
    if not {"ratio", "difference"} <= set(scales.values()):
        return None
    ratios = [name for name, scale in scales.items() if scale == "ratio"]
    is_ratio = text.is_in(ratios).cast(pl.Float64).to_numpy()
    return Column("is_ratio", grid.headers[index], grid.title(index), text, is_ratio)


def study_cells(
    roles: Roles, frame: pl.DataFrame, decimal: str | None, *, level_given: bool
) -> Cells:
    """The numbers of each role. If the user gave the level, a column of levels is ignored."""
    columns = _numeric_columns(roles, frame, decimal, level_given)
    if roles.layout.revman:
        columns = _revman.without_zeros(columns)
    if "level" in columns:
        columns["level"] = _as_level(columns["level"])
    if one_sided := columns.pop("one_sided", None):  # yes is 1 and no is 0, for 1 and 2 tails
        columns.setdefault("tails", replace(one_sided, role="tails", value=2 - one_sided.value))
    if is_ratio := _ratio_rows(roles, frame):
        columns["is_ratio"] = is_ratio
    return Cells(frame["row"].to_numpy(), columns)
