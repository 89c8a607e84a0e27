"""The versions of the packages that a result depends on."""

import platform
from functools import cache
from importlib.metadata import version

from .. import __version__

_RECORDED = ("numpy", "scipy", "matplotlib", "polars", "papermill", "ipywidgets", "jupyter-book")
_version = cache(version)  # each look-up reads the disk, and a sweep asks at every point


def versions() -> dict[str, str]:
    packages = {name: _version(name) for name in _RECORDED}
    return {"dirrep": __version__, "python": platform.python_version(), **packages}
