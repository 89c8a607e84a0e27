"""A pandas or Polars frame's columns: which hold labels, and which hold numbers.

Neither library is imported: a frame is known by what it can do.
"""

import re
from itertools import islice
from typing import Any

import numpy as np

from ._numbers import is_missing, numbers
from ._types import Array

_SAMPLE = 1000  # entries that settle what a column holds
_IDENTIFIER = re.compile(
    r"(.*[_. ]|gene|probe|rs|snp)?ids?|entrez.*|gene|feature|snp|variant|marker|probe|study|index"
    r"|#?chr(om(osome)?)?|pos(ition)?|bp|unnamed: \d+|",
    re.IGNORECASE,
)
_NUMBER = re.compile(r"[-+−]?\d*[.,]?\d+([eE][-+]?\d+)?")
_BLANKS = {"", ".", "-", "na", "n/a", "#n/a", "nan", "null"}
_EFFECT = re.compile(r"estimate|effect.*|beta|yi|te|log.*|[ohr]r|s?md|z")
_ERRORS = {"se", "sei", "sete", "stderr", "standarderror", "lfcse", "vi", "p", "pval", "pvalue"}


def _whole(values: Array) -> Any:
    """For each column: are all the entries that it has whole numbers?"""
    return ((values == np.rint(values)) & np.isfinite(values) | np.isnan(values)).all(axis=0)


def _holds_labels(column: Any) -> bool:
    categories = str(column.dtype).lower().startswith(("categor", "enum"))
    named = categories or bool(_IDENTIFIER.fullmatch(str(column.name)))
    entries = np.asarray(column)
    if entries.dtype.kind in "fiu":  # all of it: a joined study can start with a long gap
        return named and bool(_whole(entries))
    texts = (str(entry).strip() for entry in entries if not is_missing(entry))
    sample = list(islice((text for text in texts if text.lower() not in _BLANKS), _SAMPLE))
    numeric = [text for text in sample if _NUMBER.fullmatch(text)]
    unsigned_whole = all(map(str.isalnum, numeric))
    if not sample or not any(isinstance(entry, str) for entry in entries):
        return named and unsigned_whole
    # Numbers that were read as text are still a study: dropping it would change n unseen.
    return named or unsigned_whole or 2 * len(numeric) < len(sample)


def split(name: str, frame: Any) -> tuple[Array, Any, Any]:
    """The numbers, the rows' labels (None if a Polars frame has none) and the columns' labels."""
    if not len(frame):
        raise ValueError(f"{name} is empty: the frame has no rows")
    pandas = hasattr(frame, "iloc")
    grid, headers = frame.iloc if pandas else frame, list(frame.columns)
    floating = [str(dtype).lower().startswith("float") for dtype in frame.dtypes]
    labels = [
        place
        for place, header in enumerate(headers)
        if (not floating[place] or _IDENTIFIER.fullmatch(str(header)))
        and _holds_labels(grid[:, place])
    ]
    kept = sorted({*range(len(headers))} - {*labels})
    if not kept:
        raise ValueError(f"{name} must have a column of numbers, with one column a study")
    if all(floating[place] for place in kept):
        block = grid[:, kept]
        values = numbers(name, block.to_numpy(float, na_value=np.nan) if pandas else block)
    else:
        values = np.column_stack(
            [numbers(f"column {headers[i]!r} of {name}", grid[:, i]) for i in kept]
        )
    if not pandas:
        rows = frame[:, labels].to_struct() if len(labels) > 1 else None
        return values, frame[:, labels[0]] if len(labels) == 1 else rows, [headers[i] for i in kept]
    rows = frame.index
    if labels:  # they replace an index that only numbers the rows
        numbered = rows.name is None and rows.dtype.kind in "iu"
        rows = grid[:, :0].set_index([grid[:, i] for i in labels], append=not numbered).index
    return values, rows, frame.columns[kept]


def check_scores(values: Array, headers: list[Any]) -> None:
    """Refuse a frame whose numeric columns are plainly not all z-scores."""
    head = values[:_SAMPLE]
    keys = [re.sub(r"[\W_]", "", str(header).lower()) for header in headers]
    errors = [i for i, key in enumerate(keys) if key in _ERRORS and not (head[:, i] < 0).any()]
    if errors and any(map(_EFFECT.fullmatch, keys)):
        raise ValueError(
            f"z must hold z-scores alone, but it has the column {headers[errors[0]]!r}: read a "
            "table of estimates with read_studies or read_features, or select its z-scores"
        )
    for place in np.flatnonzero(_whole(head)):
        column = head[~np.isnan(head[:, place]), place]
        if (np.abs(column) > 100).any() or len(np.unique(column)) == len(column) >= 20:
            raise ValueError(
                f"column {headers[place]!r} of z holds whole numbers that look like identifiers or "
                "counts: drop it, or make it text or the index. If they are z-scores, pass "
                "z.to_numpy()"
            )
