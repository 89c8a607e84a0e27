"""True results, written in any layout, give the right z-scores or a refusal, never wrong ones."""

import csv
import io
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from dirrep import TableError, read_studies

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]

LIMITS = [("lower", "upper"), ("ci.lb", "ci.ub"), ("conf.low", "conf.high"), ("LCL", "UCL")]


def pick(rng, *options):
    return options[rng.integers(len(options))]


def result(effect, se, columns, z=None, slope=1):
    """``slope`` is how much a unit of the printed numbers moves the effect."""
    z = effect / se if z is None else z
    return SimpleNamespace(effect=effect, se=se, z=z, columns=columns, slope=slope)


def interval(rng, effect, se, back=np.positive, checked=False):
    """A level other than 95% is stated somewhere, unless other columns betray it."""
    level, (lower, upper) = pick(rng, 0.95, 0.95, 0.9, 0.99), pick(rng, *LIMITS)
    half, extra = stats.norm.ppf((1 + level) / 2) * se, {}
    if level != 0.95 and (how := pick(rng, "header", "column", *["hidden"] * checked)) != "hidden":
        if how == "header":
            lower, upper = (f"{name} {100 * level:g}%" for name in (lower, upper))
        else:
            extra = {"conf.level": [str(level)] * len(se)}
    return {lower: back(effect - half), upper: back(effect + half)} | extra


def witnesses(rng, z):
    columns = {
        "p": [f"{p:.3g}" for p in 2 * stats.norm.sf(abs(z))],
        pick(rng, "z", "statistic"): z,
        "Wald chi-square": z**2,
        "direction": np.where(z > 0, *pick(rng, ("+", "-"), ("up", "down"), ("1", "-1"))),
    }
    return {name: cells for name, cells in columns.items() if rng.random() < 0.3}


def drawn(rng, k):
    se = rng.uniform(0.1, 0.5, k)
    return rng.normal(pick(rng, -0.5, 0, 0.5), 0.3, k) + se * rng.normal(size=k), se


def differences(rng, k):
    effect, se = drawn(rng, k)
    name, error = pick(rng, ("estimate", "se"), ("TE", "seTE"), ("g", "SE"), ("logOR", "SE"))
    precision = pick(rng, {error: se}, {"variance": se**2}, {})
    limits = interval(rng, effect, se, checked=bool(precision))
    columns = {name: effect} | precision | (limits if not precision or rng.random() < 0.5 else {})
    slope = 1 / se if "variance" in columns else 1
    return result(effect, se, columns | witnesses(rng, effect / se), slope=slope)


def ratios(rng, k):
    effect, se = drawn(rng, k)
    name = pick(rng, "OR", "Hazard ratio", "estimate", "effect", "yi")
    error = {} if name == "yi" else pick(rng, {}, {"SE": se}, {"SE": se * np.exp(effect)})
    columns = {name: np.exp(effect)} | interval(rng, effect, se, np.exp) | error
    slope = np.exp(2.6 * se - effect)
    return result(effect, se, columns | witnesses(rng, effect / se), slope=slope)


def mixed_routes(rng, k):
    effect, se = drawn(rng, k)
    route, z = rng.integers(3, size=k), effect / se
    routes = [{"se": se}, interval(rng, effect, se), {"p": 2 * stats.norm.sf(abs(z))}]
    routes[2]["p"] = [f"{p:.4g}" for p in routes[2]["p"]]
    columns = {"beta": effect} | {
        name: [cell if way == number else "" for cell, way in zip(cells, route, strict=True)]
        for number, each in enumerate(routes)
        for name, cells in each.items()
    }
    return result(effect, se, columns)


def fisher(rng, k):
    n = rng.integers(15, 200, k)
    se = (n - 3.0) ** -0.5
    effect = rng.normal(0.3, 0.3, k)
    columns = pick(
        rng,
        {"r": np.tanh(effect), "n": n},
        {"z": effect, "se": se, "n": n},
        {"z": effect, "SE(z)": se},
        {"z": effect, "se": se},
        {"r": np.tanh(effect), "z": effect, "n": n},
        {"cor": np.tanh(effect), "n": n, "estimate": np.tanh(effect)}
        | interval(rng, effect, se, np.tanh),
    )
    return result(effect, se, columns, slope=np.cosh(abs(effect) + 2.6 * se) ** 2)


def arms(rng, k):
    n1, n2 = rng.integers(4, 40, (2, k))
    s1, s2 = rng.uniform(1, 3, (2, k))
    m1, m2 = rng.normal([[11], [10]], 1, (2, k))
    test = stats.ttest_ind_from_stats(m1, s1, n1, m2, s2, n2, equal_var=False)
    names = pick(rng, "m1i sd1i n1i m2i sd2i n2i", "Xe Se Ne Xc Sc Nc", "mean1 sd1 n1 mean2 sd2 n2")
    columns = dict(zip(names.split(), (m1, s1, n1, m2, s2, n2), strict=True))
    columns |= pick(rng, {}, {"t": abs(test.statistic)})
    z = np.sign(test.statistic) * stats.norm.isf(test.pvalue / 2)
    return result(m1 - m2, (m1 - m2) / test.statistic, columns, z, slope=2)


