"""The Type I error along the null's edge, where the studies fall into three groups of equals."""

import numpy as np
from scipy import special

from ..base._numerics import log_binomial
from ..base._types import Array
from ..stats._power import cutoff, outcomes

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
