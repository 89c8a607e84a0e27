"""Each layout, against z-scores worked out here."""

import re
from math import atanh, log, sqrt

import mpmath as mp
import oracles
import pytest
from helpers import close
from scipy.stats import norm, t, ttest_ind_from_stats

from dirrep import TableError, read_studies

pytestmark = [
    pytest.mark.filterwarnings("error::UserWarning"),
    pytest.mark.usefixtures("as_command"),
]

Z95 = norm.isf(0.025)
FROM_COUNTS = log(4 * 128 / (119 * 11)) / sqrt(1 / 4 + 1 / 119 + 1 / 11 + 1 / 128)
AS_NORMAL = (5 - 6.5) / sqrt(4.7**2 / 13 + 3.8**2 / 15)
FROM_MEANS = norm.ppf(ttest_ind_from_stats(5, 4.7, 13, 6.5, 3.8, 15, equal_var=False).pvalue / 2)
FROM_RATIO = log(0.17) / (log(0.83 / 0.03) / 2 / Z95)
WEB = (
    "Analysis number,Study,GIV Mean,GIV SE,Experimental mean,Experimental SD,Experimental cases,"
    "Experimental N,Control mean,Control SD,Control cases,Control N,Variance,Mean,CI start,CI end\n"
)


@pytest.mark.parametrize(
    ("text", "z"),
    [
        ("study,estimate,se\nA,-0.6,0.2", -3),
        ("author,z\nA,2.5", 2.5),
        (",z\nA,2.5", 2.5),
        ('"";"z"\n"A";2', 2),
        (",Effect,\nstudy,z,\nA,2.5,", 2.5),
        ("name,t,df\nA,-2.5,7", norm.ppf(t.cdf(-2.5, 7))),
        ("study,estimate,se,df\nA,-5,2,7", norm.ppf(t.cdf(-2.5, 7))),
        ("study,p,sign\nA,0.05,-", -Z95),
        ("study,p,direction\nA,0.05,Positive", Z95),
        ("study,OR,p\nA,0.5,0.05", -Z95),
        ("study,p,sign\nA,1.8E-3796,-1", -oracles.normal_score(mp.mpf("0.9e-3796"))),
        ("study;p;sign\nA;1,8E-320;1", oracles.normal_score(mp.mpf("0.9e-320"))),
        ('"","yi","vi"\n"A",0.6,0.04', 3),
        ('"yi" "sei"\n"A" 0.6 0.2', None),
        ("studlab,TE,seTE,lower,upper\nA,0.6,0.2,0.2,1", 3),
        ("_meta_studylabel,_meta_es,_meta_se\nA,0.6,0.2", 3),
        ("study,yi,ci.lb,ci.ub\nA,2.00,1.00,3.00", 2 * Z95),
        ("study,yi,vi,ci.lb,ci.ub\nA,0.90,0.0001,0.88,0.92", 90),
        ("study,yi,vi,low\nA,0.6,0.04,yes", 3),
        ("study,SMD,se,lower,upper\nA,0.6,0.2,see text,1", 3),
        ("study,logOR,se,lower,upper\nA,0.6,0.2,1.231,2.697", 3),
        ("study,RR,lb,ub\nA,0.17,0.03,0.83", FROM_RATIO),
        ("study,OR,se,lower,upper\nA,0.17,0.14,0.03,0.83", FROM_RATIO),
        ("study,OR,SE(log OR)\nA,0.5,0.2", log(0.5) / 0.2),
        ('study,"Odds Ratio M-H, Fixed, 95% CI"\nA,"0.17 [0.03, 0.83]"', FROM_RATIO),
        ("study,HR (95% CI)\nA,0.17 (0.03–0.83)", FROM_RATIO),
        ("study;OR\nA;0,17 (0,03 to 0,83)", FROM_RATIO),
        ("study,OR,95% CI\nA,0.17,0.03-0.83", FROM_RATIO),
        ("study,MD (90% CI)\nA,-2 (-3--1)", -2 * norm.isf(0.05)),
        ("study,estimate,lower,upper\nA,-2,-3,-1", -2 * Z95),
        ("study,estimate,lower,upper\nA,2.00,1.00,3.00", 2 * Z95),
        ("study,ai,bi,ci,di\nA,4,119,11,128", FROM_COUNTS),
        ("study,ai,n1i,ci,n2i\nA,4,123,11,139", FROM_COUNTS),
        ("study,tpos,tneg,cpos,cneg\nA,4,119,11,128", FROM_COUNTS),
        ("study,Ee,Ne,Ec,Nc\nA,4,123,11,139", FROM_COUNTS),
        (
            'study,ai,bi,ci,di\nA,0,"1,000",2,9',
            log(0.5 * 9.5 / (1000.5 * 2.5)) / sqrt(2 + 1 / 1000.5 + 1 / 2.5 + 1 / 9.5),
        ),
        ("study,m1i,sd1i,n1i,m2i,sd2i,n2i\nA,5,4.7,13,6.5,3.8,15", FROM_MEANS),
        ("study,n.e,mean.e,sd.e,n.c,mean.c,sd.c\nA,13,5,4.7,15,6.5,3.8", FROM_MEANS),
        ("study,Ne,Me,Se,Nc,Mc,Sc\nA,13,5,4.7,15,6.5,3.8", FROM_MEANS),
        ("study,ri,ni\nA,-0.3,28", 5 * atanh(-0.3)),
        ("study,r,n\nA,-0.3,28", 5 * atanh(-0.3)),
        ("study,Correlation,SampleSize\nA,-0.3,28", 5 * atanh(-0.3)),
        (WEB + "1,A,0.6,0.2,0,0,0,0,0,0,0,0,0,1.822,1.231,2.697", 3),
        (WEB + "1,A,0,0,0,0,4,123,0,0,11,139,0,0.5,0.25,1", -Z95),
        (WEB + "1,A,0,0,5,4.7,0,13,6.5,3.8,0,15,0,-2,-3,-1", -2 * Z95),
        (WEB + "1,A,0,0,0,0,4,123,0,0,11,139,0,0,0,0", FROM_COUNTS),
        (WEB + "1,A,0,0,5,4.7,0,13,6.5,3.8,0,15,0,0,0,0", FROM_MEANS),
        (
            "Name,Effect Measure,Effect Estimate,SE,Z\nAll,RR,0.6,,2\nA,,0.5,0.2,\nB,,0,0,",
            log(0.5) / 0.2,
        ),
        ("Name,Effect Measure,Effect Estimate,SE,Z\nAll,MD,0.6,,2\nA,,0.5,0.2,", 2.5),
    ],
)
def test_layout(save, text, z):
    if z is None:
        with pytest.warns(UserWarning, match="row names"):
            studies, z = read_studies(save(text)), 3
    else:
        studies = read_studies(save(text))
    assert studies.labels == ("A",)
    assert studies.z == close([z])
    if z is FROM_MEANS:
        assert read_studies(save(text), normal=True).z == close([AS_NORMAL])


