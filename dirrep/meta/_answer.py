"""The answer to a question, in words."""

from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Literal, NamedTuple, TypeAlias

import numpy as np

from .. import __version__
from ..base._references import CORRELATED, INDEPENDENT, SOFTWARE, Sentence, with_references
from ..base._wording import doubt, format_pvalue, listed
from ..stats._bounds import unbroken
from ..stats._combine import METHODS
from ..stats._corrections import Rule, side_of, worst_validity
from ..stats._directional import every_log_pvalue
from ._terms import Terms

ANSWERS = {
    "test": "At level {alpha}, {subject} is {side} in at least {r} of the {studies} ({p}).",
    "test, tied": "At level {alpha}, {subject} has the same direction in at least {r} of the "
    "{studies} ({p}).",
    "test, none": "The data do not establish, at level {alpha}, that {subject} has the same "
    "direction in at least {r} of the {studies} ({p}).",
    "test, one side, none": "The data do not establish, at level {alpha}, that {subject} is {side} "
    "in at least {r} of the {studies} ({p}).",
    "conflict": "The opposite direction meets the same test, so the studies conflict.",
    "count": "With {confidence} confidence, {subject} is {side} in at least {count} of the "
    "{studies}.",
    "count, both": "With {confidence} confidence, {subject} is {side} in at least {count} of the "
    "{studies}, and {other_side} in at least {other_count}.",
    "count, unsigned": "With {confidence} confidence, {subject} has the same direction in at least "
    "{count} of the {studies} ({side}, though the guarantee covers only the count).",
    "count, none": "The data do not establish, with {confidence} confidence, the direction of "
    "{subject} in any of the {studies}.",
    "bound, too high": "The bound starts at r = {start}, so it can show nothing about {studies}.",
    "bound, none": "The data do not establish, with {confidence} confidence, that {subject} has "
    "the same direction in at least {start} of the {studies}, where the bound starts.",
    "bound, one side, none": "The data do not establish, with {confidence} confidence, that "
    "{subject} is {side} in at least {start} of the {studies}.",
    "named": "With {confidence} confidence in the whole list, {subject} is {lists}.",
    "named, list": "{side} in {count} of the {studies} ({names})",
    "named, one side, none": "The data do not establish, with {confidence} confidence, that "
    "{subject} is {side} in any particular one of the {studies}.",
    "named, none": "The data do not establish, with {confidence} confidence, the direction of "
    "{subject} in any particular one of the {studies}.",
    "left out": "The common-effect result is weakest without {names}.",
    "size": "With {confidence} confidence, the {measure} is {bound} or {beyond} in at least {r} "
    "of them (dirrep's Result I, which is not peer reviewed).",
    "pooled": "A random-effects meta-analysis gives an average {measure} of {estimate} (95% CI "
    "{interval}), with I² = {i2}% and a 95% prediction interval of {prediction}.",
}

#: The sentences of the methods paragraph.
PARAGRAPH = {
    "test": Sentence(
        "We tested, at level {alpha}, whether {subject} has the same direction in at least {r} of"
        " the {studies}."
    ),
    "test, one side": Sentence(
        "We tested, at level {alpha}, whether {subject} is {side} in at least {r} of the {studies}."
    ),
    "counts": Sentence(
        "We found lower confidence bounds on how many of the {studies} have an effect in each "
        "direction, by testing r = 1, 2, ... in turn at level {half} a direction (Jaljuli et al. "
        "2023).",
        ("jaljuli2023",),
    ),
    "bound": Sentence(
        "We found a lower confidence bound on how many of the {studies} have an effect in the "
        "same direction, by testing r = {start} and upwards in turn at level {alpha} "
        "(Djordjilović, Sofer and Dreyfuss 2025).",
        ("djordjilovic2025",),
    ),
    "bound, one side": Sentence(
        "We found a lower confidence bound on the number of the {studies} in which {subject} is "
        "{side}, by testing r = {start} and upwards in turn at level {alpha}."
    ),
    "r-value": Sentence(
        "The resulting p-value is also called the r-value (Jaljuli et al. 2023).", ("jaljuli2023",)
    ),
    "named": Sentence(
        "We identified the direction of {subject} in individual studies by applying the procedure"
        " of Hommel (1988) to the {sided} p-values of the {studies}, which keeps the chance of "
        "any wrong direction at or below {alpha} (Heller and Solari 2024).",
        ("hommel1988", "heller2024"),
    ),
    "common effect": Sentence(
        "The p-value is the common-effect r-value (Jaljuli et al. 2023): the largest one-sided "
        "p-value of an inverse-variance meta-analysis that leaves out {left}{doubled}.",
        ("jaljuli2023",),
    ),
    "student": Sentence("Where a study has degrees of freedom, its p-value came from Student's t."),
    "known": Sentence("The standard errors were treated as known."),
    "size": Sentence(
        "The size of the effect was bounded by the value that {r} of the studies' one-sided "
        "confidence limits reach, at the test's own tail area (dirrep's Result I, which is not "
        "peer reviewed)."
    ),
    "pooled": Sentence(
        "The average effect came from a random-effects model fitted by restricted maximum "
        "likelihood (Viechtbauer 2005), with normal confidence and prediction intervals.",
        ("viechtbauer2005",),
    ),
}

