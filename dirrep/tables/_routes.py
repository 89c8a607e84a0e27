"""Every route from a row's numbers to its z-score, in order of preference."""

from collections.abc import Callable, Iterator, Mapping
from typing import Literal, NamedTuple

import numpy as np
from scipy import special

from ..base._types import Array
from ..stats import _scores

#: "mixed" means ratios in some rows and differences in others, as a column of measures says.
Scale = Literal["difference", "ratio", "correlation", "mixed"]
Values = Mapping[str, Array]


class Convention(NamedTuple):
    """One answer to all that a table's numbers leave unsaid."""

    scale: Scale = "difference"  #: Of the estimate.
    limits: Scale | None = None  #: Of the limits, if it is not the estimate's.
    natural_se: bool = False  #: The standard error is the ratio's own, not its logarithm's.
    fisher: bool = False  #: The column z holds transformed correlations.
    student: bool = True  #: The column df belongs to a t-statistic.
    level: float = 0.95
    one_sided: bool = False
    normal: bool = False  #: A t-statistic counts as a z-score.


class Result(NamedTuple):
    z: Array
    effect: Array | None = None  #: On the scale on which no effect means 0.
    se: Array | None = None
    df: Array | None = None
    measure: str | None = None


def _on(scale: Scale, x: Array, v: Values) -> Array:
    if scale in ("difference", "correlation"):
        return x if scale == "difference" else np.arctanh(x)
    logarithm = np.log(np.where(x > 0, x, np.nan))
    return logarithm if scale == "ratio" else np.where(v["is_ratio"] > 0, logarithm, x)


def _tested(
    effect: Array, se: Array, df: Array | None = None, measure: str | None = None
) -> Result:
    z = effect / se
    if df is not None:
        z = np.asarray(_scores.z_from_estimates(z, 1, df=np.where(df > 0, df, np.nan)))
    return Result(z, effect, se, df, measure)


def _df(v: Values, c: Convention) -> Array | None:
    if "df" not in v or c.normal or not c.student:
        return None
    return np.where(np.isnan(v["df"]), np.inf, v["df"])


def _with_error(v: Values, c: Convention) -> Iterator[Result]:
    se = v["se"] if "se" in v else np.sqrt(v["variance"])
    if c.natural_se:
        se = se / v["estimate"]
    if c.scale == "correlation":
        se = se / (1 - v["estimate"] ** 2)
    yield _tested(_on(c.scale, v["estimate"], v), se, _df(v, c))


def _interval(v: Values, c: Convention) -> tuple[Array, Array]:
    """Its middle, and the standard error that its width implies."""
    lower, upper = (_on(c.limits or c.scale, v[role], v) for role in ("lower", "upper"))
    level = v.get("level", np.array(np.nan))
    tail = (1 + np.where(np.isnan(level), c.level, level)) / 2
    df = _df(v, c._replace(normal=False))
    quantile = special.ndtri(tail) if df is None else special.stdtrit(np.minimum(df, 1e10), tail)
    return (lower + upper) / 2, np.maximum(upper - lower, 1e-300) / 2 / quantile


def _with_interval(v: Values, c: Convention) -> Iterator[Result]:
    effect = np.log(v["ratio"]) if "ratio" in v else _on(c.scale, v["estimate"], v)
    yield _tested(effect, _interval(v, c)[1], _df(v, c))


def _pvalue(v: Values, c: Convention) -> Iterator[Result]:
    log_p = np.minimum(v["p"] if "p" in v else -np.log(10) * v["log10p"], 0)
    tails = v.get("tails", np.array(np.nan))
    one = np.where(np.isnan(tails), c.one_sided, tails == 1)
    yield Result(np.abs(special.ndtri_exp(log_p - np.log(2) * ~one)))


def _two_sides(v: Values, c: Convention) -> Iterator[Result]:
    size = np.maximum(-special.ndtri_exp(np.minimum(np.minimum(v["p_up"], v["p_down"]), 0)), 0)
    yield Result(np.sign(v["p_down"] - v["p_up"]) * size + 0.0)


def two_by_two(v: Values) -> tuple[Array, Array, Array, Array]:
    b, d = (v[f"nonevents{i}"] if "nonevents1" in v else v[f"n{i}"] - v[f"events{i}"] for i in "12")
    return v["events1"], b, v["events2"], d


