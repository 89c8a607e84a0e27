"""Checks of the book's worked examples."""

from functools import partial

from ... import required_effect, simulate
from ._claim import DRAWS, SEED, Ours, noise
from ._probes import bcg_pvalue

EXAMPLE_CLAIMS = (
    Ours(
        "required-effect",
        "power",
        "The effect computed for 80% power gives that power when the test is run, at n = 8, r = 5, "
        "α = 0.05.",
        lambda: simulate([required_effect(8, 5)] * 8, 5, draws=DRAWS, rng=SEED).rate_positive,
        "=",
        0.8,
        noise(0.8),
        "simulation",
    ),
    Ours(
        "bcg-r6",
        "real_trials",
        "BCG trials, r = 6: twice the one-sided value of the R package adaFilter.",
        partial(bcg_pvalue, 6),
        "=",
        0.01855062,
        5e-9,
    ),
    Ours(
        "bcg-r8",
        "real_trials",
        "BCG trials, r = 8: that package's one-sided value, not doubled.",
        partial(bcg_pvalue, 8),
        "=",
        0.1444624,
        5e-8,
    ),
)
