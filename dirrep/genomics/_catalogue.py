"""Identity: which rows of which files are the same feature.

A variant is its position and alleles, or its name and alleles where positions cannot be compared.
Any other feature is its name, or its position where a file has no names.

The files are added to a catalogue of features one by one. A key, which is the position or the name,
proposes pairs of a row and a known feature (``_pairs``). The other identifying columns confirm or
reject each pair (``_confirm``). A pair is joined if each is the other's one best match.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from ..tables._cells import Mask
from ._features import Reason, Reasons, leave_out
from ._file import StudyFile
from ._variants import EXACT, NO_MATCH, UNKNOWN, Alleles, Codes, Relation, relate

#: Indices of rows, in a file's table or in the catalogue.
Places = NDArray[np.int32]
#: As an index this is the last element, so an array by feature can have a spare one for such rows.
NO_PLACE = -1

_COMPARED_RSIDS = 5000  # evenly spaced; enough to tell the genome build, and quick to look up
_CONCLUSIVE_RSIDS = 20  # if most of this many stand elsewhere, the build is another
_CHANCE_OVERLAP = 0.2  # two builds share a smaller part of their positions than this
_SEARCH_BLOCK = 2**16  # rows whose search fits the processor's cache
_FAR_FEWER = 10  # with this many times fewer rows than features, filtering first beats joining
_MOST_ROWS_PER_NAME = 16  # a name with more rows than this names no single site


@dataclass
class Placed:
    """One file's rows, and where they belong in the catalogue. Arrays have one value per row."""

    file: StudyFile
    rows: NDArray[np.uint32]  #: The rows' numbers in the file.
    place: Places  #: The row's feature, or NO_PLACE. A row that is used always has one.
    reason: Reasons  #: Later stages leave more rows out.
    z: NDArray[np.float64]
    swapped: Mask  #: The row's effect allele is the catalogue's other allele.
    turned: Mask  #: The row reports the other strand than the catalogue.
    frequency: NDArray[np.float32]  #: Empty if the file has no alleles.
    #: The indices of the rows that are at a known site, but are none of the variants there.
    new_alleles: NDArray[np.intp]
    build: int | None  #: None if the file has no positions.
    moved: int  #: If the build is a new one, how many of the compared rsIDs stand elsewhere.

    @property
    def name(self) -> str:
        return self.file.study.name

    @property
    def used(self) -> Mask:
        return np.asarray(self.reason == Reason.USED)

    def count(self, *reasons: Reason) -> int:
        """The number of rows that have any of these reasons."""
        return sum(int(np.count_nonzero(self.reason == reason)) for reason in reasons)


class _Matches(NamedTuple):
    """What the search of the catalogue has found, with one value per row of the file."""

    place: Places
    swapped: Mask
    turned: Mask
    undecided: Mask  #: The row fits a feature, but the two are not each other's one best match.
    other_alleles: Mask  #: The site is known, but with other alleles.


