"""Read a table with one row a study. The stages stand in order in ``_studies``."""

import hashlib
import io
import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np

from ..base._arguments import between, choice
from ..tables._choice import Choice, choose, without_stale
from ..tables._conventions import Stated, checked_scale, settle
from ..tables._errors import Notes, TableError, naming
from ..tables._layouts import known_headers
from ..tables._readings import NUMERIC, check_route, read
from ..tables._reconcile import confirmation, conflicts, in_words, warn_of_numbers
from ..tables._roles import Roles, assign, check_roles, named_columns, recognise
from ..tables.files import MEGABYTE, Grid, Request, Source, contents, open_grid, source_name
from ._account import check_faults, effects, studies_among
from ._contents import by_contents, lost_signs, study_cells
from ._rows import label_doubts, study_rows
from ._studies import Studies

MAX_STUDY_BYTES = 32 * MEGABYTE
MAX_STUDIES = 10_000
_MOST_ROWS = 20 * MAX_STUDIES  # a file may hold many outcomes
STUDY_ROLES = ["study", *sorted(NUMERIC - {"is_ratio", "p_up", "p_down"}), "interval"]
_EXAMPLES = {
    "bcg": ("tuberculosis", ("BCG vaccine", "control")),
    "stroke": ("days in hospital", ("specialist care", "routine care")),
}


def _check_count(count: int, most: int) -> None:
    if not count:
        raise TableError("no row holds a usable study: all are missing values, pooled or headings")
    if count > most:
        raise TableError(f"there are {count:,} studies, and the limit is {MAX_STUDIES:,}")


def _check_conflicts(chosen: Choice, roles: Roles, notes: Notes) -> None:
    """Where the user has chosen the columns, a conflict is only warned of."""
    for conflict in conflicts(chosen, roles.layout.computed):
        if conflict.rows.any():
            if conflict.stops and not roles.named & NUMERIC:
                raise TableError(f"the {in_words(conflict, chosen)}")
            notes.warn(f"The {in_words(conflict, chosen)}.")


def _studies(
    grid: Grid,
    names: Mapping[str, str],
    where: Mapping[str, object],
    stated: Stated,
    decimal: str | None,
    all_studies: bool,
) -> Studies:
    # Roles: by the headers; and again by the cells, once the rows are chosen.
    notes = grid.notes
    named = named_columns(grid, names, notes)
    layout = recognise(grid, "studies")
    roles = assign(grid, layout, named)
    rows = study_rows(roles, where, all_studies)
    _check_count(len(rows.frame), 2 * MAX_STUDIES)
    roles = by_contents(roles, rows.frame)
    if layout.computed and NUMERIC & roles.columns.keys() <= {"n1", "n2", "weight", "level"}:
        raise TableError("no study of this analysis is estimable")
    check_route(roles, normal=stated.normal)
    lost_signs(roles, rows.frame, notes)

    # Readings: every route, under the convention on which the routes agree.
    cells = study_cells(roles, rows.frame, decimal, ["level"] * bool(stated.confidence))
    measure, computed = rows.frame["measure"], layout.computed
    if not measure[0] and "measure" in roles.columns:
        measure = rows.frame[str(roles.columns["measure"])]
    stated = stated._replace(
        named=roles.named,
        computed=computed,
        log_errors=computed,
        measure=measure[0],
        caption=grid.caption,
    )
    convention = settle(cells, stated, notes).convention
    readings = without_stale(read(cells, convention, stated.choices), computed, notes)

    # Reconcile: each row takes its best reading, and the others must bear it out.
    chosen = choose(readings)
    check_faults(chosen, notes)
    _check_conflicts(chosen, roles, notes)
    rows, kept = studies_among(chosen, rows, roles, all_studies)
    _check_count(int(kept.sum()), MAX_STUDIES)
    chosen = chosen._replace(used=np.where(kept, chosen.used, -1))
    warn_of_numbers(chosen, notes)
    label_doubts(rows, all_studies or layout.only_studies)

    used = {"study": rows.label} if rows.label is not None else {}
    origin = f"Labels are from {grid.title(used['study'])}" if used else "No labels"
    df, first = (
        np.nan_to_num(chosen.field("df"), nan=np.inf, posinf=np.inf),
        rows.frame.row(0, named=True),
    )
    found = effects(chosen, kept, measure)
    return Studies(
        labels=tuple(rows.frame["label"]),
        z=chosen.field("z")[kept] + 0.0,
        **found._asdict(),
        layout=layout.name,
        columns={role: grid.headers[index] for role, index in used.items()} | chosen.headers(),
        how=" ".join(
            [
                f"Layout: {layout.name}. {origin}; {chosen.how()}.",
                *notes.remarks,
                confirmation(chosen),
            ]
        ),
        skipped=tuple(sorted(notes.skipped)),
        warnings=tuple(notes.warnings),
        df=df[kept] if np.isfinite(df[kept]).any() else None,
        outcome=first["title"],
        arms=(first["arm1"], first["arm2"]) if first["arm1"] and first["arm2"] else None,
    )


