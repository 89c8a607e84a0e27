"""A screen's strongest features, and the loci that they lead."""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from ._features import Features
from ._procedures import Screen

_RUNNERS_UP = 20_000  # features beyond the discoveries, among which further leads are sought
_APART = 2**34  # between chromosomes, or genes, on one axis: positions are below 2**32


def strongest(result: Screen, top: int) -> NDArray[np.intp]:
    """The tested features with the smallest adjusted p-values, then the smallest p-values."""
    adjusted, log_p, top = result.log_adjusted_pvalue, result.log_pvalue, min(top, result.tested)
    if not top:
        return np.empty(0, np.intp)
    cut = np.partition(adjusted, top - 1)[top - 1]
    ahead, tied = np.flatnonzero(adjusted < cut), np.flatnonzero(adjusted == cut)
    last = top - len(ahead) - 1
    chosen = np.append(ahead, tied[log_p[tied] <= np.partition(log_p[tied], last)[last]])
    return chosen[np.lexsort((log_p[chosen], adjusted[chosen]))[:top]]


def places(features: Features) -> pl.DataFrame:
    """``chromosome`` and ``position``, which are null together, and ``gene``."""
    kinds = {"chromosome": pl.String, "position": pl.Int64, "gene": pl.String}
    known = {name: getattr(features, name) for name in kinds if getattr(features, name) is not None}
    frame = pl.DataFrame({"feature": features.labels, **known})
    frame = frame.with_columns(
        pl.lit(None, kinds[name]).alias(name) for name in kinds - known.keys()
    )
    placed = pl.col("chromosome").is_not_null() & pl.col("position").is_not_null()
    return frame.select(pl.when(placed).then(pl.col("chromosome", "position")), "gene")


def _lead_of(ranked: pl.DataFrame, distance: int) -> NDArray[np.intp]:
    """In order of rank, each feature that is still free takes the free ones near it."""
    group = pl.struct("chromosome", "gene").rank("dense").cast(pl.Int64)
    axis = ranked.select(group * _APART + pl.col("position").fill_null(0)).to_series().to_numpy()
    free = (ranked["position"].is_not_null() | ranked["gene"].is_not_null()).to_numpy().copy()
    lead, along = np.arange(len(ranked)), np.argsort(axis)
    ascending, reach = axis[along], min(distance, 2**32)
    for rank in np.flatnonzero(free).tolist():
        if free[rank]:
            start, stop = ascending.searchsorted([axis[rank] - reach, axis[rank] + reach + 1])
            taken = along[start:stop][free[along[start:stop]]]
            lead[taken], free[taken] = rank, False
    return lead


def loci(features: Features, result: Screen, distance: int) -> pl.DataFrame:
    """One row a lead feature, strongest first, with its ``index`` and ``chromosome``.

    ``found`` counts its locus's discoveries, which lie from ``start`` to ``end``. The last leads
    have none. Each gene of variant × gene pairs has loci of its own, and any other feature with
    no position stands alone.
    """
    order = strongest(result, result.discoveries + _RUNNERS_UP)
    ranked = places(features)[order].with_columns(index=order, found=result.reject[order])
    inside = pl.col("position").filter("found")
    return (
        ranked.with_columns(lead=_lead_of(ranked, distance))
        .group_by("lead", maintain_order=True)
        .agg(pl.first("index", "chromosome"), pl.sum("found"), start=inside.min(), end=inside.max())
    )
