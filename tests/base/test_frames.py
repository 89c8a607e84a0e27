"""Labelled input: it is paired by label, never pooled unseen, and its labels reach the result."""

import dataclasses
import pickle
import sys
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
from helpers import HOSTILE, close

import dirrep

NAN = np.nan
Z = np.array([[4.2, 3.9, 0.3], [-5.0, -4.4, -3.8], [3.5, NAN, 0.1], [NAN, NAN, 2.0]])
GENES, STUDIES = ["g1", "g2", "g3", "g4"], ["a", "b", "c"]
COLUMNS = dict(zip(STUDIES, Z.T, strict=True))

each_call = pytest.mark.parametrize(
    "call",
    [
        lambda z, **options: dirrep.directional_test(z, 2, **options),
        lambda z, **options: dirrep.screen(z, 2, **options),
        lambda z, **options: dirrep.screen(z, 2, procedure="adafilter-fdr", **options),
        lambda z, **options: dirrep.lower_bound(z, start=1, **options),
        dirrep.sign_counts,
    ],
    ids=["test", "screen", "adafilter", "lower_bound", "sign_counts"],
)
each_library = pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame], ids=["pd", "pl"])


def assert_same(result, plain):
    """Both frames end in the numbers that the bare array gives."""
    expected = plain.to_frame()
    assert result.to_frame().select(expected.columns).equals(expected)
    for name in expected.columns:
        assert np.array_equal(result.to_pandas()[name], np.ravel(getattr(plain, name)), True)


@each_call
@pytest.mark.parametrize(
    ("z", "options", "header"),
    [
        (pd.DataFrame(Z, GENES, STUDIES), {}, "feature"),
        (pd.DataFrame(Z, GENES, STUDIES).T, {"axis": 0}, "feature"),
        (pd.DataFrame(Z, GENES, STUDIES).convert_dtypes(), {}, "feature"),
        (pd.DataFrame(Z, GENES, STUDIES).astype(object).fillna(pd.NA), {}, "feature"),
        (pd.DataFrame(Z, GENES, STUDIES).astype({"a": "string"}), {}, "feature"),
        (pd.DataFrame({"symbol": GENES, **COLUMNS}), {}, "symbol"),
        (pd.DataFrame({**COLUMNS, "symbol": pd.Categorical(GENES)}), {}, "symbol"),
        (pd.DataFrame({"n": GENES, **COLUMNS}), {}, "n_label"),
        (pl.DataFrame({"symbol": GENES, **COLUMNS}, nan_to_null=True), {}, "symbol"),
        (pl.DataFrame({"symbol": GENES, **COLUMNS}).lazy(), {}, "symbol"),
        (
            pl.DataFrame({"site": STUDIES, **dict(zip(GENES, Z, strict=True))}),
            {"axis": 0},
            "feature",
        ),
        (
            [pd.Series(Z[:, 0], GENES, name="a")]
            + [pd.Series(COLUMNS[s], GENES, name=s)[::-1] for s in "bc"],
            {"axis": 0},
            "feature",
        ),
    ],
)
def test_a_frame_gives_the_numbers_of_its_array_and_keeps_its_labels(call, z, options, header):
    result = pickle.loads(pickle.dumps(call(z, **options)))
    assert_same(result, call(Z))
    assert list(result.labels) == list(result.to_pandas().index) == GENES
    assert result.to_frame().to_series(0).to_list() == GENES
    assert (result.to_frame().columns[0], result.studies) == (header, tuple(STUDIES))


@each_call
def test_features_and_studies_go_in_as_they_are(call, save):
    rows = [f"rs{i},A,G,{z},1" for i, z in enumerate([4.2, -5.0, 0.3])]
    files = [
        save("\n".join(["snp,effect_allele,other_allele,beta,se", *rows]), f"{s}.csv") for s in "ab"
    ]
    features = dirrep.read_features(files)
    result = call(features)
    assert_same(result, call(features.z))
    assert result.to_frame()["feature"].to_list() == ["rs0", "rs1", "rs2"]
    assert result.to_pandas().loc["rs1", "effect_allele"] == "A"
    assert result.studies == features.studies
    with pytest.raises(ValueError, match="axis must be -1 for Features"):
        call(features, axis=0)
    bcg = dirrep.example_studies("bcg")
    assert_same(call(bcg), call(bcg.z))
    assert (call(bcg).studies, call(bcg).labels, len(call(bcg).to_frame())) == (bcg.labels, None, 1)


@each_call
@pytest.mark.parametrize(
    "index", [None, GENES, [7157, 672, 1, 2], HOSTILE[:4], ["x", 1, None, "x"]]
)
def test_filtering_keeps_the_labels(call, index):
    kept = pd.DataFrame(Z, index, STUDIES).iloc[[3, 1, 2]]
    assert call(kept).to_pandas().index.equals(kept.index)
    labels = [None if pd.isna(label) else str(label) for label in kept.index]
    assert call(kept).to_frame()["feature"].cast(str).to_list() == labels


