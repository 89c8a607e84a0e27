"""The partial conjunction p-value, and the directional test that is built from two of them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ._blocks import map_sorted
from ._checks import Array, PerRow, as_rows, choice, probabilities, shaped, whole
from ._combine import LINEAR, METHODS, Method, checked_method
from ._corrections import CORRECTIONS, overall_rule, rule
from ._display import Result
from ._size import exact_ratio
from ._tails import log_normal_cdf


def partial_conjunction(
    p: ArrayLike, r: int, *, method: str = "bonferroni", tau: float = 0.05, axis: int = -1
) -> PerRow:
    """The one-sided p-value for "at least r of the studies have an effect", capped at 1.

    It discards the r - 1 smallest p-values and combines the rest (Benjamini and Heller 2008).
    Bonferroni holds under any dependence; the other methods assume independent studies.

    Args:
        p: One-sided p-values, all for the same direction. NaN is a missing study.
        r: How many studies must have the effect.
        method: ``"bonferroni"``, ``"sidak"``, ``"simes"``, ``"fisher"`` or ``"truncated"``.
        tau: Where the truncated product cuts off.
        axis: The axis along which the studies lie.

    >>> partial_conjunction([0.001, 0.01, 0.4], 2)
    0.02
    """
    rows, shape = as_rows("p", probabilities("p", p), axis)
    r = whole("r", r, 1, rows.shape[1])
    combiner = checked_method(method, tau)

    def formula(ordered: Array) -> tuple[Array]:
        # Logarithms are avoided where they can be, so that 2 * 0.025 is exactly 0.05.
        kept = ordered[r - 1 :]
        if combiner.weights:
            weights = combiner.weights(len(kept))
            return ((weights * kept[: len(weights)]).min(axis=0),)
        with np.errstate(divide="ignore"):
            value = combiner.log_value(combiner.statistic(np.log(kept), tau), len(kept), tau)
        return (np.exp(value) if len(kept) > 1 else np.where(value < 0, kept[0], 1),)

    (values,), _ = map_sorted(formula, rows, r, 1)
    return shaped(np.minimum(values, 1), shape)


class Sides(NamedTuple):
    """Both one-sided tests of features that share their n."""

    positive: Array  #: The log p-value, capped at 0.
    negative: Array
    direction: Array
    statistic: Array  #: That of the stronger side.


def both_sides(ordered: Array, r: int, method: Method, tau: float) -> Sides:
    """Test each column of an (n, features) matrix of ascending z-scores in each direction."""
    m = len(ordered) - r + 1
    depth = 1 if method.single else m
    # Each tail is computed directly: one minus the other would lose the small values.
    scores = (
        np.negative(ordered[::-1][r - 1 :][:depth], order="C"),
        np.ascontiguousarray(ordered[r - 1 :][:depth]),
    )
    statistics = [method.statistic(log_normal_cdf(side), tau) for side in scores]
    positive, negative = (np.minimum(method.log_value(s, m, tau), 0) for s in statistics)
    # z-scores still differ where their tail areas have rounded to one number.
    up, down = (side[0] for side in scores) if method.single else statistics
    return Sides(positive, negative, (up < down) * 1.0 - (down < up), np.minimum(*statistics))


def corrected(
    sides: Sides, n: int, r: int, method: str, correction: str, tau: float
) -> tuple[Array, Array | float]:
    """The log of the directional p-value, and the factor in it."""
    smaller = np.minimum(sides.positive, sides.negative)
    factor = rule(n, r, method, correction, tau).factor
    if factor is not None:
        return np.minimum(smaller + np.log(factor), 0), factor
    log_q = sides.statistic
    log_ratio = np.log(exact_ratio(n, r, log_q))
    log_value = np.where(log_q < np.log(0.5), np.minimum(log_q + log_ratio, 0), 0)
    with np.errstate(invalid="ignore"):
        log_factor = np.where(log_q < LINEAR, log_ratio - np.log(n - r + 1), log_value - smaller)
    return log_value, np.exp(log_factor)


@dataclass(frozen=True, repr=False, eq=False)
class DirectionalTest(Result):
    """The result of :func:`directional_test`: scalars for one set of studies, else arrays."""

    pvalue: PerRow  #: For "fewer than r effects are positive, and fewer than r are negative".
    log_pvalue: PerRow  #: Its natural logarithm, which stays finite when ``pvalue`` underflows.
    pvalue_positive: PerRow  #: The one-sided p-value for "at least r effects are positive".
    pvalue_negative: PerRow  #: The same for negative effects.
    direction: PerRow  #: +1 or -1 for the stronger side; 0 for a tie or an untested row.
    factor: PerRow  #: What the smaller one-sided p-value was multiplied by, before capping.
    n: PerRow  #: The number of studies that are not missing.
    r: int
    method: str
    correction: str
    tau: float

    _shown = ("pvalue", "direction", "factor", "n", "r")

    @property
    def log10_pvalue(self) -> PerRow:
        """The p-value's logarithm to base 10."""
        return self.log_pvalue / float(np.log(10))

    @property
    def reason(self) -> str:
        """Why that factor applies, with the theorem that says so."""
        return overall_rule(self.n, self.r, self.method, self.correction, self.tau)[0]

    @property
    def validity(self) -> str:
        """``"valid"``, or with ``correction="none"`` perhaps ``"invalid"`` or ``"not proved"``."""
        return overall_rule(self.n, self.r, self.method, self.correction, self.tau)[1]


