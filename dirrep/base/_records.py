"""What stored records share: the versions of the packages, and values fit for strict JSON."""

import math
import platform
from functools import cache
from importlib.metadata import version
from typing import Any

from .. import __version__

_RECORDED = ("numpy", "scipy", "matplotlib", "polars", "papermill", "ipywidgets", "jupyter-book")
_version = cache(version)  # each look-up reads the disk, and a sweep asks at every point


def versions() -> dict[str, str]:
    packages = {name: _version(name) for name in _RECORDED}
    return {"dirrep": __version__, "python": platform.python_version(), **packages}


def storable(value: Any) -> Any:
    """A value as strict JSON can hold it: infinities as text, and NaN as null."""
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    if isinstance(value, dict):
        return {str(key): storable(item) for key, item in value.items()}
    if isinstance(value, list | tuple | set):
        return list(map(storable, sorted(value, key=repr) if isinstance(value, set) else value))
    return value if value is None or isinstance(value, str | int | float) else str(value)
