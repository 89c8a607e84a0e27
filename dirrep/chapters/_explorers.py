"""What each explorer shows. Jupyter and the static page both draw from these descriptions."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from matplotlib.ticker import MaxNLocator
from scipy import special

from ..base._numerics import log_binomial
from ..base._style import BLUE, GREEN, RED
from ..base._types import Array
from ..stats._corrections import first_majority, majority
from ..stats._power import common_effect, cutoff, outcomes, sample_saved
from ..stats._size import limit_sizes, study_tail
from ..stats.theory import factor_status

_NEGLIGIBLE = 1e-10


def _rare(size: int, chance: Array) -> Array:
    """Binomial probabilities along a new last axis, which ends where the tail is negligible."""
    tail = special.bdtrc(np.arange(size + 1), size, chance.max())
    return np.exp(
        log_binomial(np.arange(np.argmax(tail < _NEGLIGIBLE) + 1), size, chance[..., None])
    )


def _short(wrong: Array, size: int, right: Array, r: int, others: int) -> Array:
    """[..., i, s]: i of a group pass on the wrong side, and its right ones plus s are below r."""
    rest = size - np.arange(wrong.shape[-1])[:, None]
    room = np.minimum(r - 1 - np.arange(others), rest)
    stays = special.bdtr(np.maximum(room, 0), rest, right[..., None, None])
    return np.asarray(wrong[..., None] * np.where(room < 0, 0, stays))


def edge_error(n: int, r: int, negatives: int, effects: Array, q: Array) -> Array:
    """The chance that r studies reach the one-sided p-value q on one side, to within 1e-9.

    r - 1 studies have the effect, ``negatives`` have its opposite, and the others have none.
    The result has a row for each q, and a column for each effect.

    Few studies pass unless their own effect helps them, so it sums over those few: i positive
    studies that pass on the left, j negative ones on the right, and the null ones on each side.
    """
    nulls = n - (r - 1) - negatives
    wrong, inside, right = outcomes(effects, cutoff(q)[:, None])
    right = right / (right + inside)  # given that the study is not on the wrong side
    i, j = _rare(r - 1, wrong), _rare(negatives, wrong)
    one_side = _rare(nulls, q)
    k = np.arange(one_side.shape[-1])
    other_side = np.exp(log_binomial(k, nulls - k[:, None], (q / (1 - q))[:, None, None]))
    both_sides = one_side[..., None] * other_side

    ups = np.arange(j.shape[-1])[:, None] + k
    downs = np.arange(i.shape[-1])[:, None] + k
    few_up = _short(i, r - 1, right, r, ups.max() + 1)[..., ups]
    few_down = _short(j, negatives, right, r, downs.max() + 1)[..., downs]
    kept = np.einsum("qeijy,qejiy->qe", few_up @ both_sides[:, None, None], few_down)
    return np.asarray(1 - kept)


LEVELS = (0.005, 0.01, 0.025, 0.05, 0.1, 0.2)
SLIDER_END = 30  # of the slider for n, unless the explorer opens beyond it
_POWER = 0.8


class Series(NamedTuple):
    label: str
    colour: str
    look: str  #: "solid", "dashed", "dots", "squares" or "band"


class Frame(NamedTuple):
    """The picture and the words for one position of the sliders."""

    span: tuple[float, float]  #: Each curve's points are evenly spaced over this range of x.
    top: float
    curves: Sequence[Array]  #: One for each series; NaN where it has no point.
    levels: Sequence[tuple[float, str]]  #: Horizontal lines, with their labels.
    mark: int | None  #: The x to highlight.
    values: Sequence[str]  #: One for each readout.
    sentence: str


@dataclass(frozen=True)
class Explorer:
    name: str
    hint: str
    xlabel: str
    ylabel: str
    series: tuple[Series, ...]
    readouts: tuple[str, ...]
    #: (n, r, levels) -> a frame for each level. Doing the levels at once keeps the grid quick.
    frames: Callable[[int, int, Sequence[float]], list[Frame]]
    #: n -> the r at which the explorer's point shows.
    opening: Callable[[int], int]


@cache
def ticks(low: float, high: float, *, whole: bool) -> list[tuple[float, str]]:
    places = MaxNLocator(6, steps=[1, 2, 5, 10], integer=whole).tick_values(low, high)
    return [(float(f"{x:g}"), f"{x:g}") for x in places if low <= x <= high * (1 + 1e-9)]


def _tails(n: int, r: int, alphas: Sequence[float], factor: int = 1) -> Array:
    return np.array([study_tail(n - r + 1, alpha, factor) for alpha in alphas])


def _reference(alpha: float) -> list[tuple[float, str]]:
    return [(alpha, "α"), (2 * alpha, "2α")]


_VERDICTS = {
    "paper": "The factor of two is not needed here: r > (n + 1)/2, so the paper's "
    "Theorem 1 applies.",
    "every level": "The factor of two is not needed here: 3r ≥ n + 3, so this project's Result C "
    "applies. The paper leaves this case open.",
    "this level": "The factor of two is not needed at this α, by this project's exact size "
    "(Result B). At smaller levels it is.",
    "needed": "A correction is needed here: with r − 1 strong effects of each sign, the undoubled "
    "test rejects more often than α.",
}


@cache
def _verdict(n: int, r: int, alpha: float) -> str:
    status = factor_status(n, r, alpha=alpha)
    if status == "paper" and not majority(n, r):
        return "The factor of two is not needed here, by the paper's Proposition 1."
    if r == 1:
        return "A correction is needed here: with no effect at all, either side can reject."
    return _VERDICTS[status]


@cache
def _limits(n: int, alphas: tuple[float, ...]) -> Array:
    """Indexed by r - 1, then concordant or discordant, then level."""
    return np.abs([limit_sizes(n, r, _tails(n, r, alphas)) for r in range(1, n + 1)])


def _type1_frames(n: int, r: int, alphas: Sequence[float]) -> list[Frame]:
    frames = []
    for alpha, (concordant, discordant) in zip(alphas, _limits(n, tuple(alphas)).T, strict=True):
        size = np.maximum(concordant, discordant)
        curves = size, concordant, np.where(discordant > 0, discordant, np.nan)
        values = ["none" if np.isnan(curve[r - 1]) else f"{curve[r - 1]:.6g}" for curve in curves]
        sentence = _verdict(n, r, alpha)
        frames.append(Frame((1, n), 2.2 * alpha, curves, _reference(alpha), r, values, sentence))
    return frames


def _null_frames(n: int, r: int, alphas: Sequence[float]) -> list[Frame]:
    effects, q, negatives = np.linspace(0, 8, 33), _tails(n, r, alphas), min(r - 1, n - r + 1)
    errors = np.stack([edge_error(n, r, count, effects, q) for count in (0, negatives)], axis=1)
    story = (
        f"{r - 1} of the effects grow positive; in the discordant case {negatives} "
        "more grow negative."
    )
    story = story if r > 1 else "At r = 1 the null allows no effect at all."
    return [
        Frame(
            (0, 8),
            2.2 * alpha,
            list(curves),
            _reference(alpha),
            None,
            [f"{limit:.6g}" for limit in limits],
            f"{story} {_verdict(n, r, alpha)}",
        )
        for alpha, curves, limits in zip(
            alphas, errors, np.abs(limit_sizes(n, r, q)).T, strict=True
        )
    ]


def _power_frames(n: int, r: int, alphas: Sequence[float]) -> list[Frame]:
    q = np.column_stack([_tails(n, r, alphas, factor) for factor in (2, 1)])
    passes = special.ndtr(np.linspace(0, 6, 37) - cutoff(q)[..., None])
    powers = special.bdtrc(r - 1, n, passes)
    frames = []
    for alpha, curves, needed in zip(alphas, powers, common_effect(n, r, q, _POWER), strict=True):
        values = [
            f"{needed[0]:.3f}",
            f"{needed[1]:.3f}",
            f"{sample_saved(needed[1], needed[0]):.1%}",
        ]
        usable = factor_status(n, r, alpha=alpha) != "needed"
        sentence = _verdict(n, r, alpha) + (
            "" if usable else " So this saving cannot be had in full."
        )
        frames.append(Frame((0, 6), 1.02, list(curves), [(_POWER, "80%")], None, values, sentence))
    return frames


TYPE1_ERROR = Explorer(
    "type1-error",
    "Move r, and watch for where the exact size crosses α.",
    "r, the number of studies that must agree",
    "Type I error without the factor",
    (
        Series("exact size (this project)", GREEN, "band"),
        Series("concordant limit", BLUE, "squares"),
        Series("discordant limit", RED, "dots"),
    ),
    ("Exact size", "Concordant limit", "Discordant limit"),
    _type1_frames,
    lambda n: (n + 5) // 3,  # a third, plus one
)
NULL_SPACE = Explorer(
    "null-space",
    "With a small r, the discordant curve climbs past α. Raise r until it stays below.",
    "size of the non-null effects",
    "Type I error without the factor",
    (Series("concordant", BLUE, "solid"), Series("discordant", RED, "dashed")),
    ("Concordant limit", "Discordant limit"),
    _null_frames,
    lambda n: max(n // 5, 2),
)
POWER = Explorer(
    "power",
    "Move r towards n, and watch the gap between the curves.",
    "effect in every study (mean z-score)",
    "power to find the true sign",
    (Series("with the factor", RED, "dashed"), Series("without the factor", BLUE, "solid")),
    ("Effect for 80% power, with", "Without", "Sample size saved"),
    _power_frames,
    first_majority,
)
