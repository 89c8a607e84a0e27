"""The partial conjunction p-value, and the directional test that is built from two of them."""

from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, Unpack, cast, overload

import numpy as np

from ..base._arguments import as_rows, probabilities, shaped, whole
from ..base._blocks import map_sorted
from ..base._tabular import Tabular
from ..base._types import (
    Alternative,
    Array,
    Combining,
    Correction,
    Counts,
    FloatOrArray,
    IntOrArray,
    ManySets,
    Method,
    OneSet,
    Scores,
    Validity,
)
from ._combine import LINEAR, checked_method
from ._corrections import Settings, worst_validity
from ._sides import Sides, both_sides
from ._size import log_exact_pvalue


@overload
def partial_conjunction(p: OneSet, r: int, **options: Unpack[Combining]) -> float: ...
@overload
def partial_conjunction(p: ManySets, r: int, **options: Unpack[Combining]) -> Array: ...
@overload
def partial_conjunction(p: Scores, r: int, **options: Unpack[Combining]) -> Any: ...
def partial_conjunction(
    p: Scores, r: int, *, method: Method = "bonferroni", tau: float = 0.05, axis: int = -1
) -> Any:
    """The one-sided p-value for "at least r of the studies have an effect".

    It discards the r - 1 smallest p-values and combines the rest (Benjamini and Heller 2008).
    Bonferroni holds under any dependence; the other methods assume independent studies.

    Args:
        p: One-sided p-values, all for the same direction. NaN is a missing study.
        r: How many studies must have the effect.
        method: ``"bonferroni"``, ``"sidak"``, ``"simes"``, ``"fisher"`` or ``"truncated"``.
        tau: Where the truncated product cuts off.
        axis: The axis along which the studies lie.

    Returns:
        The p-value, capped at 1: a float for one set of studies, otherwise an array.

    >>> partial_conjunction([0.001, 0.01, 0.4], 2)
    0.02
    """
    rows, shape, _ = as_rows("p", p, axis)
    probabilities("p", rows)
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


class Outcome(NamedTuple):
    log_pvalue: Array
    direction: Array
    factor: Array  #: It broadcasts against the others.


def outcome(sides: Sides, n: int, r: int | range, settings: Settings) -> Outcome:
    """The directional test from its two sides, whose entries are features or else values of r."""
    if settings.alternative != "two-sided":
        up = settings.alternative == "greater"
        log_value = sides.positive if up else sides.negative
        return Outcome(log_value.copy(), np.full_like(log_value, 1 if up else -1), np.ones(1))
    smaller = np.minimum(sides.positive, sides.negative)
    rules = [settings.rule(n, each) for each in ([r] if isinstance(r, int) else r)]
    if rules[0].factor is None:  # then that is so for every r
        log_q, counts = sides.statistic, np.asarray(r)
        log_value, log_ratio = log_exact_pvalue(n, counts, log_q)
        with np.errstate(invalid="ignore"):
            far = log_ratio - np.log(n - counts + 1)
            log_factor = np.where(log_q < LINEAR, far, log_value - smaller)
        return Outcome(log_value, sides.direction, np.exp(log_factor))
    factor, limit = np.array([(rule.factor, rule.limit) for rule in rules], dtype=float).T
    if (limit < 1).any():
        factor = np.where((limit < 1) & (smaller > np.log(limit / factor)), 2.0, factor)
    return Outcome(np.minimum(smaller + np.log(factor), 0), sides.direction, factor)


def signs(direction: Array) -> Counts:
    """Directions as integers, with 0 for NaN."""
    return np.asarray(np.subtract(direction > 0, direction < 0, dtype=np.int64))


