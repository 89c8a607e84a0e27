"""The paper's checkable statements, at the paper's own settings.

The numbers typed here are only ever compared against. Those of the two figures are the
coordinates in the source of arXiv:2510.11273.
"""

from functools import partial

import numpy as np
from scipy import special

from ... import directional_test, lower_bound, partial_conjunction, rejection_probability, theory
from ...base._types import Method, Signs
from ._claim import DRAWS, SEED, Claim, noise
from ._probes import even_scores, exact_rate, reaching, tail_in_use

_FIGURE_1: dict[Signs, tuple[float, ...]] = {  # r = 2, ..., 10
    "concordant": (
        0.09948031, 0.09553569, 0.09543220, 0.09544652, 0.09546549,
        0.09548723, 0.09551232, 0.09554163, 0.09557629,
    ),
    "discordant": (
        0.17343603, 0.16370412, 0.15268471, 0.14010534, 0.12561125,
        0.10873181, 0.08882939, 0.06501844, 0.03603306,
    ),
}  # fmt: skip
_FIGURE_2 = (  # θ₁ = 0, 1/3, ..., 3
    0, 0.1142378, 0.2115821, 0.2863999, 0.3416454,
    0.3820159, 0.4111723, 0.4316986, 0.4455676, 0.4544309,
)  # fmt: skip
_MAJORITIES = [(n, r) for n in (2, 3, 4, 7, 12) for r in range(theory.first_majority(n), n + 1)]
_EXAMPLE = np.array([-3.1, -2.6, -2.2, 0.4, 1.0])


def _limit(signs: Signs, r: int, n: int = 20, alpha: float = 0.1) -> float:
    """By the recurrence, which knows nothing of the closed forms."""
    return float(rejection_probability(theory.null_point(n, r, signs=signs), r, alpha=alpha))


def _closed_form_gap(signs: Signs) -> float:
    which = list(_FIGURE_1).index(signs)
    return max(
        abs(theory.closed_forms(20, r, alpha=0.1)[which] - _limit(signs, r)) for r in range(2, 11)
    )


def _printed_concordant_form() -> float:
    """At n = 20, r = 2 and α = 0.1, with the first term as the paper prints it."""
    t = theory.threshold(20, 2, alpha=0.1)
    swap = special.ndtr(t) ** 19 - special.ndtr(-t) ** 19
    return float(theory.closed_forms(20, 2, alpha=0.1)[0] + swap)


def _largest_null_error(method: Method) -> float:
    searches = ((theory.search_null(n, r, count=200, rng=SEED)[0], r) for n, r in _MAJORITIES)
    errors = (exact_rate(theta, r, method=method) for theta, r in searches)
    return max(float(error.max()) for error in errors)


def _smallest_rise() -> float:
    boundary = theory.null_point(20, 11, effect=np.linspace(0, 6, 61))
    return float(np.diff(rejection_probability(boundary, 11)).min())


def _rise_off_the_boundary() -> float:
    low, high = rejection_probability([[x, 0.01, -9, -9] for x in (0.01, 2)], 3, alpha=0.1)
    return float(high - low)


def _rate_at_a_high_level() -> float:
    """From the p-values, on a grid of equally likely points. The tails overlap at α = 0.75."""
    return float(np.mean(directional_test(even_scores(200, 2), 2).pvalue <= 0.75))


def _threshold_disagreements() -> float:
    z = theory.draw_scores([2, 2, 2, 2, 2, -2, -2], 20_000, rng=SEED)
    z, t = np.vstack([z, -z]), theory.threshold(7, 5)
    by_count = ((z >= t).sum(axis=1) >= 5) | ((z <= -t).sum(axis=1) >= 5)
    return float(np.sum(by_count != (directional_test(z, 5).pvalue <= 0.05)))


def _gap_to_largest_p() -> float:
    z = theory.draw_scores([1, 1, 1, 1], 1000, rng=SEED)
    classical = np.minimum(special.ndtr(-z).max(axis=1), special.ndtr(z).max(axis=1))
    return float(np.abs(directional_test(z, 4).pvalue - classical).max())


def _largest_wrong_sign() -> float:
    worst = 0.0
    for n, r in _MAJORITIES:  # r effects are positive, however slightly, and the rest are anything
        theta = np.random.default_rng(SEED).normal(0, 8, (500, n))
        theta[:, :r] = np.abs(theta[:, :r]) * np.geomspace(1e-12, 1, 500)[:, None]
        worst = max(worst, reaching(theta, r, tail_in_use(n, r, sign=-1), "negative").max())
    return worst


def _coverage() -> float:
    theta = [[9.0] * count + [0.0] * (7 - count) for count in (4, 5, 6)]
    counts = lower_bound(theory.draw_scores(theta, DRAWS, rng=SEED)).count
    return float((counts <= np.array([[4], [5], [6]])).mean(axis=1).min())


