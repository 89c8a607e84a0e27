"""Where a header such as A1 leaves the effect allele open, the other files may settle it."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
import polars as pl

from ..base._types import Array
from ..base._wording import option
from ..tables._layouts import fits
from ..tables._roles import Roles, role_option
from ._account import Member
from ._alleles import Alleles
from ._catalogue import USED
from ._checks import SAMPLED, Checks
from ._columns import is_open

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
