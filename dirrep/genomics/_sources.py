"""Which tables to read and with which settings, from the arguments or from a manifest."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ..base._wording import listed, option, printable, quoted
from ..tables._conventions import checked_scale
from ..tables._errors import TableError, naming
from ..tables._layouts import key
from ..tables.files import MEGABYTE, Request, Source, open_grid, source_name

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


@dataclass(frozen=True)
class Settings:
    columns: Mapping[str, Sequence[str]] = field(default_factory=dict)
    where: Mapping[str, object] = field(default_factory=dict)
    scale: str | None = None


@dataclass(frozen=True)
class Study:
    name: str
    source: Source
    #: Said of all files, so it applies where it fits.
    shared: Settings
    #: Said of this file alone, so it must fit.
    own: Settings = Settings()
    reverse: bool = False
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None

    @property
    def path(self) -> Path | None:
        return Path(self.source) if isinstance(self.source, str | os.PathLike) else None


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
