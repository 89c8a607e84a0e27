"""Read tables with one row per feature, given as arguments or in a manifest."""

import os
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
import polars as pl

from ..base._threads import ahead
from ..base._wording import listed, option, printable, quoted
from ..tables._conventions import checked_scale
from ..tables._errors import TableError, naming
from ..tables._layouts import key
from ..tables._roles import Roles, called, check_roles, role_option
from ..tables.files import MEGABYTE, Request, Source, open_grid, source_name
from ._align import Member
from ._catalogue import REPEATED, USED, Catalogue, add
from ._columns import Opened, Settings, Study, open_study, study_roles
from ._features import Features
from ._file import StudyFile, read_file
from ._join import join
from ._matrix import read_matrix
from ._variants import Codebook

FEATURE_ROLES = (
    *("feature", "gene", "chromosome", "position", "estimate", "se", "variance", "lower", "upper"),
    *("z", "t", "df", "p", "log10p", "p_up", "p_down", "sign"),
    *("effect_allele", "other_allele", "frequency", "strand"),
)
_FILE_OPTIONS = "sheet", "encoding", "decimal"
_MANIFEST = "file", "name", "reverse", "scale", "where", *_FILE_OPTIONS, *FEATURE_ROLES, "notes"
_TRUTH = dict.fromkeys(("true", "yes", "y", "t", "1"), True) | dict.fromkeys(
    ("false", "no", "n", "f", "0", ""), False
)


def _conditions(text: str) -> dict[str, object]:
    pairs = [part.partition("=") for part in text.split(";") if part.strip()]
    if not all(equals for _, equals, _ in pairs):
        raise TableError(f"where must be written as COLUMN=VALUE, not {quoted(text)}")
    return {name.strip(): value.strip() for name, _, value in pairs}


def _entry(cells: Mapping[str, str], folder: Path, common: Study) -> Study:
    if not cells["file"]:
        raise TableError("no file is given")
    if (reverse := cells.get("reverse", "").lower()) not in _TRUTH:
        raise TableError(f"reverse must be yes or no, not {quoted(cells['reverse'])}")
    columns = {role: [cells[role]] for role in FEATURE_ROLES if cells.get(role)}
    scale = checked_scale(cells.get("scale", "").lower() or None)
    options: dict[str, Any] = {name: cells[name] for name in _FILE_OPTIONS if cells.get(name)}
    return replace(
        common,
        name=printable(cells.get("name", "")),
        source=folder / Path(cells["file"]).expanduser(),
        own=Settings(columns, _conditions(cells.get("where", "")), scale),
        reverse=_TRUTH[reverse],
        **options,
    )


def _from_manifest(manifest: Source, common: Study) -> list[Study]:
    folder = Path(manifest).parent if isinstance(manifest, str | os.PathLike) else Path()
    with naming(source_name(manifest, "the manifest")):
        grid = open_grid(manifest, Request(MEGABYTE, "file", most_rows=10_000)).whole()
        meanings = {key(name): name for name in _MANIFEST}
        names = [meanings.get(key(header), "") for header in grid.headers]
        wrong = [grid.title(i) for i, name in enumerate(names) if not name or name in names[:i]]
        if wrong or "file" not in names:
            problem = (
                f"column {listed(wrong)} is unknown or repeated" if wrong else "file is missing"
            )
            raise TableError(f"{problem}; a manifest's columns are {', '.join(_MANIFEST)}")
        studies = []
        for row, *cells in grid.sample.iter_rows():
            with naming(f"row {row}"):
                blanked = ("" if cell == "NA" else cell for cell in cells)
                studies.append(_entry(dict(zip(names, blanked, strict=True)), folder, common))
        return studies


def manifest_files(manifest: Path) -> list[Path]:
    return [study.source for study in _from_manifest(manifest, Study("", None, Settings()))]


def studies_of(
    sources: Source | Iterable[Source] | None, manifest: Source | None, common: Study
) -> list[Study]:
    """Each study, with a name of its own."""
    if (sources is None) == (manifest is None):
        raise TableError(f"give either the files or {option('manifest')}, and not both")
    if manifest is not None:
        studies = _from_manifest(manifest, common)
    elif isinstance(sources, Mapping):
        studies = [replace(common, name=printable(str(n)), source=s) for n, s in sources.items()]
    else:
        marks = "columns", "read", "collect"
        single = isinstance(sources, str | os.PathLike) or any(hasattr(sources, a) for a in marks)
        studies = [
            replace(common, source=each) for each in ([sources] if single else sources or ())
        ]
    if not studies:
        raise TableError("sources is empty: give one matrix, or one table for each study")
    parts = [(s.path.resolve(), s.own.columns, s.own.where, s.sheet) for s in studies if s.path]
    if twice := [part[0] for part in parts if parts.count(part) > 1]:
        raise TableError(f"{quoted(twice[0].name)} is given twice; the studies must be independent")
    names = [s.name or source_name(s.source, f"table {i}") for i, s in enumerate(studies, 1)]
    return [
        replace(study, name=f"{name} ({number})" if names.count(name) > 1 else name)
        for number, (study, name) in enumerate(zip(studies, names, strict=True), 1)
    ]


def _check_options(files: Sequence[Opened], shared: Settings) -> None:
    """An option for all files must fit at least one."""
    asked = [(role_option(role), headers) for role, headers in shared.columns.items()]
    for flag, headers in *asked, *((option("where"), [name]) for name in shared.where):
        if not any(called(file.grid, header) for file in files for header in headers):
            raise TableError(f"no file has a column {quoted(headers[0])} for {flag}")


