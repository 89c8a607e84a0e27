"""Combine the one-sided p-values of several studies into one."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..base._arguments import between, choice
from ..base._numerics import any_of, log_binomial, log_gamma_tail
from ..base._references import Sentence
from ..base._types import Array, Counts, Method

#: Below this log p-value, every combination here is linear in p to the last digit.
LINEAR = -200.0
_NEGLIGIBLE = 36  # a term that is e^36 times smaller than its sum no longer changes it


class Combiner(NamedTuple):
    label: str
    #: (log p-values, tau) -> a statistic that is smaller when the evidence is stronger.
    statistic: Callable[[Array, float], Array]
    #: (one feature's n log p-values, tau) -> that statistic for r = 1, ..., n.
    running: Callable[[Array, float], Array]
    #: (statistic, m, tau) -> the log of the combined p-value, before capping.
    log_value: Callable[[Array, int | Counts, float], Array]
    #: True if only the smallest of the m p-values matters.
    single: bool = False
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
    return m / np.arange(1.0, m + 1)[:, None]


def _simes(log_p: Array, tau: float) -> Array:
    return np.asarray((log_p + np.log(_simes_weights(len(log_p)))).min(axis=0))


def _running_simes(log_p: Array, tau: float) -> Array:
    """In time n log n: the p-value that gives the minimum never moves back as r grows.

    So each round settles the r halfway between settled ones, searching only between their choices.
    """
    n = len(log_p)
    result, chosen = np.empty(n), np.zeros(n + 2, np.int64)  # chosen[r] is a place in log_p
    chosen[-1] = n - 1
    for step in 2 ** np.arange(n.bit_length())[::-1]:
        r = np.arange(step, n + 1, 2 * step)
        first = np.maximum(chosen[r - step], r - 1)
        lengths = chosen[np.minimum(r + step, n + 1)] - first + 1
        starts, each = np.cumsum(lengths) - lengths, np.repeat(r, lengths)
        place = np.arange(len(each)) + np.repeat(first - starts, lengths)
        values = log_p[place] + np.log((n - each + 1) / (place - each + 2))
        result[r - 1] = np.minimum.reduceat(values, starts)
        chosen[r] = np.minimum.reduceat(np.where(values == result[each - 1], place, n), starts)
    return result


def _sidak(log_p: Array, m: int | Counts, tau: float) -> Array:
    value = np.log(any_of(m, np.exp(np.maximum(log_p, LINEAR))))
    return np.where(log_p < LINEAR, log_p + np.log(m), value)


def _sums_onwards(values: Array) -> Array:
    return np.cumsum(values[::-1])[::-1]


def _at_most(log_p: Array, tau: float) -> Array:
    return np.where(log_p <= np.log(tau), log_p, 0)


def _truncated_term(j: Counts, log_w: Array, m: int | Counts, tau: float) -> Array:
    """log P(just j of m uniform p-values are at most tau, and their product is at most w)."""
    log_mass = log_binomial(j, m, tau)
    return np.asarray(log_mass + log_gamma_tail(j, np.maximum(j * np.log(tau) - log_w, 0)))


def _terms_near_peak(log_w: Array, m: Counts, tau: float) -> Array:
    """The log of the sum of those terms over j, from a few dozen of them however large m is.

    They are log-concave in j. So bisect for the largest, and walk out from it until they vanish.
    A smooth peak that is sampled twice a standard deviation keeps its sum to rounding error.
    """
    peak, high = np.ones_like(m), m
    while (peak < high).any():
        j = (peak + high) // 2
        here, after = _truncated_term(np.array([j, np.minimum(j + 1, m)]), log_w, m, tau)
        rising = (after >= here) & (j < high)
        peak, high = np.where(rising, j + 1, peak), np.where(rising, high, j)
    slope = -np.log(tau) * peak / np.maximum(peak * np.log(tau) - log_w, peak)
    curvature = (1 + (1 + slope) ** 2) / peak + 1 / (m - peak + 1)
    stride = np.maximum(0.5 / np.sqrt(curvature), 1).astype(np.int64)
    total = _truncated_term(peak, log_w, m, tau)
    for step in stride, -stride:
        j, live = peak + step, np.arange(len(m))
        while (live := live[(j[live] >= 1) & (j[live] <= m[live])]).size:
            term = _truncated_term(j[live], log_w[live], m[live], tau)
            total[live] = np.logaddexp(total[live], term)
            live = live[term > total[live] - _NEGLIGIBLE]
            j += step
    return np.asarray(total + np.log(stride))


def _truncated(log_w: Array, m: int | Counts, tau: float) -> Array:
    """Zaykin et al. (2002): condition on j, the number of p-values at or below tau."""
    some, result = log_w < 0, np.zeros_like(log_w)
    if isinstance(m, int):
        terms = _truncated_term(np.arange(1, m + 1)[:, None], log_w[some], m, tau)
        result[some] = np.logaddexp.reduce(terms, axis=0)
    else:
        result[some] = _terms_near_peak(log_w[some], m[some], tau)
    return result


METHODS: dict[Method, Combiner] = {
    "bonferroni": Combiner(
        "Bonferroni",
        lambda log_p, tau: log_p[0],
        lambda log_p, tau: log_p,
        lambda log_p, m, tau: log_p + np.log(m),
        single=True,
        weights=lambda m: np.full((1, 1), float(m)),
    ),
    "sidak": Combiner(
        "Šidák",
        lambda log_p, tau: log_p[0],
        lambda log_p, tau: log_p,
        _sidak,
        single=True,
        credit=Sentence(" (Šidák 1967)", ("sidak1967",)),
    ),
    "simes": Combiner(
        "Simes",
        _simes,
        _running_simes,
        lambda value, m, tau: value,
        weights=_simes_weights,
        credit=Sentence(" (Simes 1986)", ("simes1986",)),
    ),
    "fisher": Combiner(
        "Fisher",
        lambda log_p, tau: log_p.sum(axis=0),
        lambda log_p, tau: _sums_onwards(log_p),
        lambda log_w, m, tau: log_gamma_tail(m, -log_w),
    ),
    "truncated": Combiner(
        "truncated product",
        lambda log_p, tau: _at_most(log_p, tau).sum(axis=0),
        lambda log_p, tau: _sums_onwards(_at_most(log_p, tau)),
        _truncated,
        credit=Sentence(" (Zaykin et al. 2002), cut off at τ = {tau}", ("zaykin2002",)),
    ),
}


def checked_method(method: Method, tau: float) -> Combiner:
    between("tau", tau, 0, 1, closed=True)
    return METHODS[choice("method", method, METHODS)]
