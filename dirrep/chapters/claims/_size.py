"""Checks of Results A to C, on the exact size of the Bonferroni test."""

from functools import partial

from ... import exact_power, rejection_probability, theory, worst_case
from ._claim import SEED, Ours
from ._probes import bcg_pvalue, corners, designs, exact_rate


def _search_excess() -> float:
    return max(
        float(theory.search_null(n, r, count=200, rng=SEED)[1].max()) - worst_case(n, r).size
        for n, r in designs(7)
    )


def _vertex_gap() -> float:
    return max(
        abs(float(rejection_probability(corners(n, r), r).max()) - worst_case(n, r).size)
        for n, r in designs(14)
    )


def _size_ratios(safe: bool, *alphas: float) -> list[float]:
    return [
        worst_case(n, r, alpha=alpha).size / alpha
        for n, r in designs(40)
        if (3 * r >= n + 3) == safe
        for alpha in alphas
    ]


def _size_in_figure_1(r: int) -> float:
    return worst_case(20, r, alpha=0.1).size


def _sharp_size_gap() -> float:
    return max(
        abs(float(rate(corners(n, r), r, correction="sharp").max()) - 0.05)
        for n, r in designs(8)
        for rate in (exact_rate, exact_power)
    )


SIZE_CLAIMS = (
    Ours(
        "result-a",
        "sharp_threshold",
        "Result A: no θ in the null beats the best limit. Largest excess found over the exact "
        "size, for n ≤ 7 at α = 0.05.",
        _search_excess,
        "<=",
        0,
        basis="search",
    ),
    Ours(
        "result-b",
        "sharp_threshold",
        "Result B: the closed form is the largest c(θ) over all limits. Largest gap for n ≤ 14 at "
        "α = 0.05.",
        _vertex_gap,
        "=",
        0,
    ),
    Ours(
        "result-b-pvalue",
        "sharp_threshold",
        "The exact p-value gives a test of size exactly α. Largest gap for n ≤ 8 at α = 0.05, at "
        "the test's own threshold and by exact_power.",
        _sharp_size_gap,
        "=",
        0,
    ),
    Ours(
        "result-c-enough",
        "sharp_threshold",
        "Result C: where 3r ≥ n + 3, no factor is needed. Largest size/α for n ≤ 40, at α = "
        "0.000001, 0.05 and 0.49.",
        lambda: max(_size_ratios(True, 1e-6, 0.05, 0.49)),
        "<=",
        1,
    ),
    Ours(
        "result-c-needed",
        "sharp_threshold",
        "Result C: elsewhere a correction is needed at small levels. Smallest size/α for n ≤ 40, "
        "at α = 0.000001.",
        lambda: min(_size_ratios(False, 1e-6)),
        ">",
        1,
    ),
    *(
        Ours(
            f"remark-1-size-{r}",
            "sharp_threshold",
            f"The answer to Remark 1: the exact size at n = 20, r = {r}, α = 0.1.",
            partial(_size_in_figure_1, r),
            "=",
            size,
            5e-9,
        )
        for r, size in ((8, 0.09551232), (9, 0.09554163), (10, 0.09557629))
    ),
    Ours(
        "bcg-r6-sharp",
        "sharp_threshold",
        "BCG trials, r = 6: the exact p-value.",
        partial(bcg_pvalue, 6, correction="sharp"),
        "=",
        0.00923776,
        5e-9,
    ),
)
