"""One true set of effects, in any mix of layouts, allele orders and namings, keeps its signs."""

import io
from math import exp, log10

import numpy as np
import pytest
from scipy.stats import norm

from dirrep import read_features

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]

COMPLEMENT = str.maketrans("ACGT", "TGCA")
#: Each program's header, and its row. Those of ANCHORED always test the alternative allele.
#: What follows a slash tells apart the forms of one layout.
ANCHORED = {
    "FinnGen": (
        "#chrom pos ref alt rsids pval mlogp beta sebeta af_alt",
        "{chr} {pos} {o} {e} {name} {p} {lp} {b} {se} {f}",
    ),
    "GWAS-VCF": (
        "##fileformat=VCFv4.2\n#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT trait",
        "{chr} {pos} {name} {o} {e} . PASS . AF:ES:SE:LP {f}:{b}:{se}:{lp}",
    ),
    "Neale lab": (
        "variant minor_allele minor_AF beta se tstat pval",
        "{chr}:{pos}:{o}:{e} {minor} {maf} {b} {se} {z} {p}",
    ),
    "Pan-UKB": (
        "chr pos ref alt af_EUR beta_EUR se_EUR neglog10_pval_EUR",
        "{chr} {pos} {o} {e} {f} {b} {se} {lp}",
    ),
    "REGENIE --htp": (
        "Name Chr Pos Ref Alt Trait Effect LCI_Effect UCI_Effect Pval AAF",
        "{name} {chr} {pos} {o} {e} Y1 {odds} {low} {high} {p} {f}",
    ),
    "REGENIE --htp/unadjusted": (
        "Name Chr Pos Ref Alt Effect LCI_Effect UCI_Effect Pval AAF Info",
        "{name} {chr} {pos} {o} {e} 1.2 1.06667 1.35 {p} {f} REGENIE_BETA={b};REGENIE_SE={se}",
    ),
    "FinnGen/PheWeb": (
        "chrom pos ref alt rsids pval beta sebeta maf",
        "{chr} {pos} {o} {e} {name} {p} {b} {se} {maf}",
    ),
    "GWAS-SSF/harmonised": (
        "chromosome base_pair_location effect_allele other_allele hazard_ratio standard_error "
        "effect_allele_frequency p_value rsid hm_coordinate_conversion hm_code",
        "{number} {pos} {e} {o} {raw_ratio} {se} {f} {p} {name} lo {hm_code}",
    ),
    "MungeSumstats": (
        "SNP CHR BP A1 A2 FRQ BETA SE LP P",
        "{name} {chr} {pos} {o} {e} {f} {b} {se} {lp} {p}",
    ),
    "GWAS Catalog, harmonised": (
        "hm_rsid hm_chrom hm_pos hm_other_allele hm_effect_allele hm_beta hm_odds_ratio "
        "hm_effect_allele_frequency effect_allele other_allele odds_ratio standard_error p_value",
        "{name} {number} {pos} {o} {e} NA {odds} {f} {o} {e} 1.5 {se} {p}",
    ),
}
FREE = {
    "GWAS-SSF": (
        "chromosome base_pair_location effect_allele other_allele hazard_ratio standard_error "
        "effect_allele_frequency p_value rsid",
        "{number} {pos} {e} {o} {odds} {se} {f} {p} {name}",
    ),
    "METAL": (
        "MarkerName Allele1 Allele2 Freq1 Weight Zscore P-value Direction",
        "{key} {e_lower} {o_lower} {f} 900 {z} {p} +-?",
    ),
    "PLINK 2": (
        "#CHROM POS ID REF ALT A1 A1_FREQ TEST OR LOG(OR)_SE Z_STAT P",
        "{chr} {pos} {name} {ref} {alt} {e} {f} ADD {odds} {se} {z} {p}\n"
        "{chr} {pos} {name} {ref} {alt} {e} {f} AGE 2 0.1 6.9 4e-12",
    ),
    "METAL/log": (
        "MarkerName Allele1 Allele2 Freq1 Effect StdErr log(P) Direction",
        "{key} {e_lower} {o_lower} {f} {b} 0.017 -{lp} +-?",
    ),
    "MTAG": (
        "SNP CHR BP A1 A2 Z N FRQ mtag_beta mtag_se mtag_z mtag_pval",
        "{name} {number} {pos} {e} {o} 1.5 9 {f} {b} {se} {z} {p}",
    ),
    "PLINK 2/AX": (
        "#CHROM POS ID A1 AX A1_FREQ TEST BETA SE T_STAT P",
        "{chr} {pos} {name} {e} {o} {f} ADD {b} {se} {z} {p}",
    ),
    "PLINK 1/assoc": (
        "CHR SNP BP A1 F_A F_U A2 CHISQ P OR",
        "{number} {name} {pos} {e} {f_cases} {f} {o} {chisq} {p} NA",
    ),
    "REGENIE --no-split": (
        "CHROM GENPOS ID ALLELE0 ALLELE1 A1FREQ TEST BETA.Y1 SE.Y1 CHISQ.Y1 LOG10P.Y1",
        "{number} {pos} {name} {o} {e} {f} ADD {b} {se} {chisq} {lp}",
    ),
    "SNPTEST/newml": (
        "rsid chromosome position alleleA alleleB frequentist_add_beta_1:add/case=1 "
        "frequentist_add_se_1 frequentist_add_lrt_pvalue frequentist_add_wald_pvalue_1",
        "{name} {padded} {pos} {o} {e} {b} {se} {p} 0.5",
    ),
    "fastGWA/GLMM": (
        "CHR SNP POS A1 A2 N AF1 T SE_T P_noSPA BETA SE P CONVERGE",
        "{chr} {name} {pos} {e} {o} 9 {f} 77 50 0.5 {b} {se} {p} 1",
    ),
    "plain/A2": (
        "SNP CHR BP A1 A2 FREQ_A2 EFFECT_A2 SE P",
        "{name} {chr} {pos} {o} {e} {f} {b} {se} {p}",
    ),
    "PLINK 1": (
        "CHR SNP BP A1 TEST NMISS BETA STAT P",
        "{number} {name} {pos} {e} ADD 9 {b} {z} {p}",
    ),
    "REGENIE": (
        "CHROM GENPOS ID ALLELE0 ALLELE1 A1FREQ TEST BETA SE CHISQ LOG10P EXTRA",
        "{number} {pos} {name} {o} {e} {f} ADD {b} {se} {chisq} {lp} NA",
    ),
    "SAIGE": (
        "CHR POS MarkerID Allele1 Allele2 AF_Allele2 BETA SE Tstat var p.value",
        "chr{chr} {pos} {name} {o} {e} {f} {b} {se} 77 5 {p}",
    ),
    "BOLT-LMM": (
        "SNP CHR BP GENPOS ALLELE1 ALLELE0 A1FREQ BETA SE P_BOLT_LMM",
        "{name} {number} {pos} 0.1 {e} {o} {f} {b} {se} {p}",
    ),
    "GEMMA": (
        "chr rs ps allele1 allele0 af beta se p_wald",
        "{chr} {name} {pos} {e} {o} {f} {b} {se} {p}",
    ),
    "SNPTEST": (
        "# a comment\nrsid chromosome position alleleA alleleB all_maf frequentist_add_pvalue "
        "frequentist_add_beta_1 frequentist_add_se_1",
        "{name} {padded} {pos} {o} {e} {maf} {p} {b} {se}",
    ),
    "PGC daner": (
        "CHR SNP BP A1 A2 FRQ_A_90 FRQ_U_80 OR SE P",
        "{number} {name} {pos} {e_coded} {o_coded} {f} {f} {odds} {se} {p}",
    ),
    "fastGWA": (
        "CHR SNP POS A1 A2 N AF1 BETA SE P",
        "{chr} {name} {pos} {e} {o} 9 {f} {b} {se} {p}",
    ),
    "GCTA": ("SNP A1 A2 freq b se p N", "{key} {e} {o} {f} {b} {se} {p} 9"),
    "plain": (
        "rsid chr pos strand EA NEA EAF beta se",
        "{name} {chr} {pos} {strand} {e_turned} {o_turned} {f} {b} {se}",
    ),
}


