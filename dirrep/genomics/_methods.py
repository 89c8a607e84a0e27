"""The methods paragraph of a screen, and the references that it cites."""

from collections.abc import Iterator

from .. import __version__
from ..base._references import CORRELATED, INDEPENDENT, SOFTWARE, Sentence, with_references
from ..base._types import Procedure
from ..base._wording import counted, doubt
from ..stats._combine import METHODS
from ..stats._corrections import OURS
from ._features import Features
from ._procedures import PROCEDURES, Screen
from ._summary import noun

_PROCEDURES: dict[Procedure, Sentence] = {
    "bh": Sentence("the procedure of Benjamini and Hochberg (1995)", ("benjamini1995",)),
    "by": Sentence("the procedure of Benjamini and Yekutieli (2001)", ("benjamini2001",)),
    "bonferroni": Sentence("Bonferroni's procedure"),
    "holm": Sentence("the procedure of Holm (1979)", ("holm1979",)),
    "adafilter-fdr": Sentence("AdaFilter (Wang et al. 2022)", ("wang2022",)),
    "adafilter-fwer": Sentence("AdaFilter (Wang et al. 2022)", ("wang2022",)),
    "cofilter": Sentence("the conditional filter of Dickhaus et al. (2026)", ("dickhaus2026",)),
}
#: Each is said if some file has such a row.
_PREPARATION = {
    "flipped": "Signs were aligned to one effect allele for each variant.",
    "other_strand": "Alleles that were reported on the other strand were complemented.",
    "ambiguous": "An A/T or C/G variant was left out of a study if its strand was in doubt.",
    "mismatched": "A variant was left out of a study if its alleles did not match.",
    "failed": "Failed fits were left out.",
    "from_p": "Where a study's p-value disagreed with its other statistics, the p-value gave the "
    "size of the z-score.",
}


def _sentences(features: Features, result: Screen) -> Iterator[Sentence]:
    unit, (procedure, cites) = noun(features), _PROCEDURES[result.procedure]
    family_wise = PROCEDURES[result.procedure].family_wise
    rate = "family-wise error rate" if family_wise else "false discovery rate"
    yield Sentence(
        f"We tested {counted(result.tested, unit)} for an effect of the same sign in at least "
        f"r = {result.r} of {counted(len(features.studies), 'study', 'studies')}."
    )
    for name, sentence in _PREPARATION.items():
        if any(file.counts.get(name) for file in features.files):
            yield Sentence(sentence)
    if (result.n < len(features.studies)).any():
        yield Sentence(f"Each {unit} was tested in the n studies that had it, provided that n ≥ r.")
    yield CORRELATED if result.correlated else INDEPENDENT
    yield METHODS[result.method].described(result.tau)
    how = ""
    if not result.one_pass:
        how = f", run once for each direction at {result.alpha / 2:g} (Owen 2009)"
        cites += ("owen2009",)
    elif PROCEDURES[result.procedure].filters:
        how = f", run in one pass over both directions on exact p-values ({OURS.format('H')})"
    else:
        yield result._settings.explained(result.n, result.r)
    yield Sentence(
        f"Discoveries were declared at a nominal {rate} of {result.alpha:g} across {unit}s, by "
        f"{procedure}{how}.{doubt(result.validity)}",
        cites,
    )


def methods(features: Features, result: Screen, grouping: str) -> list[str]:
    """The paragraph, and then its references. ``grouping`` says how loci were made, if any were."""
    sentences = list(_sentences(features, result))
    if grouping:
        sentences.append(Sentence(grouping))
    return with_references([*sentences, SOFTWARE.format(version=__version__)])