@dataclass(frozen=True, repr=False, eq=False)
class DirectionalTest(Tabular, Generic[FloatOrArray, IntOrArray]):
    """The result of :func:`directional_test`: scalars for one set of studies, else arrays.

    It also keeps the arguments ``r``, ``method``, ``correction``, ``tau``, ``correlated`` and
    ``alternative``.

    Attributes:
        pvalue: For "fewer than r effects are positive, and fewer than r are negative"; with an
            ``alternative``, for "fewer than r have that sign". NaN if n < r.
        log_pvalue: Its natural logarithm, which stays finite when ``pvalue`` underflows.
        pvalue_positive: The one-sided p-value for "at least r effects are positive".
        pvalue_negative: The same for negative effects.
        direction: +1 or -1 for the stronger side, or for the side that ``alternative`` names;
            0 for a tie or an untested row. It is a finding only where the test rejects.
        factor: What that side's one-sided p-value was multiplied by, before capping.
        n: The number of studies that are not missing.

    >>> test = directional_test([-2.9, -2.4, -3.3, float("nan")], 3)
    >>> round(test.pvalue, 4), test.direction, test.n, test.validity
    (0.0082, -1, 3, 'valid')
    """

    pvalue: FloatOrArray
    log_pvalue: FloatOrArray
    pvalue_positive: FloatOrArray
    pvalue_negative: FloatOrArray
    direction: IntOrArray
    factor: FloatOrArray
    n: IntOrArray
    r: int
    method: Method
    correction: Correction
    tau: float
    correlated: bool = False
    alternative: Alternative = "two-sided"

    _shown = ("pvalue", "direction", "factor", "n", "r")
    _tabled = (
        "n",
        "direction",
        "pvalue",
        "log10_pvalue",
        "pvalue_positive",
        "pvalue_negative",
        "factor",
    )

    @property
    def _settings(self) -> Settings:
        return Settings(self.method, self.correction, self.tau, self.correlated, self.alternative)

    @property
    def log10_pvalue(self) -> FloatOrArray:
        """The p-value's logarithm to base 10."""
        return cast(FloatOrArray, self.log_pvalue / float(np.log(10)))

    @property
    def reason(self) -> str:
        """Why that factor applies, with the theorem that says so."""
        return self._settings.reason(self.n, self.r)

    @property
    def validity(self) -> Validity:
        """Whether the p-value is valid at every level below 1/2.

        Only ``correction="none"`` can give ``"invalid"`` or ``"not proved"``.
        """
        return worst_validity(self._settings.rules(self.n, self.r))


class _Options(Combining, total=False):
    correction: Correction
    correlated: bool
    alternative: Alternative


@overload
def directional_test(
    z: OneSet, r: int, **options: Unpack[_Options]
) -> DirectionalTest[float, int]: ...
@overload
def directional_test(
    z: ManySets, r: int, **options: Unpack[_Options]
) -> DirectionalTest[Array, Counts]: ...
@overload
def directional_test(z: Scores, r: int, **options: Unpack[_Options]) -> DirectionalTest: ...
def directional_test(
    z: Scores,
    r: int,
    *,
    method: Method = "bonferroni",
    correction: Correction = "published",
    tau: float = 0.05,
    axis: int = -1,
    correlated: bool = False,
    alternative: Alternative = "two-sided",
) -> DirectionalTest:
    """Test whether at least r of the studies have an effect of the same sign.

    The studies must be independent, unless ``correlated`` is set. Choose r and the options
    before seeing the data. The p-value is valid at every level below 1/2.

    Args:
        z: Signed normal scores. NaN is a missing study, and ±inf is allowed. ``Studies``,
            ``Features``, a pandas Series, and a pandas or Polars frame keep their labels. A
            frame's columns of text are labels, and its other columns are the studies.
        r: How many studies must share the sign.
        method: ``"bonferroni"``, ``"sidak"``, ``"simes"``, ``"fisher"`` or ``"truncated"``.
        correction: ``"published"`` drops the factor of two where Djordjilović, Sofer and
            Dreyfuss (2025, preprint) prove that safe. ``"sharpest"`` uses all that this release
            can prove, which is not peer reviewed, so its p-values may shrink in later ones.
            ``"sharp"`` uses Results B and D alone, and will not change. ``"double"`` always
            doubles, and ``"none"`` never does, valid or not.
        tau: Where the truncated product cuts off.
        axis: The axis along which the studies lie.
        correlated: The studies may share participants. Bonferroni only. It doubles, which holds
            under any dependence, except that ``"sharpest"`` uses Result G, which needs jointly
            normal z-scores.
        alternative: ``"greater"`` or ``"less"`` names the direction in advance. The p-value is
            then the one-sided one, whatever the correction.

    Returns:
        A :class:`DirectionalTest`, with ``pvalue``, ``direction`` and the ``reason`` for its
        ``factor``. A row with fewer than r studies gives NaN. ``to_frame()`` and ``to_pandas()``
        give a table.

    >>> directional_test([2.9, 2.4, 3.3, 2.1, -0.4], 4)
    DirectionalTest(pvalue=0.03572884, direction=1, factor=1, n=5, r=4)
    """
    rows, shape, origin = as_rows("z", z, axis)
    r = whole("r", r, 1, rows.shape[1])
    settings = Settings(method, correction, tau, correlated, alternative).checked()

    def formula(ordered: Array) -> tuple[Array, ...]:
        sides = both_sides(ordered, r, method, tau)
        log_value, direction, factor = outcome(sides, len(ordered), r, settings)
        one_sided = np.exp(sides.positive), np.exp(sides.negative)
        return np.exp(log_value), log_value, *one_sided, direction, factor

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
        **settings._asdict(),
    )._labelled(origin)
