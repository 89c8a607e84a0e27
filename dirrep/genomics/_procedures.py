"""The directional test on many features, with an error rate controlled across them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ..base._arguments import choice, flag, level, whole
from ..base._inputs import as_rows, shaped
from ..base._numerics import log_normal_cdf
from ..base._results import Tabular
from ..base._threads import in_threads, map_sorted
from ..base._types import Array, Correction, Counts, Flags, Method, Procedure, Scores, Validity
from ..base._wording import option, spoken
from ..stats._combine import METHODS
from ..stats._corrections import OURS, Settings, needs_independence, worst_validity
from ..stats._directional import both_sides, outcome, signs, stronger
from ..stats._size import log_exact_pvalue

COFILTER_CUT = 0.1


def _by_rank(log_p: Array, adjust: Callable[[Array, Array, int], Array]) -> Array:
    """Apply adjust(ascending values, their ranks, number tested), and restore the order.

    No adjustment lowers a p-value, so those of 1 or more need no sorting. Sorting values is
    several times faster than finding their order, which only those that stay below 1 need.
    """
    untested = np.isnan(log_p)
    result = np.where(untested, np.nan, 0.0)
    ordered = np.sort(log_p[log_p < 0])
    tested = len(log_p) - int(np.count_nonzero(untested))
    adjusted = adjust(ordered, np.arange(1.0, len(ordered) + 1), tested)
    if (below := np.flatnonzero(adjusted < 0)).size:
        live = np.flatnonzero(log_p <= ordered[below[-1]])
        result[live[np.argsort(log_p[live])]] = np.minimum(adjusted[: len(live)], 0)
    return result


def _step_up(values: Array) -> Array:
    """The least value from each place onwards, which gives tied features their highest rank."""
    return np.minimum.accumulate(values[::-1])[::-1]


def bonferroni(log_p: Array) -> Array:
    return np.asarray(np.minimum(log_p + np.log(max(1, int((~np.isnan(log_p)).sum()))), 0))


def holm(log_p: Array) -> Array:
    return _by_rank(
        log_p, lambda p, rank, total: np.maximum.accumulate(p + np.log(total + 1 - rank))
    )


def benjamini_hochberg(log_p: Array) -> Array:
    return _by_rank(log_p, lambda p, rank, total: _step_up(p + np.log(total / rank)))


def benjamini_yekutieli(log_p: Array) -> Array:
    harmonic = special.digamma(max(1, int((~np.isnan(log_p)).sum())) + 1) + np.euler_gamma
    return np.asarray(np.minimum(benjamini_hochberg(log_p) + np.log(harmonic), 0))


def adafilter(log_selection: Array, log_filter: Array, *, fdr: bool) -> Array:
    """Wang et al. (2022): count only the features whose filter value is at most this one's."""
    filters = np.sort(log_filter[log_filter < 0])

    def adjust(selection: Array, rank: Array, total: int) -> Array:
        passed = np.searchsorted(filters, selection, side="right")
        return _step_up(selection + np.log(passed / rank)) if fdr else selection + np.log(passed)

    return _by_rank(log_selection, adjust)


def cofilter(log_p: Array) -> Array:
    """Dickhaus et al. (2026): Benjamini-Hochberg on the rescaled p-values that pass the cut."""
    result = np.where(np.isnan(log_p), np.nan, 0.0)
    kept = log_p <= np.log(COFILTER_CUT)
    result[kept] = benjamini_hochberg(log_p[kept] - np.log(COFILTER_CUT))
    return result


class Adjustment(NamedTuple):
    label: str
    promise: str
    adjust: Callable[..., Array]
    family_wise: bool = False  #: It controls that error rate, and not the false discovery rate.
    #: Set for the procedures that run once a direction, on this method's one-sided values.
    method: Method | None = None
    #: Set for AdaFilter, whose ``adjust`` takes filter values too: its promise in one pass.
    filters: str = ""


