"""The book's Sphinx extension: scoreboard, calculator, downloads, tables that fit a phone.

Users' copies of ``_config.yml`` name this module, so it must keep its name. It serves both
``dirrep reproduce``, which has already run the notebooks, and a plain ``jupyter-book build``.
"""

import gc
import json
import os
import re
import shlex
import shutil
from base64 import b64encode
from collections.abc import Iterable
from functools import cache, partial
from html import escape
from itertools import groupby
from pathlib import Path
from typing import Any, ClassVar
from urllib.parse import quote

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective

from ..chapters import FIGURE_MARK, FIGURES_VARIABLE
from ..chapters.claims import check_claims
from ..chapters.claims._claim import Record
from ..chapters.claims._scoreboard import claims_html, tally
from ..meta._calculator import calculator_html
from ._folder import Folder
from ._notebook import Notebook

#: The files of a figure that its caption links to, and the words of each link.
_FIGURE_FILES = {"csv": "Data", "pdf": "PDF"}
#: What the theme and MathJax copy to ``_static``. It is deleted, apart from what the pages load.
_THEME_FILES = "mathjax/**/*", "locales/**/*", "**/*.map", "**/*.ttf", "images/*", "**/*.html"
_LOADED_FILES = "mathjax/tex-chtml.js", "mathjax/output/chtml/fonts/woff-v2/*"
_PHONE_COLUMNS = 2  # a table with more columns than this does not fit a phone
#: New objects between garbage collections. Sphinx keeps nearly all that it makes, so collecting
#: after Python's usual 700 wastes time.
_GC_THRESHOLD = 200_000
_AFTER_THE_OTHERS = 900  # Sphinx calls hooks in order of priority, and the usual one is 500

_REDIRECT = (
    '<!doctype html><html lang="en"><meta charset="utf-8"><title>dirrep</title>'
    '<meta http-equiv="refresh" content="0; url={page}.html">'
    '<a href="{page}.html">Open the book</a></html>\n'
)
_CHAPTER_TOP = (
    '<p class="files"><a href="{address}" download="{name}.ipynb">Download the notebook</a>'
    ' · <a href="#run-it">Rerun it</a></p>'
)
_CHAPTER_FOOT = (
    '<aside id="run-it"><p class="rubric">Run it with other parameters</p>'
    '<p>With <a href="../book/install.html">dirrep installed</a>, change the values here. '
    "The executed notebook and its figures go to the folder <code>{name}</code>.</p>"
    '<div class="highlight-console"><div class="highlight"><pre>{command}</pre></div></div>'
    "</aside>"
)


@cache
def _claims(source: Path) -> list[Record]:
    """The claims that ``dirrep reproduce`` checked. A plain build checks them here."""
    stored = source / ".claims.json"
    if stored.exists():
        return list(json.loads(stored.read_bytes())["claims"])
    return check_claims()


def _chapter_link(source: Path, name: str) -> str:
    """A heading that links to a chapter. Its title is the first line of the notebook."""
    notebook = json.loads((source / "notebooks" / f"{name}.ipynb").read_bytes())
    first_cell = "".join(notebook["cells"][0]["source"])
    title = first_cell.splitlines()[0].removeprefix("# ")
    return f'<p class="rubric"><a href="../notebooks/{name}.html">{title}</a></p>'


class Scoreboard(SphinxDirective):
    """``{scoreboard} paper`` or ``{scoreboard} project``; or the ids of the claims to show."""

    required_arguments: ClassVar[int] = 1
    optional_arguments: ClassVar[int] = 9

    def run(self) -> list[nodes.Node]:
        source = Path(self.env.srcdir)
        wanted, claims = set(self.arguments), _claims(source)
        known = {claim["id"] for claim in claims} | {claim["source"] for claim in claims}
        if missing := wanted - known:
            raise self.error(f"no such claim: {', '.join(missing)}")
        if by_id := [claim for claim in claims if claim["id"] in wanted]:
            return [nodes.raw("", claims_html(by_id), format="html")]
        chosen = [claim for claim in claims if claim["source"] in wanted]
        parts = [f'<p class="tally">{len(chosen)} checks: {tally(chosen)}.</p>']
        for name, group in groupby(chosen, lambda claim: claim["notebook"]):
            parts += [_chapter_link(source, name), claims_html(list(group))]
        return [nodes.raw("", "".join(parts), format="html")]


class Calculator(SphinxDirective):
    """``{calculator}``: the form into which a reader pastes studies."""

    def run(self) -> list[nodes.Node]:
        return [nodes.raw("", calculator_html(), format="html")]


def _label_cells(header: nodes.Element, row: nodes.Element) -> None:
    """Start each cell that holds text, apart from the row's first, with its column's name."""
    for name, cell in zip(header.children[1:], row.children[1:], strict=True):
        if cell.astext():
            words = (word.deepcopy() for word in name.children[0].children)
            label = nodes.inline("", "", *words, classes=["column-name"])
            next(cell.findall(nodes.paragraph)).insert(0, label)


