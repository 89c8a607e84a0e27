"""Stage 4a: of the conventions that a table may follow, keep the one that its readings bear out.

Each question lists its candidates. A row backs one candidate against another if some check fits
under the first and fails under the second.
"""

import re
from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

import numpy as np

from ..base._types import Array
from ..base._wording import option, quoted
from ._agreement import FIT, MISFIT, Check, gaps
from ._cells import Cells, Mask
from ._errors import Notes, TableError
from ._layouts import fits, key, scale_in
from ._readings import first_usable, read, recast
from ._roles import role_option
from ._routes import Convention

#: What the option `scale` takes. A logged ratio is a difference like any other.
SCALES = {"ratio": "ratio", "difference": "difference", "log": "difference"}
_GROSS = 0.2
_LEVELS = 0.95, 0.9, 0.99, 0.8


class Stated(NamedTuple):
    """What the user, the layout or the text around the table has said."""

    named: Collection[str] = ()
    scale: str | None = None
    confidence: float | None = None
    normal: bool = False
    computed: bool = False  #: See Layout.
    log_errors: bool = False  #: The standard error of a ratio is that of its logarithm.
    measure: str = ""  #: The name of the effect measure, if a column gives one.
    caption: str = ""

    @property
    def choices(self) -> set[str]:
        return {*self.named, *(["scale"] if self.scale else [])}


class Candidate(NamedTuple):
    convention: Convention
    says: str
    #: "open": it stays in doubt until some row speaks against it. "barred": it contradicts a
    #: header, so evidence for it is a conflict. "side": only evidence for it matters.
    standing: str = "side"


class Question(NamedTuple):
    candidates: Sequence[Candidate]  #: The first is presumed.
    advice: str
    #: Rows that speak for a losing candidate stop the reading, and are not just warned of.
    unanimous: bool = False


def checked_scale(scale: str | None) -> str | None:
    if scale is not None and scale not in SCALES:
        choices = ", ".join(SCALES)
        raise TableError(f"{option('scale')} must be one of {choices}, not {quoted(scale)}")
    return scale and SCALES[scale]


def _z_column(cells: Cells, c: Convention, stated: Stated) -> Question | None:
    columns = cells.columns
    if "z" not in columns or "z" in stated.named or (np.abs(columns["z"].value) > 2).any():
        return None
    if {"se", "variance", "n", "lower", "estimate"}.isdisjoint(columns):
        r, z = columns.get("correlation"), columns["z"]
        if r and np.nanmedian(np.abs(np.tanh(z.value) - r.value) - r.slack - z.slack) <= 0:
            raise TableError(
                f"{z.title} is Fisher's transformation of {r.title}, and no z-score; name the "
                f"sample sizes with {role_option('n')}"
            )
        return None
    lone_error = "estimate" not in columns and not {"se", "variance"}.isdisjoint(columns)
    title = columns["z"].title
    fisher = c._replace(fisher=True), f"{title} holds Fisher's transformed correlations"
    header = columns["z"].header
    return Question(
        [
            Candidate(c, f"{title} holds z-scores"),
            Candidate(*fisher, "open" if lone_error else "side"),
        ],
        f"Give {role_option('z', header)} for z-scores, or {role_option('estimate', header)} for "
        "Fisher's z",
    )


def declared_scale(cells: Cells, stated: Stated) -> str | None:
    """What the user, the estimate's header or a program's own column of measures says."""
    if stated.scale or "estimate" not in cells.columns:
        return stated.scale
    header = cells.columns["estimate"].header
    if key(header) == "yi" and {"se", "variance"}.isdisjoint(cells.columns):
        return None  # metafor's transf=exp keeps that name, and drops the variance
    return scale_in(header) or (scale_in(stated.measure) if stated.computed else None)


