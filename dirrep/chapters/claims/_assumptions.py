"""Checks of Result G, on correlated studies, and of the extension to t-statistics."""

from functools import partial
from itertools import product

import numpy as np
from scipy import special

from ... import directional_test, simulate, theory, z_from_estimates
from ._claim import DRAWS, SEED, Ours, noise
from ._probes import designs, first, passing, reaching, tail_in_use


def _equicorrelated(theta: list[float], r: int, correlation: float) -> float:
    """Given their common part the studies are independent, so one integral gives the rate."""
    tail = tail_in_use(len(theta), r, correction="sharpest", correlated=True)
    common, step = np.linspace(-9, 9, 901, retstep=True)
    own = np.sqrt(1 - correlation)
    means = np.add.outer(np.sqrt(correlation) * common, theta) / own
    rates = reaching(means, r, special.ndtr(special.ndtri(tail) / own))
    return float(rates @ np.exp(-(common**2) / 2) * step / np.sqrt(2 * np.pi))


def _rule_gap() -> float:
    gaps = []
    for n, r in designs(12):
        z, m, d = passing(n, r, special.ndtri(0.999)), n - r + 1, n - 2 * r + 2
        sharpest = directional_test(z, r, correction="sharpest", correlated=True).pvalue
        gaps.append(abs(sharpest - max(m, 2 * d, 2) / 1000))
        gaps.append(abs(directional_test(z, r, correlated=True).pvalue - 2 * m / 1000))
    return float(np.max(gaps))


def _worst_correlation() -> float:
    """Low ranks give the strongest dependence: at rank 1 the studies share all their noise."""
    generator, rates = np.random.default_rng(SEED), []
    for (n, r), rank in product([(2, 2), (4, 3), (5, 3), (6, 2)], (1, 2, 3)):
        loadings = generator.standard_normal((rank, n))
        errors = generator.standard_normal((DRAWS, rank)) @ (
            loadings / np.linalg.norm(loadings, axis=0)
        )
        theta = theory.null_point(n, r, effect=[[0.0], [np.inf]], signs="discordant")
        test = directional_test(theta + errors, r, correction="sharpest", correlated=True)
        rates.append(np.mean(test.pvalue <= 0.2, axis=-1))
    return float(np.max(rates))


def _two_of_three_t(effect: float, df: int, *, noncentral: bool) -> float:
    """The rate at θ = (effect, 0, -effect), by listing the 27 outcomes of three t-tests."""
    t = first(
        lambda x: directional_test(z_from_estimates(passing(3, 2, x), 1, df=df), 2).pvalue <= 0.05
    )
    theta = np.array([effect, 0, -effect])
    below = special.nctdtr(df, theta, -t) if noncentral else special.stdtr(df, -t - theta)
    chances = {-1: below, 1: below[::-1], 0: 1 - below - below[::-1]}
    return sum(
        float(np.prod([chances[side][study] for study, side in enumerate(outcome)]))
        for outcome in product(chances, repeat=3)
        if max(outcome.count(1), outcome.count(-1)) >= 2
    )


ASSUMPTION_CLAIMS = (
    Ours(
        "result-g",
        "assumptions",
        "Result G: the sharpest test for correlated studies has level α = 0.2. Highest rate under "
        "random singular correlation matrices, for 2 of 2, 3 of 4, 3 of 5 and 2 of 6.",
        _worst_correlation,
        "<=",
        0.2,
        noise(0.2),
        "simulation",
    ),
    Ours(
        "result-g-example",
        "assumptions",
        "That test nearly uses up its level at θ = (−1, 0, 2), r = 2 and correlation 0.9.",
        partial(_equicorrelated, [-1, 0, 2], 2, 0.9),
        "=",
        0.0497698093,
        1e-9,
    ),
    Ours(
        "result-g-pvalue",
        "assumptions",
        "For correlated studies the p-value is q·max(m, 2d, 2) with the sharpest correction, and "
        "2mq by default. Largest gap for n ≤ 12.",
        _rule_gap,
        "=",
        0,
    ),
    Ours(
        "correlated-studies",
        "assumptions",
        "At r = n the factor is needed: with three copies of one study, the test for independent "
        "studies rejects with probability 2α; here α = 0.05.",
        lambda: simulate([0, 0, 0], 3, correlation=1, draws=DRAWS, rng=SEED).rate,
        "=",
        0.1,
        noise(0.1),
        "simulation",
    ),
    Ours(
        "noncentral-t",
        "assumptions",
        "Converted t-statistics keep the level α = 0.05. Rate for 2 of 3 studies, with 4 degrees "
        "of freedom and noncentralities (3, 0, −3).",
        partial(_two_of_three_t, 3, 4, noncentral=True),
        "=",
        0.0309676879,
        1e-9,
    ),
    Ours(
        "shifted-t",
        "assumptions",
        "Heavy-tailed noise does not. Rate with a central t on 2 degrees of freedom, added to "
        "θ = (8, 0, −8).",
        partial(_two_of_three_t, 8, 2, noncentral=False),
        "=",
        0.0545237738,
        1e-9,
    ),
)