def _counts(v: Values, _: Convention) -> Iterator[Result]:
    a, b, c, d = two_by_two(v)
    yield _tested(*log_odds_ratio(a, b, c, d), measure="log odds ratio")
    n, m, half = a + b, c + d, 0.5 * (a * b * c * d == 0)
    for x, y, sign in (a, c, 1), (b, d, -1):  # an analysis may count the people with no event
        error = np.sqrt(1 / (x + half) - 1 / (n + 2 * half) + 1 / (y + half) - 1 / (m + 2 * half))
        risks = (x + half) / (n + 2 * half) / (y + half) * (m + 2 * half)
        yield _tested(sign * np.log(risks), error, measure="log risk ratio")
    spread = sum((x + half) * (y + half) / (x + y + 2 * half) ** 3 for x, y in ((a, b), (c, d)))
    for variance in spread, a * b / n**3 + c * d / m**3:
        yield _tested(a / n - c / m, np.sqrt(variance), measure="risk difference")
    weight = n * m * (a + c) * (b + d) / (n + m) ** 2 / (n + m - 1)
    peto = (a - n * (a + c) / (n + m)) / weight
    yield _tested(peto, weight**-0.5, measure="log Peto odds ratio")


def _means(v: Values, c: Convention) -> Iterator[Result]:
    m1, s1, n1, m2, s2, n2 = (v[f"{role}{i}"] for i in "12" for role in ("mean", "sd", "n"))
    difference, se = mean_difference(m1, s1, n1, m2, s2, n2)
    share = (s1 / se) ** 2 / n1
    welch = 1 / (share**2 / (n1 - 1) + (1 - share) ** 2 / (n2 - 1))
    yield _tested(difference, se, None if c.normal else welch, "mean difference")
    n, inverse = n1 + n2, 1 / n1 + 1 / n2
    pooled = np.sqrt(((n1 - 1) * s1**2 + (n2 - 1) * s2**2) / (n - 2))
    for error, df in (se, None), (pooled * inverse**0.5, None), (pooled * inverse**0.5, n - 2):
        yield _tested(difference, error, df, "mean difference")
    d = difference / pooled
    g = d * (1 - 3 / (4 * n - 9))
    for size, count in (g, n - 3.94), (g, n), (d, n):  # RevMan's, metafor's, and Cohen's d
        error = np.sqrt(inverse + size**2 / 2 / count)
        yield _tested(size, error, measure="standardised mean difference")
    error = np.hypot(s1 / m1 / n1**0.5, s2 / m2 / n2**0.5)
    yield _tested(np.log(m1 / m2), error, measure="log ratio of means")


def _correlation(v: Values, _: Convention) -> Iterator[Result]:
    r, n = v["correlation"] if "correlation" in v else np.tanh(v["fisher"]), v["n"]
    yield _tested(*fisher_z(r, n), measure="Fisher-transformed correlation")
    if "correlation" in v:
        yield _tested(r, (1 - r**2) / np.sqrt(n - 1), measure="correlation")
        yield _tested(r, np.sqrt((1 - r**2) / (n - 2)), n - 2, "correlation")


def _t(v: Values, c: Convention) -> Iterator[Result]:
    t = v["t"] if "t" in v else v["statistic"]
    df = _df(v, c)
    yield Result(_tested(t, np.ones(1), df).z, df=df)


class Route(NamedTuple):
    roles: tuple[str, ...]
    #: The first result is the one that is used. Any others only serve to recognise a number.
    formula: Callable[[Values, Convention], Iterator[Result]]
    #: "printed" shares the table's estimate; "size" has no sign of its own; a "hint" is never used.
    kind: Literal["printed", "statistic", "raw", "size", "hint"]
    how: str = ""
    extras: tuple[str, ...] = ()  #: Roles that it uses if they are there.


def _one(formula: Callable[[Values, Convention], Result]) -> Callable[..., Iterator[Result]]:
    return lambda v, c: iter([formula(v, c)])


