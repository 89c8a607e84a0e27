"""From what users pass (lists, arrays, series and frames) to numbers with labels."""

import re
import warnings
from collections.abc import Collection, Mapping
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ._arguments import whole
from ._types import Array, Scores


def is_missing(entry: object) -> bool:
    """None, NaN, NumPy's masked constant, or one of pandas' markers."""
    marker = type(entry).__name__ in ("NoneType", "MaskedConstant", "NAType", "NaTType")
    return marker or (isinstance(entry, float) and entry != entry)


def _converted(values: Any) -> Array:
    if isinstance(values, np.ma.MaskedArray):
        result = np.full(values.shape, np.nan)
        result[~np.ma.getmaskarray(values)] = _converted(values.compressed())
        return result
    array = np.asarray(values)
    if array.dtype.kind == "O":
        entries = [np.nan if is_missing(entry) else entry for entry in array.flat]
        texts = [entry for entry in entries if isinstance(entry, str)]
        if texts and all(map(str.isdigit, texts)):
            raise TypeError(f"found text such as {texts[0]!r}, which looks like an identifier")
        return np.array(entries, np.float64).reshape(array.shape)
    if array.dtype.kind not in "fiu":
        raise TypeError(f"found {array.dtype.name}")
    return array.astype(np.float64, copy=False)


def numbers(name: str, values: Any) -> Array:
    try:
        return _converted(values)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be an array of real numbers ({error})") from None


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


_OUTCOME = re.compile(r"outcome|end.?point|measure|analysis|trait|phenotype|gene|feature", re.I)


class Labelled(NamedTuple):
    values: Array
    #: For each axis a pandas index, a Polars series, a sequence or None. Empty if there are none.
    axes: tuple[Any, ...] = ()
    frame: bool = False  #: Then the last axis is the frame's columns.


def levels(labels: Any) -> list[tuple[Any, Any]]:
    """The name (perhaps None) and the entries of each column that the labels are made of."""
    if hasattr(labels, "get_level_values"):
        return [(name, labels.get_level_values(i)) for i, name in enumerate(labels.names)]
    if hasattr(getattr(labels, "dtype", None), "fields"):  # a Polars struct
        return [(column.name, column) for column in labels.struct.unnest()]
    return [(getattr(labels, "name", None), labels)]


def entries(level: Any) -> list[Any]:
    """Plain Python values, with None for a missing one."""
    plain = level.to_list() if hasattr(level, "to_list") else level
    return [None if is_missing(entry) else entry for entry in plain]


def keys(labels: Any) -> list[Any]:
    """One hashable value a label: a tuple if the labels have several levels."""
    columns = [entries(level) for _, level in levels(labels)]
    return columns[0] if len(columns) == 1 else list(zip(*columns, strict=True))


def _stacked(name: str, values: list[Any] | tuple[Any, ...]) -> Labelled:
    """A list's items one by one, since NumPy would drop their masks and their labels."""
    parts = [_labelled(name, item) for item in values]
    if not any(part.axes for part in parts):
        return Labelled(numbers(name, [part.values for part in parts]))
    parts = _aligned({f"{name}[{i}]": part for i, part in enumerate(parts)})
    names = [getattr(item, "name", None) for item in values]
    inner = next(part.axes for part in parts if part.axes)
    stack = numbers(name, [part.values for part in parts])
    return Labelled(stack, (names if len({*names} - {None}) == len(names) else None, *inner))


def _labelled(name: str, values: Any) -> Labelled:
    if isinstance(values, list | tuple):
        kinds = set(map(type, values))
        if kinds <= {list, tuple}:
            kinds = {type(entry) for row in values for entry in row}
        if not all(issubclass(kind, float | int | np.generic | None) for kind in kinds):
            return _stacked(name, values)
    elif hasattr(type(values), "columns") and hasattr(type(values), "dtypes"):
        frame = values.collect() if hasattr(type(values), "collect") else values
        array, *axes = split(name, frame)
        return Labelled(array, tuple(axes), frame=True)
    elif hasattr(values, "iloc"):
        return Labelled(numbers(name, values), (values.index,))
    elif hasattr(values, "z") and hasattr(values, "labels"):  # Studies, or Features
        studies = (values.studies,) if hasattr(values, "studies") else ()
        return Labelled(numbers(name, values.z), (values.labels, *studies))
    return Labelled(numbers(name, values))


def filled(name: str, values: Any) -> Labelled:
    given = _labelled(name, values)
    if given.values.size == 0:
        raise ValueError(f"{name} is empty: it must hold at least 1 study")
    return given


def _stems(headers: list[Any]) -> list[str]:
    """Without the start and the end that all share, so that beta_a can be paired with se_a."""
    texts = list(map(str, headers))
    for end, rest in (0, slice(1, None)), (-1, slice(-1)):
        while all(text and text[end] == texts[0][end] for text in texts):
            texts = [text[rest] for text in texts]
    return texts


