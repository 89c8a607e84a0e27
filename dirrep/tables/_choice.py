"""Stage 4b: set stale readings aside, and give each row the best of the rest."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..base._types import Array
from ._agreement import FIT, MISFIT, apart, far_apart, gap, gives_z, opposed, sizes, z_gap
from ._cells import Mask
from ._errors import Notes
from ._readings import Reading


class Choice(NamedTuple):
    readings: Sequence[Reading]
    used: NDArray[np.intp]  #: Each row's reading, or -1.

    def parts(self) -> Iterator[tuple[Reading, Mask]]:
        for index, reading in enumerate(self.readings):
            if (rows := self.used == index).any():
                yield reading, rows

    def field(self, name: str) -> Array:
        """A field of the rows' results, with NaN where a row has none."""
        values = np.full(len(self.used), np.nan)
        for reading, rows in self.parts():
            if (theirs := getattr(reading.result, name)) is not None:
                values[rows] = theirs[rows]
        return values

    def headers(self) -> dict[str, str]:
        """The header of each role that some row's z-score rests on."""
        return {
            role: reading.cells.columns[role].header
            for reading, _ in self.parts()
            for role in (*reading.values, *reading.signs[:1])
            if role != "is_ratio"
        }

    def how(self) -> str:
        parts = list(self.parts())
        return "; ".join(
            f"z = {reading.how}" + f" in {reading.cells.where(rows)}" * (len(parts) > 1)
            for reading, rows in parts
        )


def _stale(reading: Reading, readings: Sequence[Reading], computed: bool) -> bool:
    """Is it left over from another analysis? Two readings that agree outvote a third."""
    interval = next((each for each in readings if each.name == "interval"), None)
    if reading.name == "correlation":  # a table may hold a correlation that is not its effect
        others = [each for each in readings if each is not reading and each.usable]
        near = [np.fmin(gap(reading, each), gap(reading, each, effect=True)) for each in others]
        least = np.fmin.reduce(near) if near else np.empty(0)
        return bool((least > 0.15).sum() > (least <= 0.15).sum())
    if computed and interval and reading is not interval and reading.name != "middle":
        if reading.route.kind == "printed":
            return bool((gap(reading, interval) > FIT).any() or opposed(interval, reading).any())
        return bool(reading.route.kind == "raw" and far_apart(interval, reading).any())
    if reading.route.kind != "printed" or (computed and reading is interval):
        return False
    for rival in readings:
        if rival is not reading and rival.route.kind == "printed":
            off = gap(reading, rival)
            wrong = far_apart(rival, reading) if reading is interval else off > MISFIT
            votes = np.zeros(len(off), int)
            for third in readings:
                if third.route.kind != "printed" and third.name != "middle":
                    ours, theirs = gap(reading, third), gap(rival, third)
                    votes += (theirs <= FIT) & (ours > MISFIT) & wrong
                    votes -= (ours <= FIT) & (theirs > MISFIT)
            if (votes >= 0).all() and 2 * np.count_nonzero(votes) > max(2, (off >= 0).sum()):
                return True
    return False


def without_stale(readings: Sequence[Reading], computed: bool, notes: Notes) -> list[Reading]:
    """The columns that the user chose are kept, since those are then the only usable ones."""
    usable = [reading for reading in readings if reading.usable]
    stale = [each for each in readings if usable != [each] and _stale(each, readings, computed)]
    if all(reading in stale for reading in usable):
        stale = [reading for reading in stale if not reading.usable]
    for reading in stale:
        note = notes.remark if computed or reading.name == "correlation" else notes.warn
        note(f"The other columns do not bear out {reading.title}, so that was set aside.")
    return [reading for reading in readings if reading not in stale]


def _width(reading: Reading) -> Array:
    low, high = reading.spans[0].z
    return high - low


def _from_arms(printed: Reading, means: Reading) -> Mask:
    """The rows whose printed result is the arms' mean difference, and so a t-statistic."""
    ours = printed.spans[0]
    gaps: dict[str | None, list[Array]] = {}
    for span in means.spans:
        gaps.setdefault(span.result.measure, []).append(z_gap(ours, span))
    fitting = {name: np.fmin.reduce(each) <= FIT for name, each in gaps.items()}
    same = fitting["mean difference"] & (ours.effect is not None)
    # Where the spread is near 1, a standardised difference passes for a plain one.
    same &= same.sum() >= max(rows.sum() for rows in fitting.values())
    return np.asarray(same & np.isclose(ours.result.z, means.spans[1].result.z, 0.15, 0.15))


def _hidden_t(printed: Reading, p: Reading, readings: Sequence[Reading]) -> Mask:
    """Rows whose estimate / se is a t-statistic, of which only the p-value knows the degrees of
    freedom: the table prints that statistic, or an interval that is wider than a normal one."""

    def smaller(other: Reading) -> Mask:
        return (np.abs(other.result.z) < np.abs(printed.result.z)) & (gap(printed, other) > MISFIT)

    shown = np.zeros(len(p.cells.rows), bool)
    for other in readings if printed.result.df is None and printed.name != "interval" else ():
        if other.name in ("t", "statistic"):
            shown |= gap(printed, other) <= FIT
        elif other.name == "interval":
            shown |= smaller(other)
    return np.asarray(shown & smaller(p)) if shown.any() else shown


def choose(readings: Sequence[Reading]) -> Choice:
    """A row takes its first reading, unless a later one gives the same test more exactly."""
    index = np.full(len(readings[0].cells.rows), -1)
    for number, later in enumerate(readings):
        if not later.usable:
            continue
        better = (index < 0) & gives_z(later)
        for earlier, rows in Choice(readings, index).parts():
            ours = earlier.spans[0]
            if later.name == "means" and earlier.result.df is None and later.result.df is not None:
                better |= rows & _from_arms(earlier, later)
            elif later.route.kind == "size" and not later.convention.normal:
                better |= rows & _hidden_t(earlier, later, readings)
            if later.route.kind in ("statistic", "size"):
                size, finer = np.abs(earlier.result.z), 4 * _width(later) < _width(earlier)
                off = apart((size, size), sizes(later.spans[0].z)) > 0.05 * size
                alike = earlier.result.z * later.result.z > 0
                better |= rows & finer & off & alike & (z_gap(ours, later.spans[0]) <= FIT)
        index = np.where(better & gives_z(later), number, index)
    return Choice(readings, index)
