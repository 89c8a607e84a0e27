"""Recognise a pooled row by its numbers: they are what the rows beside it add up to."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from ..base._types import Array
from ..tables._cells import Mask, holds
from ..tables._choice import Choice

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
