"""RevMan's own files. Both kinds become RevMan Web's data rows, with each analysis' settings."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import polars as pl

from ...base._wording import quoted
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
