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
# These methods call one another some hundred times a figure, and entering the style is slow.
_entered = ContextVar("entered", default=False)


def _in_style(method: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(method)
    def call(*arguments: Any, **options: Any) -> Any:
        if _entered.get():
            return method(*arguments, **options)
        token = _entered.set(True)
        try:
            with styled():
                return method(*arguments, **options)
        finally:
            _entered.reset(token)

    return call


def _styled_methods(kind: _Class) -> _Class:
    for name, method in getmembers(kind, isfunction):
        if not name.startswith(("_", "get_")):
            setattr(kind, name, _in_style(method))
    return kind


@_styled_methods
class _Picture(Picture):
    pass


@_styled_methods
class _Axes(Axes):
    pass


def styled_axes(height: float) -> Axes:
    with styled():
        axes: Axes = _Picture(height).add_subplot(axes_class=_Axes)
    return axes


def _show(html: str, **record: Any) -> None:
    display({"text/html": html}, raw=True, metadata={RECORD_KEY: record} if record else {})


def _csv(data: Mapping[str, ArrayLike]) -> bytes:
    columns = map(np.ravel, np.broadcast_arrays(*map(np.asarray, data.values())))
    return to_csv(pl.DataFrame(dict(zip(data, columns, strict=True)), nan_to_null=True))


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
        axes = styled_axes(height)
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
        content = {"svg": picture.render("svg")}
        picture.set_layout_engine("none")  # so that all formats share one layout
        content["png"] = picture.render("png")
        html = _html.figure(image_tag(content["svg"], alt, picture), caption)
        if folder := os.environ.get(FIGURES_VARIABLE):
            stem = f"{self.name}_{name}"
            content |= {"pdf": picture.render("pdf"), "csv": _csv(data)}
            for kind, value in content.items():
                Path(folder, f"{stem}.{kind}").write_bytes(value)
            mark = FIGURE_MARK.format(_html.text(stem))
            html = html.replace("</figcaption>", f"{mark}</figcaption>")
        png = b64encode(content["png"]).decode()
        display({"text/html": html, "image/png": png, "text/plain": alt}, raw=True)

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
        opening = f'<details class="checks"{" open" * bool(failed)}>'
        _show(f"{opening}{summary}{note}{claims_html(claims)}</details>", claims=claims)
        if failed:
            raise AssertionError(f"failed claims: {', '.join(failed)}")
