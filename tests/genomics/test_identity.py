"""Rows are joined only if they are the same feature, and a refusal gives options that work."""

import io
import re
import shlex
from math import nan

import numpy as np
import polars as pl
import pytest
from helpers import close, records

from dirrep import TableError, read_features

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

VARIANTS = "SNP CHR BP EA NEA z"


def read(*texts, **options):
    return read_features([io.StringIO(text.replace(" / ", "\n")) for text in texts], **options)


def variants(names, positions, z):
    rows = (f"{name} 4 {at} A G {z}" for name, at in zip(names.split(), positions, strict=True))
    return " / ".join([VARIANTS, *rows])


def advised(error, flag):
    """The options that a message gives, as a shell would pass them."""
    options = re.findall(rf'{flag} (?:"[^"]*"|\S*\w)', error)
    assert options, error
    return shlex.split(" ".join(options))


# Variants


@pytest.mark.parametrize(
    "names",
    [
        "rs1 rs2 rs3 rs777",
        "4:10 4:20 4:30 4:40",
        "rs1 rs2 chr4:30:G:A Affx-9",
        "exm1 exm2 exm3 exm4",
        "rs1 rs2 rs3 rs777,rs4",
    ],
)
def test_other_names_for_a_variant_still_join(names):
    places = 10, 20, 30, 40
    features = read(variants("rs1 rs2 rs3 rs4", places, 1), variants(names, places, 2))
    assert features.z == close([[1, 2]] * 4)


@pytest.mark.parametrize(
    ("names", "places", "shared"),
    [("rs2 rs3 rs4", (10, 20, 30), ["rs2", "rs3"]), ("rs7 rs8 rs3", (10, 20, 35), ["rs3"])],
)
def test_small_files_on_two_builds_are_joined_by_rsid(names, places, shared):
    with pytest.warns(UserWarning, match="another genome build"):
        features = read(variants("rs1 rs2 rs3", (10, 20, 30), 1), variants(names, places, 2))
    assert features.labels.filter(np.isfinite(features.z).all(axis=1)).to_list() == shared


def test_files_that_share_positions_but_no_rsid_are_refused():
    with pytest.raises(TableError, match=r"different genome builds.*feature="):
        read(variants("rs1 rs2", (10, 20), 1), variants("rs8 rs9", (10, 20), 2))


def test_an_rsid_that_moved_to_the_position_of_another_keeps_its_identity():
    first = variants("rs1 rs2 rs3 rs4 rs5 rs6", (1, 2, 3, 4, 50, 60), 1)
    second = variants("rs1 rs2 rs3 rs4 rs5", (1, 2, 3, 4, 60), 2)
    assert read(first, second).z == close([[1, 2]] * 5 + [[1, nan]])


def test_an_rsid_on_another_chromosome_is_separated():
    first = variants("rs1 rs2 rs3", (1, 2, 3), 1)
    second = variants("rs1 rs2", (1, 2), 2) + " / rs3 9 3 A G 2"
    with pytest.warns(UserWarning, match=r"in 1 row,.*'rs3'.*not joined"):
        features = read(first, second)
    assert features.z == close([[1, 2], [1, 2], [1, nan], [nan, 2]])
    assert [file.counts["separated"] for file in features.files] == [0, 1]


def test_genes_with_made_up_alleles_are_not_joined_by_position():
    first, second = (variants(f"APOB LDLR {last}", (1, 2, 3), 1) for last in ("LPA", "PLG"))
    with pytest.warns(UserWarning, match="'PLG'"):
        assert read(first, second).z == close([[1, 1], [1, 1], [1, nan], [nan, 1]])


@pytest.mark.parametrize("names", [("rs9,rs1", "rs1"), ("rs1", "rs9;rs1"), ("rs9,rs1", "rs1,rs9")])
def test_any_rsid_of_a_list_matches(names):
    assert read(*(f"SNP EA NEA z / {name} A G 2" for name in names)).z == close([[2, 2]])


def test_third_alleles_are_not_taken_for_the_other_strand_on_a_second_search():
    rows = range(1, 101)
    first = VARIANTS + "".join(f" / rs{i} 4 {i} A G {i % 3 - 1}" for i in rows)
    second = "SNP CHR BP EA z" + "".join(
        f" / rs{i} 4 {i} {'AC'[i > 97]} {i % 2 - 0.5}" for i in rows
    )
    counts = read(first, second).files[1].counts
    assert (counts["matched"], counts["mismatched"]) == (97, 3)


@pytest.mark.parametrize(("frequency", "z"), [(0.3998, 2), (0.6002, 2), (0.4, nan), (0.6, nan)])
def test_the_limits_of_a_clear_frequency(frequency, z):
    text = f"SNP EA NEA EAF z / rs1 A G 0.2 1 / rs2 A T {frequency} 2"
    assert read(text, text).z[1] == close([z, z])


def test_one_version_among_thousands_of_names_is_removed():
    rows = "".join(f" / g{i} {i % 3 - 1}" for i in range(4000))
    features = read(f"gene z / x 1 / ENSG00000777001.4 5{rows}", "gene z / ENSG00000777001.9 6")
    assert features.z[1] == close([5, 6])


