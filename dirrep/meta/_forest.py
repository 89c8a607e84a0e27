"""The drawing of a forest plot."""

from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, NullLocator
from matplotlib.transforms import Affine2D, Bbox
from numpy.typing import ArrayLike
from scipy import special

from ..base._style import BLUE, GREEN, GREY, INK, RED, Picture
from ..base._types import Array, Counts
from ..base._wording import printable
from ._effects import PooledEffect, margin
from ._terms import Terms

SIZE = 8.5  # of the type, in points


@cache
def _advance(character: str) -> float:
    """In ems. A browser draws what the font lacks, and a Chinese character fills an em."""
    font = get_font(findfont(FontProperties(family=["DejaVu Sans"])))
    font.set_size(100, 72)
    known = font.get_char_index(ord(character))
    return font.load_char(ord(character)).linearHoriAdvance / 65536 / 100 if known else 1


def width(text: str, bold: bool = False) -> float:
    """In inches, with a little to spare for hinting."""
    return sum(map(_advance, text)) * SIZE / 72 * (1.17 if bold else 1.03)


def fitted(text: str, room: float, bold: bool = False) -> str:
    """Cut from the middle, since a label's end (a year, an arm) often tells it from the next."""
    text = printable(text)
    if width(text, bold) <= room + 1e-9:
        return text
    cuts = (f"{text[:keep]}…{text[-min(keep, 7) :]}" for keep in range(min(len(text), 150), 0, -1))
    return next((cut for cut in cuts if width(cut, bold) <= room), "…")


class Sheet:
    def __init__(self, picture: Picture, across: float, down: float) -> None:
        picture.set_layout_engine(None)
        picture.set_size_inches(across, down)
        picture.live_text = True
        self.picture, self.across = picture, across
        self._fractions = Affine2D().scale(1 / across, -1 / down).translate(0, 1)
        self.inches = self._fractions + picture.transFigure

    def place(self, axes: Axes, left: float, right: float, top: float, bottom: float) -> None:
        axes.set_position(Bbox(self._fractions.transform([[left, bottom], [right, top]])))

    def write(self, x: float, y: float, text: str, bold: bool = False, **style: Any) -> None:
        """``y`` is the middle of the line."""
        style = {"size": SIZE, "color": INK, "weight": "bold" if bold else "normal", **style}
        if text:
            self.picture.text(x, y + 0.04, text, transform=self.inches, parse_math=False, **style)

    def rule(self, y: float, color: str = INK, lw: float = 0.7) -> None:
        """A line from margin to margin, behind the plot."""
        line = Line2D([0.05, self.across - 0.05], [y, y], lw=lw, color=color, zorder=-1)
        line.set(transform=self.inches, solid_capstyle="butt")
        self.picture.add_artist(line)


_Z_SHOWN = 12  # larger bare z-scores end in an arrow, or they would flatten the rest


@dataclass(frozen=True)
class Marks:
    """What a forest plot shows besides the studies."""

    thresholds: dict[int, tuple[int, float]]  # for a sign, its r and the z that r must pass
    rule: str  # whose thresholds those are
    named: Counts  # each study's declared sign
    left_out: tuple[int, ...]
    pooled: PooledEffect | None


def _threshold_places(terms: Terms, marks: Marks) -> Array:
    """Where each estimate would lie at the threshold on its own side, or on the only side."""
    z = np.asarray(terms.studies.z)
    places = np.full(len(z), np.nan)
    for sign, (_, t) in marks.thresholds.items():
        reach = np.full(len(z), t)
        if terms.effects:
            reach = margin(terms.effects[1], terms.studies.df, special.ndtr(-t))
        places = np.where(np.isnan(places) | (sign * z > 0), sign * reach, places)
    return places


def _span(terms: Terms, marks: Marks, places: Array) -> tuple[float, float]:
    """The axis holds everything but the ends of the least precise studies' intervals."""
    ends = np.array([*terms.limits(), places])
    if terms.effects:
        se = terms.effects[1]
        held = ends[:, se <= 3 * np.median(se)].ravel()
    else:
        held = ends.ravel().clip(-_Z_SHOWN, _Z_SHOWN)
    held = np.r_[0, held, marks.pooled.prediction_interval if marks.pooled else ()]
    low, high = np.nanmin(held), np.nanmax(held)
    size = high - low or 1
    low = min(max(np.nanmin(ends), low - 0.2 * size), low, -0.08 * size) - 0.03 * size
    high = max(min(np.nanmax(ends), high + 0.2 * size), high, 0.08 * size) + 0.03 * size
    return (max(low, -200), min(high, 200)) if terms.ratio else (low, high)


def _ratio_ticks(low: float, high: float, inches: float) -> Array:
    """The densest round ratios whose labels stay apart, between two logarithms."""
    powers, ends = 10.0 ** np.arange(-90, 91), np.exp([low, high])
    steps = [1, 1.5, 2, 3, 5, 7], [1, 2, 5], [1, 3]
    ladders = [np.outer(powers, each).ravel() for each in steps]
    ladders += [powers[90 % step :: step] for step in (1, 2, 5, 10, 30, 90)]
    if high - low < 1.2:
        locators = (MaxNLocator(bins, steps=[1, 2, 5, 10]) for bins in (8, 4, 2))
        ladders = [np.asarray(locator.tick_values(*ends)) for locator in locators]
    for ladder in ladders:
        ticks = ladder[(ladder >= ends[0]) & (ladder <= ends[1])]
        needed = max((width(f"{tick:g}") for tick in ticks), default=0) + 0.05
        if (np.diff(np.log(ticks)) * inches / (high - low) >= needed).all():
            break
    return np.asarray(ticks)


