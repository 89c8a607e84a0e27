"""The claims as HTML, for the end of a chapter and for the scoreboard page."""

from collections import Counter
from collections.abc import Sequence
from itertools import groupby

from ...base._html import table
from ._claim import CLAIMS, Record

_MARKS = {"reproduced": "✓ reproduced", "corrected": "✎ corrected", "failed": "✗ failed"}
_RELATION_WORDS = {"=": "", "<=": "at most ", ">=": "at least ", ">": "above ", "<": "below "}


def tally(claims: Sequence[Record]) -> str:
    """Count the records by status, as in "7 reproduced, 1 corrected, 0 failed"."""
    counts = Counter(claim["status"] for claim in claims)
    return ", ".join(f"{counts[status]} {status}" for status in _MARKS)


def claims_html(claims: Sequence[Record]) -> str:
    """Tables, in which the points of a figure fold into one line unless any has failed."""
    figure_of = {claim.id: claim.figure for claim in CLAIMS}
    groups = groupby(claims, lambda claim: figure_of.get(claim["id"]))
    tables = "".join(_group_html(list(group), figure) for figure, group in groups)
    return f'<div class="claims">{tables}</div>'


def _group_html(claims: list[Record], figure: int | None) -> str:
    html = table(
        {
            "Status": [_MARKS[claim["status"]] for claim in claims],
            "Claim": [claim["statement"] for claim in claims],
            "Evidence": [_evidence(claim) for claim in claims],
        }
    )
    if figure is None or any(claim["status"] == "failed" for claim in claims):
        return html
    summary = f"<summary>✓ All {len(claims)} points of Figure {figure}</summary>"
    return f"<details>{summary}{html}</details>"


def _evidence(claim: Record) -> str:
    computed = "nothing" if claim["computed"] is None else f"{claim['computed']:.9g}"
    relation = _RELATION_WORDS[claim["relation"]]
    facts = f"Computed {computed}; expected {relation}{claim['expected']:.9g}"
    if claim["printed"] != claim["expected"]:
        facts += f"; as printed, {claim['printed']:.9g}"
    return f"{facts}. Tolerance {claim['tolerance']:.2g}, {claim['basis']}."
