"""Stage 5: aligned studies check each other. These checks warn, and never change a number."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl
from scipy import special

from ..base._types import Array
from ..base._wording import listed, option
from ..tables._cells import Mask

SAMPLED = 100_000  # features, evenly spaced, on which shares and correlations are worked out
_MOST_STUDIES = 200  # beyond this, pairs are not compared
_NULL = 2.0  # a z-score below this counts as null
_RUNS = 20
_FEWEST = 10  # z-scores, for a correlation or an inflation
_CHI2_MEDIAN = float(special.chdtri(1, 0.5))


class Checks(NamedTuple):
    """How the studies bear each other out.

    Attributes:
        studies: One row a study: its ``features``; the share of them ``matched`` in another study;
            and the genomic ``inflation``, which is the median of z² over its null value.
        pairs: One row a pair. ``overlap`` is the features ``shared``, as a share of the smaller
            study. ``frequency_agreement`` is the share on the same side of 1/2, of the
            ``frequencies`` that are clear of it in both. ``sign_agreement`` is among the effects
            that are ``strong`` in both, and ``null_correlation`` among the ``nulls``, which are
            within ±2 in both; ``null_error`` is its standard error. ``identical`` says that the
            z-scores have the same sizes.
    """

    studies: pl.DataFrame
    pairs: pl.DataFrame


def _agreement(values: Array, cut: float) -> tuple[Array, Array]:
    """For each pair, the number of features beyond the cut in both, and the share of one sign."""
    signs = (values > cut).astype(float) - (values < -cut)
    count = np.abs(signs) @ np.abs(signs).T
    return count, (1 + signs @ signs.T / count) / 2


def _correlation(values: Array, among: Mask) -> tuple[Array, Array]:
    """About 0, since turning an allele round changes the sign of both."""
    values, ones = np.where(among, values, 0), among.astype(float)
    squares = values**2 @ ones.T
    return ones @ ones.T, values @ values.T / np.sqrt(squares * squares.T)


def _null_correlation(z: Array) -> tuple[Array, Array, Array]:
    """Neighbouring variants are not independent, so its error comes from runs of them."""
    count, correlation = _correlation(z, np.abs(z) < _NULL)
    runs = (_correlation(run, np.abs(run) < _NULL) for run in np.array_split(z, _RUNS, axis=1))
    spread = np.sqrt(np.nansum([(n * (r - correlation)) ** 2 for n, r in runs], axis=0)) / count
    enough = np.where(count >= _FEWEST, 1, np.nan)
    return count, enough * correlation, enough * np.maximum(spread, count**-0.5)


def _pairs(names: Sequence[str], z: Array, frequency: Array | None, present: Mask) -> pl.DataFrame:
    sample = np.clip(z[:, :: 1 + z.shape[1] // SAMPLED], -40, 40)
    # By chance, the same feature passes this in two studies once in a hundred screens.
    cut = max(2.5, -special.ndtri(np.sqrt(0.01 / z.shape[1]) / 2))
    strong = np.sum([np.abs(row) > cut for row in z], axis=0, dtype=np.uint8) > 1
    bits = np.packbits(present, axis=1)
    shared = np.array([np.bitwise_count(row & bits).sum(axis=1) for row in bits])
    sides = np.zeros((len(z), 1)) if frequency is None else frequency - 0.5
    sizes = np.abs(sample) - np.nansum(np.abs(sample)) / np.count_nonzero(~np.isnan(sample))
    count, alike = _correlation(sizes, ~np.isnan(sample))
    varied = np.array([len(np.unique(row[~np.isnan(row)][:1000])) >= 10 for row in sample])
    measures = {
        ("shared", "overlap"): (shared, shared / np.minimum.outer(*[shared.diagonal()] * 2)),
        ("frequencies", "frequency_agreement"): _agreement(sides, 0.15),
        ("strong", "sign_agreement"): _agreement(z[:, strong], cut),
        ("nulls", "null_correlation", "null_error"): _null_correlation(sample),
        ("identical",): ((count >= 10) & (alike > 0.9995) & varied,),
    }
    first, second = np.triu_indices(len(z), 1)
    columns = {"first": np.take(names, first), "second": np.take(names, second)}
    for titles, matrices in measures.items():
        columns |= {name: each[first, second] for name, each in zip(titles, matrices, strict=True)}
    frame = pl.DataFrame(columns, nan_to_null=True)
    return frame.with_columns(pl.col("shared", "frequencies", "strong", "nulls").cast(pl.Int64))


def run_checks(names: Sequence[str], z: Array, frequency: Array | None) -> Checks:
    """``z`` has one row a study; ``frequency`` is likewise, for any sample of the features."""
    present = ~np.isnan(z)
    several, counts = present.sum(axis=0, dtype=np.uint16) > 1, present.sum(axis=1)
    inflation = []
    for row, there, count in zip(z, present, counts, strict=True):
        step = 1 + count // SAMPLED
        values = row[::step][there[::step]]
        inflation.append(
            np.median(np.abs(values)) ** 2 / _CHI2_MEDIAN if values.size >= _FEWEST else np.nan
        )
    matched = np.count_nonzero(present & several, axis=1) / counts
    columns = {
        "study": names,
        "features": counts,
        "matched": matched,
        "inflation": np.array(inflation),
    }
    few = slice(len(z) if len(z) <= _MOST_STUDIES and present.size else 1)
    pairs = _pairs(names[few], z[few], None if frequency is None else frequency[few], present[few])
    return Checks(pl.DataFrame(columns, nan_to_null=True), pairs)


def _by_culprit(pairs: pl.DataFrame) -> Iterator[tuple[str, str, pl.DataFrame]]:
    """Blame as few studies as possible; of two alike, the later."""
    while len(pairs):
        name = Counter([*pairs["second"], *pairs["first"]]).most_common(1)[0][0]
        own = (pairs["first"] == name) | (pairs["second"] == name)
        ours, pairs = pairs.filter(own), pairs.filter(~own)
        yield (
            name,
            listed(a if b == name else b for a, b in ours.select("first", "second").rows()),
            ours,
        )


def _opposed(count: str, agreement: str) -> pl.Expr:
    """Far fewer than half agree, and chance would not give that."""
    return (pl.col(agreement) < 0.25) & ((1 - 2 * pl.col(agreement)) * pl.col(count).sqrt() > 2.6)


def doubts(checks: Checks, variants: bool) -> Iterator[str]:
    sizes = dict(checks.studies.select("study", "features").rows())
    smaller = pl.min_horizontal(pl.col(side).replace_strict(sizes) for side in ("first", "second"))
    turn = "Check " + f"{option('effect_allele')} and " * variants + "the direction of its contrast"
    rules = (
        (
            pl.col("identical"),
            "shared",
            "its z-scores are identical in size to those of {others}. The same results must not "
            "count as two studies.",
        ),
        (
            _opposed("strong", "sign_agreement"),
            "sign_agreement",
            "it looks reversed: {value:.0%} of its strong effects have the same sign as in "
            f"{{others}}. {turn}; a manifest can reverse a study.",
        ),
        (
            _opposed("frequencies", "frequency_agreement"),
            "frequency_agreement",
            "its alleles look reversed: {value:.0%} of its frequencies lie on the same side "
            f"of 1/2 as in {{others}}. Check {option('effect_allele')} and {option('frequency')}.",
        ),
        (
            (pl.col("null_correlation").abs() > (4.5 * pl.col("null_error")).clip(0.07))
            & ~pl.col("identical"),
            "null_correlation",
            "its null z-scores are correlated with those of {others} ({value:.2f}). That can mean "
            "shared participants, or a very polygenic trait. If participants are shared, the "
            f"studies are not independent: give {option('correlated', True)} to the screen.",
        ),
        (
            (pl.col("overlap") < 0.25) & (smaller >= 50),
            "overlap",
            "it shares only {value:.0%} of its features with {others}. "
            + ("It may be on another genome build, or name" if variants else "It may name")
            + " its features in another way.",
        ),
    )
    for suspect, value, text in rules if len(checks.pairs) else ():
        for name, others, pairs in _by_culprit(checks.pairs.filter(suspect)):
            yield f"{name}: " + text.replace("{others}", "\0").format(
                value=max(pairs[value], key=abs)
            ).replace("\0", others)


def looks_cut(name: str, z: Array) -> Iterator[str]:
    present = np.count_nonzero(~np.isnan(z))
    if present >= 20 and np.count_nonzero(np.abs(z) < 1.64) <= 0.01 * present:
        yield (
            f"{name}: almost every p-value is below 0.1. If the file was cut to its significant "
            "features, the error rate across features is not controlled; use the full results."
        )
