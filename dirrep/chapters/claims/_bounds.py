"""Checks of the bounds on the number of effects, and of Result I on their size."""

from functools import partial

import numpy as np
from scipy import special

from ... import effect_bound, example_studies, lower_bound, required_effect, sign_counts, simulate
from ...base._types import Array
from ._claim import DRAWS, SEED, Ours, noise
from ._probes import bcg_pvalue, even_scores, first


def _overshoot(*, with_lower_bound: bool) -> float:
    """At θ = (0, 0), where any count above 0 is too large."""
    z = even_scores(160, 2)
    counts = sign_counts(z)
    largest = np.maximum(counts.positive, counts.negative)
    return float(np.mean(np.maximum(largest, with_lower_bound * lower_bound(z).count) > 0))


def _signed_overshoot() -> float:
    """At θ = (∞, ∞, -∞, 0), where the last study alone can err: each side has a tail of its own."""
    counts = [sign_counts([np.inf, np.inf, -np.inf, *z]) for z in even_scores(240, 1).tolist()]
    return float(np.mean([(each.positive, each.negative) != (2, 1) for each in counts]))


def _overstated() -> float:
    """The claim is false once either of the two last estimates is far enough below its effect."""

    def too_strong(distance: Array) -> bool:
        estimate = [-50, -50, -0.7 - 0.3 * distance[0], -0.7]
        return effect_bound(estimate, [1, 2, 0.3, 0.3], 3).bound < -0.7

    return float(1 - special.ndtr(first(too_strong, 2, 45)) ** 2)


def _bcg_bound() -> float:
    trials = example_studies("bcg")
    return effect_bound(np.asarray(trials.estimate), np.asarray(trials.se), 6).bound


BOUND_CLAIMS = (
    Ours(
        "result-i",
        "effect_size",
        "Result I: with the effects (−50, −50, −0.7, −0.7) and r = 3, the bound overstates with "
        "probability α − α²/4, which is the size of its test; here α = 0.05.",
        _overstated,
        "=",
        0.05 - 0.05**2 / 4,
        1e-9,
    ),
    Ours(
        "bcg-effect-bound",
        "effect_size",
        "BCG trials, r = 6, α = 0.05: the bound on the log risk ratio.",
        _bcg_bound,
        "=",
        -0.0347,
        5e-5,
    ),
    Ours(
        "bound-exact",
        "choosing_r",
        "At θ = (∞, ∞, ∞, 0), the paper's bound is too large with probability α = 0.05 exactly.",
        lambda: float(
            np.mean([lower_bound([np.inf] * 3 + z).count > 3 for z in even_scores(40, 1).tolist()])
        ),
        "=",
        0.05,
    ),
    Ours(
        "sign-counts",
        "choosing_r",
        "The bounds for the two signs hold together. At θ = (0, 0) and α = 0.05, one of them is "
        "too large with probability α − α²/4.",
        lambda: _overshoot(with_lower_bound=False),
        "=",
        0.05 - 0.05**2 / 4,
    ),
    Ours(
        "sign-counts-mixed",
        "choosing_r",
        "At θ = (∞, ∞, −∞, 0) they are 2 and 1, except with probability α/4 + α/6.",
        _signed_overshoot,
        "=",
        0.05 / 4 + 0.05 / 6,
    ),
    Ours(
        "larger-bound",
        "choosing_r",
        "The larger of those bounds and the paper's is not a valid bound. At θ = (0, 0) it is too "
        "large with probability α + 7α²/8.",
        lambda: _overshoot(with_lower_bound=True),
        "=",
        0.05 + 7 * 0.05**2 / 8,
    ),
)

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
