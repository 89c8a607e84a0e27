"""What ``dirrep screen`` tells its user: a summary for the terminal, and a page."""

from ..base._terminal import blocks, paragraphs, table
from ..base._wording import clipped, counted
from . import _summary as summary
from ._features import Features
from ._procedures import Screen

_LONGEST = 32  # of a file's name


def _fitted(columns: summary.Table) -> str:
    """Figures beside their names. What is too wide for a terminal goes on in a second table."""
    short = {name: [clipped(cell, _LONGEST) for cell in cells] for name, cells in columns.items()}
    return table(short, split=True)


def screen_text(features: Features, result: Screen) -> str:
    """The answer comes last, where a long summary leaves it in sight."""
    parts = [
        paragraphs(*summary.readings(features.files, brief=True)),
        _fitted(summary.row_counts(features.files)),
    ]
    if features.checks:
        which, pairs = summary.pair_checks(features.checks)
        parts += ["Checks across studies (true effects raise the inflation too):"]
        parts += [_fitted(summary.study_checks(features.checks))]
        parts += [paragraphs(which), _fitted(pairs)]
    answer = [summary.headline(result)]
    if features.warnings:
        answer.append(f"Reading the files raised {counted(len(features.warnings), 'warning')}.")
    parts += [paragraphs(*answer), _fitted(summary.outcomes(result))]
    return blocks(*parts, paragraphs(*summary.guarantee(features, result)))


def screen_page(features: Features, result: Screen) -> bytes:
    from ._report import page

    return page(features, result)
