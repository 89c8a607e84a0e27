"""The first stage of reading: any file or data frame becomes a grid of cells with row numbers.

Start with ``_grid``, which defines the result, and ``_open``, which tells the kinds of file apart.
``_bytes`` reads, decompresses and decodes, and ``_header`` finds the header. Each other file is a
reader: ``_text`` (with ``_bulk`` for speed), ``_workbook``, ``_typed`` and ``_programs``.
"""

from ._bytes import MEGABYTE
from ._grid import Grid, Request, is_number
from ._open import Source, contents, open_grid, source_name

__all__ = [
    "MEGABYTE",
    "Grid",
    "Request",
    "Source",
    "contents",
    "is_number",
    "open_grid",
    "source_name",
]
