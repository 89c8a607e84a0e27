"""The directional test on many features, with an error rate controlled across them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _multiple
from ._blocks import in_threads, map_sorted
from ._checks import Array, Counts, PerRow, as_rows, choice, level, shaped, whole
from ._combine import METHODS, checked_method
from ._corrections import CORRECTIONS, overall_rule
from ._directional import both_sides, corrected, signs
from ._display import Result
from ._tails import log_normal_cdf


class Procedure(NamedTuple):
    label: str
    promise: str
    adjust: Callable[..., Array]
    #: Set for the procedures that run once a direction, on this method's one-sided values.
    method: str | None = None
    #: True if ``adjust`` takes AdaFilter's filter values too.
    filters: bool = False


_ANY = "under any dependence between features"
PROCEDURES = {
    "bh": Procedure(
        "Benjamini–Hochberg",
        "controls the false discovery rate if the features are independent or positively "
        "regression dependent",
        _multiple.benjamini_hochberg,
    ),
    "by": Procedure(
        "Benjamini–Yekutieli",
        f"controls the false discovery rate {_ANY}",
        _multiple.benjamini_yekutieli,
    ),
    "bonferroni": Procedure(
        "Bonferroni", f"controls the family-wise error rate {_ANY}", _multiple.bonferroni
    ),
    "holm": Procedure("Holm", f"controls the family-wise error rate {_ANY}", _multiple.holm),
    "adafilter-fdr": Procedure(
        "AdaFilter (FDR)",
        "controls the false discovery rate as the number of weakly dependent features grows; "
        "for finitely many independent ones, the proved bound has an extra logarithmic factor",
        partial(_multiple.adafilter, fdr=True),
        "bonferroni",
        filters=True,
    ),
    "adafilter-fwer": Procedure(
        "AdaFilter (FWER)",
        "controls the family-wise error rate if the features are independent",
        partial(_multiple.adafilter, fdr=False),
        "bonferroni",
        filters=True,
    ),
    "cofilter": Procedure(
        "The conditional filter",
        "controls the false discovery rate if the features are independent and the one-sided "
        "p-values meet the hazard rate conditions of Dickhaus et al. (2026)",
        _multiple.cofilter,
        "fisher",
    ),
}


@dataclass(frozen=True, repr=False, eq=False)
class Screen(Result):
    """The result of :func:`screen`, with one entry a feature in each array."""

    pvalue: PerRow  #: The directional p-value; NaN for an untested feature, one with n < r.
    log_pvalue: PerRow  #: Its natural logarithm.
    adjusted_pvalue: PerRow  #: Adjusted across the tested features; compare it with alpha.
    log_adjusted_pvalue: PerRow  #: Its natural logarithm.
    reject: PerRow  #: Whether the feature is a discovery.
    reject_positive: PerRow  #: Whether it is one with positive sign.
    reject_negative: PerRow  #: The same for negative. A run for each direction can give both.
    direction: PerRow  #: +1 or -1 for the stronger side; 0 for a tie or an untested feature.
    n: PerRow  #: The number of studies that are not missing.
    r: int
    alpha: float
    procedure: str
    method: str
    correction: str
    tau: float

    _shown = ("tested", "discoveries", "r", "alpha", "procedure")

    @property
    def tested(self) -> int:
        """How many features have at least r studies, and so count towards multiplicity."""
        return int(np.count_nonzero(self.n >= self.r))

    @property
    def discoveries(self) -> int:
        """How many features are rejected."""
        return int(np.count_nonzero(self.reject))

    @property
    def log10_pvalue(self) -> PerRow:
        """The p-value's logarithm to base 10."""
        return self.log_pvalue / float(np.log(10))

    @property
    def validity(self) -> str:
        """The worst validity among the features' p-values; see :class:`DirectionalTest`."""
        return overall_rule(self.n, self.r, self.method, self.correction, self.tau)[1]

    @property
    def reason(self) -> str:
        """What the procedure promises, under which assumptions, and why the factor applies."""
        procedure = PROCEDURES[self.procedure]
        factor = overall_rule(self.n, self.r, self.method, self.correction, self.tau)[0]
        if procedure.method:
            factor = "It runs once a direction at α/2 (Owen 2009)."
        return (
            f"{procedure.label} {procedure.promise}. {factor} The studies must be independent, "
            "and whether a result is missing must not depend on that result."
        )


