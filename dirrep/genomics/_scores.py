"""A file's z-scores. The reading is settled on its first rows, and then applied to every block."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl
from scipy import special

from ..base._types import Array
from ..tables._agreement import FIT, far_apart, gap
from ..tables._cells import (
    Cells,
    Column,
    Fault,
    Mask,
    Notation,
    Problem,
    any_rows,
    holds,
    numbers,
    rounding,
)
from ..tables._choice import Choice, choose
from ..tables._conventions import Stated, settle
from ..tables._errors import Notes, TableError
from ..tables._layouts import DATA, scale_in
from ..tables._readings import NUMERIC, Reading, read
from ..tables._roles import Roles, role_option
from ..tables._routes import Convention
from ._columns import Study

_SETTLED_ON = 300  # rows: plenty to tell conventions apart, and few enough to try them all
_FEWEST_ROWS = 20  # fewer say too little about a column's habits
_TOLERATED = 0.05  # the share of rows that may contradict the reading
_MOST_DF = 30  # chi-square tests with up to this many degrees of freedom are recognised
_FINEST_FIXED = 1e-11  # a smaller slack means more than ten decimals, which is no fixed format
_LARGEST_Z = float(-special.ndtri_exp(np.log(5e-324) - np.log(2)))  # that of the smallest double
_LOG_FLOORS = np.log(DATA["cells"]["floors"])
_NEAR_FLOORS = _LOG_FLOORS.max() + 1  # only logarithms below this need be compared with them
_LEAST_SLOPE = 0.79  # the logarithm of p changes at least sqrt(2 / pi) times as fast as z
_NOISE = 1e-9  # of floating-point arithmetic
_SIGNIFICANT_Z = 2  # beyond this, an estimate that was rounded to 0 has lost a sign that matters


@dataclass(frozen=True)
class Plan:
    """How every block of a file is to be read."""

    roles: Roles
    notation: Notation
    convention: Convention
    choices: frozenset[str]  #: What counts as the user's choice, for ``read``.
    order: tuple[str, ...]  #: The routes that are used, best first.
    decider: str | None  #: The p-value that overrules an estimate and its error.
    floor: float  #: The z-score of a p-value of 0, where nothing else gives one.
    how: str  #: The formula, in words.
    assumed: bool  #: Nothing showed the scale.

    @property
    def numeric(self) -> dict[str, int]:
        """The column of each role that holds numbers."""
        return {role: index for role, index in self.roles.columns.items() if role in NUMERIC}


class Scores(NamedTuple):
    """The z-scores of one block, and the rows that the account mentions."""

    z: Array
    faulty: Mask  #: Rows with a value that cannot be right, as programs write for a failed fit.
    complaint: str  #: Of the first of those.
    underflowed: Mask  #: The p-value is written as 0.
    from_p: Mask  #: The p-value overruled the estimate and its error.
    signless: Mask  #: The estimate was rounded to no effect, although its p-value is small.


def _cells(roles: Roles, frame: pl.DataFrame, notation: Notation) -> Cells:
    columns = {
        role: numbers(role, roles.grid, index, frame[str(index)], notation)
        for role, index in roles.columns.items()
        if role in NUMERIC
    }
    return Cells(frame["row"].to_numpy(), columns)


# The plan.


def _scale(study: Study, roles: Roles, cells: Cells) -> str | None:
    """The scale that counts as stated for this file.

    One that was given for all files may be meant for another. So the file keeps its own if its
    values suit it: differences of which some are negative, or ratios of which none is.
    """
    if study.own.scale or "estimate" not in cells.columns:
        return study.own.scale
    estimate = cells.columns["estimate"]
    in_header = scale_in(estimate.header)
    if not study.shared.scale:
        return None if in_header else roles.layout.scale
    suitable = "difference" if (estimate.value < 0).any() else "ratio"
    return suitable if (in_header or roles.layout.scale) == suitable else study.shared.scale


def _check_conflicts(chosen: Choice, named: bool, notes: Notes) -> None:
    """Sizes are left to the program's p-value. Signs, and a column of z-scores, must agree."""
    for conflict in chosen.conflicts():
        if conflict.severity != "size" and conflict.rows.mean() >= _TOLERATED:
            if not named:
                raise TableError(f"the {conflict.message}")
            notes.warn(f"The {conflict.message}.")


def _in_order(chosen: Choice) -> list[Reading]:
    """The usable readings, best first. A column of z-scores leads if many rows preferred it."""
    usable = [reading for reading in chosen.readings if reading.usable]
    for reading, rows in chosen.parts():
        if reading.route.is_z and rows.mean() > _TOLERATED:
            usable.remove(reading)
            usable.insert(0, reading)
    return usable


