"""How far two readings of the same rows are apart, beyond what rounding explains."""

from collections.abc import Sequence
from itertools import combinations, product

import numpy as np

from ..base._types import Array
from ._cells import Mask
from ._readings import Range, Reading, Span

#: Gaps are shares of the z-score, or of the standard error. Up to FIT two numbers are the same, and
#: beyond MISFIT they differ.
FIT, MISFIT = 0.005, 0.025
_SAME_EFFECT = 1.5  # two standard errors of one estimate may differ by this factor

#: Two readings, and what is compared: "z", "se", "effect", or "fine" (to the last digit).
Check = tuple[str, str, str]


def sizes(values: Range) -> Range:
    """The least and the most in absolute value."""
    low, high = values
    return np.maximum(np.maximum(low, -high), 0), np.maximum(-low, high)


def apart(a: Range, b: Range) -> Array:
    return np.asarray(np.maximum(np.maximum(a[0] - b[1], b[0] - a[1]), 0))


def effect_gap(a: Span, b: Span, *, signed: bool = True) -> Array:
    if a.effect is None or b.effect is None or a.result.se is None or b.result.se is None:
        return np.full(len(a.z[0]), np.nan)
    gap = apart(a.effect, b.effect) if signed else apart(sizes(a.effect), sizes(b.effect))
    return np.asarray(gap / np.minimum(a.result.se, b.result.se))


def z_gap(a: Span, b: Span) -> Array:
    """In size only. Two results that both have an effect must agree in that too."""
    scale = np.maximum(np.maximum(np.abs(a.result.z), np.abs(b.result.z)), 1e-6)
    gap = apart(sizes(a.z), sizes(b.z)) / scale
    return np.where(np.isnan(gap), np.nan, np.fmax(gap, effect_gap(a, b, signed=False)))


def gap(a: Reading, b: Reading, *, effect: bool = False) -> Array:
    """The least gap between any of their results; NaN where they cannot be compared."""
    measure = effect_gap if effect else z_gap
    return np.asarray(np.fmin.reduce([measure(*pair) for pair in product(a.spans, b.spans)]))


def _vague(span: Span, what: str) -> Mask:
    """Rounding leaves it so open that it would fit almost anything."""
    if what == "z":
        return np.asarray(span.z[1] - span.z[0] > np.abs(span.result.z))
    if span.effect is None or span.se is None:
        return np.zeros(len(span.z[0]), bool)
    if what == "se":
        return ~(span.se[1] < 3.1 * span.se[0])
    return np.asarray(span.effect[1] - span.effect[0] > 2 * span.se[1])


def _to_the_digit(interval: Reading, other: Reading) -> Array:
    """Short numbers are often exact, as the arms' data that a program was given. If they give the
    standard error of a finely printed interval as they stand, that is no chance."""
    ours, found = interval.spans[0], [np.full(len(interval.cells.rows), np.nan)]
    assert ours.se is not None
    if other.name == "middle":
        exact = ours.se[1] < 1.002 * ours.se[0]
        return np.where(exact, 20 * effect_gap(ours, other.spans[0]), np.nan)
    for span in other.spans:
        if (se := span.result.se) is not None:
            off = 5 * apart(ours.se, (se, se)) / se
            found.append(np.fmax(off, effect_gap(ours, span, signed=False)))
    return np.where(ours.se[1] < 1.015 * ours.se[0], np.fmin.reduce(found), np.nan)


def gaps(readings: Sequence[Reading]) -> dict[Check, Array]:
    """Every check that the readings offer: of the z-scores, and of effects from different cells."""
    checks = {}
    for a, b in combinations(sorted(readings, key=lambda reading: reading.name), 2):
        names, shared = (a.name, b.name), set(a.route.roles) & set(b.route.roles)
        ours, theirs, found = a.spans[0], b.spans[0], {}
        if "estimate" in shared and ours.se and theirs.se:  # then only their errors can differ
            found["se"] = apart(ours.se, theirs.se) / np.minimum(ours.se[1], theirs.se[1])
        elif "middle" not in names:
            found["z"] = gap(a, b)
        if "estimate" not in shared:
            found["effect"] = gap(a, b, effect=True)
        for what, each in found.items():  # a vague fit counts neither for nor against
            vague = _vague(ours, what) | _vague(theirs, what)
            checks[*names, what] = np.maximum(each, MISFIT * vague)
        if "interval" in names:
            checks[*names, "fine"] = _to_the_digit(*((a, b) if a.name == "interval" else (b, a)))
    return checks


def gives_z(reading: Reading) -> Mask:
    return ~np.isnan(reading.result.z)


def far_apart(a: Reading, b: Reading) -> Mask:
    """Rows in which no result of b is even roughly the size of one of a's."""
    far = []
    for ours, theirs in product(*([sizes(span.z) for span in each.spans] for each in (a, b))):
        smaller, distance = np.minimum(ours[1], theirs[1]), apart(ours, theirs)
        same = a.route.kind == b.route.kind == "printed"
        room = 1e-3 + (_SAME_EFFECT - 1) * smaller if same else 0.6 + 0.3 * smaller
        far.append(~(distance <= room))
    return np.asarray(np.logical_and.reduce(far) & gives_z(a) & gives_z(b))


def opposed(a: Reading, b: Reading) -> Mask:
    """Rows in which b has the other sign, and neither rounding nor adjustment explains that."""
    ours, found, agrees = a.spans[0], [], []
    for span in b.spans:
        both = np.abs([ours.result.z, span.result.z])  # rounding may lose a sign, but turns none
        clear = (both.min(axis=0) > 0) & (both.max(axis=0) > 0.1)
        if b.route.kind == "raw" or b.name == "middle":  # these may be crude, or on another scale
            far = (both.sum(axis=0) >= 1) & (b.route.kind == "raw")
            clear &= far | (z_gap(ours, span) <= FIT)
        found.append(clear)
        agrees.append(span.result.z * a.result.z > 0)
    return np.asarray(np.any(found, axis=0) & ~np.any(agrees, axis=0) & gives_z(a))
