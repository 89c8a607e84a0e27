"""The tests of one set of studies for every r, from one sort."""

from typing import TypedDict, Unpack

import numpy as np

from ..base._arguments import as_rows
from ..base._types import Alternative, Array, Correction, Method, Scores
from ._corrections import Settings
from ._directional import DirectionalTest, Outcome, outcome, signs
from ._sides import Sides, every_side


class _Options(TypedDict, total=False):
    method: Method
    correction: Correction
    tau: float
    correlated: bool
    alternative: Alternative


def _sweep(z: Scores, settings: Settings) -> tuple[Sides, Outcome]:
    settings.checked()
    rows, shape, _ = as_rows("z", z)
    ordered = np.sort(rows[~np.isnan(rows)])
    if shape or not (n := len(ordered)):
        raise ValueError("z must be one set of studies, of which at least 1 is not missing")
    sides = every_side(ordered, settings.method, settings.tau)
    return sides, outcome(sides, n, range(1, n + 1), settings)


def every_log_pvalue(z: Scores, **options: Unpack[_Options]) -> Array:
    """The natural logarithms of the directional p-values for r = 1, ..., n."""
    return _sweep(z, Settings(**options))[1].log_pvalue


def every_test(z: Scores, **options: Unpack[_Options]) -> tuple[DirectionalTest[float, int], ...]:
    """What :func:`directional_test` gives for r = 1, ..., n."""
    settings = Settings(**options)
    sides, (log_p, direction, factor) = _sweep(z, settings)
    n, one_sided = len(log_p), (np.exp(sides.positive), np.exp(sides.negative))
    columns = np.exp(log_p), log_p, *one_sided, signs(direction), np.broadcast_to(factor, n)
    return tuple(
        DirectionalTest(p, log, up, down, sign, times, n, r, *settings)
        for r, (p, log, up, down, sign, times) in enumerate(
            zip(*(column.tolist() for column in columns), strict=True), 1
        )
    )
