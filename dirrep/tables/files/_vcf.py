"""GWAS-VCF, whose results are packed into one column as its FORMAT column says."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import polars as pl

from ...base._wording import listed, option, quoted
from .._errors import TableError
from ._grid import Grid, Request

_FIXED = ["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT"]
_FIELDS = "ES", "SE", "LP", "AF", "EZ"
_ID, _KEPT, _INFO, _FORMAT = 2, 5, 7, 8


def _unpacked(cells: pl.DataFrame, trait: int) -> pl.DataFrame:
    """Each row may list other fields, in another order."""
    order = pl.col(str(_FORMAT))
    formats = cells[str(_FORMAT)].drop_nulls().unique().to_list()
    parts = pl.col(str(trait)).str.split(":")

    def field(name: str) -> pl.Expr:
        places = {text: text.split(":").index(name) for text in formats if name in text.split(":")}
        place = order.replace_strict(places, default=10**6, return_dtype=pl.Int64)
        return parts.list.get(place, null_on_oob=True)

    fields = (field(name).alias(str(i)) for i, name in enumerate(_FIELDS, _KEPT))
    rsid = pl.col(str(_INFO)).str.extract(r"RSID=([^;]+)")
    cells = cells.with_columns(pl.col(str(_ID)).replace(".", None).fill_null(rsid))
    return cells.select("row", *map(str, range(_KEPT)), *fields)


def unpack_vcf(grid: Grid, request: Request) -> Grid:
    """Any other grid stays as it is."""
    if list(grid.headers[: len(_FIXED)]) != _FIXED:
        return grid
    traits = list(grid.headers[len(_FIXED) :])
    chosen = traits if len(traits) == 1 else [name for name in traits if name == request.sheet]
    if len(chosen) != 1:
        names = listed(map(quoted, traits))
        raise TableError(f"choose one of the file's traits with {option('sheet')}: {names}")
    trait = len(_FIXED) + traits.index(chosen[0])

    def blocks(columns: Sequence[int]) -> Iterator[pl.DataFrame]:
        for cells in grid.blocks([*range(_KEPT), _INFO, _FORMAT, trait]):
            yield _unpacked(cells, trait).select("row", *map(str, columns))

    headers = [*_FIXED[:_KEPT], *_FIELDS]
    return replace(grid, headers=headers, sample=_unpacked(grid.sample, trait), blocks=blocks)
