import numpy as np
import pytest
from helpers import close
from scipy import stats

from dirrep import directional_test, screen

PROCEDURES = ["bh", "by", "bonferroni", "holm", "adafilter-fdr", "adafilter-fwer", "cofilter"]


@pytest.fixture(scope="module")
def z():
    rng = np.random.default_rng(5)
    z = rng.normal(0, 1, (300, 5)) + rng.choice([0, 0, 3.5, -3.5], (300, 1))
    z[rng.random(z.shape) < 0.25] = np.nan
    z[:20] = z[20:40]  # ties
    return z


def holm(p):
    return [min(1, max((p >= x).sum() * x for x in p[p <= y])) for y in p]


@pytest.mark.parametrize(
    ("procedure", "oracle"),
    [
        ("bh", stats.false_discovery_control),
        ("by", lambda p: stats.false_discovery_control(p, method="by")),
        ("bonferroni", lambda p: np.minimum(1, len(p) * p)),
        ("holm", holm),
    ],
)
@pytest.mark.parametrize("options", [{}, {"method": "simes", "correction": "sharp"}])
def test_one_pass_adjusts_the_tested_features_only(z, procedure, oracle, options):
    result, p = (
        screen(z, 3, procedure=procedure, **options),
        directional_test(z, 3, **options).pvalue,
    )
    tested = (~np.isnan(z)).sum(axis=1) >= 3
    assert result.tested == tested.sum() < len(z)
    assert result.adjusted_pvalue[tested] == close(oracle(p[tested]))
    assert np.isnan(result.adjusted_pvalue[~tested]).all()
    assert np.array_equal(result.reject, result.adjusted_pvalue <= 0.05)


@pytest.mark.parametrize("fdr", [True, False])
def test_adafilter_by_its_definition(z, fdr):
    z = z[(~np.isnan(z)).sum(axis=1) >= 3]
    m, sides = (~np.isnan(z)).sum(axis=1) - 2, []
    for sign in 1, -1:
        p = np.sort(stats.norm.sf(sign * z), axis=1)
        selection, filters = m * p[:, 2], m * p[:, 1]
        value = np.array([(filters <= s).sum() * s for s in selection])
        if fdr:
            value /= stats.rankdata(selection, "max")
            value = np.array([value[selection >= s].min() for s in selection])
        sides.append(np.minimum(1, 2 * value))
    result = screen(z, 3, procedure="adafilter-fdr" if fdr else "adafilter-fwer")
    assert result.adjusted_pvalue == close(np.minimum(*sides))
    differ = sides[0] != sides[1]
    assert np.array_equal(result.direction[differ], np.sign(sides[1] - sides[0])[differ])


@pytest.mark.parametrize("procedure", PROCEDURES)
def test_ties_nothing_and_extremes(z, procedure):
    adjusted = screen(z, 2, procedure=procedure).adjusted_pvalue
    assert np.array_equal(adjusted[:20], adjusted[20:40], equal_nan=True)
    assert not screen(np.full((5, 2), stats.norm.isf(0.9)), 2, procedure=procedure).reject.any()
    assert screen(np.full((3, 2), np.nan), 2, procedure=procedure).tested == 0
    huge = screen([[-60, -70], [np.inf, np.inf], [0, 0]], 2, procedure=procedure)
    assert (huge.reject.tolist(), huge.direction.tolist()) == ([True, True, False], [-1, 1, 0])
    assert -np.inf < huge.log_adjusted_pvalue[0] < -1000


@pytest.mark.parametrize("procedure", ["adafilter-fdr", "adafilter-fwer"])
def test_one_pass_adafilter_takes_its_direction_from_the_rth_scores(procedure):
    # In each row the strongest score has one sign, and the two that replicate have the other.
    result = screen([[7, -5, -5], [-7, 5, 5]], 2, procedure=procedure, correction="sharpest")
    assert result.direction.tolist() == [-1, 1]
    assert result.reject_negative.tolist() == [True, False]
    assert result.reject_positive.tolist() == [False, True]


def test_both_sides_can_be_rejected():
    result = screen([[7, 7, -6, -6], [0, 0, 0, 0]], 2, procedure="adafilter-fdr")
    assert (result.reject_positive[0], result.reject_negative[0], result.direction[0]) == (1, 1, 1)


