"""The sentences and tables that a screen's summary and its page share."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import TypeAlias

import numpy as np
import polars as pl

from ..base._terminal import blocks, paragraphs, table
from ..base._wording import clipped, counted, doubt, listed, numbered, option
from ..tables._errors import skipped_line
from ._checks import Checks
from ._features import Features, FileAccount
from ._procedures import PROCEDURES, Screen

Table: TypeAlias = dict[str, list[str]]

_FEW_FILES = 6  # more than this are described in groups
_FEW_PAIRS = 15  # of more than this, only the worst are listed
ROW_COUNTS = "rows", "used", "matched", "repeated"
ALLELE_COUNTS = "flipped", "other_strand", "ambiguous", "mismatched"
#: Failed fits and repeated headers are told with the other rows that were skipped.
_IN_WORDS = {
    "underflowed": "The p-value had underflowed to 0 in {rows}.",
    "from_p": "The p-value gave the size of z in {rows}.",
}


def noun(features: Features) -> str:
    if features.gene is not None:
        return "variant–gene pair"
    return "feature" if features.effect_allele is None else "variant"


def headline(result: Screen) -> str:
    return (
        f"{result.discoveries:,} of {result.tested:,} tested features are found to have an "
        f"effect of the same sign in at least {counted(result.r, 'study', 'studies')} "
        f"({PROCEDURES[result.procedure].label}, α = {result.alpha:g}).{doubt(result.validity)}"
    )


def outcomes(result: Screen) -> Table:
    up, down = result.reject_positive, result.reject_negative
    positive, negative = np.count_nonzero(up & ~down), np.count_nonzero(down & ~up)
    tested, found = result.tested, result.discoveries
    rows = {
        "positive": positive,
        "negative": negative,
        "both directions": found - positive - negative,
        "not rejected": tested - found,
        f"untested (fewer than {counted(result.r, 'study', 'studies')})": result.n.size - tested,
    }
    return {"outcome": list(rows), "features": [f"{count:,}" for count in rows.values()]}


def guarantee(features: Features, result: Screen) -> list[str]:
    """What the procedure promises, and a caution where the features are sure to be dependent."""
    if features.effect_allele is None or result.procedure in ("by", "bonferroni", "holm"):
        return [result.reason]
    return [
        result.reason,
        "Variants in linkage disequilibrium are not independent features. "
        f"{option('procedure', 'by')} allows any dependence between them, and covers the sign.",
    ]


def row_counts(
    files: Sequence[FileAccount], names: Sequence[str] = ROW_COUNTS + ALLELE_COUNTS
) -> Table:
    return {"file": numbered([file.source for file in files])} | {
        name.replace("_", " "): [f"{file.counts[name]:,}" for file in files]
        for name in names
        if name in files[0].counts
    }


def _reading(files: Sequence[FileAccount]) -> Iterator[str]:
    """Of files that were read alike."""
    several = f" ({len(files):,} files)" * (len(files) > 1)
    yield f"{listed((file.source for file in files), 3)}{several}: {files[0].how}"
    if several:
        totals: Counter[str] = Counter()
        for file in files:
            totals.update({why: len(rows) for why, rows in file.skipped.items()})
        yield from (f"Skipped {counted(n, 'row')} in all: {why}." for why, n in totals.items())
    else:
        yield from (skipped_line(rows, why) for why, rows in files[0].skipped.items())
    for name, sentence in _IN_WORDS.items():
        if count := sum(file.counts.get(name, 0) for file in files):
            yield sentence.format(rows=counted(count, "row"))


def readings(files: Sequence[FileAccount], *, brief: bool) -> list[str]:
    """How each file was read. If brief, many files share a paragraph where they can."""
    groups: dict[object, list[FileAccount]] = {}
    for file in files:
        groups.setdefault(file.how if brief and len(files) > _FEW_FILES else file, []).append(file)
    return [" ".join(_reading(group)) for group in groups.values()]


def _share(value: float | None) -> str:
    """Only all is 100%, and only none is 0%."""
    if value is None:
        return "-"
    return f"{np.clip(value, 0.001, 0.999):.1%}" if 0 < value < 1 else f"{value:.0%}"


def study_checks(checks: Checks) -> Table:
    return {
        "study": numbered(checks.studies["study"].to_list()),
        "matched": list(map(_share, checks.studies["matched"])),
        "inflation": ["-" if x is None else f"{x:.2f}" for x in checks.studies["inflation"]],
    }


def pair_checks(checks: Checks) -> tuple[str, Table]:
    """A sentence that introduces the pairs, and their table."""
    n, pairs = len(checks.studies), checks.pairs
    if pairs.is_empty():
        return "There are too many studies to compare in pairs." * (n > 1), {}
    first, second = np.triu_indices(n, 1)  # the order of the pairs; studies may share a name
    pairs = pairs.with_columns(first=first + 1, second=second + 1)
    which = "Each pair"
    if len(pairs) > _FEW_PAIRS:
        which = f"Of {len(pairs):,} pairs, up to three that do worst on each check"
        orders = pl.col("frequency_agreement"), pl.col("sign_agreement")
        worst = (
            pairs.filter(order < 1).sort(order, maintain_order=True).head(3)
            for order in (*orders, -pl.col("null_correlation").abs())
        )
        pairs = pl.concat(worst).unique().sort("first", "second")

    def agreement(share: str, among: str) -> list[str]:
        rows = pairs.select(share, among).rows()
        return [f"{_share(value)} of {count:,}" if count else "-" for value, count in rows]

    nulls = pairs.select("null_correlation", "null_error").rows()
    table = {
        "pair": [f"{a} and {b}" for a, b in pairs.select("first", "second").rows()],
        "frequencies agree": agreement("frequency_agreement", "frequencies"),
        "strong signs agree": agreement("sign_agreement", "strong"),
        "null correlation (se)": [
            "-" if value is None else f"{value:z.3f} ({error:.3f})" for value, error in nulls
        ],
    }
    if not checks.pairs["frequencies"].sum():
        del table["frequencies agree"]
    return f"{which} (a dash: nothing to compare):", table


_LONGEST = 32  # of a file's name


def _fitted(columns: Table) -> str:
    """Figures beside their names. What is too wide for a terminal goes on in a second table."""
    short = {name: [clipped(cell, _LONGEST) for cell in cells] for name, cells in columns.items()}
    return table(short, split=True)


def screen_text(features: Features, result: Screen) -> str:
    """The answer comes last, where a long summary leaves it in sight."""
    parts = [
        paragraphs(*readings(features.files, brief=True)),
        _fitted(row_counts(features.files)),
    ]
    if features.checks:
        which, pairs = pair_checks(features.checks)
        parts += ["Checks across studies (true effects raise the inflation too):"]
        parts += [_fitted(study_checks(features.checks))]
        parts += [paragraphs(which), _fitted(pairs)]
    answer = [headline(result)]
    if features.warnings:
        answer.append(f"Reading the files raised {counted(len(features.warnings), 'warning')}.")
    parts += [paragraphs(*answer), _fitted(outcomes(result))]
    return blocks(*parts, paragraphs(*guarantee(features, result)))
