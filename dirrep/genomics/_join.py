"""Bring the placed files together in one matrix, with every z-score for the same allele."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from ..base._types import Array
from ..base._wording import listed, option, quoted
from ..tables._cells import Mask, distinct
from ..tables._errors import TableError
from ..tables._roles import role_option
from ._align import Aligned, Member, Reference, align, by_frequency, in_words, sampled_frequencies
from ._catalogue import COPY, MISMATCHED, REPEATED, USED, Placed
from ._checks import doubts, looks_cut, run_checks
from ._features import Features, FileAccount, file_account
from ._file import leave_out
from ._variants import Alleles, Codebook, labels_of

_REPEATED, _COPY = "the feature is repeated in this file", "a copy of an earlier row"
_TRICKY = "an A/T or C/G variant whose frequency"


def _strand_doubts(aligned: Aligned, same_strand: bool) -> Iterator[str]:
    strand = option("same_strand", True)
    if count := np.count_nonzero(aligned.contradicted):
        yield (
            f"the frequencies of some A/T or C/G variants ({count:,}) suggest another strand than "
            "the other variants show, as can happen between ancestries, so they were left out. If "
            f"all files report one strand, give {strand}."
        )
    if same_strand and aligned.other_strand.any():
        yield (
            f"some variants are on the other strand, in spite of {strand}, so the signs of A/T "
            "and C/G variants may be wrong."
        )


def account(
    member: Member, aligned: Aligned | None, labels: pl.Series, shared: Mask, same_strand: bool
) -> tuple[FileAccount, list[str]]:
    placed, file, notes = member.placed, member.file, list(member.file.warnings)
    used = placed.fate == USED
    reasons = {_REPEATED: placed.fate == REPEATED, _COPY: placed.fate == COPY}
    events = {"repeated": reasons[_REPEATED] | reasons[_COPY]}
    if aligned:
        mismatched = placed.fate == MISMATCHED
        used &= ~aligned.ambiguous
        reasons |= {
            "the alleles are missing, or are not those of the other studies": mismatched,
            f"{_TRICKY} does not settle the strand": aligned.unclear,
            f"{_TRICKY} contradicts the other variants' strand": aligned.contradicted,
        }
        events |= {n: getattr(aligned, n) for n in ("flipped", "other_strand", "ambiguous")}
        events["mismatched"] = mismatched
        notes += _strand_doubts(aligned, same_strand)
    gone = {}
    for reason, mask in reasons.items():
        if (rows := np.flatnonzero(mask)).size:
            which = labels.gather(pl.Series(placed.place[rows]).replace(-1, None))
            gone[reason] = leave_out(pl.Series(placed.rows[rows]), which, reason)
    for reason, text in (
        (_REPEATED, "the rows of repeated features were left out"),
        (_COPY, "rows that repeat exactly were counted once"),
    ):
        if reason in gone:
            notes.append(f"{text} ({distinct(gone[reason]['feature'])}).")
    events = {"used": used, "matched": used & shared[placed.place]} | events
    counts = {"rows": 0} | {name: int(np.count_nonzero(rows)) for name, rows in events.items()}
    dropped, study = pl.concat([file.left_out, *gone.values()]), member.study
    return file_account(study.name, file.how, counts | {**file.counts}, study.path, dropped), notes


def sharing_doubts(members: Sequence[Member], in_several: Mask, labels: pl.Series) -> Iterator[str]:
    """``in_several`` ends in one more False, for the rows that have no place."""
    advice = f"choose the column of names with {role_option('feature')}"
    if not in_several.any():
        firsts = (labels[int(m.placed.place[(m.placed.place >= 0).argmax()])] for m in members)
        examples = (f"{m.study.name} has {quoted(x)}" for m, x in zip(members, firsts, strict=True))
        cause = "They may name features in different ways, or be on different genome builds"
        if any(member.placed.stranger.size for member in members):
            cause = "Where the sites are the same, the alleles differ, so the builds may too"
        raise TableError(
            f"no feature is in two files ({'; '.join(examples)}). {cause}. If so, {advice}"
        )
    for member in members:
        if not in_several[member.placed.place].any():
            yield (
                f"{member.study.name}: none of its features is in another file. Check that the "
                f"files name their features alike, or {advice}."
            )
        if member.placed.moved > 2:
            others = listed(m.study.name for m in members if m.placed.build == 0)
            yield (
                f"{member.study.name}: it is on another genome build than {others}, since their "
                "rsIDs stand at other positions. They were joined by rsID, so variants with none "
                "are not matched."
            )


def _in_several(files: Sequence[Placed], features: int, *fates: int) -> Mask:
    """It ends in one more False, for the rows that have no place."""
    count = np.zeros(features + 1, np.uint16)
    for file in files:
        there = np.zeros(features + 1, bool)
        there[file.place[np.logical_or.reduce([file.fate == fate for fate in fates])]] = True
        count += there
    return np.append(count[:-1] > 1, False)


def _without_strangers(member: Member, shared: Mask) -> tuple[Member, NDArray[np.int32]]:
    """A variant that no other file has, at a site where others have another, is a mismatch."""
    placed = member.placed
    odd = placed.stranger[~shared[placed.place[placed.stranger]]]
    fate = placed.fate.copy()
    fate[odd[fate[odd] == USED]] = MISMATCHED
    return replace(member, placed=replace(placed, fate=fate)), placed.place[odd]


def _one_strand(members: Sequence[Member]) -> NDArray[np.bool_]:
    """For each pair of files: do both give the forward strand of one build?"""
    forward = np.array([m.roles.layout.forward or "strand" in m.roles.columns for m in members])
    builds = np.array([member.placed.build or 0 for member in members])
    return np.asarray(np.outer(forward, forward) & (builds[:, None] == builds))


def _matrix(files: Sequence[Placed], alignments: Sequence[Aligned | None], features: int) -> Array:
    z = np.full((len(files), features + 1), np.nan)  # unused rows go to the last column
    for row, file, aligned in zip(z, files, alignments, strict=True):
        used = (file.fate == USED) & ~aligned.ambiguous if aligned else file.fate == USED
        sign = 1 - 2 * aligned.flipped.view(np.int8) if aligned else 1
        row[np.where(used, file.place, -1)] = sign * file.z + 0.0
    return z[:, :-1]


def _order(files: Sequence[Placed], kept: Mask) -> NDArray[np.int32]:
    """The features in the order in which the user's files first show them."""
    unseen, parts = np.append(kept, False), []
    for file in files:
        fresh = file.place[unseen[file.place]]
        if (np.diff(fresh) <= 0).any():
            fresh = pl.Series(fresh).unique(maintain_order=True).to_numpy()
        unseen[fresh] = False
        parts.append(fresh)
    return np.concatenate(parts)


