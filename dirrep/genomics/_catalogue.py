"""Identity: which rows of which files are the same feature.

A variant is its position and alleles, or its name and alleles where positions cannot be compared.
Any other feature is its name, or its position where a file has no names.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from ..tables._cells import Mask
from ._variants import NO_MATCH, UNKNOWN, Alleles, Codes, Relation, relate

Places = NDArray[np.int32]
#: What became of a row. The first has no value, and has been accounted for.
EMPTY, USED, REPEATED, COPY, MISMATCHED = range(5)
_COMPARED = 5000  # rsIDs whose positions are compared, to tell the build
_BLOCK = 2**16  # rows whose search fits the cache
_CROWDED = 16  # a name with more rows than this names no one variant


class Catalogue(NamedTuple):
    #: One row a feature: the columns of the file that brought it, with "locus0", "locus1"... for
    #: the genome builds in place of "locus".
    table: pl.DataFrame | None = None
    builds: int = 0


@dataclass(frozen=True)
class Placed:
    """One file's rows, relative to the catalogue."""

    rows: NDArray[np.uint32]
    place: Places  #: -1 if it has none.
    fate: NDArray[np.uint8]
    z: NDArray[np.float64]
    swapped: Mask
    turned: Mask
    frequency: NDArray[np.float16]  #: Empty if the file has no alleles.
    stranger: NDArray[np.intp]  #: Rows at a known site, but with none of the variants there.
    build: int | None
    moved: int  #: How many compared rsIDs stand elsewhere in the first build, if this is another.


def _pairs(ours: pl.DataFrame, theirs: pl.DataFrame) -> tuple[Places, Places]:
    """Every pair of rows with equal keys. Each frame's first column is its index."""
    if ours.dtypes[1:] != [pl.Int64]:
        if 10 * len(ours) < len(theirs):  # a few rows that their positions did not place
            theirs = theirs.filter(pl.nth(1).is_in(ours.to_series(1).implode()))
        found = ours.join(theirs, left_on=ours.columns[1:], right_on=theirs.columns[1:])
        return found["ours"].to_numpy().view(np.int32), found["theirs"].to_numpy().view(np.int32)
    # Files are mostly in order of position, so sorting and searching beat hashing severalfold.
    (rows, wanted), (features, keys) = ([c.to_numpy() for c in frame] for frame in (ours, theirs))
    if not keys.size:
        return np.empty(0, np.int32), np.empty(0, np.int32)
    if (keys[1:] < keys[:-1]).any():
        order = np.argsort(keys, kind="stable")
        keys, features = keys[order], features[order]
    parts = [(rows[:0], features[:0])]
    for start in range(0, len(rows), _BLOCK):
        some, sought = rows[start : start + _BLOCK], wanted[start : start + _BLOCK]
        at = np.searchsorted(keys, sought)
        while (same := (keys.take(at, mode="clip") == sought) & (at < len(keys))).any():
            some, sought, at = some[same], sought[same], at[same]
            parts.append((some, features[at]))
            at += 1  # once more for each variant that a site has
    rows, features = (np.concatenate(each).view(np.int32) for each in zip(*parts, strict=True))
    return rows, features


def _keys(table: pl.DataFrame, key: str, index: str, among: Mask | None = None) -> pl.DataFrame:
    frame = table.select(key, *{"gene"} & set(table.columns)).with_row_index(index)
    if key != "name":
        known = table[key].to_numpy() != 0
        among = known if among is None else among & known
    return frame if among is None or among.all() else frame.filter(among)


