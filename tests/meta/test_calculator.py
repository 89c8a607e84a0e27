"""The calculator in a browser, against the library; and explore_studies on the same texts."""

import io

import numpy as np
import pytest
from helpers import HOSTILE, close

import dirrep
from dirrep.meta._calculator import calculator_html
from dirrep.meta._paste import read_table
from dirrep.meta._paste_scores import table_studies

from . import pastes
from .pastes import DOUBTED, HEADED, PLAIN, REFUSED, REVMAN, SURE, Z, ratios, seeded

LEVELS = [0.005, 0.01, 0.025, 0.05, 0.1, 0.2]
ENTER = """(entries) => entries.map(([text, r, level]) => {
    const form = document.querySelector(".dirrep-calculator form");
    for (const [name, value] of [["pasted", text], ["r", r], ["alpha", level]]) {
        if (value === null) continue;
        form[name].value = value;
        form[name].dispatchEvent(new Event("input", {bubbles: true}));
    }
    const all = (selector) => [...document.querySelectorAll(selector)];
    const texts = (selector) => all(selector).map((node) => node.firstChild?.textContent ?? "");
    const words = (selector) => texts(selector).join(" ");
    const hidden = all(".result")[0].hidden;
    return {
        error: words("[role=alert]"), how: words("#reading p:not(.doubt)"),
        warnings: texts(".doubt"),
        roles: all(".menus select").map((menu) => menu.value),
        guessed: texts(".menus small").map(Boolean),
        z: hidden ? null : all("[data-z]").map((row) => +row.dataset.z),
        conclusion: words(".conclusion"), counts: words(".counts"), methods: words(".methods"),
        logs: all("[data-factor]").map((node) => +node.dataset.log),
        printed: texts("[data-factor] b"),
        applies: +document.querySelector(".applies").dataset.factor,
        labels: texts("[data-z] td:first-child"),
        passing: Math.max(all("tr.up").length, all("tr.down").length),
        broken: /NaN|undefined/.test(all(".result")[0].innerHTML),
    };
})"""
#: Without a header, nothing shows whether the last column holds standard errors or variances.
VARIANCES = "A\t0.58\t0.04\nB\t0.36\t0.0225\nC\t-0.14\t0.1225"
THOUSANDS = "Study\tMD\tSE\nA\t2900\t1,000\nB\t3000\t1,250"
NARROW = "A\t1.02\t1.00\t1.04\nB\t0.97\t0.95\t0.99"


@pytest.fixture
def page(tmp_path, visit):
    path = tmp_path / "calculator.html"
    path.write_text(f'<!doctype html><meta charset="utf-8">{calculator_html()}', "utf-8")
    return visit(path, permissions=["clipboard-read", "clipboard-write"])


def enter(page, text, r=None, level=None):
    return page.evaluate(ENTER, [[text, r, level]])[0]


def read_alike(page, texts):
    """What the page shows for each text, after checking that Python reads it in the same way."""
    results = page.evaluate(ENTER, [[text, None, None] for text in texts])
    for text, shown in zip(texts, results, strict=True):
        table = read_table(text)
        assert shown["roles"] == [column.role for column in table.columns], text
        assert shown["guessed"] == [column.guessed for column in table.columns], text
        try:
            studies = table_studies(table)
        except ValueError as error:
            assert (shown["error"], shown["z"]) == (str(error), None), text
            continue
        assert shown["z"] == pytest.approx(studies.z, rel=1e-9), text
        assert shown["labels"] == list(studies.labels), text
        assert (shown["how"], shown["warnings"]) == (studies.how, list(studies.warnings)), text
        assert not shown["broken"], text
    return results


def logs(z, r):
    return [dirrep.directional_test(z, r, correction=c).log_pvalue for c in ("double", "none")]


