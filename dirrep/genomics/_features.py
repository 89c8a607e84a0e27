"""Labelled z-scores of many features."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from ..base import _html
from ..base._types import Array
from ..tables._errors import Skipped, TableError
from ._checks import Checks

_SHOWN = 10


@dataclass(frozen=True, eq=False)
class FileAccount:
    """How one file was read.

    Attributes:
        source: The study's name, which is the file's unless another was given.
        how: Which columns were used, in words.
        counts: Numbers of rows: ``rows``, ``used``, ``matched`` (used, and in another study too)
            and ``repeated``; with alleles also ``flipped``, ``other_strand``, ``ambiguous`` and
            ``mismatched``; and ``failed``, ``headers``, ``underflowed`` and ``from_p`` (those whose
            p-value decided the size of z).
        skipped: The numbers of the rows that were left out, by reason.
        path: Where the file is, if it was given by its path.
        dropped: The same rows as a Polars frame of ``row``, ``feature`` and ``reason``.

    >>> import io, dirrep
    >>> dirrep.read_features(io.StringIO("gene,a,b\\ng1,2.5,-1\\n,0,1")).files[0].counts["used"]
    1
    """

    source: str
    how: str
    counts: Mapping[str, int]
    skipped: Mapping[str, NDArray[np.integer]] = field(repr=False)
    path: Path | None = field(default=None, repr=False)
    dropped: pl.DataFrame = field(default_factory=pl.DataFrame, repr=False)


def file_account(
    name: str, how: str, counts: Mapping[str, int], path: Path | None, dropped: pl.DataFrame
) -> FileAccount:
    dropped = dropped.sort("row")
    groups = dropped.group_by("reason", maintain_order=True)
    skipped = {str(reason): rows["row"].to_numpy() for (reason,), rows in groups}
    return FileAccount(name, how, counts, skipped, path, dropped)


@dataclass(frozen=True, eq=False)
class Features:
    """Labelled z-scores of many features, with an account of how they were read.

    Attributes:
        labels: The features, in order of first appearance, as a Polars series.
        z: One row a feature and one column a study; NaN where missing.
        studies: The names of the columns of z.
        effect_allele: The allele that z refers to, if the files have alleles.
        files: How each file was read, as a :class:`FileAccount`.
        warnings: Doubts that did not stop the reading.
        chromosome: Each feature's chromosome, if the files give it.
        position: Its position, on the genome build of the first file that has positions.
        other_allele: The allele that z is against.
        gene: The gene, where a feature is a pair of a variant and a gene.
        checks: How the studies bear each other out, as the Polars frames ``checks.studies`` and
            ``checks.pairs``.

    >>> import io, dirrep
    >>> features = dirrep.read_features(io.StringIO("gene,a,b\\ng1,2.5,-1"))
    >>> features.to_frame().rows(named=True)
    [{'feature': 'g1', 'z_a': 2.5, 'z_b': -1.0}]
    """

    labels: pl.Series = field(repr=False)
    z: Array = field(repr=False)
    studies: tuple[str, ...]
    effect_allele: pl.Series | None = field(repr=False)
    files: tuple[FileAccount, ...]
    warnings: tuple[str, ...]
    chromosome: pl.Series | None = field(default=None, repr=False)
    position: pl.Series | None = field(default=None, repr=False)
    other_allele: pl.Series | None = field(default=None, repr=False)
    gene: pl.Series | None = field(default=None, repr=False)
    checks: Checks | None = field(default=None, repr=False)

    @property
    def skipped(self) -> dict[str, list[Skipped]]:
        """For each file, every row that was not used, as (row, reason)."""
        return {
            file.source: sorted(
                Skipped(row, reason)
                for reason, rows in file.skipped.items()
                for row in rows.tolist()
            )
            for file in self.files
        }

    def to_frame(self) -> pl.DataFrame:
        """A Polars frame: ``feature``, what else is known of it, and ``z_NAME`` for each study."""
        about = "chromosome", "position", "effect_allele", "other_allele", "gene"
        columns = {"feature": self.labels} | {name: getattr(self, name) for name in about}
        for number, (study, z) in enumerate(zip(self.studies, self.z.T, strict=True), 1):
            columns[f"z_{study}" + f" ({number})" * (self.studies.count(study) > 1)] = z
        known = {name: values for name, values in columns.items() if values is not None}
        return pl.DataFrame(known, nan_to_null=True)

    def to_pandas(self) -> Any:
        """The same table as a pandas frame, which needs pandas."""
        import pandas as pd

        return pd.DataFrame({column.name: column.to_numpy() for column in self.to_frame()})

    def _size(self) -> str:
        return f"{len(self.labels):,} features in {len(self.studies):,} studies"

    def __repr__(self) -> str:
        doubts = "".join(f"\nWarning: {text}" for text in self.warnings)
        return f"Features: {self._size()}\n{self.to_frame().head(_SHOWN)}{doubts}"

    def _repr_html_(self) -> str:
        first = self.to_frame().head(_SHOWN).fill_null("").to_dict(as_series=False)
        first = {name: ["" if x is None else x for x in cells] for name, cells in first.items()}
        title = self._size() + f"; the first {_SHOWN}:" * (len(self.labels) > _SHOWN)
        notes = [f"{file.source}: {file.how}" for file in self.files]
        notes += [f"Warning: {text}" for text in self.warnings]
        return _html.paragraphs(title) + _html.table(first) + _html.paragraphs(*notes)


def check_testable(features: Features, r: int) -> None:
    """Stop, and say why, if no feature has a z-score in r studies."""
    counts = np.count_nonzero(~np.isnan(features.z), axis=1)
    if (most := counts.max(initial=0)) >= r:
        return
    causes = []
    for file in features.files:
        cause = f"{file.source} gave {file.counts['used']:,} of its {file.counts['rows']:,} rows"
        if "matched" in file.counts:
            cause += f", and {file.counts['matched']:,} are in another file"
        if file.skipped:
            reason = max(file.skipped, key=lambda reason: len(file.skipped[reason]))
            cause += f" ({len(file.skipped[reason]):,} left out: {reason})"
        causes.append(cause)
    raise TableError(
        f"nothing can be tested: r is {r}, but no feature has a z-score in more than {most} of the "
        f"studies. {'; '.join(causes)}"
    )
