"""The exact probability that the test rejects: its Type I error and its power.

Bonferroni and Šidák reject when r z-scores reach t, or r reach -t. So the probability follows from
a recurrence that adds one study at a time, and keeps the distribution of the two counts. The
recurrences only add and multiply probabilities, so tiny results keep their precision.
"""

from typing import Any, TypedDict, Unpack, get_args, overload

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ..base._arguments import between, choice, design, level, whole
from ..base._inputs import as_rows, shaped
from ..base._numerics import any_of, bisect
from ..base._types import Array, Correction, Counts, ManySets, Method, OneSet, Scores, Side
from ._combine import METHODS
from ._corrections import Settings
from ._size import exact_size, independent_only, study_tail

_STATE_CELLS = 2**16  # a recurrence works on this many numbers at once, which fit the cache
_SURE = 40  # a study whose effect is this far beyond t passes for certain, in double precision


def cutoff(q: ArrayLike) -> Array:
    """t, the z-score whose upper tail is q."""
    return np.asarray(-special.ndtri(q))


def outcomes(theta: Array, t: ArrayLike) -> tuple[Array, Array, Array]:
    """The chances that a study falls below -t, between -t and t, and above t."""
    size = np.abs(theta)
    away, toward = special.ndtr(-size - t), special.ndtr(size - t)
    inside = special.ndtr(t - size) - away
    return np.where(theta < 0, toward, away), inside, np.where(theta < 0, away, toward)


def _one_count(hit: Array, miss: Array, r: int) -> Array:
    """P(at least r hits). Studies run down the rows, and state[k] is P(k hits so far)."""
    state, reached = np.zeros((r, hit.shape[1])), np.zeros(hit.shape[1])
    state[0] = 1
    for yes, no in zip(hit, miss, strict=True):
        moved = state * yes
        reached += moved[-1]
        state *= no
        state[1:] += moved[:-1]
    return reached


def _two_counts(below: Array, inside: Array, above: Array, r: int) -> Array:
    """P(at least r below or at least r above); state[x, y] has x below and y above so far."""
    whole_state, reached = np.zeros((r, r, below.shape[1])), np.zeros(below.shape[1])
    whole_state[0, 0] = 1
    for seen, (low, middle, high) in enumerate(zip(below, inside, above, strict=True)):
        state = whole_state[: seen + 2, : seen + 2]  # the rest is still out of reach
        down, up = state * low, state * high
        reached += down[-1].sum(axis=0) + up[:, -1].sum(axis=0)
        state *= middle
        state[1:] += down[:-1]
        state[:, 1:] += up[:, :-1]
    return reached


