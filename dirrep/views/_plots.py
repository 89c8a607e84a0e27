"""Figures of users' own data. Their labels are drawn as plain text, whatever they hold."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from ..stats._checks import whole
from ..stats._combine import METHODS
from ..stats._directional import directional_test
from ..stats._screen import Screen
from ..stats.theory import threshold
from ..tables._errors import printable
from ..tables._features import Features
from ..tables._studies import Studies
from ._style import BLUE, GREEN, GREY, ORANGE, RED, Picture, styled

_Z95 = threshold(1, 1, alpha=0.025)
_Z_SHOWN = 12  # larger z-scores are drawn at the edge, or they would flatten the rest
_LABELLED_ROWS = 300


def _short(label: str, most: int = 28) -> str:
    text = printable(label)
    return text if len(text) <= most else text[: most - 1] + "…"


def _rows(picture: Picture, labels: Sequence[str]) -> Axes:
    """Lay a figure out with one labelled row for each label, from the top."""
    picture.clear()
    picture.live_text = True
    picture.set_size_inches(6.2, 1.9 + 0.21 * min(len(labels), _LABELLED_ROWS))
    axes = picture.add_subplot()
    if len(labels) <= _LABELLED_ROWS:
        axes.set_yticks(range(len(labels)), [_short(x) for x in labels], parse_math=False, size=9.5)
    axes.set_ylim(len(labels) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)
    return axes


def draw_forest(
    picture: Picture, studies: Studies, r: int | None, alpha: float, method: str, correction: str
) -> None:
    z = studies.z
    axes = _rows(picture, studies.labels)
    if studies.estimate is None or studies.se is None:
        estimate, se, label = np.clip(z, -_Z_SHOWN, _Z_SHOWN), np.ones_like(z), "z-score"
    else:
        estimate, se, label = studies.estimate, studies.se, studies.measure
    row = np.arange(len(z))
    axes.axvline(0, color=GREY, lw=1)
    axes.hlines(row, estimate - _Z95 * se, estimate + _Z95 * se, color="#444444", lw=1.2)
    passing = np.zeros(len(z), bool)
    if r is not None:
        rule = method if METHODS[method].single else "bonferroni"
        t = threshold(len(z), r, alpha=alpha, method=rule, correction=correction)
        passing = np.abs(z) >= t
        name = f"{METHODS[rule].label} threshold for r = {r} (z = ±{t:.2f})"
        axes.plot(
            np.r_[-t * se, t * se], np.r_[row, row], "|", color=ORANGE, ms=11, mew=2, label=name
        )
    for shown, marker, colour, name in (
        (passing & (z < 0), "<", BLUE, "past it, negative"),
        (passing & (z > 0), ">", RED, "past it, positive"),
        (~passing, "o", "#444444", "_rest"),
    ):
        if shown.any():
            text = name if name == "_rest" else f"{name}: {shown.sum()}"
            axes.plot(estimate[shown], row[shown], marker, color=colour, ms=6.5, label=text)
    for index in np.flatnonzero(np.abs(z) > _Z_SHOWN) if studies.estimate is None else ():
        side = "left" if z[index] < 0 else "right"
        place = np.sign(z[index]) * (_Z_SHOWN - 2.2), float(index)
        axes.annotate(f"z = {z[index]:.3g}", place, ha=side, va="center", size=8)
    axes.set_xlabel(f"{_short(label, 34)}, with 95% interval", parse_math=False)
    axes.tick_params(axis="x", labeltop=len(z) > 40)
    picture.legend_above(1)


def forest_plot(
    studies: Studies,
    r: int | None = None,
    *,
    alpha: float = 0.05,
    method: str = "bonferroni",
    correction: str = "published",
) -> Figure:
    """Each study's estimate and 95% interval, with the thresholds that r studies must pass.

    Only Bonferroni and Šidák have such thresholds; other methods show Bonferroni's.
    """
    with styled():
        picture = Picture()
        draw_forest(picture, studies, r, alpha, method, correction)
    return picture


def pvalue_plot(
    studies: Studies, *, alpha: float = 0.05, method: str = "bonferroni", tau: float = 0.05
) -> Figure:
    """The directional p-value against r, under each correction."""
    rs = np.arange(1, len(studies.z) + 1)
    level = np.log10(alpha)
    floor = np.floor(level) - 4
    looks = {
        "double": ("always doubled", GREY, "_", "-"),
        "published": ("published", BLUE, "o", "-"),
        "sharp": ("sharp (not peer reviewed)", GREEN, "x", "-"),
        "none": ("never doubled (may be invalid)", RED, "", ":"),
    }
    with styled():
        picture = Picture()
        axes = picture.add_subplot()
        lowest = level - 1
        for correction, (label, colour, marker, line) in looks.items():
            tests = (
                directional_test(studies.z, int(r), method=method, correction=correction, tau=tau)
                for r in rs
            )
            values = np.maximum([test.log10_pvalue for test in tests], floor)
            lowest = min(lowest, values.min())
            marker = marker if len(rs) <= 40 else ""
            axes.plot(rs, values, color=colour, marker=marker, ls=line, lw=1.3, label=label)
        axes.axhline(level, color="black", ls="--", lw=1)
        axes.annotate(
            f"α = {alpha:g}",
            (1, level),
            (0, -13),
            xycoords=("axes fraction", "data"),
            textcoords="offset points",
            ha="right",
        )
        axes.set(xlabel="r, the number of studies that must agree", ylabel="p-value")
        axes.set_ylim(np.floor(lowest) - 0.2, 0.2)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        axes.yaxis.set_major_locator(MaxNLocator(integer=True))
        axes.yaxis.set_major_formatter(
            FuncFormatter(lambda y, _: f"{'≤ ' if y == floor else ''}{10.0**y:g}")
        )
        picture.legend_above()
    return picture


def strongest(result: Screen, top: int) -> list[int]:
    """The tested features with the smallest adjusted p-values, then the smallest p-values."""
    order = np.lexsort((result.log_pvalue, result.log_adjusted_pvalue))
    return list(order[: min(whole("top", top), result.tested)].tolist())


def heat_map(features: Features, result: Screen, *, top: int = 30) -> Figure:
    """The z-scores of the features with the smallest adjusted p-values. Discoveries get a star."""
    chosen = strongest(result, top)
    if not chosen:
        raise ValueError("no feature was tested, so there is nothing to draw")
    z = features.z[chosen]
    labels = [("* " if result.reject[i] else "") + features.labels[i] for i in chosen]
    colours = LinearSegmentedColormap.from_list("signs", [BLUE, "white", RED]).with_extremes(
        bad="#bbbbbb"
    )
    with styled():
        picture = Picture()
        axes = _rows(picture, labels)
        picture.set_figheight(picture.get_figheight() + 0.6)
        x, y = np.arange(z.shape[1] + 1) - 0.5, np.arange(len(z) + 1) - 0.5
        mesh = axes.pcolormesh(
            x, y, np.clip(z, -9, 9), cmap=colours, vmin=-8, vmax=8, ec="white", lw=0.3
        )
        if z.shape[1] <= 30:
            names = [_short(name, 22) for name in features.studies]
            axes.set_xticks(x[1:] - 0.5, names, parse_math=False, size=9.5, rotation=35, ha="right")
        if z.shape[1] <= 10:
            for (row, column), value in np.ndenumerate(z):
                text = "" if np.isnan(value) else f"{value:.1f}".replace("-", "−")
                colour = "white" if abs(value) > 6 else "black"
                axes.text(column, row, text, ha="center", va="center", size=8.5, color=colour)
        axes.grid(False)
        picture.colorbar(mesh, label="z-score (grey: missing)", extend="both", aspect=30)
    return picture
