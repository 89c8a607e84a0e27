"""The calculator in a browser, against the library; and explore_studies on the same texts."""

import io

import numpy as np
import pytest
from helpers import HOSTILE, close

import dirrep
from dirrep.meta._calculator import calculator_html
from dirrep.meta._paste import pasted_studies, rules

from .pastes import PLAIN, READ, REFUSED, ratios, seeded

LEVELS = [0.005, 0.01, 0.025, 0.05, 0.1, 0.2]
ENTER = """([text, r, level]) => {
    const form = document.querySelector(".dirrep-calculator form");
    for (const [name, value] of [["pasted", text], ["r", r], ["alpha", level]]) {
        form[name].value = value;
        form[name].dispatchEvent(new Event("input", {bubbles: true}));
    }
    const all = (selector) => [...document.querySelectorAll(selector)];
    const words = (selector) => all(selector).map((node) => node.textContent).join(" ");
    return {
        error: words("[role=alert]"), reading: words("#reading p"),
        hidden: all(".result")[0].hidden,
        conclusion: words(".conclusion"), counts: words(".counts"), methods: words(".methods"),
        logs: all("[data-factor]").map((node) => +node.dataset.log),
        printed: all("[data-factor] b").map((node) => node.textContent),
        applies: +document.querySelector(".applies").dataset.factor,
        labels: all("tbody tr:not(.axis) td:first-child").map((node) => node.textContent),
        passing: Math.max(all("tr.up").length, all("tr.down").length),
        broken: /NaN|undefined/.test(all(".result")[0].innerHTML),
    };
}"""


@pytest.fixture
def page(tmp_path, visit):
    path = tmp_path / "calculator.html"
    path.write_text(f'<!doctype html><meta charset="utf-8">{calculator_html()}', "utf-8")
    return visit(path, permissions=["clipboard-read", "clipboard-write"])


def enter(page, text, r=1, level=3):
    return page.evaluate(ENTER, [text, r, level])


def logs(z, r):
    return [dirrep.directional_test(z, r, correction=c).log_pvalue for c in ("double", "none")]


def test_seeded_tables_get_the_librarys_numbers_and_words(page):
    seen = set()
    for seed in range(200):
        text, z, r, level = seeded(seed)
        shown, alpha = enter(page, text, r, level), LEVELS[level]
        assert not shown["error"] and not shown["broken"], (seed, shown["error"])
        test, expected = dirrep.directional_test(z, r), logs(z, r)
        assert np.exp(shown["logs"]) == close(np.exp(expected), 1e-9), seed
        assert shown["logs"] == pytest.approx(expected, rel=1e-12, abs=1e-9), seed
        assert shown["printed"] == [dirrep.format_pvalue(log, 4) for log in expected], seed
        assert shown["applies"] == test.factor
        assert (shown["passing"] >= r) == (test.pvalue <= alpha)
        studies = pasted_studies(text)
        assert studies.z == close(z, 1e-9), seed
        analysis = dirrep.analyze(studies, r, alpha=alpha)
        assert shown["conclusion"] == analysis.conclusion, seed
        assert shown["counts"] == dirrep.analyze(studies, alpha=alpha).conclusion, seed
        if studies.estimate is None:  # with estimates, analyze does more than the calculator
            assert shown["methods"].split("\n\n") == analysis.methods, seed
        seen |= {test.factor, ("tied", test.direction == 0), ("tiny", test.pvalue == 0)}
        seen |= {("conflict", "conflict" in shown["conclusion"])}
    assert seen >= {1, 2, ("tied", True), ("tiny", True), ("conflict", True)}


def test_each_form_is_read_and_accounted_for(page):
    for text, z, words in READ:
        for r in range(1, len(z) + 1):
            shown = enter(page, text, r)
            assert words in shown["reading"], (text, shown)
            assert len(shown["labels"]) == len(z) and not shown["broken"], text
            assert shown["logs"] == pytest.approx(logs(z, r), abs=1e-9), text