def read_studies(
    source: Source,
    *,
    where: Mapping[str, object] | None = None,
    scale: Literal["ratio", "difference", "log"] | None = None,
    confidence: float | None = None,
    normal: bool = False,
    all_studies: bool = False,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    **columns: str,
) -> Studies:
    """Read a table with one row a study, and turn it into z-scores.

    Each row's z-score is worked out by every route that the columns offer, and the routes must
    agree. Doubts that do not stop the reading are issued as warnings, and kept in the result.

    Args:
        source: A path, an open file, or a pandas or Polars frame.
        where: Keeps the rows that have these values, as in ``{"outcome": "death"}``.
        scale: ``"ratio"`` if no effect means 1 (a standard error is then the logarithm's);
            ``"difference"`` or ``"log"`` if it means 0.
        confidence: The level of the intervals, if the table does not show it; else 0.95.
        normal: Takes t-statistics, those of arm means too, as z-scores, as metafor does.
        all_studies: Declares that no row is a pooled result, whatever it looks like.
        sheet: The sheet of a workbook, or the file in an archive.
        encoding: The text encoding, if it is not UTF-8, UTF-16 or Windows-1252.
        decimal: The decimal mark, ``"."`` or ``","``, if the numbers leave it open.
        **columns: A header, or a position such as ``"#3"``, for any role: ``study``,
            ``estimate``, ``se``, ``variance``, ``lower``, ``upper``, ``z``, ``t``, ``df``,
            ``p``, ``sign``, and the others in the manual.

    Returns:
        The :class:`Studies`: labels, z-scores, estimates, and an account of the reading.

    Raises:
        TableError: If the evidence conflicts or is short. It names the argument that decides.

    >>> import io
    >>> studies = read_studies(io.StringIO("study;estimate;se\\nA;0,6;0,2\\nB;-0,1;0,4"))
    >>> studies.labels, studies.z.round(2).tolist()
    (('A', 'B'), [3.0, -0.25])
    """
    check_roles(columns, STUDY_ROLES)
    if confidence is not None:
        between("confidence", confidence, 0, 1)
    stated = Stated(scale=checked_scale(scale), confidence=confidence, normal=normal)
    named = [*columns.values(), *(where or {})]
    request = Request(MAX_STUDY_BYTES, known_headers("studies"), named, _MOST_ROWS, sheet, encoding)
    name = source_name(source, "the table")
    with naming(name), np.errstate(all="ignore"):  # what cannot be worked out is NaN
        data = contents(source, MAX_STUDY_BYTES)
        grid = open_grid(source if data is None else io.BytesIO(data), request).whole()
        studies = _studies(grid, columns, where or {}, stated, decimal, all_studies)
    for doubt in studies.warnings:
        warnings.warn(f"{name}: {doubt}", stacklevel=2)
    return replace(studies, source=name, sha256=hashlib.sha256(data).hexdigest() if data else None)


def example_studies(name: Literal["bcg", "stroke"]) -> Studies:
    """One of the two published tables that come with dirrep.

    Args:
        name: ``"bcg"`` holds log risk ratios of tuberculosis in 13 trials of the BCG vaccine
            (Colditz et al. 1994). ``"stroke"`` holds days in hospital under specialist and routine
            stroke care in 9 studies (Normand 1999).

    Returns:
        The :class:`Studies`, with their outcome and arms named.

    >>> len(example_studies("bcg").z)
    13
    """
    choice("name", name, tuple(_EXAMPLES))
    outcome, arms = _EXAMPLES[name]
    studies = read_studies(Path(__file__).parents[1] / "data" / f"{name}.csv")
    return replace(studies, outcome=outcome, arms=arms)
