"""The explorer into which readers paste their own studies."""

import warnings
from dataclasses import replace
from functools import partial
from io import StringIO
from typing import Any, cast

import ipywidgets as widgets
from numpy.typing import ArrayLike

from ..base import _html
from ..base._inputs import floats
from ..base._style import Picture, image_tag
from ..base._wording import clipped, pvalue_beside
from ..meta._paste import Choices, Column, Table, found, has_route, read_table, rules, tab_separated
from ..meta._paste_scores import raw_columns, table_studies
from ..meta._plots import forest_plot
from ..meta._read import read_studies
from ..meta._studies import Studies
from ..meta._terms import Terms
from ..stats._bounds import lower_bound
from ..stats._combine import METHODS
from ..stats._corrections import CORRECTIONS
from ..stats._directional import directional_test
from ..tables._errors import TableError
from ._widgets import WIDE, Panel

_USUAL_R = 4
_CELL_LENGTH = 16  # characters that fit under a menu
_HINT = "Paste z-scores or a table. For a test that you will report, fix r beforehand."


def _menu(section: str, **look: Any) -> widgets.Dropdown:
    """A menu of paste.toml. No option has the value None, which ipywidgets shows as a blank."""
    options = [(text, value) for value, text in rules()[section].items()]
    return widgets.Dropdown(options=options, **look)


def _cells_html(column: Column) -> str:
    """What stands under a menu: whether it is a guess, the header, and the first few cells."""
    cells = column.cells[: rules()["limits"]["shown_rows"]]
    mark = "<mark>a guess</mark>" if column.guessed else ""
    title, *lines = (_html.text(clipped(text, _CELL_LENGTH)) for text in [column.title, *cells])
    content = "<br>".join([mark, f"<b>{title}</b>", *lines])
    return f'<div class="tex2jax_ignore mathjax_ignore" style="line-height: 1.3">{content}</div>'


def _by_headers(table: Table, scale: Any, decimal: str | None) -> Studies | None:
    """The full reader's studies, if the table needs it, as for counts or means, and it has any."""
    has_header = any(column.title for column in table.columns)
    if not has_header or (has_route(table) and not raw_columns(table)):
        return None
    if any("95" not in level for level in found("level", table.text)):
        return None  # cutting the text into cells may remove the level
    try:
        with warnings.catch_warnings(action="ignore"):  # the result keeps them
            text = StringIO(tab_separated(table.text))
            studies = read_studies(text, scale=scale, decimal=decimal)
    except TableError:
        return None  # its advice names arguments, and the menus' advice names controls
    if len(studies.z) > rules()["limits"]["most"]:
        return None
    return replace(studies, how=f"{rules()['notes']['by_headers']} {studies.how}")


