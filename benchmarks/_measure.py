"""Time whole processes, and print the table's rows."""

import os
import subprocess
import sys
import time
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil

PROJECT = Path(__file__).parents[1]
_SAMPLING = 0.01  # seconds between two looks at a process's memory


class Job(NamedTuple):
    """A command and the folder in which it runs. Python imports the dirrep that is there."""

    command: Sequence[str | Path]
    folder: Path = PROJECT


class Run(NamedTuple):
    """What one run of a job has cost."""

    seconds: float
    processor_seconds: float
    megabytes: float  #: The largest resident size.


def dirrep(*arguments: str | Path) -> Job:
    return Job([sys.executable, "-m", "dirrep", *arguments])


def _processor_seconds() -> float:
    return os.times().children_user + os.times().children_system


def run(job: Job) -> Run:
    """Run the job once, with byte code cached as it is for users."""
    variables = {k: v for k, v in os.environ.items() if k != "PYTHONDONTWRITEBYTECODE"}
    quiet, peak = subprocess.DEVNULL, 0
    start, used = time.perf_counter(), _processor_seconds()
    process = psutil.Popen(job.command, cwd=job.folder, env=variables, stdout=quiet, stderr=quiet)
    while process.poll() is None:
        with suppress(psutil.Error):
            peak = max(peak, process.memory_info().rss)
        time.sleep(_SAMPLING)
    if process.returncode:
        raise RuntimeError(f"{job.command} exited with {process.returncode}")
    return Run(time.perf_counter() - start, _processor_seconds() - used, peak / 1e6)


def in_turns(*jobs: Job, rounds: int) -> list[Sequence[Run]]:
    """The runs of each job. The jobs take turns, so that a busy spell hits them alike."""
    runs = [[run(job) for job in jobs] for _ in range(rounds)]
    return list(zip(*runs, strict=True))


def span(values: Iterable[float], form: str) -> str:
    """The least and the greatest value, or one figure if they look the same."""
    ordered = sorted(values)
    least, greatest = format(ordered[0], form), format(ordered[-1], form)
    return least if least == greatest else f"{least} to {greatest}"


def seconds(runs: Sequence[Run]) -> str:
    return span((each.seconds for each in runs), ".1f") + " s"


def memory(runs: Sequence[Run]) -> str:
    return span((each.megabytes for each in runs), ",.0f") + " MB"


def row(job: str, result: str) -> None:
    print(f"| {job} | {result} |", flush=True)