class Panel:
    """Effects go in on the analysed scale, and heights in the sheet's inches."""

    def __init__(self, axes: Axes, terms: Terms, marks: Marks, inches: float) -> None:
        self.axes, self.terms, self.marks = axes, terms, marks
        self.log = terms.ratio and terms.effects is not None
        self.places = _threshold_places(terms, marks)
        self.low, self.high = _span(terms, marks, self.places)
        self.key: list[tuple[Line2D, str]] = []
        if self.log:
            axes.set_xscale("log")
            ticks = _ratio_ticks(self.low, self.high, inches)
            axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
            axes.xaxis.set_minor_locator(NullLocator())
        else:
            apart = 0.12 + width(f"{-max(-self.low, self.high):.2g}".replace("e+0", "00"))
            bins = int(np.clip(inches / apart, 2, 9))
            axes.xaxis.set_major_locator(MaxNLocator(bins, steps=[1, 2, 2.5, 5, 10]))
            axes.xaxis.set_major_formatter(lambda x, _: f"{x:z.6g}".replace("-", "−"))
        axes.set_xlim(*self._x([self.low, self.high]))
        axes.set_facecolor("none")
        axes.yaxis.set_visible(False)
        axes.spines["left"].set_visible(False)
        axes.tick_params(labelsize=SIZE, color=GREY, labelcolor=INK, length=3, pad=2)
        axes.axvline(self._x(0).item(), color=GREY, lw=0.8, zorder=1)

    def _x(self, values: ArrayLike) -> Array:
        inside = np.clip(np.asarray(values, float), self.low, self.high)
        return np.asarray(np.exp(inside) if self.log else inside)

    def _inside(self, values: Array) -> Any:
        return (self.low <= values) & (values <= self.high)

    def _intervals(self, y: Array, lower: Array, upper: Array, colors: Any, lw: float) -> None:
        """One that leaves the axis ends in an arrow."""
        self.axes.hlines(y, self._x(lower), self._x(upper), color=colors, lw=lw, zorder=2)
        for end, cut, marker in (lower, lower < self.low, "<"), (upper, upper > self.high, ">"):
            if cut.any():
                place = self._x(end[cut]), y[cut]
                self.axes.scatter(*place, 20 * lw, colors[cut], marker=marker, lw=0, clip_on=False)

    def explain(self, text: str, marker: str, color: str, **style: Any) -> None:
        """Add an entry to the key."""
        self.key.append((Line2D([], [], ls="", marker=marker, color=color, **style), text))

    def thresholds(self, y: Array, scale: float) -> None:
        shown = self._inside(self.places)
        style: dict[str, Any] = {"color": GREEN, "ms": 11 * scale, "mew": 1.3, "zorder": 5}
        self.axes.plot(self._x(self.places[shown]), y[shown], "|", **style)
        marks: dict[tuple[int, float], str] = {}
        for sign, threshold in self.marks.thresholds.items():
            marks[threshold] = "±" if threshold in marks else "−" * (sign < 0)
        for (r, t), mark in marks.items():
            text = f"{self.marks.rule} threshold for r = {r} (z = {mark}{t:.2f})"
            self.explain(text, "|", GREEN, ms=9, mew=1.3)

    def studies(self, y: Array, scale: float) -> None:
        """Those past their threshold are in colour, or the named ones if there is no threshold."""
        terms, marks, z = self.terms, self.marks, np.asarray(self.terms.studies.z)
        passed = sum(sign * (sign * z >= t) for sign, (_, t) in marks.thresholds.items())
        signs, words = (
            (np.asarray(passed), "past it") if marks.thresholds else (marks.named, "named")
        )
        for sign, color in (-1, BLUE), (1, RED):
            if found := int(np.count_nonzero(signs == sign)):
                self.explain(f"{terms.count(found)} {words}, {terms.side(sign)}", "s", color)
        colors = np.select([signs < 0, signs > 0], [BLUE, RED], INK)
        weights = marks.pooled.weights if marks.pooled else np.full(len(z), 1.0)
        areas = np.maximum((52 if marks.pooled else 24) * weights / weights.max(), 3) * scale
        estimate, lower, upper = terms.limits()
        if not terms.effects:
            lower, upper = np.minimum(z, 0), np.maximum(z, 0)
        self._intervals(y, lower, upper, colors, scale)
        shown = self._inside(estimate)
        # Hollow markers keep the two kinds apart in black and white.
        faces = np.where((signs == 0) & signs.any(), "#ffffff", colors)
        looks = {"s": areas[shown], "facecolors": faces[shown], "edgecolors": colors[shown]}
        place = self._x(estimate[shown]), y[shown]
        self.axes.scatter(*place, marker="s", lw=0.8 * scale, zorder=4, **looks)

    def summary(self, pooled: PooledEffect, y: Array) -> None:
        """The diamond, and the prediction interval below it."""
        (low, high), middle = pooled.interval, pooled.estimate
        corners = self._x([low, middle, high, middle]), y[0] + np.array([0, -0.07, 0, 0.07])
        self.axes.fill(*corners, color=INK, lw=0.5, zorder=3)
        lower, upper = np.array(pooled.prediction_interval)[:, None]
        self._intervals(y[1:], lower, upper, np.array([GREY]), 2.5)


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
