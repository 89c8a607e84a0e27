"""What a column's cells say about its role, and the cells of each role as numbers."""

import re
from collections.abc import Callable, Collection, Iterable
from dataclasses import replace

import numpy as np
import polars as pl

from ..tables._cells import Cells, Column, Fault, Notation, holds, numbers, present, tidy
from ..tables._errors import Notes, TableError
from ..tables._layouts import DATA, MISSING, fits, measure_in, scale_in
from ..tables._readings import NUMERIC
from ..tables._roles import Roles, assign, role_option

_NUMBER = r"[-+]?(?:\d+(?:[.,]\d+)?|[.,]\d+)(?:e[-+]?\d+)?"
# A dash between the limits has space on both sides or on neither, or it could be a minus sign.
_LIMITS = (
    r"(?:(?<level>\d\d(?:\.\d+)?) ?% ?(?:ci|cri)[:,= ]*)?"
    rf"(?<lower>{_NUMBER})(?: ?(?:[,;]|to) ?| - |-)(?<upper>{_NUMBER})"
)
#: The roles of columns that pack several numbers into a cell.
PACKED = {
    "cell": rf"^(?<estimate>{_NUMBER}) ?[\[(] ?{_LIMITS} ?[\])]$",
    "interval": rf"^[\[(]? ?{_LIMITS} ?[\])]?$",
}
_PLAIN = rf"^{_NUMBER}$"
_LEVEL = r"0?[.,](8|9\d*)0*|(80|9\d)([.,]\d+)? ?%?"
_ALPHA = r"0?[.,](0[15]|1)0*"
_ZERO = r"^0([.,]0+)?$"
#: Roles in which 0 is no value, in the layouts that write it for an unused cell.
_NEVER_ZERO = {"se", "linear_se", "oe_variance", "sd1", "sd2", "n1", "n2"}
#: Columns that are in use together, even if one of them holds only zeros.
_PARTNERS = ("events1", "events2"), ("mean1", "mean2"), ("estimate", "lower", "upper", "se")


def _unused(roles: Roles, frame: pl.DataFrame) -> set[int]:
    idle, signs = set(), roles.candidates.get("sign", ())
    for index in {index for found in roles.candidates.values() for index in found}:
        text = tidy(frame[str(index)])
        filled = present(text.replace("-", "-1") if index in signs else text)
        if filled.is_empty() or (roles.layout.zero_is_unused and holds(filled, _ZERO).all()):
            idle.add(index)
    for partners in _PARTNERS if roles.layout.zero_is_unused else ():
        columns = [roles.columns[role] for role in partners if role in roles.columns]
        if not idle.issuperset(columns):
            idle -= {index for index in columns if len(present(frame[str(index)]))}
    return idle


def _packed(roles: Roles, frame: pl.DataFrame, role: str) -> list[int]:
    found = []
    for index, header in enumerate(roles.grid.headers):
        about_limits = re.search(r"(?i)(?<![a-z])ci(?![a-z])|interval", header)
        effect = index in roles.candidates.get("estimate", ()) or scale_in(header)
        if about_limits or (effect and role == "cell"):
            cells = present(frame[str(index)])
            if (holds(cells, PACKED[role]) & ~holds(cells, r"^[-+]?[\d.,]+(e[-+]?\d+)?$")).any():
                found.append(index)
    return found


def _having(frame: pl.DataFrame, among: Iterable[int], fit: Callable[[str], object]) -> list[int]:
    """The columns all of whose cells fit."""
    filled = {index: set(present(frame[str(index)].head(200))) for index in sorted(among)}
    return [index for index, cells in filled.items() if cells and all(map(fit, cells))]


def _spare(roles: Roles) -> set[int]:
    taken = {index for found in roles.candidates.values() for index in found}
    return set(range(len(roles.grid.headers))) - taken


def _by_cells(roles: Roles, frame: pl.DataFrame) -> Roles:
    """Levels, sides and measures show in their cells; a level of evidence is no level."""
    grid, have, spare = roles.grid, roles.candidates, _spare(roles)
    if "level" not in roles.named:
        among = [*have.get("level", ()), *grid.having("ci") * ("events1" not in have)]
        alpha = grid.having("alpha")
        levels = _having(frame, set(among) - {*alpha}, re.compile(_LEVEL).fullmatch)
        roles = roles.changed(level=levels or _having(frame, alpha, re.compile(_ALPHA).fullmatch))
    if "p" in have and "tails" not in have:
        words = {word for group in DATA["words"]["tails"].values() for word in group}
        roles = roles.changed(
            tails=_having(frame, spare, (words - {"both", "left", "right"}).__contains__)
        )
    if "estimate" in have and "measure" not in have:
        roles = roles.changed(measure=_having(frame, spare, lambda x: x[1:] and measure_in(x))[:1])
    return roles


def lost_signs(roles: Roles, frame: pl.DataFrame, notes: Notes) -> None:
    """A statistic that is never negative may have left its signs in an unfamiliar column."""
    grid, columns = roles.grid, roles.columns
    statistic = columns.get("t", columns.get("z"))
    if statistic is None or {"sign", "estimate"} & columns.keys() or roles.named & {"t", "z"}:
        return
    if holds(tidy(frame[str(statistic)]), r"^-[\d.,]").any():
        return
    words = {word for group in DATA["words"]["sign"].values() for word in group}
    worded = _having(frame, _spare(roles), words.__contains__)
    for index in sorted(_spare(roles)):
        cells = tidy(frame[str(index)])
        says = index in worded and cells.is_in(DATA["words"]["sign"]["-1"]).any()
        if says or holds(cells, r"^-[\d.,]+$").any():
            doubt = (
                f"value in column {grid.title(statistic)} is below 0, and column "
                f"{grid.title(index)} may hold the signs. Give "
                f"{role_option('sign', grid.headers[index])} if it does"
            )
            if says or fits(grid.headers[index], "{signed}"):
                own = role_option("t" if "t" in columns else "z", grid.headers[statistic])
                raise TableError(f"no {doubt}, or else {own}")
            notes.warn(f"No {doubt}.")
            return


