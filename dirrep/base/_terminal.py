"""Plain text for a terminal."""

import textwrap
from collections.abc import Mapping, Sequence

from ._html import numeric
from ._wording import printable

_WIDTH = 76


def _table(columns: Mapping[str, Sequence[object]]) -> str:
    """Columns of numbers are set to the right. One very long cell does not widen its column."""
    padded = []
    for name, column in columns.items():
        cells = [printable(str(cell)) for cell in (name, *column)]
        width = min(max(map(len, cells)), 48)
        pad = str.rjust if numeric(cells[1:]) else str.ljust
        padded.append([pad(cell, width) for cell in cells])
    return "\n".join("  ".join(row).rstrip() for row in zip(*padded, strict=True))


def _paragraphs(parts: Sequence[str]) -> str:
    wrapper = textwrap.TextWrapper(_WIDTH, break_long_words=False, break_on_hyphens=False)
    return "\n".join(wrapper.fill(printable(part)) for part in parts)


def blocks(*parts: Sequence[str] | Mapping[str, Sequence[object]]) -> str:
    """Lists of paragraphs and tables of columns, with a blank line between them."""
    texts = (_table(part) if isinstance(part, Mapping) else _paragraphs(part) for part in parts)
    return "\n\n".join(filter(None, texts))