@pytest.mark.parametrize(
    ("text", "complaint", "options", "z"),
    [
        ("study,OR,se\nA,0.5,0.2", "--scale ratio", {"scale": "ratio"}, log(0.5) / 0.2),
        ("study,effect,lower,upper\nA,0.5,0.25,1.00", "--scale ratio", {"scale": "ratio"}, -Z95),
        (
            "study,effect,se,lb,ub\nA,0.5,0.35,0.25,1.00",
            "--scale",
            {"scale": "ratio"},
            log(0.5) / 0.35,
        ),
        ("study,yi,ci.lb,ci.ub\nA,0.500,0.250,1.000", "--scale ratio", {"scale": "ratio"}, -Z95),
        (  # too narrow to show on which scale it is symmetric
            "study,yi,ci.lb,ci.ub\nA,0.90,0.88,0.92",
            "--scale ratio",
            {"scale": "ratio"},
            log(0.9) / (log(0.92 / 0.88) / 2 / Z95),
        ),
        ("study,logOR,lb,ub\nA,0.500,0.250,1.000", "--scale ratio", {"scale": "ratio"}, -Z95),
        (
            "term,estimate,std.error,statistic\nA,0.5,0.2,-3.47",
            "--scale",
            {"scale": "ratio"},
            log(0.5) / 0.2,
        ),
        ("study,measure,effect,se\nA,RR,0.5,0.2", "--scale", {"scale": "log"}, 2.5),
        ("study,beta,estimate,se\nA,1,2,1", "--estimate", {"estimate": "Beta"}, 1),
        ("study,estimate,se,z\nA,9,1,3", "--z", {"z": "z"}, 3),
        ("Lab,Wert,Fehler\nA,3,2", "--estimate", {"estimate": "wert", "se": "#3"}, 1.5),
        ('study,z\nA,"1,234"', "--decimal", {"decimal": ","}, 1.234),
        (
            "study,outcome,z\nA,pain,1\nA,death,2",
            '--where "outcome=death"',
            {"where": {"Outcome": "death"}},
            2,
        ),
        (
            "study,a,b,c,d\nA,4,119,11,128",
            "name the columns",
            {"events1": "a", "nonevents1": "b", "events2": "c", "nonevents2": "d"},
            FROM_COUNTS,
        ),
    ],
)
def test_an_ambiguity_names_the_option_that_settles_it(save, text, complaint, options, z):
    with pytest.raises(TableError, match=re.escape(complaint)):
        read_studies(save(text))
    assert read_studies(save(text), **options).z == close([z])


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("study,estimate,se\nA,1,1\n\nB,1,0", "row 4, column 'se': '0' must be above 0"),
        ("study,yi,vi\nA,1,-1", "row 2, column 'vi'"),
        ("study,p,sign\nA,1.2,1", "row 2, column 'p': '1.2' is no p-value"),
        ("study,p,sign\nA,0,1", "row 2, column 'p': '0' is a p-value of 0"),
        ("study,p,sign\nA,<0.001,1", "row 2, column 'p': '<0.001' is a bound"),
        ("study,p,sign\nA,0.1,1\nB,0.1,", "row 3, column 'sign': '' gives the p-value no sign"),
        ("study,z,direction\nA,2,up\nB,3,down", "disagree with column 'direction' in row 3"),
        ("study,OR,t,df\nA,0.5,2,9", "disagree with column 'OR'"),
        ("study,p\nA,0.1", "without sign"),
        ("study,t\nA,2.1", "without df"),
        ("study,SMD,lower,upper\nA,0.6,see text,1", "column 'lower': 'see text' is not a number"),
        ("study,xi,ni\nA,2,30", "no effect was recognised"),
        ("study,estimate,se,t\nA,0.5,0.2,-3.47", "disagree with column 't'"),
        ("study,padj,sign\nA,0.1,1", "adjusted p-values"),
        ("study,OR,lower,upper\nA,2,0.5,1.5", "row 2, column 'OR': '2' lies outside"),
        ("study,OR,lower,upper\nA,-0.2,-0.5,0.1", "must be above 0 as a ratio"),
        ("study,MD (95% CI)\nA,1 (0-2)\nB,-0.5 (-0.9 -0.1)", "row 3, .* is not written like"),
        ("study,ai,n1i,ci,n2i\nA,9,8,1,8", "row 2, column 'ai': '9' exceeds"),
        ("study,ai,bi,ci,di\nA,1.5,8,1,8", "must be a whole number"),
        ("study,ri,ni\nA,1,10", "strictly between"),
        ("study,z\nA,1.5\nB,about 2", "row 3, column 'z': 'about 2' is not a number"),
        ("study,z\nA,inf", "must be finite"),
        ("study;z\nA;1.5\nB;2,5", "row 3, .* decimal comma"),
        ("study,z\nA,1,5\nB,2,5", "row 2 has 3 cells"),
        ("study\testimate\tse\nA\t0.5\t0.2\t100", "row 2 has 4 cells"),
        ("study estimate se n\nA 0.5 0.2 90\nB 0.2 100", "row 3 has 3 cells"),
        ('study,z\n"A,1\nB,2\nC,3', "quotation mark"),
        ("study,estimate,se\nA,NA,1\nB,1,NA\nTotal,3,1", "no row holds a usable study"),
        ("study,z\n", "no rows"),
        (" \n\n", "empty"),
        (bytes(range(256)) * 9, "binary"),
        (b"\x1f\x8b\x08\x00broken", "damaged"),
        (b"PK\x03\x04broken", "no readable xlsx"),
        (b"PAR1\x15broken", "Parquet"),
    ],
)
def test_bad_input_is_named(save, text, complaint):
    with pytest.raises(TableError, match=f"^table.csv: .*({complaint})"):
        read_studies(save(text))


