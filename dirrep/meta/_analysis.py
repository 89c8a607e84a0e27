"""One effect across studies: the answer to one question, and the other analyses."""

import json
import math
import re
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import __version__
from ..base import _html, _terminal
from ..base._arguments import flag
from ..base._records import storable, versions
from ..base._types import Alternative, Correction, Method
from ..base._wording import format_pvalue, option, underflows
from ..stats._bounds import LowerBound, SignCounts, lower_bound, sign_counts
from ..stats._combine import METHODS
from ..stats._corrections import Settings, needs_independence
from ..stats._directional import DirectionalTest, directional_test, every_test
from ..tables._errors import skipped_lines
from ._answer import CAPTIONS, CAUTIONS, OTHERS, Answer, Question, Wording
from ._common_effect import CommonEffectTest, common_effect_test, subsets
from ._effects import EffectBound, PooledEffect, effect_bound, pooled_effect
from ._signs import StudySigns, study_signs
from ._studies import Studies

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ..base._style import Picture

_SUBSETS_UNASKED = 100_000  # the common-effect test is run unasked only where it is quick


@dataclass(frozen=True, repr=False, eq=False)
class Analysis:
    """The result of :func:`analyze`. Printing it gives the answer of ``dirrep analyze``.

    Each analysis in it is valid by itself. Report the one that was asked for.

    Attributes:
        studies: The studies, as they were read.
        r: The r that was chosen beforehand, if any.
        tests: The directional test for that r, or else for every r.
        lower_bound: The bound on how many effects share a sign.
        sign_counts: The bounds for each sign.
        start: Where the lower bound was asked to start, if anywhere.
        question: What the conclusion answers: ``"test"``, ``"counts"``, ``"bound"``, ``"named"``
            or ``"common effect"``.

    >>> from dirrep import example_studies
    >>> result = analyze(example_studies("bcg"), 6)
    >>> result.question, round(result.pooled_effect.i2)
    ('test', 92)
    """

    studies: Studies
    r: int | None
    tests: tuple[DirectionalTest[float, int], ...]
    lower_bound: LowerBound[int]
    sign_counts: SignCounts[int]
    start: int | None = None
    question: Question = "counts"

    def __post_init__(self) -> None:
        if self.question == "counts" and self.r is not None:
            object.__setattr__(self, "question", "test")

    @cached_property
    def _settings(self) -> Settings:
        return self.tests[0]._settings

    @cached_property
    def _words(self) -> Wording:
        return Wording(self)

    @cached_property
    def _answer(self) -> Answer:
        return self._words.answer(self.question)

    @cached_property
    def study_signs(self) -> StudySigns | None:
        """Which studies have which sign; None for correlated studies."""
        if self._settings.correlated:
            return None
        alpha, alternative = self.lower_bound.alpha, self._settings.alternative
        return study_signs(self.studies.z, alpha=alpha, alternative=alternative)

    @cached_property
    def effect_bound(self) -> EffectBound | None:
        """The size that r effects reach; None without r, estimates and a valid Bonferroni test."""
        terms, test, settings = self._words.terms, self.tests[0], self._settings
        if not (self.r and terms.effects and test.method == "bonferroni"):
            return None
        needs_normal = settings.rule(test.n, test.r).needs_normal
        if test.validity != "valid" or (terms.student and needs_normal):
            return None
        return effect_bound(
            *terms.effects,
            self.r,
            alpha=self.lower_bound.alpha,
            df=self.studies.df,
            correction=settings.correction,
            correlated=settings.correlated,
            alternative=settings.alternative,
        )

    @cached_property
    def pooled_effect(self) -> PooledEffect | None:
        """The random-effects average; None without the estimates of two independent studies."""
        effects = self._words.terms.effects
        wanted = len(self.studies.z) > 1 and not self._settings.correlated
        return pooled_effect(*effects) if effects and wanted else None

    @cached_property
    def common_effect(self) -> CommonEffectTest | None:
        """The common-effect test for r, or else for 2; None where it cannot be run, or is slow."""
        effects, r = self._words.terms.effects, self.r or 2
        quick = self.pooled_effect and subsets(len(self.studies.z), r) <= _SUBSETS_UNASKED
        if effects and (quick or self.question == "common effect"):
            return common_effect_test(*effects, r, alternative=self._settings.alternative)
        return None

    @property
    def conclusion(self) -> str:
        """The answer to the question, as a sentence for a manuscript."""
        return self._answer.conclusion

    @property
    def answer(self) -> list[str]:
        """The conclusion, then how large the effects are and their average, where those apply."""
        return [self.conclusion, *self._words.beside().values()]

    @property
    def methods(self) -> list[str]:
        """A methods paragraph for the answer, followed by the references that it cites."""
        return self._words.methods()

    @property
    def warnings(self) -> list[str]:
        """Doubts about the table, and about the test's fit to it."""
        found, student = list(self.studies.warnings), self._words.terms.student
        if student and self.question == "common effect":
            found.append(CAUTIONS["known"])
        if student and any(rule.needs_normal for rule in self._answer.rules):
            found.append(CAUTIONS["normal"])
        return found

    @property
    def study_table(self) -> dict[str, list[str]]:
        """Each study's label, estimate, 95% interval and z-score, as columns of text."""
        columns = self._words.terms.columns()
        if self.question == "named" and self.study_signs:
            side, signs = self._words.terms.side, self.study_signs.sign.tolist()
            columns["named"] = [side(sign) if sign else "" for sign in signs]
        return columns

    @property
    def table(self) -> dict[str, list[str]]:
        """The tests, as columns of text. Only a test that rejects has a direction."""
        rejected = [test.pvalue <= self.lower_bound.alpha for test in self.tests]
        return {
            "r": [str(test.r) for test in self.tests],
            "p-value": [format_pvalue(test.log_pvalue, 4) for test in self.tests],
            "direction": [
                self._words.terms.side(test.direction * yes)
                for test, yes in zip(self.tests, rejected, strict=True)
            ],
            "rejected": ["yes" if yes else "no" for yes in rejected],
            "factor": [f"{test.factor:.3g}" for test in self.tests],
            "authority": [self._settings.rule(test.n, test.r).source for test in self.tests],
        }

    @property
    def reasons(self) -> list[str]:
        """Why each factor in the table applies."""
        return list(dict.fromkeys(test.reason for test in self.tests))

    def _other(self, question: Question) -> str:
        return f"{OTHERS[question]} {self._words.answer(question).conclusion}"

    @property
    def bounds(self) -> list[str]:
        """The two kinds of bound, in words."""
        return [self._other("bound"), self._other("counts")]

    @property
    def others(self) -> list[str]:
        """The answers to the questions that were not asked."""
        possible: dict[Question, object] = {
            "counts": not self._words.side,
            "bound": True,
            "named": self.study_signs,
            "common effect": self.common_effect,
        }
        return [
            self._other(each) for each, run in possible.items() if run and each != self.question
        ]

    @property
    def cautions(self) -> list[str]:
        """What a reader must not do with the other analyses."""
        return [CAUTIONS[key] for key in ("question", "r", "bounds")]

    def _forest(self) -> "Picture":
        from ._plots import marked_forest

        settings, marked = self._settings, self._answer.thresholds
        if self.question == "counts":
            settings = settings._replace(correction="double")
        test = self.common_effect if self.question == "common effect" else None
        return marked_forest(
            self.studies,
            self.lower_bound.alpha,
            settings,
            marked if METHODS[settings.method].single else {},
            self._answer.claims,
            tuple(test.left_out.tolist()) if test else (),
        )

    def forest_plot(self) -> "Figure":
        """The :func:`forest_plot` for the answer. It stars only a direction that is established."""
        return self._forest()

    @property
    def caption(self) -> str:
        """A caption for that plot."""
        terms, signs = self._words.terms, self.study_signs
        shown = {
            "estimates" if terms.effects else "scores": True,
            "pooled": self.pooled_effect,
            "thresholds": self._answer.thresholds and METHODS[self._settings.method].single,
            "named": signs and self._answer.claims.keys() & set(signs.sign.tolist()),
            "left out": self.question == "common effect" and self.r != 1,
        }
        return " ".join(self._words.say(CAPTIONS[key]) for key, there in shown.items() if there)

    def _pvalues(self) -> "Picture":
        from ._plots import pvalue_curves

        return pvalue_curves(self.studies, self.lower_bound.alpha, [self._settings])

    def pvalue_plot(self) -> "Figure":
        """The p-value against r, for the test that was chosen."""
        return self._pvalues()

    def to_json(self) -> str:
        """Strict JSON with every analysis, as ``dirrep analyze --json`` prints it."""
        return to_json(self)

    def to_html(self) -> str:
        """The page that ``dirrep analyze --report`` writes."""
        return study_page(self).decode()

    @property
    def reading(self) -> list[str]:
        """How the table was read, and a line for each reason why rows were skipped."""
        studies = self.studies
        first = f"{studies.source}: {self._words.terms.count(len(studies.z))}. {studies.how}"
        return [first, *skipped_lines(studies.skipped)]

    @property
    def _closing(self) -> list[list[str]]:
        return [self.reading, [f"Warning: {text}" for text in self.warnings], [self._answer.brief]]

    def __repr__(self) -> str:
        conclusion, *beside = self.answer
        return _terminal.blocks(
            _terminal.paragraphs(conclusion),
            _terminal.paragraphs(*beside),
            _terminal.table(self.study_table),
            *(_terminal.paragraphs(*block) for block in self._closing),
        )

    def _repr_html_(self) -> str:
        notes = _html.paragraphs(*(line for block in self._closing for line in block))
        studies = _html.table(self.study_table, "Show each study")
        return _html.paragraphs(*self.answer) + studies + notes


