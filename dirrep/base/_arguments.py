"""Argument checks. Every message names the argument and what it may be."""

import math
from collections.abc import Collection
from numbers import Real
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from ._frames import check_scores
from ._labels import check_studies, filled
from ._types import Array, Scores

_Name = TypeVar("_Name", bound=str)
Seed: TypeAlias = "int | np.random.Generator | None"


def _real(value: object) -> float:
    """The value as a float, or NaN (which fails every range check) if it is no real number."""
    return float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan


def whole(name: str, value: Any, low: int = 1, high: float = math.inf) -> int:
    number = _real(value)
    if not (low <= number <= high and number.is_integer()):
        span = f"of at least {low}" if high == math.inf else f"from {low} to {high}"
        raise ValueError(f"{name} must be a whole number {span}, not {value!r}")
    return int(value)


def between(name: str, value: object, low: float, high: float, *, closed: bool = False) -> float:
    """Check low < value < high; ``closed`` admits high itself."""
    number = _real(value)
    if not (low < number < high or (closed and number == high)):
        span = f"({low:g}, {high:g}{']' if closed else ')'}"
        raise ValueError(f"{name} must be a number in {span}, not {value!r}")
    return number


def level(alpha: object) -> float:
    return between("alpha", alpha, 0, 0.5)


def design(n: object, r: object) -> tuple[int, int]:
    studies = whole("n", n)
    return studies, whole("r", r, 1, studies)


def choice(name: str, value: object, options: Collection[_Name]) -> _Name:
    for each in options:
        if isinstance(value, str) and value == each:
            return each
    raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}, not {value!r}")


def flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def floats(name: str, values: Scores) -> Array:
    """Convert to doubles, with NaN for whatever is missing. The last axis holds the studies."""
    given = filled(name, values)
    if given.axes:
        check_studies(name, given.axes[-1])
    return given.values


def probabilities(name: str, p: Array) -> Array:
    outside = (p < 0) | (p > 1)
    if outside.any():
        raise ValueError(f"{name} must lie in [0, 1], not {float(p[outside][0])!r}")
    return p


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