def variants(rng, count=50):
    found = []
    for site in range(count):
        ref, first, second, _ = rng.permutation(list("ACGT"))
        alleles = [[(ref, first)], [(ref, first), (ref, second)], [(ref, ref + first * 2)]]
        for pair in alleles[rng.choice(3, p=[0.75, 0.1, 0.15])]:
            place = {"chr": ["1", "7", "X"][site % 3], "pos": 1000 + 10 * site, "rsid": f"rs{site}"}
            frequency = rng.choice([rng.uniform(0.05, 0.35), rng.uniform(0.65, 0.95)])
            found.append(place | {"ref": pair[0], "alt": pair[1], "f": frequency})
    return found


def cells(rng, variant, z, swap, naming, turned, shift):
    ref, alt, f = variant["ref"], variant["alt"], variant["f"] + rng.normal(0, 0.01)
    if turned and len(alt) == 1:
        ref, alt = ref.translate(COMPLEMENT), alt.translate(COMPLEMENT)
    e, o, f, z = (ref, alt, 1 - f, -z) if swap else (alt, ref, f, z)
    se, p, pos, minus = 0.02, 2 * norm.sf(abs(z)), variant["pos"] + shift, rng.random() < 0.5
    packed = f"chr{variant['chr']}_{pos}_{ref}_{alt}"
    name = {"rsid": variant["rsid"], "packed": packed, "none": "."}[naming]
    coded = {e: "I2", o: "D"} if len(e) > len(o) else {e: "D", o: "I2"} if len(e) < len(o) else {}
    row = variant | {"ref": ref, "alt": alt, "pos": pos, "name": name, "e": e, "o": o, "f": f}
    row |= {"key": packed if naming == "none" else name, "strand": "-" if minus else "+"}
    row |= {
        "number": variant["chr"].replace("X", "23"),
        "padded": variant["chr"].replace("7", "07"),
    }
    row |= {"minor": e if f < 0.5 else o, "maf": min(f, 1 - f), "z": z, "chisq": z * z, "se": se}
    row |= {"b": z * se, "odds": exp(z * se), "p": p, "lp": -log10(p)}
    row |= {"low": exp((z - 1.96) * se), "high": exp((z + 1.96) * se)}
    row |= {"hm_code": 11 if minus else 10, "raw_ratio": exp(-z * se if minus else z * se)}
    row["f_cases"] = f + z / 1000
    for key, allele in ("e", e), ("o", o):
        row |= {f"{key}_lower": allele.lower(), f"{key}_coded": coded.get(allele, allele)}
        row[f"{key}_turned"] = allele[::-1].translate(COMPLEMENT) if minus else allele
    return {key: f"{x:.7g}" if isinstance(x, float) else x for key, x in row.items()}


