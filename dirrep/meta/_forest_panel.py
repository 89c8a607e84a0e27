"""The middle of a forest plot: its axis, intervals, markers and thresholds."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, NullLocator
from numpy.typing import ArrayLike
from scipy import special

from ..base._style import BLUE, GREEN, GREY, INK, RED
from ..base._types import Array, Counts
from ._effects import PooledEffect, margin
from ._sheet import SIZE, width
from ._terms import Terms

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
