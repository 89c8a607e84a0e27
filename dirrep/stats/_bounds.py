"""Lower confidence bounds on how many effects share a sign."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ._blocks import map_sorted
from ._checks import Array, PerRow, as_rows, choice, level, shaped, whole
from ._combine import checked_method
from ._corrections import CORRECTIONS, VALIDITIES, Rule, first_majority, majority, rule
from ._directional import both_sides, corrected, signs
from ._display import Result, sentences


@dataclass(frozen=True, repr=False, eq=False)
class LowerBound(Result):
    """The result of :func:`lower_bound`."""

    count: PerRow  #: At least this many effects share a sign; 0 if no r was rejected.
    direction: PerRow  #: That of the last rejected r, or 0.
    start: PerRow  #: The first r tested.
    n: PerRow  #: The number of studies that are not missing.
    alpha: float
    method: str
    correction: str
    tau: float

    _shown = ("count", "direction", "start", "n")

    def _designs(self) -> list[tuple[int, int]]:
        pairs = np.unique(np.column_stack([np.ravel(self.n), np.ravel(self.start)]), axis=0)
        return [(n, start) for n, start in pairs.tolist()]

    def _rules(self) -> list[Rule]:
        return [
            rule(n, r, self.method, self.correction, self.tau)
            for n, start in self._designs()
            for r in range(start, n + 1)
        ]

    @property
    def validity(self) -> str:
        """The worst validity among the tests in the sequence."""
        return max((step.validity for step in self._rules()), key=VALIDITIES.index, default="valid")

    @property
    def reason(self) -> str:
        """What the bound rests on, and whether its direction is part of the guarantee."""
        parts = ["Each r is tested in turn at level α, as in Section 4 of the paper."]
        parts += [step.reason for step in self._rules()]
        if not all(majority(n, start) for n, start in self._designs()):
            parts.append(
                "The start must be chosen before seeing the data. From a start at or below "
                "(n + 1)/2 the guarantee covers the count, and the direction is descriptive."
            )
        return sentences(parts)


def lower_bound(
    z: ArrayLike,
    *,
    alpha: float = 0.05,
    start: int | None = None,
    method: str = "bonferroni",
    correction: str = "published",
    tau: float = 0.05,
    axis: int = -1,
) -> LowerBound:
    """A 1 - alpha lower bound on the largest number of effects that share a sign.

    It tests r = start, start + 1, ... and stops at the first that is not rejected. The default
    start is the paper's, the smallest r above (n + 1)/2. Choose another before seeing the data;
    from a lower one, the direction is descriptive. The other arguments are those of
    :func:`directional_test`.

    >>> lower_bound([2.9, 2.4, 3.3, 2.1, -0.4])
    LowerBound(count=4, direction=1, start=4, n=5)
    """
    rows, shape = as_rows("z", z, axis)
    alpha = level(alpha)
    first = None if start is None else whole("start", start)
    combiner = checked_method(method, tau)
    choice("correction", correction, CORRECTIONS)

    def formula(ordered: Array) -> tuple[Array, Array]:
        n, features = ordered.shape
        count, direction, running = np.zeros(features), np.zeros(features), np.arange(features)
        for r in range(first or first_majority(n), n + 1):
            sides = both_sides(ordered, r, combiner, tau)
            rejected = np.exp(corrected(sides, n, r, method, correction, tau)[0]) <= alpha
            if not rejected.all():
                running, ordered = running[rejected], ordered[:, rejected]
            if not running.size:
                break
            count[running], direction[running] = r, sides.direction[rejected]
        return count, direction

    (count, direction), n = map_sorted(formula, rows, 0, 2)
    return LowerBound(
        count=shaped(count.astype(np.int64), shape),
        direction=shaped(signs(direction), shape),
        start=shaped(np.full_like(n, first) if first else first_majority(n), shape),
        n=shaped(n, shape),
        alpha=alpha,
        method=method,
        correction=correction,
        tau=tau,
    )


@dataclass(frozen=True, repr=False, eq=False)
class SignCounts(Result):
    """The result of :func:`sign_counts`."""

    positive: PerRow  #: At least this many effects are positive.
    negative: PerRow  #: At least this many effects are negative.
    n: PerRow  #: The number of studies that are not missing.
    alpha: float

    _shown = ("positive", "negative", "n")

    @property
    def reason(self) -> str:
        """What the bounds rest on."""
        return (
            "Each sign is tested from r = 1 upwards at level α/2, so the two bounds hold "
            "together with probability at least 1 − α (Jaljuli et al. 2023)."
        )


def sign_counts(
    z: ArrayLike,
    *,
    alpha: float = 0.05,
    method: str = "bonferroni",
    tau: float = 0.05,
    axis: int = -1,
) -> SignCounts:
    """Simultaneous 1 - alpha lower bounds on the numbers of positive and negative effects.

    These bounds and :func:`lower_bound` are each valid alone. Reporting whichever turns out
    larger is not.

    >>> sign_counts([4.1, 3.6, 0.2, -3.9])
    SignCounts(positive=2, negative=1, n=4)
    """
    rows, shape = as_rows("z", z, axis)
    alpha = level(alpha)
    combiner = checked_method(method, tau)

    def formula(ordered: Array) -> list[Array]:
        counts, running = np.zeros((2, ordered.shape[1])), np.arange(ordered.shape[1])
        for r in range(1, len(ordered) + 1):
            rejected = np.exp(both_sides(ordered[:, running], r, combiner, tau)[:2]) <= alpha / 2
            rejected &= counts[:, running] == r - 1
            counts[:, running] += rejected
            running = running[rejected.any(axis=0)]
            if not running.size:
                break
        return list(counts)

    counts, n = map_sorted(formula, rows, 0, 2)
    positive, negative = (shaped(count.astype(np.int64), shape) for count in counts)
    return SignCounts(positive, negative, shaped(n, shape), alpha)
