"""The book's calculator. Its rules and sentences are the library's, handed over as data."""

import json
from importlib.resources import files
from typing import Any

import numpy as np

from .. import __version__
from ..base import _html
from ..base._arguments import LEVELS
from ..base._references import INDEPENDENT, SOFTWARE, Sentence, with_references
from ..stats._combine import METHODS
from ..stats._corrections import Rule, rule
from ..stats.theory import threshold
from ._answer import ANSWERS, PARAGRAPH
from ._paste import rules
from ._read import example_studies

_Z95 = threshold(1, 1, alpha=0.025)
_LEGEND = (
    "Lines are 95% intervals. A filled marker has a one-sided p-value of at most {tail}, and the "
    "test needs {r} of those on one side."
)
_LABS = (
    "Lab A\t0.58\t0.2\nLab B\t0.36\t0.15\nLab C\t0.99\t0.3\nLab D\t0.42\t0.2\nLab E\t-0.14\t0.35"
)


def _examples() -> list[dict[str, Any]]:
    bcg = example_studies("bcg")
    assert bcg.estimate is not None and bcg.se is not None
    ratios = np.exp(bcg.estimate + np.outer([0, -_Z95, _Z95], bcg.se)).T
    trials = (
        "\t".join([label, *(f"{value:.5f}" for value in row)])
        for label, row in zip(bcg.labels, ratios, strict=True)
    )
    return [
        {"name": "estimates", "r": 4, "text": f"Study\tEstimate\tSE\n{_LABS}"},
        {"name": "risk ratios", "r": 6, "text": "\n".join(["Study\tRR\tLower\tUpper", *trials])},
        {"name": "z-scores", "r": 4, "text": "2.9 2.4 3.3 2.1 -0.4"},
    ]


def _headers() -> dict[str, dict[str, str]]:
    """Each header's role; for an estimate, perhaps also its scale and its name."""
    paste = rules()
    groups = [(words, {"role": role}) for role, words in paste["headers"].items()]
    for kind in "difference", "logarithm", "ratio":
        scale = "ratio" if kind == "ratio" else "difference"
        groups += [
            (words, {"role": "estimate", "scale": scale, "kind": kind, "name": name})
            for name, words in paste[kind].items()
        ]
    return {word: meaning for words, meaning in groups for word in words.split()}


def _methods(found: Rule) -> str:
    sentences = (
        PARAGRAPH["test"],
        INDEPENDENT,
        METHODS["bonferroni"].described(tau=1),
        Sentence(found.reason, found.cites),
        PARAGRAPH["r-value"],
        SOFTWARE.format(version=__version__),
    )
    return "\n\n".join(with_references(sentences))


def _data() -> dict[str, Any]:
    paste = rules()
    seen: dict[Rule, int] = {}
    which = [
        "".join(
            str(seen.setdefault(rule(n, r, "bonferroni", "published", 1), len(seen)))
            for r in range(1, n + 1)
        )
        for n in range(paste["most"] + 1)
    ]
    return {
        "paste": paste | {"headers": _headers(), "z95": _Z95},
        "rules": [{"factor": r.factor, "reason": r.reason, "methods": _methods(r)} for r in seen],
        "which": which,  # by n and r - 1, the place in "rules"
        "answers": ANSWERS,
        "legend": _LEGEND,
        "levels": LEVELS,
        "examples": _examples(),
    }


def calculator_html() -> str:
    folder = files(__package__)
    form, css, *scripts = (
        folder.joinpath(name).read_text("utf-8")
        for name in ("calculator.html", "calculator.css", "paste.js", "calculator.js")
    )
    return form.format(
        css=css,
        table=_html.table({name: [] for name in ("Study", "", "Estimate (95% CI)", "z")}),
        data=json.dumps(_data(), ensure_ascii=False, separators=(",", ":")).replace("<", r"\u003c"),
        script="".join(scripts),
    )
