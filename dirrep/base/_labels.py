"""Numbers with the labels of their axes, and how labelled arguments are paired."""

import re
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from . import _frames
from ._numbers import is_missing, numbers
from ._types import Array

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
        array, *axes = _frames.split(name, frame)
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
