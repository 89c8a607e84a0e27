"""What stored records share: the versions of the packages, and values fit for strict JSON."""

import math
import platform
from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np

from .. import __version__

_RECORDED = ("numpy", "scipy", "matplotlib", "polars", "papermill", "ipywidgets", "jupyter-book")
_version = cache(version)  # each look-up reads the disk, and a sweep asks at every point


def versions() -> dict[str, str]:
    """The versions of Python, dirrep and the packages that a result depends on."""
    packages = {name: _version(name) for name in _RECORDED}
    return {"dirrep": __version__, "python": platform.python_version(), **packages}


def storable(value: Any, *, keep_infinity: bool = True) -> Any:
    """A value as strict JSON can hold it.

    NaN becomes null. An infinity becomes text, or null too if it is not to be kept.

    >>> storable({"z": (1.5, math.nan, -math.inf)})
    {'z': [1.5, None, '-inf']}
    """
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, float) and not math.isfinite(value):
        return str(value) if keep_infinity and math.isinf(value) else None
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, dict):
        return {str(k): storable(item, keep_infinity=keep_infinity) for k, item in value.items()}
    if isinstance(value, set):
        value = sorted(value, key=repr)
    if isinstance(value, list | tuple):
        return [storable(item, keep_infinity=keep_infinity) for item in value]
    return str(value)