def test_a_nameless_row_that_fits_two_features_is_listed():
    features = read("gene chr pos z / a 1 5 1 / b 1 5 2 / c 1 9 1", "chr pos z / 1 5 3 / 1 9 2")
    assert features.z == close([[1, nan], [2, nan], [1, 2]])
    assert features.skipped["table 2"] == [(2, "it has no single match in the other studies")]


# Genes

MASKS = {
    "REGENIE": (
        "CHROM GENPOS ID ALLELE0 ALLELE1 A1FREQ TEST BETA SE",
        "{chr} {pos} {symbol}.LoF.0.001 ref LoF.0.001 0.003 ADD {z} 1",
    ),
    "plain": ("ID chr pos EA NEA z", "{symbol}.LoF.0.001 chr{chr} {pos} LoF.0.001 REF {z}"),
}
GENES = {
    "Entrez": ("entrez_id ID hgnc_symbol z", "x {number} {symbol} {z}"),
    "lower case": ("GeneID Symbol beta se", "{number} {lower} {z} 1"),
    "with positions": ("gene_id gene_name chr pos z", "{number} {symbol} {chr} {pos} {z}"),
    "two symbols": ("ID Gene.symbol z", "{number} MIR{number}///{symbol} {z}"),
}


@pytest.mark.parametrize("writers", [MASKS, GENES], ids=["masks", "genes"])
@pytest.mark.parametrize("seed", range(8))
def test_each_gene_gets_its_own_results(writers, seed):
    """Genes share positions, and each file lacks some and gives others another position."""
    rng, count = np.random.default_rng(seed), 40
    truth = rng.normal(size=(count, 3)).round(4)
    positions, texts = 100 * rng.integers(1, 8, count), []
    for study in range(3):
        header, row = writers[rng.choice(list(writers))]
        order = rng.permutation(count)
        truth[order[:8], study] = nan
        rows = [
            row.format(
                chr=1 + gene % 2,
                pos=positions[gene] + 100 * rng.choice(2, p=[0.8, 0.2]),
                number=5000 + 7 * gene,
                symbol=f"ZNF{gene}",
                lower=f"Znf{gene}",
                z=truth[gene, study],
            )
            for gene in order[8:]
        ]
        texts.append(" / ".join([header, *rows]))
    expected = truth[np.isfinite(truth).any(axis=1)]
    found = read(*texts).z
    assert sorted(np.nan_to_num(found).tolist()) == sorted(np.nan_to_num(expected).tolist())


def test_numbers_that_the_symbols_contradict_are_refused(cli, save, tmp_path):
    """Most probes have no symbol, and those must not outvote the ones that do."""
    probes = "".join(f"{700 + i},{f'K{i}' if i < 5 else ''},{i - 2}\n" for i in range(20))
    genes = "".join(f"{700 + i},K{19 - i},{i - 9}\n" for i in range(20))
    files = save(f"probe,Gene Symbol,z\n{probes}", "a.csv"), save(f"ID,gene,z\n{genes}", "b.csv")
    command = "screen", *files, "-r", 2, "-o", tmp_path / "out.csv", "--keep-z"
    refused = cli(*command)
    assert refused.code == 2
    assert cli(*command, *advised(refused.err, "--feature")).code == 0
    row = records(tmp_path / "out.csv")[0]
    assert (row["feature"], float(row["z_a.csv"]), float(row["z_b.csv"])) == ("K0", -2, 10)


def test_a_few_contradicting_symbols_separate_their_rows():
    plain = "ID z / 71 5 / 52 5 / 93 5"
    first, second = (f"ID symbol z / 71 A 1 / 52 B 1 / 93 {last} 1" for last in "CD")
    with pytest.warns(UserWarning, match=r"table 3: in 1 row,.*'93'"):
        features = read(plain, first, second)
    assert features.z == close([[5, 1, 1], [5, 1, 1], [5, 1, nan], [nan, nan, 1]])


@pytest.mark.parametrize(
    ("name", "first", "second"),
    [
        ("ENSG00000145416", "MARCH1", "MARCHF1"),
        ("cg00000029", "RBL2", "AKTIP"),
        ("55016", "MARCH1", "1-Mar"),
        ("7157", "TP53", "tumor protein p53"),
        ("7157", "TP53", "ENSG00000141510"),
    ],
)
def test_an_annotation_that_proves_nothing_does_not_separate(name, first, second):
    texts = (f"ID,gene_name,z / {name},{symbol},2" for symbol in (first, second))
    assert read(*texts).z == close([[2, 2]])


def test_an_eqtl_file_joins_a_plain_file_only_for_one_gene():
    head, plain = "SNP phenotype_id EA NEA z", "SNP EA NEA z / rs1 G A 4"
    one, other = f"{head} / rs1 IL6 A G 1", f"{head} / rs1 TNF A G 2"
    both = f"{one} / rs1 TNF A G 2"
    assert read(one, plain).z == close([[1, -4]])
    assert read(plain, both, where={"phenotype_id": "TNF"}).z == close([[4, -2]])
    late = head + "".join(f" / rs{i} IL6 A G {i % 3 - 1}" for i in range(2500)) + " / rs0 X A G 1"
    for texts in (both, plain), (late, plain), (one, other, plain):
        with pytest.raises(TableError, match=r"several genes.*where=\{'phenotype_id'"):
            read(*texts)