def _described(
    catalogue: pl.DataFrame, build: int | None, reference: Reference, book: Codebook
) -> dict[str, pl.Series]:
    """The fields of Features that say what each feature is."""
    columns: dict[str, pl.Series] = {}
    labels = labels_of(catalogue)
    for name in sorted(catalogue.select(r"^locus\d+$").columns, key=lambda n: n != f"locus{build}"):
        locus = catalogue[name].to_numpy()
        chromosome = book.chromosome_names(locus >> 32)
        position = pl.Series(locus & (2**32 - 1)).replace(0, None)
        columns = {"chromosome": chromosome, "position": position} | columns
        if labels.has_nulls():
            labels = labels.fill_null(chromosome + ":" + position.cast(pl.String))
    if "effect" in catalogue:
        effect, other, *_ = Alleles.of(catalogue)
        for name, ours, theirs in ("effect_allele", effect, other), ("other_allele", other, effect):
            codes = np.where(reference.swapped, theirs, ours)
            columns[name] = book.allele_names(np.where(reference.turned, 3 - codes, codes))
    if "gene" in catalogue:
        columns["gene"], labels = catalogue["gene"], labels + "|" + catalogue["gene"]
    return columns | {"labels": labels}


def join(
    members: list[Member], catalogue: pl.DataFrame, book: Codebook, same_strand: bool
) -> Features:
    names, count = [member.study.name for member in members], len(catalogue)
    shared, kept = _in_several([m.placed for m in members], count, USED), np.ones(count, bool)
    for number, member in enumerate(members):
        members[number], strangers = _without_strangers(member, shared)
        kept[strangers] = False
    files = [member.placed for member in members]

    reference, sample, verdicts = Reference.of_none(count), None, {}
    alignments: Sequence[Aligned | None] = [None] * len(members)
    if "effect" in catalogue:
        variants = Alleles.of(catalogue)
        verdicts = by_frequency(members, sample := sampled_frequencies(members, variants))
        for number in (number for number, verdict in verdicts.items() if verdict == "other"):
            files[number] = replace(files[number], swapped=~files[number].swapped)
            sample[number] = 1 - sample[number]
        one_strand = _one_strand(members) | same_strand
        alignments = list(align(files, variants, shared, one_strand, reference))
    z = _matrix(files, alignments, count)
    build = next((file.build for file in files if file.build is not None), None)
    described: dict[str, Any] = _described(catalogue, build, reference, book)

    labels, in_several = described["labels"], _in_several(files, count, USED, REPEATED)
    warnings = list(sharing_doubts(members, in_several, labels))
    shared = np.append((~np.isnan(z)).sum(axis=0, dtype=np.uint16) > 1, False)
    checks, accounts = run_checks(names, z, sample), []
    settled = [name for number, name in enumerate(names) if number not in verdicts]
    for number, (name, member) in enumerate(zip(names, members, strict=True)):
        told, notes = account(member, alignments[number], labels, shared, same_strand)
        if number in verdicts:
            more, said = in_words(name, member.roles, verdicts[number], settled, checks)
            told, notes = replace(told, how=told.how + more), notes + said
        accounts.append(told)
        warnings += [*(f"{name}: {note}" for note in notes), *looks_cut(name, member.placed.z)]
    warnings += doubts(checks, variants="effect" in catalogue)

    order = _order(files, kept)
    if len(order) < count or (np.diff(order) < 0).any():
        described = {name: column.gather(order) for name, column in described.items()}
        for row in z:
            row[: len(order)] = row[order]
    return Features(
        z=z[:, : len(order)].T,
        studies=tuple(names),
        files=tuple(accounts),
        warnings=tuple(warnings),
        checks=checks,
        effect_allele=described.pop("effect_allele", None),
        **described,
    )