_ANY = "under any dependence between features"
_SIGNS = "A wrong declared sign counts as an error"
PROCEDURES: dict[Procedure, Adjustment] = {
    "bh": Adjustment(
        "Benjamini–Hochberg",
        "controls the false discovery rate if the features are independent (Benjamini and "
        "Hochberg 1995), or if their directional p-values are positively regression dependent "
        "(Benjamini and Yekutieli 2001), which positively correlated z-scores do not ensure. "
        f"{_SIGNS} if the features are independent; otherwise the sign is not covered",
        benjamini_hochberg,
    ),
    "by": Adjustment(
        "Benjamini–Yekutieli",
        f"controls the false discovery rate {_ANY} (Benjamini and Yekutieli 2001). {_SIGNS}",
        benjamini_yekutieli,
    ),
    "bonferroni": Adjustment(
        "Bonferroni",
        f"controls the family-wise error rate {_ANY}. {_SIGNS}",
        bonferroni,
        family_wise=True,
    ),
    "holm": Adjustment(
        "Holm",
        f"controls the family-wise error rate {_ANY} (Holm 1979), for the claim that r effects "
        "share a sign. The declared sign is not covered: with wrong signs counted, dependent "
        "features can take the rate above α",
        holm,
        family_wise=True,
    ),
    "adafilter-fdr": Adjustment(
        "AdaFilter (FDR)",
        "controls the false discovery rate as the number of weakly dependent features grows; "
        "for finitely many independent ones, the proved bound has an extra logarithmic factor "
        f"(Wang et al. 2022). {_SIGNS}",
        partial(adafilter, fdr=True),
        method="bonferroni",
        filters="controls the false discovery rate as the number of independent features grows; "
        f"nothing is proved for finitely many, or for dependent ones. {_SIGNS}",
    ),
    "adafilter-fwer": Adjustment(
        "AdaFilter (FWER)",
        "controls the family-wise error rate if the features are independent (Wang et al. 2022). "
        f"{_SIGNS}",
        partial(adafilter, fdr=False),
        family_wise=True,
        method="bonferroni",
        filters=f"controls the family-wise error rate if the features are independent. {_SIGNS}",
    ),
    "cofilter": Adjustment(
        "The conditional filter",
        "controls the false discovery rate if the features are independent and the one-sided "
        "p-values meet the hazard rate conditions of Dickhaus et al. (2026); its basic guarantee "
        "is for uniform null p-values, which an effect of the opposite sign does not give. "
        f"{_SIGNS} under those conditions",
        cofilter,
        method="fisher",
    ),
}


def _one_pass(procedure: Procedure, correction: Correction) -> bool:
    return PROCEDURES[procedure].method is None or correction == "sharpest"


