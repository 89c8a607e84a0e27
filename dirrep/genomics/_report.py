"""The report of ``dirrep screen``, as one page."""

import hashlib
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl

from .. import __version__
from ..base import _html
from ..base._records import versions
from ..base._references import CORRELATED, INDEPENDENT, SOFTWARE, Sentence, with_references
from ..base._style import Picture, image_tag, save_link
from ..base._types import Correction, Procedure
from ..base._wording import DIRECTIONS, clipped, counted, doubt, format_pvalue
from ..stats._combine import METHODS
from ..stats._corrections import OURS
from . import _summary as summary
from ._checks import Checks
from ._features import Features
from ._loci import loci, places
from ._plots import checks_plot, heat_map_of, manhattan_plot, qq_plot
from ._procedures import PROCEDURES, Screen, screen
from ._result_tables import signs
from ._summary import Table, noun

_TITLE = "Directional replicability across features"
_TOP = 30  # rows of the heat map
_LISTED = 1000  # loci
_MOST_SIGNS = 12  # more are only counted
_DISTANCE = 500_000
_SAVED = 250_000  # bytes: a link to save a figure holds a second copy of it

_UNPROVED = "dirrep's results, not peer reviewed"
_INDEPENDENT: dict[Correction, str] = {
    "double": "always doubled",
    "published": "dropped where the preprint of Djordjilović, Sofer and Dreyfuss proves it safe",
    "sharp": f"sharp ({_UNPROVED})",
    "sharpest": f"sharpest ({_UNPROVED})",
    "none": "never doubled",
}
_CORRELATED: dict[Correction, str] = {
    "double": _INDEPENDENT["double"],
    "sharpest": f"sharpest, for jointly normal z-scores ({OURS.format('G')})",
    "none": _INDEPENDENT["none"],
}
_ADAFILTER: dict[Correction, str] = {
    "double": "once a direction, at α/2",
    "sharpest": f"in one pass ({OURS.format('H')})",
}


def _figure(picture: Picture, name: str, alt: str, caption: str) -> str:
    svg = picture.render("svg", 200)
    figure = _html.figure(image_tag(svg, alt), caption)
    if len(svg) < _SAVED:
        figure += save_link(svg, f"{name}.svg")
    return f'<div class="wide">{figure}</div>' if picture.get_figwidth() > 7 else figure


def _wide(table: Table, fold: str = "", *, of_loci: bool = False) -> str:
    """On a narrow screen, each row of this table takes several lines."""
    return f'<div class="wide{" loci" * of_loci}">{_html.table(table, fold)}</div>'


def _lead_table(features: Features, result: Screen, leads: pl.DataFrame, grouped: bool) -> Table:
    top = leads["index"].to_numpy()
    labels = features.labels[top]
    if features.gene is not None:  # a line can then break between the variant and the gene
        labels = labels.str.replace("|", " | ", literal=True)
    table = {"lead" if grouped else "feature": [clipped(label, 60) for label in labels]}
    if grouped:
        table["extent"] = [
            "no position"
            if name is None
            else f"{clipped(name, 12)}:{start:,}" + f"–{end:,}" * (end > start)
            for name, start, end in leads.select("chromosome", "start", "end").rows()
        ]
        table["variants"] = [f"{count:,}" for count in leads["found"]]
    if features.effect_allele is not None:
        table["effect allele"] = [clipped(x or "", 7) for x in features.effect_allele[top]]
    both = result.reject[top] & (result.reject_positive[top] == result.reject_negative[top])
    table["direction"] = np.where(
        both, "both", [DIRECTIONS[x] for x in result.direction[top]]
    ).tolist()
    marks = signs(features.z[top]).str.replace_all("-", "−")
    table["signs"] = [
        row
        if len(row) <= _MOST_SIGNS
        else " ".join(f"{row.count(x)}{x}" for x in "+−?" if x in row)
        for row in marks
    ]
    table["p-value"] = list(map(format_pvalue, result.log_pvalue[top]))
    table["adjusted"] = list(map(format_pvalue, result.log_adjusted_pvalue[top]))
    return table