#: The same, in the one line that ends an answer.
BRIEFLY = {
    "test": "Method: {sided} {method} partial conjunction test, {factor} ({source}), for "
    "{dependence} studies and an r chosen beforehand. Its p-value is what others call the "
    "r-value.",
    "counts": "Method: {method} partial conjunction tests from r = 1, each direction at level "
    "{half} (Jaljuli et al. 2023), for {dependence} studies.",
    "bound": "Method: {sided} {method} partial conjunction tests from r = {start} ({source}), for "
    "{dependence} studies.",
    "named": "Method: Hommel's procedure on the {sided} p-values (Heller and Solari 2024), for "
    "independent studies.",
    "common effect": "Method: {sided} common-effect test that leaves out {left} (Jaljuli et "
    "al. 2023), for independent studies. Its p-value is what they call the r-value.",
}

CAPTIONS = {
    "estimates": "Estimates of {subject} from {studies}, with 95% confidence intervals.",
    "scores": "The z-scores of {subject} from {studies}.",
    "pooled": "A square's area is the study's weight in the random-effects average, which is the "
    "diamond.",
    "thresholds": "The test for r studies rejects when r of them lie beyond their green ticks on "
    "one side.",
    "named": "The starred studies are those that Hommel's procedure names, with {confidence} "
    "confidence in the whole list.",
    "left out": "The common-effect result is weakest without the studies that have a dagger.",
}

#: What introduces the answer to a question that was not asked.
OTHERS = {
    "counts": "Counts for each direction (Jaljuli et al. 2023).",
    "bound": "Sequential lower bound.",
    "named": "Which studies (Hommel's procedure).",
    "common effect": "Common-effect r-value (Jaljuli et al. 2023).",
}

CAUTIONS = {
    "question": "Each analysis is valid only as the one question that was chosen beforehand, so "
    "none of the others can replace the answer.",
    "r": "Choose r before seeing the data: picking it from the table afterwards is not valid.",
    "bounds": "Each of the two kinds of bound is valid by itself, but the larger of the two is "
    "not.",
    "known": "The common-effect test treats standard errors as known, but these have degrees of "
    "freedom. With small studies its p-value is too small.",
    "normal": "Result G is proved for jointly normal scores, but these come from t-statistics. "
    "Doubling is valid for them under any dependence.",
}

if TYPE_CHECKING:
    from ._analysis import Analysis

Question: TypeAlias = Literal["test", "counts", "bound", "named", "common effect"]

_MOST_NAMES = 40  # in one sentence; the table of studies marks them all


class Answer(NamedTuple):
    conclusion: str
    brief: str  # the method, in one line
    methods: list[Sentence]  # the sentences of the methods paragraph
    claims: dict[int, int]  # for each sign, how many effects are shown to have it
    thresholds: dict[int, int]  # for each sign that a plot should mark, its r
    rules: Sequence[Rule] = ()  # the rules for the factor on which the answer rests


