"""The exact size of the Bonferroni test: Results A to C of the book's "Beyond the paper"."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ._checks import Array, between, choice, design, level
from ._combine import LINEAR
from ._display import Result
from ._tails import any_of


def study_tail(m: ArrayLike, alpha: float, factor: float) -> Array:
    """q, the one-sided p-value that each of r studies must reach; m is n - r + 1."""
    between("factor", factor, 2 * level(alpha), math.inf)  # keeps q below 1/2
    return np.asarray(np.divide(alpha / factor, m))


def limit_sizes(n: int, r: int, q: Array) -> tuple[Array, Array]:
    """c(θ) at the concordant and at the discordant limit, for a per-study tail q ≤ 1/2."""
    m = n - r + 1
    concordant = any_of(m, q)
    if m >= r:  # no null study passes on the right, yet r of them pass on the left
        concordant = concordant + (1 - concordant) * special.betainc(r, m - r + 1, q / (1 - q))
    return concordant, any_of(max(m - r + 1, 0), 2 * q)


def exact_size(n: int, r: int, q: Array) -> Array:
    return np.maximum(*limit_sizes(n, r, q))


def exact_ratio(n: int, r: int, log_q: Array) -> Array:
    """The exact p-value divided by q. The ratio has a finite limit as q underflows."""
    q = np.exp(np.maximum(log_q, LINEAR))
    return np.where(q < 0.5, exact_size(n, r, np.minimum(q, 0.5)), 1) / q


def null_point(n: int, r: int, *, effect: ArrayLike = math.inf, signs: str = "concordant") -> Array:
    """A θ on the edge of the null: r - 1 studies at ``effect``, and the rest at zero.

    With ``signs="discordant"``, another r - 1 studies (or all that are left) are at ``-effect``.
    An array of effects gives one θ each.

    >>> null_point(5, 2, effect=3.0, signs="discordant").tolist()
    [3.0, -3.0, 0.0, 0.0, 0.0]
    """
    n, r = design(n, r)
    effects = np.asarray(effect, dtype=float)[..., None]
    theta = np.zeros((*effects.shape[:-1], n))
    theta[..., : r - 1] = effects
    if choice("signs", signs, ("concordant", "discordant")) == "discordant":
        theta[..., r - 1 : 2 * r - 2] = -effects
    return theta


@dataclass(frozen=True, repr=False, eq=False)
class WorstCase(Result):
    """The result of :func:`worst_case`."""

    size: float  #: The supremum of the Type I error over the null.
    theta: Array  #: A limit at which it is reached; its entries are 0 or infinite.
    signs: str  #: Which limit that is: ``"concordant"`` or ``"discordant"``.

    _shown = ("size", "signs")

    @property
    def reason(self) -> str:
        """What the result rests on."""
        return "The exact size, by dirrep's Results A and B (not peer reviewed)."


def worst_case(n: int, r: int, *, alpha: float = 0.05, factor: float = 1) -> WorstCase:
    """The exact size of the Bonferroni test that multiplies its p-value by ``factor``.

    It assumes independent studies, and rests on this project's Results A and B.

    >>> worst_case(20, 8, alpha=0.1)
    WorstCase(size=0.09551232, signs='concordant')
    """
    n, r = design(n, r)
    concordant, discordant = limit_sizes(n, r, study_tail(n - r + 1, alpha, factor))
    signs = "discordant" if discordant > concordant else "concordant"
    return WorstCase(
        max(float(concordant), float(discordant)), null_point(n, r, signs=signs), signs
    )
