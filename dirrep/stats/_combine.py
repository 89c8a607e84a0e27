"""Combine the one-sided p-values of several studies into one.

A partial conjunction test drops the r - 1 smallest p-values, and combines the other m = n - r + 1.
Everything here is on the log scale, so that tiny p-values do not become 0. The argument ``log_p``
is a matrix with one column per feature, in which each column ascends.

Each method also has a ``running`` form, which gives one feature's statistic for every r at once.
That is only for speed: without it, an analysis of 2,000 studies takes up to 4 seconds.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..base._arguments import between, choice
from ..base._numerics import any_of, log_binomial, log_gamma_tail
from ..base._references import Sentence
from ..base._types import Array, Counts, Method

#: Below this log p-value, every combination here is linear in p to the last digit.
LINEAR_BELOW = -200.0
_NEGLIGIBLE = 36  # a term that is e^36 times smaller than its sum no longer changes it


class Combiner(NamedTuple):
    """One method of combining p-values. Only the truncated product uses its argument tau."""

    label: str
    #: (log p-values, tau) -> a statistic that is smaller when the evidence is stronger.
    statistic: Callable[[Array, float], Array]
    #: (one feature's n log p-values, tau) -> that statistic for r = 1, ..., n.
    running: Callable[[Array, float], Array]
    #: (statistic, m, tau) -> the log of the combined p-value, which may still be above log 1.
    log_value: Callable[[Array, int | Counts, float], Array]
    #: Only the smallest of the m p-values matters. Theorem 1 and Result B then apply.
    smallest_only: bool = False
    #: m -> w, where the combination is min(w * p) and so needs no logarithms.
    weights: Callable[[int], Array] | None = None
    #: What follows the method's name in a methods paragraph.
    credit: Sentence = Sentence("")

    def described(self, tau: float) -> Sentence:
        """The sentence of a methods paragraph that says how the p-values were combined."""
        credit = self.credit.format(tau=f"{tau:g}")
        return Sentence(
            "One-sided p-values were combined in a partial conjunction test (Benjamini and "
            f"Heller 2008) by the {self.label} method{credit.text}.",
            ("benjamini2008", *credit.cites),
        )


def _simes_weights(m: int) -> Array:
    """Simes multiplies the jth smallest of m p-values by m/j."""
    return m / np.arange(1.0, m + 1)[:, None]


def _simes(log_p: Array, tau: float) -> Array:
    return np.asarray((log_p + np.log(_simes_weights(len(log_p)))).min(axis=0))


def _running_simes(log_p: Array, tau: float) -> Array:
    """Simes' statistic for every r, in time n log n.

    As r grows, the p-value that gives the minimum never moves to an earlier place. So each round
    takes the values of r halfway between those that are done, and searches only between the
    places that their two neighbours chose.
    """
    n = len(log_p)
    result = np.empty(n)
    chosen = np.zeros(n + 2, np.int64)  # chosen[r] is the place in log_p that gives the minimum
    chosen[-1] = n - 1
    for step in 2 ** np.arange(n.bit_length())[::-1]:
        r = np.arange(step, n + 1, 2 * step)
        first = np.maximum(chosen[r - step], r - 1)
        last = chosen[np.minimum(r + step, n + 1)]

        # Lay the searches of this round end to end, so that NumPy does them all at once.
        lengths = last - first + 1
        starts = np.cumsum(lengths) - lengths
        own_r = np.repeat(r, lengths)
        place = np.arange(len(own_r)) + np.repeat(first - starts, lengths)

        values = log_p[place] + np.log((n - own_r + 1) / (place - own_r + 2))
        result[r - 1] = np.minimum.reduceat(values, starts)
        is_minimum = values == result[own_r - 1]
        chosen[r] = np.minimum.reduceat(np.where(is_minimum, place, n), starts)
    return result


def _sidak(log_p: Array, m: int | Counts, tau: float) -> Array:
    """1 - (1 - p)^m, which is m·p for a tiny p."""
    value = np.log(any_of(m, np.exp(np.maximum(log_p, LINEAR_BELOW))))
    return np.where(log_p < LINEAR_BELOW, log_p + np.log(m), value)


def _sums_onwards(values: Array) -> Array:
    """For each place, the sum from there to the end."""
    return np.cumsum(values[::-1])[::-1]


def _truncate(log_p: Array, tau: float) -> Array:
    """The p-values above tau are replaced by 1, so that they leave the product."""
    return np.where(log_p <= np.log(tau), log_p, 0)


def _truncated_term(j: Counts, log_w: Array, m: int | Counts, tau: float) -> Array:
    """log P(just j of m uniform p-values are at most tau, and their product is at most w)."""
    log_mass = log_binomial(j, m, tau)
    return np.asarray(log_mass + log_gamma_tail(j, np.maximum(j * np.log(tau) - log_w, 0)))


def _largest_term(log_w: Array, m: Counts, tau: float) -> Counts:
    """The j at which that term is largest. The terms are log-concave, so bisection finds it."""
    low, high = np.ones_like(m), m
    while (low < high).any():
        j = (low + high) // 2
        here, after = _truncated_term(np.array([j, np.minimum(j + 1, m)]), log_w, m, tau)
        rising = (after >= here) & (j < high)
        low, high = np.where(rising, j + 1, low), np.where(rising, high, j)
    return low


def _sum_near_peak(log_w: Array, m: Counts, tau: float) -> Array:
    """The log of the sum of the terms over j, from a few dozen of them however large m is.

    It walks outwards from the largest term until the terms vanish. A wide peak is sampled in
    strides of half its standard deviation, which keeps the sum accurate to rounding error.
    """
    peak = _largest_term(log_w, m, tau)
    slope = -np.log(tau) * peak / np.maximum(peak * np.log(tau) - log_w, peak)
    curvature = (1 + (1 + slope) ** 2) / peak + 1 / (m - peak + 1)
    stride = np.maximum(0.5 / np.sqrt(curvature), 1).astype(np.int64)

    total = _truncated_term(peak, log_w, m, tau)
    for step in stride, -stride:
        j, walking = peak, np.arange(len(m))
        while walking.size:
            j = j + step
            walking = walking[(j[walking] >= 1) & (j[walking] <= m[walking])]
            term = _truncated_term(j[walking], log_w[walking], m[walking], tau)
            total[walking] = np.logaddexp(total[walking], term)
            walking = walking[term > total[walking] - _NEGLIGIBLE]
    return np.asarray(total + np.log(stride))


def _truncated(log_w: Array, m: int | Counts, tau: float) -> Array:
    """Zaykin et al. (2002): sum over j, the number of p-values at or below tau.

    The p-value is 1 if there is none. ``m`` is an array where the entries are values of r.
    """
    some, result = log_w < 0, np.zeros_like(log_w)
    if isinstance(m, int):
        terms = _truncated_term(np.arange(1, m + 1)[:, None], log_w[some], m, tau)
        result[some] = np.logaddexp.reduce(terms, axis=0)
    else:
        result[some] = _sum_near_peak(log_w[some], m[some], tau)
    return result


METHODS: dict[Method, Combiner] = {
    "bonferroni": Combiner(
        "Bonferroni",
        statistic=lambda log_p, tau: log_p[0],
        running=lambda log_p, tau: log_p,
        log_value=lambda log_p, m, tau: log_p + np.log(m),
        smallest_only=True,
        weights=lambda m: np.full((1, 1), float(m)),
    ),
    "sidak": Combiner(
        "Šidák",
        statistic=lambda log_p, tau: log_p[0],
        running=lambda log_p, tau: log_p,
        log_value=_sidak,
        smallest_only=True,
        credit=Sentence(" (Šidák 1967)", ("sidak1967",)),
    ),
    "simes": Combiner(
        "Simes",
        statistic=_simes,
        running=_running_simes,
        log_value=lambda value, m, tau: value,
        weights=_simes_weights,
        credit=Sentence(" (Simes 1986)", ("simes1986",)),
    ),
    "fisher": Combiner(
        "Fisher",
        statistic=lambda log_p, tau: log_p.sum(axis=0),
        running=lambda log_p, tau: _sums_onwards(log_p),
        log_value=lambda log_w, m, tau: log_gamma_tail(m, -log_w),
    ),
    "truncated": Combiner(
        "truncated product",
        statistic=lambda log_p, tau: _truncate(log_p, tau).sum(axis=0),
        running=lambda log_p, tau: _sums_onwards(_truncate(log_p, tau)),
        log_value=_truncated,
        credit=Sentence(" (Zaykin et al. 2002), cut off at τ = {tau}", ("zaykin2002",)),
    ),
}


def checked_method(method: Method, tau: float) -> Combiner:
    """The method's entry in ``METHODS``, or an error if either argument is out of range."""
    between("tau", tau, 0, 1, closed=True)
    return METHODS[choice("method", method, METHODS)]
