"""What ``dirrep screen`` tells its user: a summary for the terminal, and a page."""

from ..base._terminal import blocks
from ..base._wording import clipped, counted
from . import _summary as summary
from ._features import Features
from ._procedures import Screen

_COLUMNS = 80
_LONGEST = 32  # of a file's name


def _fitted(table: summary.Table) -> str:
    """Figures beside their names. What is too wide for a terminal goes on in a second table."""
    padded: list[list[str]] = []
    for name, column in table.items():
        cells = [clipped(cell, _LONGEST) for cell in (name, *column)]
        pad, width = str.rjust if padded else str.ljust, max(map(len, cells))
        padded.append([pad(cell, width) for cell in cells])
    titles = [column[0] for column in padded]
    gap = " " if len(" ".join(titles)) <= _COLUMNS < len("  ".join(titles)) else "  "
    parts = padded[:1]
    for column in padded[1:]:
        if len(parts[-1][0] + gap + column[0]) > _COLUMNS:
            parts.append(padded[0])
        parts[-1] = [gap.join(row) for row in zip(parts[-1], column, strict=True)]
    return "\n\n".join("\n".join(part) for part in parts)


def screen_text(features: Features, result: Screen) -> str:
    """The answer comes last, where a long summary leaves it in sight."""
    parts = [
        blocks(summary.readings(features.files, brief=True)),
        _fitted(summary.row_counts(features.files)),
    ]
    if features.checks:
        which, pairs = summary.pair_checks(features.checks)
        parts += ["Checks across studies (true effects raise the inflation too):"]
        parts += [_fitted(summary.study_checks(features.checks))]
        parts += [blocks([which]), _fitted(pairs)]
    answer = [summary.headline(result)]
    if features.warnings:
        answer.append(f"Reading the files raised {counted(len(features.warnings), 'warning')}.")
    parts += [blocks(answer), _fitted(summary.outcomes(result))]
    return "\n\n".join(filter(None, [*parts, blocks(summary.guarantee(features, result))]))


def screen_page(features: Features, result: Screen) -> bytes:
    from ._report import page

    return page(features, result)
