"""Give the reader editable copies of the notebooks, and open them in JupyterLab."""

import subprocess
import sys
from importlib.util import find_spec
from os.path import lexists
from pathlib import Path

from ..base._output import replacing, writing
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