def t_tests(rng, k):
    df, t = rng.integers(4, 60, k), rng.normal(1, 2, k)
    z, words = stats.norm.ppf(stats.t.cdf(t, df)), np.where(t > 0, "positive", "negative")
    one_sided = [f"{p:.4g}" for p in stats.t.sf(abs(t), df)]
    columns = pick(
        rng,
        {"t": t, "df": df},
        {"t": abs(t), "df": df, "direction": words},
        {"t": abs(t), "df": df, "direction": np.where(t > 0, "1", "2")},
        {"t": abs(t), "df": df, "d": 2 * t / df**0.5, "direction": np.where(t > 0, "+", "no")},
        {"p (one-tailed)": one_sided, "sign": words},
        {"t": t, "df": df, "p": one_sided},
    )
    if (t < 0).all() and "direction" in columns:  # one word throughout could mean anything
        columns["direction"] = words
    return result(None, np.ones(k), columns, z)


def revman(rng, k):
    n1, n2 = rng.integers(40, 400, (2, k))
    a, c = rng.binomial(n1, 0.2) + 1, rng.binomial(n2, 0.3) + 1
    effect, se = pick(
        rng,
        (np.log(a / n1 / c * n2), np.sqrt(1 / a - 1 / n1 + 1 / c - 1 / n2)),
        (np.log(a * (n2 - c) / c / (n1 - a)), np.sqrt(1 / a + 1 / (n1 - a) + 1 / c + 1 / (n2 - c))),
    )
    half, zeros = stats.norm.isf(pick(rng, 0.025, 0.05, 0.005)) * se, np.zeros(k, int)
    stale = rng.uniform(0.05, 1, k) * (rng.random(k) < 0.7)
    columns = {"GIV Mean": pick(rng, zeros, effect * 0.5), "GIV SE": stale, "Variance": stale**2}
    columns |= {"Experimental cases": a, "Experimental N": n1, "Control cases": c, "Control N": n2}
    limits = {"Mean": effect, "CI start": effect - half, "CI end": effect + half}
    columns |= {name: [f"{x:.6f}" for x in np.exp(values)] for name, values in limits.items()}
    return result(None, se, columns | {"Control mean": zeros}, effect / se)


def table(rng, truth, digits):
    k = len(truth.z)
    columns = truth.columns | {"Study": [f"Trial {i} {1990 + i}" for i in range(k)]}
    extras = {
        "year": rng.integers(1990, 2020, k),
        "age": rng.uniform(20, 70, k),
        "blinding": rng.choice(["low", "high", "unclear"], k),
        "Sex": rng.choice(["Combined", "Overall", "Male"], k),
    }
    columns |= {name: cells for name, cells in extras.items() if rng.random() < 0.4}
    names, stream = list(rng.permutation(list(columns))), io.StringIO()
    write = pick(rng, f"{{:.{digits}f}}".format, lambda x: repr(round(float(x), digits)))
    writer = csv.writer(stream, delimiter=pick(rng, ",", "\t", ";"))
    writer.writerow(names)
    for row in zip(*(columns[name] for name in names), strict=True):
        writer.writerow(write(cell) if isinstance(cell, float) else cell for cell in row)
    return stream.getvalue()


@pytest.mark.parametrize(
    ("layout", "refusals"),
    [
        (differences, 0.1),
        (ratios, 0.1),
        (mixed_routes, 0.05),
        (fisher, 0.3),
        (arms, 0.0),
        (t_tests, 0.45),
        (revman, 0.0),
    ],
)
def test_the_right_z_or_a_refusal(layout, refusals, tables=60):
    refused = 0
    for seed in range(tables):
        rng = np.random.default_rng(seed)
        truth, digits = layout(rng, rng.integers(2, 12)), rng.integers(2, 7)
        text = table(rng, truth, digits)
        try:
            studies = read_studies(io.StringIO(text))
        except TableError:
            refused += 1
            continue
        rounding = 10.0**-digits * truth.slope / truth.se * (1 + abs(truth.z))
        assert len(studies.z) == len(truth.z), text
        right = abs(studies.z - truth.z) <= rounding + 1e-3
        if studies.exact is not None:  # an exact test only ever weakens the evidence
            right |= studies.exact & (np.sign(truth.z) * studies.z < abs(truth.z))
        assert right.all(), f"{studies.how}\n{text}"
    assert refused <= refusals * tables


# Headers that are invented from the grammar: a quantity, a tag, and any way to join them.