@pytest.mark.parametrize(
    ("text", "options", "assumed"),
    [
        ("study,estimate,se\nA,0.7,0.2\nB,1.1,0.2", {}, True),
        ("study,effect,p\nA,0.7,0.01", {}, True),
        ("study,estimate,se\nA,0.7,0.2\nB,1.1,0.2", {"scale": "difference"}, False),
        ("study,estimate,se\nA,0.7,0.2\nB,-0.1,0.2", {}, False),
        ("study,beta,se\nA,0.7,0.2", {}, False),
    ],
)
def test_a_scale_that_nothing_proves_is_said_to_be_assumed(save, text, options, assumed):
    assert ("compared with 0" in read_studies(save(text), **options).how) == assumed


def test_a_row_number_and_a_whole_score_are_not_one_decimal(save):
    assert read_studies(save(",z\n0,2\n1,3")).z.tolist() == [2, 3]


def test_a_study_that_spans_revman_subgroups_counts_once(save):
    studies = read_studies(
        save(
            "Subgroup,Applicability,Study,GIV Mean,GIV SE\n"
            "low,SUBGROUP_ONLY,A,1,1\nlow,SUBGROUP_AND_OVERALL,B,2,1\nhigh,SUBGROUP_ONLY,A,3,1\n"
            "high,SUBGROUP_ONLY,C,4,1\n,OVERALL_ONLY,A,5,1\n"
        )
    )
    assert (studies.labels, studies.z.tolist()) == (("B", "C", "A"), [2, 4, 5])
    assert [skip.row for skip in studies.skipped] == [2, 4]


