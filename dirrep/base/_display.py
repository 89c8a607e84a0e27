"""How p-values and results read on a screen."""

import math
from collections.abc import Iterable
from html import escape
from typing import ClassVar, overload

import numpy as np

from ._types import Array, Flags

DIRECTIONS = {1: "positive", -1: "negative", 0: "none"}


@overload
def underflows(log_pvalue: float) -> bool: ...
@overload
def underflows(log_pvalue: Array) -> Flags: ...
def underflows(log_pvalue: float | Array) -> bool | Flags:
    """Is the p-value above 0, but too small to be trusted to a double?"""
    return (log_pvalue < -700) & (log_pvalue > -math.inf)


def format_pvalue(log_pvalue: float, digits: int = 3) -> str:
    """Write a p-value, given its natural logarithm, so that a tiny one never reads as 0.

    Returns:
        The p-value as text, to that many significant digits.

    >>> format_pvalue(-4.0), format_pvalue(-2000.0)
    ('0.0183', '2.58e-869')
    """
    if log_pvalue == -math.inf:
        return "<1e-308"
    if not underflows(log_pvalue):
        return f"{math.exp(log_pvalue):.{digits}g}"
    exponent, fraction = divmod(log_pvalue / math.log(10), 1)
    mantissa, carry = f"{10**fraction:.{digits - 1}e}".split("e")
    return f"{mantissa}e{int(exponent) + int(carry)}"


def doubt(validity: str) -> str:
    """What to add to a conclusion whose test may not hold its level."""
    return "" if validity == "valid" else f" Do not report this: the test is {validity}."


def sentences(parts: Iterable[str]) -> str:
    """Join the distinct sentences, in order."""
    return " ".join(dict.fromkeys(parts))


class Result:
    """Shows a result's main fields, and the theorem that it rests on, in a notebook."""

    _shown: ClassVar[tuple[str, ...]]

    @property
    def reason(self) -> str:
        """What the result rests on."""
        raise NotImplementedError

    def _text(self, field: str) -> str:
        value = getattr(self, field)
        if np.ndim(value):
            return np.array2string(value, threshold=12, precision=4, separator=", ")
        if field == "pvalue":
            return format_pvalue(getattr(self, "log_pvalue"), 7)  # noqa: B009
        return f"{value:.7g}" if isinstance(value, float) else repr(value)

    def __repr__(self) -> str:
        fields = ", ".join(f"{field}={self._text(field)}" for field in self._shown)
        return f"{type(self).__name__}({fields})"

    def _repr_html_(self) -> str:
        lines = "<br>".join(f"<b>{field}</b>: {escape(self._text(field))}" for field in self._shown)
        return f'<div class="dirrep"><p>{lines}</p><p>{escape(self.reason)}</p></div>'
