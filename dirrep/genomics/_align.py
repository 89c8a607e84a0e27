"""Make every z-score refer to one allele: that of the first study that can settle the variant."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from ..base._types import Array
from ..base._wording import option
from ..tables._cells import Mask
from ..tables._layouts import fits
from ..tables._roles import Roles, role_option
from ._catalogue import USED, Placed
from ._checks import SAMPLED, Checks
from ._columns import Study, is_open
from ._file import StudyFile
from ._variants import Alleles

#: An A/T or C/G variant is settled by frequency only if that is further than this from 1/2.
CLEAR_MARGIN = 0.1
_ONE_STRAND = 0.01  # the share of variants on the other strand that still counts as none


class Aligned(NamedTuple):
    flipped: Mask
    other_strand: Mask
    unclear: Mask  #: A/T or C/G, and the frequency does not settle the strand.
    contradicted: Mask  #: A/T or C/G, and it says another strand than the other variants show.

    @property
    def ambiguous(self) -> Mask:
        return self.unclear | self.contradicted


class Reference(NamedTuple):
    """For each feature: the study whose alleles it takes, and how they stand to the catalogue."""

    owner: NDArray[np.int16]
    swapped: Mask
    turned: Mask
    frequency: NDArray[np.float16]

    @classmethod
    def of_none(cls, features: int) -> "Reference":
        swapped, turned = np.zeros((2, features), bool)
        return cls(np.full(features, -1, np.int16), swapped, turned, np.zeros(features, np.float16))


def _is_clear(frequency: NDArray[np.floating]) -> Mask:
    margin = CLEAR_MARGIN + 3e-4  # a frequency is held in 16 bits
    return np.asarray(np.abs(frequency.astype(np.float32) - 0.5) > margin)


def align(
    files: Sequence[Placed],
    variants: Alleles,
    shared: Mask,
    forward: NDArray[np.bool_],
    reference: Reference,
) -> Iterator[Aligned]:
    """``forward[i, j]`` says that two files report one strand. ``reference`` is filled in."""
    palindromic, telling = variants.palindromic, variants.single & ~variants.palindromic
    for number, file in enumerate(files):
        place, used = file.place, file.fate == USED
        tricky = np.flatnonzero(used & palindromic[place] & shared[place])
        owner = reference.owner[place]
        theirs, clear = owner[tricky], _is_clear(file.frequency[tricky])
        by_letters = np.where(theirs < 0, forward[number].sum() > 1, forward[number][theirs])
        settled = by_letters | (
            clear & ((theirs < 0) | _is_clear(reference.frequency[place[tricky]]))
        )
        unclear, contradicted = np.zeros((2, len(place)), bool)
        unclear[tricky[~settled]] = True

        first = np.flatnonzero(used & ~unclear & (owner < 0))
        for values, ours in zip(
            reference, (None, file.swapped, file.turned, file.frequency), strict=True
        ):
            values[place[first]] = number if ours is None else ours[first]
        flipped = used & (file.swapped != reference.swapped[place])
        turned = used & (file.turned != reference.turned[place])

        rows = tricky[settled & ~by_letters & (theirs >= 0)]
        opposite = (file.frequency[rows] > 0.5) != (reference.frequency[place[rows]] > 0.5)
        implied = opposite != flipped[rows]
        witnesses = used & (owner >= 0) & telling[place]
        count, other = (
            np.bincount(owner[x], minlength=len(files)) for x in (witnesses, witnesses & turned)
        )
        against = np.where(implied, other[owner[rows]], (count - other)[owner[rows]])
        contradicted[rows] = (count[owner[rows]] > 0) & (
            against <= _ONE_STRAND * count[owner[rows]]
        )
        flipped[rows], turned[rows] = opposite, implied
        kept = ~(unclear | contradicted)
        yield Aligned(flipped & kept, turned & kept, unclear, contradicted)


@dataclass(frozen=True)
class Member:
    """A file once it has been read and placed."""

    study: Study
    roles: Roles
    file: StudyFile
    placed: Placed


_CONFIRMING = 0.9  # the share of frequencies, or of strong effects, that must agree

Verdict = Literal["confirmed", "other", "contradicted", "unknown"]


def sampled_frequencies(members: Sequence[Member], variants: Alleles) -> Array:
    """Of the catalogue's effect allele, for variants whose letters alone align them."""
    step = 1 + len(variants.effect) // SAMPLED
    plain = ~variants.palindromic[::step]
    sample = np.full((len(members), len(plain)), np.nan)
    for row, member in zip(sample, members, strict=True):
        placed = member.placed
        rows = np.flatnonzero((placed.fate == USED) & (placed.place // step * step == placed.place))
        frequency = placed.frequency[rows]
        row[placed.place[rows] // step] = np.where(placed.swapped[rows], 1 - frequency, frequency)
    return sample[:, plain]


def by_frequency(members: Sequence[Member], sample: Array) -> dict[int, Verdict]:
    """For each file that is open. A frequency is the effect allele's, whichever column that is."""
    unsure = [number for number, member in enumerate(members) if is_open(member.roles)]
    sides = np.nan_to_num(np.sign(sample - 0.5) * (np.abs(sample - 0.5) > 0.1))
    settled = np.sign(np.delete(sides, unsure, axis=0).sum(axis=0))
    verdicts: dict[int, Verdict] = dict.fromkeys(unsure, "unknown")
    for number in unsure:
        roles, votes = members[number].roles, sides[number] * settled
        column, cast = roles.columns.get("frequency"), np.count_nonzero(votes)
        if column is None or not fits(roles.grid.headers[column], "{effect_frequencies}"):
            continue
        if cast > 2 and (votes > 0).sum() >= _CONFIRMING * cast:
            verdicts[number] = "confirmed"
        elif cast > 2 and (votes < 0).sum() >= _CONFIRMING * cast:
            verdicts[number] = "other" if roles.layout.open_allele == "either" else "contradicted"
    return verdicts


def in_words(
    name: str, roles: Roles, verdict: Verdict, settled: Sequence[str], checks: Checks
) -> tuple[str, list[str]]:
    """What to add to the file's account, and what to warn of."""
    effect = roles.grid.title(roles.columns["effect_allele"])
    other = roles.grid.title(roles.columns.get("other_allele", roles.columns.get("ref", 0)))
    advice = f"Name it with {role_option('effect_allele')}, or in a {option('manifest')}."
    if verdict == "other":
        found = f"its frequencies match the other files' only if the effect allele is {other}"
        doubt = f"{found}, so its signs are for that allele and not for {effect}. {advice}"
        return f" But {found}, so that was used.", [doubt]
    if verdict == "confirmed":
        return " The other files' frequencies confirm that allele.", []
    pairs = checks.pairs.filter(
        pl.any_horizontal(pl.col("first", "second") == name),
        pl.any_horizontal(pl.col("first", "second").is_in(settled)),
        pl.col("strong") >= 10,
    )
    if verdict == "unknown" and len(pairs) and (pairs["sign_agreement"] >= _CONFIRMING).all():
        return " The other files' strong effects confirm that allele.", []
    support = "nothing confirms it" if verdict == "unknown" else "its frequencies speak against it"
    return "", [
        f"{effect} was taken as the effect allele, but {support}. Some programs use {other}, and "
        f"every sign would then be reversed. {advice}"
    ]
