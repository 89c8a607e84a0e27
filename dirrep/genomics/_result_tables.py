"""The tables that ``dirrep screen`` writes."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import polars as pl

from ..base._output import inert, replacing
from ..base._types import Array
from ..base._wording import format_pvalue, underflows
from ._features import Features
from ._procedures import PROCEDURES, Screen

SCREEN_FORMAT = 1
_SEPARATORS = {".csv": ",", ".tsv": "\t", ".parquet": None}
TABLE_SUFFIXES = tuple(_SEPARATORS)
#: The columns that hold text from the user's files.
_THEIRS = {"feature", "effect_allele", "other_allele", "chromosome", "gene", "study"}


def _unrounded(values: pl.Series, logarithms: Array) -> pl.Series:
    """The column as text, if that is needed to keep a tiny p-value from being written as 0."""
    tiny = np.flatnonzero(underflows(logarithms))
    if not tiny.size:
        return values
    return values.cast(pl.String).scatter(tiny, [format_pvalue(v, 10) for v in logarithms[tiny]])


def _write(target: Path, frame: pl.DataFrame, logarithms: Mapping[str, Array]) -> None:
    separator = _SEPARATORS[target.suffix.lower()]
    with replacing(target) as partial, partial.open("wb") as stream:
        if separator is None:
            frame.write_parquet(stream, metadata={"dirrep_format_version": str(SCREEN_FORMAT)})
            return
        for start in range(0, max(len(frame), 1), step := 250_000):
            part = inert(frame.slice(start, step), _THEIRS & set(frame.columns))
            exact = (_unrounded(part[n], logs[start:][:step]) for n, logs in logarithms.items())
            part.with_columns(exact).write_csv(
                stream, separator=separator, include_header=not start
            )


def signs(z: Array) -> pl.Series:
    """One of ``+ - 0 ?`` for each study."""
    marks = np.full((len(z), z.shape[1] + 1), ord("\n"), np.uint8)
    for mark, scores in zip(marks.T, z.T, strict=False):
        kinds = (scores > 0).view(np.uint8) + 2 * (scores < 0).view(np.uint8)
        mark[:] = np.frombuffer(b"0+-?", np.uint8).take(kinds + 3 * np.isnan(scores).view(np.uint8))
    return pl.read_csv(marks.tobytes(), has_header=False, schema={"signs": pl.String})["signs"]


def write_screen(target: Path, features: Features, result: Screen, *, keep_z: bool = False) -> None:
    names = "n", "direction", "pvalue", "log10_pvalue", "adjusted_pvalue", "reject"
    sides = ("reject_positive", "reject_negative") if PROCEDURES[result.procedure].method else ()
    columns = {
        "feature": features.labels,
        **{name: getattr(result, name) for name in names},
        "effect_allele": features.effect_allele,
        **{name: getattr(result, name) for name in sides},
        "signs": signs(features.z),
        **{n: getattr(features, n) for n in ("chromosome", "position", "other_allele", "gene")},
    }
    frame = pl.DataFrame({n: c for n, c in columns.items() if c is not None}, nan_to_null=True)
    if keep_z:
        frame = frame.hstack(features.to_frame().select("^z_.*$"))
    _write(
        target, frame, {"pvalue": result.log_pvalue, "adjusted_pvalue": result.log_adjusted_pvalue}
    )


def write_dropped(target: Path, features: Features) -> None:
    parts = (
        file.dropped.select(pl.lit(file.source).alias("study"), pl.all()) for file in features.files
    )
    _write(target, pl.concat(parts).cast({"reason": pl.String}), {})
