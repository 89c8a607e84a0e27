"""The roles of a file of features: what names its rows, and whose allele the effect is."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import polars as pl

from ..base._wording import option
from ..tables._cells import holds, present
from ..tables._errors import Notes, TableError
from ..tables._layouts import fits, known_headers
from ..tables._readings import check_route
from ..tables._roles import Roles, assign, called, named_columns, one_called, recognise, role_option
from ..tables.files import MEGABYTE, Grid, Request, Source, is_number, open_grid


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


MAX_FEATURE_BYTES = 8192 * MEGABYTE
_ROUTES = "se", "variance", "interval", "z", "t", "sides", "p", "log10p"
#: A variant's name may hold its chromosome and position, and then its reference and other allele.
PACKED_NAME = (
    r"(?i)^(?:chr)?(?<chromosome>\d{1,2}|[xy]|mt?)[:_-](?<position>\d+)"
    r"(?:[:_-](?<ref>[acgt]+)[:_/>-](?<alt>[acgt]+))?(?:$|[:_])"
)


@dataclass(frozen=True)
class Opened:
    """A file whose first rows have been seen, and the user's choices that fit it."""

    study: Study
    grid: Grid
    named: Mapping[str, int]
    where: Mapping[int, object]
    #: Apart from the grid's notes, which another thread adds to as it reads the blocks.
    notes: Notes


def open_study(study: Study) -> Opened:
    asked = study.own, study.shared
    headers = [h for each in asked for names in each.columns.values() for h in names]
    headers += [name for each in asked for name in each.where]
    known = known_headers("features")
    request = Request(MAX_FEATURE_BYTES, known, headers, None, study.sheet, study.encoding)
    grid = open_grid(study.source, request)
    fitting = {
        r: h for r, hs in study.shared.columns.items() for h in reversed(hs) if called(grid, h)
    }
    own = {role: names[0] for role, names in study.own.columns.items()}
    notes = Notes()
    named = named_columns(
        grid, {r: h for r, h in fitting.items() if h not in own.values()} | own, notes
    )
    where = {n: v for n, v in study.shared.where.items() if called(grid, n)} | dict(study.own.where)
    chosen = {one_called(grid, name, option("where")): value for name, value in where.items()}
    return Opened(study, grid, named, chosen, notes)


def are_whole(cells: pl.Series) -> bool:
    filled = present(cells)
    return bool(len(filled)) and bool(holds(filled, r"^\d+(\.0)?$").all())


def are_words(cells: pl.Series) -> bool:
    filled = present(cells)
    return bool(len(filled)) and not any(map(is_number, filled.head(500)))


def _check_no_better(roles: Roles, problem: str, rivals: Iterable[int], *, counter: bool) -> None:
    """Stop if another column tells the rows apart, and so may be what names them."""
    grid = roles.grid
    taken = {i for role, each in roles.candidates.items() for i in each if role != "gene_id"}
    for index in rivals:
        cells, least = present(grid.sample[str(index)]), 0.51 if counter else 1
        varied = grid.headers[index] and cells.n_unique() >= least * len(grid.sample)
        if varied and index not in taken and (are_words(cells) or (counter and are_whole(cells))):
            raise TableError(
                f"{problem}, and {grid.title(index)} may name the features; choose with "
                f"{role_option('feature')}"
            )


def _name_column(roles: Roles, filtered: bool) -> int | None:
    """Row names win over a gene column, unless they only count the rows or extend its names."""
    grid, sample, found = roles.grid, roles.grid.sample, roles.candidates.get("feature", ())
    if "feature" in roles.named:
        return found[0]
    unnamed = [i for i, header in enumerate(grid.headers) if not header and sample[str(i)].count()]
    rows, *others = (
        sample[str(index)].cast(pl.String) for index in (*(unnamed or [0])[:1], *found)
    )
    if (
        unnamed
        and not are_whole(rows)
        and not any(pl.select(pl.lit(rows).str.starts_with(pl.lit(x)).all()).item() for x in others)
    ):
        return unnamed[0]
    placed = {"chromosome", "position"} <= roles.columns.keys()
    everything = range(len(grid.headers))
    if not found:
        if not unnamed or placed:
            return None
        problem = f"the numbers in column #{unnamed[0] + 1} may only count the rows"
        _check_no_better(roles, problem, everything, counter=True)
        return unnamed[0]
    if not all(holds(column, r"^rs\d").any() for column in others):  # such as rsid and rs_id
        roles.needed("feature")
    if fits(grid.headers[found[0]], "{annotations}"):
        if placed and "effect_allele" in roles.candidates:
            return None
        repeats = not filtered and present(others[0]).is_duplicated().any()
        problem = f"column {grid.title(found[0])} may only annotate the features"
        rivals = everything if repeats else range(found[0] * (not filtered))
        _check_no_better(roles, problem, rivals, counter=False)
    numbers = others[0].cast(pl.Int64, strict=False)
    if not placed and numbers.first() in (0, 1) and (numbers.diff() == 1).sum() == len(sample) - 1:
        problem = f"the numbers in column {grid.title(found[0])} may only count the rows"
        _check_no_better(roles, problem, everything, counter=True)
    return found[0]


