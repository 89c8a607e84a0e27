"""Axes for a notebook to draw on, which keep the book's style without any global setting.

Matplotlib reads its settings when an artist is made, so the style must be in force during each
call that may make one.
"""

from collections.abc import Callable
from contextvars import ContextVar
from functools import wraps
from inspect import getmembers, isfunction
from typing import Any, TypeVar

from matplotlib.axes import Axes

from ..base._style import Picture, styled

_Class = TypeVar("_Class", bound=type)
# These methods call one another some hundred times a figure, and entering the style is slow.
_entered = ContextVar("entered", default=False)


def _in_style(method: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(method)
    def call(*arguments: Any, **options: Any) -> Any:
        if _entered.get():
            return method(*arguments, **options)
        token = _entered.set(True)
        try:
            with styled():
                return method(*arguments, **options)
        finally:
            _entered.reset(token)

    return call


def _styled_methods(kind: _Class) -> _Class:
    for name, method in getmembers(kind, isfunction):
        if not name.startswith(("_", "get_")):
            setattr(kind, name, _in_style(method))
    return kind


@_styled_methods
class _Picture(Picture):
    pass


@_styled_methods
class _Axes(Axes):
    pass


def styled_axes(height: float) -> Axes:
    with styled():
        axes: Axes = _Picture(height).add_subplot(axes_class=_Axes)
    return axes
