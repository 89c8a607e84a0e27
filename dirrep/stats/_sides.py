"""Both one-sided tests: of many features at one r, or of one feature at every r."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..base._types import Array, Method
from ._combine import METHODS
from ._tails import log_normal_cdf


class Sides(NamedTuple):
    positive: Array  #: The log p-value, capped at 0.
    negative: Array
    direction: Array
    statistic: Array  #: That of the stronger side.


def stronger(up: Array, down: Array) -> Array:
    """+1 where the positive side has the smaller value, -1 where the negative has, else 0."""
    return (up < down) * 1.0 - (down < up)


def _compared(log_values: list[Array], statistics: list[Array], ranked: list[Array]) -> Sides:
    """``ranked`` decides the direction: z-scores still differ where their tails round alike."""
    positive, negative = (np.minimum(value, 0) for value in log_values)
    return Sides(positive, negative, stronger(*ranked), np.minimum(*statistics))


def both_sides(ordered: Array, r: int, method: Method, tau: float) -> Sides:
    """Test each column of an (n, features) matrix of ascending z-scores in each direction."""
    combiner, m = METHODS[method], len(ordered) - r + 1
    depth = 1 if combiner.single else m
    # Each tail is computed directly: one minus the other would lose the small values.
    scores = (
        np.negative(ordered[::-1][r - 1 :][:depth], order="C"),
        np.ascontiguousarray(ordered[r - 1 :][:depth]),
    )
    statistics = [combiner.statistic(log_normal_cdf(side), tau) for side in scores]
    log_values = [combiner.log_value(statistic, m, tau) for statistic in statistics]
    ranked = [side[0] for side in scores] if combiner.single else statistics
    return _compared(log_values, statistics, ranked)


def every_side(ordered: Array, method: Method, tau: float) -> Sides:
    """Test one feature's ascending z-scores in each direction, for r = 1, ..., n."""
    return _every_side(ordered.tobytes(), method, tau)


@lru_cache(maxsize=1)  # an analysis asks again for its tests, each of its bounds and its plot
def _every_side(data: bytes, method: Method, tau: float) -> Sides:
    ordered, combiner = np.frombuffer(data), METHODS[method]
    scores, m = [-ordered[::-1], ordered], np.arange(len(ordered), 0, -1)
    statistics = [combiner.running(log_normal_cdf(side), tau) for side in scores]
    log_values = [combiner.log_value(statistic, m, tau) for statistic in statistics]
    return _compared(log_values, statistics, scores if combiner.single else statistics)