def settings(
    r: int, procedure: str, method: str | None, correction: str | None, tau: float
) -> tuple[str, str]:
    """The method and correction that a procedure will use, or an error if they conflict."""
    chosen = PROCEDURES[choice("procedure", procedure, PROCEDURES)]
    if chosen.method is None:
        method = "bonferroni" if method is None else method
        correction = "published" if correction is None else correction
        checked_method(method, tau)
        return method, choice("correction", correction, CORRECTIONS)
    if method not in (None, chosen.method):
        raise ValueError(f"method must be {chosen.method!r} for {procedure!r}, not {method!r}")
    if correction not in (None, "double"):
        raise ValueError(
            f"correction must be 'double' for {procedure!r}, not {correction!r}: it runs once a "
            "direction at alpha/2, and nothing less is proved"
        )
    if chosen.filters and r < 2:
        raise ValueError(f"r must be at least 2 for {procedure!r}, which filters on r - 1 studies")
    return chosen.method, "double"


def _log_values(
    rows: Array, r: int, procedure: Procedure, method: str, correction: str, tau: float
) -> tuple[list[Array], Counts]:
    """log p and direction; then, if the procedure needs them, its inputs for each side in turn."""

    def formula(ordered: Array) -> list[Array]:
        n = len(ordered)
        sides = both_sides(ordered, r, METHODS[method], tau)
        values = [corrected(sides, n, r, method, correction, tau)[0], sides.direction]
        if procedure.method:
            values += [sides.positive, sides.negative]
        if procedure.filters:
            scores = -ordered[n - r + 1], ordered[r - 2]
            values += [METHODS[method].log_value(log_normal_cdf(s), n - r + 1, tau) for s in scores]
        return values

    return map_sorted(formula, rows, r, 2 + 2 * bool(procedure.method) + 2 * procedure.filters)


def screen(
    z: ArrayLike,
    r: int,
    *,
    alpha: float = 0.05,
    procedure: str = "bh",
    method: str | None = None,
    correction: str | None = None,
    tau: float = 0.05,
    axis: int = -1,
) -> Screen:
    """Find the features whose effect has the same sign in at least r studies.

    The result's ``reason`` states the procedure's assumptions. A feature with fewer than r
    studies is untested, and does not count towards multiplicity.

    Args:
        z: Signed normal scores, one row a feature. NaN is a missing study.
        r: How many studies must share the sign.
        alpha: The error rate to control across the features.
        procedure: ``"bh"``, ``"by"``, ``"bonferroni"`` and ``"holm"`` adjust the directional
            p-values. ``"adafilter-fdr"``, ``"adafilter-fwer"`` and ``"cofilter"`` run once a
            direction at alpha/2, and fix the method and the correction.
        method: As in :func:`directional_test`; Bonferroni unless the procedure fixes it.
        correction: As in :func:`directional_test`; published unless the procedure fixes it.
        tau: Where the truncated product cuts off.
        axis: The axis along which the studies lie.

    >>> found = screen([[4.2, 3.9, 0.3], [-5.0, -4.4, -3.8], [3.5, -3.6, 0.1]], 2)
    >>> found.reject.tolist(), found.direction[:2].tolist()
    ([True, True, False], [1, -1])
    """
    rows, shape = as_rows("z", z, axis)
    r, alpha = whole("r", r, 1, rows.shape[1]), level(alpha)
    method, correction = settings(r, procedure, method, correction, tau)
    chosen = PROCEDURES[procedure]
    (log_p, direction, *inputs), n = _log_values(rows, r, chosen, method, correction, tau)

    def passes(log_adjusted: Array) -> NDArray[np.bool_]:
        return np.exp(log_adjusted) <= alpha

    if chosen.method:
        up, down = in_threads(
            lambda side: np.minimum(chosen.adjust(*inputs[side::2]) + np.log(2), 0), (0, 1)
        )
        inputs.clear()
        log_adjusted, positive, negative = np.minimum(up, down), passes(up), passes(down)
        direction[up < down], direction[down < up] = 1, -1  # the p-values settle a tie
    else:
        log_adjusted = chosen.adjust(log_p)
        positive, negative = (passes(log_adjusted) & (direction == sign) for sign in (1, -1))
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
        method=method,
        correction=correction,
        tau=tau,
    )
