"""Are two rows at one site the same variant, and if so, which way round?"""

from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from ..tables._cells import Mask
from ._variants import DELETION, GAP, INSERTION, UNKNOWN, Codes

NO_MATCH = 9


class Alleles(NamedTuple):
    effect: Codes
    other: Codes
    side: NDArray[np.int8]  #: 1 if the other allele is the reference, -1 if this is, 0 if unknown.
    frequency: NDArray[np.float32]

    @classmethod
    def of(cls, table: pl.DataFrame, rows: NDArray[np.integer] | None = None) -> "Alleles":
        columns = (table[name].to_numpy() for name in cls._fields)
        return cls(*(column if rows is None else column.take(rows) for column in columns))

    @property
    def single(self) -> Mask:
        return np.maximum(self.effect, self.other) < INSERTION

    @property
    def palindromic(self) -> Mask:
        """A/T and C/G read the same on both strands."""
        return np.asarray(self.effect + self.other == 3)

    def kinds(self) -> NDArray[np.int64]:
        """Equal for rows of one file that are one variant. T→TA and TA→T are two."""
        effect, other = self.effect.astype(np.int64), self.other.astype(np.int64)
        ordered = np.where(self.side < 0, other << 32 | effect, effect << 32 | other)
        return np.where(
            self.single, (effect ^ other) + 4 * self.palindromic * (effect % 3 > 0), ordered + 8
        )


class Relation(NamedTuple):
    rank: NDArray[np.int8]  #: The lower, the surer; NO_MATCH if they are different variants.
    swapped: Mask  #: Our effect allele is their other one.
    turned: Mask  #: We report the other strand.


def _with_one_allele(ours: Alleles, theirs: Alleles) -> Relation:
    """A lone allele is looked for among the other file's two."""
    effect, lone = ours.effect, theirs.other == UNKNOWN
    base = effect < INSERTION
    same = effect == theirs.effect
    swapped = (effect == theirs.other) | (lone & ~same & base & (theirs.effect < INSERTION))
    turned = base & theirs.single & ~theirs.palindromic & ~same & ~swapped
    # If the file shows one strand, such a letter is a third allele.
    turned &= turned.sum() > 0.05 * len(turned) and turned.sum() > 1
    rank = np.where(same | swapped, 1, np.where(turned, 2, NO_MATCH)).astype(np.int8)
    return Relation(rank, swapped | (turned & (3 - effect == theirs.other)), turned)


def _other_indels(ours: Alleles, theirs: Alleles, swapped: Mask, bases: Mask) -> Mask:
    """An insertion and a deletion can have the same two alleles. Their references or frequencies
    tell them apart, if the variants of one base show that those can be trusted."""
    known = (ours.side != 0) & (theirs.side != 0)
    clash = (np.where(known, ours.side * theirs.side, 1) < 0) != swapped
    reliable = clash[bases].sum() <= 0.01 * bases.sum()
    clash &= reliable & (known | (bases.sum() >= 20))
    apart = np.abs(np.where(swapped, 1 - ours.frequency, ours.frequency) - theirs.frequency) > 0.5
    return np.asarray(clash | (apart & (apart[bases].sum() <= 0.01 * bases.sum())))


def relate(ours: Alleles, theirs: Alleles, lengths: Codes) -> Relation:
    if (ours.other == UNKNOWN).all():
        return _with_one_allele(ours, theirs)
    same = (ours.effect == theirs.effect) & (ours.other == theirs.other)
    swapped = (ours.effect == theirs.other) & (ours.other == theirs.effect)
    single = ours.single
    turnable = single & ~ours.palindromic
    crossed = turnable & (3 - ours.effect == theirs.other) & (3 - ours.other == theirs.effect)
    turned = crossed | turnable & (3 - ours.effect == theirs.effect) & (
        3 - ours.other == theirs.other
    )
    rank = np.full(len(same), NO_MATCH, np.int8)
    rank -= (NO_MATCH - 1) * (same | swapped).view(np.int8) + (NO_MATCH - 2) * turned.view(np.int8)
    if not single.all():
        growth = [np.sign(lengths[each.effect] - lengths[each.other]) for each in (ours, theirs)]
        vague = np.isin([*ours[:2], *theirs[:2]], (INSERTION, DELETION, GAP), kind="table").any(
            axis=0
        )
        vague &= (rank == NO_MATCH) & (growth[0] * growth[1] != 0)
        swapped |= vague & (growth[0] != growth[1])
        rank[vague] = 3
        indel = (same | swapped) & ~vague & (growth[0] != 0)
        rank[indel & same] = 0
        rank[indel & _other_indels(ours, theirs, swapped, turnable & (rank == 1))] = NO_MATCH
    return Relation(rank, swapped | crossed, turned)