def _stack_wide_tables(app: Sphinx, doctree: nodes.document) -> None:
    """A phone shows the cells of a wide table one below the other, so each needs a label."""
    for table in doctree.findall(nodes.table):
        header, *rows = table.findall(nodes.row)
        if len(header) > _PHONE_COLUMNS:
            table["classes"].append("stacked")
            for row in rows:
                _label_cells(header, row)


def _figures_folder(app: Sphinx) -> Path:
    """Where ``dirrep reproduce`` put the figures, or where a plain build's chapters save them."""
    already_run = app.config.nb_execution_mode == "off"
    return Path(app.srcdir if already_run else app.doctreedir, "figures")


def _collect_figures(app: Sphinx) -> None:
    """Tell the chapters where to save their figures."""
    folder = _figures_folder(app)
    folder.mkdir(parents=True, exist_ok=True)
    os.environ[FIGURES_VARIABLE] = str(folder)


def _link_figures(body: str, figures: Path, downloads: Path) -> str:
    """Replace each figure's mark with links to its files, and copy those to ``downloads``."""
    downloads.mkdir(exist_ok=True)

    def links_for(mark: re.Match[str]) -> str:
        links = []
        for suffix, words in _FIGURE_FILES.items():
            name = f"{mark[1]}.{suffix}"
            shutil.copyfile(figures / name, downloads / name)
            links.append(f'<a href="../downloads/{quote(name)}" download>{words}</a>')
        return f' <span class="files">{" · ".join(links)}</span>'

    return re.sub(FIGURE_MARK.format("(.+?)"), links_for, body)


def _notebook_address(notebook: Path) -> str:
    """A ``data:`` address of the notebook as the page ran it, but without its outputs.

    In a book that is read from disk, a link to a file would show the JSON and save nothing.
    """
    content = json.loads(notebook.read_bytes())
    content["metadata"].pop("papermill", None)
    for cell in content["cells"]:
        for key in "papermill", "execution":
            cell["metadata"].pop(key, None)
        if cell["cell_type"] == "code":
            cell.update(outputs=[], execution_count=None)
    encoded = b64encode(json.dumps(content, indent=1).encode()).decode()
    return f"data:application/json;base64,{encoded}"


def _rerun_command(name: str) -> str:
    """The command that runs a chapter, with every default written out for the reader to change."""
    words = ["dirrep", "reproduce", name]
    for parameter, default in Notebook.find(name).defaults.items():
        words += ["-p", parameter, str(default)]
    return shlex.join([*words, "--no-book", "--out", name])


def _add_downloads(
    app: Sphinx, page: str, template: str, context: dict[str, Any], doctree: object
) -> None:
    """Give a chapter's page its notebook, its command, and the files of its figures."""
    if not page.startswith("notebooks/"):
        return
    notebook = Path(app.srcdir, f"{page}.ipynb")
    name = notebook.stem
    top = _CHAPTER_TOP.format(name=name, address=_notebook_address(notebook))
    foot = _CHAPTER_FOOT.format(name=name, command=escape(_rerun_command(name)))
    body = _link_figures(context["body"], _figures_folder(app), Path(app.outdir, "downloads"))
    context["body"] = body.replace("</h1>", f"</h1>{top}", 1) + foot


def _timestamps(folder: Path) -> dict[Path, tuple[int, int]]:
    """Both times of each file, since a copy may be given the modification time of its source."""
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path: (path.stat().st_mtime_ns, path.stat().st_ctime_ns) for path in files}


def _matching(folder: Path, patterns: Iterable[str]) -> set[Path]:
    return {path for pattern in patterns for path in folder.glob(pattern)}


def _finish_site(before: dict[Path, tuple[int, int]], app: Sphinx, error: Exception | None) -> None:
    """Add the first page, delete what no page loads, and enter the rest in the folder's ledger.

    Only files that this build made are touched: those whose timestamps differ from ``before``.
    """
    if error or app.builder.name != "html":
        return
    site = Path(app.outdir)
    (site / "index.html").write_text(_REDIRECT.format(page=app.config.root_doc), "utf-8")
    made = {path for path, times in _timestamps(site).items() if before.get(path) != times}
    static = site / "_static"
    unused = _matching(static, _THEME_FILES) - _matching(static, _LOADED_FILES)
    for path in made & unused:
        path.unlink()
    # A plain build shares _build with `dirrep reproduce`, which must know these files as ours.
    with Folder.open(site.parent) as folder:
        kept = {path.relative_to(site.parent).as_posix(): path for path in made - unused}
        folder.adopt({name: path.read_bytes() for name, path in kept.items()})


def setup(app: Sphinx) -> dict[str, Any]:
    """Sphinx calls this when it loads the extension."""
    gc.set_threshold(_GC_THRESHOLD)
    app.add_directive("scoreboard", Scoreboard)
    app.add_directive("calculator", Calculator)
    app.connect("builder-inited", _collect_figures)
    app.connect("doctree-read", _stack_wide_tables)
    app.connect("html-page-context", _add_downloads)
    before = _timestamps(Path(app.outdir))
    app.connect("build-finished", partial(_finish_site, before), priority=_AFTER_THE_OTHERS)
    return {"parallel_read_safe": True}