def _aligned(named: Mapping[str, Labelled]) -> list[Labelled]:
    """Put each labelled axis in the order of the first argument that labels it.

    Axes correspond from the last one backwards, as in broadcasting.
    """
    first: dict[int, tuple[str, Any, bool]] = {}
    result = []
    for name, part in named.items():
        values = part.values
        for axis, labels in enumerate(part.axes, -len(part.axes)):
            if labels is None:
                continue
            other, theirs, frame = first.setdefault(axis, (name, labels, part.frame))
            if labels is theirs or (own := keys(labels)) == (wanted := keys(theirs)):
                continue
            if axis == -1 and frame and part.frame and {*own}.isdisjoint(wanted):
                own, wanted = _stems(own), _stems(wanted)
                if own == wanted or {*own} != {*wanted}:
                    continue
            places = {key: place for place, key in enumerate(own)}
            alone = [key for key in wanted if key not in places] or [*places.keys() - {*wanted}]
            if alone or not len(places) == len(own) == len(wanted):
                why = f"only one has {alone[0]!r}" if alone else "some labels are repeated"
                raise ValueError(
                    f"{other} and {name} cannot be paired by their labels: {why}. Join them "
                    f"first, or pass {name}.to_numpy() to pair them by position"
                )
            values = values.take([places[key] for key in wanted], axis)
        result.append(part._replace(values=values))
    return result


def _pooling(name: str, labels: Any) -> tuple[str, bool]:
    """The complaint, if labels that should name studies may hide outcomes, and whether they do.

    They do if one level is called an outcome, or if the levels are crossed. They cannot if one
    level names each entry, as a trial's name does beside its region or its year.
    """
    every = [] if labels is None else levels(labels)
    sizes = {
        repr(place if level is None else level): size
        for place, (level, values) in enumerate(every if len(every) > 1 else [])
        if (size := len(set(entries(values)))) > 1
    }
    called = any(map(_OUTCOME.search, sizes))
    if len(sizes) < 2 or (not called and len(labels) in sizes.values()):
        return "", False
    return (
        f"the labels of {name} vary in the levels {' and '.join(sizes)}, so different outcomes "
        "may be pooled as if they were studies: select one outcome, or unstack the studies into "
        "columns. If each entry is a study of its own, give it a single label"
    ), called or 2 * max(sizes.values()) <= len(labels)


def check_studies(name: str, labels: Any) -> None:
    """Labels along the studies' axis must not hide several results of one study."""
    complaint, sure = _pooling(name, labels)
    if sure:
        raise ValueError(complaint)
    if not complaint and hasattr(labels, "dtype") and len(set(keys(labels))) < len(labels):
        complaint = (
            f"some studies of {name} share a label, but each is counted as a study of its own"
        )
    if complaint:
        warnings.warn(complaint, stacklevel=4)


def together(*, one_set: bool = True, **named: Any) -> list[Array]:
    """The arguments as doubles, paired by their labels where they have any, and broadcast.

    Unless they are to be ``one_set`` of studies, labels of several outcomes only get a warning.
    """
    parts = {name: filled(name, values) for name, values in named.items()}
    for name, part in parts.items():
        complaint, sure = _pooling(name, part.axes[0] if len(part.axes) == 1 else None)
        if sure and one_set:
            raise ValueError(complaint)
        if complaint:
            warnings.warn(f"The result has no labels, and {complaint}", stacklevel=3)
            break
    arrays = [part.values for part in _aligned(parts)]
    try:
        return list(np.broadcast_arrays(*arrays))
    except ValueError:
        shapes = (f"{name} has shape {part.values.shape}" for name, part in parts.items())
        raise ValueError(f"the shapes must match, but {' and '.join(shapes)}") from None


def floats(name: str, values: Scores) -> Array:
    """Convert to doubles, with NaN for whatever is missing. The last axis holds the studies."""
    given = filled(name, values)
    if given.axes:
        check_studies(name, given.axes[-1])
    return given.values


class Origin(NamedTuple):
    """What an input said of its rows and its studies."""

    labels: Collection[Any] | None = None
    studies: Collection[Any] | None = None
    effect_allele: Any = None


class Rows(NamedTuple):
    values: Array  #: A matrix with studies in columns.
    shape: tuple[int, ...]  #: The shape that results should take.
    origin: Origin


def as_rows(name: str, values: Scores, axis: int = -1) -> Rows:
    array, axes, frame = filled(name, values)
    if array.ndim == 0:
        raise ValueError(f"{name} must have at least 1 dimension, with one entry a study")
    axis = whole("axis", axis, -array.ndim, array.ndim - 1) % array.ndim
    if frame and name == "z":
        check_scores(array, list(axes[-1]))
    origin = Origin()
    if axes:
        check_studies(name, axes[axis])
        origin = Origin(axes[1 - axis] if array.ndim == 2 else None, axes[axis])
    if not frame and hasattr(values, "effect_allele"):
        if axis == 0:
            raise ValueError("axis must be -1 for Features, which has one column a study")
        origin = Origin(axes[0].alias("feature"), axes[1], values.effect_allele)
    array = np.moveaxis(array, axis, -1)
    return Rows(array.reshape(-1, array.shape[-1]), array.shape[:-1], origin)


def shaped(values: NDArray[Any], shape: tuple[int, ...]) -> Any:
    """A Python scalar for one set of studies, otherwise an array with one entry a row."""
    return values.reshape(shape) if shape else values.item()