def _question(result: Analysis, name_studies: bool, common_effect: bool) -> Question:
    """What the options ask. Those that need what is not there are refused."""
    names, common = option("name_studies", True), option("common_effect", True)
    if name_studies and common_effect:
        raise ValueError(f"{names} and {common} ask different questions; choose one")
    if result._settings.correlated and (name_studies or common_effect):
        raise needs_independence(names if name_studies else common, "leave out one of the two")
    if common_effect and result.r is None:
        raise ValueError(f"{common} needs r: {option('r', 2)} leaves out each study in turn")
    if common_effect and not result._words.terms.effects:
        raise ValueError(f"{common} needs each study's estimate and standard error, not only z")
    if name_studies or common_effect:
        return "named" if name_studies else "common effect"
    return "bound" if result.r is None and (result.start or result._words.side) else result.question


def analyze(
    studies: Studies,
    r: int | None = None,
    *,
    alpha: float = 0.05,
    method: Method = "bonferroni",
    correction: Correction = "published",
    tau: float = 0.05,
    start: int | None = None,
    correlated: bool = False,
    alternative: Alternative = "two-sided",
    name_studies: bool = False,
    common_effect: bool = False,
    arms: tuple[str, str] | None = None,
    outcome: str | None = None,
) -> Analysis:
    """Answer one question about an effect's direction, in the terms of the table.

    With no options the question is how many effects have each sign (:func:`sign_counts`).
    Choose the question before seeing the data.

    Args:
        studies: From :func:`read_studies`.
        r: Asks whether at least r effects share a sign (:func:`directional_test`).
        alpha: The level, below 1/2.
        method: As in :func:`directional_test`.
        correction: Likewise.
        tau: Likewise.
        start: Without r, asks for the :func:`lower_bound` that starts there.
        correlated: The studies may share participants. What needs independence is left out.
        alternative: ``"greater"`` or ``"less"`` asks about that direction alone.
        name_studies: Asks which studies have which sign (:func:`study_signs`).
        common_effect: Tests r with :func:`common_effect_test`.
        arms: Words for the treated arm and the control arm. They do not reverse a sign.
        outcome: Words for the outcome.

    Returns:
        An :class:`Analysis`, with the ``conclusion``, its ``methods``, and the other analyses.

    >>> from dirrep import example_studies
    >>> analyze(example_studies("bcg"), 6).conclusion[-56:]
    'is below 1 in at least 6 of the 13 trials (p = 0.01855).'
    """
    if not isinstance(studies, Studies):
        raise TypeError(
            "studies must come from read_studies; for bare z-scores use directional_test"
        )
    if arms is not None:
        if isinstance(arms, str) or len(arms) != 2 or not all(str(arm).strip() for arm in arms):
            raise ValueError(f"arms must be two names, the treated arm's first, not {arms!r}")
        studies = replace(studies, arms=(str(arms[0]).strip(), str(arms[1]).strip()))
    if outcome is not None:
        studies = replace(studies, outcome=str(outcome).strip())
    z, options = studies.z, Settings(method, correction, tau, correlated, alternative)._asdict()
    tests = every_test(z, **options) if r is None else (directional_test(z, r, **options),)
    del options["alternative"]
    bound = lower_bound(z, alpha=alpha, start=start, **options)
    del options["correction"]
    result = Analysis(
        studies,
        r and tests[0].r,
        tests,
        bound,
        sign_counts(z, alpha=alpha, **options),
        start and bound.start,
    )
    asked = flag("name_studies", name_studies), flag("common_effect", common_effect)
    result = replace(result, question=_question(result, *asked))
    _ = result._answer  # so that a question that cannot be answered is refused here
    return result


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


