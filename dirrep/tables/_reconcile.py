"""Stage 4c: hold the other readings against the one that each row was given.

Different tests of one effect agree in sign and roughly in size. Only more than that is a conflict.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..base._wording import option
from ._agreement import MISFIT, effect_gap, far_apart, gap, gives_z, opposed
from ._cells import Mask, distinct, present
from ._choice import Choice
from ._errors import Notes
from ._layouts import fits
from ._readings import Reading
from ._roles import role_option
from ._routes import sign_of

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