def _scale(cells: Cells, c: Convention, stated: Stated) -> Question | None:
    columns = cells.columns
    if "estimate" not in columns:
        return None
    estimate, declared = columns["estimate"], declared_scale(cells, stated)
    error = columns.get("se") or columns.get("variance")
    limits = [columns[role].value for role in ("lower", "upper") if role in columns]
    has_limits = len(limits) == 2 and bool((limits[0] < limits[1]).any())
    positive = not (estimate.value < 0).any()
    small = not (np.abs(limits) >= 1).any()

    def candidate(says: str, standing: str = "side", **changes: object) -> Candidate:
        return Candidate(c._replace(**changes), f"{estimate.title} holds {says}", standing)  # type: ignore[arg-type]

    differences = [candidate("differences (or log ratios)")]
    if has_limits and not (stated.computed or (limits[0] <= 0).any()):
        differences.append(candidate("logarithms, but the limits are ratios", limits="ratio"))
    if has_limits and small and not stated.computed:
        differences.append(candidate("Fisher's z, but the limits do not", limits="correlation"))
        differences.append(candidate("correlations, with Fisher's limits", scale="correlation"))
    ratios = [candidate("raw ratios", scale="ratio")]
    if error and not (stated.log_errors or fits(error.header, "{log_errors}")):
        unsure = declared == "ratio" and not stated.scale
        ratios.append(
            candidate("raw ratios, with their own errors", scale="ratio", natural_se=True)
        )
        if unsure:
            says = f"{error.title} is the error of the logarithm of {estimate.title}"
            ratios[0] = ratios[0]._replace(says=says)
            says = f"{error.title} is the error of the ratio itself"
            ratios[1] = ratios[1]._replace(says=says, standing="open")
    advice = (
        f"Give {option('scale', 'ratio')} if no effect means 1 (a standard error is then the "
        f"logarithm's), or {option('scale', 'difference')} if it means 0"
    )
    if declared == "ratio" and error:
        advice = f"Give {option('scale', 'ratio')} for the logarithm's error, or add the intervals"
    if "is_ratio" in columns and declared != "difference" and not stated.scale:
        mixed = f"ratios where {columns['is_ratio'].title} names one, and differences elsewhere"
        return Question(
            [candidate(mixed, scale="mixed"), differences[0]._replace(standing="open"), *ratios],
            advice,
        )
    if stated.scale or not positive:
        return Question(ratios if declared == "ratio" else differences, advice)
    if declared:
        ours, others = (ratios, differences) if declared == "ratio" else (differences, ratios)
        return Question([*ours, others[0]._replace(standing="barred")], advice)
    possible = not (has_limits and (limits[0] < 0).any())
    if possible and (has_limits or stated.computed or scale_in(stated.measure) == "ratio"):
        ratios[0] = ratios[0]._replace(standing="open")
    return Question([*differences, *ratios], advice, unanimous=True)


def _mixture(cells: Cells, c: Convention, stated: Stated) -> Question | None:
    """Among differences, some of them negative, a few rows may still be ratios."""
    estimate = cells.columns.get("estimate")
    if not estimate or c != c._replace(scale="difference", limits=None) or stated.scale:
        return None
    if "lower" not in cells.columns or not (estimate.value < 0).any():
        return None
    return Question(
        [
            Candidate(c, f"{estimate.title} holds differences"),
            Candidate(c._replace(scale="ratio"), "it holds raw ratios", "barred"),
        ],
        f"Put the rows on one scale, or give {option('scale', 'difference')}",
        unanimous=not declared_scale(cells, stated),
    )


def _degrees(cells: Cells, c: Convention, stated: Stated) -> Question | None:
    columns = cells.columns
    if "df" not in columns or "t" in columns or "df" in stated.named or stated.normal:
        return None
    df = columns["df"]
    student = Candidate(c, f"{df.title} belongs to a t-statistic")
    other = Candidate(c._replace(student=False), f"{df.title} belongs to another test")
    if "chisq" in columns:
        candidates = [other, student]
    else:
        candidates = [student, other._replace(standing="side" if (df.value > 2).any() else "open")]
    advice = f"Give {role_option('df', df.header)} for a t, or else {option('normal', True)}"
    return Question(candidates, advice)


def _stated_level(cells: Cells, caption: str) -> float | None:
    limits = (cells.columns[role].header for role in ("lower", "upper") if role in cells.columns)
    found = re.findall(
        r"(?<![\d.])(\d\d?(?:\.\d+)?) ?%|(?<![\d.])(9[059])(?![\d.])", " ".join(limits)
    )
    written = ["".join(each) for each in found] or re.findall(
        r"(?i)(?<![\d.])(\d\d(?:\.\d+)?) ?% ?(?:ci|cri|cl|conf|cred)", caption
    )
    levels = {float(text) / 100 for text in written}
    if len(levels) == 2 and abs(sum(levels) - 1) < 1e-9:  # percentiles, such as 10% and 90%
        return max(levels) - min(levels)
    if len(levels) > 1 or 0.975 in levels or min(levels, default=1) < 0.5:
        raise TableError(f"the level of the intervals is unclear; give {option('confidence')}")
    return levels.pop() if levels else None


def _levels(cells: Cells, c: Convention, stated: Stated) -> Question:
    """The intervals' level and the p-values' sides go together, as each can mimic the other."""
    columns, levels, sides = cells.columns, {c.level: ""}, {False: ""}
    if "lower" in columns and "upper" in columns:
        known = stated.confidence or _stated_level(cells, stated.caption)
        levels = {x: f"the intervals are at {100 * x:g}%" for x in ([known] if known else _LEVELS)}
    if p := columns.get("p") or columns.get("log10p"):
        said = r"(?i)(one|1)[\W_]*(sided|tail)"
        one = re.search(said, p.header) or re.search(said, stated.caption)
        sides = {
            x: f"{p.title} is {'one' if x else 'two'}-sided"
            for x in ([True] if one else [False, True])
        }
    alone = {"se", "variance", "z", "statistic"}.isdisjoint(columns)  # else each shows by itself
    candidates = [
        Candidate(c._replace(level=level, one_sided=one), " and ".join(filter(None, (a, b))))
        for one, b in sides.items()
        for level, a in levels.items()
        if alone or level == next(iter(levels)) or one == next(iter(sides))
    ]
    advice = [f"Give the intervals' level with {option('confidence')}"] * (len(levels) > 1)
    advice += ["Put 'one-sided' in the header of one-sided p-values"] * (len(sides) > 1)
    return Question(candidates, ". ".join(advice))


