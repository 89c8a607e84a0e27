"""The table around a forest plot's panel: wide for a page, or narrow for a phone."""

from typing import NamedTuple

import numpy as np

from ..base._style import INK, Picture
from ._forest_panel import Marks, Panel
from ._sheet import SIZE, Sheet, fitted, width
from ._terms import Terms

_LABELLED_ROWS = 300  # more rows than this are squeezed together, without text
_EDGE, _GAP, _FLAG, _WEIGHTS = 0.08, 0.18, 0.08, 0.66  # inches
_MUTED = "#555555"
_FLAGS = {
    "*": (r"$\ast$", "named by Hommel's procedure"),
    "†": (r"$\dagger$", "the result is weakest without these"),
}


class _Row(NamedTuple):
    label: str
    numbers: str
    weight: str = ""
    bold: bool = False
    flags: str = ""


def _rows(terms: Terms, marks: Marks) -> tuple[_Row, list[_Row], list[_Row]]:
    """The text of the header, of the studies and of the summary."""
    columns, pooled = terms.columns(), marks.pooled
    heading, numbers = "z", columns["z"]
    if terms.effects:
        heading = (
            f"{terms.heading.capitalize() if len(terms.heading) < 16 else 'Estimate'} (95% CI)"
        )
        numbers = list(map("{} ({})".format, columns[terms.heading], columns["95% CI"]))
    body = []
    for index, label in enumerate(terms.studies.labels):
        named = bool(marks.named[index])
        flags = "*" * named + "†" * (index in marks.left_out)
        weight = f"{pooled.weights[index]:.1f}%" if pooled else ""
        body.append(_Row(label, numbers[index].replace("-", "−"), weight, named, flags))
    header = _Row(terms.unit.capitalize(), heading, "Weight" if pooled else "", True)
    if not pooled:
        return header, body, []
    foot = {
        f"Random effects, I² = {pooled.i2:.0f}%": f"{terms.number(pooled.estimate)} "
        f"({terms.interval(*pooled.interval)})",
        "Prediction interval": f"({terms.interval(*pooled.prediction_interval)})",
    }
    return header, body, [_Row(label, text.replace("-", "−")) for label, text in foot.items()]


class _Columns(NamedTuple):
    """Where things stand, in inches from the left."""

    across: float
    labels: float  # where they start
    left: float  # of the panel
    right: float
    numbers: float | None  # where they end; None puts them under the labels


def _columns(rows: list[_Row], narrow: bool) -> _Columns:
    """``rows`` starts with the header."""
    start = _EDGE + _FLAG * max(len(row.flags) for row in rows)
    labels = max(width(row.label, row.bold) for row in rows)
    numbers = min(max(width(row.numbers, row is rows[0] and not narrow) for row in rows), 2.1)
    if narrow:
        return _Columns(3.6, start, start + max(min(labels, 1.7), numbers) + _GAP / 2, 3.44, None)
    end = 7 - _EDGE - _WEIGHTS * bool(rows[0].weight)
    return _Columns(7, start, start + min(labels, 2.2) + _GAP / 2, end - numbers - _GAP, end)


def _write_row(sheet: Sheet, at: _Columns, y: float, row: _Row, strong: bool = False) -> None:
    if at.numbers is None:
        sheet.write(at.labels, y + 0.075, row.numbers, color=_MUTED)
        y -= 0.075
    else:
        sheet.write(at.numbers, y, row.numbers, strong, ha="right")
        sheet.write(at.across - _EDGE, y, row.weight, strong, ha="right")
    sheet.write(at.labels, y, fitted(row.label, at.left - _GAP / 2 - at.labels, row.bold), row.bold)
    sheet.write(at.labels - 0.015, y, row.flags, ha="right")


def _write_axis(sheet: Sheet, at: _Columns, y: float, terms: Terms) -> None:
    """The axis' title and, where the arms are known, what each side means."""
    studies = terms.studies
    title = terms.heading.capitalize() if terms.effects else "z-score"
    if terms.effects and terms.measure == "effect" and studies.measure != "z-score":
        title = studies.measure  # the file's header
    title += " (log scale)" if terms.ratio and terms.effects else ""
    if studies.arms:
        lower, higher = f"← lower with {studies.arms[0]}", f"higher with {studies.arms[0]} →"
        if width(lower + higher) + _GAP > at.right - at.left:
            lower, higher = "← lower", "higher →"
        sheet.write(at.left, y, fitted(lower, 3), color=_MUTED)
        sheet.write(at.right, y, fitted(higher, 3), ha="right", color=_MUTED)
        title, y = f"{title}, {studies.arms[0]} vs {studies.arms[1]}", y + 0.18
    title = fitted(title, at.across - 2 * _EDGE)
    half = _EDGE + width(title) / 2
    sheet.write(max(half, min((at.left + at.right) / 2, at.across - half)), y, title, ha="center")


def lay_out(terms: Terms, marks: Marks, narrow: bool) -> Picture:
    header, body, foot = _rows(terms, marks)
    n, outcome = len(body), terms.studies.outcome
    line = 0.36 if narrow else 0.22 if n <= 30 else 0.17
    body, pitch = (body, line) if n <= _LABELLED_ROWS else ([], 8 / n)
    at = _columns([header, *body, *foot], narrow)
    top = 0.12 + 0.24 * bool(outcome) + line
    y = top + 0.04 + pitch * (np.arange(n) + 0.5)
    end = top + 0.08 + pitch * n
    foot_y = end + 0.04 + line * (np.arange(len(foot)) + 0.5)
    bottom = end + (0.08 + line * len(foot) if foot else 0)

    picture = Picture()
    panel = Panel(picture.add_subplot(ylim=(bottom, top)), terms, marks, at.right - at.left)
    panel.axes.tick_params(labeltop=n > 30)
    scale = float(np.clip(pitch / 0.2, 0.2, 1))
    panel.thresholds(y, scale)
    panel.studies(y, scale)
    if marks.pooled:
        panel.summary(marks.pooled, foot_y)
    for flag, (marker, text) in _FLAGS.items():
        if any(flag in row.flags for row in body):
            panel.explain(text, marker, INK, mew=0.2, ms=6)

    key_y, across = bottom + 0.44 + 0.18 * bool(terms.studies.arms), 1 if narrow else 2
    sheet = Sheet(picture, at.across, key_y + 0.175 * -(-len(panel.key) // across) + 0.14)
    sheet.place(panel.axes, at.left, at.right, top, bottom)
    title = outcome.capitalize() if outcome.islower() else outcome
    sheet.write(_EDGE, 0.16, fitted(title, at.across - 2 * _EDGE, True), True)
    _write_row(sheet, at, top - 0.02 - line / 2, header, True)
    for height, row in (*zip(y, body, strict=False), *zip(foot_y, foot, strict=True)):
        _write_row(sheet, at, height, row)
    for height in y[1 : len(body) : 2]:
        sheet.rule(height, "#f4f4f4", 72 * pitch)
    for height in (top, end) if foot else (top,):
        sheet.rule(height)
    _write_axis(sheet, at, bottom + 0.3, terms)
    if panel.key:
        picture.legend(
            *zip(*panel.key, strict=True),
            loc="upper left",
            bbox_to_anchor=(0, key_y),
            bbox_transform=sheet.inches,
            ncols=across,
            fontsize=SIZE - 0.5,
            handlelength=1,
            handletextpad=0.4,
        )
    return picture
