"""Run one notebook over a grid of parameters, doing only what is missing or stale."""

import json
import math
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from ..base._records import storable, versions
from ..base._wording import listed, quoted
from ..chapters._ranges import BeyondN
from ._execute import Job, Outcome, run_all
from ._folder import FOLDER_FORMAT, Folder, checksum, versioned_json
from ._notebook import Notebook
from ._parameters import source_of
from ._project import code_digest
from ._results import results_table

MAX_POINTS = 100_000


class Sweep(NamedTuple):
    ran: int
    reused: int
    failed: int
    skipped: list[str]
    failures: list[str]
    warnings: list[str]


def _folder_name(parameters: Mapping[str, Any]) -> str:
    """Readable, and safe on every file system. A checksum keeps apart what that would merge."""
    name = ",".join(f"{key}={value}" for key, value in sorted(parameters.items()))
    safe = re.sub(r"[^a-z0-9_=,.+-]", "_", name)[:80].rstrip(".")
    return name if safe == name else f"{safe}-{checksum(name.encode())[:10]}"


def _points(
    notebook: Notebook, grid: Mapping[str, Sequence[Any]]
) -> tuple[dict[str, Job], list[str]]:
    if math.prod(map(len, grid.values())) > MAX_POINTS:
        raise ValueError(f"--grid: the limit is {MAX_POINTS:,} points")
    typed = [[notebook.typed(name, value) for value in values] for name, values in grid.items()]
    for name, column in zip(grid, typed, strict=True):
        if len(set(map(str, column))) < len(set(map(repr, column))):
            raise ValueError(f"--grid: {quoted(name)} has a value both as text and as a number")
    jobs, skipped = {}, []
    for values in product(*typed):
        point = dict(zip(grid, values, strict=True))
        try:
            jobs[_folder_name(point)] = notebook.job(point)
        except BeyondN:
            skipped.append(_folder_name(point))
    if not jobs:
        raise ValueError("--grid: r exceeds n at every point, so there is nothing to run")
    return jobs, skipped


def _fingerprint(job: Job) -> str:
    inputs = [
        job.source,
        source_of(dict(sorted(job.parameters.items()))),
        code_digest(),
        versions(),
    ]
    return checksum(json.dumps(inputs, sort_keys=True).encode())


def _current_run(folder: Folder, point: str, job: Job) -> dict[str, Any] | None:
    """The stored record of a run that succeeded, with these inputs, and whose files are whole."""
    run: dict[str, Any] = json.loads(folder.read(f"runs/{point}/run.json") or "{}")
    if run.get("format_version", 0) > FOLDER_FORMAT:
        raise ValueError("--out: a newer dirrep wrote this sweep; upgrade, or use another folder")
    if run.get("fingerprint") != _fingerprint(job) or run["error"]:
        return None
    whole = (checksum(folder.read(name) or b"") == digest for name, digest in run["files"].items())
    return run if all(whole) else None


def _store(folder: Folder, point: str, name: str, job: Job, outcome: Outcome) -> dict[str, Any]:
    files = outcome.files(f"runs/{point}/{name}.ipynb", f"runs/{point}/figures")
    run = {
        "fingerprint": _fingerprint(job),
        "parameters": outcome.parameters or storable(job.settings()),
        "values": outcome.values,
        "earlier": outcome.earlier,
        "error": outcome.error,
        "versions": outcome.versions,
        "files": {path: checksum(content) for path, content in files.items()},
    }
    files[f"runs/{point}/run.json"] = versioned_json(run)  # last, so that it vouches for the rest
    folder.write(files)
    folder.prune(f"runs/{point}/", files)
    return run


def _failures(runs: Mapping[str, Mapping[str, Any]]) -> list[str]:
    """One message for each error, with the points that met it."""
    points = defaultdict(list)
    for point, run in runs.items():
        points[run["error"]].append(point)
    return [f"{listed(each)}: {error}" for error, each in points.items() if error]


def sweep(
    name: str,
    grid: Mapping[str, Sequence[Any]],
    out: Path,
    *,
    parallel: int,
    scheduler: str | None,
    timeout: float | None,
) -> Sweep:
    notebook = Notebook.find(name)
    jobs, skipped = _points(notebook, grid)

    def own(points: Iterable[str]) -> list[str]:
        files = "run.json", f"{notebook.name}.ipynb"
        return [f"runs/{point}/{file}" for point in points for file in files]

    with Folder.open(out) as folder:
        earlier = json.loads(folder.read("sweep.json") or "{}").get("notebook", notebook.name)
        if earlier != notebook.name:
            raise ValueError(f"--out holds a sweep of {quoted(earlier)}; choose another folder")
        folder.check_free(["results.csv", "sweep.json", *own(jobs)])
        runs = {
            point: run for point, job in jobs.items() if (run := _current_run(folder, point, job))
        }
        stale = {p: job._replace(timeout=timeout) for p, job in jobs.items() if p not in runs}
        folder.check_writable(["results.csv", "sweep.json", *own(stale)])
        with run_all(stale, parallel, scheduler) as finished:
            for point, outcome in finished:
                runs[point] = _store(folder, point, notebook.name, jobs[point], outcome)
        runs = {point: runs[point] for point in jobs}
        summary = {
            "notebook": notebook.name,
            "points": list(jobs),
            "skipped": skipped,
            "versions": versions(),
        }
        table, renamed = results_table(runs)
        folder.write({"results.csv": table, "sweep.json": versioned_json(summary)})
    return Sweep(
        ran=len(stale),
        reused=len(jobs) - len(stale),
        failed=sum(bool(run["error"]) for run in runs.values()),
        skipped=skipped,
        failures=_failures(runs),
        warnings=notebook.left_behind(grid) + renamed,
    )
