"""The statements that every build checks afresh."""

from ._assumptions import ASSUMPTION_CLAIMS
from ._bounds import BOUND_CLAIMS, EXAMPLE_CLAIMS
from ._claim import Record
from ._combining import COMBINING_CLAIMS
from ._paper import PAPER_CLAIMS
from ._screening import SCREENING_CLAIMS
from ._size import SIZE_CLAIMS

__all__ = ["CLAIMS", "Record", "check_claims"]

CLAIMS = (
    *PAPER_CLAIMS,
    *SIZE_CLAIMS,
    *COMBINING_CLAIMS,
    *ASSUMPTION_CLAIMS,
    *SCREENING_CLAIMS,
    *BOUND_CLAIMS,
    *EXAMPLE_CLAIMS,
)


def check_claims(notebook: str | None = None) -> list[Record]:
    """Compute the claims of one notebook, or of all."""
    return [claim.check() for claim in CLAIMS if notebook in (None, claim.notebook)]
