"""Files in which a program packs its results in a way of its own: RevMan and GWAS-VCF.

RevMan 5 saves a review as XML (.rm5). RevMan Web exports a zip archive, with the rows in one table
and the settings of each analysis in another. Both become one table with RevMan Web's headers.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import polars as pl

from ...base._wording import listed, option, quoted
from .._errors import TableError
from .._layouts import key
from ._grid import Grid, Request, Row, as_cells, in_memory

#: How the names of the two tables in RevMan Web's archive end.
REVMAN_ROWS, REVMAN_SETTINGS = "data-rows.csv", "overall-estimates-and-settings.csv"
_ANALYSIS = "Analysis group", "Analysis number"
_SWAP = "Swap event and non-event"
_SETTINGS = "Effect measure", "Study CI", "Experimental group label", "Control group label", _SWAP
_LATER_HEADERS = {"Study CI": "CI/PI level"}  # RevMan Web has renamed this column.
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
_OTHER_XML = "the file is XML, but no RevMan 5 review; save its table as CSV"
_CELLS_PER_TAG = 8  # An XML tag takes about as much memory as this many cells.

_VCF_COLUMNS = ["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT"]
_VCF_KEPT = _VCF_COLUMNS[:5]  # These describe the variant.
_VCF_FIELDS = "ES", "SE", "LP", "AF", "EZ"  # The estimate, its error, -log10 p, frequency and z.
_ID, _INFO, _FORMAT = map(_VCF_COLUMNS.index, ("ID", "INFO", "FORMAT"))
_ABSENT = 10**6  # A field that a row lacks is looked for at this place, which no row reaches.


def _column(grid: Grid, header: str) -> pl.Expr:
    """The column with one of RevMan's headers, or an empty one if there is none."""
    found = grid.having(f"{key(header)} {key(_LATER_HEADERS.get(header, header))}")
    return pl.col(str(found[0])) if found else pl.repeat(None, pl.len(), dtype=pl.String)


def _counting_as_analysed(grid: Grid, request: Request) -> Grid:
    """An analysis may count the people without an event, although its rows count those with one."""
    swapped = _column(grid, _SWAP).str.to_lowercase().is_in(["true", "yes"])
    cells = grid.sample
    for arm in "Experimental", "Control":
        cases, size = _column(grid, f"{arm} cases"), _column(grid, f"{arm} N")
        others = size.cast(pl.Int64, strict=False) - cases.cast(pl.Int64, strict=False)
        analysed = pl.when(swapped).then(others.cast(pl.String)).otherwise(cases)
        for index in grid.having(key(f"{arm} cases")):
            cells = cells.with_columns(analysed.alias(str(index)))
    return replace(in_memory(grid.headers, cells, request), notes=grid.notes)


def with_settings(rows: Grid, settings: Grid, request: Request) -> Grid:
    """Give each row of RevMan Web's archive the measure, the level and the arms of its analysis."""
    rows, settings = rows.whole(), settings.whole()

    def analysis(grid: Grid) -> list[pl.Expr]:
        return [_column(grid, header).alias(header) for header in _ANALYSIS]

    added = [
        _column(settings, header).alias(str(index))
        for index, header in enumerate(_SETTINGS, len(rows.headers))
    ]
    analyses = settings.sample.select(*analysis(settings), *added).unique(_ANALYSIS, keep="first")
    cells = rows.sample.with_columns(analysis(rows))
    cells = cells.join(analyses, _ANALYSIS, "left", maintain_order="left").drop(_ANALYSIS)
    joined = replace(rows, headers=[*rows.headers, *_SETTINGS], sample=cells)
    return _counting_as_analysed(joined, request)


def _children(element: Any, ending: str) -> list[Any]:
    """A tag starts with the type of its data, as in DICH_OUTCOME, so only its ending is given."""
    return [child for child in element if child.tag.endswith(ending)]


def _rm5_rows(review: Any) -> Iterator[dict[str, str | None]]:
    """One row for each study of each analysis, under RevMan Web's headers."""
    names = {study.get("ID"): study.get("NAME") for study in review.iter("STUDY")}
    for comparison in review.iterfind("ANALYSES_AND_DATA/COMPARISON"):
        for outcome in _children(comparison, "_OUTCOME"):
            analysis = {
                "Analysis group": comparison.get("NO"),
                "Analysis number": outcome.get("NO"),
                "Analysis name": outcome.findtext("NAME"),
            }
            settings = {
                "Effect measure": outcome.get("EFFECT_MEASURE")
                or outcome.findtext("EFFECT_MEASURE"),
                "Study CI": outcome.get("CI_STUDY"),
                "Experimental group label": outcome.findtext("GROUP_LABEL_1"),
                "Control group label": outcome.findtext("GROUP_LABEL_2"),
                _SWAP: outcome.get("SWAP_EVENTS"),
            }
            for subgroup, data in _rm5_data(outcome):
                study = data.get("STUDY_ID", "")
                label = {"Study": names.get(study) or study.removeprefix("STD-")}
                numbers = {header: data.get(name) for name, header in _ATTRIBUTES.items()}
                yield analysis | subgroup | label | numbers | settings