def _of_several_effects(p: Reading, readings: Sequence[Reading]) -> bool:
    """Whether the p-value is that of a chi-square with more than one degree of freedom."""
    by_name = {reading.name: reading for reading in readings}
    statistic = by_name.get("chisq") or by_name.get("statistic")
    if statistic is None or (statistic.column.value < 0).any():
        return False
    log_p = np.log(2) + special.log_ndtr(-np.abs(p.result.z))
    tails = np.log([special.chdtrc(df, statistic.column.value) for df in range(1, _MOST_DF + 1)])
    rows_by_df = np.isclose(tails, log_p, rtol=0.02, atol=0.002).sum(axis=1)  # within rounding
    rows_as_z = np.count_nonzero(gap(p, statistic) <= FIT)
    return bool(rows_by_df[1:].max() > max(rows_by_df[0], rows_as_z))


def _warn_of_distant_p(first: Reading, p: Reading, notes: Notes) -> None:
    share = far_apart(first, p).mean()
    if len(p.cells.rows) >= _FEWEST_ROWS and share > _TOLERATED:
        notes.warn(
            f"In {share:.0%} of the first rows, {p.title} is far from z = {first.how}. It "
            "decided the size of z, so check that it holds raw, two-sided p-values; or "
            f"name the columns with {role_option('estimate')} and {role_option('se')}."
        )


def _with_decider(
    order: list[Reading], readings: Sequence[Reading], needs_p: bool, notes: Notes
) -> tuple[list[Reading], Reading | None]:
    """The readings to use, and the p-value that overrules a printed estimate, if one does.

    A program's p-value may come from a better test than estimate / se. Its logarithm is preferred,
    since that cannot underflow.
    """
    first = order[0]
    pvalues = [reading for reading in order if reading.route.kind == "pvalue"]
    if first.route.kind != "printed" or not pvalues or first.convention.one_sided:
        return order, None
    p = pvalues[-1]  # log10p follows p
    if _of_several_effects(p, readings):
        notes.remark(f"The p-value in {p.title} is of several effects at once, and was not used.")
        return [reading for reading in order if reading not in pvalues], None
    if not needs_p:
        _warn_of_distant_p(first, p, notes)
    return order, p


def _floor(p: Column | None) -> float:
    """The z-score of a p-value of 0.

    In a column with a fixed number of decimals, 0.000 is a rounded value, and is read as 0.0005.
    In any other it is an underflow.
    """
    if p is None:
        return _LARGEST_Z
    known = p.value < 0
    slack, large = rounding(p.text)[known], p.value[known] > np.log(0.1)
    if len(slack) < _FEWEST_ROWS or not large.any():
        return _LARGEST_Z
    finest = slack.min()
    fixed = slack[large].min() < 1.01 * finest  # large p-values have as many decimals as any
    if fixed and finest > _FINEST_FIXED:
        return float(-special.ndtri(finest / 2))
    return _LARGEST_Z


