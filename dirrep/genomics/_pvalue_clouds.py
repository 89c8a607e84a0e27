"""Millions of p-values in a small figure: along the genome, and against their quantiles."""

import re
from collections.abc import Sequence

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from numpy.typing import NDArray
from scipy import special

from ..base._style import BLUE, GREY, RED, Picture, styled
from ..base._types import Array, Flags
from ..base._wording import clipped, numbered
from ._features import Features
from ._loci import places
from ._procedures import Screen

_LINEAR = 10  # a tall axis is logarithmic beyond this
_CELLS = 1000, 300  # across and up: one point is drawn for each
_LABELS = 12
_BACKING = {"fc": "white", "ec": "none", "alpha": 0.7, "pad": 0.3}
_COLOURS = 6  # in the style's cycle
_HEIGHT = "−log₁₀ p"


def _heights(log_p: Array) -> Array:
    """A p-value of 0 is drawn above all the others."""
    heights = log_p / -np.log(10)
    ceiling = 1.1 * np.max(heights, where=np.isfinite(heights), initial=_LINEAR)
    return np.asarray(np.minimum(heights, ceiling))


def _height_axis(axes: Axes, label: str, tallest: float) -> None:
    """One huge peak must not flatten the rest."""
    if tallest > 4 * _LINEAR:
        axes.set_yscale("symlog", linthresh=_LINEAR, linscale=1)
        powers = 10.0 ** np.arange(1, np.log10(tallest) + 1)
        ticks = [0, 5, *powers, *(3 * powers)] if tallest < 3000 else [0, *powers]
        axes.set_yticks(sorted({sign * tick for tick in ticks for sign in (1, -1)}))
        label += f" (log past {_LINEAR})"
    axes.yaxis.set_major_formatter(lambda value, _: f"{abs(value):g}")
    axes.set_ylabel(label)


def _natural(name: str) -> tuple[bool, list[str]]:
    """1, 2, ..., 10, ..., X, Y, and then the rest."""
    parts = [part.zfill(12) if part.isdigit() else part for part in re.split(r"(\d+)", name)]
    return not (name.isdigit() or name in ("X", "Y")), parts


def _genome_axis(axes: Axes, where: pl.DataFrame) -> tuple[Array, Flags]:
    """Label the axis. Returns each feature's place on it, and which chromosomes are shaded."""
    names = sorted(where["chromosome"].unique(), key=_natural)
    code = where["chromosome"].cast(pl.Enum(names)).to_physical()
    ends = where.group_by(code).agg(low=pl.min("position"), high=pl.max("position"))
    low, high = ends.sort("chromosome").select("low", "high").to_numpy().T / 1e6
    gap = max((high - low).sum(), 1e-3) * min(0.015, 0.1 / len(names))
    stops = low[0] + np.cumsum(high - low + gap) - gap
    axes.set_xlim(low[0] - gap, stops[-1] + gap)
    if len(names) == 1:
        axes.set_xlabel(f"position on chromosome {clipped(names[0], 30)} (Mb)", parse_math=False)
    else:
        ticks, edge, letter = {}, -np.inf, (stops[-1] - low[0]) / 150
        for middle, name in zip(stops - (high - low) / 2, names, strict=True):
            if middle - (half := letter * (min(len(name), 12) + 0.3)) > edge:
                ticks[middle], edge = clipped(name, 12), middle + half
        axes.set_xticks(list(ticks), list(ticks.values()), parse_math=False, size=8.5)
        axes.set_xlabel("chromosome")
    number = code.to_numpy()
    return where["position"].to_numpy() / 1e6 + (stops - high)[number], number % 2 == 1


def _cells(x: Array, y: Array) -> NDArray[np.int32]:
    across, up = (
        ((values - values.min()) * ((count - 1) / (np.ptp(values) or 1))).astype(np.int32)
        for values, count in zip((x, np.arcsinh(y / _LINEAR)), _CELLS, strict=True)
    )
    return np.asarray(across * _CELLS[1] + up)


def _name_peaks(axes: Axes, peaks: Sequence[tuple[str, float, float]]) -> None:
    """The strongest first, and none on top of another."""
    taken: list[Array] = []
    for name, x, y in peaks:
        spot = (axes.transScale + axes.transLimits).transform((x, y))
        half = 0.0065 * len(name)
        spot = np.array([np.clip(spot[0], half, 1 - half), spot[1] + np.copysign(0.035, y), half])
        clear = (abs(spot[0] - u) > half + w or abs(spot[1] - v) > 0.045 for u, v, w in taken)
        if len(taken) < _LABELS and all(clear):
            taken.append(spot)
            text = axes.text(spot[0], spot[1], name, transform=axes.transAxes, parse_math=False)
            text.set(ha="center", va="center", size=8, bbox=_BACKING)
            axes.plot(x, y, "o", ms=4.5, mfc="none", mec="black", mew=0.7)