class _StudiesPanel(Panel):
    def __init__(self, z: ArrayLike | str, r: int | None, alpha: float) -> None:
        text = z if isinstance(z, str) else " ".join(map(repr, floats("z", z).ravel().tolist()))
        self._choices = Choices()
        self._table = read_table(text)
        if not isinstance(z, str):  # these are z-scores, and that is no guess
            self._choices.choose(self._table, 0, "z")
        # Until the text can be read, r may go up to the number of its rows.
        rows = max(len(self._table.places), 1)
        super().__init__(rows, min(_USUAL_R, rows) if r is None else r, alpha)
        self._wanted_r = _USUAL_R if r is None else r  # kept while there are fewer studies
        self.r.observe(self._remember_r, "value")

        self.z = widgets.Textarea(text, description="Studies", rows=6, **WIDE)
        self.columns: list[widgets.Dropdown] = []
        self._columns_box = widgets.HBox(layout={"flex_flow": "row wrap"})
        self.scale = _menu("scales", description="Estimates are", **WIDE)
        self.decimal = _menu("marks", description="Decimal mark", **WIDE)
        methods = [(method.label, name) for name, method in METHODS.items()]
        self.method = widgets.Dropdown(options=methods, description="Method", **WIDE)
        self.correction = widgets.Dropdown(options=CORRECTIONS, description="Correction", **WIDE)
        reading = self.z, self._columns_box, self.scale, self.decimal
        self._start(_HINT, *reading, self.r, self.alpha, self.method, self.correction)

    def _remember_r(self, change: dict[str, Any]) -> None:
        if not self._busy:
            self._wanted_r = change["new"]

    def _choose(self, position: int, change: dict[str, Any]) -> None:
        if not self._busy:
            self._choices.choose(self._table, position, change["new"])
            self._changed()

    def _new_column(self, position: int) -> widgets.VBox:
        menu = _menu(
            "roles",
            description=f"{position + 1}",
            tooltip=f"What column {position + 1} holds",
            style={"description_width": "initial"},
            layout={"width": "11em"},
        )
        menu.observe(partial(self._choose, position), "value")
        return widgets.VBox([menu, widgets.HTML(layout={"padding": "0 0 0 1.5em"})])

    def _show_columns(self) -> None:
        """Menus stay in place when the table is shown again, so that the focus does too."""
        columns = self._table.columns
        boxes = list(self._columns_box.children[: len(columns)])
        boxes += [self._new_column(position) for position in range(len(boxes), len(columns))]
        for box, column in zip(boxes, columns, strict=True):
            menu, cells = box.children
            menu.value = column.role
            cells.value = _cells_html(column)
        self._columns_box.children = boxes
        self.columns = [box.children[0] for box in boxes]

    def _read(self) -> Studies:
        scale, decimal = self.scale.value or None, self.decimal.value or None
        self._table = read_table(self.z.value, decimal)
        has_choices = self._choices.apply(self._table)
        self._show_columns()
        if not has_choices and (studies := _by_headers(self._table, scale, decimal)):
            return studies
        return table_studies(self._table, scale, decimal)

    def _answer_html(self, studies: Studies, **options: Any) -> str:
        r, alpha = self.r.value, self.alpha.value
        test = directional_test(studies.z, r, **options)
        bound = lower_bound(studies.z, alpha=alpha, **options)
        side = Terms(studies).side
        verdict = f"not rejected at α = {alpha:g}, so no direction is established."
        if test.pvalue <= alpha:
            verdict = f"rejected at α = {alpha:g}. Direction: <b>{side(test.direction)}</b>."
        bound_side = f" ({side(bound.direction)})" if bound.count else ""
        left_out = [f"Row {row} was left out: {why}." for row, why in studies.skipped]
        doubts = "".join(f"<p><mark>{_html.text(doubt)}</mark></p>" for doubt in studies.warnings)
        return (
            f"<p>For {r} of {test.n}: p = <b>{pvalue_beside(test.log_pvalue, alpha)}</b>, "
            f"{verdict} Lower bound, from r = {bound.start}: <b>{bound.count}</b>{bound_side}.</p>"
            f'<div class="tex2jax_ignore mathjax_ignore">{doubts}</div>'
            + _html.paragraphs(test.reason, studies.how, *left_out)
        )

    def _redraw(self) -> None:
        try:
            studies = self._read()
        except ValueError as error:
            self.image.layout.display = "none"
            self.summary.value = f'<p role="alert"><b>{_html.text(error)}</b></p>'
            return
        self.r.max = len(studies.z)
        self.r.value = min(self._wanted_r, self.r.max)
        options = {"method": self.method.value, "correction": self.correction.value}
        figure = forest_plot(studies, self.r.value, alpha=self.alpha.value, **options)
        self.figure = cast(Picture, figure)
        self.image.value = self.figure.render("png", 130)
        self.image.layout.display = None
        self.summary.value = self._answer_html(studies, **options)

    def _html(self) -> str:
        drawn = self.image.layout.display != "none"
        image = image_tag(self.figure.render("svg"), "Forest plot of the studies.") if drawn else ""
        return (
            "<div><p><i>A still picture: this explorer needs Jupyter."
            f"</i></p>{image}{self.summary.value}</div>"
        )


def explore_studies(
    z: ArrayLike | str = (2.9, 2.4, 3.3, 2.1, -0.4), r: int | None = None, alpha: float = 0.05
) -> widgets.VBox:
    r"""Paste studies, and see the forest plot, p-value, direction and lower bound. Needs Jupyter.

    A menu above each column shows how it is read, and lets you correct that.

    Args:
        z: What the text area starts with: z-scores, or any text that the book's calculator
            takes. Under a header, it may be any table that :func:`read_studies` knows.
        r: How many studies must agree at first. By default 4, or all if there are fewer.
        alpha: The level.

    Returns:
        A widget to display, with the controls ``z``, ``scale``, ``decimal``, ``r``, ``alpha``,
        ``method`` and ``correction``, and the list ``columns`` of the menus.

    >>> panel = explore_studies("A 0,58 0,2\nB 0,36 0,15\nC 0,99 0,3")
    >>> panel.r.max, [menu.label for menu in panel.columns]
    (3, ['label', 'estimate', 'standard error'])
    """
    return _StudiesPanel(z, r, alpha)