@pytest.mark.parametrize(("text", "z", "words"), READ)
def test_jupyter_reads_the_same(text, z, words):
    assert pasted_studies(text).z == close(z, 1e-9)


def test_a_pooled_row_with_any_label_is_pointed_out(page):
    for last in "Gesamt\t0.38\t0.114", "Overall, DL\t0.9\t0.4":
        assert "Line 4 was counted as a study, but" in enter(page, f"{PLAIN}\n{last}")["reading"]
    assert "pooled" not in enter(page, f"{PLAIN}\nD\t0.38\t0.2")["reading"]


def test_what_is_in_doubt_is_refused_and_no_answer_stays(page):
    for text, words in REFUSED:
        assert not enter(page, PLAIN)["hidden"]
        shown = enter(page, text)
        assert words in shown["error"], (text, shown)
        assert shown["hidden"]


def test_the_reader_settles_a_scale_that_the_numbers_leave_open(page):
    text = "A\t1.02\t1.00\t1.04\nB\t0.97\t0.95\t0.99"
    panel = dirrep.explore_studies()
    panel.z.value = text
    for scale, side in ("ratio", "below 1"), ("difference", "positive"):
        page.get_by_label("Estimates are").select_option(scale)
        assert f"is {side} in at least 1" in enter(page, text)["conclusion"]
        panel.scale.value, panel.r.value = scale, 1
        assert f"<b>{side}</b>" in panel.summary.value
    assert "contradicts" in enter(page, ratios("{}\t{}\t{}\t{}", "study\tOR\tlb\tub\n"))["error"]


def test_every_header_means_what_it_means_to_read_studies(page):
    words = {role: names.split() for role, names in rules()["headers"].items()}
    for kind in "difference", "logarithm", "ratio":
        words[kind] = " ".join(rules()[kind].values()).split()
    with_se = "{study}\t{estimate}\t{se}\n" + PLAIN
    with_limits = ratios("{}\t{}\t{}\t{}", "study\t{ratio}\t{lower}\t{upper}\n")
    tables = ["{z}\n2.9\n2.4", with_se, with_limits]
    tables += [with_se.replace("estimate", kind) for kind in ("difference", "logarithm")]
    usual = {role: names[0] for role, names in words.items()}
    for role, names in words.items():
        for table in [table for table in tables if f"{{{role}}}" in table][:1]:
            for name in names:
                text = table.format(**usual | {role: name})
                analysis = dirrep.analyze(dirrep.read_studies(io.StringIO(text)), 1)
                assert enter(page, text)["conclusion"] == analysis.conclusion, name


def test_pasted_text_stays_text(page):
    labels = [*HOSTILE, "<img src=x onerror=alert(1)>", "{p} $& {r}"]
    shown = enter(page, "\n".join(f"{label}\t2.5" for label in labels))
    assert shown["labels"] == labels
    assert "'<b>{line}</b>' is not a number" in enter(page, "2.5\n<b>{line}</b>")["error"]
    assert page.locator("table img, table script, [role=alert] b").count() == 0


def test_it_opens_on_an_example_and_works_by_keyboard(page):
    conclusion = page.locator(".conclusion")
    assert "positive in at least 4 of the 5 studies (p = 0.03573)" in conclusion.inner_text()
    for key in ["Tab", "Tab", "Enter"]:
        page.keyboard.press(key)
    assert "below 1 in at least 6 of the 13" in conclusion.inner_text()
    for key in ["Tab", "Tab", "Tab", "Tab", "ArrowLeft", "Tab", "ArrowLeft", "Tab", "Enter"]:
        page.keyboard.press(key)
    page.get_by_text("Copied.").wait_for()
    copied = page.evaluate("navigator.clipboard.readText()")
    assert copied.startswith("At level 0.025, the risk ratio is below 1 in at least 5 of the 13")
    assert copied == f"{conclusion.inner_text()}\n\n{page.locator('.methods').text_content()}"
