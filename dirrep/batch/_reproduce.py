"""Run the chapters, gather their claims, and build the book from the executed notebooks."""

import shutil
import subprocess
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from ..base._output import temporary_folder
from ..base._records import storable, versions
from ..base._wording import quoted
from ..chapters.claims import CLAIMS
from ..chapters.claims._claim import Record
from ._execute import Outcome, run_all
from ._folder import Folder, versioned_json
from ._notebook import Job, Notebook, unknown
from ._project import SOURCES, chapters, own_imports


class Reproduction(NamedTuple):
    claims: list[Record]
    failures: list[str]
    warnings: list[str]
    site: Path | None = None


class _BuildFailed(Exception):
    pass


def _jobs(chosen: Sequence[Notebook], parameters: Mapping[str, Any], book: bool) -> dict[str, Job]:
    """Each parameter goes to the named notebooks that have it. The book needs the others too."""
    declared = {name for notebook in chosen for name in notebook.parameters}
    for name in parameters.keys() - declared:
        raise unknown("parameter", name, declared)
    jobs: dict[str, Job] = {}
    for notebook in chosen:
        if notebook.name in jobs and jobs[notebook.name].source != notebook.source:
            raise ValueError(f"two notebooks are called {quoted(notebook.name)}; rename one")
        given = {name: value for name, value in parameters.items() if name in notebook.parameters}
        try:
            jobs[notebook.name] = notebook.job(given)
        except ValueError as error:
            raise ValueError(f"{error} (notebook {notebook.name})") from None
    for name in chapters() if book else ():
        if name not in jobs:
            jobs[name] = Notebook.find(name).job({})
    return jobs


def _build(files: Mapping[str, bytes]) -> dict[str, bytes]:
    """Build in a scratch folder, so that a failure cannot touch the last good site."""
    with temporary_folder() as stage:
        shutil.copytree(SOURCES / "book", stage / "book")
        shutil.copy(SOURCES / "_toc.yml", stage)
        config = yaml.safe_load((SOURCES / "_config.yml").read_text("utf-8"))
        config["execute"]["execute_notebooks"] = "off"
        (stage / "_config.yml").write_text(yaml.safe_dump(config), "utf-8")
        for name in "notebooks", "figures":
            (stage / name).mkdir()
        (stage / ".claims.json").write_bytes(files["claims.json"])
        for name, content in files.items():
            if name.startswith(("notebooks/", "figures/")):
                (stage / name).write_bytes(content)
        launch = "from jupyter_book.cli.main import main; main()"
        command = [sys.executable, "-X", "utf8", "-P", "-c", launch, "build", str(stage)]
        done = subprocess.run(
            [*command, "-W", "--all", "-q"],
            capture_output=True,
            encoding="utf-8",
            errors="replace",
            env=own_imports(),
        )
        if done.returncode:
            raise _BuildFailed((done.stdout[-1000:] + done.stderr[-3000:]).strip())
        built = stage / "_build"
        pages = sorted(path for path in (built / "html").rglob("*") if path.is_file())
        return {path.relative_to(built).as_posix(): path.read_bytes() for path in pages}


def _claims(outcomes: Mapping[str, Outcome]) -> list[Record]:
    """A claim whose notebook stopped before checking it has failed."""
    checked = {claim["id"]: claim for outcome in outcomes.values() for claim in outcome.claims}
    return [checked.get(c.id) or c.record(None) for c in CLAIMS if c.notebook in outcomes]


def reproduce(
    names: Sequence[str],
    parameters: Mapping[str, Any],
    out: Path,
    *,
    book: bool,
    parallel: int,
    timeout: float | None,
) -> Reproduction:
    chosen = [Notebook.find(name) for name in names or chapters()]
    jobs = {k: job._replace(timeout=timeout) for k, job in _jobs(chosen, parameters, book).items()}
    warnings = [line for notebook in chosen for line in notebook.left_behind(parameters)]
    with Folder.open(out) as folder:
        notebooks = {name: f"notebooks/{name}.ipynb" for name in jobs}
        targets = ["claims.json", *notebooks.values(), *["html/index.html"] * book]
        folder.check_free(targets)
        figures = (f"figures/{path.name}" for path in out.glob("figures/*"))
        folder.check_writable([*targets, *figures])
        with run_all(jobs, parallel) as finished:
            outcomes = dict(sorted(finished))
        claims = _claims(outcomes)
        files: dict[str, bytes] = {}
        for name, outcome in outcomes.items():
            files |= outcome.files(notebooks[name], "figures")
        files["claims.json"] = versioned_json(
            {
                "claims": claims,
                "parameters": {
                    name: storable(value)
                    for job in jobs.values()
                    for name, value in job.parameters.items()
                },
                "notebooks": {name: outcome.parameters for name, outcome in outcomes.items()},
                "versions": versions(),
            }
        )
        folder.write(files)
        failures = [
            f"{name}: {outcome.error}" for name, outcome in outcomes.items() if outcome.error
        ]
        failures += [
            f"claim {c['id']}: {c['statement']}" for c in claims if c["status"] == "failed"
        ]
        if failures or not book:
            return Reproduction(claims, failures, warnings)
        print("Building the book", file=sys.stderr)
        try:
            site = _build(files)
        except _BuildFailed as error:
            return Reproduction(claims, [f"the book did not build:\n{error}"], warnings)
        folder.write(site)
        folder.prune("html/", site)
    return Reproduction(claims, [], warnings, out / "html" / "index.html")