def _build(catalogue: Catalogue, table: pl.DataFrame) -> tuple[int, int]:
    """The build whose positions this file shares; and, if it is a new one, how many differ."""
    known = catalogue.table
    if known is None or not catalogue.builds:
        return 0, 0
    some = table.select("name", "locus").gather_every(1 + len(table) // _COMPARED)
    some = some.filter(pl.col("name").str.starts_with("rs"), pl.col("locus") != 0).unique("name")
    both = known.select("name", r"^locus\d+$").join(some, "name")
    scores, moved = [], 0
    for build in range(catalogue.builds):
        there = both.filter(pl.col(f"locus{build}") != 0)
        agree = int((there[f"locus{build}"] == there["locus"]).sum())
        if 2 * agree > len(there) or (not len(there) and catalogue.builds == 1):
            return build, 0
        hits = int(
            table["locus"].filter(table["locus"] != 0).is_in(known[f"locus{build}"].implode()).sum()
        )
        against = len(there) >= 20 or (len(there) > 0 and 5 * hits <= len(table))
        scores.append(-1 if against else hits)
        moved = moved or len(there) - agree
    return (int(np.argmax(scores)), 0) if max(scores) >= 0 else (catalogue.builds, moved)


def _twins(table: pl.DataFrame, valid: Mask) -> tuple[NDArray[np.uint8], Places]:
    """Each row's fate within its own file, and the row that stands for its feature."""
    z = table["z"].to_numpy()
    fate = np.where(np.isnan(z), EMPTY, np.where(valid, USED, MISMATCHED)).astype(np.uint8)
    leader = np.arange(len(table), dtype=np.int32)
    by_place = table["locus"].to_numpy() != 0 if "locus" in table else np.zeros(len(z), bool)
    if "effect" not in table:
        by_place = by_place & table["name"].is_null().to_numpy()
    for key, among in ("locus", by_place & valid), ("name", ~by_place & valid):
        if among.sum() < 2:
            continue
        keys = _keys(table, key, "index", among)
        if key == "locus" and (np.diff(keys[key].to_numpy()) > 0).all():
            continue
        keys = keys.filter(pl.col(key).is_duplicated())
        rows = keys["index"].to_numpy()
        extra = {"z": z[rows], "kind": np.zeros(len(rows)), "effect": np.zeros(len(rows))}
        if "effect" in table:
            alleles = Alleles.of(table, rows)
            extra |= {"kind": alleles.kinds(), "effect": alleles.effect}
        group, valued = [*keys.columns[1:], "kind"], pl.col("z").is_not_nan()
        found = keys.with_columns(**extra).select(
            leader=pl.col("index").get(valued.arg_max()).over(group),
            differ=(pl.struct("z", "effect").filter(valued).n_unique() > 1).over(group),
        )
        leader[rows] = found["leader"].to_numpy()
        later = np.where(leader[rows] == rows, USED, COPY)
        fate[rows] = np.where(np.isnan(z[rows]), EMPTY, np.where(found["differ"], REPEATED, later))
    return fate, leader


def _unique_best(ours: Places, theirs: Places, rank: NDArray[np.int8]) -> Mask:
    """The pairs in which each is the other's one best match."""
    kept = rank < NO_MATCH
    for side in ours, theirs:
        ordered = np.sort(side[kept])
        if not (twice := ordered[1:][ordered[1:] == ordered[:-1]]).size:
            continue
        rivals = np.flatnonzero(kept & np.isin(side, twice, kind="table"))
        best = pl.col("rank") == pl.col("rank").min().over("side")
        frame = pl.DataFrame({"side": side[rivals], "rank": rank[rivals]}).with_columns(best=best)
        kept[rivals] = (
            frame.select(pl.col("best") & (pl.col("best").sum().over("side") == 1))
            .to_series()
            .to_numpy()
        )
    return kept


class _Found(NamedTuple):
    place: Places
    swapped: Mask
    turned: Mask
    undecided: Mask  #: It fits several features.
    stranger: Mask


def _find(
    known: pl.DataFrame, table: pl.DataFrame, wanted: Mask, keys: Mapping[str, str], lengths: Codes
) -> _Found:
    found = _Found(np.full(len(table), -1, np.int32), *np.zeros((4, len(table)), bool))
    taken = np.zeros(len(known), bool)
    for key, their_key in keys.items():
        ours = _keys(table, key, "ours", wanted & (found.place < 0) & ~found.undecided)
        if ours.is_empty():
            continue
        if key == "name" and "effect" in table:
            ours = ours.filter(pl.len().over(ours.columns[1:]) <= _CROWDED)
        rows, features = _pairs(ours, _keys(known, their_key, "theirs"))
        if "effect" in table:
            relation = relate(Alleles.of(table, rows), Alleles.of(known, features), lengths)
        else:
            relation = Relation(np.zeros(len(rows), np.int8), *np.zeros((2, len(rows)), bool))
            if key == "locus":  # two different names at one position are two features
                named = (
                    table["name"].gather(rows).is_not_null()
                    & known["name"].gather(features).is_not_null()
                )
                relation.rank[named.to_numpy()] = NO_MATCH
        if not rows.size:
            continue
        relation.rank[taken[features]] = NO_MATCH
        best = _unique_best(rows, features, relation.rank)
        for values, source in zip(found[:3], (features, *relation[1:]), strict=True):
            values[rows[best]] = source[best]
        taken[features[best]] = True
        lost = found.place[rows] < 0
        found.undecided[rows[lost & (relation.rank < NO_MATCH)]] = True
        if "effect" in table:
            found.stranger[np.setdiff1d(rows[lost], rows[lost & taken[features]])] = True
    return found


def _filled(
    known: pl.DataFrame, name: str, places: Places, values: pl.Series | None
) -> pl.DataFrame:
    if not places.size or name not in known:
        return known
    return known.with_columns(known[name].clone().scatter(places, values))


def _enriched(known: pl.DataFrame, table: pl.DataFrame, found: _Found, build: str) -> pl.DataFrame:
    """What the catalogue lacked and this file has: positions, rsIDs and second alleles."""

    def rows_where(lacking: Mask) -> NDArray[np.intp]:
        return np.flatnonzero(np.append(lacking, False)[found.place] if lacking.any() else [])

    if build:
        rows = rows_where(known[build].to_numpy() == 0)
        known = _filled(known, build, found.place[rows], table["locus"].gather(rows))
    rows = rows_where(~known["name"].str.starts_with("rs").fill_null(False).to_numpy())
    theirs, ours = known["name"].gather(found.place[rows]), table["name"].gather(rows)
    rows = rows[(ours.is_not_null() & (theirs.is_null() | ours.str.starts_with("rs"))).to_numpy()]
    known = _filled(known, "name", found.place[rows], table["name"].gather(rows))
    known = _filled(known, "label", found.place[rows], None)
    if "effect" in table:
        rows = rows_where(known["other"].to_numpy() == UNKNOWN)
        rows = rows[found.swapped[rows]]
        known = _filled(known, "other", found.place[rows], table["effect"].gather(rows))
    return known


def add(
    catalogue: Catalogue, table: pl.DataFrame, lengths: Codes, names_first: bool
) -> tuple[Catalogue, Placed]:
    valid = np.ones(len(table), bool)
    if "effect" in table:
        effect, other, *_ = Alleles.of(table)
        valid = (
            (effect != other)
            & (effect != UNKNOWN)
            & ((other != UNKNOWN) | (other == UNKNOWN).all())
        )
    fate, leader = _twins(table, valid)
    leads = valid & (leader == np.arange(len(table), dtype=np.int32))
    build, moved = _build(catalogue, table) if "locus" in table else (None, 0)
    column = "" if build is None else f"locus{build}"
    entries = table.drop("row", "z").rename({"locus": column}, strict=False)
    known = entries.clear() if catalogue.table is None else catalogue.table
    if column and column not in known:
        known = known.with_columns(pl.lit(0, pl.Int64).alias(column))
    keys = {"locus": column, "name": "name"} if column else {"name": "name"}
    if names_first or "effect" not in table:
        keys = dict(reversed(keys.items()))
    found = _find(known, table, leads & bool(len(known)), keys, lengths)
    known = _enriched(known, table, found, column)
    new = leads & (found.place < 0) & ~found.undecided
    found.place[new] = len(known) + np.arange(new.sum())
    if new.any():
        absent = {n: pl.lit(0, pl.Int64) for n in known.columns if "locus" in n and n != column}
        entries = (entries if new.all() else entries.filter(new)).with_columns(**absent)
        known = pl.concat([known, entries], how="diagonal", rechunk=True) if len(known) else entries
    fate[found.undecided & (fate == USED)] = MISMATCHED
    placed = Placed(
        table["row"].to_numpy(),
        found.place[leader],
        fate,
        table["z"].to_numpy(),
        found.swapped,
        found.turned,
        table["frequency"].to_numpy().astype(np.float16) if "effect" in table else np.empty(0, "e"),
        np.flatnonzero(found.stranger & new),
        build,
        moved,
    )
    return Catalogue(known, max(catalogue.builds, 0 if build is None else build + 1)), placed
