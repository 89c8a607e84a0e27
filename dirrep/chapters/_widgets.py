"""The explorers' sliders and figures, in Jupyter and on pages that have no kernel."""

import gzip
import json
from base64 import b64encode
from functools import lru_cache
from html import escape
from importlib.resources import files
from typing import Any

import ipywidgets as widgets
import numpy as np

from ..base._arguments import design, level, whole
from ..base._style import Picture, image_tag, reference_line, styled
from ._explorers import LEVELS, NULL_SPACE, POWER, SLIDER_END, TYPE1_ERROR, Explorer, Frame, ticks

_STEPS = 1000  # heights are stored in thousandths of the axis, well under a pixel


def levels_with(alpha: float) -> tuple[float, ...]:
    return tuple(sorted({*LEVELS, alpha}))


def _packed(frame: Frame) -> list[Any]:
    """Curves go as steps from point to point, which compress well. They end at the first NaN."""
    heights = np.rint(np.multiply(frame.curves, _STEPS / frame.top))
    heights[:, 1:] -= heights[:, :-1].copy()
    steps = [row[~np.isnan(row)].astype(int).tolist() for row in heights]
    axes = [
        frame.span,
        len(frame.curves[0]),
        frame.top,
        ticks(*frame.span, whole=True),
        ticks(0, frame.top, whole=False),
        frame.levels,
    ]
    return [axes, steps, frame.mark, frame.values, frame.sentence]


@lru_cache(maxsize=6)
def grid_data(explorer: Explorer, ns: tuple[int, ...], alphas: tuple[float, ...]) -> str:
    """Gzipped JSON in base 64. Its frames are indexed by n, then level, then r."""
    frames = [
        list(
            zip(
                *(map(_packed, explorer.frames(n, r, alphas)) for r in range(1, n + 1)), strict=True
            )
        )
        for n in ns
    ]
    data = {
        "ns": ns,
        "alphas": [f"{alpha:g}" for alpha in alphas],
        "steps": _STEPS,
        "series": explorer.series,
        "xlabel": explorer.xlabel,
        "ylabel": explorer.ylabel,
        "frames": frames,
    }
    return b64encode(
        gzip.compress(json.dumps(data, separators=(",", ":")).encode(), 6, mtime=0)
    ).decode()


def summary_html(explorer: Explorer, frame: Frame) -> str:
    values = "".join(
        f'<span>{escape(label)}: <b data-value="{escape(label)}">{escape(value)}</b>&ensp;</span> '
        for label, value in zip(explorer.readouts, frame.values, strict=True)
    )
    return f'<p class="values">{values}</p><p class="sentence">{escape(frame.sentence)}</p>'


def static_html(explorer: Explorer, n: int, r: int, alpha: float, frame: Frame, svg: bytes) -> str:
    ns, alphas = tuple(sorted({*range(2, SLIDER_END + 1), n})), levels_with(alpha)
    sliders = "".join(
        f'<label><span>{label}</span><input type="range" name="{name}" aria-label="{label}" '
        f'min="{low}" max="{high}" value="{value}" autocomplete="off"><output></output></label>'
        for name, label, low, high, value in (
            ("n", "Studies, n", ns[0], ns[0] + len(ns) - 1, ns[0] + ns.index(n)),
            ("r", "Must agree, r", 1, n, r),
            ("alpha", "Level, α", 0, len(alphas) - 1, alphas.index(alpha)),
        )
    )
    alt = f"{explorer.ylabel} against {explorer.xlabel}, at n = {n}, r = {r} and α = {alpha:g}."
    css, script = (
        files(__package__).joinpath(f"explorer.{kind}").read_text("utf-8") for kind in ("css", "js")
    )
    return (
        f'<div class="dirrep-explorer" data-explorer="{explorer.name}"><style>{css}</style>'
        f'<div class="controls" hidden><p class="hint">{escape(explorer.hint)}</p>{sliders}</div>'
        f'<div class="plot">{image_tag(svg, alt)}</div>'
        f'<div aria-live="polite">{summary_html(explorer, frame)}</div>'
        f'<script type="text/plain">{grid_data(explorer, ns, alphas)}</script>'
        f"<script>{script}</script></div>"
    )


_LOOKS: dict[str, dict[str, Any]] = {
    "solid": {},
    "dashed": {"ls": "--", "clip_on": False, "zorder": 3},  # stays in sight along the axis
    "dots": {"marker": "o", "lw": 1.2},
    "squares": {"marker": "s", "lw": 1.2},
    "band": {"lw": 9, "alpha": 0.35, "solid_capstyle": "round"},
}
WIDE = {"style": {"description_width": "7em"}, "layout": {"width": "95%", "max_width": "36em"}}


