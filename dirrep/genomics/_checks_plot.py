"""The checks across studies, as pictures. Studies go by their numbers."""

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.ticker import MaxNLocator, PercentFormatter

from ..base._style import BLUE, GREY, Picture, styled
from ._checks import Checks
from ._heat_map import SIGNED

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
