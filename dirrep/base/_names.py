"""Names of files and features, which often differ only near their ends."""

from collections.abc import Sequence

from ..tables._errors import printable


def clipped(name: str, most: int) -> str:
    """A long name loses its middle."""
    text, head = printable(name), (most - 1) // 2
    return text if len(text) <= most else f"{text[:head]}…{text[head + 1 - most :]}"


def numbered(names: Sequence[str]) -> list[str]:
    """Studies keep one number in every table and figure, unless their names end in it."""
    pairs = list(enumerate(names, 1))
    needless = len(names) == 1 or all(name.endswith(f" {number}") for number, name in pairs)
    return [name if needless else f"{number}: {name}" for number, name in pairs]