WORDS = {
    "n": ["n", "N", "total", "size"],
    "events": ["events", "event", "ev", "cases"],
    "time": ["time", "pyrs", "persontime"],
    "mean": ["mean", "M", "avg"],
    "sd": ["sd", "SD", "stdev"],
    "variance": ["var", "variance"],
    "se": ["se", "SE", "stderr"],
    "lower": ["lower", "lo", "lci"],
    "upper": ["upper", "hi", "uci"],
}


def invented_word(rng):
    return "".join(rng.choice(list("bfjkmpvz")) + rng.choice(list("aiou")) for _ in range(3))


def style(rng):
    """A way to write a header from its quantity and the words of its tag."""
    names = {quantity: pick(rng, *options) for quantity, options in WORDS.items()}
    separator, quantity_first = pick(rng, "_", ".", " ", "-", "camel"), rng.random() < 0.5

    def header(quantity, *tag):
        own = [names[quantity]] if quantity else []
        parts = [*own, *tag] if quantity_first else [*tag, *own]
        if separator == "camel":
            return "".join(part[0].upper() + part[1:] for part in parts)
        return separator.join(parts)

    return header


def estimate_family(rng, k, header, outcome, measure):
    effect, se = drawn(rng, k)
    back = np.exp if measure == "HR" else np.positive
    limits = {"lower": back(effect - 1.959964 * se), "upper": back(effect + 1.959964 * se)}
    parts = limits if measure == "HR" else pick(rng, limits, {"se": se}, {"variance": se**2})
    columns = {None: back(effect)} | parts
    return {header(name, measure, *outcome): cells for name, cells in columns.items()}, effect / se


def arms_family(rng, k, header, outcome, arms):
    n = rng.integers(80, 400, (2, k))
    kind = pick(rng, "counts", "rates", "sd", "variance", "se")
    if kind in ("counts", "rates"):
        events = rng.binomial(n, [[0.2], [0.3]]) + 1
        size = n - events if kind == "counts" else n
        variance = 1 / events + (1 / size if kind == "counts" else 0)
        z = -np.diff(np.log(events / size), axis=0)[0] / np.sqrt(variance.sum(axis=0))
        cells = {"events": events, "n" if kind == "counts" else "time": n}
    else:
        mean, sd = rng.normal([[10.3], [10]], 0.3, (2, k)), rng.uniform(1, 3, (2, k))
        test = stats.ttest_ind_from_stats(mean[0], sd[0], n[0], mean[1], sd[1], n[1], False)
        z = np.sign(test.statistic) * stats.norm.isf(test.pvalue / 2)
        spread = {"sd": sd, "variance": sd**2, "se": sd / np.sqrt(n)}[kind]
        cells = {"mean": mean, kind: spread, "n": n}
    return {header(q, *outcome, arms[i]): cells[q][i] for q in cells for i in (0, 1)}, z


def invented_table(rng):
    """The text, the right z, the arms, and the z of the other outcomes in the table."""
    k, header = rng.integers(4, 10), style(rng)
    arms = pick(rng, invented_word(rng), "treat"), pick(rng, invented_word(rng), "placebo", "ctrl")
    measures = list(rng.permutation(["g", "md", "logOR", "HR"]))

    def family(outcome):
        if rng.random() < 0.5:
            return estimate_family(rng, k, header, outcome, measures.pop())
        return arms_family(rng, k, header, outcome, arms)

    columns, z = family(pick(rng, [], [invented_word(rng)]))
    decoy = pick(rng, "none", "sparse", "baseline", "orphan", "rival")
    rivals = []
    if decoy != "none":
        others, their_z = family(["baseline" if decoy == "baseline" else invented_word(rng)])
        if decoy == "sparse":
            others = {name: [cells[0], *[""] * (k - 1)] for name, cells in others.items()}
        elif decoy == "orphan":  # the other outcome has lost its estimate, or its first column
            others.pop(next(iter(others)))
        elif decoy == "rival":
            rivals.append(their_z)
        columns |= others
    return table(rng, SimpleNamespace(z=z, columns=columns), digits=6), z, arms, rivals


def test_invented_headers_give_the_right_z_or_a_refusal(tables=250):
    plain = refused = 0
    for seed in range(tables):
        text, z, arms, rivals = invented_table(np.random.default_rng(seed))
        plain += not rivals
        try:
            studies = read_studies(io.StringIO(text))
        except TableError as error:
            refused += not rivals
            assert len(error._offers) >= 2 or not rivals, f"{error}\n{text}"
            continue
        if rivals and studies.warnings:  # the two outcomes passed for one, but not in silence
            continue
        if studies.arms:  # where no word marks the control arm, the names give the direction
            first = studies.arms[0].lower().split()
            z = z if arms[0] in first else -z
            assert arms[0] in first or (arms[0] != "treat" and arms[1] not in ("placebo", "ctrl"))
        usual = np.ones(len(z), bool) if studies.exact is None else ~studies.exact
        assert studies.z[usual] == pytest.approx(z[usual], abs=0.01), f"{studies.how}\n{text}"
    assert refused <= 0.05 * plain
