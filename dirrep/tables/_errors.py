"""What goes wrong with a table, and how that is put into words."""

import re
from collections.abc import Iterable
from itertools import islice
from typing import NamedTuple


class TableError(ValueError):
    """A table cannot be read without guessing. The message names the cause and the remedy."""


class Skipped(NamedTuple):
    """A row that was not used."""

    row: int  #: The line of a text file, the row of a sheet, or the position in a frame, from 1.
    reason: str


def printable(text: str) -> str:
    """Spell out the characters that would steer a terminal or break an SVG file."""
    controls = "[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]"
    return re.sub(controls, lambda match: ascii(match[0])[1:-1], text)


def quoted(value: object) -> str:
    text = printable(str(value))
    return f"'{text}'" if len(text) <= 70 else f"'{text[:67]}...'"


def listed(items: Iterable[object], most: int = 8) -> str:
    """The first few items, separated by commas."""
    shown = [str(item) for item in islice(items, most + 1)]
    return ", ".join(shown[:most]) + (", ..." if len(shown) > most else "")
