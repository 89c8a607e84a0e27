"""A figure that is laid out by hand, in inches down from its top, for tables around a plot."""

from functools import cache
from typing import Any

from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.lines import Line2D
from matplotlib.transforms import Affine2D, Bbox

from ..base._style import INK, Picture
from ..base._wording import printable

SIZE = 8.5  # of the type, in points


@cache
def _advance(character: str) -> float:
    """In ems. A browser draws what the font lacks, and a Chinese character fills an em."""
    font = get_font(findfont(FontProperties(family=["DejaVu Sans"])))
    font.set_size(100, 72)
    known = font.get_char_index(ord(character))
    return font.load_char(ord(character)).linearHoriAdvance / 65536 / 100 if known else 1


def width(text: str, bold: bool = False) -> float:
    """In inches, with a little to spare for hinting."""
    return sum(map(_advance, text)) * SIZE / 72 * (1.17 if bold else 1.03)


def fitted(text: str, room: float, bold: bool = False) -> str:
    """Cut from the middle, since a label's end (a year, an arm) often tells it from the next."""
    text = printable(text)
    if width(text, bold) <= room + 1e-9:
        return text
    cuts = (f"{text[:keep]}…{text[-min(keep, 7) :]}" for keep in range(min(len(text), 150), 0, -1))
    return next((cut for cut in cuts if width(cut, bold) <= room), "…")


class Sheet:
    def __init__(self, picture: Picture, across: float, down: float) -> None:
        picture.set_layout_engine(None)
        picture.set_size_inches(across, down)
        picture.live_text = True
        self.picture, self.across = picture, across
        self._fractions = Affine2D().scale(1 / across, -1 / down).translate(0, 1)
        self.inches = self._fractions + picture.transFigure

    def place(self, axes: Axes, left: float, right: float, top: float, bottom: float) -> None:
        axes.set_position(Bbox(self._fractions.transform([[left, bottom], [right, top]])))

    def write(self, x: float, y: float, text: str, bold: bool = False, **style: Any) -> None:
        """``y`` is the middle of the line."""
        style = {"size": SIZE, "color": INK, "weight": "bold" if bold else "normal", **style}
        if text:
            self.picture.text(x, y + 0.04, text, transform=self.inches, parse_math=False, **style)

    def rule(self, y: float, color: str = INK, lw: float = 0.7) -> None:
        """A line from margin to margin, behind the plot."""
        line = Line2D([0.05, self.across - 0.05], [y, y], lw=lw, color=color, zorder=-1)
        line.set(transform=self.inches, solid_capstyle="butt")
        self.picture.add_artist(line)
