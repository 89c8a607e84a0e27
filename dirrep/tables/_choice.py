"""Stage 4b: set stale readings aside, and give each row the best of the rest."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..base._types import Array
from ..base._wording import option
from ._agreement import (
    FIT,
    MISFIT,
    apart,
    effect_gap,
    far_apart,
    gap,
    gives_z,
    opposed,
    sizes,
    z_gap,
)
from ._cells import Mask, distinct, present
from ._errors import Notes
from ._layouts import fits
from ._readings import Reading
from ._roles import role_option
from ._routes import sign_of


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


_LOPSIDED = 0.5  # how far an estimate may be from its interval's middle, in standard errors
_COARSE = 0.3  # the share of a z-score that rounding may leave open


class Conflict(NamedTuple):
    rows: Mask
    witness: str
    #: "sign" and "grave" are so in any row, and "size" where it holds in most; "mild" never stops.
    weight: str
    compared: int  #: In how many rows the two could be compared.
    advice: str = ""

    @property
    def stops(self) -> bool:
        most = self.rows.sum() > max(1, self.compared / 2)
        return self.weight in ("sign", "grave") or (self.weight == "size" and bool(most))


def _sign_conflicts(used: Reading, rows: Mask) -> Iterator[Conflict]:
    """With the columns that give only a sign."""
    columns, z = used.cells.columns, used.result.z
    values = {role: column.value for role, column in columns.items()}
    unsigned = not (z < 0).any()
    lone = used.route.kind == "statistic" and unsigned and not used.signs  # so any hint counts
    if lone and {"mean1", "mean2"} <= columns.keys():
        wrong = rows & (z > 0) & (values["mean1"] < values["mean2"])
        means = used.cells.titles(["mean1", "mean2"])
        yield Conflict(wrong, f"columns {means}", "sign", 0, "Add a column of signs")
    for role in "sign", "estimate", *["correlation"] * lone:
        if role not in columns or role in (*used.route.roles, *used.signs[:1]):
            continue
        column = columns[role]
        theirs = sign_of(role, values, used.convention)
        advice = f"If the signs are in that column, give {role_option('sign', column.header)}"
        words = present(column.text)
        if role == "sign" and column.faults and unsigned and words.n_unique() > 1:
            witness = f"column {column.title}, whose cells ({distinct(words)}) are no signs,"
            advice = "Write + and - there, or rename the column"
            yield Conflict(rows & column.rows_with(), witness, "sign", 0, advice)
        # A column with no negative cell may have lost its signs, or hold a constant code.
        stated = (words != "1").any() if role == "sign" else used.convention.scale == "ratio"
        if stated or (theirs < 0).any():
            wrong = rows & (theirs * z < 0)
            yield Conflict(wrong, f"column {column.title}", "sign", 0, advice * unsigned)


def conflicts(choice: Choice, computed: bool) -> Iterator[Conflict]:
    for used, rows in choice.parts():
        yield from _sign_conflicts(used, rows)
        header = used.cells.columns[used.route.roles[0]].header
        crude = computed or fits(header, "a(or|hr|rr) adj.*")  # raw data need not bear that out
        for other in choice.readings:
            if other is used:
                continue
            kind, compared = other.route.kind, int((rows & gives_z(other)).sum())
            bare = other.name in ("t", "statistic") and not (other.result.z < 0).any()
            if not (other.signs or kind == "size" or bare or other.name == "chisq"):
                source = other.cells.columns[other.route.roles[0]].header
                unsigned = used.route.kind == "statistic" and not (used.result.z < 0).any()
                advice = f"Name a column of signs, as with {role_option('sign', source)}"
                advice *= unsigned and other.name in ("correlation", "statistic", "t")
                weight = "mild" if crude and kind == "raw" else "sign"
                yield Conflict(rows & opposed(used, other), other.title, weight, compared, advice)
            overruled = kind == "printed" and not other.usable  # by the columns that were named
            overruled |= used.route.kind == "size" and kind == "printed"  # see choose
            if kind != "hint" and not overruled and (other.name != "t" or "df" in other.values):
                weight = {"raw": "mild", "printed": "grave"}.get(kind, "size")
                weight = "grave" if other.name == "z" else weight
                yield Conflict(rows & far_apart(used, other), other.title, weight, compared)


def in_words(conflict: Conflict, choice: Choice) -> str:
    used = choice.readings[choice.used[conflict.rows.argmax()]]
    what = "signs" if conflict.weight == "sign" else "z-scores"
    advice = conflict.advice or (
        f"Check the cells and {option('scale')}, or choose the columns, as with "
        f"{role_option('estimate')} and {role_option('se')}, or {role_option('z')}"
    )
    source = used.cells.titles([*used.route.roles, *used.signs[:1]])
    where = used.cells.where(conflict.rows)
    return f"{what} from {source} disagree with {conflict.witness} in {where}. {advice}"


def warn_of_numbers(choice: Choice, notes: Notes) -> None:
    """What is amiss with the numbers that were used."""
    for used, rows in choice.parts():
        lone = used.name == "z" and "n" in used.cells.columns and len(choice.readings) == 1
        if lone and rows.sum() > 1 and (np.abs(used.result.z[rows]) < 1.25).all():
            notes.warn(
                f"The values in {used.title} are all small. If they are Fisher's transformed "
                f"correlations, give {role_option('fisher', used.cells.columns['z'].header)}."
            )
    middle = next((each for each in choice.readings if each.name == "middle"), None)
    for used, rows in choice.parts():
        if middle is None or "lower" not in used.route.roles:
            continue
        cells = used.cells
        if (askew := rows & (effect_gap(used.spans[0], middle.spans[0]) > _LOPSIDED)).any():
            notes.warn(
                f"In {cells.where(askew)} the estimate is far from the middle of its interval, so "
                f"its z-score is doubtful. Check {option('scale')}."
            )
        lower, upper = cells.columns["lower"], cells.columns["upper"]
        slack = np.fmin(np.fmin(lower.slack, upper.slack), 0.25)  # whole numbers are often exact
        slack = np.fmin(slack, cells.columns[used.route.roles[0]].slack)
        if (coarse := rows & (2 * slack > _COARSE * (upper.value - lower.value))).any():
            notes.warn(
                f"In {cells.where(coarse)} the limits are rounded too coarsely to give a reliable "
                "z-score. Give more digits, a standard error or a p-value."
            )


def confirmation(choice: Choice) -> str:
    """Which other columns bear the reading out."""
    exact: dict[str, bool] = {}
    for used, rows in choice.parts():
        for other in choice.readings:
            if other is not used:
                off = gap(used, other, effect=other.name == "middle")[rows]
                amiss = far_apart(used, other) | opposed(used, other) & (other.route.kind == "raw")
                near = ~amiss[rows & gives_z(other)]
                if (off >= 0).any() and near.all() and other.title != used.title:
                    exact[other.title] = exact.get(other.title, True) and not (off > MISFIT).any()
                elif other.name == "middle" and (off >= 0).any() and not (off > MISFIT).any():
                    exact["the intervals' symmetry"] = True
    said = [
        f"{words} {' and by '.join(titles)}."
        for words, kind in (("Confirmed by", True), ("Roughly borne out by", False))
        if (titles := [title for title, same in exact.items() if same == kind])
    ]
    return " ".join(said) or "No other column checks this reading."