def _paired_gene(roles: Roles) -> list[int]:
    """A column of genes pairs with the variants if one variant has a result for each gene."""
    grid, columns = roles.grid, roles.columns
    genes, name = (
        {*grid.having("{annotations}"), *roles.candidates.get("gene_id", ())},
        columns.get("feature"),
    )
    if name is None or not (genes := genes - {name}):
        return []
    if (
        "effect_allele" not in columns
        and not holds(present(grid.sample[str(name)]), r"^rs\d").any()
    ):
        return []

    def cells(*wanted: str) -> list[str]:
        return [str(columns[role]) for role in wanted if role in columns]

    letters = pl.concat_list(pl.lit(""), *cells("effect_allele", "other_allele")).list.sort()
    variant = [*cells("feature", "position"), "letters"]
    rows = grid.sample.with_columns(letters=letters).unique(variant + cells("estimate", "z", "p"))
    telling = (i for i in sorted(genes) if rows.n_unique([*variant, str(i)]) == len(rows))
    return list(telling)[:1] if rows.n_unique(variant) < len(rows) else []


def _allele_like(grid: Grid) -> list[int]:
    letters = [
        index
        for index in range(len(grid.headers))
        if len(cells := present(grid.sample[str(index)].head(200)))
        and holds(cells, r"^([acgt]+|[id])$").mean() > 0.9
    ]
    varied = [index for index in letters if grid.sample[str(index)].n_unique() > 2]
    return grid.having("{alleles}") or (letters if len(letters) > 1 else varied)


def _with_alleles(roles: Roles, default: Roles, notes: Notes) -> Roles:
    grid = roles.grid
    pair = [default.columns.get(role) for role in ("effect_allele", "other_allele")]
    for role, twin in ("effect_allele", "other_allele"), ("other_allele", "effect_allele"):
        if role not in roles.candidates and roles.columns.get(twin) in pair:
            spare = [i for i in pair if i is not None and i != roles.columns.get(twin)]
            roles = roles.changed(**{role: spare * (twin in roles.named)})
    effect, other = roles.needed("effect_allele"), roles.needed("other_allele")
    options = f"{role_option('effect_allele')} and {role_option('other_allele')}"
    if effect is None:
        if "packed" not in roles.candidates and (other is not None or _allele_like(grid)):
            raise TableError(
                "the headers do not say which allele the effect belongs to; name the columns with "
                f"{options}. They are {grid.titles()}"
            )
        name = roles.columns.get("feature")
        cells = present(grid.sample[str(name)]) if name is not None else pl.Series(dtype=pl.String)
        if "packed" not in roles.candidates and holds(cells, rf"^rs\d+$|{PACKED_NAME}").any():
            notes.warn(
                "It names variants but has no alleles, so its signs cannot be aligned. They are "
                "right only if every file counts the same allele."
            )
        return roles
    if other is None and is_open(roles) and not {"ref", "alt"} <= roles.columns.keys():
        raise TableError(
            f"{grid.title(effect)} may or may not be the effect allele, and there is no other; "
            f"name the columns with {options}, or only the first if the file has one"
        )
    if pair[0] not in (None, effect) and not (default.layout.open_allele and is_open(default)):
        notes.warn(
            f"In the layout {roles.layout.name} the effect allele is {grid.title(pair[0] or 0)}, "
            f"but {grid.title(effect)} was named, which may reverse every sign. If that was meant "
            f"for another file, give each its own columns with {option('manifest')}."
        )
    frequency = roles.columns.get("frequency")
    if effect == pair[1] and frequency is not None and "frequency" not in roles.named:
        tied = not roles.layout.open_allele or not fits(
            grid.headers[frequency], "{effect_frequencies}"
        )
        roles = roles.changed(counted_allele=[pair[0] or 0] * tied)
    return roles


def is_open(roles: Roles) -> bool:
    """True if neither the layout, the header nor the user vouches for the effect allele."""
    effect = roles.columns.get("effect_allele")
    if effect is None or not roles.layout.open_allele:
        return False
    named = {"effect_allele", "other_allele"} & roles.named
    return not named and fits(roles.grid.headers[effect], "{open_alleles}")


def study_roles(file: Opened) -> Roles:
    grid = file.grid
    layout = recognise(grid, "features", file.named.values())
    default = assign(grid, layout, {})
    # Empty columns are passed over where others will do, as when beta is NA beside odds_ratio.
    effects = "estimate", "ratio", "se", "lower", "upper", "z", "p", "log10p", "feature"
    claimed = (index for role in effects for index in default.candidates.get(role, ()))
    empty = [index for index in claimed if present(grid.sample[str(index)].head(20)).is_empty()]
    empty = [index for index in empty if present(grid.sample[str(index)]).is_empty()]
    roles = assign(grid, layout, file.named, empty)
    try:
        check_route(roles, _ROUTES)
    except TableError:
        check_route(roles := assign(grid, layout, file.named), _ROUTES)
    if "feature" in default.candidates and "feature" not in roles.candidates:
        roles = roles.changed(feature=default.candidates["feature"][:1])  # names may start later
    name = _name_column(roles, bool(file.where))
    roles = roles.changed(feature=[] if name is None else [name])
    placed = {"chromosome", "position"} <= roles.columns.keys()
    named = name is not None and grid.sample[str(name)].count() > 0
    if not (named or placed):
        raise TableError(
            f"no column names the features; give {role_option('feature')}. The columns are "
            f"{grid.titles()}"
        )
    if "gene" not in roles.candidates:
        roles = roles.changed(gene=_paired_gene(roles))
    if "gene" in roles.candidates and "strand" not in roles.named:
        roles = roles.changed(strand=[])  # it is the gene's
    packed = grid.having(" ".join(layout.tiers("packed"))) or ([name] if name is not None else [])
    for index in packed[:1]:
        parts = grid.sample[str(index)].cast(pl.String).str.extract_groups(PACKED_NAME).struct
        lettered = "packed" in layout.roles and parts.field("alt").count() > 0
        wanted = lettered or (not placed and parts.field("position").count() > 0)
        roles = roles.changed(packed=[index] * lettered, packed_place=[index] * wanted)
    return _with_alleles(roles, default, file.notes)
