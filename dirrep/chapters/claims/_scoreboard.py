"""The claims as HTML, for the end of a chapter and for the scoreboard page."""

from collections import Counter
from collections.abc import Sequence
from itertools import groupby

from ...base._html import table
from . import CLAIMS
from ._claim import Record

_MARKS = {"reproduced": "✓ reproduced", "corrected": "✎ corrected", "failed": "✗ failed"}
_RELATIONS = {"=": "", "<=": "at most ", ">=": "at least ", ">": "above ", "<": "below "}


def _evidence(claim: Record) -> str:
    computed = "nothing" if claim["computed"] is None else f"{claim['computed']:.9g}"
    facts = f"Computed {computed}; expected {_RELATIONS[claim['relation']]}{claim['expected']:.9g}"
    if claim["printed"] != claim["expected"]:
        facts += f"; as printed, {claim['printed']:.9g}"
    return f"{facts}. Tolerance {claim['tolerance']:.2g}, {claim['basis']}."


def tally(claims: Sequence[Record]) -> str:
    counts = Counter(claim["status"] for claim in claims)
    return ", ".join(f"{counts[status]} {status}" for status in _MARKS)


def claims_html(claims: Sequence[Record]) -> str:
    """Tables, in which the points of a figure fold into one line unless any has failed."""
    parts, figures = [], {claim.id: claim.figure for claim in CLAIMS}
    for figure, group in groupby(claims, lambda claim: figures.get(claim["id"])):
        members = list(group)
        part = table(
            {
                "Status": [_MARKS[claim["status"]] for claim in members],
                "Claim": [claim["statement"] for claim in members],
                "Evidence": map(_evidence, members),
            }
        )
        if figure and all(claim["status"] != "failed" for claim in members):
            summary = f"<summary>✓ All {len(members)} points of Figure {figure}</summary>"
            part = f"<details>{summary}{part}</details>"
        parts.append(part)
    return f'<div class="claims">{"".join(parts)}</div>'
