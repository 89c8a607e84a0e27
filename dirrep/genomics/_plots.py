"""The figures of a screen."""

import re
from collections.abc import Sequence

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter
from numpy.typing import NDArray
from scipy import special

from ..base._arguments import whole
from ..base._style import BLUE, GREY, RED, Picture, styled
from ..base._types import Array, Flags
from ..base._wording import clipped, numbered
from ._checks import Checks
from ._features import Features
from ._loci import loci, places, strongest
from ._procedures import Screen

_LABELLED = 300  # rows
SIGNED = LinearSegmentedColormap.from_list("signs", [BLUE, "white", RED]).with_extremes(bad="#bbb")


def heat_map(
    features: Features, result: Screen, *, top: int = 30, distance: int | None = None
) -> Figure:
    r"""Draw the z-scores of the features with the smallest adjusted p-values.

    Args:
        features: What :func:`read_features` returned.
        result: What :func:`screen` returned for them.
        top: How many features to draw.
        distance: Draws only lead variants, by leaving out each variant within this many bases of
            a stronger one that is drawn. Pairs of a variant and a gene compete within their gene.

    Returns:
        A Matplotlib figure, with one row a feature and one column a study. Discoveries get a star.

    >>> import io, dirrep
    >>> features = dirrep.read_features(io.StringIO("gene,a,b\ng1,0.4,-1\ng2,4.5,3.9"))
    >>> figure = heat_map(features, dirrep.screen(features, 2))
    >>> [label.get_text() for label in figure.axes[0].get_yticklabels()]
    ['* g2', 'g1']
    """
    top = whole("top", top)
    if not result.tested:
        raise ValueError("no feature was tested, so there is nothing to draw")
    if distance is None:
        return heat_map_of(features, result, strongest(result, top))
    leads = loci(features, result, whole("distance", distance, 0))
    return heat_map_of(features, result, leads["index"].head(top).to_numpy())


def heat_map_of(features: Features, result: Screen, chosen: NDArray[np.intp]) -> Picture:
    z, n = features.z[chosen], len(features.studies)
    most = 28 if features.gene is None else 40
    labels = [
        "* " * bool(found) + clipped(label, most)
        for label, found in zip(features.labels[chosen], result.reject[chosen], strict=True)
    ]
    with styled():
        picture = Picture(2.5 + 0.21 * min(len(z), _LABELLED))
        picture.live_text = True
        axes = picture.add_subplot(ylim=(len(z) - 0.4, -0.6))
        if len(z) <= _LABELLED:
            axes.set_yticks(range(len(z)), labels, parse_math=False, size=9.5)
        axes.tick_params(axis="y", length=0)
        axes.spines["left"].set_visible(False)
        x, y = np.arange(n + 1) + 0.5, np.arange(len(z) + 1) - 0.5
        mesh = axes.pcolormesh(
            x, y, np.clip(z, -9, 9), cmap=SIGNED, vmin=-8, vmax=8, ec="white", lw=0.3 * (n <= 60)
        )
        mesh.set_rasterized(n > 20)
        if n <= 20:
            names = [clipped(name, 26) for name in numbered(features.studies)]
            axes.set_xticks(x[1:] - 0.5, names, parse_math=False, size=9.5, rotation=35, ha="right")
        else:
            axes.set_xlabel("study")
            axes.locator_params(axis="x", integer=True)
        if n <= 10:
            for (row, column), value in np.ndenumerate(z):
                text = "" if np.isnan(value) else f"{value:.1f}".replace("-", "−")
                colour = "white" if abs(value) > 6 else "black"
                axes.text(column + 1, row, text, ha="center", va="center", size=8.5, color=colour)
        axes.grid(False)
        picture.colorbar(mesh, label="z-score (grey: missing)", extend="both", aspect=30)
    return picture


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


_WRITTEN = 6  # up to this many studies, each cell shows its number
#: For each check of a pair: its title, its colours and their range, and its format.
_PAIRS = {
    "frequency_agreement": ("Frequencies agree", SIGNED.reversed(), (0, 1), "{:.0%}"),
    "sign_agreement": ("Strong signs agree", SIGNED.reversed(), (0, 1), "{:.0%}"),
    "null_correlation": ("Null correlation", SIGNED, (-0.4, 0.4), "{:z.2f}"),
}


def _study_ticks(axes: Axes, *names: str) -> None:
    for name in names:
        getattr(axes, name).set_major_locator(
            MaxNLocator(_WRITTEN + 1, integer=True, min_n_ticks=1)
        )
    axes.tick_params(labelsize=9)
    axes.set_xlabel("study", size=9.5)


def _pair_panel(picture: Picture, axes: Axes, values: pl.Series, n: int) -> None:
    title, colours, limits, form = _PAIRS[values.name]
    first, second = np.triu_indices(n, 1)  # the order of the pairs
    scale = ScalarMappable(Normalize(*limits), colours)
    image = np.zeros((n - 1, n - 1, 4))
    image[second - 1, first] = scale.to_rgba(values.to_numpy())
    axes.imshow(image, extent=(0.5, n - 0.5, n + 0.5, 1.5), interpolation="none")
    if n <= _WRITTEN:
        for x, y, value in zip(first.tolist(), second.tolist(), values, strict=True):
            if value is not None:
                text = form.format(value).replace("-", "−")
                ink = "white" if image[y - 1, x, :3].sum() < 1.5 else "black"
                axes.text(x + 1, y + 1, text, ha="center", va="center", size=12 - 0.7 * n, c=ink)
    else:
        bar = picture.colorbar(scale, cax=axes.inset_axes((0.78, 0.5, 0.05, 0.45)))
        bar.set_ticks(limits, labels=[form.format(end).replace("-", "−") for end in limits], size=8)
    axes.set_title(title)
    axes.grid(False)
    _study_ticks(axes, "xaxis", "yaxis")


def checks_plot(checks: Checks) -> Picture:
    studies, n = checks.studies, len(checks.studies)
    pairs = [checks.pairs[name] for name in _PAIRS if checks.pairs[name].count()]
    with styled():
        heights = [1.9, min(0.55 * n, 2.8)] if pairs else [1.9]
        picture = Picture(sum(heights) + 0.7 * bool(pairs), 7.4)
        grid = picture.add_gridspec(len(heights), 6, height_ratios=heights)
        matched, inflation = picture.add_subplot(grid[0, :3]), picture.add_subplot(grid[0, 3:])
        for axes, name, title in (
            (matched, "matched", "Share of features matched"),
            (inflation, "inflation", "Inflation λ"),
        ):
            values = studies[name].to_numpy()
            axes.plot(range(1, n + 1), values, "o", color=BLUE, ms=6 if n < 20 else 3)
            axes.axhline(1, color=GREY, ls="--", lw=1, zorder=1)
            top = 1.1 * values.max(where=np.isfinite(values), initial=1)
            axes.set(title=title, xlim=(0.5, n + 0.5), ylim=(0, top))
            _study_ticks(axes, "xaxis")
        matched.yaxis.set_major_formatter(PercentFormatter(1))
        for place, column in enumerate(pairs):
            width = 6 // len(pairs)
            axes = picture.add_subplot(grid[1, place * width : (place + 1) * width])
            _pair_panel(picture, axes, column, n)
    return picture