class Panel(widgets.VBox):  # type: ignore[misc]
    """Sliders for r and α, a figure and some words; and HTML for where there is no kernel."""

    def __init__(self, n: int, r: int, alpha: float) -> None:
        super().__init__()
        n, r = design(n, r)
        levels = [(f"{each:g}", each) for each in levels_with(level(alpha))]
        self.r = widgets.IntSlider(r, 1, n, description="Must agree, r", **WIDE)
        self.alpha = widgets.SelectionSlider(
            options=levels, value=alpha, description="Level, α", **WIDE
        )
        self.image = widgets.Image(format="png", layout={"width": "100%", "max_width": "620px"})
        self.summary = widgets.HTML(layout={"max_width": "620px"})
        self.figure = Picture()
        self._busy = False

    def _start(self, hint: str, *controls: Any) -> None:
        self.children = widgets.HTML(f"<i>{escape(hint)}</i>"), *controls, self.image, self.summary
        for control in controls:
            control.observe(self._changed, "value")
        self._changed()

    def _changed(self, _: object = None) -> None:
        if self._busy:  # narrowing r's range moves r, which must not start a second redraw
            return
        self._busy = True
        try:
            with styled():
                self._redraw()
        finally:
            self._busy = False

    def _redraw(self) -> None:
        raise NotImplementedError

    def _html(self) -> str:
        raise NotImplementedError

    def _repr_mimebundle_(self, **options: Any) -> dict[str, Any]:
        live = super()._repr_mimebundle_(**options)
        return {**live, "text/plain": "A dirrep explorer", "text/html": self._html()}


class _GridPanel(Panel):
    def __init__(self, explorer: Explorer, n: int, r: int | None, alpha: float) -> None:
        n = whole("n", n)
        super().__init__(n, min(explorer.opening(n), n) if r is None else r, alpha)
        self.explorer = explorer
        self.n = widgets.IntSlider(
            n, min(2, n), max(SLIDER_END, n), description="Studies, n", **WIDE
        )
        with styled():
            self._axes = self.figure.add_subplot(xlabel=explorer.xlabel, ylabel=explorer.ylabel)
            self._lines = [
                self._axes.plot(
                    [], [], color=series.colour, label=series.label, **_LOOKS[series.look]
                )[0]
                for series in explorer.series
            ]
            self.figure.legend_above(3)
        # Fixed margins keep the plot from jumping, and halve the time of a redraw.
        self.figure.set_layout_engine("none")
        self._axes.set_position((0.135, 0.14, 0.795, 0.71))
        self._marks: list[Any] = []
        self._start(explorer.hint, self.n, self.r, self.alpha)

    def _draw(self, frame: Frame) -> None:
        axes, (low, high) = self._axes, frame.span
        for line, curve in zip(self._lines, frame.curves, strict=True):
            line.set_data(np.linspace(low, high, len(curve)), curve)
        while self._marks:
            self._marks.pop().remove()
        for height, text in frame.levels:
            self._marks += reference_line(axes, height, text)
        if frame.mark is not None:
            text, above = f"r = {frame.mark}", axes.get_xaxis_transform()
            self._marks += [
                axes.axvline(frame.mark, color="#dddddd", lw=7, zorder=0),
                axes.text(frame.mark, 1.02, text, transform=above, ha="center"),
            ]
        axes.set_xticks(*zip(*ticks(low, high, whole=True), strict=True))
        axes.set_yticks(*zip(*ticks(0, frame.top, whole=False), strict=True))
        margin = 0.025 * max(high - low, 1)
        axes.set(xlim=(low - margin, high + margin), ylim=(0, frame.top))

    def _redraw(self) -> None:
        self.r.max = self.n.value
        (self._frame,) = self.explorer.frames(self.n.value, self.r.value, [self.alpha.value])
        self._draw(self._frame)
        self.image.value = self.figure.render("png", 150)
        self.summary.value = summary_html(self.explorer, self._frame)

    def _html(self) -> str:
        position = self.n.value, self.r.value, self.alpha.value
        return static_html(self.explorer, *position, self._frame, self.figure.render("svg"))


def explore_type1_error(n: int = 20, r: int | None = None, alpha: float = 0.1) -> widgets.VBox:
    """Sliders over the paper's Figure 1, with the exact size and whether the factor is needed.

    Args:
        n: The number of studies.
        r: How many must agree. By default a third of n, plus one, where the factor can go.
        alpha: The level.

    Returns:
        A widget to display in Jupyter, with the sliders ``n``, ``r`` and ``alpha``. They go on
        working in the saved notebook's HTML.

    >>> explore_type1_error(n=30).r.value
    11
    """
    return _GridPanel(TYPE1_ERROR, n, r, alpha)


def explore_null_space(n: int = 20, r: int | None = None, alpha: float = 0.05) -> widgets.VBox:
    """Sliders over the Type I error as the non-null effects grow, with one sign or with both.

    Args:
        n: The number of studies.
        r: How many must agree. By default a fifth of n, where mixed signs push the error past α.
        alpha: The level.

    Returns:
        A widget to display in Jupyter, with the sliders ``n``, ``r`` and ``alpha``. They go on
        working in the saved notebook's HTML.

    >>> explore_null_space(n=30).r.value
    6
    """
    return _GridPanel(NULL_SPACE, n, r, alpha)


def explore_power(n: int = 8, r: int | None = None, alpha: float = 0.05) -> widgets.VBox:
    """Sliders over the power with and without the factor, and the sample size that is saved.

    Args:
        n: The number of studies.
        r: How many must agree. By default the smallest r above (n + 1)/2.
        alpha: The level.

    Returns:
        A widget to display in Jupyter, with the sliders ``n``, ``r`` and ``alpha``. They go on
        working in the saved notebook's HTML.

    >>> explore_power(n=7).r.value
    5
    """
    return _GridPanel(POWER, n, r, alpha)