class Catalogue:
    """The features of the files that have been added so far."""

    def __init__(self) -> None:
        #: One row per feature, with the identifying columns of the file that brought it. In place
        #: of "locus" there are "locus0", "locus1" and so on, one for each genome build.
        self.table = pl.DataFrame()
        self.builds = 0

    def add(self, table: pl.DataFrame, file: StudyFile, lengths: Codes) -> Placed:
        """Find the feature of each row of a file's table, and add the features that are new."""
        reason = table["reason"].to_numpy(writable=True)
        valid = _has_valid_alleles(table)
        leave_out(reason, ~valid, Reason.MISMATCHED)
        leader = _leave_out_repeats(table, valid, reason)
        sought = valid & (leader == np.arange(len(table), dtype=np.int32))

        build, moved = self._build_of(table) if "locus" in table else (None, 0)
        locus = "" if build is None else f"locus{build}"
        entries = table.drop("row", "z", "reason").rename({"locus": locus}, strict=False)
        if not self.table.columns:
            self.table = entries.clear()
        if build == self.builds:
            self.table = self.table.with_columns(pl.lit(0, pl.Int64).alias(locus))
            self.builds += 1

        names_first = "feature" in file.roles.named or "effect" not in table
        matches = _match(table, sought, self.table, _search_keys(locus, names_first), lengths)
        leave_out(reason, matches.undecided, Reason.MISMATCHED)
        self._complete(table, matches, locus)
        new = sought & (matches.place == NO_PLACE) & ~matches.undecided
        matches.place[new] = len(self.table) + np.arange(np.count_nonzero(new))
        if new.any():
            self._append(entries if new.all() else entries.filter(new))

        return Placed(
            file=file,
            rows=table["row"].to_numpy(),
            place=matches.place[leader],
            reason=reason,
            z=table["z"].to_numpy(),
            swapped=matches.swapped,
            turned=matches.turned,
            frequency=table["frequency"].to_numpy() if "effect" in table else np.empty(0, np.float32),
            new_alleles=np.flatnonzero(matches.other_alleles & new),
            build=build,
            moved=moved,
        )

    def _build_of(self, table: pl.DataFrame) -> tuple[int, int]:
        """The genome build of a file's positions; and, if it is a new one, how many rsIDs moved.

        It is the build in which most of the file's rsIDs have the same position. Where the rsIDs
        do not decide, it is the build that has most of the file's positions.
        """
        if not self.builds:
            return 0, 0
        sample = table.select("name", "locus").gather_every(1 + len(table) // _COMPARED_RSIDS)
        sample = sample.filter(pl.col("name").str.starts_with("rs"), pl.col("locus") != 0)
        both = self.table.select("name", r"^locus\d+$").join(sample.unique("name"), "name")
        overlaps: dict[int, int] = {}
        moved = 0
        for build in range(self.builds):
            column = f"locus{build}"
            compared = both.filter(pl.col(column) != 0)
            agreeing = int((compared[column] == compared["locus"]).sum())
            if agreeing > len(compared) / 2 or (compared.is_empty() and self.builds == 1):
                return build, 0
            positions = table["locus"].filter(table["locus"] != 0)
            overlap = int(positions.is_in(self.table[column].implode()).sum())
            beyond_chance = overlap / len(table) > _CHANCE_OVERLAP
            if compared.is_empty() or (len(compared) < _CONCLUSIVE_RSIDS and beyond_chance):
                overlaps[build] = overlap
            moved = moved or len(compared) - agreeing
        if overlaps:
            return max(overlaps, key=lambda build: overlaps[build]), 0
        return self.builds, moved

    def _complete(self, table: pl.DataFrame, matches: _Matches, locus: str) -> None:
        """Take from the matched rows what the catalogue lacks: positions, rsIDs, second alleles."""
        place = matches.place
        if locus:
            rows = _rows_of(self.table[locus].to_numpy() == 0, place)
            self._fill(locus, place[rows], table["locus"].gather(rows))

        has_rsid = self.table["name"].str.starts_with("rs").fill_null(False).to_numpy()
        rows = _rows_of(~has_rsid, place)
        known, offered = self.table["name"].gather(place[rows]), table["name"].gather(rows)
        better = offered.is_not_null() & (known.is_null() | offered.str.starts_with("rs"))
        rows = rows[better.to_numpy()]
        self._fill("name", place[rows], table["name"].gather(rows))
        if "label" in self.table:
            self._fill("label", place[rows], None)

        if "effect" in table:
            rows = _rows_of(self.table["other"].to_numpy() == UNKNOWN, place)
            rows = rows[matches.swapped[rows]]
            self._fill("other", place[rows], table["effect"].gather(rows))

    def _fill(self, column: str, places: Places, values: pl.Series | None) -> None:
        if places.size:
            self.table = self.table.with_columns(self.table[column].clone().scatter(places, values))

    def _append(self, entries: pl.DataFrame) -> None:
        """Add new features. Their positions in the other builds are unknown."""
        others = [f"locus{build}" for build in range(self.builds) if f"locus{build}" not in entries]
        entries = entries.with_columns(pl.lit(0, pl.Int64).alias(column) for column in others)
        if self.table.is_empty():
            self.table = entries
        else:
            self.table = pl.concat([self.table, entries], how="diagonal", rechunk=True)


def _rows_of(features: Mask, place: Places) -> NDArray[np.intp]:
    """The rows that were matched to any of these features."""
    if not features.any():
        return np.empty(0, np.intp)
    return np.flatnonzero(np.append(features, False)[place])


def _keys(table: pl.DataFrame, key: str, index: str, among: Mask | None = None) -> pl.DataFrame:
    """The rows' indices, under the name ``index``, and their keys. A gene is part of any key."""
    columns = [key, "gene"] if "gene" in table else [key]
    frame = table.select(columns).with_row_index(index)
    if key != "name":
        has_position = table[key].to_numpy() != 0
        among = has_position if among is None else among & has_position
    return frame if among is None or among.all() else frame.filter(among)


# Within one file


def _has_valid_alleles(table: pl.DataFrame) -> Mask:
    """A row needs two different alleles, or one if no row of its file has a second."""
    if "effect" not in table:
        return np.ones(len(table), bool)
    alleles = Alleles.of(table)
    valid = (alleles.effect != alleles.other) & (alleles.effect != UNKNOWN)
    has_second = alleles.other != UNKNOWN
    return np.asarray(valid & has_second if has_second.any() else valid)


def _leave_out_repeats(table: pl.DataFrame, valid: Mask, reason: Reasons) -> Places:
    """Deal with features that have several rows, and return the row that stands for each row.

    If the rows agree, the first is used and the others are copies. If they differ, none is used.
    """
    by_position = np.zeros(len(table), bool)
    if "locus" in table:
        by_position = table["locus"].to_numpy() != 0
    if "effect" not in table:
        by_position = by_position & table["name"].is_null().to_numpy()

    leader = np.arange(len(table), dtype=np.int32)
    for key, among in ("locus", valid & by_position), ("name", valid & ~by_position):
        if np.count_nonzero(among) < 2:
            continue
        keys = _keys(table, key, "index", among)
        if key == "locus" and (np.diff(keys[key].to_numpy()) > 0).all():
            continue  # rising positions cannot repeat, and this test is quick
        keys = keys.filter(pl.col(key).is_duplicated())
        rows = keys["index"].to_numpy()
        leader[rows], differ = _compare_repeats(table, keys)
        leave_out(reason, rows[differ], Reason.REPEATED)
        leave_out(reason, rows[leader[rows] != rows], Reason.COPY)
    return leader


def _compare_repeats(table: pl.DataFrame, keys: pl.DataFrame) -> tuple[Places, Mask]:
    """For each row of ``keys``: its feature's first row with a z-score, and if its rows differ."""
    rows = keys["index"].to_numpy()
    frame = keys.with_columns(z=table["z"].gather(rows))
    feature, result = keys.columns[1:], ["z"]
    if "effect" in table:
        alleles = Alleles.of(table, rows)
        frame = frame.with_columns(kind=alleles.kinds(), effect=alleles.effect)
        feature.append("kind")
        result.append("effect")
    has_z = pl.col("z").is_not_nan()
    found = frame.select(
        leader=pl.col("index").get(has_z.arg_max()).over(feature),
        differ=(pl.struct(result).filter(has_z).n_unique() > 1).over(feature),
    )
    return found["leader"].to_numpy(), found["differ"].to_numpy()


# Between a file and the catalogue


def _search_keys(locus: str, names_first: bool) -> dict[str, str]:
    """The file's keys in the order in which they are tried, each with the catalogue's column."""
    if not locus:
        return {"name": "name"}
    return {"name": "name", "locus": locus} if names_first else {"locus": locus, "name": "name"}


def _match(
    table: pl.DataFrame, sought: Mask, known: pl.DataFrame, keys: Mapping[str, str], lengths: Codes
) -> _Matches:
    """Look for the sought rows among the known features. Each feature takes at most one row."""
    matches = _Matches(np.full(len(table), NO_PLACE, np.int32), *np.zeros((4, len(table)), bool))
    if known.is_empty():
        return matches
    taken = np.zeros(len(known), bool)
    for key, their_key in keys.items():
        ours = _keys(table, key, "ours", sought & (matches.place == NO_PLACE) & ~matches.undecided)
        if ours.is_empty():
            continue
        if key == "name" and "effect" in table:
            ours = ours.filter(pl.len().over(ours.columns[1:]) <= _MOST_ROWS_PER_NAME)
        rows, features = _pairs(ours, _keys(known, their_key, "theirs"))
        if not rows.size:
            continue
        relation = _confirm(table, rows, known, features, key, lengths)
        relation.rank[taken[features]] = NO_MATCH

        best = _unique_best(rows, features, relation.rank)
        joined = rows[best]
        matches.place[joined] = features[best]
        matches.swapped[joined] = relation.swapped[best]
        matches.turned[joined] = relation.turned[best]
        taken[features[best]] = True

        unplaced = matches.place[rows] == NO_PLACE
        matches.undecided[rows[unplaced & (relation.rank < NO_MATCH)]] = True
        if "effect" in table:
            # If another row matched a variant at the site, the site simply has several variants.
            explained = rows[unplaced & taken[features]]
            matches.other_alleles[np.setdiff1d(rows[unplaced], explained)] = True
    return matches


def _confirm(
    table: pl.DataFrame,
    rows: Places,
    known: pl.DataFrame,
    features: Places,
    key: str,
    lengths: Codes,
) -> Relation:
    """Do the other identifying columns confirm the pairs whose ``key`` is equal?

    Every rule of that kind belongs here. A pair that is contradicted gets the rank NO_MATCH.
    """
    if "effect" in table:
        return relate(Alleles.of(table, rows), Alleles.of(known, features), lengths)
    rank = np.full(len(rows), EXACT, np.int8)
    if key == "locus":  # names were tried first, so two names at one position are different
        we_have_name = table["name"].gather(rows).is_not_null()
        they_have_name = known["name"].gather(features).is_not_null()
        rank[(we_have_name & they_have_name).to_numpy()] = NO_MATCH
    return Relation(rank, swapped=np.zeros(len(rows), bool), turned=np.zeros(len(rows), bool))


def _unique_best(ours: Places, theirs: Places, rank: NDArray[np.int8]) -> Mask:
    """The pairs in which each is the other's one best match."""
    is_best = pl.col("rank") == pl.col("rank").min().over("index")
    is_only_best = is_best & (pl.col("is_best").sum().over("index") == 1)
    kept = rank < NO_MATCH
    for indices in ours, theirs:
        ordered = np.sort(indices[kept])
        contested = ordered[1:][ordered[1:] == ordered[:-1]]
        if contested.size:
            rivals = np.flatnonzero(kept & np.isin(indices, contested, kind="table"))
            frame = pl.DataFrame({"index": indices[rivals], "rank": rank[rivals]})
            frame = frame.with_columns(is_best=is_best)
            kept[rivals] = frame.select(is_only_best).to_series().to_numpy()
    return kept


def _pairs(ours: pl.DataFrame, theirs: pl.DataFrame) -> tuple[Places, Places]:
    """The indices of every pair of rows with equal keys, given two frames from ``_keys``.

    A join would do for any key. But files are mostly in order of position, so for positions a
    sorted search is several times as fast.
    """
    if ours.dtypes[1:] == [pl.Int64]:
        return _pairs_by_search(ours, theirs)
    if _FAR_FEWER * len(ours) < len(theirs):  # a few rows that their positions did not place
        theirs = theirs.filter(pl.nth(1).is_in(ours.to_series(1).implode()))
    found = ours.join(theirs, left_on=ours.columns[1:], right_on=theirs.columns[1:])
    return found["ours"].to_numpy().view(np.int32), found["theirs"].to_numpy().view(np.int32)


def _pairs_by_search(ours: pl.DataFrame, theirs: pl.DataFrame) -> tuple[Places, Places]:
    all_rows, our_loci = ours["ours"].to_numpy(), ours.to_series(1).to_numpy()
    features, loci = theirs["theirs"].to_numpy(), theirs.to_series(1).to_numpy()
    if not loci.size:
        return np.empty(0, np.int32), np.empty(0, np.int32)
    if (loci[1:] < loci[:-1]).any():
        order = np.argsort(loci, kind="stable")
        loci, features = loci[order], features[order]
    found_rows, found_features = [all_rows[:0]], [features[:0]]
    for start in range(0, len(all_rows), _SEARCH_BLOCK):
        block = slice(start, start + _SEARCH_BLOCK)
        rows, sought = all_rows[block], our_loci[block]
        at = np.searchsorted(loci, sought)
        while rows.size:  # once for each variant that a site has
            equal = (at < len(loci)) & (loci.take(at, mode="clip") == sought)
            rows, sought, at = rows[equal], sought[equal], at[equal]
            found_rows.append(rows)
            found_features.append(features[at])
            at += 1
    return np.concatenate(found_rows).view(np.int32), np.concatenate(found_features).view(np.int32)
