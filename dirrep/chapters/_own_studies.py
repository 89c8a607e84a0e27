"""The explorer into which readers paste their own studies."""

from html import escape
from typing import cast

import ipywidgets as widgets
from numpy.typing import ArrayLike

from ..base import _html
from ..base._inputs import floats
from ..base._style import Picture, image_tag
from ..base._wording import format_pvalue
from ..meta._paste import pasted_studies
from ..meta._plots import forest_plot
from ..meta._terms import Terms
from ..stats._bounds import lower_bound
from ..stats._combine import METHODS
from ..stats._corrections import CORRECTIONS
from ..stats._directional import directional_test
from ._widgets import WIDE, Panel

_SCALES = {"as the table shows": None, "differences or logarithms": "difference", "ratios": "ratio"}


class _StudiesPanel(Panel):
    def __init__(self, z: ArrayLike | str, r: int | None, alpha: float) -> None:
        text = z if isinstance(z, str) else " ".join(map(repr, floats("z", z).ravel().tolist()))
        n = len(pasted_studies(z).z) if isinstance(z, str) else len(text.split())
        super().__init__(n, min(4, n) if r is None else r, alpha)
        self.z = widgets.Textarea(text, description="Studies", rows=6, **WIDE)
        self.scale = widgets.Dropdown(
            options=list(_SCALES.items()), description="Estimates are", **WIDE
        )
        methods = [(method.label, name) for name, method in METHODS.items()]
        self.method = widgets.Dropdown(options=methods, description="Method", **WIDE)
        self.correction = widgets.Dropdown(options=CORRECTIONS, description="Correction", **WIDE)
        hint = "Paste z-scores or a table. For a test that you will report, fix r beforehand."
        self._start(hint, self.z, self.scale, self.r, self.alpha, self.method, self.correction)

    def _redraw(self) -> None:
        try:
            studies = pasted_studies(self.z.value, self.scale.value)
        except ValueError as error:
            self.image.layout.display = "none"
            self.summary.value = f'<p role="alert"><b>{escape(str(error))}</b></p>'
            return
        self.r.max = len(studies.z)
        r, alpha = self.r.value, self.alpha.value
        choices = {"method": self.method.value, "correction": self.correction.value}
        test = directional_test(studies.z, r, **choices)
        bound = lower_bound(studies.z, alpha=alpha, **choices)
        self.figure = cast(Picture, forest_plot(studies, r, alpha=alpha, **choices))
        self.image.value, self.image.layout.display = self.figure.render("png", 130), None
        words = {0: "none", **{sign: Terms(studies).side(sign) for sign in (1, -1)}}
        side = f" ({words[bound.direction]})" if bound.count else ""
        left_out = (f"Line {line} was left out: {why}." for line, why in studies.skipped)
        self.summary.value = (
            f"<p>For {r} of {test.n}: p = <b>{format_pvalue(test.log_pvalue, 4)}</b>, "
            f"{'' if test.pvalue <= alpha else 'not '}rejected at α = {alpha:g}. "
            f"Direction: <b>{words[test.direction]}</b>. "
            f"Lower bound, from r = {bound.start}: <b>{bound.count}</b>{side}.</p>"
        ) + _html.paragraphs(test.reason, studies.how, *left_out, *studies.warnings)

    def _html(self) -> str:
        drawn = self.image.layout.display != "none"
        image = image_tag(self.figure.render("svg"), "Forest plot of the studies.") if drawn else ""
        return (
            "<div><p><i>A still picture: this explorer needs Jupyter."
            f"</i></p>{image}{self.summary.value}</div>"
        )


def explore_studies(
    z: ArrayLike | str = (2.9, 2.4, 3.3, 2.1, -0.4), r: int | None = None, alpha: float = 0.05
) -> widgets.VBox:
    r"""Paste studies, and see the forest plot, p-value, direction and lower bound. Needs Jupyter.

    Args:
        z: What the text area starts with: z-scores, or any text that the book's calculator
            takes. Under a header, it may be any table that :func:`read_studies` knows.
        r: How many studies must agree at first. By default 4, or all if there are fewer.
        alpha: The level.

    Returns:
        A widget to display, with the controls ``z``, ``scale``, ``r``, ``alpha``, ``method``
        and ``correction``.

    >>> explore_studies("A 0,58 0,2\nB 0,36 0,15\nC 0,99 0,3").r.max
    3
    """
    return _StudiesPanel(z, r, alpha)
