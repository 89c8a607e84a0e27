"""What the notebooks use to check their parameters, and to show and keep their results."""

import os
from base64 import b64encode
from collections.abc import Callable, Iterable, Mapping
from contextvars import ContextVar
from functools import wraps
from inspect import getmembers, isfunction
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import polars as pl
from IPython.display import display
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from ..base import _html
from ..base._output import to_csv
from ..base._records import storable, versions
from ..base._style import Picture, image_tag, reference_line, styled
from . import FIGURE_MARK, FIGURES_VARIABLE, RECORD_KEY
from ._ranges import check_ranges
from .claims import check_claims
from .claims._scoreboard import claims_html, tally

_Class = TypeVar("_Class", bound=type)

# A chapter's figures have the book's style, although no global setting is changed. Matplotlib reads
# its settings when an artist is made, so the style must be in force during each call that may make
# one. Those methods call one another some hundred times for each figure, and entering the style is
# slow, so only the outermost call enters it.
_style_in_force = ContextVar("style_in_force", default=False)


def _in_style(method: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(method)
    def call(*arguments: Any, **options: Any) -> Any:
        if _style_in_force.get():
            return method(*arguments, **options)
        token = _style_in_force.set(True)
        try:
            with styled():
                return method(*arguments, **options)
        finally:
            _style_in_force.reset(token)

    return call


def _styled_methods(cls: _Class) -> _Class:
    """Make every public method of the class, except the getters, run in the book's style."""
    for name, method in getmembers(cls, isfunction):
        if not name.startswith(("_", "get_")):
            setattr(cls, name, _in_style(method))
    return cls


@_styled_methods
class _StyledPicture(Picture):
    pass


@_styled_methods
class _StyledAxes(Axes):
    pass


def _show(html: str, **record: Any) -> None:
    """Display HTML. The ``record`` goes into the output's metadata, where a batch run finds it."""
    display({"text/html": html}, raw=True, metadata={RECORD_KEY: record} if record else {})


def _csv(data: Mapping[str, ArrayLike]) -> bytes:
    """A figure's data with one row per point. The arrays are broadcast against each other."""
    arrays = np.broadcast_arrays(*(np.asarray(values) for values in data.values()))
    columns = {name: array.ravel() for name, array in zip(data, arrays, strict=True)}
    return to_csv(pl.DataFrame(columns, nan_to_null=True))


class Chapter:
    """A notebook's link to ``dirrep reproduce`` and ``dirrep sweep``.

    ``Chapter(name, **parameters)`` checks the parameters. The book's style goes with the chapter's
    own figures, and Matplotlib's settings stay as they are.

    Attributes:
        name: The notebook's name, with which the names of its figures' files begin.
        versions: Those of Python, dirrep and the packages that it uses.

    >>> chapter = Chapter("mine", n=8, alpha=0.05)
    >>> chapter.axes("effect", "power").get_ylabel()
    'power'
    """

    def __init__(self, name: str, **parameters: Any) -> None:
        check_ranges(parameters)
        self.name = name
        self.versions = versions()

    def say(self, markdown: str) -> None:
        """Show prose that has computed numbers in it. It is not for users' text."""
        display({"text/markdown": markdown}, raw=True)

    def note(self, *paragraphs: str) -> None:
        """Show plain text, whatever characters it holds."""
        _show(_html.paragraphs(*paragraphs))

    def table(self, columns: Mapping[str, Iterable[object]], *, fold: str = "") -> None:
        """Show a table, given by its columns. A long one folds away behind the text ``fold``."""
        _show(_html.table(columns, fold))

    def axes(self, xlabel: str, ylabel: str, *, height: float = 3.9, whole_x: bool = False) -> Axes:
        """Start a figure, and return its axes. ``whole_x`` keeps the x-ticks on whole numbers."""
        with styled():
            axes: Axes = _StyledPicture(height).add_subplot(axes_class=_StyledAxes)
        axes.set(xlabel=xlabel, ylabel=ylabel)
        if whole_x:
            axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        return axes

    def level(self, axes: Axes, height: float, label: str = "α") -> None:
        """Draw a labelled horizontal reference line."""
        reference_line(axes, height, label)

    def figure(
        self,
        drawing: Axes | Figure,
        name: str,
        data: Mapping[str, ArrayLike],
        *,
        caption: str,
        alt: str,
    ) -> None:
        """Show a figure. In a batch run, also save it as SVG, PDF and PNG, and its data as CSV."""
        picture = drawing.get_figure(root=True)
        if not isinstance(picture, Picture):
            raise TypeError("drawing must come from Chapter.axes or from one of dirrep's plots")
        if not picture.legends:
            with styled():
                picture.legend_above()
        svg = picture.render("svg")
        picture.set_layout_engine("none")  # so that all formats share one layout
        png = picture.render("png")
        html = _html.figure(image_tag(svg, alt, picture), caption)

        folder = os.environ.get(FIGURES_VARIABLE)
        if folder:
            stem = f"{self.name}_{name}"
            contents = {"svg": svg, "png": png, "pdf": picture.render("pdf"), "csv": _csv(data)}
            for suffix, content in contents.items():
                Path(folder, f"{stem}.{suffix}").write_bytes(content)
            mark = FIGURE_MARK.format(_html.text(stem))
            html = html.replace("</figcaption>", f"{mark}</figcaption>")
        forms = {"text/html": html, "image/png": b64encode(png).decode(), "text/plain": alt}
        display(forms, raw=True)

    def record(self, **values: Any) -> None:
        """Keep scalars, which become columns of a sweep's ``results.csv``."""
        plain = {name: np.asarray(value).item() for name, value in values.items()}
        _show("", values=storable(plain))

    def check(self) -> None:
        """Check this chapter's claims at their own fixed settings, and raise if any fails."""
        claims = check_claims(self.name)
        failed = [claim["id"] for claim in claims if claim["status"] == "failed"]
        summary = f"<summary>{tally(claims)}</summary>"
        note = _html.paragraphs("These checks use fixed settings, whatever the parameters above.")
        opening = '<details class="checks" open>' if failed else '<details class="checks">'
        _show(f"{opening}{summary}{note}{claims_html(claims)}</details>", claims=claims)
        if failed:
            raise AssertionError(f"failed claims: {', '.join(failed)}")
