"""Adjustments across features. Logarithms go in and come out; NaN marks an untested feature."""

from collections.abc import Callable

import numpy as np
from scipy import special

from ..base._types import Array

COFILTER_CUT = 0.1


def _by_rank(log_p: Array, adjust: Callable[[Array, Array, int], Array]) -> Array:
    """Apply adjust(ascending values, their ranks, number tested), and restore the order.

    No adjustment lowers a p-value, so those of 1 or more need no sorting. Sorting values is
    several times faster than finding their order, which only those that stay below 1 need.
    """
    untested = np.isnan(log_p)
    result = np.where(untested, np.nan, 0.0)
    ordered = np.sort(log_p[log_p < 0])
    tested = len(log_p) - int(np.count_nonzero(untested))
    adjusted = adjust(ordered, np.arange(1.0, len(ordered) + 1), tested)
    if (below := np.flatnonzero(adjusted < 0)).size:
        live = np.flatnonzero(log_p <= ordered[below[-1]])
        result[live[np.argsort(log_p[live])]] = np.minimum(adjusted[: len(live)], 0)
    return result


def _step_up(values: Array) -> Array:
    """The least value from each place onwards, which gives tied features their highest rank."""
    return np.minimum.accumulate(values[::-1])[::-1]


def bonferroni(log_p: Array) -> Array:
    return np.asarray(np.minimum(log_p + np.log(max(1, int((~np.isnan(log_p)).sum()))), 0))


def holm(log_p: Array) -> Array:
    return _by_rank(
        log_p, lambda p, rank, total: np.maximum.accumulate(p + np.log(total + 1 - rank))
    )


def benjamini_hochberg(log_p: Array) -> Array:
    return _by_rank(log_p, lambda p, rank, total: _step_up(p + np.log(total / rank)))


def benjamini_yekutieli(log_p: Array) -> Array:
    harmonic = special.digamma(max(1, int((~np.isnan(log_p)).sum())) + 1) + np.euler_gamma
    return np.asarray(np.minimum(benjamini_hochberg(log_p) + np.log(harmonic), 0))


def adafilter(log_selection: Array, log_filter: Array, *, fdr: bool) -> Array:
    """Wang et al. (2022): count only the features whose filter value is at most this one's."""
    filters = np.sort(log_filter[log_filter < 0])

    def adjust(selection: Array, rank: Array, total: int) -> Array:
        passed = np.searchsorted(filters, selection, side="right")
        return _step_up(selection + np.log(passed / rank)) if fdr else selection + np.log(passed)

    return _by_rank(log_selection, adjust)


def cofilter(log_p: Array) -> Array:
    """Dickhaus et al. (2026): Benjamini-Hochberg on the rescaled p-values that pass the cut."""
    result = np.where(np.isnan(log_p), np.nan, 0.0)
    kept = log_p <= np.log(COFILTER_CUT)
    result[kept] = benjamini_hochberg(log_p[kept] - np.log(COFILTER_CUT))
    return result
