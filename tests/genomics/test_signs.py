"""The sign and the size come from one test, frequencies count the right allele, and so on."""

import io
from math import exp, log10, nan

import numpy as np
import polars as pl
import pytest
from helpers import close
from scipy.signal import lfilter
from scipy.stats import chi2, norm
from scipy.stats import f as f_law

from dirrep import TableError, read_features

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

P = {z: 2 * norm.sf(z) for z in range(1, 7)}
GENE, VARIANT = "gene z / a 1", "SNP CHR POS EA NEA z / rs1 1 5 A G 1"
ASSOC = "CHR SNP BP A1 F_A F_U A2 P OR"
SSF = "rsid effect_allele other_allele standard_error p_value hm_coordinate_conversion hm_code"


def read(*sources, **options):
    tables = [io.StringIO(s.replace(" / ", "\n")) if isinstance(s, str) else s for s in sources]
    return read_features(tables, **options)


def names(prefix, count):
    return [f"{prefix}{number}" for number in range(1, count + 1)]


@pytest.mark.parametrize(
    ("text", "partner", "z"),
    [
        (f"names scores logfoldchanges pvals / a -4 0.2 {P[4]}", GENE, -4),
        (f"names logfoldchanges pvals / a 0.2 {P[4]}", GENE, 4),
        (f"Region Pvalue Pvalue_Burden BETA_Burden SE_Burden / a 1e-30 {P[2]} -0.2 0.1", GENE, -2),
        (f"{ASSOC} / 1 rs1 5 A 0 0.1 G {P[5]} 0", VARIANT, -5),
        (f"{ASSOC} / 1 rs1 5 A 0.1 0 G {P[5]} NA", VARIANT, 5),
        (f"{ASSOC} SE L95 U95 / 1 rs1 5 A 0 0.1 G {P[5]} 0 inf 0 nan", VARIANT, -5),
        (f"MarkerName Allele1 Allele2 Effect StdErr log(P) / rs1 a g -0.003 0.001 {log10(P[4])}",
         VARIANT, -4),
        (f"{SSF} odds_ratio / rs1 A G 0.1 {P[3]} lo 11 {exp(0.3)}", VARIANT, 3),
    ],
)  # fmt: skip
def test_the_sign_is_that_of_the_test(text, partner, z):
    assert read(text, partner).z[0, 0] == close(z, 1e-8)


def test_an_unadjusted_odds_ratio_gives_no_sign():
    features = read(
        "Name Chr Pos Ref Alt Effect LCI_Effect UCI_Effect Pval Info"
        f" / rs1 1 5 G A 2.000 1.000 4.000 {P[5]} REGENIE_BETA=-0.5;MAC=9"
        f" / rs2 1 6 G A 1.000 0.500 2.000 {P[4]} REGENIE_BETA=-0.4"
        f" / rs3 1 7 G A NA NA NA {P[3]} REGENIE_BETA=0.3"
        f" / rs4 1 8 G A 0.500 0.250 1.000 {P[2]} REGENIE_SE=0.35;MAC=9",
        VARIANT,
    )
    assert features.z[:, 0] == close([-5, -4, 3, -2], 1e-8)


@pytest.mark.parametrize(("code", "z"), [(5, 3), (6, -3), (10, 3), (11, -3), (12, 3), (13, -3)])
def test_a_hazard_ratio_follows_the_harmonisers_swap(code, z):
    limits = np.exp(0.1 * z + np.array([-0.196, 0.196]))  # these were swapped
    row = f"rs1 A G 0.1 {P[3]} lo {code} {exp(0.3)} {limits[0]} {limits[1]}"
    with pytest.warns(UserWarning, match="harmoniser swaps alleles"):
        features = read(f"{SSF} hazard_ratio ci_lower ci_upper / {row}", VARIANT)
    assert features.z[0, 0] == close(z, 1e-8)