@each_call
@each_library
@pytest.mark.parametrize(
    ("header", "labels"),
    [
        ("code", ["7157", "672", "1", "002"]),
        ("code", ["7157", None, "TP53", "2310009E13"]),
        ("ENTREZID", [7157, 672, 1, 2]),
        ("gene_id", [1, 2, 3, 4]),
        ("gene", ["1001.1", "1001.2", "7.10", "7.1"]),
        ("Unnamed: 0", [0, 1, 2, 3]),
    ],
)
def test_identifiers_made_of_digits_are_no_study(call, frame, header, labels):
    result = call(frame({header: labels, **COLUMNS}))
    assert_same(result, call(Z))
    assert result.to_frame()[header].to_list() == labels


@each_call
def test_the_fields_alone_still_make_a_frame(call):
    assert len(pd.DataFrame(dataclasses.asdict(call(pd.DataFrame(Z, GENES))))) == len(GENES)


@each_library
def test_several_columns_of_labels_are_all_kept(frame):
    result = dirrep.screen(frame({"tissue": list("xxyy"), "gene": GENES, **COLUMNS}), 2)
    assert result.to_frame().row(2)[:3] == ("y", "g3", 2)
    assert result.to_pandas().loc[("x", "g2"), "direction"] == -1


@each_library
def test_a_study_with_the_name_of_a_label_or_no_results_stays_a_study(frame):
    z = frame({"pos": Z[:, 0], "SE": Z[:, 1], "z": Z[:, 2], "late": [None] * 4})
    assert_same(dirrep.screen(z, 2), dirrep.screen(Z, 2))
    assert len(dirrep.screen(z, 2).studies) == 4


@each_library
def test_such_a_study_may_start_with_a_long_gap(frame):
    z = frame({"SCZ": np.full(5001, 3.3), "BP": np.r_[np.full(5000, NAN), 4.2]})
    assert dirrep.screen(z, 2).reject.nonzero()[0].tolist() == [5000]


def test_categories_that_are_decimal_numbers_stay_a_study():
    z = pd.DataFrame(COLUMNS).astype({"a": "category"})
    assert_same(dirrep.screen(z, 2), dirrep.screen(Z, 2))


@each_library
@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"code": [7157, 672, 1, 2]}, "column 'code' of z holds whole numbers"),
        ({"size": [500.0, NAN, 500.0, 80.0]}, "column 'size' of z holds whole numbers"),
        ({"d": ["1.5", "-2.1", "<0.1", "3.0"]}, "column 'd' of z must be .* real numbers"),
        ({"d": ["1,5", "-2,1", "0,1", "3,0"]}, "column 'd' of z must be .* real numbers"),
        ({"d": ["NA", "NA", "NA", "3.0"]}, "column 'd' of z must be .* real numbers"),
        ({"d": [True, False, True, True]}, "column 'd' of z must be .* real numbers"),
        ({"beta": Z[:, 0], "SE": [0.1] * 4}, "the column 'SE': read a table of estimates"),
    ],
)
def test_a_column_that_may_not_be_a_study_is_refused(frame, columns, message):
    with pytest.raises(ValueError, match=message):
        dirrep.screen(frame({**COLUMNS, **columns}), 2)


@each_library
def test_a_frame_that_was_filtered_to_nothing_says_so(frame):
    with pytest.raises(ValueError, match="z is empty"):
        dirrep.screen(frame({"symbol": GENES, **COLUMNS})[:0], 2)


def test_identifiers_that_lost_their_header_are_refused():
    with pytest.raises(ValueError, match="'7157', which looks like an identifier"):
        dirrep.screen(pd.DataFrame({"code": ["7157"] * 4, **COLUMNS}).to_numpy(), 2)
    with pytest.raises(ValueError, match="column 'row' of z holds whole numbers"):
        dirrep.screen(pd.DataFrame({"row": range(30), "a": 0.5, "b": 1.5}), 2)


LONG = pd.DataFrame(
    Z[:2], pd.Index(["pain", "sleep"], name="outcome"), pd.Index(STUDIES, name="trial")
).stack()


@each_call
def test_outcomes_are_never_pooled_as_studies(call):
    for z, options in [
        (LONG, {}),
        (LONG.to_frame().T, {}),
        (LONG.reset_index(), {"axis": 0}),
        (pl.DataFrame(LONG.rename("x").reset_index().to_dict("list")), {"axis": 0}),
    ]:
        with pytest.raises(ValueError, match="vary in the levels 'outcome' and 'trial'"):
            call(z, **options)
    assert_same(call(LONG.loc[["sleep"]]), call(Z[1]))
    assert list(call(LONG.unstack()).labels) == ["pain", "sleep"]
    with pytest.warns(UserWarning, match="share a label"):
        call(LONG.droplevel("outcome"))


def indexed(**levels):
    index = pd.MultiIndex.from_arrays([list(x) for x in levels.values()], names=list(levels))
    return pd.Series([2.9, 2.4, 3.3, 2.1], index)