@pytest.mark.slow
def test_seeded_tables_get_the_librarys_numbers_and_words(page):
    seen = set()
    for seed in range(100):
        text, z, r, level = seeded(seed)
        shown, alpha = enter(page, text, r, level), LEVELS[level]
        assert not shown["error"] and not shown["broken"], (seed, shown["error"])
        test, expected = dirrep.directional_test(z, r), logs(z, r)
        assert np.exp(shown["logs"]) == close(np.exp(expected), 1e-9), seed
        assert shown["logs"] == pytest.approx(expected, rel=1e-12, abs=1e-9), seed
        assert shown["printed"] == [dirrep.format_pvalue(log, 4) for log in expected], seed
        assert shown["applies"] == test.factor
        assert (shown["passing"] >= r) == (test.pvalue <= alpha)
        studies = table_studies(read_table(text))
        assert studies.z == close(z, 1e-9), seed
        analysis = dirrep.analyze(studies, r, alpha=alpha)
        assert shown["conclusion"] == analysis.conclusion, seed
        assert shown["counts"] == dirrep.analyze(studies, alpha=alpha).conclusion, seed
        if studies.estimate is None:  # with estimates, analyze does more than the calculator
            assert shown["methods"].split("\n\n") == analysis.methods, seed
        seen |= {test.factor, ("tied", test.direction == 0), ("tiny", test.pvalue == 0)}
        seen |= {("conflict", "conflict" in shown["conclusion"])}
    assert seen >= {1, 2, ("tied", True), ("tiny", True), ("conflict", True)}


def test_each_form_is_read_doubted_or_refused(page):
    for (text, z), shown in zip(SURE, read_alike(page, [each[0] for each in SURE]), strict=True):
        assert (shown["error"], shown["warnings"]) == ("", []), text
        assert shown["z"] == close(z, 1e-9), text
    for text, z, words in DOUBTED:
        (shown,) = read_alike(page, [text])
        assert words in " ".join(shown["warnings"]), (text, shown["error"])
        assert shown["z"] == close(z, 1e-9), text
    for text, words in REFUSED:
        before, shown = read_alike(page, [PLAIN, text])
        assert before["z"] and words in shown["error"], text


@pytest.mark.slow
def test_untidy_tables_get_the_right_z_or_a_marked_guess(page):
    texts, truths = zip(*map(pastes.untidy, range(300)), strict=True)
    for text, z, shown in zip(texts, truths, read_alike(page, texts), strict=True):
        is_right = shown["z"] == pytest.approx(z, abs=0.02)
        if text.startswith("Study"):
            assert is_right, (text, shown["error"])
        else:
            assert is_right or shown["error"] or any(shown["guessed"]), text


@pytest.mark.slow
def test_damaged_tables_are_read_alike_by_the_page_and_by_python(page):
    results = read_alike(page, [pastes.damaged(seed) for seed in range(300)])
    assert {bool(shown["error"]) for shown in results} == {True, False}


def test_headers_mean_what_they_mean_to_read_studies(page):
    pairs = ["estimate\tse", "SMD\tStd. Error", "TE\tseTE", "logOR\tSE", "MD\tvariance", "yi\tvi"]
    texts = [f"Trial\t{pair}\n{PLAIN}" for pair in pairs]
    for names in "OR\tlower\tupper", "RR\tci.lb\tci.ub", "Hazard ratio\tLCL\tUCL":
        texts.append(ratios("{}\t{}\t{}\t{}", f"Study\t{names}\n"))
    for text in texts:
        studies, shown = dirrep.read_studies(io.StringIO(text)), enter(page, text, 1)
        assert shown["z"] == close(studies.z, 1e-9), text
        assert shown["conclusion"] == dirrep.analyze(studies, 1).conclusion, text


def test_a_p_value_just_above_the_level_does_not_read_as_the_level(page):
    shown = enter(page, "1.64485 3", 2)
    assert "do not establish" in shown["conclusion"] and "p = 0.0500004" in shown["conclusion"]


def test_a_choice_outlasts_an_edit_but_not_a_new_table(page):
    assert enter(page, VARIANCES)["guessed"] == [False, True, True]
    page.get_by_label("Column 3").select_option("variance")
    page.get_by_role("button", name="They are right").click()
    enter(page, "")
    shown = enter(page, VARIANCES + "\nD\t0.6\t0.09")
    assert shown["z"] == close([*Z, 2]) and shown["warnings"] == []
    shown = enter(page, "A\t1.7\t0.5\nB\t-1.1\t0.4")
    assert (shown["roles"][2], shown["guessed"][2]) == ("se", True)


def test_a_chosen_role_displaces_a_guess_and_cannot_be_chosen_twice(page):
    text = "A\t0.58\t0.9\t0.2\nB\t0.36\t0.8\t0.15\nC\t-0.14\t0.7\t0.35"
    enter(page, text)
    page.get_by_label("Column 4").select_option("se")
    shown = enter(page, text)
    assert shown["roles"] == ["label", "estimate", "unused", "se"] and shown["z"] == close(Z)
    page.get_by_label("Column 3").select_option("se")
    assert "Two columns are set to 'standard error'" in enter(page, text)["error"]


