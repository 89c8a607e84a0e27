"""One checkable statement, and the record of checking it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

from ... import theory

Record: TypeAlias = dict[str, Any]

SEED = 20251013  # claims never use the reader's seed
DRAWS = 100_000

_RELATIONS: dict[str, Callable[[float, float], bool]] = {  # of (computed - expected, tolerance)
    "=": lambda excess, tolerance: abs(excess) <= tolerance,
    "<=": lambda excess, tolerance: excess <= tolerance,
    ">=": lambda excess, tolerance: excess >= -tolerance,
    ">": lambda excess, tolerance: excess > tolerance,
    "<": lambda excess, tolerance: excess < -tolerance,
}


def noise(rate: float) -> float:
    """The tolerance of a simulated rate: four standard errors."""
    return 4 * float(theory.rate_error(rate, DRAWS))


@dataclass(frozen=True)
class Claim:
    id: str
    notebook: str
    statement: str
    compute: Callable[[], float]
    relation: str
    expected: float
    tolerance: float = 1e-12
    #: "exact" at the stated settings, a numerical "search", or a "simulation".
    basis: str = "exact"
    source: str = "paper"
    #: True where the paper's wording needs amending; ``expected`` is then the amended value.
    corrected: bool = False
    #: For a correction, what the paper's wording gives. The computed value must differ from it.
    misprint: Callable[[], float] | None = None
    #: For a point of one of the paper's figures, that figure's number.
    figure: int | None = None

    def record(self, computed: float | None) -> Record:
        """Judge a computed value. None, for one that could not be computed, fails."""
        if computed is not None and not math.isfinite(computed):
            computed = None
        printed = float(self.misprint()) if self.misprint else self.expected
        holds = (
            computed is not None
            and _RELATIONS[self.relation](computed - self.expected, self.tolerance)
            and not (self.misprint and abs(computed - printed) <= self.tolerance)
        )
        return {
            "id": self.id,
            "statement": self.statement,
            "status": "failed" if not holds else "corrected" if self.corrected else "reproduced",
            "printed": printed,
            "computed": computed,
            "tolerance": self.tolerance,
            "notebook": self.notebook,
            "relation": self.relation,
            "expected": self.expected,
            "basis": self.basis,
            "source": self.source,
        }

    def check(self) -> Record:
        return self.record(float(self.compute()))


#: A claim of this project's, and not of the paper's.
Ours = partial(Claim, source="project")
