"""From reading to running: a chapter's notebook, its command, and its figures' files."""

import json
import re
import shlex
import shutil
from base64 import b64encode
from html import escape
from pathlib import Path
from urllib.parse import quote

from ..chapters import FIGURE_MARK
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
