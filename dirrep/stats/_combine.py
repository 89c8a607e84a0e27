"""Combining functions for one direction, on the log scale.

Each sees the m largest one-sided p-values of many features: a matrix of logarithms with one
column a feature, ascending down the rows.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from ._checks import Array, between, choice
from ._tails import any_of, log_gamma_tail

#: Below this log p-value, every combination here is linear in p to the last digit.
LINEAR = -200.0


@dataclass(frozen=True)
class Method:
    label: str
    #: (log p-values, tau) -> a statistic that is smaller when the evidence is stronger.
    statistic: Callable[[Array, float], Array]
    #: (statistic, m, tau) -> the log of the combined p-value, before capping.
    log_value: Callable[[Array, int, float], Array]
    #: True if only the smallest of the m p-values matters.
    single: bool = False
    #: m -> w, where the combination is min(w * p) and so needs no logarithms.
    weights: Callable[[int], Array] | None = None


def _simes_weights(m: int) -> Array:
    return m / np.arange(1.0, m + 1)[:, None]


def _simes(log_p: Array, tau: float) -> Array:
    return np.asarray((log_p + np.log(_simes_weights(len(log_p)))).min(axis=0))


def _sidak(log_p: Array, m: int, tau: float) -> Array:
    value = np.log(any_of(m, np.exp(np.maximum(log_p, LINEAR))))
    return np.where(log_p < LINEAR, log_p + np.log(m), value)


def _truncated(log_w: Array, m: int, tau: float) -> Array:
    """Zaykin et al. (2002): condition on j, the number of p-values at or below tau."""
    j = np.arange(1.0, m + 1)[:, None]
    log_choose = -np.log(m + 1) - special.betaln(j + 1, m - j + 1)
    log_mass = log_choose + j * np.log(tau) + special.xlog1py(m - j, -tau)
    some = log_w < 0
    tails = log_gamma_tail(j, np.maximum(j * np.log(tau) - log_w[some], 0))
    result = np.zeros_like(log_w)
    result[some] = np.logaddexp.reduce(log_mass + tails, axis=0)
    return result


METHODS = {
    "bonferroni": Method(
        "Bonferroni",
        lambda log_p, tau: log_p[0],
        lambda log_p, m, tau: log_p + np.log(m),
        single=True,
        weights=lambda m: np.full((1, 1), float(m)),
    ),
    "sidak": Method("Šidák", lambda log_p, tau: log_p[0], _sidak, single=True),
    "simes": Method("Simes", _simes, lambda value, m, tau: value, weights=_simes_weights),
    "fisher": Method(
        "Fisher",
        lambda log_p, tau: log_p.sum(axis=0),
        lambda log_w, m, tau: log_gamma_tail(m, -log_w),
    ),
    "truncated": Method(
        "truncated product",
        lambda log_p, tau: np.where(log_p <= np.log(tau), log_p, 0).sum(axis=0),
        _truncated,
    ),
}


def checked_method(method: str, tau: float) -> Method:
    between("tau", tau, 0, 1, closed=True)
    return METHODS[choice("method", method, METHODS)]
