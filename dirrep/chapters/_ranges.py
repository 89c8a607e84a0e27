"""The values that the notebooks' parameters may take.

A batch run checks them before it starts any notebook, so this module must not import Matplotlib.
"""

from collections.abc import Callable, Mapping
from typing import Any

from ..base._arguments import between, choice, level, whole
from ..stats._combine import METHODS
from ..stats._corrections import CORRECTIONS

LARGEST_N = 200  # the explorers' grids take too long beyond this; the library has no such limit

#: Each check raises an error if the value is out of range.
_CHECKS: dict[str, Callable[[Any], object]] = {
    "n": lambda value: whole("n", value, 2, LARGEST_N),
    "r": lambda value: value is None or whole("r", value),
    "start": lambda value: value is None or whole("start", value),
    "alpha": level,
    "tau": lambda value: between("tau", value, 0, 1, closed=True),
    "seed": lambda value: whole("seed", value, 0),
    "draws": lambda value: whole("draws", value, 100, 10**7),
    "features": lambda value: whole("features", value, 100, 10**6),
    "method": lambda value: choice("method", value, METHODS),
    "correction": lambda value: choice("correction", value, CORRECTIONS),
}
#: Notebooks count and index with these, so even a float such as 8.0 is refused.
_WHOLE = ("n", "r", "start", "seed", "draws", "features")


class BeyondN(ValueError):
    """r exceeds n. A sweep skips such a point, since a grid cannot avoid them."""


def check_ranges(parameters: Mapping[str, Any]) -> None:
    """Raise an error for a parameter that is out of range. Unknown names are not checked."""
    for name, value in parameters.items():
        if name in _WHOLE and isinstance(value, float):
            raise ValueError(f"{name} must be a whole number, with no decimal point, not {value!r}")
        if name in _CHECKS:
            _CHECKS[name](value)
    n, r = parameters.get("n"), parameters.get("r")
    if n is not None and r is not None and r > n:
        raise BeyondN(f"r must be a whole number from 1 to n = {n}, not {r}")
