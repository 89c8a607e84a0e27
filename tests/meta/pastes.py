"""Texts that a reader might paste, with what they mean worked out here."""

from statistics import NormalDist

import numpy as np

Z95 = NormalDist().inv_cdf(0.975)
Z = [2.9, 2.4, -0.4]
RATIOS = np.array([[0.41, 0.13, 1.26], [0.2, 0.09, 0.49], [1.56, 0.37, 6.53]])
RATIO_Z = np.log(RATIOS[:, 0]) * 2 * Z95 / np.log(RATIOS[:, 2] / RATIOS[:, 1])
PLAIN = "A\t0.58\t0.2\nB\t0.36\t0.15\nC\t-0.14\t0.35"


def ratios(form, header=""):
    return header + "\n".join(
        form.format(name, *row) for name, row in zip("ABC", RATIOS, strict=True)
    )


#: Text, its z-scores, and words that the account of the reading must have.
READ = [
    ("2.9 2.4 −0.4", Z, "3 z-scores"),
    ("c(2.9, 2.4, NA, -.4)", Z, "left out"),
    ("[2.9,2.4,-4e-1]", Z, "3 z-scores"),
    ("2,9\t2,4\t-0,4", Z, "Commas are decimal marks"),
    ("2,9\r\n2,4\r\n\r\n-0,4\r\n", Z, "Commas are decimal marks"),
    ("z\n2.9\n2.4\n-0.4", Z, "3 z-scores"),
    ("Smith 2001,2.9\nLi 2002,2.4\nOde 2003,-0.4", Z, "3 z-scores"),
    ("Study 3 2,9\nStudy 7 2,4\nStudy 8 -0,4", Z, "3 z-scores"),
    ("1\t2.9\n2\t2.4\n3\t-0.4", Z, "first column is taken as labels"),
    ("2001;0,58;0,2\n1998;0,36;0,15\n2011;-0,14;0,35", Z, "first column is taken as labels"),
    (PLAIN, Z, "estimates with standard errors"),
    (PLAIN.replace(".", ","), Z, "Commas are decimal marks"),
    (PLAIN.replace("\n", "\t\n") + "\t", Z, "estimates with standard errors"),
    (PLAIN.replace("C\t-0.14\t0.35", "van der C 2004 -0.14  0.35"), Z, "3 estimates"),
    ("0.58\t0.2\n0.36\t0.15\n-0.14\t0.35", Z, "estimates with standard errors"),
    ("A\t2001\t0.58\t0.2\nB\t1999\t0.36\t0.15\nC\t2020\t-0.14\t0.35", Z, "standard errors"),
    ('"Li, 2001",0.58,0.2\n"B",0.36,0.15\nC,-0.14,0.35', Z, "standard errors"),
    ("Studie\tMD\tSE\n" + PLAIN, Z, "standard errors"),
    ("study estimate se\n" + PLAIN, Z, "standard errors"),
    ("se,Year,yi\n0.2,2001,0.58\n0.15,2002,0.36\n0.35,2003,-0.14", Z, "Not used: Year"),
    (PLAIN + "\nTotal (95% CI)\t0.38\t0.11", Z, "Line 4, 'Total (95% CI)', is a pooled result"),
    (PLAIN + "\nD\t\t\nE\t0.3\tNA", Z, "Line 5 has a missing value"),
    (PLAIN + "\nA\t2\t1", [*Z, 2], "Line 4 repeats the label 'A'"),
    ("A\t1.2\t0.2\nB\t0.8\t0.1", [6, 8], "If they are ratios, this answer is wrong"),
    ("0.01\n0.04\n0.2", [0.01, 0.04, 0.2], "If they are p-values"),
    ("A\t2\t1\t3\nB\t-1.5\t-3.5\t0.5", [2 * Z95, -0.75 * Z95], "intervals, where no effect is 0"),
    ("A\t5.0\t1.0\t9.0\nB\t3.0\t2.0\t4.0", [1.25 * Z95, 3 * Z95], "no effect is 0"),
    ("MD;SE;lower;upper\n2.0;0.50;1.0;3.0", [4], "standard errors"),
    (ratios("{}\t{}\t{}\t{}"), RATIO_Z, "3 ratios"),
    (
        ratios("{};{};{};{}", "Trial;RR;Lower 95% CI;Upper 95% CI\n").replace(".", ","),
        RATIO_Z,
        "ratios",
    ),
    (ratios("{}\t{} [{}, {}]"), RATIO_Z, "3 ratios"),
    (ratios("{} {} ({} to {})"), RATIO_Z, "3 ratios"),
    (ratios("{},{} ({},{})"), RATIO_Z, "3 ratios"),
    (ratios("{}\t{} ({}–{})", "Study\tOR (95% CI)\n"), RATIO_Z, "3 ratios"),
    (ratios("{}\t{}\t{}-{}", "Study\tHR\t95% CI\n"), RATIO_Z, "3 ratios"),
    (ratios("{}\t{} [{}; {}]").replace(".", ","), RATIO_Z, "3 ratios"),
]

