"""The book's Sphinx extension: scoreboard, calculator, downloads, tables that fit a phone."""

import gc
import json
import os
import re
import shlex
import shutil
from base64 import b64encode
from functools import cache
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

_FIGURE_FILES = {"csv": "Data", "pdf": "PDF"}


def _link(name: str, words: str) -> str:
    return f'<a href="../downloads/{quote(name)}" download>{words}</a>'


def _without_outputs(notebook: Path) -> bytes:
    """The notebook as the page ran it, with any parameters that were injected."""
    content = json.loads(notebook.read_bytes())
    content["metadata"].pop("papermill", None)
    for cell in content["cells"]:
        for key in "papermill", "execution":
            cell["metadata"].pop(key, None)
        if cell["cell_type"] == "code":
            cell.update(outputs=[], execution_count=None)
    return json.dumps(content, indent=1).encode()


def _command(name: str) -> str:
    settings = Notebook.find(name).defaults.items()
    words = [word for key, value in settings for word in ("-p", key, str(value))]
    return shlex.join(["dirrep", "reproduce", name, *words, "--no-book", "--out", name])


def with_downloads(body: str, notebook: Path, figures: Path, downloads: Path) -> str:
    """Add the links to a chapter's page, and put its figures' files in ``downloads``."""
    downloads.mkdir(exist_ok=True)

    def links(mark: re.Match[str]) -> str:
        names = {f"{mark[1]}.{kind}": words for kind, words in _FIGURE_FILES.items()}
        for name in names:
            shutil.copyfile(figures / name, downloads / name)
        return f' <span class="files">{" · ".join(_link(*each) for each in names.items())}</span>'

    # In a book that is read from disk, a link to the file would show its JSON and save nothing.
    address = f"data:application/json;base64,{b64encode(_without_outputs(notebook)).decode()}"
    download = f'<a href="{address}" download="{notebook.name}">Download the notebook</a>'
    top = f'<p class="files">{download} · <a href="#run-it">Rerun it</a></p>'
    command = escape(_command(notebook.stem))
    foot = (
        '<aside id="run-it"><p class="rubric">Run it with other parameters</p>'
        '<p>With <a href="../book/install.html">dirrep installed</a>, change the values here. '
        f"The executed notebook and its figures go to the folder <code>{notebook.stem}</code>.</p>"
        f'<div class="highlight-console"><div class="highlight"><pre>{command}</pre></div></div>'
        "</aside>"
    )
    return (
        re.sub(FIGURE_MARK.format("(.+?)"), links, body).replace("</h1>", f"</h1>{top}", 1) + foot
    )


#: Under _static: what the theme and MathJax bring along. Only the part that pages load is kept.
_BULK = ("mathjax/**/*", "locales/**/*", "**/*.map", "**/*.ttf", "images/*", "**/*.html")
_LOADED = ("mathjax/tex-chtml.js", "mathjax/output/chtml/fonts/woff-v2/*")

_REDIRECT = (
    '<!doctype html><html lang="en"><meta charset="utf-8"><title>dirrep</title>'
    '<meta http-equiv="refresh" content="0; url={0}.html">'
    '<a href="{0}.html">Open the book</a></html>\n'
)


@cache
def _claims(source: Path) -> list[Record]:
    """Those of ``dirrep reproduce``; a plain ``jupyter-book build`` computes them here."""
    if (stored := source / ".claims.json").exists():
        return list(json.loads(stored.read_bytes())["claims"])
    return check_claims()


