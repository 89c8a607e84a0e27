"""Run one notebook over a grid of parameters, doing only what is missing or stale."""

import json
import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl
import yaml

from ..base._output import inert
from ..base._records import storable, versions
from ..base._wording import listed, quoted
from ..chapters._ranges import BeyondN
from ._execute import Outcome, run_all
from ._folder import FOLDER_FORMAT, Folder, checksum, versioned_json
from ._notebook import Job, Notebook, source_of
from ._project import code_digest


class _Loader(yaml.SafeLoader):
    """Plain YAML lets the last of two equal keys win, and reads 010 as 8 and 1e-3 as text."""

    def resolve(self, kind: Any, value: Any, implicit: Any) -> Any:
        if kind is yaml.ScalarNode and implicit[0]:
            if re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)[eE][-+]?\d+", value):
                return "tag:yaml.org,2002:float"
            if re.fullmatch(r"[-+]?(0\d+|\d+[-:].*)", value):  # also dates, and 1:30 for 90
                return "tag:yaml.org,2002:str"
        return super().resolve(kind, value, implicit)  # type: ignore[no-untyped-call]

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        mapping = super().construct_mapping(node, deep)
        if len(mapping) < len(node.value):
            raise yaml.YAMLError("a parameter is given twice")
        return mapping


def _split(text: str) -> Iterator[str]:
    """Split at the commas that are outside brackets."""
    depth = start = 0
    for index, mark in enumerate(text):
        depth += (mark in "([{") - (mark in ")]}")
        if mark == "," and depth <= 0:
            yield text[start:index].strip()
            start = index + 1
    yield text[start:].strip()


def read_grid(entries: Sequence[str]) -> dict[str, list[Any]]:
    """Each entry is ``name=value,value``, or a YAML file that maps names to lists of values."""
    grid: dict[str, list[Any]] = {}
    for entry in entries:
        name, equals, values = entry.partition("=")
        if equals and not Path(entry).suffix.lower().endswith((".yml", ".yaml")):
            part: Any = {name.strip(): list(_split(values))}
        elif not Path(entry).is_file():
            raise ValueError(f"--grid: {quoted(entry)} is neither NAME=VALUE,... nor a YAML file")
        else:
            try:
                part = yaml.load(Path(entry).read_bytes(), _Loader)
            except yaml.YAMLError as error:
                raise ValueError(f"--grid: {quoted(entry)} is not valid YAML: {error}") from None
        if not isinstance(part, dict) or not part:
            raise ValueError(f"--grid: {quoted(entry)} must hold lines such as 'n: [10, 20]'")
        for name, given in part.items():
            if name in grid or given == []:
                raise ValueError(f"--grid: {quoted(name)} must be given once, with some value")
            grid[str(name)] = given if isinstance(given, list) else [given]
    return grid


_INFINITE = ("inf", "-inf")  # as JSON holds them


def _cells(values: Sequence[Any]) -> pl.Series:
    """Each value is written by its own type, whatever else its column holds."""
    floats = [float(v) if isinstance(v, float) or v in _INFINITE else None for v in values]
    frame = pl.DataFrame(
        {
            "float": pl.Series(floats, dtype=pl.Float64).cast(pl.String),
            "text": pl.Series([v if isinstance(v, str) else None for v in values], dtype=pl.String),
            "other": pl.Series(
                [v if v is None else json.dumps(v) for v in values], dtype=pl.String
            ),
        }
    )
    return inert(frame, ["text"]).select(pl.coalesce("float", "text", "other")).to_series()


def _columns(rows: Sequence[Mapping[str, Any]]) -> dict[str, list[Any]]:
    names = dict.fromkeys(name for row in rows for name in row)
    return {name: [row.get(name) for row in rows] for name in names}


def results_table(runs: Mapping[str, Mapping[str, Any]]) -> tuple[bytes, list[str]]:
    """The table of these runs, and a warning for each column that needed a name of its own."""
    rows = list(runs.values())
    parameters = _columns([run["parameters"] for run in rows])
    values, earlier = (
        _columns([{} if run["error"] else run.get(key, {}) for run in rows])
        for key in ("values", "earlier")
    )
    for name in values.keys() & parameters.keys():
        if all(run["values"].get(name) in (None, run["parameters"].get(name)) for run in rows):
            del values[name]  # the notebook only repeats its parameter
    table: dict[str, list[Any]] = {}
    taken, warnings = {"status", "folder", *parameters, *values}, []

    def add(name: str, column: list[Any], prefix: str, clash: str | None) -> None:
        if clash:
            name = prefix + name
            while name in taken:
                name = prefix + name
            taken.add(name)
            warnings.append(f"{clash}; see the column {quoted(name)} of results.csv")
        table[name] = column

    def clash(kind: str, name: str) -> str | None:
        shared = name in table or name in ("status", "folder")
        return f"the {kind} {quoted(name)} has the name of another column" if shared else None

    for name, column in parameters.items():
        add(name, column, "parameter_", clash("parameter", name))
    table["status"] = ["failed" if run["error"] else "done" for run in rows]
    for name, column in values.items():
        add(name, column, "result_", clash("result", name))
    for name, column in earlier.items():
        add(name, column, "earlier_", f"{quoted(name)} was recorded more than once")
    table["folder"] = [f"runs/{point}" for point in runs]
    frame = pl.DataFrame({str(i): _cells([name, *table[name]]) for i, name in enumerate(table)})
    return frame.write_csv(include_header=False).encode(), warnings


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