def by_contents(roles: Roles, frame: pl.DataFrame) -> Roles:
    """Assign the roles again, now that it is known which columns are unused or packed."""
    grid, named = roles.grid, {role: roles.columns[role] for role in roles.named}
    packed = {role: _packed(roles, frame, role) for role in PACKED}
    if named.get("estimate") in packed["cell"]:
        packed["cell"] = [named["estimate"]]
    if "interval" in named:
        packed["interval"] = [named.pop("interval")]
        named |= dict.fromkeys(("lower", "upper"), packed["interval"][0])
    unused = {*_unused(roles, frame), *packed["cell"], *packed["interval"]}
    roles = assign(grid, roles.layout, named, unused)
    roles = _by_cells(roles, frame)
    if "estimate" not in roles.candidates and {"se", "variance", "lower"} & roles.candidates.keys():
        stand_in = "correlation" if {"n", "z"}.isdisjoint(roles.candidates) else ""
        roles = roles.changed(
            estimate=roles.candidates.get("fisher") or roles.candidates.get(stand_in, ())
        )
    have, cell = roles.candidates.keys(), packed["cell"]
    limited = {"lower", "upper"} <= have
    if "estimate" in have and named.get("estimate") not in cell:
        if packed["interval"] and not limited:
            return roles.changed(lower=packed["interval"], upper=packed["interval"])
        if limited or {"se", "variance"} & have or "estimate" in named:
            return roles
    if not cell:
        return roles
    own = {role: () for role in ("se", "variance") if role not in named}
    return roles.changed(estimate=cell, lower=cell, upper=cell, **own)


def _ratio_rows(roles: Roles, frame: pl.DataFrame) -> Column | None:
    """From a column of measures that names both ratios and differences."""
    if (index := roles.columns.get("measure")) is None:
        return None
    grid, text = roles.grid, frame[str(index)]
    scales = {name: scale_in(name) for name in text.unique().head(50) if measure_in(name)}
    if len(set(scales.values()) - {None}) < 2:
        return None
    ratio = text.replace_strict({n: float(s == "ratio") for n, s in scales.items()}, default=0)
    return Column("is_ratio", grid.headers[index], grid.title(index), text, ratio.to_numpy())


def study_cells(
    roles: Roles, frame: pl.DataFrame, decimal: str | None, ignored: Collection[str]
) -> Cells:
    grid = roles.grid
    places = {r: i for r, i in roles.columns.items() if r in NUMERIC and r not in ignored}
    text = {role: frame[str(index)] for role, index in places.items()}
    unread, packing = {}, places.get("lower")
    if packing is not None and packing == places.get("upper"):
        cells = tidy(text["lower"])
        role = "cell" if packing == places.get("estimate") else "interval"
        parts = cells.str.extract_groups(PACKED[role]).struct.unnest().to_dict()
        plain = cells.str.contains(_PLAIN) & (role == "cell")
        if role == "cell":
            parts["estimate"] = cells.zip_with(plain, parts["estimate"])
        if not parts["level"].count():
            del parts["level"]
        wrong = (parts["lower"].is_null() & ~cells.is_in(MISSING) & ~plain).to_numpy()
        unread["lower"] = Fault(wrong, "is not written like 1.2 (0.9 to 1.6)")
        text |= {role: part.zip_with(pl.Series(~wrong), cells) for role, part in parts.items()}
        places |= dict.fromkeys(parts, packing)
    notation = Notation.of(grid, (text[role] for role in text if role != "level"), decimal)
    columns = {role: numbers(role, grid, places[role], text[role], notation) for role in text}
    for role, column in columns.items():
        if unread and places[role] == packing:
            wrong = unread["lower"].rows
            faults = [unread["lower"], *(f._replace(rows=f.rows & ~wrong) for f in column.faults)]
            column = replace(column, value=np.where(wrong, np.nan, column.value), faults=faults)
        if roles.layout.zero_is_unused:
            zero = holds(column.text, _ZERO) & (role in _NEVER_ZERO)
            if role in ("lower", "upper", "linear") and "lower" in text and "upper" in text:
                blank = (holds(text[each], f"{_ZERO}|^$") for each in (role, "lower", "upper"))
                zero = np.logical_and.reduce(list(blank))
            faults = [fault._replace(rows=fault.rows & ~zero) for fault in column.faults]
            column = replace(column, value=np.where(zero, np.nan, column.value), faults=faults)
        if role == "level":  # as a percentage, a share, or what that leaves out
            share = np.where(column.value > 1, column.value / 100, column.value)
            column = replace(column, value=np.maximum(share, 1 - share))
        columns[role] = column
    if flags := columns.pop("one_sided", None):
        columns.setdefault("tails", replace(flags, role="tails", value=2 - flags.value))
    if ratios := _ratio_rows(roles, frame):
        columns["is_ratio"] = ratios
    return Cells(frame["row"].to_numpy(), columns)