def test_every_row_is_used_or_accounted_for(save):
    studies = read_studies(
        save(
            "My review\n\nPaper,estimate,se\nAdults,,\nA,1,0.5\nB,Not estimable,\n"
            "Subtotal (95% CI),9,1\n,2,1\nRE Model,9,1\nOverall effect,9,1\n"
        )
    )
    assert (studies.labels, studies.z.tolist()) == (("A", "row 8"), [2, 2])
    assert [skip.row for skip in studies.skipped] == [1, 4, 6, 7, 9, 10]
    assert studies.columns == {"study": "Paper", "estimate": "estimate", "se": "se"}


@pytest.mark.parametrize(
    ("text", "warning", "count"),
    [
        ("study,z\nA,1\na ,2", "independent", 2),
        ("study,z\nPain,\nA,1\nDeath,\nB,2", "headings 'Pain', 'Death'", 2),
        ("study,z\nOverall 1987,1", "counted as a study", 1),
        ("study,estimate,se,p\nA,0.1,1,1e-9", "disagree", 1),
        ("study,OR,lower,upper\nA,3.90,0.50,4.00", "far from the middle", 1),
        ("study,estimate,se,n\nA,1,1,9\nB,1,9", "fewer cells", 2),
    ],
)
def test_doubts_are_warned_of(save, text, warning, count):
    with pytest.warns(UserWarning, match=warning):
        studies = read_studies(save(text))
    assert (len(studies.z), len(studies.warnings)) == (count, 1)