def crossing_probability(theta: Array, r: int, q: ArrayLike, direction: Side = "either") -> Array:
    """For each row of theta, the chance that r studies reach the one-sided p-value q.

    q broadcasts against the rows. The result has their joint shape.
    """
    choice("direction", direction, get_args(Side))
    n = theta.shape[-1]
    below, inside, above = outcomes(theta, cutoff(q)[..., None])
    shape = below.shape[:-1]

    def by_study(chance: Array, if_missing: float) -> Array:
        chance = np.where(np.isnan(theta), if_missing, chance)
        return np.ascontiguousarray(chance.reshape(-1, n).T)

    # A missing study passes on neither side.
    below, inside, above = by_study(below, 0), by_study(inside, 1), by_study(above, 0)
    total = np.zeros(below.shape[1])
    if direction == "either" and 2 * r <= n:
        step = max(16, _STATE_CELLS // r**2)
        for start in range(0, len(total), step):
            part = slice(start, start + step)
            total[part] = _two_counts(below[:, part], inside[:, part], above[:, part], r)
    else:  # one side was asked for, or the two cannot both happen
        if direction != "negative":
            total += _one_count(above, inside + below, r)
        if direction != "positive":
            total += _one_count(below, inside + above, r)
    return np.minimum(total, 1).reshape(shape)


def checked_effects(theta: Scores, r: int) -> tuple[Array, int, Counts, tuple[int, ...]]:
    """The rows of theta, r, the rows' numbers of studies, and the shape for results."""
    rows, shape, _ = as_rows("theta", theta)
    return rows, whole("r", r, 1, rows.shape[1]), (~np.isnan(rows)).sum(axis=1), shape


class _ProbabilityOptions(TypedDict, total=False):
    alpha: float
    factor: float
    direction: Side


@overload
def rejection_probability(
    theta: OneSet, r: int, **options: Unpack[_ProbabilityOptions]
) -> float: ...
@overload
def rejection_probability(
    theta: ManySets, r: int, **options: Unpack[_ProbabilityOptions]
) -> Array: ...
@overload
def rejection_probability(theta: Scores, r: int, **options: Unpack[_ProbabilityOptions]) -> Any: ...
def rejection_probability(
    theta: Scores,
    r: int,
    *,
    alpha: float = 0.05,
    factor: float = 1,
    direction: Side = "either",
) -> Any:
    """c(θ): the exact probability that the Bonferroni test rejects, for independent studies.

    Args:
        theta: The means of the z-scores, with studies along the last axis. ±inf is allowed,
            and NaN is a missing study.
        r: How many studies must share the sign.
        alpha: The level of the test.
        factor: What the smaller one-sided p-value is multiplied by.
        direction: ``"positive"`` or ``"negative"`` counts only that side's rejections.

    Returns:
        The probability: a float for one θ, otherwise an array. It is NaN where n < r.

    >>> round(rejection_probability([float("inf"), 0, 0], 2), 12)
    0.05
    """
    rows, r, n, shape = checked_effects(theta, r)
    q = study_tail(np.maximum(n - r + 1, 1), alpha, factor)
    return shaped(np.where(n < r, np.nan, crossing_probability(rows, r, q, direction)), shape)


def critical_tail(
    n: int, r: int, alpha: float, method: Method, correction: Correction, correlated: bool = False
) -> float:
    """The one-sided p-value that r studies must reach for the test to reject."""
    alpha, m = level(alpha), n - r + 1
    choice("method", method, [name for name, entry in METHODS.items() if entry.smallest_only])
    factor = Settings(method, correction, 1, correlated).checked().rule(n, r).factor
    if factor is None:  # the exact test's q lies between that of the doubled test and alpha
        doubled = float(study_tail(m, alpha, 2))
        return bisect(lambda q: bool(exact_size(n, r, np.asarray(q)) <= alpha), doubled, alpha)
    if method == "sidak":
        return float(any_of(1 / m, alpha / factor))  # solves 1 - (1 - q)^m = alpha / factor
    return float(study_tail(m, alpha, factor))


class _PowerOptions(TypedDict, total=False):
    alpha: float
    method: Method
    correction: Correction
    direction: Side
    correlated: bool


@overload
def exact_power(theta: OneSet, r: int, **options: Unpack[_PowerOptions]) -> float: ...
@overload
def exact_power(theta: ManySets, r: int, **options: Unpack[_PowerOptions]) -> Array: ...
@overload
def exact_power(theta: Scores, r: int, **options: Unpack[_PowerOptions]) -> Any: ...
def exact_power(
    theta: Scores,
    r: int,
    *,
    alpha: float = 0.05,
    method: Method = "bonferroni",
    correction: Correction = "published",
    direction: Side = "either",
    correlated: bool = False,
) -> Any:
    """The exact probability that :func:`directional_test` rejects at the effects ``theta``.

    ``method`` is ``"bonferroni"`` or ``"sidak"``, and ``correlated`` is refused: use
    :func:`simulate` for the other methods and for correlated studies. The remaining arguments
    are those of :func:`rejection_probability`.

    Returns:
        The probability: a float for one θ, otherwise an array. It is NaN where n < r.

    >>> [round(exact_power([2.5] * 5, 4, correction=c), 3) for c in ("double", "published")]
    [0.34, 0.539]
    """
    independent_only(correlated)
    rows, r, n, shape = checked_effects(theta, r)
    sizes, index = np.unique(np.maximum(n, r), return_inverse=True)
    q = np.array([critical_tail(size, r, alpha, method, correction) for size in sizes.tolist()])
    chance = crossing_probability(rows, r, q[index], direction)
    return shaped(np.where(n < r, np.nan, chance), shape)


def common_effect(n: int, r: int, q: ArrayLike, power: float) -> Array:
    """The effect, shared by all n studies, at which r of them reach q with chance ``power``."""
    return np.asarray(cutoff(q) + special.ndtri(special.betaincinv(r, n - r + 1, power)))


@overload
def sample_saved(effect: float, baseline: float) -> float: ...
@overload
def sample_saved(effect: ArrayLike, baseline: ArrayLike) -> Any: ...
def sample_saved(effect: ArrayLike, baseline: ArrayLike) -> Any:
    """The share of each study's sample that is saved by needing ``effect``, not ``baseline``.

    A z-score's mean grows with the square root of the sample size.

    Returns:
        1 - (effect/baseline)², in the shape of the arguments.

    >>> float(sample_saved(1.5, 3.0))
    0.75
    """
    return 1 - np.square(np.divide(effect, baseline))


def required_effect(
    n: int,
    r: int,
    *,
    power: float = 0.8,
    alpha: float = 0.05,
    method: Method = "bonferroni",
    correction: Correction = "published",
    nonnull: int | None = None,
    correlated: bool = False,
) -> float:
    """The common effect at which the test rejects, on the true side, with the given power.

    ``nonnull`` studies (all, by default) have the effect, and the others have none. ``method``
    and ``correlated`` are limited as in :func:`exact_power`.

    Returns:
        The effect, as the mean of a z-score.

    >>> round(required_effect(5, 4), 3)
    2.92
    """
    independent_only(correlated)
    n, r = design(n, r)
    q = critical_tail(n, r, alpha, method, correction)
    power = between("power", power, alpha, 1)
    if nonnull is None:
        return float(common_effect(n, r, q, power))
    has_effect = np.arange(n) < whole("nonnull", nonnull, r, n)

    def reached(effect: float) -> float:
        return float(crossing_probability(np.where(has_effect, effect, 0.0), r, q, "positive"))

    return bisect(lambda effect: reached(effect) <= power, 0, float(cutoff(q)) + _SURE)
