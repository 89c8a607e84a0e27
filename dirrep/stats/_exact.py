"""The exact probability that a threshold test rejects, by a recurrence over the studies.

The recurrences only add and multiply probabilities, so tiny results keep their precision.
"""

from typing import Any, TypedDict, Unpack, get_args, overload

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ..base._arguments import as_rows, choice, shaped, whole
from ..base._types import Array, Counts, ManySets, OneSet, Scores, Side
from ._size import study_tail

_STATE_CELLS = 2**16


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
    """P(at least r hits); studies run down the rows."""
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
    chances = outcomes(theta, cutoff(q)[..., None])
    shape = chances[0].shape[:-1]
    below, inside, above = (
        np.ascontiguousarray(np.where(np.isnan(theta), missing, chance).reshape(-1, n).T)
        for chance, missing in zip(chances, (0, 1, 0), strict=True)
    )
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


class _Options(TypedDict, total=False):
    alpha: float
    factor: float
    direction: Side


@overload
def rejection_probability(theta: OneSet, r: int, **options: Unpack[_Options]) -> float: ...
@overload
def rejection_probability(theta: ManySets, r: int, **options: Unpack[_Options]) -> Array: ...
@overload
def rejection_probability(theta: Scores, r: int, **options: Unpack[_Options]) -> Any: ...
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