class _Trial(NamedTuple):
    """One candidate's answers and checks."""

    candidate: Candidate
    z: Array
    checks: dict[Check, Array]

    def is_ratio(self) -> bool:
        return self.candidate.convention.scale == "ratio"

    def fails(self, name: Check, rival: "_Trial") -> Mask:
        """A check that cannot be made, as with the logarithm of a negative number, fails too."""
        # A wrong scale spoils a z-score grossly, and a small misfit may be a different test.
        gross = self.is_ratio() != rival.is_ratio() and name[2] in ("z", "se")
        gap = self.checks.get(name, np.full(len(self.z), np.nan))
        return ~(gap <= (_GROSS if gross else MISFIT))

    def _better(self, other: "_Trial") -> Mask:
        rows = np.zeros(len(self.z), bool)
        for name, gap in self.checks.items():
            rows |= (gap <= FIT) & other.fails(name, self)
        return rows

    def coarsely(self) -> "_Trial":
        return self._replace(checks={k: x for k, x in self.checks.items() if k[2] != "fine"})

    def backing(self, other: "_Trial") -> Mask:
        return self._better(other) & ~other._better(self)

    def beats(self, other: "_Trial") -> bool:
        """It must explain at least half of the rows that the same checks fail under the other."""
        rows, failed = self.backing(other), np.zeros(len(self.z), bool)
        for name, gap in self.checks.items():
            if (rows & (gap <= FIT) & other.fails(name, self)).any():
                failed |= other.fails(name, self) & ~np.isnan(gap)
        return bool(rows.sum() > other.backing(self).sum() and 2 * rows.sum() >= failed.sum())

    def differs(self, other: "_Trial") -> Mask:
        return ~np.isclose(self.z, other.z, rtol=1e-3, atol=1e-6, equal_nan=True)


def _decide(question: Question, cells: Cells, stated: Stated, notes: Notes) -> Convention:
    trials = []
    for candidate in question.candidates:
        readings = read(cells, candidate.convention, stated.choices)
        if readings:
            trials.append(_Trial(candidate, first_usable(readings), gaps(readings)))
    best = presumed = trials[0]
    for trial in trials[1:]:
        best = trial if trial.beats(best) else best

    def stop(problem: str) -> TableError:
        return TableError(f"{problem}. {question.advice}")

    says = best.candidate.says
    if best is not presumed:
        rows = best.backing(presumed)
        shown = f"{cells.where(rows)} suggest{'s' * bool(rows.sum() == 1)} that {says}"
        if best.candidate.standing == "barred":
            raise stop(f"{shown}, although it seemed that {presumed.candidate.says}")
        if rows.sum() < 2 - stated.computed and best.differs(presumed).any():
            raise stop(f"{shown}, but one row is too little to go by")
        notes.remark(f"The table's numbers show that {says}.")
    for rival in trials:
        differs = rival.differs(best)
        if rival is best or not differs.any():
            continue
        other_side = rival.is_ratio() != best.is_ratio()
        if (dissent := rival.coarsely().backing(best.coarsely()) & differs).any():
            split = f"in {cells.where(dissent)} it seems that {rival.candidate.says}"
            if question.unanimous and other_side:
                raise stop(f"{split}, but in the others {says}")
            if other_side or rival.candidate.convention.scale == best.candidate.convention.scale:
                notes.warn(f"The table was read as if {says}, but {split}.")
        elif rival.candidate.standing == "open" and not best.backing(rival).any():
            raise stop(f"nothing in the table shows whether {says} or {rival.candidate.says}")
    return best.candidate.convention


_QUESTIONS: Sequence[Callable[[Cells, Convention, Stated], Question | None]] = (
    _z_column,
    _scale,
    _mixture,
    _degrees,
    _levels,
)


class Settled(NamedTuple):
    convention: Convention
    scale_assumed: bool  #: Nothing showed that the estimates are differences, and not ratios.


def settle(cells: Cells, stated: Stated, notes: Notes) -> Settled:
    convention = _levels(cells, Convention(normal=stated.normal), stated).candidates[0].convention
    for ask in _QUESTIONS:
        if question := ask(recast(cells, convention), convention, stated):
            convention = question.candidates[0].convention
            if len(question.candidates) > 1:
                convention = _decide(question, cells, stated, notes)
    estimate, scale_assumed = cells.columns.get("estimate"), False
    if estimate and not (declared_scale(cells, stated) or (estimate.value < 0).any()):
        readings = read(cells, convention, stated.choices)
        checked = any((gap <= FIT).any() for gap in gaps(readings).values())
        scale_assumed = convention.scale == "difference" and not checked
        if scale_assumed:
            ratios = option("scale", "ratio")
            notes.remark(f"The estimates were compared with 0; if they are ratios, give {ratios}.")
    return Settled(convention, scale_assumed)