@dataclass(frozen=True, repr=False, eq=False)
class Screen(Tabular):
    """The result of :func:`screen`, with one entry a feature in each array.

    It also keeps the arguments ``r``, ``alpha``, ``procedure``, ``method``, ``correction``,
    ``tau`` and ``correlated``.

    Attributes:
        pvalue: The directional p-value; NaN for an untested feature, one with n < r.
        log_pvalue: Its natural logarithm.
        adjusted_pvalue: Adjusted across the tested features; compare it with alpha.
        log_adjusted_pvalue: Its natural logarithm.
        reject: Whether the feature is a discovery.
        reject_positive: Whether it is one with positive sign.
        reject_negative: The same for negative. A run for each direction can give both.
        direction: +1 or -1 for the stronger side; 0 for a tie or an untested feature.
        n: The number of studies that are not missing.

    >>> screen([[4.2, 3.9], [3.5, -3.6], [5.0, float("nan")]], 2)
    Screen(tested=2, discoveries=1, r=2, alpha=0.05, procedure='bh')
    """

    pvalue: Array
    log_pvalue: Array
    adjusted_pvalue: Array
    log_adjusted_pvalue: Array
    reject: Flags
    reject_positive: Flags
    reject_negative: Flags
    direction: Counts
    n: Counts
    r: int
    alpha: float
    procedure: Procedure
    method: Method
    correction: Correction
    tau: float
    correlated: bool = False

    _shown = ("tested", "discoveries", "r", "alpha", "procedure")
    _tabled = ("n", "direction", "pvalue", "log10_pvalue", "adjusted_pvalue", "reject")

    def _columns(self) -> dict[str, Any]:
        sides = ("reject_positive", "reject_negative") if PROCEDURES[self.procedure].method else ()
        return super()._columns() | {name: np.ravel(getattr(self, name)) for name in sides}

    @property
    def _settings(self) -> Settings:
        return Settings(self.method, self.correction, self.tau, self.correlated)

    @property
    def tested(self) -> int:
        """How many features have at least r studies, and so count towards multiplicity."""
        return int(np.count_nonzero(self.n >= self.r))

    @property
    def discoveries(self) -> int:
        """How many features are rejected."""
        return int(np.count_nonzero(self.reject))

    @property
    def one_pass(self) -> bool:
        """False if the procedure ran once a direction, at alpha/2."""
        return _one_pass(self.procedure, self.correction)

    @property
    def log10_pvalue(self) -> Array:
        """The p-value's logarithm to base 10."""
        return self.log_pvalue / float(np.log(10))

    @property
    def validity(self) -> Validity:
        """The worst validity, at this alpha, among the features' p-values."""
        return worst_validity(self._settings.rules(self.n, self.r), self.alpha)

    @property
    def reason(self) -> str:
        """What the procedure promises, under which assumptions, and why the factor applies."""
        chosen = PROCEDURES[self.procedure]
        promise, factor = chosen.promise, self._settings.reason(self.n, self.r)
        if not self.one_pass:
            factor = "It runs once a direction at α/2 (Owen 2009)."
        elif chosen.filters:
            promise = chosen.filters
            factor = (
                "The procedure of Wang et al. (2022) runs in one pass over both directions, on "
                f"exact p-values, by {OURS.format('H')}."
            )
        studies = "may be correlated, but" if self.correlated else "must be independent, and"
        return (
            f"{chosen.label} {promise}. {factor} The studies {studies} whether a result is "
            "missing must not depend on that result."
        )


def settings(
    r: int,
    procedure: Procedure,
    method: Method | None,
    correction: Correction | None,
    tau: float,
    correlated: bool = False,
) -> Settings:
    """What a procedure will use, or an error if the options conflict."""
    chosen = PROCEDURES[choice("procedure", procedure, PROCEDURES)]
    if chosen.method is None:
        method = "bonferroni" if method is None else method
        correction = "published" if correction is None else correction
        return Settings(method, correction, tau, correlated).checked()
    if flag("correlated", correlated):
        raise needs_independence(
            repr(procedure), f"use {option('procedure', 'bh')}, or else by, bonferroni or holm"
        )
    if method not in (None, chosen.method):
        raise ValueError(
            f"{spoken('--method', 'method')} must be {chosen.method!r} for {procedure!r}, "
            f"not {method!r}"
        )
    allowed = ("double", "sharpest") if chosen.filters else ("double",)
    if correction not in (None, *allowed):
        raise ValueError(
            f"{spoken('--correction', 'correction')} must be {' or '.join(map(repr, allowed))} "
            f"for {procedure!r}, not {correction!r}: it runs once a direction at alpha/2"
            f"{' or in one pass' if chosen.filters else ''}, and nothing else is proved"
        )
    if chosen.filters and r < 2:
        raise ValueError(
            f"{spoken('-r', 'r')} must be at least 2 for {procedure!r}, which filters on r - 1 "
            "studies"
        )
    return Settings(chosen.method, correction or "double", tau)


def _log_values(
    rows: Array, r: int, procedure: Procedure, test: Settings
) -> tuple[list[Array], Counts]:
    """log p and direction; then the procedure's further inputs, for each of its runs in turn."""
    filters, one_pass = PROCEDURES[procedure].filters, _one_pass(procedure, test.correction)

    def formula(ordered: Array) -> list[Array]:
        n = len(ordered)
        sides = both_sides(ordered, r, test.method, test.tau)
        values = [*outcome(sides, n, r, test)[:2]]
        if not one_pass:
            values += [sides.positive, sides.negative]
        if filters:
            scores = -ordered[n - r + 1], ordered[r - 2]
            one_sided = METHODS[test.method].log_value
            values += [one_sided(log_normal_cdf(s), n - r + 1, test.tau) for s in scores]
        return values

    def result_h(ordered: Array) -> list[Array]:
        up, down = -ordered[[-r, 1 - r]], ordered[[r - 1, r - 2]]  # each side's rth and (r - 1)th
        log_q = log_normal_cdf(np.minimum(up, down))
        (log_p, log_filter), _ = log_exact_pvalue(len(ordered), r, log_q)
        # Rounding must not lift a filter value above its own p-value.
        return [log_p, stronger(up[0], down[0]), np.minimum(log_filter, log_p)]

    if one_pass and filters:
        return map_sorted(result_h, rows, r, 3)
    return map_sorted(formula, rows, r, 2 if one_pass else 4 + 2 * bool(filters))


