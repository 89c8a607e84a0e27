import matplotlib as mpl
import pytest
from matplotlib.figure import Figure

import dirrep
from dirrep.base._style import Picture, styled
from dirrep.chapters import _chapter


def draw(axes):
    axes.plot([1, 2, 4], "o-", label="line")
    axes.text(1, 1, "words")
    axes.set_yscale("log")
    axes.set_title("title")
    axes.figure.colorbar(axes.scatter([1], [2], c=[1]), label="bar")
    axes.legend()
    return axes.figure.render("svg")


def test_the_style_goes_with_the_chapters_figures_and_no_others():
    with styled():
        expected = draw(Picture().add_subplot(xlabel="x", ylabel="y"))
    before = dict(mpl.rcParams.copy())
    chapter = dirrep.Chapter("mine")
    axes = chapter.axes("x", "y")
    (own,) = Figure().add_subplot().plot([1, 2])
    assert own.get_linewidth() == before["lines.linewidth"] != 2
    assert draw(axes) == expected
    chapter.figure(axes, "f", {"x": [1]}, caption="A caption.", alt="A line.")
    assert dict(mpl.rcParams.copy()) == before


def test_a_chapters_checks_are_folded_unless_one_fails(monkeypatch):
    shown = []
    monkeypatch.setattr(_chapter, "display", lambda data, **_: shown.append(data["text/html"]))
    dirrep.Chapter("real_trials").check()
    failed = [claim | {"status": "failed"} for claim in _chapter.check_claims("real_trials")]
    monkeypatch.setattr(_chapter, "check_claims", lambda name: failed)
    with pytest.raises(AssertionError, match="failed claims"):
        dirrep.Chapter("real_trials").check()
    assert shown[-2].startswith('<details class="checks"><summary>2 reproduced')
    assert shown[-1].startswith('<details class="checks" open><summary>0 reproduced')


def test_the_users_matplotlib_settings_do_not_change_a_figure():
    def figures():
        axes = dirrep.Chapter("mine").axes("x", "y")
        axes.plot([1, 2], [3, 5], label="line")
        forest = dirrep.forest_plot(dirrep.example_studies("bcg"), 6)
        return [picture.render("svg") for picture in (axes.figure, forest)]

    plain = figures()
    theirs = {"figure.facecolor": "red", "xtick.major.size": 9, "savefig.bbox": "tight"}
    with mpl.rc_context(theirs | {"font.family": "serif", "figure.constrained_layout.w_pad": 0.5}):
        assert figures() == plain