def test_naming_a_trait_picks_all_its_columns():
    head = "ID ALLELE0 ALLELE1 BETA.Y1 SE.Y1 LOG10P.Y1 BETA.Y11 SE.Y11 LOG10P.Y11"
    text = f"{head} / rs1 G A 0.5 0.1 {-log10(P[4])} -0.1 0.2 {-log10(P[1])}"
    assert read(text, VARIANT, estimate="BETA.Y1").z[0, 0] == close(4, 1e-8)
    assert read(text, VARIANT, estimate="BETA.Y11").z[0, 0] == close(-1, 1e-8)
    with pytest.raises(TableError, match="choose one with estimate="):
        read(text, VARIANT)


def test_rows_that_the_program_doubts_are_left_out():
    head = "chr pos ref alt beta_meta se_meta beta_EUR se_EUR low_confidence_EUR"
    text = f"{head} / 1 5 G A 2 1 3 1 false / 1 6 G A -4 1 -5 1 true"
    assert read(text, VARIANT, estimate="beta_EUR").z[:, 0] == close([3, nan])
    assert read(text, VARIANT, estimate="beta_meta").z[:, 0] == close([2, -4])
    text = "SNP A1 A2 AF1 BETA SE CONVERGE / rs1 A G 0.2 2 1 1 / rs2 A G 0.2 9 1 0"
    assert read(text, VARIANT).skipped["table 1"] == [(3, "a failed fit")]


def expression(seed, *, groups, count=3000):
    """Genes whose p-value tests the reported contrast, and with three groups another one too."""
    rng = np.random.default_rng(seed)
    z = rng.normal(size=(groups - 1, count))
    z += rng.choice([0, -6, 6], z.shape, p=[0.9, 0.05, 0.05])
    se, p = rng.lognormal(-1.5, 0.5, count), chi2.sf((z**2).sum(axis=0), groups - 1)
    columns = {"gene": names("g", count), "log2FoldChange": z[0] * se, "lfcSE": se, "pvalue": p}
    return pl.DataFrame(columns), z[0]


@pytest.mark.parametrize("seed", range(3))
def test_a_p_value_of_several_groups_is_not_used(seed):
    frame, z = expression(seed, groups=3)
    with pytest.warns(UserWarning, match="seem to test several effects at once"):
        assert read(frame, "gene z / g1 1").z[:, 0] == close(z)
    with pytest.warns(UserWarning, match="estimate is near 0.*signs in those rows are noise"):
        read(frame, "gene z / g1 1", p="pvalue")


@pytest.mark.parametrize("seed", range(3))
def test_without_errors_a_p_value_of_several_groups_is_warned_of(seed):
    read(expression(seed, groups=2)[0].drop("lfcSE").sort("pvalue"), "gene z / g1 1")
    with pytest.warns(UserWarning, match="estimate is near 0"):
        read(expression(seed, groups=3)[0].drop("lfcSE").sort("pvalue"), "gene z / g1 1")


def test_a_lone_small_p_value_gives_no_size_to_an_estimate_near_zero():
    text = f"gene beta se p / a 0.010 0.100 {P[6]} / b -0.400 0.100 {P[5]}"
    with pytest.warns(UserWarning, match="In 1 row .* not used in those rows"):
        assert read(text, GENE).z[:, 0] == close([0.1, -5], 1e-8)


def cohort(seed, count=400, palindromic=slice(0)):
    """One study of fixed variants and effects, with noise of its own."""
    truth = np.random.default_rng(0)
    frequency = truth.uniform(0.05, 0.95, count)
    z = truth.choice([0, -6, 6], count, p=[0.9, 0.05, 0.05])
    other = np.full(count, "G")
    other[palindromic] = "T"
    place = {"SNP": names("rs", count), "CHR": 1, "BP": np.arange(1, count + 1)}
    noise = np.random.default_rng(seed).normal(size=count)
    return pl.DataFrame(place | {"EA": "A", "NEA": other, "EAF": frequency, "z": z + noise})


