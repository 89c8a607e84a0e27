"""Checks of Results D to F, on the methods that combine several p-values."""

from fractions import Fraction
from functools import partial
from math import factorial
from typing import Any, get_args

import numpy as np
from scipy import special

from ... import directional_test, exact_power, partial_conjunction, theory
from ...base._types import Array, Method
from ._claim import SEED, Ours, noise
from ._probes import designs, simulated_rate

_FISHER_LIMIT = 4 * np.exp(-3)


def _with_smaller_side(n: int, r: int, method: Method, **options: Any) -> tuple[Array, Array]:
    """On random studies: the directional p-value, and the smaller of the two one-sided ones."""
    z = theory.draw_scores(np.outer([-2, -1, 1, 2], np.ones(n)), 50, rng=SEED)
    sides = [partial_conjunction(special.ndtr(side), r, method=method) for side in (z, -z)]
    return np.asarray(directional_test(z, r, method=method, **options).pvalue), np.min(sides, 0)


def _published_gap() -> float:
    gaps = []
    for n, r in designs(6):
        for method in get_args(Method):
            theorem = method in ("bonferroni", "sidak") and 2 * r > n + 1
            factor = 1 if theorem or (n, r, method) == (3, 2, "bonferroni") else 2
            reported, smaller = _with_smaller_side(n, r, method)
            gaps.append(np.abs(reported - np.minimum(factor * smaller, 1)).max())
    return float(np.max(gaps))


def _misapplied_d() -> float:
    cases: list[tuple[Method, float, bool]] = [
        ("simes", 1, True),
        ("truncated", 0.5, True),
        ("truncated", 0.6, False),
        ("fisher", 0.05, False),
    ]
    return sum(
        directional_test([3.0] * n, r, method=method, tau=tau, correction="sharp").factor
        != (1 if covered and 2 * r > n + 1 else 2)
        for n, r in designs(8)
        for method, tau, covered in cases
    )


def _fisher_gap() -> float:
    gaps = []
    for n, r in designs(8)[1:]:
        reported, smaller = _with_smaller_side(n, r, "fisher", correction="sharpest")
        proved = smaller * (1 + max(n - 2 * r + 2, 0) / (n - r + 1))
        expected = np.where((proved <= _FISHER_LIMIT) | (r == n), proved, 2 * smaller)
        gaps.append(np.abs(reported - np.minimum(expected, 1)).max())
    return float(np.max(gaps))


def _worst_limit(alpha: float, *cases: tuple[int, int], **options: Any) -> float:
    """The highest rate at the concordant and discordant limits of these designs (n, r)."""
    rates = []
    for n, r in cases:
        limits = [theory.null_point(n, r), theory.null_point(n, r, signs="discordant")]
        rates.append(simulated_rate(limits, r, alpha, **options))
    return max(rates)


def _lemma_f1_ratio() -> float:
    """The least of k Q(k + 1, k + 2) / {(k + 1) Q(k, k + 2 - log 2)}, bounded from below.

    The factor exp(-k - 2) cancels, and leaves polynomials. The ratio rises with log 2, so a
    partial sum of that number's series keeps the bound safe and the arithmetic exact.
    """
    log_2 = sum(Fraction(1, j * 2**j) for j in range(1, 41))

    def series(terms: int, x: Fraction) -> Fraction:
        return sum((x**j / factorial(j) for j in range(terms)), Fraction(0))

    return float(
        min(
            k * series(k + 1, Fraction(k + 2)) / (2 * (k + 1) * series(k, k + 2 - Fraction(log_2)))
            for k in range(2, 23)
        )
    )


COMBINING_CLAIMS = (
    Ours(
        "published-rule",
        "combining_functions",
        "By default the factor is dropped just where the paper drops it, and so never for Simes, "
        "Fisher or the truncated product. Largest gap from that rule, for five methods and n ≤ 6.",
        _published_gap,
        "=",
        0,
    ),
    *(
        Ours(
            f"result-d-{method}",
            "combining_functions",
            f"Result D: with the sharp correction, {label} uses all of α = 0.4 and no more. "
            "Highest rate at both limits of 3 of 4, which D covers, and of 2 of 3, which it does "
            "not.",
            partial(_worst_limit, 0.4, (4, 3), (3, 2), method=method, correction="sharp", tau=0.5),
            "=",
            0.4,
            noise(0.4),
            "simulation",
        )
        for method, label in (("simes", "Simes"), ("truncated", "the product truncated at 1/2"))
    ),
    Ours(
        "result-d-rule",
        "combining_functions",
        "The sharp correction drops the factor just where Result D applies, and so not for τ = 0.6 "
        "or Fisher. Exceptions for n ≤ 8.",
        _misapplied_d,
        "=",
        0,
    ),
    Ours(
        "result-e-sidak",
        "combining_functions",
        "Result E: undoubled Šidák exceeds α = 0.05 at n = 3, r = 2.",
        lambda: exact_power([np.inf, 0, 0], 2, method="sidak", correction="none"),
        "=",
        0.05 + (1 - 0.95**0.5) ** 2,
    ),
    Ours(
        "result-e-simes",
        "combining_functions",
        "Result E: undoubled Simes rejects with probability α + α²/4 there; here at α = 0.4.",
        partial(simulated_rate, [np.inf, 0, 0], 2, 0.4, method="simes", correction="none"),
        "=",
        0.4 + 0.4**2 / 4,
        noise(0.44),
        "simulation",
    ),
    Ours(
        "result-e-fisher",
        "combining_functions",
        "Result E: undoubled Fisher exceeds α = 0.4 there too.",
        partial(simulated_rate, [np.inf, 0, 0], 2, 0.4, method="fisher", correction="none"),
        ">",
        0.4,
        noise(0.4),
        "simulation",
    ),
    Ours(
        "result-f",
        "combining_functions",
        "Result F: with the sharpest correction, Fisher uses all of α = 0.19 and no more. Highest "
        "rate at both limits of 3 of 4 and of 2 of 6.",
        partial(_worst_limit, 0.19, (4, 3), (6, 2), method="fisher", correction="sharpest"),
        "=",
        0.19,
        noise(0.19),
        "simulation",
    ),
    Ours(
        "result-f-pvalue",
        "combining_functions",
        "Fisher's factor is that of Result F up to 4e⁻³, and two beyond. Largest gap from that "
        "rule, for n ≤ 8.",
        _fisher_gap,
        "=",
        0,
    ),
    Ours(
        "lemma-f1",
        "combining_functions",
        "Lemma F1, for k = 2 to 22: the least ratio of its two sides, in rational arithmetic.",
        _lemma_f1_ratio,
        ">",
        1,
        0,
    ),
)
