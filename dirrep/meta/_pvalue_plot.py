"""The directional p-value against r."""

from collections.abc import Iterable

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from ..base._arguments import level
from ..base._style import BLUE, GREEN, GREY, RED, Picture, reference_line, styled
from ..base._types import Correction, Method
from ..stats._corrections import Settings
from ..stats._directional import every_log_pvalue
from ._studies import Studies

_LOOKS: dict[Correction, tuple[str, str, str, str]] = {
    "double": ("always doubled", GREY, "_", "-"),
    "published": ("published", BLUE, "o", "-"),
    "sharpest": ("sharpest (not peer reviewed)", GREEN, "x", "-"),
    "none": ("never doubled (may be invalid)", RED, "", ":"),
}


def pvalue_curves(studies: Studies, alpha: float, tests: Iterable[Settings]) -> Picture:
    """One curve needs no legend, and several differ in their correction."""
    curves = {
        test.correction: every_log_pvalue(studies.z, **test._asdict()) / np.log(10)
        for test in tests
    }
    height = np.log10(level(alpha))
    floor = np.floor(height) - 4
    with styled():
        picture = Picture()
        axes = picture.add_subplot()
        lowest = height - 1
        for correction, curve in curves.items():
            label, color, marker, line = (
                _LOOKS[correction] if len(curves) > 1 else ("", BLUE, "o", "-")
            )
            rs, values = np.arange(1, len(curve) + 1), np.maximum(curve, floor)
            lowest = min(lowest, values.min())
            marker = marker if len(rs) <= 40 else ""
            axes.plot(rs, values, color=color, marker=marker, ls=line, lw=1.3, label=label)
        reference_line(axes, height, "α")
        axes.set(xlabel="r, the number of studies that must agree", ylabel="p-value")
        axes.set_ylim(np.floor(lowest) - 0.2, 0.2)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        axes.yaxis.set_major_locator(MaxNLocator(integer=True))
        axes.yaxis.set_major_formatter(
            FuncFormatter(lambda y, _: f"{'≤ ' if y == floor else ''}{10.0**y:g}")
        )
        picture.legend_above()
    return picture


def pvalue_plot(
    studies: Studies, *, alpha: float = 0.05, method: Method = "bonferroni", tau: float = 0.05
) -> Figure:
    """The directional p-value against r, under each correction.

    It is for learning how they differ: a test is valid only if both were chosen beforehand.

    Returns:
        A Matplotlib figure. Save it with its ``savefig``.

    >>> from dirrep import example_studies
    >>> pvalue_plot(example_studies("bcg")).axes[0].get_ylabel()
    'p-value'
    """
    return pvalue_curves(studies, alpha, (Settings(method, each, tau) for each in _LOOKS))