def study_page(analysis: "Analysis") -> bytes:
    from ..base._style import image_tag, save_link

    studies = analysis.studies
    forest, pvalues = analysis._forest(), analysis._pvalues()
    svg = forest.render("svg")
    software = ", ".join(f"{name} {number}" for name, number in versions().items())
    body = [
        "<h1>Directional replicability</h1>",
        _html.paragraphs(*analysis.answer, *(f"Warning: {text}" for text in analysis.warnings)),
        "<h2>The studies</h2>",
        _html.figure(image_tag(svg, "Forest plot of the studies.", forest), analysis.caption),
        save_link(svg, "forest.svg"),
        "<h2>Methods</h2>",
        _html.paragraphs(*analysis.methods),
        "<h2>How the file was read</h2>",
        _html.paragraphs(*analysis.reading, "" if studies.skipped else "No row was skipped."),
        _html.table(analysis.study_table, "Show each study"),
        _html.table(
            dict(zip(("skipped row", "reason"), zip(*studies.skipped, strict=True), strict=True)),
            "Show the skipped rows",
        )
        if studies.skipped
        else "",
        "<h2>Other analyses</h2>",
        _html.paragraphs(" ".join(analysis.cautions)),
        "<details><summary>Show the other analyses</summary>",
        _html.paragraphs(*analysis.others),
        _html.figure(
            image_tag(pvalues.render("svg"), "The p-value against r, on a logarithmic scale."),
            "The p-value, or r-value, of the directional test for each r.",
        ),
        _html.table(analysis.table, "Show the table"),
        _html.paragraphs(*analysis.reasons),
        "</details><h2>Versions and checksum</h2>",
        _html.paragraphs(
            software, f"SHA-256 of {studies.source}: {studies.sha256}" * bool(studies.sha256)
        ),
    ]
    return _html.page(f"Directional replicability: {studies.source}", body)
