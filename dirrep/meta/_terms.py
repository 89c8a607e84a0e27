"""A table's own words and scale, so that text and figures speak as its user does."""

import math
import re
from decimal import ROUND_CEILING, ROUND_FLOOR, Context

import numpy as np

from ..base._types import Array
from ..base._wording import DIRECTIONS
from ._effects import margin
from ._studies import Studies

_UNITS = r"trial|lab|site|cohort|cent(?:re|er)|experiment"
_RATIO = r"log ([A-Za-z -]* ratio|ratio of means)"
_OTHER = r"[a-z -]+ difference|(?:Fisher-transformed )?correlation"


class Terms:
    def __init__(self, studies: Studies) -> None:
        self.studies = studies
        estimate, se = studies.estimate, studies.se
        #: The estimates and standard errors, if every study has them.
        self.effects: tuple[Array, Array] | None = None
        if estimate is not None and se is not None and np.isfinite([estimate, se]).all():
            self.effects = np.asarray(estimate, float), np.asarray(se, float)
        self.ratio = studies.ratio
        self.student = studies.df is not None and bool(np.isfinite(studies.df).any())
        named = re.fullmatch(_RATIO if self.ratio else f"({_OTHER})", studies.measure)
        self.measure = named[1] if named else "ratio" if self.ratio else "effect"
        header = studies.columns.get("study", "").lower()
        unit = re.fullmatch(rf"({_UNITS})s?([ _.]?(name|id))?", header)
        self.unit = unit[1] if unit else "study"
        self._decimals = 2
        if self.effects:  # two digits of a typical standard error, and one of a small one
            typical, least = np.floor(np.log10(np.quantile(self.effects[1], [0.5, 0]))).astype(int)
            fine = max(0, 1 - typical, min(-least, 3 - typical))
            self._decimals = int(max(2, -typical) if self.ratio else fine)

    @property
    def subject(self) -> str:
        """As in "the risk ratio for stroke (aspirin versus placebo)"."""
        outcome, arms = self.studies.outcome, self.studies.arms
        if " " in outcome and outcome[0].isupper():  # a title, which would not read as a phrase
            outcome = f"“{outcome}”"
        link = "on" if self.measure == "effect" else "in" if "difference" in self.measure else "for"
        return (
            f"the {self.measure}"
            + (f" {link} {outcome}" if outcome else "")
            + (f" ({arms[0]} versus {arms[1]})" if arms else "")
        )

    @property
    def heading(self) -> str:
        """What to call the column of estimates."""
        return "estimate" if self.measure == "effect" else self.measure

    def side(self, sign: int) -> str:
        return (DIRECTIONS | {1: "above 1", -1: "below 1"} if self.ratio else DIRECTIONS)[sign]

    def count(self, number: int) -> str:
        """As in "13 trials"."""
        plural = "studies" if self.unit == "study" else f"{self.unit}s"
        return f"{number:,} {self.unit if number == 1 else plural}"

    def natural(self, value: float) -> float:
        """An effect on the scale that is reported."""
        return (math.exp(value) if value < 700 else math.inf) if self.ratio else value

    def number(self, value: float) -> str:
        value = self.natural(value)
        if abs(value) >= 1e6 or self._decimals > 6 or (self.ratio and value < 0.01):
            return f"{value:.3g}"
        return f"{value:z.{self._decimals}f}"

    def interval(self, lower: float, upper: float) -> str:
        return f"{self.number(lower)} to {self.number(upper)}"

    def bound(self, value: float, sign: int) -> str:
        """Rounded towards no effect, so that a claim of that size stays true."""
        for digits in range(3, 12):
            rounding = Context(digits, ROUND_FLOOR if sign > 0 else ROUND_CEILING)
            rounded = float(rounding.create_decimal_from_float(min(self.natural(value), 1e300)))
            if rounded != self.natural(0):
                break
        return f"{rounded:.12g}"

    def limits(self) -> tuple[Array, Array, Array]:
        """The estimates and their 95% limits; for bare z-scores, those three times."""
        if self.effects is None:
            return (np.asarray(self.studies.z, float),) * 3
        estimate, se = self.effects
        half = margin(se, self.studies.df, 0.025)
        return estimate, estimate - half, estimate + half

    def columns(self) -> dict[str, list[str]]:
        """The studies as they were read."""
        table = {self.unit: list(self.studies.labels)}
        if self.effects:
            estimate, lower, upper = (column.tolist() for column in self.limits())
            table[self.heading] = list(map(self.number, estimate))
            table["95% CI"] = list(map(self.interval, lower, upper))
        scores = np.asarray(self.studies.z).tolist()
        return table | {"z": [f"{z:z.2f}" if abs(z) < 1e6 else f"{z:.3g}" for z in scores]}