def _rm5_data(outcome: Any) -> Iterator[tuple[dict[str, str | None], Any]]:
    """Each study's element in an analysis, after the cells that name its subgroup."""
    for data in _children(outcome, "_DATA"):
        yield {"Subgroup number": None, "Subgroup": None}, data
    for group in _children(outcome, "_SUBGROUP"):
        for data in _children(group, "_DATA"):
            yield {"Subgroup number": group.get("NO"), "Subgroup": group.findtext("NAME")}, data


def rm5_grid(data: bytes, request: Request) -> Grid:
    """The grid of a RevMan 5 review. Rows are numbered in the order in which it holds them."""
    from defusedxml import ElementTree

    request.check_cells(_CELLS_PER_TAG * data.count(b"<"))
    try:
        review = ElementTree.fromstring(data)
    except (ElementTree.ParseError, ValueError, LookupError) as error:
        if b"<COCHRANE_REVIEW" not in data:
            raise TableError(_OTHER_XML) from None
        problem = f"the RevMan 5 review is damaged or cut short ({quoted(error)})"
        raise TableError(f"{problem}; download it or save it from RevMan again") from None
    if review.tag != "COCHRANE_REVIEW":
        raise TableError(_OTHER_XML)
    headers: list[str] = []
    rows = []
    for number, cells in enumerate(_rm5_rows(review), 1):
        headers = headers or list(cells)
        rows.append(Row(number, [(cell or "").strip() for cell in cells.values()]))
    if not rows:
        raise TableError("the review holds no analysis with data")
    grid = in_memory(headers, as_cells(rows, range(len(headers))), request)
    return _counting_as_analysed(grid.whole(), request)


def is_vcf(grid: Grid) -> bool:
    """Does the grid start with the columns of a VCF file? Each further column is a trait."""
    return list(grid.headers[: len(_VCF_COLUMNS)]) == _VCF_COLUMNS


def _unpacked(cells: pl.DataFrame, trait: int) -> pl.DataFrame:
    """Give each field of a trait a column: FORMAT "SE:ES" makes "0.1:0.4" an ES of 0.4."""
    formats = {text: text.split(":") for text in cells[str(_FORMAT)].drop_nulls().unique()}
    values = pl.col(str(trait)).str.split(":")
    fields = []
    for index, name in enumerate(_VCF_FIELDS, len(_VCF_KEPT)):
        places = {text: names.index(name) for text, names in formats.items() if name in names}
        place = pl.col(str(_FORMAT)).replace_strict(places, default=_ABSENT, return_dtype=pl.Int64)
        fields.append(values.list.get(place, null_on_oob=True).alias(str(index)))
    rsid = pl.col(str(_INFO)).str.extract(r"RSID=([^;]+)")
    cells = cells.with_columns(pl.col(str(_ID)).replace(".", None).fill_null(rsid))
    return cells.select("row", *map(str, range(len(_VCF_KEPT))), *fields)


def unpack_vcf(grid: Grid, request: Request) -> Grid:
    """The variants with the results for one trait, which ``sheet`` names if there are several."""
    traits = list(grid.headers[len(_VCF_COLUMNS) :])
    chosen = traits if len(traits) == 1 else [name for name in traits if name == request.sheet]
    if len(chosen) != 1:
        names = listed(map(quoted, traits))
        raise TableError(f"choose one of the file's traits with {option('sheet')}: {names}")
    if chosen[0] != request.sheet:
        request.check_no_sheet()
    trait = len(_VCF_COLUMNS) + traits.index(chosen[0])

    def blocks(columns: Sequence[int]) -> Iterator[pl.DataFrame]:
        for cells in grid.blocks([*range(len(_VCF_KEPT)), _INFO, _FORMAT, trait]):
            yield _unpacked(cells, trait).select("row", *map(str, columns))

    headers = [*_VCF_KEPT, *_VCF_FIELDS]
    return replace(grid, headers=headers, sample=_unpacked(grid.sample, trait), blocks=blocks)
