import hashlib
import json
import re
from decimal import Decimal

import numpy as np
import pytest
from helpers import BCG, HOSTILE, close, run


def strict(text):
    def refuse(word):
        raise AssertionError(f"{word} is not JSON")

    return json.loads(text, parse_constant=refuse)


def test_the_answer_for_every_r(cli):
    done = cli("analyze", BCG)
    assert (done.code, done.err) == (0, "")
    for words in (
        "z = 'log_rr' / 'se'",
        "the effect is negative in at least 6 of the 13 studies",
        "6 0.01855 negative yes 2 Owen (2009)",
        "8 0.1445 negative no 1 the paper's Theorem 1",
        "lower bound (95% confidence): 0. It starts at r = 8",
        "picking it from the table afterwards is not valid",
        "the larger of the two is not",
    ):
        assert words in done.text


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("-r 8", "do not establish, at level 0.05"),
        ("-r 6 --correction sharp", "exact, p = 0.009238"),
        ("-r 2 --correction none", "Do not report this: the test is invalid"),
        (
            "--start 1 --correction sharp",
            "at least 6 effects share a sign (negative, which from this start is descriptive)",
        ),
    ],
)
def test_the_sentence_follows_the_result(cli, options, words):
    assert words in cli("analyze", BCG, *options.split()).text


def test_conflicting_studies_are_called_so(cli, save):
    assert "studies conflict" in cli("analyze", save("z\n6\n6\n-5\n-5"), "-r", 2).text


def test_json(cli):
    answer = strict(cli("analyze", BCG, "--json").out)
    assert [test["r"] for test in answer["tests"]] == list(range(1, 14))
    six = answer["tests"][5]
    assert (round(six["pvalue"], 8), six["direction"], six["factor"]) == (0.01855062, -1, 2)
    assert 10 ** six["log10_pvalue"] == close(six["pvalue"])
    assert (answer["lower_bound"]["count"], answer["sign_counts"]["negative"]) == (0, 6)
    assert (answer["format_version"], answer["studies"][0]["study"]) == (1, "Aronson 1948")
    assert len(strict(cli("analyze", BCG, "--json", "-r", 3).out)["tests"]) == 1


def test_tiny_pvalues_keep_their_size(cli, save):
    path = save("study,p,sign\nA,1.8E-3796,-\nB,NA,")
    assert "1 1.800e-3796 negative" in cli("analyze", path).text
    answer = json.loads(cli("analyze", path, "--json").out, parse_float=Decimal)
    assert float(answer["tests"][0]["pvalue"].scaleb(3796)) == close(1.8, 1e-7)
    assert answer["skipped"] == [{"row": 3, "reason": "'B' has no value in column 'p'"}]


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ("-r 14", "r must be a whole number from 1 to 13"),
        ("--alpha 0.6", "alpha must be"),
        ("--se see", "did you mean 'se'"),
        ("--where trial=nobody", "no study has 'nobody'"),
        ("--where trial", "NAME=VALUE"),
        ("--column scale=se", "no column role"),
        ("--report nowhere/out.html", "folder does not exist"),
        (f"--report {BCG}", "also an input"),
    ],
)
def test_bad_options_exit_2(cli, options, complaint):
    done = cli("analyze", BCG, *options.split(" ", 1))
    assert (done.code, done.out) == (2, "")
    assert complaint in done.err


def test_bad_files_give_one_line(tmp_path):
    for arguments, text in (
        (["-"], "study,estimate,se\nA,1,0"),
        ([tmp_path], ""),
        (["absent.csv"], ""),
    ):
        done = run("analyze", *arguments, input=text)
        assert (done.returncode, done.stdout, len(done.stderr.splitlines())) == (2, "", 1)
        assert done.stderr.startswith("error: ")


@pytest.mark.parametrize("count", [2, 170])
def test_the_report_from_standard_input(tmp_path, visit, count):
    labels = [*HOSTILE, *(f"Trial {i // 2}" for i in range(170))][:count]
    estimates = np.random.default_rng(1).normal(0.5, 0.2, count)
    text = "study,estimate,se\n" + "".join(
        f"{x},{e},0.1\n" for x, e in zip(labels, estimates, strict=True)
    )
    text += "\x1b]0;title\x07,NA,1\n"
    report = tmp_path / "my {report}.html"
    done = run("analyze", "-", "-r", 2, "--report", report, input=text)
    assert done.returncode == 0, done.stderr
    assert "\x1b" not in done.stdout + done.stderr
    assert ("independent" in done.stderr) == (count > 2)
    assert list(tmp_path.iterdir()) == [report]

    page = visit(report, viewport={"width": 375, "height": 700})
    words = page.locator("main").text_content()
    assert f"the effect is positive in at least 2 of the {count} studies" in words
    assert hashlib.sha256(text.encode()).hexdigest() in words
    assert re.search(r"arXiv:2510.11273.*numpy \d", words, re.S)
    assert all(label in words for label in labels[:4])
    assert page.locator("script").count() == 0
    assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 2
    assert page.evaluate("document.documentElement.scrollWidth") <= 375