class Wording:
    """Fills in the sentences for one analysis, whichever question it answers."""

    def __init__(self, analysis: "Analysis") -> None:
        self.analysis, self.terms = analysis, Terms(analysis.studies)
        self.settings, self.alpha = analysis._settings, analysis.lower_bound.alpha
        self.side, self.n = side_of(self.settings.alternative), analysis.lower_bound.n
        self.signs = [self.side] if self.side else [1, -1]
        self.fields: dict[str, object] = {
            "alpha": f"{self.alpha:g}",
            "half": f"{self.alpha / 2:g}",
            "confidence": f"{100 * (1 - self.alpha):.10g}%",
            "subject": self.terms.subject,
            "side": self.terms.side(self.side),
            "studies": self.terms.count(self.n),
            "r": analysis.r,
            "method": METHODS[self.settings.method].label,
            "sided": "one-sided" if self.side else "two-sided",
            "dependence": "correlated" if self.settings.correlated else "independent",
            "version": __version__,
        }
        self.combination = METHODS[self.settings.method].described(self.settings.tau)

    def say(self, template: str, **fields: object) -> str:
        return template.format_map(self.fields | fields)

    def method(self, key: str, **fields: object) -> Sentence:
        return PARAGRAPH[key].format(**self.fields | fields)

    def answer(self, question: Question) -> Answer:
        ways: dict[Question, Callable[[], Answer]] = {
            "test": self._test,
            "counts": self._counts,
            "bound": self._bound,
            "named": self._named,
            "common effect": self._common_effect,
        }
        return ways[question]()

    def _names(self, places: Iterable[int]) -> str:
        return listed((self.analysis.studies.labels[place] for place in places), _MOST_NAMES)

    def _opening(self, question: str, **fields: object) -> list[Sentence]:
        """What was asked, and what was assumed."""
        one_side = f"{question}, one side"
        key = one_side if self.side and one_side in PARAGRAPH else question
        return [self.method(key, **fields), CORRELATED if self.settings.correlated else INDEPENDENT]

    def _verdict(self, log_pvalue: float, rejected: bool, direction: int, r: int) -> str:
        p = f"p = {format_pvalue(log_pvalue, 4)}".replace("= <", "< ")
        if not rejected:
            return self.say(
                ANSWERS["test, one side, none" if self.side else "test, none"], p=p, r=r
            )
        template = ANSWERS["test" if direction else "test, tied"]
        return self.say(template, p=p, r=r, side=self.terms.side(direction))

    def _test(self) -> Answer:
        (test,) = self.analysis.tests
        rule, rejected = self.settings.rule(self.n, test.r), test.pvalue <= self.alpha
        direction = self.side or test.direction
        conclusion = self._verdict(test.log_pvalue, rejected, direction, test.r)
        signs = [direction] if rejected and direction else []
        if not self.side and max(test.pvalue_positive, test.pvalue_negative) <= self.alpha / 2:
            conclusion, signs = f"{conclusion} {ANSWERS['conflict']}", self.signs
        factor = {1.0: "not doubled", 2.0: "doubled"}.get(test.factor, f"times {test.factor:.3g}")
        factor = "exact" if rule.factor is None else factor
        source = "Owen (2009)" if test.factor == 2 and rule.factor is not None else rule.source
        return Answer(
            conclusion + doubt(worst_validity([rule], self.alpha)),
            self.say(BRIEFLY["test"], factor=factor, source=_bare(source)),
            [
                *self._opening("test"),
                self.combination,
                Sentence(rule.reason, rule.cites),
                PARAGRAPH["r-value"],
            ],
            dict.fromkeys(signs, test.r),
            dict.fromkeys(self.signs, test.r),
            [rule],
        )

    def _counts(self) -> Answer:
        counts = self.analysis.sign_counts
        pairs = sorted([(1, counts.positive), (-1, counts.negative)], key=lambda pair: -pair[1])
        claims = {sign: count for sign, count in pairs if count}
        (sign, count), (other, other_count) = pairs
        conclusion = self.say(
            ANSWERS[("count, none", "count", "count, both")[len(claims)]],
            side=self.terms.side(sign),
            count=count,
            other_side=self.terms.side(other),
            other_count=other_count,
        )
        methods = [*self._opening("counts"), self.combination]
        marked = claims or dict.fromkeys(self.signs, 1)
        return Answer(conclusion, self.say(BRIEFLY["counts"]), methods, claims, marked)

    def _bound(self) -> Answer:
        bound = self.analysis.lower_bound
        start, count = bound.start, bound.count
        if self.side:
            start = self.analysis.start or 1
            log_p = every_log_pvalue(self.analysis.studies.z, **self.settings._asdict())
            passed = unbroken(np.exp(log_p[start - 1 :]) <= self.alpha)
            count = passed and start - 1 + passed
        # The guarantee rests on the whole sequence, and not just on the part that was reached.
        rules = [self.settings.rule(self.n, r) for r in range(start, self.n + 1)]
        if not rules:
            template = ANSWERS["bound, too high"]
        elif count:
            template = ANSWERS["count" if self.side else "count, unsigned"]
        else:
            template = ANSWERS["bound, one side, none" if self.side else "bound, none"]
        side = self.terms.side(self.side or bound.direction or 1)  # in a tie, either will do
        sources = "; ".join(dict.fromkeys(_bare(rule.source) for rule in rules))
        return Answer(
            self.say(template, count=count, side=side, start=start)
            + doubt(worst_validity(rules, self.alpha)),
            self.say(BRIEFLY["bound"], start=start, source=sources or "none was run"),
            [
                *self._opening("bound", start=start),
                self.combination,
                *dict.fromkeys(Sentence(rule.reason, rule.cites) for rule in rules),
            ],
            {self.side: count} if self.side and count else {},
            dict.fromkeys(self.signs, count or start) if rules else {},
            rules,
        )

    def _named(self) -> Answer:
        signs = self.analysis.study_signs
        assert signs is not None
        places = {sign: np.flatnonzero(signs.sign == sign) for sign in self.signs}
        claims = {sign: len(found) for sign, found in places.items() if len(found)}
        lists = "; and ".join(
            self.say(
                ANSWERS["named, list"],
                side=self.terms.side(sign),
                count=count,
                names=self._names(places[sign]),
            )
            for sign, count in claims.items()
        )
        none = "named, one side, none" if self.side else "named, none"
        conclusion = self.say(ANSWERS["named" if claims else none], lists=lists)
        return Answer(conclusion, self.say(BRIEFLY["named"]), self._opening("named"), claims, {})

    def _common_effect(self) -> Answer:
        test = self.analysis.common_effect
        assert test is not None
        rejected = test.pvalue <= self.alpha
        conclusion = self._verdict(test.log_pvalue, rejected, test.direction, test.r)
        if test.r > 1:
            conclusion += " " + self.say(ANSWERS["left out"], names=self._names(test.left_out))
        doubled = "" if self.side else ", doubled for the two directions"
        left = f"any {self.terms.count(test.r - 1)}" if test.r > 1 else f"no {self.terms.unit}"
        return Answer(
            conclusion,
            self.say(BRIEFLY["common effect"], left=left),
            [
                *self._opening("test"),
                self.method("common effect", left=left, doubled=doubled),
            ],
            {test.direction: test.r} if rejected else {},
            {},
        )

    def beside(self) -> dict[str, str]:
        """What stands next to the answer: how large the effects are, and their average."""
        analysis, terms, found = self.analysis, self.terms, {}
        size, pooled = analysis.effect_bound, analysis.pooled_effect
        if analysis.question == "test" and size and size.direction in analysis._answer.claims:
            found["size"] = self.say(
                ANSWERS["size"],
                measure=terms.measure,
                bound=terms.bound(size.bound, size.direction),
                beyond="more" if size.direction > 0 else "less",
            )
        if pooled:
            found["pooled"] = self.say(
                ANSWERS["pooled"],
                measure=terms.measure,
                estimate=terms.number(pooled.estimate),
                interval=terms.interval(*pooled.interval),
                i2=f"{pooled.i2:.0f}",
                prediction=terms.interval(*pooled.prediction_interval),
            )
        return found

    def methods(self) -> list[str]:
        """The methods paragraph, followed by the references that it cites."""
        analysis, keys = self.analysis, list(self.beside())
        if self.terms.student:
            keys.insert(0, "known" if analysis.question == "common effect" else "student")
        software = SOFTWARE.format(version=__version__)
        return with_references([*analysis._answer.methods, *map(self.method, keys), software])


def _bare(source: str) -> str:
    """An authority that can stand inside brackets."""
    return source.replace("(", "").replace(")", "")
