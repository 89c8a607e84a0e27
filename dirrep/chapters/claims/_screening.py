"""Checks of the procedures across features, and of Result H."""

from functools import partial
from typing import Any

import numpy as np
from scipy import special

from ... import directional_test, screen, theory, worst_case
from ...base._types import Array, Procedure
from ._claim import DRAWS, SEED, Ours, noise
from ._probes import designs, first, passing, reaching


def _features() -> Array:
    """Eighty features in six studies, with both signs and with ties; half lack the last study."""
    generator = np.random.default_rng(SEED)
    z = generator.normal(generator.normal(0, 1.5, (80, 1)), 1.5, (80, 6)).round(1)
    z[::2, -1] = np.nan
    return z


def _step_up(p: Array, count: Any) -> Array:
    """The least of count·p/rank, over the features whose p-value is this one or larger."""
    later = p >= p[:, None]
    return np.asarray(np.where(later, count * p / later.sum(axis=0), np.inf).min(axis=1))


def _adafilter(selection: Array, filters: Array) -> dict[Procedure, Array]:
    count = (filters <= selection[:, None]).sum(axis=1)
    return {"adafilter-fwer": count * selection, "adafilter-fdr": _step_up(selection, count)}


def _gap(adjusted: dict[Procedure, Array], **options: Any) -> float:
    """How far the screen of 2 of 6 studies is from these values, which come from definitions."""
    found = {name: screen(_features(), 2, procedure=name, **options) for name in adjusted}
    gaps = [found[name].adjusted_pvalue - np.minimum(adjusted[name], 1) for name in adjusted]
    return float(np.abs(gaps).max())


def _adjustment_gap() -> float:
    p = np.asarray(directional_test(_features(), 2).pvalue)
    later, harmonic = p >= p[:, None], np.sum(1 / np.arange(1, len(p) + 1))
    return _gap(
        {
            "bonferroni": len(p) * p,
            "holm": np.where(later.T, later.sum(axis=1) * p, 0).max(axis=1),
            "bh": _step_up(p, len(p)),
            "by": _step_up(p, harmonic * len(p)),
        }
    )


def _two_run_gap() -> float:
    z, runs = _features(), []
    m = np.isfinite(z).sum(axis=1) - 1
    for side in z, -z:
        p = np.sort(special.ndtr(side))
        run = _adafilter(m * p[:, 1], m * p[:, 0])
        fisher = special.gammaincc(m, -np.nansum(np.log(p[:, 1:]), axis=1))
        run["cofilter"], kept = np.ones(len(z)), fisher <= 0.1
        run["cofilter"][kept] = _step_up(fisher[kept] / 0.1, kept.sum())
        runs.append(run)
    return _gap({name: 2 * np.minimum(runs[0][name], runs[1][name]) for name in runs[0]})


def _one_pass_gap() -> float:
    z = _features()
    largest = np.fmax(-np.sort(z), -np.sort(-z))[:, :2]  # the first and second, on the better side
    scores = np.where(np.isnan(z)[:, None], np.nan, passing(6, 2, largest))
    filters, selection = np.transpose(directional_test(scores, 2, correction="sharp").pvalue)
    return _gap(_adafilter(selection, filters), correction="sharpest")


def _false_share(procedure: Procedure) -> float:
    """Half of the features replicate, one way or the other. The rest are at their worst corner."""
    kinds = np.array([[9, 9, 0, 0, 0], [-9, -9, 0, 0, 0], [40, -40, 0, 0, 0], [40, -40, 0, 0, 0]])
    z = np.random.default_rng(SEED).normal(np.repeat(kinds, DRAWS // 2, axis=0))
    found = screen(z, 2, alpha=0.2, procedure=procedure, correction="sharpest")
    up, down, _ = np.split(np.where(found.reject, found.direction, 0), [DRAWS // 2, DRAWS])
    return float(1 - (np.sum(up > 0) + np.sum(down < 0)) / found.discoveries)


def _holm_sign_error() -> float:
    """All the noise is one z-score, which causes an error when far enough out on either side."""

    def errs(side: int, distance: Array) -> bool:
        shared = side * distance[0]
        z = [[np.inf, shared, np.nan], [-np.inf, 0.597 + shared, np.inf]]
        found = screen(z, 2, procedure="holm")
        return bool(np.asarray(found.reject)[0] or np.asarray(found.reject_negative)[1])

    return sum(special.ndtr(-first(partial(errs, side), 2, 30)) for side in (1, -1))


def _conditional_ratio() -> float:
    ratios = []
    for n, r in designs(7):
        if r > 1:
            theta, tail = theory.sample_null(n, r, 200, rng=SEED), 0.05 / (n - r + 1)
            given_filter = reaching(theta, r, tail) / reaching(theta, r - 1, tail).clip(1e-300)
            ratios.append(given_filter.max() / worst_case(n, r).size)
    return float(np.max(ratios))


SCREENING_CLAIMS = (
    Ours(
        "result-h",
        "adafilter",
        "Result H: given that the filter passes, a null feature is rejected with probability at "
        "most the exact size. Largest ratio of the two found, for n ≤ 7 at α = 0.05.",
        _conditional_ratio,
        "<=",
        1,
        basis="search",
    ),
    Ours(
        "result-h-adjusted",
        "adafilter",
        "With the sharpest correction, AdaFilter's adjusted values are those defined here. Largest "
        "gap on 80 features, with r = 2 and five or six studies.",
        _one_pass_gap,
        "=",
        0,
    ),
    Ours(
        "result-h-fdr",
        "adafilter",
        "In one pass at α = 0.2, with half of 200,000 features at their worst null point, the "
        "share of discoveries that are false or have the wrong sign is α/2.",
        partial(_false_share, "adafilter-fdr"),
        "=",
        0.1,
        noise(0.1),
        "simulation",
    ),
    Ours(
        "screen-fdr",
        "screen",
        "Benjamini–Hochberg on exact p-values at α = 0.2, with half of 200,000 features at their "
        "worst null point: the share of discoveries that are false or have the wrong sign is α/2.",
        partial(_false_share, "bh"),
        "=",
        0.1,
        noise(0.1),
        "simulation",
    ),
    Ours(
        "screen-adjusted",
        "screen",
        "Bonferroni, Holm, Benjamini–Hochberg and Benjamini–Yekutieli adjust the directional "
        "p-values as their definitions say. Largest gap on 80 features.",
        _adjustment_gap,
        "=",
        0,
    ),
    Ours(
        "screen-two-runs",
        "screen",
        "By default, AdaFilter and the conditional filter run once a direction at α/2. Largest gap "
        "from their definitions on those features.",
        _two_run_gap,
        "=",
        0,
    ),
    Ours(
        "holm-sign",
        "screen",
        "Holm does not cover the sign of dependent features. Chance of a false signed claim at "
        "α = 0.05 and r = 2, when θ = (∞, 0) and θ = (−∞, 0.597, ∞) share their second study's "
        "noise.",
        _holm_sign_error,
        "=",
        0.0523,
        5e-5,
    ),
)
