"""What became of each file's rows in the join, in counts and in words."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from ..base._wording import listed, option, quoted
from ..tables._cells import Mask, distinct
from ..tables._errors import TableError
from ..tables._roles import Roles, role_option
from ._align import Aligned
from ._catalogue import COPY, MISMATCHED, REPEATED, USED, Placed
from ._features import FileAccount, file_account
from ._file import StudyFile
from ._rows import leave_out
from ._sources import Study

_REPEATED, _COPY = "the feature is repeated in this file", "a copy of an earlier row"
_TRICKY = "an A/T or C/G variant whose frequency"


@dataclass(frozen=True)
class Member:
    """A file once it has been read and placed."""

    study: Study
    roles: Roles
    file: StudyFile
    placed: Placed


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
