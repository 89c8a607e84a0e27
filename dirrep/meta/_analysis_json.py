"""Every analysis of one set of studies, as JSON."""

import json
import math
import re
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import __version__
from ..base._records import storable
from ..base._wording import format_pvalue, underflows

if TYPE_CHECKING:
    from ._analysis import Analysis

FORMAT_VERSION = 1
_ENCODER = json.JSONEncoder(allow_nan=False)


_plain = partial(storable, keep_infinity=False)


def _fields(result: Any, names: str) -> dict[str, Any] | None:
    if result is None:
        return None
    found: dict[str, Any] = {}
    for name in names.split():
        found[name] = _plain(getattr(result, name))
        if name == "pvalue":
            found["log10_pvalue"] = _plain(result.log_pvalue / math.log(10))
            if underflows(result.log_pvalue):
                found[name] = format_pvalue(result.log_pvalue, 10)
    return found


def _encoded(value: Any) -> str:
    """One line, or one for each entry of a list. ``indent`` would be several times slower."""
    if isinstance(value, list) and value:
        return "[\n  " + ",\n  ".join(map(_ENCODER.encode, value)) + "\n ]"
    return _ENCODER.encode(value)


def to_json(analysis: "Analysis") -> str:
    studies, answer = analysis.studies, analysis._answer
    columns = {"z": studies.z, "estimate": studies.estimate, "se": studies.se, "df": studies.df}
    numbers = {name: _plain(np.asarray(x)) for name, x in columns.items() if x is not None}
    document = {
        "format_version": FORMAT_VERSION,
        "conclusion": analysis.conclusion,
        "answer": {
            "question": analysis.question,
            "positive": answer.claims.get(1, 0),
            "negative": answer.claims.get(-1, 0),
            "text": analysis.answer,
            "methods": analysis.methods,
        },
        "studies": [
            dict(zip(("study", *numbers), row, strict=True))
            for row in zip(studies.labels, *numbers.values(), strict=True)
        ],
        "skipped": [{"row": row, "reason": reason} for row, reason in studies.skipped],
        "tests": [
            _fields(test, "r pvalue direction factor validity reason") for test in analysis.tests
        ],
        "lower_bound": _fields(analysis.lower_bound, "count direction start validity reason"),
        "sign_counts": _fields(analysis.sign_counts, "positive negative"),
        "study_signs": _fields(analysis.study_signs, "sign adjusted_pvalue"),
        "effect_bound": _fields(analysis.effect_bound, "r bound direction"),
        "pooled_effect": _fields(
            analysis.pooled_effect, "model estimate se pvalue interval tau2 i2 prediction_interval"
        ),
        "common_effect": _fields(analysis.common_effect, "r pvalue direction left_out"),
        "n": analysis.lower_bound.n,
        "alpha": analysis.lower_bound.alpha,
        **analysis._settings._asdict(),
        "input": _fields(studies, "source sha256 layout columns how measure ratio outcome arms"),
        "warnings": analysis.warnings,
        "cautions": analysis.cautions,
        "dirrep_version": __version__,
    }
    text = ",\n".join(f' "{key}": {_encoded(value)}' for key, value in document.items())
    # JSON's numbers have no smallest size, although Python's do.
    return re.sub(r'"pvalue": "([\d.]+e-\d+)"(?=, "log10_)', r'"pvalue": \1', f"{{\n{text}\n}}")
