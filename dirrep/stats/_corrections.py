"""Which factor applies, and on what authority."""

from typing import NamedTuple

import numpy as np

from ._checks import PerRow
from ._combine import METHODS
from ._display import sentences

CORRECTIONS = ("published", "sharp", "double", "none")
VALIDITIES = ("valid", "not proved", "invalid")  # from best to worst

_PAPER = "Djordjilović, Sofer and Dreyfuss"
_OURS = "dirrep's Result {}, which is not peer reviewed"


class Rule(NamedTuple):
    factor: int | None  #: None stands for the exact p-value.
    source: str  #: The authority in a few words, for tables.
    reason: str
    validity: str = "valid"


def _doubled(why: str) -> Rule:
    return Rule(2, "Owen (2009)", f"The smaller one-sided p-value is doubled (Owen 2009){why}.")


def _dropped(source: str, why: str) -> Rule:
    return Rule(1, source, f"The factor of two is dropped {why}.")


def majority(n: int, r: int) -> bool:
    """The condition of the paper's Theorem 1."""
    return 2 * r > n + 1


def first_majority(n: PerRow) -> PerRow:
    """The smallest r that meets that condition."""
    return (n + 3) // 2


def third_plus_one(n: int, r: int) -> bool:
    """The condition of Result C."""
    return 3 * r >= n + 3


def _published(n: int, r: int, method: str) -> Rule:
    if not METHODS[method].single:
        return _doubled(", since the paper drops the factor for Bonferroni and Šidák only")
    if majority(n, r):
        form = "" if method == "bonferroni" else ", in the Šidák form of their Section 5"
        why = f"because r > (n + 1)/2, by Theorem 1 of {_PAPER}{form}"
        return _dropped("the paper's Theorem 1", why)
    if (n, r, method) == (3, 2, "bonferroni"):
        return _dropped(
            "the paper's Proposition 1", f"at n = 3, r = 2, by Proposition 1 of {_PAPER}"
        )
    return _doubled(", since the paper's Theorem 1 needs r > (n + 1)/2")


def _sharp(n: int, r: int, method: str, tau: float) -> Rule:
    if METHODS[method].single:
        reason = f"The p-value is the exact one, with no fixed factor, by {_OURS.format('B')}."
        return Rule(None, "dirrep's Result B", reason)
    if not majority(n, r):
        return _doubled(", since this method needs a correction when r ≤ (n + 1)/2")
    if method == "simes" or (method == "truncated" and tau <= 0.5):
        return _dropped("dirrep's Result D", f"because r > (n + 1)/2, by {_OURS.format('D')}")
    return _doubled(", since dirrep's Result D does not cover this method")


def _uncorrected(n: int, r: int, method: str, tau: float) -> Rule:
    # At r = n one p-value is combined, and no method gives less than Bonferroni does.
    for proved in _published(n, r, "bonferroni" if r == n else method), _sharp(n, r, method, tau):
        if proved.factor == 1:
            return proved._replace(reason=f"{proved.reason} That is valid.")
    if method == "bonferroni" and third_plus_one(n, r):
        why = f"and that is valid because 3r ≥ n + 3, by {_OURS.format('C')}"
        return _dropped("dirrep's Result C", why)
    if majority(n, r):
        reason = "No factor is applied, and that is not proved valid for this method."
        return Rule(1, "no proof", reason, "not proved")
    result = _OURS.format("C" if method == "bonferroni" else "E")
    reason = f"No factor is applied, and that is invalid: the size can exceed α, by {result}."
    return Rule(1, "none: invalid", reason, "invalid")


def rule(n: int, r: int, method: str, correction: str, tau: float) -> Rule:
    if correction == "published":
        return _published(n, r, method)
    if correction == "sharp":
        return _sharp(n, r, method, tau)
    return _doubled(", as asked") if correction == "double" else _uncorrected(n, r, method, tau)


def overall_rule(n: PerRow, r: int, method: str, correction: str, tau: float) -> tuple[str, str]:
    """The reason and the worst validity, over rows that may differ in n."""
    groups: dict[Rule, list[int]] = {}
    for size in np.flatnonzero(np.bincount(np.ravel(n))).tolist():
        if size >= r:
            groups.setdefault(rule(size, r, method, correction, tau), []).append(size)
    if not groups:
        return f"Not tested: there are fewer than r = {r} studies.", "valid"
    reason = sentences(
        (f"Where n = {', '.join(map(str, sizes))}: " if len(groups) > 1 else "") + found.reason
        for found, sizes in groups.items()
    )
    return reason, max((found.validity for found in groups), key=VALIDITIES.index)
