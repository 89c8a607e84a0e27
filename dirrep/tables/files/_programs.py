"""Files in which a program packs its results in a way of its own: RevMan and GWAS-VCF."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import polars as pl

from ...base._wording import listed, option, quoted
from .._errors import TableError
from .._layouts import key
from ._grid import Grid, Request, as_cells, in_memory

_ANALYSIS = "Analysis group", "Analysis number"
_SWAP = "Swap event and non-event"
_SETTINGS = "Effect measure", "Study CI", "Experimental group label", "Control group label", _SWAP
#: RevMan Web's header for each attribute of a row of an .rm5 file.
_ATTRIBUTES = {
    "ESTIMATE": "GIV Mean",
    "SE": "GIV SE",
    "MEAN_1": "Experimental mean",
    "SD_1": "Experimental SD",
    "EVENTS_1": "Experimental cases",
    "TOTAL_1": "Experimental N",
    "MEAN_2": "Control mean",
    "SD_2": "Control SD",
    "EVENTS_2": "Control cases",
    "TOTAL_2": "Control N",
    "O_E": "O-E",
    "VAR": "Variance",
    "EFFECT_SIZE": "Mean",
    "CI_START": "CI start",
    "CI_END": "CI end",
}


def _column(grid: Grid, header: str) -> pl.Expr:
    found = grid.having(key(header) + " cipilevel" * (header == "Study CI"))  # its later name
    return pl.col(str(found[0])) if found else pl.repeat(None, pl.len(), dtype=pl.String)


def _counting_as_analysed(grid: Grid, request: Request) -> Grid:
    """An analysis may count the people without an event, although its rows count those with one."""
    swapped, cells = _column(grid, _SWAP).str.to_lowercase().is_in(["true", "yes"]), grid.sample
    for arm in "Experimental", "Control":
        cases, size = _column(grid, f"{arm} cases"), _column(grid, f"{arm} N")
        others = size.cast(pl.Int64, strict=False) - cases.cast(pl.Int64, strict=False)
        for index in grid.having(f"{arm.lower()}cases"):
            counted = pl.when(swapped).then(others.cast(pl.String)).otherwise(cases)
            cells = cells.with_columns(counted.alias(str(index)))
    return replace(in_memory(grid.headers, cells, request), notes=grid.notes)


def with_settings(rows: Grid, settings: Grid, request: Request) -> Grid:
    """Give each row of a data package the measure, the level and the arms of its analysis."""
    rows, settings = rows.whole(), settings.whole()
    added = (_column(settings, h).alias(str(i)) for i, h in enumerate(_SETTINGS, len(rows.headers)))
    theirs = settings.sample.select(*(_column(settings, h).alias(h) for h in _ANALYSIS), *added)
    cells = rows.sample.with_columns(_column(rows, h).alias(h) for h in _ANALYSIS).join(
        theirs.unique(_ANALYSIS, keep="first"), _ANALYSIS, "left", maintain_order="left"
    )
    joined = replace(rows, headers=[*rows.headers, *_SETTINGS], sample=cells.drop(_ANALYSIS))
    return _counting_as_analysed(joined, request)


def _rm5_rows(review: Any) -> Iterator[list[str]]:
    names = {study.get("ID"): study.get("NAME") for study in review.iter("STUDY")}
    for comparison in review.iterfind("ANALYSES_AND_DATA/COMPARISON"):
        for outcome in (each for each in comparison if each.tag.endswith("_OUTCOME")):
            analysis = comparison.get("NO"), outcome.get("NO"), outcome.findtext("NAME")
            settings = (
                outcome.get("EFFECT_MEASURE") or outcome.findtext("EFFECT_MEASURE"),
                outcome.get("CI_STUDY"),
                outcome.findtext("GROUP_LABEL_1"),
                outcome.findtext("GROUP_LABEL_2"),
                outcome.get("SWAP_EVENTS"),
            )
            for group in outcome, *(each for each in outcome if each.tag.endswith("_SUBGROUP")):
                part = ("", "") if group is outcome else (group.get("NO"), group.findtext("NAME"))
                for row in (each for each in group if each.tag.endswith("_DATA")):
                    study = row.get("STUDY_ID", "")
                    label = names.get(study) or study.removeprefix("STD-")
                    cells = *analysis, *part, label, *map(row.get, _ATTRIBUTES), *settings
                    yield [(cell or "").strip() for cell in cells]


def rm5_grid(data: bytes, request: Request) -> Grid:
    """The rows are numbered in the order in which the review holds them."""
    from defusedxml import ElementTree

    replace(request, most_rows=None).check(8 * data.count(b"<"), 1)  # an element outweighs a cell
    try:
        review = ElementTree.fromstring(data)
    except (ElementTree.ParseError, ValueError, LookupError) as error:
        raise TableError(f"the XML cannot be read ({quoted(error)})") from None
    if review.tag != "COCHRANE_REVIEW":
        raise TableError("the file is XML, but no RevMan 5 review; save its table as CSV")
    if not (rows := list(enumerate(_rm5_rows(review), 1))):
        raise TableError("the review holds no analysis with data")
    context = *_ANALYSIS, "Analysis name", "Subgroup number", "Subgroup", "Study"
    headers = [*context, *_ATTRIBUTES.values(), *_SETTINGS]
    grid = in_memory(headers, as_cells(rows, range(len(headers))), request)
    return _counting_as_analysed(grid.whole(), request)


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
