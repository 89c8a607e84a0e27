"""Monte Carlo rejection rates, for the methods and models that have no exact formula."""

import math
from dataclasses import dataclass
from typing import Any, Generic, TypedDict, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ..base._arguments import Seed, between, level, whole
from ..base._inputs import as_rows, shaped
from ..base._results import Result
from ..base._types import Array, Correction, FloatOrArray, ManySets, Method, OneSet, Scores
from ._corrections import T_STATISTICS, Settings
from ._directional import directional_test
from ._power import checked_effects
from ._scores import z_from_estimates

_BATCH_CELLS = 2**21  # z-scores that are drawn at once, which bounds the memory


def draw_scores(
    theta: ArrayLike,
    draws: int,
    *,
    rng: Seed = None,
    df: float | None = None,
    correlation: float = 0.0,
) -> Array:
    """Draw z-scores with means ``theta``.

    Every row of ``theta`` gets the same noise. ``correlation`` holds between each pair of
    studies. With ``df``, each study runs a t-test and reports the matching normal score.

    Returns:
        An array of shape (..., draws, n), whose leading axes are those of ``theta``.

    >>> draw_scores([0.0, 5.0], 3, rng=1).shape
    (3, 2)
    """
    rows, shape, _ = as_rows("theta", theta)
    n = rows.shape[1]
    size = whole("draws", draws), n
    rho = between("correlation", correlation, -1 / max(n - 1, 1), 1, closed=True)
    generator = np.random.default_rng(rng)
    noise = generator.standard_normal(size)
    if rho:
        # Equal correlations give the studies' mean the variance (1 + (n - 1)ρ)/n, and shrink
        # the variance of the deviations from it by 1 - ρ.
        mean = noise.mean(axis=1, keepdims=True)
        noise = math.sqrt(1 - rho) * (noise - mean) + math.sqrt(1 + (n - 1) * rho) * mean
    z = rows[:, None, :] + noise
    if df is not None:
        degrees = between("df", df, 0, math.inf)
        z = z_from_estimates(z, np.sqrt(generator.chisquare(degrees, size) / degrees), df=degrees)
    return np.asarray(z.reshape(*shape, *size))


@overload
def rate_error(rate: float, draws: int) -> float: ...
@overload
def rate_error(rate: ArrayLike, draws: int) -> Any: ...
def rate_error(rate: ArrayLike, draws: int) -> Any:
    """The standard error of a simulated rate.

    Returns:
        The root of rate·(1 - rate)/draws, in the shape of ``rate``.

    >>> float(rate_error(0.5, 100))
    0.05
    """
    return np.sqrt(np.multiply(rate, np.subtract(1, rate)) / draws)


@dataclass(frozen=True, repr=False, eq=False)
class Simulation(Result, Generic[FloatOrArray]):
    """The result of :func:`simulate`: scalars for one θ, else arrays.

    Attributes:
        rate: The share of draws that were rejected.
        standard_error: Its Monte Carlo standard error.
        rate_positive: The share that were rejected and called positive.
        rate_negative: The share that were rejected and called negative.
        draws: The number of draws for each θ.

    >>> run = simulate([9, 9, 9], 3, draws=100, rng=1)
    >>> run.rate_positive, round(run.interval()[0], 3)
    (1.0, 0.964)
    """

    rate: FloatOrArray
    standard_error: FloatOrArray
    rate_positive: FloatOrArray
    rate_negative: FloatOrArray
    draws: int
    _basis: str

    _shown = ("rate", "standard_error", "draws")

    @property
    def reason(self) -> str:
        """What was simulated."""
        return f"A simulation, which is evidence and not proof. {self._basis}"

    def interval(self, confidence: float = 0.95) -> tuple[FloatOrArray, FloatOrArray]:
        """The Clopper-Pearson interval for the rate."""
        tail = (1 - between("confidence", confidence, 0, 1)) / 2
        hits = np.rint(np.multiply(self.rate, self.draws))
        misses = self.draws - hits
        lower = np.where(hits == 0, 0, special.betaincinv(hits, misses + 1, tail))
        upper = np.where(misses == 0, 1, special.betaincinv(hits + 1, misses, 1 - tail))
        return shaped(lower, lower.shape), shaped(upper, upper.shape)


class _Options(TypedDict, total=False):
    alpha: float
    method: Method
    correction: Correction
    tau: float
    draws: int
    rng: Seed
    df: float | None
    correlation: float
    correlated: bool


@overload
def simulate(theta: OneSet, r: int, **options: Unpack[_Options]) -> Simulation[float]: ...
@overload
def simulate(theta: ManySets, r: int, **options: Unpack[_Options]) -> Simulation[Array]: ...
@overload
def simulate(theta: Scores, r: int, **options: Unpack[_Options]) -> Simulation: ...
def simulate(
    theta: Scores,
    r: int,
    *,
    alpha: float = 0.05,
    method: Method = "bonferroni",
    correction: Correction = "published",
    tau: float = 0.05,
    draws: int = 100_000,
    rng: Seed = None,
    df: float | None = None,
    correlation: float = 0.0,
    correlated: bool = False,
) -> Simulation:
    """Estimate how often :func:`directional_test` rejects at the effects ``theta``.

    Several rows of ``theta`` share their random numbers, and so do calls with the same seed
    ``rng``, which makes comparisons precise. ``correlation`` and ``df`` say how the data are
    drawn: with that correlation between each pair of studies, and from t-tests. ``correlated``
    says whether the test allows for a correlation, as in :func:`directional_test`.

    Returns:
        A :class:`Simulation`, with the ``rate`` of rejection and its ``standard_error``.

    >>> run = simulate([9, 9, 0], 3, rng=1)
    >>> abs(run.rate - 0.05) < 3 * run.standard_error
    True
    """
    rows, r, n, shape = checked_effects(theta, r)
    alpha, draws = level(alpha), whole("draws", draws)
    settings = Settings(method, correction, tau, correlated).checked()
    basis = settings.reason(n, r)
    if correlation and not correlated:
        basis += " The studies were drawn correlated, which this test does not allow for."
    if df is not None and any(rule.needs_normal for rule in settings.rules(n, r)):
        basis += f" {T_STATISTICS}"
    generator = np.random.default_rng(rng)
    hits = np.zeros((3, len(rows)))  # rejections: all, positive and negative
    step = max(1, _BATCH_CELLS // rows.shape[1])
    for done in range(0, draws, step):
        size = min(step, draws - done)
        seed = int(generator.integers(2**63))  # shared, so that every θ gets the same noise
        group = max(1, step // size)  # how many rows of θ fit in one batch
        for first in range(0, len(rows), group):
            part = slice(first, first + group)
            z = draw_scores(rows[part], size, rng=seed, df=df, correlation=correlation)
            test = directional_test(z, r, **settings._asdict())
            rejected = test.pvalue <= alpha
            called = rejected, rejected & (test.direction > 0), rejected & (test.direction < 0)
            hits[:, part] += np.count_nonzero(called, axis=-1)
    rate, positive, negative = np.where(n < r, np.nan, hits / draws)
    return Simulation(
        shaped(rate, shape),
        shaped(rate_error(rate, draws), shape),
        shaped(positive, shape),
        shaped(negative, shape),
        draws,
        basis,
    )