def test_the_reader_settles_the_scale_and_the_decimal_mark(page):
    for mark, z in (".", [2.9, 2.4]), (",", [2900, 2400]):
        page.get_by_label("Decimal mark").select_option(mark)
        assert enter(page, THOUSANDS)["z"] == close(z)
    assert "does not fit your choice" in enter(page, HEADED)["error"]
    page.get_by_label("Decimal mark").select_option("")
    for scale, side in ("ratio", "below 1"), ("difference", "positive"):
        page.get_by_label("Estimates are").select_option(scale)
        assert f"is {side} in at least 1" in enter(page, NARROW, 1)["conclusion"]
    assert "contradicts" in enter(page, ratios("{}\t{}\t{}\t{}", "study\tOR\tlb\tub\n"))["error"]


def test_pasted_text_stays_text(page):
    labels = [*HOSTILE, "<img src=x onerror=alert(1)>", "{p} $& {r}"]
    shown = enter(page, "\n".join(f"{label}\t2.5" for label in labels))
    assert shown["labels"] == labels
    assert "'<b>{where}</b>', is not a number" in enter(page, "2.5 <b>{where}</b>")["error"]
    assert page.locator("table img, table script, [role=alert] b").count() == 0


def test_it_opens_on_an_example_and_works_by_keyboard(page):
    def press(keys):
        for key in keys.split():
            page.keyboard.press(key)

    conclusion = page.locator(".conclusion")
    assert "positive in at least 4 of the 5 studies (p = 0.03573)" in conclusion.inner_text()
    press("Tab Tab Enter")
    assert "below 1 in at least 6 of the 13" in conclusion.inner_text()
    press("Tab Tab Tab Tab ArrowDown")  # the second column's menu keeps the focus through a refusal
    assert "Use the menus" in page.get_by_role("alert").inner_text()
    press("ArrowUp Tab Tab Tab Tab Tab ArrowLeft Tab ArrowLeft Tab Enter")
    page.get_by_text("Copied.").wait_for()
    copied = page.evaluate("navigator.clipboard.readText()")
    assert copied.startswith("At level 0.025, the risk ratio is below 1 in at least 5 of the 13")
    assert copied == f"{conclusion.inner_text()}\n\n{page.locator('.methods').text_content()}"


def test_a_wide_table_scrolls_on_a_phone_and_the_page_does_not(page):
    page.set_viewport_size({"width": 360, "height": 700})
    enter(page, REVMAN)
    assert "all 9 columns" in page.locator(".extent").inner_text()
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_the_explorer_has_the_same_menus():
    panel = dirrep.explore_studies(VARIANCES, r=2)
    assert "a guess" in panel.summary.value
    panel.columns[2].value = "variance"
    panel.z.value += "\nD\t0.6\t0.09"
    assert [menu.value for menu in panel.columns] == ["label", "estimate", "variance"]
    p = dirrep.format_pvalue(dirrep.directional_test([*Z, 2], 2).log_pvalue, 4)
    assert f"p = <b>{p}</b>" in panel.summary.value


def test_the_explorer_has_a_control_for_each_question_that_it_asks():
    panel = dirrep.explore_studies(THOUSANDS, r=1)
    assert panel.decimal.description in panel.summary.value
    panel.decimal.value = "."
    assert "p = <b>0.007463</b>" in panel.summary.value  # 4 P(Z > 2.9)
    panel.z.value = NARROW
    assert panel.scale.description in panel.summary.value
    panel.scale.value = "ratio"
    assert "<b>below 1</b>" in panel.summary.value
    panel.scale.index = 0
    assert panel.scale.label == "as the table shows"


def test_the_explorer_keeps_r_and_names_only_an_established_direction():
    panel = dirrep.explore_studies()
    assert "a guess" not in panel.summary.value and panel.scale.index == 0
    panel.z.value = "0.2 1.5"
    assert panel.r.value == 2 and "positive" not in panel.summary.value
    panel.z.value = "2.9 2.4 3.3 2.1 1.0"
    assert panel.r.value == 4 and "Direction: <b>positive</b>" in panel.summary.value


def test_the_explorer_leaves_event_counts_to_read_studies():
    text = "study ai bi ci di\nAmes 1948 14 119 31 108\nBo 1949 26 300 59 274"
    z = dirrep.read_studies(io.StringIO(text.replace(" 19", "").replace(" ", ","))).z
    p = dirrep.format_pvalue(dirrep.directional_test(z, 2).log_pvalue, 4)
    assert f"p = <b>{p}</b>" in dirrep.explore_studies(text).summary.value
