"""Copies of the notebooks that are handed to the user."""

import re
import subprocess
import sys
from collections.abc import Mapping
from dataclasses import fields
from importlib.util import find_spec
from os.path import lexists
from pathlib import Path
from pprint import pformat
from textwrap import indent
from typing import Any

import nbformat
import numpy as np

from ..base._output import replacing, writing
from ..meta._studies import Studies
from ._execute import Outcome, run_all
from ._notebook import Job, Notebook
from ._project import notebooks


def copy_notebooks(folder: Path) -> list[str]:
    """Copy those that the folder lacks, and return their names."""
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
    missing = [source for source in notebooks().values() if not lexists(folder / source.name)]
    for source in missing:
        with replacing(folder / source.name) as partial:
            partial.write_bytes(source.read_bytes())
    return [source.name for source in missing]


def open_lab(folder: Path, options: list[str]) -> int:
    if find_spec("jupyterlab") is None:
        raise ValueError(
            "JupyterLab is not installed. Install it with: "
            f'"{sys.executable}" -m pip install jupyterlab'
        )
    start = "--LabApp.default_url=/lab/tree/explore.ipynb"
    with subprocess.Popen([sys.executable, "-m", "jupyterlab", start, *options], cwd=folder) as lab:
        while True:
            try:
                return lab.wait()
            except KeyboardInterrupt as stop:  # a terminal sends Ctrl-C to JupyterLab itself
                if stop.args:
                    lab.terminate()


_FOR_READING = "path|name|options"  # the parameters that the studies make needless


def _literal(studies: Studies) -> str:
    """Code that makes the studies again. It holds what was analysed, and no more of the file."""
    lines = []
    for field in fields(studies):
        value = getattr(studies, field.name)
        if field.name == "skipped":
            value = tuple(map(tuple, value))
        template = "array({})" if isinstance(value, np.ndarray) else "{}"
        plain = value.tolist() if isinstance(value, np.ndarray) else value
        code = indent(pformat(plain, width=70, compact=True, sort_dicts=False), " " * 8).lstrip()
        lines.append(f"    {field.name}={template.format(code)},\n")
    return f"from numpy import array, inf, nan\n\nstudies = dirrep.Studies(\n{''.join(lines)})"


def study_notebook(studies: Studies, settings: Mapping[str, Any]) -> Outcome:
    """Run a copy that needs no file.

    The settings become its defaults and the studies a cell, since papermill would drop injected
    parameters on a later run with others.
    """
    notebook = nbformat.reads(Notebook.find("analyze").source, 4)
    tagged = {tag: cell for cell in notebook.cells for tag in cell.metadata.get("tags", ())}
    cell = tagged["parameters"]
    cell.source = re.sub(rf"(?m)^({_FOR_READING}):.*\n?", "", cell.source).rstrip()
    for name, value in settings.items():
        cell.source = re.sub(rf"(?m)^({name}:.*? = )\S+", rf"\g<1>{value!r}", cell.source)
    tagged["reading"].source = _literal(studies)
    notebook.cells.remove(tagged["preface"])
    with run_all({"report": Job(nbformat.writes(notebook), {}, settings)}, 1) as finished:
        ((_, outcome),) = finished
    return outcome
