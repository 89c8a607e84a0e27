"""Exact power of the Bonferroni and Šidák tests, under each correction."""

from collections.abc import Callable
from typing import Any, TypedDict, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ..base._arguments import between, choice, design, level, shaped, whole
from ..base._types import Array, Correction, ManySets, Method, OneSet, Scores, Side
from ._combine import METHODS
from ._corrections import Settings
from ._exact import checked_effects, crossing_probability, cutoff
from ._size import exact_size, independent_only, study_tail
from ._tails import any_of


def _solve(rising: Callable[[float], float], target: float, low: float, high: float) -> float:
    """Bisect to the last digit, and return the side that does not exceed the target."""
    while low < (middle := (low + high) / 2) < high:
        low, high = (middle, high) if rising(middle) <= target else (low, middle)
    return low


def critical_tail(
    n: int, r: int, alpha: float, method: Method, correction: Correction, correlated: bool = False
) -> float:
    """The one-sided p-value that r studies must reach for the test to reject."""
    alpha, m = level(alpha), n - r + 1
    choice("method", method, [name for name, entry in METHODS.items() if entry.single])
    factor = Settings(method, correction, 1, correlated).checked().rule(n, r).factor
    if factor is None:
        doubled = float(study_tail(m, alpha, 2))
        return _solve(lambda q: float(exact_size(n, r, np.asarray(q))), alpha, doubled, alpha)
    sidak = method == "sidak"
    return float(any_of(1 / m, alpha / factor) if sidak else study_tail(m, alpha, factor))


class _Options(TypedDict, total=False):
    alpha: float
    method: Method
    correction: Correction
    direction: Side
    correlated: bool


@overload
def exact_power(theta: OneSet, r: int, **options: Unpack[_Options]) -> float: ...
@overload
def exact_power(theta: ManySets, r: int, **options: Unpack[_Options]) -> Array: ...
@overload
def exact_power(theta: Scores, r: int, **options: Unpack[_Options]) -> Any: ...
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

    return _solve(reached, power, 0, float(cutoff(q)) + 40)