def manhattan_plot(features: Features, result: Screen, leads: list[int]) -> Picture:
    """Each tested feature that has a position, above or below the axis by its direction."""
    where = places(features).drop("gene")
    shown = np.flatnonzero(where["position"].is_not_null().to_numpy() & (result.n >= result.r))
    y, found = _heights(result.log_pvalue[shown]), result.reject[shown]
    tallest, weakest = max(y.max(), 2), y[found].min(initial=np.inf)
    y[result.direction[shown] < 0] *= -1
    with styled():
        picture = Picture(4.4, 7.4)
        picture.live_text = True
        axes = picture.add_subplot()
        x, shaded = _genome_axis(axes, where[shown])
        cells = _cells(x, y)
        for colour, size, among in (
            ("#8c8c8c", 2.2, ~found & ~shaded),
            ("#c2c2c2", 2.2, ~found & shaded),
            (RED, 3, found & (y > 0)),
            (BLUE, 3, found & (y < 0)),
        ):
            grid = np.full(np.prod(_CELLS), -1)
            grid[cells[among]] = np.flatnonzero(among)
            kept = grid[grid >= 0]
            axes.plot(x[kept], y[kept], "o", color=colour, ms=size, mew=0, rasterized=True)
        for level in (weakest, -weakest) if found.any() else ():
            axes.axhline(level, color="#333333", ls="--", lw=0.7)
        axes.axhline(0, color="white", lw=0.7)
        _height_axis(axes, _HEIGHT, tallest)
        reach = tallest * (1.15 if axes.get_yscale() == "linear" else 1.3 * tallest**0.1)
        axes.set_ylim(-reach, reach)
        for text, height, colour in ("positive", 0.75, RED), ("negative", 0.25, BLUE):
            axes.text(
                1.01, height, text, transform=axes.transAxes, rotation=90, va="center", c=colour
            )
        names = (features.labels if features.gene is None else features.gene).gather(leads)
        spots = zip(names, shown.searchsorted(leads), strict=True)
        _name_peaks(axes, [(clipped(name, 20), x[i], y[i]) for name, i in spots])
    return picture


def _quantiles(values: Array) -> tuple[Array, Array]:
    """Some hundred order statistics, with all of the smallest, and −log10 of a uniform's."""
    ordered = np.sort(values[~np.isnan(values)])
    ranks = np.unique(np.geomspace(1, max(len(ordered), 1), 400).round().astype(int))
    ranks = ranks[: len(ordered)]
    return -np.log10((ranks - 0.5) / len(ordered)), ordered[ranks - 1]


def qq_plot(features: Features, result: Screen) -> Picture:
    """The directional p-values, and beside them each study's own two-sided ones."""
    own = (_quantiles(-np.abs(z)) for z in features.z.T)
    panels = {
        "The directional test": [_quantiles(result.log_pvalue)],
        "Each study alone": [(x, special.log_ndtr(z) + np.log(2)) for x, z in own],
    }
    with styled():
        picture = Picture(3.6, 7.4)
        picture.live_text = True
        for axes, (title, curves) in zip(picture.subplots(1, 2), panels.items(), strict=True):
            coloured = 1 < len(curves) <= _COLOURS
            widest = tallest = max(x.max(initial=1) for x, _ in curves)
            for number, (x, log_p) in enumerate(curves):
                y = _heights(log_p)
                tallest = y.max(initial=tallest)
                (line,) = axes.plot(x, y, "o", ms=2.8, mew=0, rasterized=True)
                if coloured:
                    line.set_label(clipped(numbered(features.studies)[number], 28))
                else:
                    line.set_color("#333333")
            diagonal = np.linspace(0, widest)
            axes.plot(diagonal, diagonal, color=GREY, ls="--", lw=1)
            _height_axis(axes, f"observed {_HEIGHT}", tallest)
            axes.set(title=title, xlabel=f"expected {_HEIGHT}", xlim=0, ylim=(0, 1.1 * tallest))
            if coloured:
                legend = picture.legend(loc="outside lower center", ncols=3, markerscale=2.5)
                for text in legend.get_texts():
                    text.set(parse_math=False, size=9)
    return picture
