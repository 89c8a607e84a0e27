"""The report of ``dirrep screen``, as one page.

The page's order and prose are in ``report.html``. This file makes the figures, tables and computed
sentences that go into it, in the same order.
"""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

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
from ._features import Features, FileAccount
from ._loci import loci, places
from ._plots import checks_plot, heat_map_of, manhattan_plot, qq_plot
from ._procedures import PROCEDURES, Screen, screen
from ._result_tables import signs
from ._summary import Table, noun

#: The fields of one section of the template, or None if the page has no such section.
_Section: TypeAlias = dict[str, Any] | None

_LOCUS_REACH = 500_000  # bases on either side of a lead: the usual window in association studies
_TOP = 30  # the rows of the heat map, and of a table that fits on a screen
_MOST_LOCI = 1000  # to list more would make the page large
_MOST_SIGNS = 12  # the signs of more studies would not fit in a cell, so they are counted
_LARGEST_SAVED = 250_000  # bytes: a link to save a figure holds a second copy of it
_WIDE = 7  # inches: a wider figure takes the page's full width

_FILE_COUNTS = (
    *("rows", "used", "matched", "repeated"),
    *("flipped", "other_strand", "ambiguous", "mismatched"),
)

_UNPROVED = "dirrep's results, not peer reviewed"
#: The rows of the table of corrections, for independent and for correlated studies.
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
#: Sentences of the methods paragraph. Each is used if some file has a row of that kind.
_PREPARATION = {
    "flipped": "Signs were aligned to one effect allele for each variant.",
    "other_strand": "Alleles that were reported on the other strand were complemented.",
    "ambiguous": "An A/T or C/G variant was left out of a study if its strand was in doubt.",
    "mismatched": "A variant was left out of a study if its alleles did not match.",
    "failed": "Failed fits were left out.",
    "from_p": "Where a study's p-value disagreed with its other statistics, the p-value gave the "
    "size of the z-score.",
}


class _Image(NamedTuple):
    tag: str
    save_link: str
    wide: bool


def _image(picture: Picture, name: str, alt: str) -> _Image:
    svg = picture.render("svg", 200)
    link = save_link(svg, f"{name}.svg") if len(svg) < _LARGEST_SAVED else ""
    return _Image(image_tag(svg, alt), link, wide=picture.get_figwidth() > _WIDE)


def _extent(chromosome: str | None, start: int, end: int) -> str:
    if chromosome is None:
        return "no position"
    first = f"{clipped(chromosome, 12)}:{start:,}"
    return f"{first}–{end:,}" if end > start else first


def _signs_cell(marks: str) -> str:
    """The studies' signs in order, or their counts if there are many.

    >>> _signs_cell("+-?"), _signs_cell("++++++++++++-?")
    ('+−?', '12+ 1− 1?')
    """
    marks = marks.replace("-", "−")
    if len(marks) <= _MOST_SIGNS:
        return marks
    return " ".join(f"{marks.count(mark)}{mark}" for mark in "+−?" if mark in marks)


def _direction_cell(result: Screen, index: int) -> str:
    if result.reject[index] and result.reject_positive[index] == result.reject_negative[index]:
        return "both"
    return DIRECTIONS[result.direction[index]]


def _lead_table(features: Features, result: Screen, leads: pl.DataFrame, *, as_loci: bool) -> Table:
    """One row per lead feature. ``as_loci`` adds the extent and the size of its locus."""
    chosen = leads["index"].to_numpy()
    labels = features.labels[chosen]
    if features.gene is not None:  # a line can then break between the variant and the gene
        labels = labels.str.replace("|", " | ", literal=True)
    table = {"lead" if as_loci else "feature": [clipped(label, 60) for label in labels]}
    if as_loci:
        table["extent"] = [_extent(*row) for row in leads["chromosome", "start", "end"].rows()]
        table["variants"] = [f"{count:,}" for count in leads["found"]]
    if features.effect_allele is not None:
        alleles = features.effect_allele[chosen]
        table["effect allele"] = [clipped(allele or "", 7) for allele in alleles]
    table["direction"] = [_direction_cell(result, index) for index in chosen]
    table["signs"] = list(map(_signs_cell, signs(features.z[chosen])))
    table["p-value"] = list(map(format_pvalue, result.log_pvalue[chosen]))
    table["adjusted"] = list(map(format_pvalue, result.log_adjusted_pvalue[chosen]))
    return table


