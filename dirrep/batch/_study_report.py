"""``dirrep analyze --report OUT.ipynb``: the notebook ``analyze``, with the studies written in."""

import re
from collections.abc import Mapping
from dataclasses import fields
from pprint import pformat
from textwrap import indent
from typing import Any

import nbformat
import numpy as np

from ..meta._studies import Studies
from ._execute import Job, Outcome, run_all
from ._notebook import Notebook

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
