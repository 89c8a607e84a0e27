"""Agreement with the R packages adaFilter, metarep and ParFilter."""

import numpy as np
import pytest
from helpers import ROOT, close, numbers, records
from scipy.special import ndtr

import dirrep
from dirrep.genomics import _procedures

METAREP = {"truncated_0.05": 0.05, "pearson_1": 1}
SIDES = {"right": 1, "left": -1}


def scores(reference, name):
    rows = records(reference / "reference" / "meta" / f"{name}.csv")
    return numbers(rows, "estimate") / numbers(rows, "se")


def matrix(reference, name):
    rows = records(reference / "reference" / "multi" / f"{name}_z.csv")
    return np.column_stack([numbers(rows, column) for column in list(rows[0])[1:]])


@pytest.mark.parametrize("method", ["bonferroni", "simes", "fisher"])
def test_every_partial_conjunction_pvalue(reference, method):
    rows = records(reference / "reference" / "pc_pvalues.csv")
    assert len(rows) > 100
    for row in rows:
        z, r = scores(reference, row["dataset"]), int(row["r"])
        expected = [min(1, float(row[f"{method}_{side}"])) for side in SIDES]
        test = dirrep.directional_test(z, r, method=method)
        assert [test.pvalue_positive, test.pvalue_negative] == close(expected)
        assert dirrep.partial_conjunction(ndtr([-z, z]), r, method=method) == close(expected)


def test_metarep_pvalues(reference):
    rows = records(reference / "reference" / "metarep_rvalues.csv")
    rows = [row for row in rows if row["method"] in METAREP and not row["caveat"]]
    assert len(rows) > 200
    for row in rows:
        z, r, tau = scores(reference, row["dataset"]), int(row["r"]), METAREP[row["method"]]
        expected = [float(row[key]) for key in ("r_right", "r_left", "r_two_sided")]
        for method in ["truncated", "fisher"] if tau == 1 else ["truncated"]:
            test = dirrep.directional_test(z, r, method=method, tau=tau, correction="double")
            assert [test.pvalue_positive, test.pvalue_negative, test.pvalue] == close(expected)


def test_metarep_bounds(reference):
    rows = records(reference / "reference" / "metarep_umax.csv")
    for row in (row for row in rows if row["method"] in METAREP):
        z = scores(reference, row["dataset"])
        counts = dirrep.sign_counts(z, method="truncated", tau=METAREP[row["method"]])
        assert (counts.positive, counts.negative) == (int(row["u_right"]), int(row["u_left"]))


@pytest.mark.parametrize(("ours", "theirs"), [("bcg", "bcg"), ("stroke", "normand1999")])
def test_the_example_tables(reference, ours, theirs):
    studies, expected = dirrep.example_studies(ours), close(scores(reference, theirs))
    assert studies.estimate / studies.se == expected
    # metafor takes the stroke table's t statistics for z-scores.
    assert dirrep.read_studies(ROOT / "dirrep" / "data" / f"{ours}.csv", normal=True).z == expected


def blocks(reference, name, kind):
    """For each r, the reference rows of the two sides."""
    rows = records(reference / "reference" / "multi" / f"{name}_{kind}.csv")
    for r in sorted({row["r"] for row in rows}):
        yield (
            int(r),
            {side: [x for x in rows if (x["r"], x["side"]) == (r, side)] for side in SIDES},
        )


@pytest.mark.parametrize("name", ["sim_complete", "sim_missing", "singh2002"])
@pytest.mark.parametrize("rate", ["fdr", "fwer"])
def test_adafilter(reference, name, rate):
    for r, sides in blocks(reference, name, "adafilter"):
        result = dirrep.screen(matrix(reference, name), r, procedure=f"adafilter-{rate}")
        expected = [numbers(rows, f"{rate}_adjusted_p") for rows in sides.values()]
        assert result.adjusted_pvalue == close(np.minimum(1, 2 * np.minimum(*expected)))
        found = result.reject_positive, result.reject_negative
        for rows, adjusted, rejected in zip(sides.values(), expected, found, strict=True):
            assert np.array_equal(rejected, numbers(rows, f"{rate}_reject") == 1)
            inputs = np.log([numbers(rows, "selection_p"), numbers(rows, "filter_p")])
            assert np.exp(_procedures.adafilter(*inputs, fdr=rate == "fdr")) == close(adjusted)


@pytest.mark.parametrize("name", ["sim_complete", "sim_missing", "singh2002"])
def test_the_one_sided_classical_procedures(reference, name):
    z = matrix(reference, name)
    for r, sides in blocks(reference, name, "classical"):
        for side, rows in sides.items():
            for method in "bonferroni", "simes", "fisher":
                p = dirrep.directional_test(SIDES[side] * z, r, method=method).pvalue_positive
                assert p == close(np.minimum(1, numbers(rows, f"{method}_p")))
                for rate, adjust in (
                    ("fwer", _procedures.bonferroni),
                    ("fdr", _procedures.benjamini_hochberg),
                ):
                    rejected = np.exp(adjust(np.log(p))) <= 0.025
                    assert np.array_equal(rejected, numbers(rows, f"{method}_{rate}_reject") == 1)
            if name != "sim_missing":
                rejected = dirrep.screen(SIDES[side] * z, r, procedure="cofilter").reject_positive
                assert np.array_equal(rejected, numbers(rows, "cofilter_fdr_reject") == 1)


def test_one_pass_of_benjamini_hochberg(reference):
    z = matrix(reference, "sim_complete")
    assert [dirrep.screen(z, 4, correction=c).discoveries for c in ("double", "published")] == [
        65,
        88,
    ]