@pytest.mark.parametrize("header", ["EAF", "MAF"])
@pytest.mark.parametrize("order", [1, -1])
def test_a_minor_alleles_frequency_settles_no_strand(header, order):
    first, second = (cohort(seed, palindromic=slice(None, None, 2)) for seed in (1, 2))
    minor = second.with_columns(EAF=pl.min_horizontal("EAF", 1 - pl.col("EAF")))
    files = [first, minor.rename({"EAF": header})][::order]
    with pytest.warns(UserWarning, match="the minor allele's"):
        z = read(*files, frequency=["EAF", header]).z[:, ::order]
    assert np.isnan(z[::2, 1]).all()
    assert z[1::2, 1] == close(second["z"][1::2].to_numpy())


def test_a_minor_alleles_frequency_is_known_by_its_header_in_a_short_file():
    first, second = "SNP EA NEA EAF z / rs1 A T 0.8 1", "SNP EA NEA MAF z / rs1 A T 0.2 2"
    with pytest.warns(UserWarning, match="the minor allele's"):
        assert read(first, second, frequency="MAF").z == close([[1, nan]])


def test_a_program_that_tests_the_minor_allele_keeps_its_frequencies():
    first, second = (
        cohort(seed, palindromic=slice(None, None, 2)).filter(pl.col("EAF") < 0.35)
        for seed in (1, 2)
    )
    headers = {"SNP": "ID", "EA": "A1", "NEA": "OMITTED", "EAF": "A1_FREQ", "z": "BETA"}
    files = (each.rename(headers).with_columns(SE=1.0) for each in (first, second))
    assert read(*files).z[:, 1] == close(second["z"].to_numpy())


def test_the_other_files_can_show_that_a_study_always_tests_the_minor_allele():
    first, second = (cohort(seed, palindromic=slice(None, None, 2)) for seed in (1, 2))
    exchanged = second.filter(pl.col("EAF") > 0.5).with_columns(
        EA="NEA", NEA="EA", EAF=1 - pl.col("EAF"), z=-pl.col("z")
    )
    minor = pl.concat([second.filter(pl.col("EAF") <= 0.5), exchanged])
    np.testing.assert_array_equal(read(first, minor).z, read(first, second).z)


def test_frequencies_do_not_exchange_the_alleles_against_the_strong_effects():
    second = cohort(2).rename({"EA": "A1", "NEA": "A2", "EAF": "FRQ"})
    with pytest.warns(UserWarning, match="speak against it|alleles look reversed"):
        features = read(cohort(1), second.with_columns(FRQ=1 - pl.col("FRQ")))
    assert features.z[:, 1] == close(second["z"].to_numpy())
    with pytest.warns(UserWarning, match="only if the effect allele is 'A2'"):
        features = read(cohort(1), second.with_columns(A1="A2", A2="A1"))
    assert features.z[:, 1] == close(second["z"].to_numpy())
    assert "strong effects confirm" in read(cohort(1), second.drop("FRQ")).files[1].how


@pytest.mark.parametrize(("header", "z"), [("EFFECT_A1", 2), ("Beta_A2", -2)])
def test_a_header_that_names_the_effect_allele_is_not_doubted(header, z):
    text = f"SNP CHR BP A1 A2 {header} SE / rs1 1 5 A G 0.2 0.1"
    assert read(VARIANT, text).z == close([[1, z]])
    assert read(VARIANT, text, estimate=header).z == close([[1, z]])


@pytest.mark.parametrize(
    "text", ["A2 first SNP FREQ1 z / A T rs1 0.8 2", "SNP first A2 FREQ1 z / rs1 T A 0.8 2"]
)
def test_the_order_of_columns_does_not_decide_which_allele_is_counted(text):
    first = "SNP EA NEA EAF z / rs1 A T 0.2 1"
    assert read(first, text, effect_allele="A2", other_allele="first").z == close([[1, 2]])