def write(rng, layout, truth, z, naming, turned=False, shift=0):
    header, row = (ANCHORED | FREE)[layout]
    lines = [header]
    for index in rng.permutation(len(truth))[:-3]:
        swap = layout in FREE and rng.random() < 0.5
        lines.append(row.format(**cells(rng, truth[index], z[index], swap, naming, turned, shift)))
    return io.StringIO("\n".join(lines).replace(" ", "\t").replace("#\ta\t", "# a "))


@pytest.mark.parametrize("first", [*ANCHORED, *FREE])
def test_the_true_signs_come_back(first, seeds=range(3)):
    for seed in seeds:
        rng = np.random.default_rng([seed, *first.encode()])
        truth = variants(rng)
        sizes = (
            rng.permutation(4 * len(truth)).reshape(4, -1) * 0.02 + 0.3
        )  # each names its variant
        z = sizes * rng.choice([-1, 1], sizes.shape)
        layouts = [first, *rng.choice([*ANCHORED, *FREE], 2), "SAIGE"]
        files = []
        for layout, scores in zip(layouts, z, strict=True):
            naming = "rsid" if layout == "SAIGE" else rng.choice(["rsid", "packed", "none"])
            turned = layout in ("METAL", "GCTA", "fastGWA") and rng.random() < 0.3
            moved = layout in FREE and layout != "SAIGE" and naming == "rsid" and rng.random() < 0.3
            files.append(write(rng, layout, truth, scores, naming, turned, 777 * moved))
        features = read_features(files)
        story = f"seed {seed}: {layouts}"
        for layout, file in zip(layouts, features.files, strict=True):
            assert f"Layout: {layout.partition('/')[0]};" in file.how

        # Without a frequency, or an allele that says whose it is, A/T and C/G may be left out.
        rows = [(ANCHORED | FREE)[layout][1] for layout in layouts]
        keeps_all = all("{f}" in row or "{minor}" in row for row in rows)
        studies = {}
        for found, allele in zip(features.z, features.effect_allele, strict=True):
            if not (there := np.flatnonzero(np.isfinite(found))).size:
                continue
            index = abs(sizes[there[0]] - abs(found[there[0]])).argmin()
            variant, signs = truth[index], found[there] / z[there, index]
            assert signs == pytest.approx(np.full(len(there), np.sign(signs[0])), abs=2e-3), story
            meant = variant["alt"] if signs[0] > 0 else variant["ref"]
            spellings = {meant, meant.translate(COMPLEMENT), "I" if signs[0] > 0 else "D"}
            assert allele in spellings, story
            if keeps_all or variant["ref"] != variant["alt"].translate(COMPLEMENT):
                studies[index] = max(studies.get(index, 0), len(there))
        assert np.mean(list(studies.values())) > 3.2, story  # of 4, and each lacks 3 variants