def _key(features: Features) -> str:
    """How to read a table of leads."""
    allele = "The direction is that of the effect allele. " * (features.effect_allele is not None)
    how = "listed in their order" if len(features.studies) <= _MOST_SIGNS else "counted"
    return f"{allele}The studies' signs are {how}; ? is a missing result."


def _grouping(features: Features) -> str:
    same = " for the same gene" * (features.gene is not None)
    return (
        "Discoveries were grouped into loci by distance: the strongest one that remained became a "
        f"lead, and took the others{same} within {_DISTANCE // 1000} kb on either side. The error "
        f"rate is for {noun(features)}s, and not for loci."
    )


def _genome(
    features: Features, result: Screen, found: pl.DataFrame, unplaced: int
) -> Iterator[str]:
    unit, placed = noun(features), found.drop_nulls("chromosome")
    caption = f"Signed Manhattan plot of the directional p-values of the {unit}s. "
    if features.effect_allele is not None:
        caption += (
            "A sign is that of the variant's effect allele, so one locus can point both ways. "
        )
    caption += (
        "Discoveries are in colour, and the dashed lines mark the weakest of them."
        if len(placed)
        else "None is a discovery."
    )
    if unplaced:
        caption += f" Not shown: {counted(unplaced, 'tested ' + unit)} with no position."
    picture = manhattan_plot(features, result, placed["index"].head(_TOP).to_list())
    yield "<h2>Along the genome</h2>"
    yield _figure(picture, "manhattan", "Signed Manhattan plot.", caption)
    if found.is_empty():
        return
    inside = int(placed["found"].sum())
    tally = f"There {'is' if len(placed) == 1 else 'are'} {counted(len(placed), 'locus', 'loci')}, "
    tally += f"with {counted(inside, 'discovery', 'discoveries')}."
    if alone := result.discoveries - inside:
        tally += f" Discoveries with no position, which are in no locus: {alone:,}."
    if len(found) > _LISTED:
        tally += f" The strongest {_LISTED:,} are listed."
    yield "<h2>Loci</h2>"
    yield _html.paragraphs(
        f"{tally} {_grouping(features)} The share of false loci can be much higher, since a true "
        "locus tends to hold many discoveries and a false one few. Linkage disequilibrium was not "
        "used, so neighbouring loci may be one signal.",
        _key(features),
    )
    shown = len(found) if len(found) <= 2 * _TOP else _TOP
    yield _wide(_lead_table(features, result, found[:shown], True), of_loci=True)
    if shown < len(found):
        yield _wide(
            _lead_table(features, result, found[shown:_LISTED], True),
            "Show more loci",
            of_loci=True,
        )


def _top(features: Features, result: Screen, leads: pl.DataFrame, grouped: bool) -> str:
    what = counted(len(leads), "lead " * grouped + noun(features))
    caption = f"The z-scores of the {what} with the smallest adjusted p-values. "
    if features.gene is not None:
        caption += "Each gene has its own leads. "
    picture = heat_map_of(features, result, leads["index"].to_numpy())
    alt = "Heat map of the top features' z-scores in each study."
    return "<h2>The top features</h2>" + _figure(
        picture, "heat-map", alt, caption + "A star marks a discovery."
    )


def _checks(checks: Checks) -> Iterator[str]:
    which, pairs = summary.pair_checks(checks)
    yield _figure(
        checks_plot(checks),
        "checks",
        "The checks of each study and of each pair, as in the tables below.",
        "A feature is matched if another study has it. Inflation is the median z² over its null "
        "value; true effects raise it too. "
        + "Frequencies agree if they lie on the same side of 1/2. "
        * bool(checks.pairs["frequencies"].sum())
        + "Signs are compared among the effects that are strong in both studies. Low agreement "
        "suggests a reversed file. A correlation among z-scores within ±2 can mean shared "
        "participants, or a very polygenic trait, and understates that of all null z-scores. Grey: "
        "nothing to compare. No check changes a result.",
    )
    yield _html.table(summary.study_checks(checks), "Show each study")
    yield _html.paragraphs(which) + (_html.table(pairs) if pairs else "")


