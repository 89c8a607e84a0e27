"""A file's z-scores. The reading is settled on its first rows, and then applied to every block."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl
from scipy import special

from ..base._types import Array
from ..tables._agreement import FIT, far_apart, gap
from ..tables._cells import Cells, Column, Fault, Mask, Notation, Problem, numbers, rounding
from ..tables._choice import choose, conflicts, in_words
from ..tables._conventions import Stated, settle
from ..tables._errors import Notes, TableError
from ..tables._layouts import DATA, scale_in
from ..tables._readings import NUMERIC, Reading, read
from ..tables._roles import Roles, role_option
from ..tables._routes import Convention
from ._columns import Study

_SETTLED_ON = 300  # rows
_FLOORS = np.log(DATA["cells"]["floors"])
_TOLERATED = 0.05  # the share of rows that may contradict the reading
_SMALLEST = float(-special.ndtri_exp(np.log(5e-324) - np.log(2)))  # the z of the smallest double


@dataclass(frozen=True)
class Plan:
    roles: Roles
    notation: Notation
    convention: Convention
    choices: frozenset[str]
    order: tuple[str, ...]  #: The routes that are used, best first.
    decider: str | None  #: The p-value that overrules an estimate and its error.
    floor: float  #: The z-score of a p-value of 0, where nothing else gives one.
    how: str
    assumed: bool  #: Nothing showed the scale.

    @property
    def numeric(self) -> dict[str, int]:
        return {role: index for role, index in self.roles.columns.items() if role in NUMERIC}


class Scores(NamedTuple):
    z: Array
    faulty: Mask  #: Rows with a value that cannot be right, as programs write for a failed fit.
    complaint: str  #: Of the first of those.
    underflowed: Mask
    from_p: Mask
    signless: Mask  #: The estimate was rounded to no effect, although its p-value is small.


def _cells(roles: Roles, frame: pl.DataFrame, notation: Notation) -> Cells:
    columns = {
        role: numbers(role, roles.grid, index, frame[str(index)], notation)
        for role, index in roles.columns.items()
        if role in NUMERIC
    }
    return Cells(frame["row"].to_numpy(), columns)


def _scale(study: Study, roles: Roles, cells: Cells) -> str | None:
    """A scale given for all files may be meant for another, so a header that can be right stays."""
    if study.own.scale or "estimate" not in cells.columns:
        return study.own.scale
    estimate, shared = cells.columns["estimate"], study.shared.scale
    declared = scale_in(estimate.header)
    if not shared:
        return None if declared else roles.layout.scale
    negative = bool((estimate.value < 0).any())
    fitting = (declared or roles.layout.scale) == ("difference" if negative else "ratio")
    return (declared or roles.layout.scale) if fitting else shared


def _of_one_effect(readings: dict[str, Reading], p: Reading) -> bool:
    """False if the p-value is that of a chi-square with several degrees of freedom."""
    statistic = readings.get("chisq") or readings.get("statistic")
    if statistic is None or (value := next(iter(statistic.values.values()))).min(
        initial=0, where=value < 0
    ):
        return True
    log_p = np.log(2) + special.log_ndtr(-np.abs(p.result.z))
    tails = np.log([special.chdtrc(df, value) for df in range(1, 31)])
    fitting = np.isclose(tails, log_p, 0.02, 0.002).sum(axis=1)
    as_z = np.count_nonzero(gap(p, statistic) <= FIT)
    return bool(fitting[1:].max() <= max(fitting[0], as_z))


def _floor(p: Column | None) -> float:
    """In a column with a fixed number of decimals, 0 is a rounded value and no underflow."""
    if p is None or len(known := np.flatnonzero(p.value < 0)) < 20:
        return _SMALLEST
    slack, large = rounding(p.text)[known], p.value[known] > np.log(0.1)
    fixed = large.any() and slack[large].min() < 1.01 * slack.min() and slack.min() > 1e-11
    return float(-special.ndtri(slack.min() / 2)) if fixed else _SMALLEST


def _check(readings: list[Reading], named: bool, notes: Notes) -> None:
    """Sizes are left to the program's p-value. Signs, and a column of z-scores, must agree."""
    chosen = choose(readings)
    for conflict in conflicts(chosen, computed=False):
        if conflict.weight != "size" and conflict.rows.mean() >= _TOLERATED:
            if not named:
                raise TableError(f"the {in_words(conflict, chosen)}")
            notes.warn(f"The {in_words(conflict, chosen)}.")