#: Text, and words that its refusal must have.
REFUSED = [
    ("", "Type from 1"),
    ("study\testimate\tse", "Type from 1"),
    ("2.5 oops", "Entry 2, 'oops', is not a number"),
    ("2.5\n\noops", "Line 3: 'oops' is not a number"),
    ("0.5\t0.2\noops\t0.3", "Line 2: 'oops' is not a number"),
    (PLAIN + "\nD\t<0.1\t0.2", "Line 4: '<0.1' is not a number"),
    (PLAIN + "\nD\t1,200\t0.2", "Line 4: '1,200' has a decimal comma"),
    (PLAIN + "\nD 0.3", "Line 4 has 2 cells"),
    (PLAIN + "\nD\t0.3\t0", "Line 4: a standard error"),
    (PLAIN + "\nD\t1e999\t1", "Line 4: '1e999' must be finite"),
    (PLAIN + "\n\t0.9\t0.4", "Line 4 has no label"),
    ("101\t2.9\n205\t2.4\n317\t0.4", "may be labels or estimates"),
    ("A,0,58,0,2\nB,0,36,0,15", "dirrep analyze"),
    ("A\t4\t123\t11\t139\nB\t6\t306\t29\t303", "dirrep analyze"),
    ("A 1.2 0.9 to 1.6\nB 1.3 0.9 to 1.9", "dirrep analyze"),
    ("A\t0,58 (0,2)\nB\t0,36 (0,15)", "dirrep analyze"),
    ("study\tyi\tvi\n" + PLAIN, "Line 1: the calculator does not know the column 'vi'"),
    ("study\tconstructor\tse\n" + PLAIN, "does not know the column 'constructor'"),
    ("study\tz\tse\n" + PLAIN, "Line 1: the header must name"),
    ("study\tMD\tSMD\n" + PLAIN, "Line 1: the header must name"),
    ("study\testimate\tp\n" + PLAIN, "Line 1: the header must name"),
    ("study\toutcome\tz\nA\tdeath\t2\nA\tstroke\t3", "the column 'outcome'"),
    ("study\t|z|\nA\t2.5", "the column '|z|'"),
    ("study\tp\nA\t0.01", "Line 1: the header must name"),
    ("MD;SE;lower;upper\n2.0;0.5;1.0;3.0\n2.0;3.1;1.0;3.0", "Line 3: the standard error does not"),
    ("study\tOR\tse\nA\t1.5\t0.2", "A standard error may belong to a ratio"),
    (ratios("{}\t{}\t{}\t{}", "Study\tOR\tLower 90%\tUpper 90%\n"), "not at 95%"),
    (
        ratios("{}\t{}\t{}\t{}", "Study\tMD\tLower\tUpper\n"),
        "Line 2: the estimate is not in the middle",
    ),
    (
        ratios("{}\t{}\t{}\t{}") + "\nD\t1.10\t1.05\t3.00",
        "Line 4: the estimate is not in the middle",
    ),
    (ratios("{}\t{}\t{}\t{}") + "\nD\t1.1\t1.2\t3", "Line 4: the interval must run"),
    ("study\tOR\tlower\tupper\nA\t0.1\t-0.2\t0.4", "Line 2: a ratio and its limits"),
    ("A\t1.02\t1.00\t1.04\nB\t0.97\t0.95\t0.99", "both differences and ratios"),
    ("2.5\n" * 201, "there are 201. For more, save the table and run dirrep analyze"),
]


def seeded(seed):
    """A text in one of the forms, its z-scores, r and the level. Numbers are written in full."""
    rng = np.random.default_rng(seed)
    n = int(rng.choice([2, 3, 200, *rng.integers(4, 40, 7)]))
    z = rng.normal(rng.choice([-3, 0, 2, 4]), rng.choice([0.5, 2, 5]), n)
    form, r, level = seed % 4, int(rng.integers(1, n + 1)), int(rng.integers(6))
    if form < 2:  # z-scores go far enough for their tails to underflow, and tie
        z = np.round(z * rng.choice([1, 1, 9, 400]), rng.choice([0, 1, 6]))
        z[: n // 2] = -z[n - n // 2 :] if seed % 3 == 0 else z[: n // 2]
    if form == 0 and seed % 5 == 0:
        z[rng.integers(n, size=n)] = rng.choice([np.inf, -np.inf])
        return " ".join(map(str, z)), z, r, level
    se = 2.0 ** rng.integers(-2, 0, n)
    effects = [z * se, (z - Z95) * se, (z + Z95) * se]
    header, columns = [
        (["z"], [z]),
        (["estimate", "se"], [z * se, se]),
        (["estimate", "lower", "upper"], effects),
        (["RR", "lower", "upper"], effects),
    ][form]
    columns = np.exp(columns) if form == 3 else columns
    rows = [[f"Site {i}", *map(repr, row)] for i, row in enumerate(np.transpose(columns).tolist())]
    separator, mark = [("\t", "."), ("\t", ","), (";", ","), (",", "."), (" ", ",")][
        rng.integers(5)
    ]
    # Narrow intervals far above 0 would fit a ratio too, and the calculator would ask.
    if form == 2 and (z > Z95).all():
        header[0] = "MD"
    rows = [["study", *header]] * bool(header[0] == "MD" or rng.integers(2)) + rows
    text = "\n".join(separator.join(row) for row in rows).replace(".", mark)
    return text, z, r, level
