"""The usual inverse-variance meta-analysis."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ..base._arguments import choice
from ..base._display import Result
from ..base._types import Array
from ._estimates import observed

_Z95 = float(special.ndtri(0.975))


def _restricted(y: Array, v: Array, tau2: float) -> tuple[float, float]:
    """Twice the restricted log-likelihood, and its slope in tau2."""
    w = 1 / (v + tau2)
    total = w.sum()
    residual = y - (w * y).sum() / total
    value = np.log(w).sum() - np.log(total) - (w * residual**2).sum()
    return value, ((w * residual) ** 2).sum() - total + (w * w).sum() / total


def _reml(y: Array, v: Array) -> float:
    """The likelihood can have several peaks, so each is bracketed on a grid and then bisected."""
    top = 4 * (np.ptp(y) ** 2 + v.max())  # past the last peak
    bottom = v.min() / 100
    grid = np.r_[0, np.geomspace(bottom, top, int(4 * (np.log(top) - np.log(bottom))))]
    rising = np.array([_restricted(y, v, tau2)[1] > 0 for tau2 in grid])
    peaks = [] if rising[0] else [0.0]
    for index in np.flatnonzero(rising[:-1] & ~rising[1:]):
        low, high = grid[index : index + 2]
        for _ in range(52):
            middle = (low + high) / 2
            low, high = (middle, high) if _restricted(y, v, middle)[1] > 0 else (low, middle)
        peaks.append(float(low))
    return max(peaks, key=lambda tau2: _restricted(y, v, tau2)[0])


@dataclass(frozen=True, repr=False, eq=False)
class PooledEffect(Result):
    """The result of :func:`pooled_effect`.

    Attributes:
        estimate: The weighted mean of the studies' estimates.
        se: Its standard error.
        pvalue: Two-sided, for a mean effect of 0.
        log_pvalue: Its natural logarithm, which stays finite when ``pvalue`` underflows.
        interval: The 95% confidence interval of the mean.
        tau2: The variance of the effects between studies; 0 in the common-effect model.
        i2: The percentage of the estimates' variance that lies between studies.
        prediction_interval: The 95% interval for a new study's effect; NaNs in the
            common-effect model.
        weights: Each study's share of the mean, in percent; NaN if it is missing.
        model: ``"random"`` or ``"common"``.

    >>> pooled_effect([1, 2], [1, 0.5], model="common").weights.tolist()
    [20.0, 80.0]
    """

    estimate: float
    se: float
    pvalue: float
    log_pvalue: float
    interval: tuple[float, float]
    tau2: float
    i2: float
    prediction_interval: tuple[float, float]
    weights: Array
    model: Literal["random", "common"]

    _shown = ("estimate", "se", "pvalue", "tau2", "i2")

    @property
    def reason(self) -> str:
        """What the result rests on."""
        model = "REML random-effects" if self.model == "random" else "common-effect"
        return f"An inverse-variance {model} meta-analysis of independent studies."


def pooled_effect(
    estimate: ArrayLike, se: ArrayLike, *, model: Literal["random", "common"] = "random"
) -> PooledEffect:
    """The average effect of independent studies, as ``rma`` of the R package metafor gives it.

    The standard errors count as known, and the intervals are normal, so with few studies that
    differ they are too short. An average says nothing of how many studies have the effect.

    Args:
        estimate: One estimate a study. Take logarithms of ratios first. NaN is a missing study.
        se: Their standard errors.
        model: ``"random"`` estimates the variance between studies by restricted maximum
            likelihood (REML), and ``"common"`` takes it to be 0.

    Returns:
        A :class:`PooledEffect`, with the ``estimate``, its ``interval``, ``i2`` and more.

    >>> pooled = pooled_effect([0.9, 0.7, 0.8, 0.1], [0.3, 0.2, 0.25, 0.3])
    >>> round(pooled.estimate, 3), round(pooled.i2)
    (0.649, 22)
    """
    studies = observed(estimate, se)
    random = choice("model", model, ("random", "common")) == "random"
    unit, spare = float(np.median(studies.se)), len(studies.z) - 1
    y, v = studies.estimate / unit, (studies.se / unit) ** 2  # so that no square overflows
    tau2 = _reml(y, v) if random and spare else 0.0
    w = 1 / (v + tau2)
    mean, variance = float((w * y).sum() / w.sum()), float(1 / w.sum())
    # What Cochran's Q has beyond its degrees of freedom: as fitted, or else as observed.
    if random:
        excess = tau2 * ((1 / v).sum() - (1 / v**2).sum() / (1 / v).sum())
    else:
        excess = (w * (y - mean) ** 2).sum() - spare
    log_p = float(np.log(2) + special.log_ndtr(-abs(mean) / math.sqrt(variance)))
    weights = np.full(studies.given, np.nan)
    weights[studies.places] = 100 * w / w.sum()

    def around(spread: float) -> tuple[float, float]:
        half = _Z95 * math.sqrt(spread)
        return unit * (mean - half), unit * (mean + half)

    return PooledEffect(
        estimate=unit * mean,
        se=unit * math.sqrt(variance),
        pvalue=math.exp(log_p),
        log_pvalue=log_p,
        interval=around(variance),
        tau2=unit * unit * tau2,
        i2=float(100 * excess / (excess + spare)) if spare and excess > 0 else 0.0,
        prediction_interval=around(variance + tau2 if random else math.nan),
        weights=weights,
        model=model,
    )