def plan(study: Study, roles: Roles, sample: pl.DataFrame, notes: Notes) -> Plan:
    used = [sample[str(i)] for role, i in roles.columns.items() if role in (*NUMERIC, "frequency")]
    notation = Notation.of(roles.grid, used, study.decimal)
    everything = _cells(roles, sample, notation)
    cells = _cells(roles, sample.gather_every(1 + len(sample) // _SETTLED_ON), notation)
    named = roles.named - {"estimate"} if roles.layout.suffixed else roles.named
    stated = Stated(named, _scale(study, roles, everything), log_errors=True)
    said = Notes()
    convention, assumed = settle(cells, stated, said)
    notes.remarks += said.remarks  # among so many rows, a few fit anything by chance
    choices = frozenset({*stated.choices, "scale"})
    readings = read(cells, convention, choices)
    _check(readings, bool(named & NUMERIC), notes)
    usable = {each.name: each for each in readings if each.usable}
    order = list(usable)
    if "z" in order[1:] and (choose(readings).used == readings.index(usable["z"])).mean() > 0.05:
        order.insert(0, order.pop(order.index("z")))  # it has more digits than the estimate
    first, decider = usable[order[0]], None
    how = f"z = {first.how}"
    sizes = [name for name in ("log10p", "p") if name in usable]
    if first.route.kind == "printed" and sizes and not named & NUMERIC and not convention.one_sided:
        p = usable[decider := sizes[0]]
        if _of_one_effect({each.name: each for each in readings}, p):
            how += f", or from the p-value in {p.cells.titles([decider])} where that differs"
            if (
                len(cells.rows) >= 20
                and not roles.layout.needs_p
                and (share := far_apart(first, p).mean()) > _TOLERATED
            ):
                notes.warn(
                    f"In {share:.0%} of the first rows, {p.title} is far from z = {first.how}. It "
                    "decided the size of z, so check that it holds raw, two-sided p-values; or "
                    f"name the columns with {role_option('estimate')} and {role_option('se')}."
                )
        else:
            notes.remark(
                f"The p-value in {p.title} is of several effects at once, and was not used."
            )
            order, decider = [name for name in order if name not in sizes], None
    floor = _floor(everything.columns.get("p"))
    return Plan(roles, notation, convention, choices, tuple(order), decider, floor, how, assumed)


def _overruled(z: Array, p: Reading) -> Mask:
    """Where z is not that of the p-value, whichever way that was rounded."""
    column = p.cells.columns[p.name]
    slack = column.slack * (np.log(10) if p.name == "log10p" else 1)
    # The logarithm of p changes at least 0.79 times as fast as z, which settles most rows.
    overruled = 0.79 * np.abs(np.abs(z) - np.abs(p.result.z)) > slack + 1e-9
    rows = np.flatnonzero(~overruled)
    log_p, theirs = np.log(2) + special.log_ndtr(-np.abs(z[rows])), column.value[rows]
    if p.name == "log10p":
        overruled[rows] = np.abs(log_p + np.log(10) * theirs) > slack[rows] + 1e-9
    else:
        overruled[rows] = np.abs(np.expm1(log_p - theirs)) > 1e-9 - np.expm1(-slack[rows])
    return np.asarray(overruled)


def _failures(first: Reading, p: Reading | None) -> Iterator[tuple[Column, Fault]]:
    for reading in filter(None, (first, p)):
        for column, fault in reading.faults:
            if column.role == "se" and p:  # an error that was rounded to 0 is no failure
                zero = column.text.cast(pl.String).str.contains(r"^0?[.,]00+$").fill_null(False)
                fault = fault._replace(
                    rows=fault.rows & ~(zero.to_numpy() & (np.abs(p.result.z) > 0))
                )
            if fault.kind not in (Problem.ZERO_P, Problem.BOUND, Problem.NO_SIGN):
                yield column, fault


def scores(plan: Plan, frame: pl.DataFrame) -> Scores:
    cells = _cells(plan.roles, frame, plan.notation)
    readings = {each.name: each for each in read(cells, plan.convention, plan.choices)}
    first, p = readings[plan.order[0]], readings.get(plan.decider or "")
    z, (from_p, signless) = first.result.z, np.zeros((2, len(frame)), bool)
    if p:
        from_p = _overruled(z, p) & ~np.isnan(p.result.z)
        if p.name == "p":  # a program's least p-value is only a bound
            log_p = cells.columns["p"].value
            tiny = np.flatnonzero(log_p < -35)
            floored = np.isclose(log_p[tiny, None], _FLOORS, 0, 1e-5).any(axis=1)
            from_p[tiny] &= ~(floored & (np.abs(z[tiny]) > np.abs(p.result.z[tiny])))
        signless = (z == 0) & (p.size > 2)
        z = np.where(from_p, p.result.z, z)
    faults = list(_failures(first, p))
    failed = np.logical_or.reduce([from_p & False, *(fault.rows for _, fault in faults)])
    for name in plan.order[1:]:
        if (gaps := np.isnan(z) & ~failed).any():
            z = np.where(gaps, readings[name].result.z, z)
    underflowed, sized = from_p & False, readings.get("p")
    if sized and sized.name in plan.order:
        column = cells.columns["p"]
        underflowed = column.rows_with(Problem.ZERO_P) & ~failed
        if (gaps := underflowed & np.isnan(z)).any():
            hints = (
                readings[name].result.z for name in ("t", "statistic", "chisq") if name in readings
            )
            size = np.minimum(np.abs(next(hints, z)), _SMALLEST)
            z = np.where(gaps, sized.sign * np.where(np.isnan(size), plan.floor, size), z)
        for fault in column.faults:
            if fault.kind is Problem.BOUND and (bounded := fault.rows & np.isnan(z)).any():
                raise TableError(column.complaint(cells.rows, fault._replace(rows=bounded)))
    tested = cells.columns.get("p") or cells.columns.get("log10p")
    if plan.roles.layout.needs_p and tested:
        z = np.where(np.isnan(tested.value) & ~tested.rows_with(), np.nan, z)
    said = (column.complaint(cells.rows, fault) for column, fault in faults if fault.rows.any())
    return Scores(z, failed, next(said, ""), underflowed, from_p & ~failed, signless & ~failed)