def _check_alike(names: Sequence[str], roles: Sequence[Roles]) -> None:
    for wanted, lack, flag in (
        ({"effect_allele", "packed"}, "no allele columns were found", role_option("effect_allele")),
        ({"gene"}, "no column pairs its variants with genes", role_option("gene")),
    ):
        have = [
            name for name, each in zip(names, roles, strict=True) if wanted & each.columns.keys()
        ]
        if 0 < len(have) < len(names):
            raise TableError(
                f"{listed(name for name in names if name not in have)}: {lack}, so it cannot be "
                f"aligned with {have[0]}; name the column with {flag}"
            )


def _linking_power(roles: Roles) -> tuple[bool, bool]:
    """Files with rsIDs and positions go first, to link the others; those with one allele last."""
    columns, name = roles.columns.keys(), roles.columns.get("feature")
    named = name is not None and roles.grid.sample[str(name)].cast(str).str.starts_with("rs").any()
    return not {"other_allele", "alt", "packed"} & columns, not (named and "position" in columns)


def _joined(
    files: Sequence[Opened], same_strand: bool, progress: Callable[[str], object] | None
) -> Features:
    # Roles, from each file's first rows.
    names, roles, book = [file.study.name for file in files], [], Codebook()
    for number, file in enumerate(files):
        with naming(names[number]):
            roles.append(study_roles(file))
    if all(
        {"gene_id", "gene"} & each.columns.keys() and "effect_allele" in each.columns
        for each in roles
    ):
        roles = [
            each.changed(gene=each.candidates.get("gene") or each.candidates["gene_id"])
            for each in roles
        ]
    _check_alike(names, roles)

    def read(number: int) -> tuple[pl.DataFrame, StudyFile]:
        with naming(names[number]):
            return read_file(files[number], roles[number], book)

    # Readings and identity. One file is streamed while the one before is placed in the catalogue.
    order = sorted(range(len(files)), key=lambda number: _linking_power(roles[number]))
    catalogue, members = Catalogue(), {}
    streamed = ahead(map(read, order))
    for number in order:
        table, read_out = next(streamed)
        by_name = "feature" in roles[number].named
        catalogue, placed = add(catalogue, table, book.lengths(), by_name)
        repeated, used = (np.count_nonzero(placed.fate == fate) for fate in (REPEATED, USED))
        if repeated > used and (read_out.splitter or not used):
            cause = read_out.splitter or f"name the features with {role_option('feature')}"
            raise TableError(f"{names[number]}: most features are repeated; {cause}")
        del table  # before the next is waited for
        members[number] = Member(files[number].study, roles[number], read_out, placed)
        if progress:
            progress(names[number])
    # Alleles, and the checks across studies.
    assert catalogue.table is not None
    return join([members.pop(i) for i in range(len(files))], catalogue.table, book, same_strand)


def read_features(
    sources: Source | Iterable[Source] | Mapping[str, Source] | None = None,
    *,
    manifest: Source | None = None,
    where: Mapping[str, object] | None = None,
    same_strand: bool = False,
    scale: Literal["ratio", "difference", "log"] | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    progress: Callable[[str], object] | None = None,
    **columns: str | Sequence[str],
) -> Features:
    r"""Read one table a study and join them by feature, or read one matrix of z-scores.

    Alleles are aligned to the first study that has the variant. Errors and warnings work as in
    :func:`read_studies`, and so do ``scale``, ``sheet``, ``encoding`` and ``decimal``.

    Args:
        sources: Paths, open files, or pandas or Polars frames; or a dictionary of them by the
            studies' names. A single one is a matrix.
        manifest: In place of ``sources``, a table with one row a study: its ``file``, and
            optionally its ``name``, ``reverse``, ``scale``, ``where`` and the header of any role.
        where: Keeps the rows that have these values, in the files that have the column.
        same_strand: Declares that all files report one strand, so that A/T and C/G variants
            are aligned by their letters, and not by frequency.
        progress: Is called with each source's name once that is read.
        **columns: A header for any role: ``feature``, ``estimate``, ``se``, ``z``, ``p``,
            ``effect_allele``, ``other_allele``, ``frequency``, and the others in the manual. It
            applies to the files that have it; give a list where the files differ.

    Returns:
        The :class:`Features`: labels, a matrix of z-scores, the checks across studies, and an
        account of each file.

    >>> import io
    >>> first = io.StringIO("SNP EA NEA BETA SE\nrs1 A G 0.3 0.1")
    >>> second = io.StringIO("SNP EA NEA BETA SE\nrs1 g a -0.2 0.1")
    >>> read_features([first, second]).z.round(1).tolist()
    [[3.0, 2.0]]
    """
    check_roles(columns, FEATURE_ROLES)
    choices = {role: [h] if isinstance(h, str) else list(h) for role, h in columns.items()}
    shared = Settings(choices, where or {}, checked_scale(scale))
    common = Study("", None, shared, sheet=sheet, encoding=encoding, decimal=decimal)
    files = []
    for study in studies_of(sources, manifest, common):
        with naming(study.name):
            files.append(open_study(study))
    _check_options(files, shared)
    with np.errstate(all="ignore"):  # what cannot be worked out is NaN
        if len(files) == 1:
            with naming(files[0].study.name):
                features = read_matrix(files[0])
        else:
            features = _joined(files, same_strand, progress)
    for doubt in features.warnings:
        warnings.warn(doubt, stacklevel=2)
    return features
