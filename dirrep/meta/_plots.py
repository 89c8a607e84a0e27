"""The forest plot and the plot of p-values, and what they mark."""

from collections.abc import Collection, Iterable, Mapping

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from ..base._arguments import design, level
from ..base._style import BLUE, GREEN, GREY, RED, Picture, reference_line, styled
from ..base._types import Alternative, Correction, Method
from ..stats._combine import METHODS
from ..stats._corrections import Settings, side_of
from ..stats._directional import every_log_pvalue
from ..stats._power import cutoff
from ._effects import pooled_effect, tail_to_reach
from ._forest import Marks, lay_out
from ._signs import study_signs
from ._studies import Studies
from ._terms import Terms


def marked_forest(
    studies: Studies,
    alpha: float,
    settings: Settings,
    rs: Mapping[int, int],
    starred: Collection[int],
    left_out: tuple[int, ...] = (),
) -> Picture:
    """``rs`` has an r for each sign that gets a threshold. Named studies of the ``starred`` signs
    are marked.
    """
    terms, independent = Terms(studies), not settings.correlated
    n = int(np.count_nonzero(~np.isnan(studies.z)))
    tails = {sign: tail_to_reach(*design(n, r), alpha, settings) for sign, r in rs.items()}
    named = study_signs(studies.z, alpha=alpha, alternative=settings.alternative).sign
    marks = Marks(
        {sign: (rs[sign], float(cutoff(tail))) for sign, tail in tails.items()},
        METHODS[settings.method].label,
        named * np.isin(named, list(starred)) * independent,
        left_out,
        pooled_effect(*terms.effects) if terms.effects and independent and n > 1 else None,
    )

    def draw(narrow: bool = False) -> Picture:
        with styled():
            return lay_out(terms, marks, narrow)

    picture = draw()
    picture.for_phones = lambda: draw(narrow=True)
    return picture


def forest_plot(
    studies: Studies,
    r: int | None = None,
    *,
    alpha: float = 0.05,
    method: Method = "bonferroni",
    correction: Correction = "published",
    correlated: bool = False,
    alternative: Alternative = "two-sided",
) -> Figure:
    """Each study's estimate and 95% interval, with the threshold that r studies must pass.

    Ratios are on a ratio axis. A marker's area is the study's weight in :func:`pooled_effect`,
    whose mean is the diamond, and a star marks the studies that :func:`study_signs` names.
    ``correlated`` leaves those out, since they need independent studies. Only Bonferroni and Šidák
    have thresholds; other methods show Bonferroni's. The options are those of :func:`analyze`.

    Returns:
        A Matplotlib figure, 7 inches wide. Save it with its ``savefig``.

    >>> from dirrep import example_studies
    >>> forest_plot(example_studies("bcg"), 6).axes[0].get_xscale()
    'log'
    """
    settings = Settings(method, correction, 1, correlated, alternative).checked()
    if not METHODS[method].single:
        settings = settings._replace(method="bonferroni")
    signs = [side] if (side := side_of(alternative)) else [-1, 1]
    return marked_forest(
        studies, alpha, settings, {} if r is None else dict.fromkeys(signs, r), signs
    )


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