def _fixed_point_ratio() -> float:
    theta = np.geomspace(1e-4, 50, 2000)
    return float(
        max((theory.stationary_map(theta, alpha=a) / theta).max() for a in (0.01, 0.1, 0.4))
    )


def _rate_of_three(theta: list[float]) -> float:
    return float(exact_rate(theta, 2, 0.1))


_LIMITS_OF_PROPOSITION_1: dict[str, tuple[str, list[float]]] = {
    "both": ("θ₁ → ∞ and θ₂ → −∞", [np.inf, -np.inf, 0]),
    "positive": ("θ₁ → ∞ and θ₂ = 0", [np.inf, 0, 0]),
    "negative": ("θ₁ = 0 and θ₂ → −∞", [0, -np.inf, 0]),
}

PAPER_CLAIMS = (
    Claim(
        "rejection-region",
        "large_r",
        "The p-value is at most α exactly when r z-scores pass t on one side: disagreements in "
        "40,000 draws at n = 7, r = 5.",
        _threshold_disagreements,
        "=",
        0,
        0,
        "simulation",
    ),
    Claim(
        "theorem-1",
        "large_r",
        "Theorem 1: for r > (n + 1)/2 the undoubled Bonferroni test has level α. Largest Type I "
        "error found at α = 0.05, for n = 2, 3, 4, 7 and 12.",
        partial(_largest_null_error, "bonferroni"),
        "<=",
        0.05,
        basis="search",
    ),
    Claim(
        "theorem-1-sidak",
        "large_r",
        "Section 5: the same holds with Šidák in place of Bonferroni.",
        partial(_largest_null_error, "sidak"),
        "<=",
        0.05,
        basis="search",
    ),
    Claim(
        "boundary-rises",
        "large_r",
        "On the boundary, c(θ) rises with the non-null effects. Smallest step on a grid at n = 20, "
        "r = 11, α = 0.05.",
        _smallest_rise,
        ">",
        0,
        0,
    ),
    Claim(
        "boundary-limit",
        "large_r",
        "Its limit is 1 − (1 − α/m)^m, with m = n − r + 1; here at n = 20, r = 11, α = 0.05.",
        lambda: float(exact_rate(theory.null_point(20, 11), 11)),
        "=",
        1 - (1 - 0.05 / 10) ** 10,
    ),
    Claim(
        "limit-below-alpha",
        "large_r",
        "For r < n that limit is strictly below α. Largest value for n = 20, 11 ≤ r ≤ 19, α = "
        "0.05.",
        lambda: max(_limit("concordant", r, alpha=0.05) for r in range(11, 20)),
        "<",
        0.05,
    ),
    Claim(
        "all-studies-size",
        "large_r",
        "For r = n the limit is α itself; here at n = 20, α = 0.05.",
        lambda: float(exact_rate(theory.null_point(20, 20), 20)),
        "=",
        0.05,
    ),
    Claim(
        "all-studies-test",
        "large_r",
        "For r = n the test is that of Sasabuchi and Berger, which takes the largest one-sided "
        "p-value. Largest gap in 1,000 draws at n = 4.",
        _gap_to_largest_p,
        "=",
        0,
    ),
    Claim(
        "left-p-value",
        "large_r",
        "Section 1: the left-sided p-value is m(1 − p₍ₘ₎), not m·p₍ₘ₎. Here z = (−3.1, −2.6, −2.2, "
        "0.4, 1) and r = 3; the reference is the right-sided value of −z.",
        lambda: directional_test(_EXAMPLE, 3).pvalue_negative,
        "=",
        partial_conjunction(special.ndtr(_EXAMPLE), 3),
        corrected=True,
        misprint=lambda: 3 * np.sort(special.ndtr(-_EXAMPLE))[2],
    ),
    Claim(
        "off-boundary",
        "large_r",
        "Proof of Theorem 1: off the boundary, c(θ) need not rise. Change from x = 0.01 to x = 2 "
        "at θ = (x, 0.01, −9, −9), r = 3, α = 0.1, which the proof takes to be at least 0.",
        _rise_off_the_boundary,
        "=",
        0.04910 - 0.09556,
        1e-5,
        corrected=True,
        misprint=lambda: 0,
    ),
    Claim(
        "levels-below-half",
        "large_r",
        "Theorem 1 is for levels below 1/2. Rejection rate at n = r = 2, θ = 0, α = 0.75, against "
        "1 − 2(1 − α)².",
        _rate_at_a_high_level,
        "=",
        1 - 2 * (1 - 0.75) ** 2,
        corrected=True,
        misprint=lambda: 0.75,
    ),
    Claim(
        "concordant-form",
        "small_r",
        "Section 3: the first term of c(θ⁺) is 1 − Φ(t)^m. Value at n = 20, r = 2, α = 0.1, "
        "against Figure 1.",
        lambda: theory.closed_forms(20, 2, alpha=0.1)[0],
        "=",
        _FIGURE_1["concordant"][0],
        5e-9,
        corrected=True,
        misprint=_printed_concordant_form,
    ),
    Claim(
        "concordant-form-recurrence",
        "small_r",
        "So amended, the closed form of c(θ⁺) agrees with the recurrence. Largest gap at the "
        "settings of Figure 1.",
        partial(_closed_form_gap, "concordant"),
        "=",
        0,
    ),
    Claim(
        "discordant-form",
        "small_r",
        "The closed form at the discordant limit agrees with the recurrence. Largest gap at the "
        "settings of Figure 1.",
        partial(_closed_form_gap, "discordant"),
        "=",
        0,
    ),
    Claim(
        "remark-1-needed",
        "small_r",
        "Remark 1: at n = 20, α = 0.1, a correction is needed for r = 2 to 7. Smallest discordant "
        "error there.",
        lambda: min(_limit("discordant", r) for r in range(2, 8)),
        ">",
        0.1,
    ),
    Claim(
        "remark-1-below",
        "small_r",
        "Remark 1: for r = 8, 9 and 10 both limits are below α = 0.1. The largest of them.",
        lambda: max(_limit(signs, r) for signs in _FIGURE_1 for r in (8, 9, 10)),
        "<",
        0.1,
    ),
    Claim(
        "limits-change-order",
        "small_r",
        "Section 3: the discordant error is the larger of the two up to r = 7, and the smaller "
        "from r = 8. Smallest margin.",
        lambda: min(
            (_limit("discordant", r) - _limit("concordant", r)) * (7.5 - r) / abs(7.5 - r)
            for r in range(2, 11)
        ),
        ">",
        0,
    ),
    *(
        Claim(
            f"figure-1-{signs}-{r}",
            "small_r",
            f"Figure 1, {signs}, r = {r}.",
            partial(_limit, signs, r),
            "=",
            printed,
            5e-9,
            figure=1,
        )
        for signs, points in _FIGURE_1.items()
        for r, printed in enumerate(points, 2)
    ),
    Claim(
        "proposition-1",
        "two_of_three",
        "Proposition 1: the undoubled test is valid at n = 3, r = 2. Largest Type I error found at "
        "α = 0.1.",
        lambda: exact_rate(theory.search_null(3, 2, alpha=0.1, rng=SEED)[0], 2, 0.1).max(),
        "<=",
        0.1,
        basis="search",
    ),
    *(
        Claim(
            f"proposition-1-limit-{name}",
            "two_of_three",
            f"c(θ) tends to α = 0.1 as {words}.",
            partial(_rate_of_three, theta),
            "=",
            0.1,
        )
        for name, (words, theta) in _LIMITS_OF_PROPOSITION_1.items()
    ),
    Claim(
        "no-fixed-point",
        "two_of_three",
        "g∘g has no positive fixed point, which the paper checks on a graph. Largest g∘g(θ₁)/θ₁ on "
        "a grid, at α = 0.01, 0.1 and 0.4.",
        _fixed_point_ratio,
        "<",
        1,
        basis="search",
    ),
    Claim(
        "level-of-figure-2",
        "two_of_three",
        "Figure 2 states no level; it was drawn at α = 0.1. The level, among 0.01 to 0.49, whose "
        "curve is nearest its points.",
        lambda: min(
            np.arange(1, 50) / 100,
            key=lambda a: np.abs(
                theory.stationary_map(np.arange(10) / 3, alpha=a) - _FIGURE_2
            ).max(),
        ),
        "=",
        0.1,
        corrected=True,
    ),
    *(
        Claim(
            f"figure-2-{third}",
            "two_of_three",
            f"Figure 2, θ₁ = {third / 3:.4g}.",
            partial(theory.stationary_map, third / 3, alpha=0.1),
            "=",
            printed,
            5e-8,
            figure=2,
        )
        for third, printed in enumerate(_FIGURE_2)
    ),
    Claim(
        "proposition-2",
        "sign_errors",
        "Proposition 2 holds over all θ with n⁺ ≥ r; the printed set, within the null, is empty. "
        "Largest chance of the wrong sign found at α = 0.05. The proposition allows α; the worst "
        "case among these designs is two faint effects out of two, with α².",
        _largest_wrong_sign,
        "=",
        0.05**2,
        1e-9,
        basis="search",
        corrected=True,
    ),
    Claim(
        "bound-coverage",
        "choosing_r",
        "Section 4: the sequential bound covers with probability 1 − α. Lowest coverage at n = 7, "
        "α = 0.05, with 4, 5 or 6 huge effects.",
        _coverage,
        ">=",
        0.95,
        noise(0.05),
        "simulation",
    ),
)