def correlated(linkage=0.0, **columns):
    """Two studies that share half of their noise. Neighbouring rows may be linked."""
    noise = np.random.default_rng(3).normal(size=(3, 4000))
    noise = lfilter([np.sqrt(1 - linkage**2)], [1, -linkage], noise)
    return [pl.DataFrame(columns | {"z": (noise[0] + own) / np.sqrt(2)}) for own in noise[1:]]


RSIDS = {"SNP": names("rs", 4000), "EA": "A", "NEA": "G"}
STEPS = np.arange(1, 4001)


@pytest.mark.parametrize(
    "columns",
    [
        {"gene": names("g", 4000)},
        {"gene": names("g", 4000), "chr": 1, "pos": 50_000 * STEPS},
        RSIDS | {"chr": 6, "pos": 250 * STEPS},
        RSIDS | {"linkage": 0.9},
    ],
)
def test_correlated_genes_and_regions_are_measured_without_a_warning(columns):
    pairs = read(*correlated(**columns)).checks.pairs
    assert pairs["null_correlation"].item() > 0.2
    assert pairs["overlapping"].to_list() == [False]


def test_correlated_variants_across_the_genome_are_warned_of():
    first, second = correlated(SNP=RSIDS["SNP"])
    matrix = first.rename({"z": "x"}).with_columns(y=second["z"])
    placed = correlated(0.9, chr=1 + STEPS // 200, pos=50_000 * STEPS, **RSIDS)
    for files in placed, correlated(**RSIDS), [matrix]:
        with pytest.warns(UserWarning, match="null z-scores are correlated"):
            assert read(*files).checks.pairs["overlapping"].to_list() == [True]


@pytest.mark.parametrize("studies", ["FIN,EST,UKB", "BP,LDL,BMI", "ES,SE,DE", "N,P,HR"])
def test_a_study_may_have_the_name_of_a_column_of_results(studies):
    features = read(f"gene,{studies} / a,1.5,-2.5,0.5 / b,-0.5,1.5,-3.5")
    assert features.studies == tuple(studies.split(","))
    assert features.z == close([[1.5, -2.5, 0.5], [-0.5, 1.5, -3.5]])


@pytest.mark.parametrize(
    "text",
    [
        "gene,est,se / a,-1.5,0.5",
        "gene,logFC,B / a,-1.5,-0.5",
        "gene,x,P / a,-1.5,0.5",
        "gene,OR,x / a,1.5,-0.5",
        "SNP,BP,z / rs1,57,-0.5",
    ],
)
def test_one_studys_results_are_no_matrix(text):
    with pytest.raises(TableError, match="must be a matrix of z-scores"):
        read(text)


def joint_test(statistic, effects, with_errors):
    """Two tables whose p-value tests so many effects, of which the first is printed."""
    rng = np.random.default_rng(11)
    z = rng.normal(0, 1.2, (200, effects))
    chisq = (z**2).sum(axis=1)
    if statistic == "F":
        value, p = chisq / effects, f_law.sf(chisq / effects, effects, 12)
    else:
        value, p = chisq, chi2.sf(chisq, effects)
    table = {"gene": [f"g{i}" for i in range(200)], "logFC": z[:, 0], statistic: value, "pvalue": p}
    if with_errors:
        table["se"] = np.ones(200)
    first = pl.DataFrame(table)
    return z[:, 0], [first, first.with_columns(pl.col("gene").reverse())]


@pytest.mark.parametrize("statistic", ["F", "LR"])
def test_a_statistic_shows_that_the_p_value_tests_several_effects(statistic):
    with pytest.raises(TableError, match=f"several effects at once, as '{statistic}' shows"):
        read_features(joint_test(statistic, 2, with_errors=False)[1])
    z, tables = joint_test(statistic, 2, with_errors=True)
    assert read_features(tables).z[:, 0] == pytest.approx(z)
    z, tables = joint_test(statistic, 1, with_errors=False)
    size = norm.isf(tables[0]["pvalue"] / 2)
    assert read_features(tables).z[:, 0] == pytest.approx(np.sign(z) * size)
