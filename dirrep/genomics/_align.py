"""Make every z-score refer to one allele: that of the first study that can settle the variant."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..tables._cells import Mask
from ._alleles import Alleles
from ._catalogue import USED, Placed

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
