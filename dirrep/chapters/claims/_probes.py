"""Ways to measure the test as users call it, so that a wrong rule in the library fails a claim."""

from collections.abc import Callable
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ... import directional_test, example_studies, rejection_probability, theory
from ...base._types import Array, Side
from ._claim import DRAWS, SEED


def designs(largest: int) -> list[tuple[int, int]]:
    """Every (n, r) up to that many studies."""
    return [(n, r) for n in range(1, largest + 1) for r in range(1, n + 1)]


def corners(n: int, r: int) -> Array:
    """The null points whose effects are all 0 or infinite."""
    counts = [(up, down) for up, down in product(range(r), repeat=2) if up + down <= n]
    return np.array([np.repeat([np.inf, -np.inf, 0], [*pair, n - sum(pair)]) for pair in counts])


def even_scores(count: int, studies: int) -> Array:
    """Equally likely null z-scores. A rate over them is exact for cuts at multiples of 1/count."""
    scores = special.ndtri((np.arange(count) + 0.5) / count)
    return np.stack(np.meshgrid(*[scores] * studies), axis=-1).reshape(-1, studies)


def first(holds: Callable[[Array], ArrayLike], points: int = 128, rounds: int = 8) -> float:
    """The least x in [0, 30] from which ``holds(x)`` is true; 30 if it never is."""
    low, high = 0.0, 30.0
    for _ in range(rounds):
        x = np.linspace(low, high, points + 1)
        place = int(np.argmax(np.append(holds(x[1:-1]), True)))
        low, high = x[place], x[place + 1]
    return float(high)


def passing(n: int, r: int, score: ArrayLike) -> Array:
    """z-scores with r studies at each ``score``, and the others at 0."""
    return np.multiply.outer(score, np.arange(n) < r)


def tail_in_use(n: int, r: int, alpha: float = 0.05, sign: int = 1, **options: Any) -> float:
    """The one-sided p-value at which r studies make the test reject and name their sign."""

    def names_the_sign(score: Array) -> ArrayLike:
        test = directional_test(passing(n, r, sign * score), r, **options)
        return np.asarray((test.pvalue <= alpha) & (test.direction == sign))

    return float(special.ndtr(-first(names_the_sign)))


def reaching(theta: ArrayLike, r: int, tail: float, direction: Side = "either") -> Array:
    """The exact chance that r independent studies reach ``tail`` on one side."""
    alpha = tail * (np.shape(theta)[-1] - r + 1)
    return np.asarray(rejection_probability(theta, r, alpha=alpha, direction=direction))


def exact_rate(theta: ArrayLike, r: int, alpha: float = 0.05, **options: Any) -> Array:
    """The exact chance of rejecting, at the threshold that the test is seen to use."""
    return reaching(theta, r, tail_in_use(np.shape(theta)[-1], r, alpha, **options))


def simulated_rate(theta: ArrayLike, r: int, alpha: float, **options: Any) -> float:
    """The highest simulated chance of rejecting, among the rows of ``theta``."""
    test = directional_test(theory.draw_scores(theta, DRAWS, rng=SEED), r, **options)
    return float(np.mean(test.pvalue <= alpha, axis=-1).max())


def bcg_pvalue(r: int, **options: Any) -> float:
    return float(directional_test(example_studies("bcg").z, r, **options).pvalue)