_LIMITS = "df", "level", "is_ratio"
_FROM_LIMITS = "{top} / se, with se from the {level} interval in {limits}"
_FROM_COUNTS = (
    "log odds ratio / se, from the 2×2 counts in {all} (first group against second; a table with "
    "a zero gets 0.5 in each cell)"
)
_FROM_P = "the normal score of the {sided} p-value {what}, with the sign of {{sign}}"
ROUTES = {
    "se": Route(("estimate", "se"), _with_error, "printed", "{top} / {error}", ("df", "is_ratio")),
    "variance": Route(
        ("estimate", "variance"), _with_error, "printed", "{top} / {error}", ("df", "is_ratio")
    ),
    "linear": Route(
        ("linear", "linear_se"),
        _one(lambda v, c: _tested(v["linear"], v["linear_se"])),
        "printed",
        "{linear} / {linear_se}",
    ),
    "interval": Route(
        ("estimate", "lower", "upper"), _with_interval, "printed", _FROM_LIMITS, _LIMITS
    ),
    "ratio": Route(("ratio", "lower", "upper"), _with_interval, "printed", _FROM_LIMITS, _LIMITS),
    "logrank": Route(
        ("oe", "oe_variance"),
        _one(lambda v, c: _tested(v["oe"] / v["oe_variance"], v["oe_variance"] ** -0.5)),
        "printed",
        "{oe} / sqrt({oe_variance})",
    ),
    "z": Route(("z",), _one(lambda v, c: Result(v["z"])), "statistic", "{z}"),
    "t": Route(("t",), _t, "statistic", "{t}", ("df",)),
    "table": Route(
        ("events1", "nonevents1", "events2", "nonevents2"), _counts, "raw", _FROM_COUNTS
    ),
    "counts": Route(("events1", "n1", "events2", "n2"), _counts, "raw", _FROM_COUNTS),
    "means": Route(
        ("mean1", "sd1", "n1", "mean2", "sd2", "n2"),
        _means,
        "raw",
        "(first mean - second mean) / se, with unpooled variances, from {all}",
    ),
    "correlation": Route(
        ("correlation", "n"),
        _correlation,
        "raw",
        "Fisher's transformation of the correlation × sqrt(n - 3), from {all}",
    ),
    "fisher": Route(("fisher", "n"), _correlation, "raw", "{fisher} × sqrt({n} - 3)"),
    "sides": Route(
        ("p_up", "p_down"),
        _two_sides,
        "statistic",
        "the normal score of the smaller of the one-sided p-values in {all}",
    ),
    "p": Route(("p",), _pvalue, "size", _FROM_P.format(sided="{sided}", what="in {p}"), ("tails",)),
    "log10p": Route(
        ("log10p",),
        _pvalue,
        "size",
        _FROM_P.format(sided="{sided}", what="whose -log10 is {log10p}"),
        ("tails",),
    ),
    "middle": Route(
        ("lower", "upper"), _one(lambda v, c: _tested(*_interval(v, c))), "hint", extras=_LIMITS
    ),
    "statistic": Route(("statistic",), _t, "hint", extras=("df",)),
    "chisq": Route(("chisq",), _one(lambda v, c: Result(np.sqrt(np.abs(v["chisq"])))), "hint"),
}
#: The columns that can give a p-value its sign, in order of preference.
SIGN_SOURCES = "sign", "estimate", "ratio", "t", "statistic", "correlation"


def sign_of(role: str, v: Values, c: Convention) -> Array:
    scale = c.scale if role == "estimate" else "ratio" if role == "ratio" else "difference"
    return np.asarray(np.sign(_on(scale, v[role], v)))


def log_odds_ratio(a: Array, b: Array, c: Array, d: Array) -> tuple[Array, Array]:
    """The estimate and its standard error. A table that has a zero gets 0.5 in every cell."""
    cells = np.array([a, b, c, d])
    cells += 0.5 * (cells == 0).any(axis=0)
    return np.log(cells[0] * cells[3] / (cells[1] * cells[2])), np.sqrt((1 / cells).sum(axis=0))


def mean_difference(
    mean1: Array, sd1: Array, n1: Array, mean2: Array, sd2: Array, n2: Array
) -> tuple[Array, Array]:
    return mean1 - mean2, np.hypot(sd1 / np.sqrt(n1), sd2 / np.sqrt(n2))


def fisher_z(correlation: Array, n: Array) -> tuple[Array, Array]:
    return np.arctanh(correlation), 1 / np.sqrt(n - 3)