def _quantiles(features: Features, result: Screen) -> str:
    caption = "QQ plots against uniform p-values (dashed). "
    if result.r > 1:
        caption += (
            f"The directional test allows for {counted(result.r - 1, 'huge effect')}, so its "
            "p-value is conservative where no study has any: most points are expected below the "
            "line, and that is not deflation. "
        )
    caption += "Judge inflation by the studies' own two-sided p-values, on the right."
    return _figure(qq_plot(features, result), "qq", "QQ plots of the p-values.", caption)


def _factors(result: Screen) -> frozenset[object]:
    """Screens of one set of z-scores that are alike in this have the same discoveries."""
    rules = result._settings.rules(result.n, result.r).items()
    return frozenset((result.procedure, x.factor, x.limit, n) for x, sizes in rules for n in sizes)


def _rerun(
    features: Features, result: Screen, procedure: Procedure, rows: Mapping[Correction, str]
) -> Table:
    """The discoveries under each correction. One that has no row of its own doubles."""
    used = result.procedure, result.correction if result.correction in rows else "double"
    same = {name: getattr(result, name) for name in ("r", "alpha", "method", "tau", "correlated")}
    known = {_factors(result): result.discoveries}
    table: Table = {"discoveries": [], "validity": [], "used": []}
    for correction in rows:
        planned = replace(result, procedure=procedure, correction=correction)
        if (key := _factors(planned)) not in known:
            known[key] = screen(
                features.z, procedure=procedure, correction=correction, **same
            ).discoveries
        table["discoveries"].append(f"{known[key]:,}")
        table["validity"].append(planned.validity)
        table["used"].append("yes" * ((procedure, correction) == used))
    return {name: cells for name, cells in table.items() if any(cells)}


def _corrections(features: Features, result: Screen) -> Iterator[str]:
    procedure, chosen = result.procedure, PROCEDURES[result.procedure]
    yield _html.paragraphs(
        "Choose the correction beforehand, not from these counts."
        + " They allow for correlated studies." * result.correlated
    )
    if chosen.filters:
        rerun = _rerun(features, result, procedure, _ADAFILTER)
        yield _html.table({chosen.label: _ADAFILTER.values(), **rerun})
    if chosen.method:
        procedure = "holm" if chosen.family_wise else "bh"
        yield _html.paragraphs(
            f"{chosen.label} always runs once a direction at α/2. " * (not chosen.filters)
            + f"For comparison, the next counts are from {PROCEDURES[procedure].label}."
        )
    rows = _CORRELATED if result.correlated else _INDEPENDENT
    yield _html.table({"factor of two": rows.values(), **_rerun(features, result, procedure, rows)})


def _checksum(path: Path | None) -> str:
    if path is None or not path.is_file():
        return "none, since it is not a file that can be read again"
    with path.open("rb") as stream:
        stream.seek(0)  # /dev/stdin may stand where the reader left it
        return hashlib.file_digest(stream, "sha256").hexdigest()


def _inputs(features: Features) -> Iterator[str]:
    files = features.files
    yield "<h2>How the files were read</h2>"
    for what, names in ("rows", summary.ROW_COUNTS), ("alleles", summary.ALLELE_COUNTS):
        if names[0] in files[0].counts:
            yield _wide(summary.row_counts(files, names), f"Show the counts of each file's {what}")
    yield _html.paragraphs(*summary.readings(files, brief=False))
    sums = {path: _checksum(path) for path in {file.path for file in files}}
    yield "<h2>Versions and checksums</h2>"
    yield _html.paragraphs(
        ", ".join(f"{name} {number}" for name, number in versions().items()),
        *(
            f"SHA-256 of {file.source}"
            + (f" ({file.path.name})" if file.path and file.path.name != file.source else "")
            + f": {sums[file.path]}"
            for file in files
        ),
    )