def _key_to_signs(features: Features) -> str:
    """How to read a table of leads."""
    how = "listed in their order" if len(features.studies) <= _MOST_SIGNS else "counted"
    key = f"The studies' signs are {how}; ? is a missing result."
    if features.effect_allele is None:
        return key
    return f"The direction is that of the effect allele. {key}"


def _grouping(features: Features) -> str:
    """How the loci were made. The section on loci and the methods paragraph both say it."""
    others = "the others" if features.gene is None else "the others for the same gene"
    return (
        "Discoveries were grouped into loci by distance: the strongest one that remained became a "
        f"lead, and took {others} within {_LOCUS_REACH // 1000} kb on either side. The error "
        f"rate is for {noun(features)}s, and not for loci."
    )


def _genome_section(features: Features, result: Screen, found: pl.DataFrame) -> _Section:
    """The Manhattan plot, if any tested feature has a position. ``found`` has the loci."""
    no_position = places(features)["position"].is_null().to_numpy()
    unplaced = int(np.count_nonzero(no_position & (result.n >= result.r)))
    if unplaced == result.tested:
        return None
    placed = found.drop_nulls("chromosome")
    picture = manhattan_plot(features, result, placed["index"].head(_TOP).to_list())
    image = _image(picture, "manhattan", "Signed Manhattan plot.")
    return {"image": image, "loci": len(placed), "unplaced": unplaced}


def _loci_section(features: Features, result: Screen, found: pl.DataFrame) -> _Section:
    """The table of loci, if there are discoveries. A long table is split, and its rest folded."""
    if found.is_empty():
        return None
    inside = int(found.drop_nulls("chromosome")["found"].sum())
    unfolded = len(found) if len(found) <= 2 * _TOP else _TOP
    more = found[unfolded:_MOST_LOCI]
    return {
        "inside": inside,
        "outside": result.discoveries - inside,
        "cut_to": _MOST_LOCI if len(found) > _MOST_LOCI else None,
        "first": _lead_table(features, result, found[:unfolded], as_loci=True),
        "more": _lead_table(features, result, more, as_loci=True) if len(more) else None,
    }


def _top_section(features: Features, result: Screen, leads: pl.DataFrame) -> _Section:
    """The heat map of the strongest leads, and their table, if any feature was tested."""
    top = leads.head(_TOP)
    if top.is_empty():
        return None
    picture = heat_map_of(features, result, top["index"].to_numpy())
    alt = "Heat map of the top features' z-scores in each study."
    return {
        "image": _image(picture, "heat-map", alt),
        "rows": len(top),
        "table": _lead_table(features, result, top, as_loci=False),
    }


def _checks_section(checks: Checks | None) -> _Section:
    if checks is None:
        return None
    about_pairs, pairs = summary.pair_checks(checks)
    alt = "The checks of each study and of each pair, as in the tables below."
    return {
        "image": _image(checks_plot(checks), "checks", alt),
        "has_frequencies": checks.pairs["frequencies"].sum() > 0,
        "studies": summary.study_checks(checks),
        "about_pairs": about_pairs,
        "pairs": pairs,
    }


def _rerun_key(result: Screen) -> tuple[object, ...]:
    """Two screens of the same z-scores have the same discoveries if this key is equal."""
    rules = result._settings.rules(result.n, result.r)
    factors = frozenset((n, rule.factor, rule.limit) for rule in rules for n in rules[rule])
    return result.procedure, result.one_pass, factors


def _rerun(
    features: Features, result: Screen, procedure: Procedure, rows: Mapping[Correction, str]
) -> Table:
    """The discoveries of a procedure under each correction in ``rows``, and which one was used.

    A screen can take seconds, so corrections that apply the same factors share one run.
    """
    same = {name: getattr(result, name) for name in ("r", "alpha", "method", "tau", "correlated")}
    discoveries = {_rerun_key(result): result.discoveries}
    table: Table = {"discoveries": [], "validity": []}
    for correction in rows:
        planned = replace(result, procedure=procedure, correction=correction)
        key = _rerun_key(planned)
        if key not in discoveries:
            discoveries[key] = screen(
                features.z, procedure=procedure, correction=correction, **same
            ).discoveries
        table["discoveries"].append(f"{discoveries[key]:,}")
        table["validity"].append(planned.validity)
    if procedure == result.procedure:
        # For correlated studies, the corrections that have no row all double the p-value.
        used = result.correction if result.correction in rows else "double"
        table["used"] = ["yes" if correction == used else "" for correction in rows]
    return table


