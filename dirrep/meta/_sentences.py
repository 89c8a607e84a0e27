"""The sentences of an answer and of its methods paragraph, as plain format strings.

They are data, so that the book's calculator can say exactly what ``dirrep analyze`` says.
``subject`` is like "the risk ratio", ``side`` like "below 1", and ``studies`` like "13 trials".
"""

from ..base._references import Sentence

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
