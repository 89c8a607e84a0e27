"""Anything that holds numbers, as doubles with NaN for whatever is missing."""

from typing import Any

import numpy as np

from ._types import Array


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