def _filter_runs(features: Features, result: Screen) -> Table | None:
    """The discoveries in two passes and in one, if the procedure is a filter that can do both."""
    chosen = result._adjustment
    if chosen.one_pass is None or not replace(result, correction="sharpest").one_pass:
        return None
    rows: dict[Correction, str] = {
        "double": "once per direction, at α/2",
        "sharpest": f"in one pass ({chosen.one_pass.proof})",
    }
    return {chosen.label: list(rows.values()), **_rerun(features, result, result.procedure, rows)}


def _compared_procedure(result: Screen) -> Procedure:
    """A filter does not take every correction, so a procedure for the same error rate stands in."""
    if not result._adjustment.is_filter:
        return result.procedure
    return "holm" if result._adjustment.family_wise else "bh"


def _corrections(features: Features, result: Screen) -> Table:
    rows = _CORRELATED if result.correlated else _INDEPENDENT
    counts = _rerun(features, result, _compared_procedure(result), rows)
    return {"factor of two": list(rows.values()), **counts}


def _about_the_data(features: Features, result: Screen) -> Iterator[Sentence]:
    """The first sentences of the methods paragraph: what was tested, and how it was prepared."""
    unit = noun(features)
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


def _about_the_test(features: Features, result: Screen) -> Iterator[Sentence]:
    """The next sentences: the method, the factor of two and the procedure."""
    chosen = result._adjustment
    procedure, cites = chosen.cited
    yield METHODS[result.method].described(result.tau)
    if not result.one_pass:
        procedure += f", run once for each direction at {result.alpha / 2:g} (Owen 2009)"
        cites += ("owen2009",)
    elif chosen.one_pass:
        values, proof = chosen.one_pass.values, chosen.one_pass.proof
        procedure += f", run in one pass over both directions on {values} ({proof})"
    else:
        yield result._settings.explained(result.n, result.r)
    rate = "family-wise error rate" if chosen.family_wise else "false discovery rate"
    yield Sentence(
        f"Discoveries were declared at a nominal {rate} of {result.alpha:g} across "
        f"{noun(features)}s, by {procedure}.{doubt(result.validity)}",
        cites,
    )


def _methods(features: Features, result: Screen, *, has_loci: bool) -> list[str]:
    """The methods paragraph, and then its references."""
    sentences = [*_about_the_data(features, result), *_about_the_test(features, result)]
    if has_loci:
        sentences.append(Sentence(_grouping(features)))
    return with_references([*sentences, SOFTWARE.format(version=__version__)])


def _checksum(path: Path | None) -> str:
    if path is None or not path.is_file():
        return "none, since it is not a file that can be read again"
    with path.open("rb") as stream:
        stream.seek(0)  # /dev/stdin may stand where the reader left it
        return hashlib.file_digest(stream, "sha256").hexdigest()


def _checksums(files: Sequence[FileAccount]) -> Iterator[str]:
    """One line per study. A file that holds several studies is read only once."""
    checksums = {path: _checksum(path) for path in {file.path for file in files}}
    for file in files:
        name = file.source
        if file.path and file.path.name != name:
            name += f" ({file.path.name})"
        yield f"SHA-256 of {name}: {checksums[file.path]}"


def screen_page(features: Features, result: Screen) -> bytes:
    """The whole report, as one HTML file."""
    leads = loci(features, result, _LOCUS_REACH)
    found = leads.filter(pl.col("found") > 0)
    genome = _genome_section(features, result, found)
    return _html.render(
        "genomics/report.html",
        counted=counted,
        result=result,
        procedure=result._adjustment,
        noun=noun(features),
        has_alleles=features.effect_allele is not None,
        has_genes=features.gene is not None,
        headline=summary.headline(result),
        warnings=[f"Warning: {warning}" for warning in features.warnings],
        outcomes=summary.outcomes(result),
        guarantee=summary.guarantee(features, result),
        genome=genome,
        loci=_loci_section(features, result, found) if genome else None,
        grouping=_grouping(features),
        key_to_signs=_key_to_signs(features),
        top=_top_section(features, result, leads),
        checks=_checks_section(features.checks),
        qq_plots=_image(qq_plot(features, result), "qq", "QQ plots of the p-values."),
        filter_runs=_filter_runs(features, result),
        compared_procedure=PROCEDURES[_compared_procedure(result)],
        corrections=_corrections(features, result),
        methods=_methods(features, result, has_loci=found["chromosome"].count() > 0),
        file_counts=summary.row_counts(features.files, _FILE_COUNTS),
        readings=summary.readings(features.files),
        versions=", ".join(f"{name} {number}" for name, number in versions().items()),
        checksums=list(_checksums(features.files)),
    ).encode()