@pytest.mark.parametrize(
    ("r", "options", "message"),
    [
        (1, {"procedure": "adafilter-fdr"}, "r must be at least 2"),
        (2, {"procedure": "adafilter-fwer", "method": "fisher"}, "method must be 'bonferroni'"),
        (2, {"procedure": "cofilter", "method": "bonferroni"}, "method must be 'fisher'"),
        (2, {"procedure": "cofilter", "correction": "sharp"}, "correction must be 'double'"),
        (2, {"procedure": "fdr"}, "procedure must be one of"),
    ],
)
def test_invalid_combinations_are_refused(z, r, options, message):
    with pytest.raises(ValueError, match=message):
        screen(z, r, **options)


@pytest.mark.slow
@pytest.mark.parametrize("procedure", PROCEDURES)
@pytest.mark.parametrize("r", [2, 4])
def test_the_error_rate_holds_with_wrong_signs_counted(procedure, r):
    rng, alpha = np.random.default_rng(r), 0.2
    edge = [9] * (r - 1) + [-9 * (r == 2)] + [0] * (5 - r)  # the hardest null
    misleading = [-9] * min(r - 1, 5 - r) + [0.01] * max(r, 6 - r)  # truly positive
    theta = np.repeat([edge, misleading, [4] * 5], [120, 40, 40], axis=0)
    true_up = (theta > 0).sum(axis=1) >= r
    options = {"correction": "sharp"} if procedure in PROCEDURES[:4] else {}
    errors = []
    for _ in range(600):
        found = screen(
            theta + rng.standard_normal(theta.shape), r, alpha=alpha, procedure=procedure, **options
        )
        false = (found.reject_negative | (found.reject_positive & ~true_up)).sum()
        familywise = procedure in ("bonferroni", "holm", "adafilter-fwer")
        errors.append(false > 0 if familywise else false / max(found.discoveries, 1))
    assert 0 < np.mean(errors) <= alpha + 3 * stats.sem(errors)


def cofilter_in_one_pass(z, r):
    """Result J's procedure, feature by feature, with SciPy's own Fisher and Benjamini-Hochberg."""
    sides = np.full((len(z), 2), np.nan)
    for row, scores in zip(sides, z, strict=True):
        scores = scores[~np.isnan(scores)]
        if len(scores) >= r:
            tails = (np.sort(stats.norm.sf(sign * scores))[r - 1 :] for sign in (1, -1))
            row[:] = [stats.combine_pvalues(p).pvalue for p in tails]
    smaller = sides.min(axis=1)
    adjusted, kept = np.where(np.isnan(smaller), np.nan, 1), smaller <= 0.1
    adjusted[kept] = stats.false_discovery_control(smaller[kept] / 0.1)
    return adjusted, np.where(sides[:, 0] < sides[:, 1], 1, -1)


@pytest.mark.parametrize("r", [3, 4, 5])
def test_the_conditional_filter_runs_in_one_pass_for_a_majority(z, r):
    found = screen(z, r, procedure="cofilter", correction="sharpest")
    adjusted, direction = cofilter_in_one_pass(z, r)
    assert found.one_pass and "one pass" in found.reason and "Result J" in found.reason
    assert found.adjusted_pvalue == close(adjusted)
    assert (found.reject_positive == (adjusted <= 0.05) & (direction > 0)).all()
    assert (found.reject_negative == (adjusted <= 0.05) & (direction < 0)).all()
    assert found.reject_positive.any() and found.reject_negative.any()


def test_below_a_majority_the_conditional_filter_runs_once_per_direction(z):
    found = screen(z, 2, procedure="cofilter", correction="sharpest")
    assert not found.one_pass and "Result J" not in found.reason
    assert "once per direction" in found.reason and "2r ≥ n + 1" in found.reason
    assert found.adjusted_pvalue == close(screen(z, 2, procedure="cofilter").adjusted_pvalue)


def test_the_majority_is_of_the_studies_that_a_feature_has(z):
    three_each = z[np.isfinite(z).sum(axis=1) <= 3]
    found = screen(three_each, 2, procedure="cofilter", correction="sharpest")
    assert found.one_pass
    assert found.adjusted_pvalue == close(cofilter_in_one_pass(three_each, 2)[0])


@pytest.mark.parametrize("procedure", PROCEDURES)
def test_tau_is_checked_for_every_procedure(procedure):
    with pytest.raises(ValueError, match="tau must be a number"):
        screen([[3, 3]], 2, procedure=procedure, tau="x")
