"""The common-effect r-value: a meta-analysis that must survive leaving out r - 1 studies."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, combinations

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ..base._arguments import whole
from ..base._results import Result
from ..base._types import Alternative, Array, Counts
from ..stats._corrections import side_of
from ._effects import observed

_MOST_SUBSETS = 50_000_000
_BLOCK = 2**16


def subsets(n: int, r: int) -> int:
    """The number of ways to leave out r - 1 studies, or a smaller one that is past every limit."""
    return math.comb(n, min(r - 1, n - r + 1, 30))


class _Omissions:
    """Every way to leave out some of the given studies, and the sums of the terms that stay."""

    def __init__(self, terms: Array, members: Counts, going: int) -> None:
        n = len(members)
        size = min(going, n - going)  # list those that go or those that stay, whichever are fewer
        count, terms = math.comb(n, size), terms[:, members]
        places = chain.from_iterable(combinations(range(n), size))
        self.listed = np.fromiter(places, np.int32, count * size).reshape(count, size)
        self.members, self.lists_going = members, size == going
        self.sums = np.zeros((2, count))
        if not self.lists_going:
            for column in self.listed.T:
                self.sums += terms[:, column]
            return
        # Taking a dominant study off the total would leave only rounding error. So the runs
        # between those that go are added up, which is accurate as the weights ascend.
        before, start = np.c_[[0, 0], terms.cumsum(axis=1)], np.zeros(1, np.int32)
        for stop in *self.listed.T, np.full(1, n):
            self.sums += before[:, stop] - before[:, start]
            start = stop + 1

    def going(self, way: int) -> Counts:
        listed = self.listed[way]
        return self.members[listed] if self.lists_going else np.delete(self.members, listed)


def _extremes(z: Array, se: Array, going: int) -> Iterator[tuple[float, Counts]]:
    """The least and the greatest pooled z of each block of subsets, with the studies left out.

    A subset is a part of each half of the studies, so that only the halves' parts are listed.
    """
    root = np.median(se) / se
    terms = np.array([root * z, root**2])
    first, second = np.array_split(np.argsort(root, kind="stable"), 2)
    for share in range(max(0, going - len(second)), min(going, len(first)) + 1):
        a, b = _Omissions(terms, first, share), _Omissions(terms, second, going - share)
        width = len(b.listed)
        step = max(1, _BLOCK // width)
        for start in range(0, len(a.listed), step):
            total, weight = a.sums[:, start : start + step, None] + b.sums[:, None]
            pooled = (total / np.sqrt(weight)).ravel()
            for at in int(pooled.argmin()), int(pooled.argmax()):
                yield pooled[at], np.r_[a.going(start + at // width), b.going(at % width)]


@dataclass(frozen=True, repr=False, eq=False)
class CommonEffectTest(Result):
    """The result of :func:`common_effect_test`.

    Attributes:
        pvalue: For "fewer than r effects are positive, and fewer than r are negative".
        log_pvalue: Its natural logarithm, which stays finite when ``pvalue`` underflows.
        direction: +1 or -1 for the stronger side, or the one named in advance; 0 for a tie.
        left_out: The positions, from 0, of the r - 1 studies without which that side is weakest.
        r: How many studies must share the sign.

    >>> common_effect_test([1, 9, 2], [1, 1, 1], 2).left_out.tolist()
    [1]
    """

    pvalue: float
    log_pvalue: float
    direction: int
    left_out: Counts
    r: int

    _shown = ("pvalue", "direction", "left_out", "r")

    @property
    def reason(self) -> str:
        """What the result rests on."""
        return (
            "The weakest common-effect meta-analysis that leaves out r − 1 of the independent "
            "studies (Jaljuli et al. 2023)."
        )


def common_effect_test(
    estimate: ArrayLike, se: ArrayLike, r: int, *, alternative: Alternative = "two-sided"
) -> CommonEffectTest:
    """Test whether a common-effect meta-analysis stays significant without any r - 1 studies.

    This is the common-effect r-value of the R package metarep (Jaljuli et al. 2023). At r = 2 it
    is the worst leave-one-out analysis. The studies must be independent, and their standard errors
    count as known. It refuses if there are over 50 million ways to leave out r - 1 studies.

    Args:
        estimate: One estimate a study. Take logarithms of ratios first. NaN is a missing study.
        se: Their standard errors.
        r: How many studies must share the sign.
        alternative: ``"greater"`` or ``"less"`` gives the one-sided value, which is not doubled.

    Returns:
        A :class:`CommonEffectTest`, with the ``pvalue``, its ``direction``, and in ``left_out``
        the studies that the result hangs on.

    >>> common_effect_test([0.9, 0.7, 0.8, 0.1], [0.3, 0.2, 0.25, 0.3], 3)
    CommonEffectTest(pvalue=0.01842213, direction=1, left_out=[1, 2], r=3)
    """
    studies, side = observed(estimate, se), side_of(alternative)
    n = len(studies.z)
    r = whole("r", r, 1, n)
    if subsets(n, r) > _MOST_SUBSETS:
        raise ValueError(
            f"the common-effect test takes at most {_MOST_SUBSETS:,} subsets, and there are more "
            f"ways than that to leave out {r - 1} of {n} studies. Choose a smaller r, or the "
            "directional test, which has no limit"
        )
    found = sorted(_extremes(studies.z, studies.se, r - 1), key=lambda pair: pair[0])
    direction = side or int(np.sign(found[0][0] + found[-1][0]))
    z, going = found[-1] if direction < 0 else found[0]
    log_p = float(special.log_ndtr(z if direction < 0 else -z))
    log_p = min(log_p + (0 if side else math.log(2)), 0)
    return CommonEffectTest(math.exp(log_p), log_p, direction, np.sort(studies.places[going]), r)
