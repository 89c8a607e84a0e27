"""The z-scores of a screen's top features."""

import numpy as np
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from numpy.typing import NDArray

from ..base._arguments import whole
from ..base._style import BLUE, RED, Picture, styled
from ..base._wording import clipped, numbered
from ._features import Features
from ._loci import loci, strongest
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