def screen_page(features: Features, result: Screen) -> bytes:
    leads = loci(features, result, _DISTANCE)
    found, top = leads.filter(pl.col("found") > 0), leads.head(_TOP)
    placed = places(features)["position"].is_not_null().to_numpy()
    unplaced = int(np.count_nonzero(~placed & (result.n >= result.r)))
    mapped = unplaced < result.tested
    body = [
        f"<h1>{_TITLE}</h1>",
        _html.paragraphs(summary.headline(result), *(f"Warning: {w}" for w in features.warnings)),
        _html.table(summary.outcomes(result)),
        _html.paragraphs(*summary.guarantee(features, result)),
        *(_genome(features, result, found, unplaced) if mapped else ()),
    ]
    if len(top):
        body.append(_top(features, result, top, mapped or features.gene is not None))
        if not mapped or found.is_empty():
            body += [
                _html.paragraphs(_key(features)),
                _wide(_lead_table(features, result, top, False)),
            ]
    has_loci = found["chromosome"].count() > 0
    body += [
        "<h2>Checks across studies</h2>",
        *(_checks(features.checks) if features.checks else ()),
        _quantiles(features, result),
        "<h2>With and without the factor of two</h2>",
        *_corrections(features, result),
        "<h2>Methods</h2>",
        _html.paragraphs(*methods(features, result, _grouping(features) * has_loci)),
        *_inputs(features),
    ]
    return _html.page(_TITLE, body)


_PROCEDURES: dict[Procedure, Sentence] = {
    "bh": Sentence("the procedure of Benjamini and Hochberg (1995)", ("benjamini1995",)),
    "by": Sentence("the procedure of Benjamini and Yekutieli (2001)", ("benjamini2001",)),
    "bonferroni": Sentence("Bonferroni's procedure"),
    "holm": Sentence("the procedure of Holm (1979)", ("holm1979",)),
    "adafilter-fdr": Sentence("AdaFilter (Wang et al. 2022)", ("wang2022",)),
    "adafilter-fwer": Sentence("AdaFilter (Wang et al. 2022)", ("wang2022",)),
    "cofilter": Sentence("the conditional filter of Dickhaus et al. (2026)", ("dickhaus2026",)),
}
#: Each is said if some file has such a row.
_PREPARATION = {
    "flipped": "Signs were aligned to one effect allele for each variant.",
    "other_strand": "Alleles that were reported on the other strand were complemented.",
    "ambiguous": "An A/T or C/G variant was left out of a study if its strand was in doubt.",
    "mismatched": "A variant was left out of a study if its alleles did not match.",
    "failed": "Failed fits were left out.",
    "from_p": "Where a study's p-value disagreed with its other statistics, the p-value gave the "
    "size of the z-score.",
}


def _sentences(features: Features, result: Screen) -> Iterator[Sentence]:
    unit, (procedure, cites) = noun(features), _PROCEDURES[result.procedure]
    family_wise = PROCEDURES[result.procedure].family_wise
    rate = "family-wise error rate" if family_wise else "false discovery rate"
    yield Sentence(
        f"We tested {counted(result.tested, unit)} for an effect of the same sign in at least "
        f"r = {result.r} of {counted(len(features.studies), 'study', 'studies')}."
    )
    for name, sentence in _PREPARATION.items():
        if any(file.counts.get(name) for file in features.files):
            yield Sentence(sentence)
    if (result.n < len(features.studies)).any():
        yield Sentence(f"Each {unit} was tested in the n studies that had it, provided that n ≥ r.")
    yield CORRELATED if result.correlated else INDEPENDENT
    yield METHODS[result.method].described(result.tau)
    how = ""
    if not result.one_pass:
        how = f", run once for each direction at {result.alpha / 2:g} (Owen 2009)"
        cites += ("owen2009",)
    elif PROCEDURES[result.procedure].filters:
        how = f", run in one pass over both directions on exact p-values ({OURS.format('H')})"
    else:
        yield result._settings.explained(result.n, result.r)
    yield Sentence(
        f"Discoveries were declared at a nominal {rate} of {result.alpha:g} across {unit}s, by "
        f"{procedure}{how}.{doubt(result.validity)}",
        cites,
    )


def methods(features: Features, result: Screen, grouping: str) -> list[str]:
    """The paragraph, and then its references. ``grouping`` says how loci were made, if any were."""
    sentences = list(_sentences(features, result))
    if grouping:
        sentences.append(Sentence(grouping))
    return with_references([*sentences, SOFTWARE.format(version=__version__)])
