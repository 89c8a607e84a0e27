"""The forest plot, and what it marks."""

from collections.abc import Collection, Mapping

import numpy as np
from matplotlib.figure import Figure

from ..base._arguments import design
from ..base._style import Picture, styled
from ..base._types import Alternative, Correction, Method
from ..stats._combine import METHODS
from ..stats._corrections import Settings, side_of
from ..stats._power import cutoff
from ._effects import pooled_effect, tail_to_reach
from ._forest_panel import Marks
from ._forest_table import lay_out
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