@each_call
@pytest.mark.filterwarnings("error")
def test_a_study_may_have_several_labels(call):
    for z in indexed(author="abcd", year=[1, 2, 2, 4]), indexed(region="xxyy", trial="abcd"):
        assert_same(call(z), call(z.to_numpy()))
        assert dirrep.study_signs(z).sign.tolist() == [1] * 4
    with pytest.warns(UserWarning, match="'author' and 'year'"):
        assert_same(call(indexed(author="aabc", year=[1, 2, 2, 4])), call(z.to_numpy()))
    for z in indexed(Outcome="xxyy", trial="abcd"), indexed(what="xxyy", trial="abab"):
        with pytest.raises(ValueError, match="vary in the levels"):
            call(z)


def test_scores_warn_that_they_lose_the_outcomes():
    with pytest.warns(UserWarning, match="'outcome' and 'trial'"):
        assert dirrep.z_from_estimates(LONG, 1).tolist() == LONG.tolist()


@pytest.mark.parametrize(
    "call",
    [
        dirrep.z_from_estimates,
        lambda x, y: dirrep.z_from_estimates(x, 0.5, df=y),
        lambda x, y: dirrep.z_from_pvalues(x, y - 3),
        lambda x, y: dirrep.directional_test([x, y], 2, axis=0).pvalue,
        lambda x, y: dirrep.exact_power([x, y], 1, alpha=0.1),
    ],
)
@pytest.mark.parametrize("index", [STUDIES, [2, 0, 1]])
@pytest.mark.filterwarnings("ignore:some studies of theta share a label")
def test_series_are_paired_by_label_or_refused(call, index):
    x, y = pd.Series([0.5, 0.1, 0.9], index), pd.Series([1.0, 2.0, 7.0], index)
    expected = call(x.to_numpy(), y.to_numpy())
    assert call(x, y.iloc[[1, 2, 0]]) == close(expected)
    assert call(x, y.to_numpy()) == close(expected)
    assert call(x.set_axis([0, 0, 1]), y.set_axis([0, 0, 1])) == close(expected)
    for other in y.set_axis([*index[:2], "new"]), y.iloc[:2], y.iloc[[0, 1, 2, 2]]:
        with pytest.raises(ValueError, match="cannot be paired by their labels"):
            call(x, other)


@each_library
def test_frames_are_paired_on_both_axes(frame):
    se = np.arange(1.0, 13).reshape(4, 3)
    beta = frame({"gene": GENES, **COLUMNS})
    turned = frame({"c": se[::-1, 2], "gene": GENES[::-1], "a": se[::-1, 0], "b": se[::-1, 1]})
    renamed = frame({"gene": GENES, **{f"se_{s}": se[:, i] for i, s in enumerate(STUDIES)}})
    shuffled = frame({"gene": GENES, **{f"{STUDIES[i]}.se": se[:, i] for i in (2, 0, 1)}})
    unrelated = frame({"gene": GENES, **dict(zip("zyx", se.T, strict=True))})
    for errors in turned, renamed, shuffled, unrelated:
        assert dirrep.z_from_estimates(beta, errors) == close(Z / se)
    assert dirrep.z_from_estimates(beta, pd.Series([3, 1, 2], list("cab"))) == close(Z / [1, 2, 3])
    with pytest.raises(ValueError, match="only one has 'a'"):
        dirrep.z_from_estimates(beta[:3], pd.Series([1, 2, 3], GENES[:3]))


@pytest.mark.parametrize(
    "z",
    [
        [3, 2.5, None],
        [3, 2.5, pd.NA],
        (3, Decimal("2.5"), np.ma.masked),
        np.array([3, 2.5, pd.NA]),
        np.ma.array([3, 2.5, "lost"], object, mask=[0, 0, 1]),
        pd.Series([3, 2.5, None], dtype="Float64"),
        pd.Series([3, 2.5, pd.NA]),
        pl.Series([3, 2.5, None], dtype=pl.Float32),
        list(np.ma.array([3, 2.5, -9], mask=[0, 0, 1])),
        np.ma.array([3, 2.5, -9], mask=[0, 0, 1]),
    ],
)
@pytest.mark.filterwarnings("error")
def test_every_kind_of_gap_is_a_missing_study_at_every_depth(z):
    expected = dirrep.directional_test([3, 2.5], 2).pvalue
    for nested in z, [z, z], ([z], [z]):
        test = dirrep.directional_test(nested, 2)
        assert (np.all(test.pvalue == expected), np.all(test.n == 2)) == (True, True)
    assert dirrep.z_from_estimates(z, 1) == close([3, 2.5, NAN])


@pytest.mark.parametrize(("library", "method"), [("polars", "to_frame"), ("pandas", "to_pandas")])
def test_a_frame_names_the_library_that_it_lacks(monkeypatch, library, method):
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(ImportError, match=f"pip install {library}"):
        getattr(dirrep.screen(Z, 2), method)()
