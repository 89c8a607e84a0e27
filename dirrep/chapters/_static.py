"""An explorer for pages that have no kernel: every frame is computed here and looked up there."""

import gzip
import json
from base64 import b64encode
from functools import lru_cache
from html import escape
from importlib.resources import files
from typing import Any

import numpy as np

from ..base._style import image_tag
from ._explorers import LEVELS, SLIDER_END, Explorer, Frame, ticks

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
