"""Estimates with standard errors, for the analyses that need more than z-scores."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ..base._arguments import choice
from ..base._labels import together
from ..base._types import Alternative, Array, Counts
from ..stats._scores import z_from_estimates


def side_of(alternative: Alternative) -> int:
    """+1 or -1 for a direction named in advance, else 0."""
    sides = {"two-sided": 0, "greater": 1, "less": -1}
    return sides[choice("alternative", alternative, sides)]


class Estimates(NamedTuple):
    """The studies that are not missing."""

    estimate: Array
    se: Array
    df: Array
    z: Array
    places: Counts  # where each stood in the input
    given: int  # the input's length


def observed(estimate: ArrayLike, se: ArrayLike, df: ArrayLike | None = None) -> Estimates:
    """Check one set of studies, pair them by any labels, and leave out those with a NaN."""
    effect, error, degrees = together(estimate=estimate, se=se, df=np.inf if df is None else df)
    if effect.ndim != 1:
        raise ValueError(
            f"estimate must have 1 dimension, with one entry a study, not {effect.ndim}"
        )
    z = z_from_estimates(effect, error, df=None if df is None else degrees)
    places = np.flatnonzero(~np.isnan(z))
    if not places.size:
        raise ValueError("estimate and se must both be given for at least 1 study")
    if np.isinf(effect[places]).any():
        raise ValueError("estimate must be finite, not inf")
    return Estimates(effect[places], error[places], degrees[places], z[places], places, len(z))


def margin(se: Array, df: Array | None, tail: float) -> Array:
    """How far each estimate lies from its one-sided confidence limit with this tail area."""
    normal = special.ndtri(tail)
    quantile = normal if df is None else np.where(np.isinf(df), normal, special.stdtrit(df, tail))
    return np.asarray(-quantile * se)