def plan(study: Study, roles: Roles, sample: pl.DataFrame, notes: Notes) -> Plan:
    """Settle from a file's first rows how its numbers are written, and which columns give z."""
    used = [sample[str(i)] for role, i in roles.columns.items() if role in (*NUMERIC, "frequency")]
    notation = Notation.of(roles.grid, used, study.decimal)
    all_cells = _cells(roles, sample, notation)
    cells = _cells(roles, sample.gather_every(1 + len(sample) // _SETTLED_ON), notation)
    named = roles.named - {"estimate"} if roles.layout.suffixed else roles.named
    user_chose = bool(named & NUMERIC)

    stated = Stated(named, _scale(study, roles, all_cells), log_errors=True)
    settling = Notes()  # its warnings are dropped: among so many rows, a few fit anything by chance
    convention, assumed = settle(cells, stated, settling)
    notes.remarks += settling.remarks

    choices = frozenset({*stated.choices, "scale"})
    chosen = choose(read(cells, convention, choices))
    _check_conflicts(chosen, user_chose, notes)
    order, decider = _in_order(chosen), None
    if not user_chose:
        order, decider = _with_decider(order, chosen.readings, roles.layout.needs_p, notes)
    how = f"z = {order[0].how}"
    if decider:
        how += f", or from the p-value in {decider.column.title} where that differs"
    return Plan(
        roles=roles,
        notation=notation,
        convention=convention,
        choices=choices,
        order=tuple(reading.name for reading in order),
        decider=decider.name if decider else None,
        floor=_floor(all_cells.columns.get("p")),
        how=how,
        assumed=assumed,
    )


# The scores of one block.


def _differs(z: Array, p: Reading) -> Mask:
    """Where z is not that of the p-value, whichever way that was rounded."""
    column = p.column
    logged = column.role == "log10p"
    slack = column.slack * np.log(10) if logged else column.slack  # of the natural logarithm
    # A bound settles most rows, and only the rest need the p-value of z.
    differs = _LEAST_SLOPE * np.abs(np.abs(z) - np.abs(p.result.z)) > slack + _NOISE
    rows = np.flatnonzero(~differs)
    log_p, printed = np.log(2) + special.log_ndtr(-np.abs(z[rows])), column.value[rows]
    if logged:
        differs[rows] = np.abs(log_p + np.log(10) * printed) > slack[rows] + _NOISE
    else:  # a p-value is rounded on its own scale
        differs[rows] = np.abs(np.expm1(log_p - printed)) > _NOISE - np.expm1(-slack[rows])
    return np.asarray(differs)


def _overruled(z: Array, p: Reading) -> Mask:
    """The rows that take z from the p-value. One such as R's 2.2e-16 is only a bound on z."""
    overruled = _differs(z, p) & p.has_z
    if p.column.role == "p":
        tiny = np.flatnonzero(p.column.value < _NEAR_FLOORS)
        at_floor = np.isclose(p.column.value[tiny, None], _LOG_FLOORS, rtol=0, atol=1e-5)
        beyond = np.abs(z[tiny]) > np.abs(p.result.z[tiny])
        overruled[tiny] &= ~(at_floor.any(axis=1) & beyond)
    return overruled


def _failures(first: Reading, p: Reading | None) -> Iterator[tuple[Column, Fault]]:
    """The faults that show a failed fit. Those that come from printing are dealt with apart."""
    for column, fault in first.faults + (p.faults if p else []):
        if fault.kind in (Problem.ZERO_P, Problem.BOUND, Problem.NO_SIGN):
            continue
        if column.role == "se" and p:  # the p-value can replace an error that was rounded to 0
            rounded = holds(column.text.cast(pl.String), r"^0?[.,]00+$")
            fault = fault.within(~(rounded & (np.abs(p.result.z) > 0)))
        if fault.rows.any():
            yield column, fault


def _of_zero_p(readings: Mapping[str, Reading], floor: float) -> Array:
    """The z-score for a p-value of 0: as large as the row's statistic, or else the floor."""
    size = np.array(floor)
    statistics = [readings[name] for name in ("t", "statistic", "chisq") if name in readings]
    if statistics:
        theirs = np.minimum(np.abs(statistics[0].result.z), _LARGEST_Z)
        size = np.where(np.isnan(theirs), floor, theirs)
    return np.asarray(readings["p"].sign * size)


def _check_bounds(p: Reading, z: Array) -> None:
    """Stop at a p-value such as "<0.001", unless other columns gave its row a z-score."""
    for fault in p.column.faults:
        if fault.kind is Problem.BOUND and (needed := fault.within(np.isnan(z))).rows.any():
            raise TableError(p.column.complaint(p.cells.rows, needed))


def scores(plan: Plan, frame: pl.DataFrame) -> Scores:
    """Read one block of rows as the plan says."""
    cells = _cells(plan.roles, frame, plan.notation)
    readings = {each.name: each for each in read(cells, plan.convention, plan.choices)}
    first = readings[plan.order[0]]
    decider = readings[plan.decider] if plan.decider else None
    no_rows = np.zeros(len(frame), bool)

    failures = list(_failures(first, decider))
    failed = any_rows([no_rows, *(fault.rows for _, fault in failures)])
    complaint = ""
    if failures:
        column, fault = failures[0]
        complaint = column.complaint(cells.rows, fault)

    z = first.result.z
    from_p = signless = underflowed = no_rows
    if decider:
        from_p = _overruled(z, decider)
        signless = (z == 0) & (decider.size > _SIGNIFICANT_Z)
        z = np.where(from_p, decider.result.z, z)
    for name in plan.order[1:]:
        if (missing := np.isnan(z) & ~failed).any():
            z = np.where(missing, readings[name].result.z, z)
    if "p" in plan.order:
        underflowed = cells.columns["p"].rows_with(Problem.ZERO_P) & ~failed
        if (missing := np.isnan(z) & underflowed).any():
            z = np.where(missing, _of_zero_p(readings, plan.floor), z)
        _check_bounds(readings["p"], z)
    if plan.roles.layout.needs_p and (p := cells.pvalue):
        z = np.where(np.isnan(p.value) & ~p.rows_with(), np.nan, z)
    return Scores(z, failed, complaint, underflowed, from_p & ~failed, signless & ~failed)
