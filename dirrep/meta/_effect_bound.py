"""Result I: how large the effect is that replicates."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from ..base._advice import option
from ..base._arguments import level, whole
from ..base._display import Result
from ..base._types import Alternative, Correction
from ..stats._corrections import Settings
from ..stats._directional import directional_test
from ..stats._power import critical_tail
from ._estimates import margin, observed, side_of


@lru_cache(maxsize=64)  # an exact tail is found by search
def tail_to_reach(n: int, r: int, alpha: float, settings: Settings) -> float:
    """The one-sided p-value that r studies must reach. A one-sided test has no factor."""
    if side_of(settings.alternative):
        return critical_tail(n, r, alpha, settings.method, "none")
    return critical_tail(n, r, alpha, settings.method, settings.correction, settings.correlated)


@dataclass(frozen=True, repr=False, eq=False)
class EffectBound(Result):
    """The result of :func:`effect_bound`.

    Attributes:
        bound: At least r effects are this far from 0 or farther, on this side. NaN if nothing
            is claimed.
        direction: +1 or -1, the side of the claim; 0 if there is none.
        r: How many effects the claim is about.
        alpha: The chance that the claim is false is at most this.

    >>> effect_bound([0.1, 0.2], [1, 1], 2)
    EffectBound(bound=nan, direction=0, r=2)
    """

    bound: float
    direction: int
    r: int
    alpha: float

    _shown = ("bound", "direction", "r")

    @property
    def reason(self) -> str:
        """What the bound rests on."""
        return (
            "The rth strongest of the studies' one-sided confidence limits, at the Bonferroni "
            "test's tail area, by dirrep's Result I, which is not peer reviewed."
        )


def effect_bound(
    estimate: ArrayLike,
    se: ArrayLike,
    r: int,
    *,
    alpha: float = 0.05,
    df: ArrayLike | None = None,
    correction: Correction = "published",
    correlated: bool = False,
    alternative: Alternative = "two-sided",
) -> EffectBound:
    """A size that at least r of the effects reach, with confidence 1 - alpha.

    There is a claim exactly when the Bonferroni :func:`directional_test` rejects. Choose r before
    seeing the data. The bound assumes what that test does.
    This is the project's Result I, which is not peer reviewed.

    Args:
        estimate: One estimate a study. Take logarithms of ratios first. NaN is a missing study.
        se: Their standard errors.
        r: How many effects must reach the size.
        alpha: The level, below 1/2.
        df: Degrees of freedom, where estimate/se is a t-statistic.
        correction: That of the test. One that is not proved valid is refused.
        correlated: The studies may share participants.
        alternative: ``"greater"`` or ``"less"`` for a direction named in advance.

    Returns:
        An :class:`EffectBound`, with the signed ``bound`` and its ``direction``.

    >>> effect_bound([0.9, 0.7, 0.8, 0.1], [0.3, 0.2, 0.25, 0.3], 3)
    EffectBound(bound=0.3080072, direction=1, r=3)
    """
    studies, alpha = observed(estimate, se, df), level(alpha)
    r = whole("r", r, 1, len(studies.z))
    settings = Settings("bonferroni", correction, 1, correlated, alternative)
    test = directional_test(studies.z, r, **settings._asdict())
    if test.validity != "valid":
        raise ValueError(
            f"with {option('correction', correction)} the test of {r} of {test.n} studies is "
            f"{test.validity}, and so is its bound; choose another correction"
        )
    if np.isfinite(studies.df).any() and settings.rule(test.n, r).needs_normal:
        raise ValueError(
            "Result G does not cover correlated t-statistics, so with df there is no such bound; "
            f"use {option('correction', 'double')}"
        )
    if test.pvalue > alpha:
        return EffectBound(math.nan, 0, r, alpha)
    side = side_of(alternative) or int(test.direction) or 1  # in a tie both claims hold
    tail = tail_to_reach(len(studies.z), r, alpha, settings)
    limits = np.sort(side * studies.estimate - margin(studies.se, studies.df, tail))
    return EffectBound(side * max(float(limits[-r]), 0), side, r, alpha)
