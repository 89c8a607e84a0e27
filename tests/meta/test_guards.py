"""An answer says no more than its data allow, and input that would mislead is noticed."""

import io
import json
import warnings

import numpy as np
import pandas as pd
import pytest

import dirrep

OVERLAP = {"correlated": True, "correction": "sharpest"}


def read(text, **options):
    return dirrep.read_studies(io.StringIO(text), **options)


def test_t_statistics_are_not_called_valid_under_result_g():
    stroke = dirrep.example_studies("stroke")
    for call in (
        lambda: dirrep.directional_test(stroke, 4, **OVERLAP),
        lambda: dirrep.lower_bound(stroke, **OVERLAP),
        lambda: dirrep.screen(stroke, 4, **OVERLAP),
        lambda: dirrep.analyze(stroke, 4, **OVERLAP).tests[0],
    ):
        with pytest.warns(UserWarning, match="t-statistics"):
            assert call().validity == "not proved"
    with pytest.warns(UserWarning, match="t-statistics"):
        analysis = dirrep.analyze(stroke, 4, **OVERLAP)
    assert "not proved" in analysis.conclusion
    assert json.loads(analysis.to_json())["tests"][0]["validity"] == "not proved"
    every = dirrep.analyze(stroke, **OVERLAP).tests
    assert [test.validity for test in every] == ["valid", *["not proved"] * 7, "valid"]
    assert "t-statistics" in dirrep.simulate([0] * 3, 2, df=5, draws=10, rng=1, **OVERLAP).reason


@pytest.mark.filterwarnings("error")
def test_doubling_and_normal_scores_stay_valid():
    stroke, bcg = dirrep.example_studies("stroke"), dirrep.example_studies("bcg")
    assert dirrep.directional_test(stroke, 4, correlated=True).validity == "valid"
    assert dirrep.directional_test(stroke, 9, **OVERLAP).validity == "valid"
    assert dirrep.directional_test(bcg, 6, **OVERLAP).validity == "valid"


@pytest.mark.parametrize(
    "call",
    [
        lambda p: dirrep.directional_test(p, 2),
        lambda p: dirrep.screen(pd.DataFrame(p), 2),
        dirrep.lower_bound,
        dirrep.sign_counts,
        lambda p: dirrep.study_signs(p[0]),
    ],
)
def test_p_values_are_not_taken_for_z_scores_in_silence(call):
    p = np.array([[0.001, 0.02, 0.3], [0.5, np.nan, 0.04]])
    with pytest.warns(UserWarning, match="z_from_pvalues") as caught:
        call(p)
    assert caught[0].filename == __file__
    with warnings.catch_warnings(action="error"):
        call(p * [1, -1, -1])


def test_a_frame_of_one_column_is_told_what_went_wrong():
    with pytest.raises(ValueError, match="one column"):
        dirrep.directional_test(pd.DataFrame({"z": [2.9, 2.4, 3.3]}), 2)


@pytest.mark.parametrize("plot", [dirrep.forest_plot, dirrep.pvalue_plot])
def test_a_plot_refuses_bare_numbers(plot):
    with pytest.raises(TypeError, match="read_studies"):
        plot([1, 2, 3])