# Long tables


def long_table(analyses, features):
    rng = np.random.default_rng(3)
    parts = [
        pl.DataFrame({"feature": [f"t{i}" for i in range(features)], **analysis}).with_columns(
            zeros=rng.integers(0, 15, features), z=rng.normal(size=features).round(3)
        )
        for analysis in analyses
    ]
    return pl.concat(parts)


@pytest.mark.parametrize("features", [6, 2500])
@pytest.mark.parametrize(
    "analyses",
    [
        [{"covariate": c, "level": v} for c in ("smoker", "on drug") for v in ("Yes", "Not known")],
        [{"site": s, "week": w, "sex": x} for s in "pq" for w in (1, 2) for x in "FM"],
        [{"visit": visit} for visit in ("first", "second", "third")],
    ],
)
def test_the_advised_selection_works(cli, save, tmp_path, analyses, features):
    table = long_table(analyses, features)
    files = [save(table.write_csv(), name) for name in ("a.csv", "b.csv")]
    command = "screen", *files, "-r", 2, "-o", tmp_path / "out.csv", "--keep-z"
    refused = cli(*command)
    assert refused.code == 2
    assert cli(*command, *advised(refused.err, "--where")).code == 0
    found = [float(row["z_a.csv"]) for row in records(tmp_path / "out.csv")]
    assert found == close(table["z"].head(features).to_list())


def test_the_advice_keeps_the_selection_that_was_made():
    table = long_table([{"site": s, "week": w} for s in "pq" for w in (1, 2)], 2500)
    for sources in [table, table], [io.StringIO(table.write_csv()) for _ in "ab"]:
        with pytest.raises(TableError, match=r"where=\{'site': 'q', 'week': '1'\}"):
            read_features(sources, where={"site": "q"})


def test_repeats_that_no_column_explains_are_refused():
    text = "gene z / a 1 / a 2 / b 1 / b -2 / c 1"
    with pytest.raises(TableError, match="most features are repeated; name the features"):
        read(text, text)


# Options and columns


@pytest.mark.parametrize(
    ("headers", "equal", "unequal", "z"),
    [
        ("strand allele_strand beta se", "- - 2 1", "- + 2 1", -2),
        ("strand orientation z", "+ + 2", "+ - 2", 2),
        ("beta se stderr", "2 1 1", "2 1 4", 2),
        ("chr chrom pos z", "1 1 5 2", "1 2 5 2", 2),
    ],
)
def test_two_columns_for_one_role_must_be_equal(headers, equal, unequal, z):
    first, second = "SNP EA NEA z / rs1 A T 1", f"SNP EA NEA {headers} / rs1 A T "
    assert read(first, second + equal, same_strand=True).z == close([[1, z]])
    with pytest.raises(TableError, match="could each be"):
        read(first, second + unequal, same_strand=True)


def test_an_empty_choice_of_columns_is_no_choice():
    assert read("gene z / a 1", "gene z / a 2", p=[], se=None).z == close([[1, 2]])


@pytest.mark.parametrize(("columns", "student"), [("t df", True), ("z n", False)])
def test_result_g_is_not_claimed_for_t_statistics(cli, save, tmp_path, columns, student):
    files = [save(f"gene {columns}\na {3 + i} 12\nb -1 12", f"{i}.txt") for i in range(3)]
    assert read_features(files)._student is student
    command = "screen", *files, "-r", 2, "-o", tmp_path / "out.csv", "--correlated"
    assert ("warning: Result G" in cli(*command, "--correction", "sharpest").err) is student
    assert "Result G" not in cli(*command, "--correction", "double").err


# Joins that nothing can confirm


def test_numbers_under_different_headers_are_warned_of():
    rows = " / 10 1.5 / 25 -2"
    with pytest.warns(UserWarning, match="'GeneID' were joined to those in 'ProbeID'"):
        read("ProbeID z" + rows, "GeneID z" + rows)
    assert len(read("GeneID z" + rows, "gene_id z" + rows).z) == 2


def test_variants_with_different_genes_are_warned_of():
    first = "SNP EA NEA z Gene / rs1 A G 2 TP53 / rs2 A G -1 MYC / rs3 A G 1 MYC / rs4 A G 3 MYC"
    second = first.replace("MYC", "PVT1")
    with pytest.warns(UserWarning, match="3 have another gene.*gene='Gene'"):
        read(first, second)
    assert len(read(first, second, gene="Gene").z) == 7
    assert len(read(first, first).z) == 4


def test_matrix_eqtl_results_are_pairs():
    first = "SNP gene beta t-stat p-value FDR / rs1 A 0.2 2 0.0455 1 / rs2 B -0.1 -1 0.3173 1"
    with pytest.warns(UserWarning, match="no alleles"):
        features = read(first, first.replace(" B ", " C "))
    assert features.labels.to_list() == ["rs1|A", "rs2|B", "rs2|C"]
