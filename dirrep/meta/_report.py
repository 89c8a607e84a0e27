"""The report of ``dirrep analyze``, as one page."""

from typing import TYPE_CHECKING

from ..base import _html
from ..base._records import versions
from ..base._style import image_tag, save_link

if TYPE_CHECKING:
    from ._analysis import Analysis


def study_page(analysis: "Analysis") -> bytes:
    studies = analysis.studies
    forest, pvalues = analysis._forest(), analysis._pvalues()
    svg = forest.render("svg")
    software = ", ".join(f"{name} {number}" for name, number in versions().items())
    body = [
        "<h1>Directional replicability</h1>",
        _html.paragraphs(*analysis.answer, *(f"Warning: {text}" for text in analysis.warnings)),
        "<h2>The studies</h2>",
        _html.figure(image_tag(svg, "Forest plot of the studies.", forest), analysis.caption),
        save_link(svg, "forest.svg"),
        "<h2>Methods</h2>",
        _html.paragraphs(*analysis.methods),
        "<h2>How the file was read</h2>",
        _html.paragraphs(*analysis.reading, "" if studies.skipped else "No row was skipped."),
        _html.table(analysis.study_table, "Show each study"),
        _html.table(
            dict(zip(("skipped row", "reason"), zip(*studies.skipped, strict=True), strict=True)),
            "Show the skipped rows",
        )
        if studies.skipped
        else "",
        "<h2>Other analyses</h2>",
        _html.paragraphs(" ".join(analysis.cautions)),
        "<details><summary>Show the other analyses</summary>",
        _html.paragraphs(*analysis.others),
        _html.figure(
            image_tag(pvalues.render("svg"), "The p-value against r, on a logarithmic scale."),
            "The p-value, or r-value, of the directional test for each r.",
        ),
        _html.table(analysis.table, "Show the table"),
        _html.paragraphs(*analysis.reasons),
        "</details><h2>Versions and checksum</h2>",
        _html.paragraphs(
            software, f"SHA-256 of {studies.source}: {studies.sha256}" * bool(studies.sha256)
        ),
    ]
    return _html.page(f"Directional replicability: {studies.source}", body)