class Scoreboard(SphinxDirective):
    """``{scoreboard} paper`` or ``{scoreboard} project``; or the ids of the claims to show."""

    required_arguments: ClassVar[int] = 1
    optional_arguments: ClassVar[int] = 9

    def run(self) -> list[nodes.Node]:
        wanted, claims = set(self.arguments), _claims(Path(self.env.srcdir))
        if missing := wanted - {claim[key] for claim in claims for key in ("id", "source")}:
            raise self.error(f"no such claim: {', '.join(missing)}")
        if by_id := [claim for claim in claims if claim["id"] in wanted]:
            return [nodes.raw("", claims_html(by_id), format="html")]
        chosen = [claim for claim in claims if claim["source"] in wanted]
        parts = [f'<p class="tally">{len(chosen)} checks: {tally(chosen)}.</p>']
        for name, group in groupby(chosen, lambda claim: claim["notebook"]):
            cells = json.loads(Path(self.env.srcdir, "notebooks", f"{name}.ipynb").read_bytes())[
                "cells"
            ]
            title = "".join(cells[0]["source"]).splitlines()[0].removeprefix("# ")
            link = f'<p class="rubric"><a href="../notebooks/{name}.html">{title}</a></p>'
            parts += [link, claims_html(list(group))]
        return [nodes.raw("", "".join(parts), format="html")]


class Calculator(SphinxDirective):
    def run(self) -> list[nodes.Node]:
        return [nodes.raw("", calculator_html(), format="html")]


def _name_the_cells(app: Sphinx, doctree: nodes.document) -> None:
    """A phone stacks the cells of a wide table, so each must carry its column's name."""
    for table in doctree.findall(nodes.table):
        head, *rows = table.findall(nodes.row)
        if len(head) > 2:
            table["classes"].append("stacked")
            for row in rows:
                for name, cell in zip(head.children[1:], row.children[1:], strict=True):
                    if cell.astext():
                        words = (word.deepcopy() for word in name.children[0].children)
                        label = nodes.inline("", "", *words, classes=["column-name"])
                        next(cell.findall(nodes.paragraph)).insert(0, label)


def _figures(app: Sphinx) -> Path:
    """Those of ``dirrep reproduce``; in a plain build the chapters save them as they run."""
    staged = Path(app.srcdir, "figures")
    return staged if app.config.nb_execution_mode == "off" else Path(app.doctreedir, "figures")


def _collect_figures(app: Sphinx) -> None:
    _figures(app).mkdir(parents=True, exist_ok=True)
    os.environ[FIGURES_VARIABLE] = str(_figures(app))


def _add_downloads(app: Sphinx, page: str, _: str, context: dict[str, Any], __: object) -> None:
    if page.startswith("notebooks/"):
        notebook, downloads = Path(app.srcdir, f"{page}.ipynb"), Path(app.outdir, "downloads")
        context["body"] = with_downloads(context["body"], notebook, _figures(app), downloads)


def _stamps(folder: Path) -> dict[Path, tuple[int, int]]:
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path: (path.stat().st_mtime_ns, path.stat().st_ctime_ns) for path in files}


def setup(app: Sphinx) -> dict[str, Any]:
    # Sphinx keeps nearly all that it makes, so looking for garbage as often as usual wastes time.
    gc.set_threshold(200_000)
    site = Path(app.outdir)
    before = _stamps(site)

    def finish(app: Sphinx, error: Exception | None) -> None:
        if error or app.builder.name != "html":
            return
        (site / "index.html").write_text(_REDIRECT.format(app.config.root_doc), "utf-8")
        made = {path for path, stamp in _stamps(site).items() if before.get(path) != stamp}
        bulk, loaded = (
            {path for pattern in patterns for path in (site / "_static").glob(pattern)}
            for patterns in (_BULK, _LOADED)
        )
        for path in made & (bulk - loaded):
            path.unlink()
        # A plain build shares _build with `dirrep reproduce`, which must know these files as ours.
        with Folder.open(site.parent) as folder:
            kept = (path for path in made if path.exists())
            folder.adopt(
                {path.relative_to(site.parent).as_posix(): path.read_bytes() for path in kept}
            )

    app.add_directive("scoreboard", Scoreboard)
    app.add_directive("calculator", Calculator)
    app.connect("builder-inited", _collect_figures)
    app.connect("doctree-read", _name_the_cells)
    app.connect("html-page-context", _add_downloads)
    app.connect("build-finished", finish, priority=900)
    return {"parallel_read_safe": True}