def directional_test(
    z: ArrayLike,
    r: int,
    *,
    method: str = "bonferroni",
    correction: str = "published",
    tau: float = 0.05,
    axis: int = -1,
) -> DirectionalTest:
    """Test whether at least r of the studies have an effect of the same sign.

    The studies must be independent, and r chosen before seeing them. The p-value is valid at
    every level below 1/2. A row with fewer than r studies gives NaN.

    Args:
        z: Signed normal scores. NaN is a missing study, and ±inf is allowed.
        r: How many studies must share the sign.
        method: ``"bonferroni"``, ``"sidak"``, ``"simes"``, ``"fisher"`` or ``"truncated"``.
        correction: ``"published"`` drops the factor of two where the paper proves that safe,
            and ``"sharp"`` uses this project's own results. ``"double"`` always doubles, and
            ``"none"`` never does, valid or not.
        tau: Where the truncated product cuts off.
        axis: The axis along which the studies lie.

    >>> directional_test([2.9, 2.4, 3.3, 2.1, -0.4], 4)
    DirectionalTest(pvalue=0.03572884, direction=1, factor=1, n=5, r=4)
    """
    rows, shape = as_rows("z", z, axis)
    r = whole("r", r, 1, rows.shape[1])
    checked_method(method, tau)
    choice("correction", correction, CORRECTIONS)

    def formula(ordered: Array) -> tuple[Array | float, ...]:
        sides = both_sides(ordered, r, METHODS[method], tau)
        log_value, factor = corrected(sides, len(ordered), r, method, correction, tau)
        one_sided = np.exp(sides.positive), np.exp(sides.negative)
        return np.exp(log_value), log_value, *one_sided, sides.direction, factor

    (pvalue, log_pvalue, positive, negative, direction, factor), n = map_sorted(formula, rows, r, 6)
    return DirectionalTest(
        pvalue=shaped(pvalue, shape),
        log_pvalue=shaped(log_pvalue, shape),
        pvalue_positive=shaped(positive, shape),
        pvalue_negative=shaped(negative, shape),
        direction=shaped(signs(direction), shape),
        factor=shaped(factor, shape),
        n=shaped(n, shape),
        r=r,
        method=method,
        correction=correction,
        tau=tau,
    )


def signs(direction: Array) -> PerRow:
    """Directions as integers, with 0 for NaN."""
    return np.subtract(direction > 0, direction < 0, dtype=np.int64)