def screen(
    z: Scores,
    r: int,
    *,
    alpha: float = 0.05,
    procedure: Procedure = "bh",
    method: Method | None = None,
    correction: Correction | None = None,
    tau: float = 0.05,
    axis: int = -1,
    correlated: bool = False,
) -> Screen:
    """Find the features whose effect has the same sign in at least r studies.

    A feature with fewer than r studies is untested, and does not count towards multiplicity.

    Args:
        z: Signed normal scores, one row a feature. NaN is a missing study. ``Features`` and
            frames keep their labels, as in :func:`directional_test`.
        r: How many studies must share the sign.
        alpha: The error rate to control across the features.
        procedure: ``"bh"``, ``"by"``, ``"bonferroni"`` and ``"holm"`` adjust the directional
            p-values. ``"adafilter-fdr"``, ``"adafilter-fwer"`` and ``"cofilter"`` fix the method,
            and run once a direction at alpha/2.
        method: As in :func:`directional_test`; Bonferroni unless the procedure fixes it.
        correction: As in :func:`directional_test`; published unless the procedure fixes it.
            ``"sharpest"`` runs AdaFilter in one pass (Result H). That can lose under the
            family-wise error rate, so choose before seeing the data.
        tau: Where the truncated product cuts off.
        axis: The axis along which the studies lie.
        correlated: As in :func:`directional_test`. The three filtering procedures refuse it.

    Returns:
        A :class:`Screen`, with ``reject``, ``direction`` and ``adjusted_pvalue`` for each feature.
        Its ``reason`` states the procedure's assumptions, and whether the sign is covered.
        ``to_frame()`` and ``to_pandas()`` give a table.

    >>> found = screen([[4.2, 3.9, 0.3], [-5.0, -4.4, -3.8], [3.5, -3.6, 0.1]], 2)
    >>> found.reject.tolist(), found.direction[:2].tolist()
    ([True, True, False], [1, -1])
    """
    rows, shape, origin = as_rows("z", z, axis)
    r, alpha = whole("r", r, 1, rows.shape[1]), level(alpha)
    test = settings(r, procedure, method, correction, tau, correlated)
    adjust = PROCEDURES[procedure].adjust
    (log_p, direction, *inputs), n = _log_values(rows, r, procedure, test)

    def passes(log_adjusted: Array) -> Flags:
        return np.exp(log_adjusted) <= alpha

    if _one_pass(procedure, test.correction):
        log_adjusted = adjust(log_p, *inputs)
        positive, negative = (passes(log_adjusted) & (direction == sign) for sign in (1, -1))
    else:
        up, down = in_threads(
            lambda side: np.minimum(adjust(*inputs[side::2]) + np.log(2), 0), (0, 1)
        )
        log_adjusted, positive, negative = np.minimum(up, down), passes(up), passes(down)
        direction[up < down], direction[down < up] = 1, -1  # the p-values settle a tie
    inputs.clear()
    return Screen(
        pvalue=shaped(np.exp(log_p), shape),
        log_pvalue=shaped(log_p, shape),
        adjusted_pvalue=shaped(np.exp(log_adjusted), shape),
        log_adjusted_pvalue=shaped(log_adjusted, shape),
        reject=shaped(passes(log_adjusted), shape),
        reject_positive=shaped(positive, shape),
        reject_negative=shaped(negative, shape),
        direction=shaped(signs(direction), shape),
        n=shaped(n, shape),
        r=r,
        alpha=alpha,
        procedure=procedure,
        method=test.method,
        correction=test.correction,
        tau=tau,
        correlated=correlated,
    )._labelled(origin)
