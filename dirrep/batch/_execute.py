"""Run notebooks through papermill, on this interpreter or on a Dask cluster."""

import json
import logging
import re
import sys
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..base._output import WriteError, temporary_folder
from ..base._records import storable, versions
from ..chapters import FIGURES_VARIABLE, RECORD_KEY
from . import _notebook
from ._notebook import Computed, Job, source_of
from ._project import code_digest, own_imports


class _Cluster(Executor):
    def __init__(self, client: Any) -> None:
        self._client, self._executor = client, client.get_executor(pure=False)

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        future: Future[Any] = Future()
        try:
            future = self._executor.submit(function, *args, **kwargs)
        except Exception:
            if self._client.status == "running":
                raise
            future.cancel()
            future.set_running_or_notify_cancel()
        return future


@contextmanager
def cluster(address: str) -> Iterator[Executor]:
    try:
        from distributed import Client
    except ImportError:
        raise ValueError('--scheduler needs Dask: pip install "distributed"') from None
    try:
        client = Client(address, timeout=15, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"--scheduler: no Dask scheduler answers at {address} ({error})") from None
    logging.disable()  # several of Dask's loggers would tell of a loss, in tracebacks
    try:
        with client:
            if not client.nthreads():
                print(f"warning: waiting for a worker to join {address}", file=sys.stderr)
            yield _Cluster(client)
    finally:
        logging.disable(logging.NOTSET)


_WIDGET = "application/vnd.jupyter.widget-view+json"
_INJECTED = "injected-parameters"  # papermill's tag for the cell that overrides the defaults
_REPORT = f"__import__('importlib').import_module({_notebook.__name__!r}).report"
_running: set[Any] = set()  # the kernel managers of this process


@dataclass
class Outcome:
    notebook: bytes | None = None
    figures: dict[str, bytes] = field(default_factory=dict)
    #: Every parameter as the notebook used it, with defaults filled in.
    parameters: dict[str, Any] = field(default_factory=dict)
    values: dict[str, Any] = field(default_factory=dict)
    #: What had been recorded under a name before it was recorded again.
    earlier: dict[str, list[Any]] = field(default_factory=dict)
    claims: list[dict[str, Any]] = field(default_factory=list)
    versions: dict[str, str] = field(default_factory=versions)
    error: str | None = None

    def files(self, notebook: str, figures: str) -> dict[str, bytes]:
        """What the run made, under the given path and folder."""
        made = {f"{figures}/{name}": content for name, content in self.figures.items()}
        return made | ({notebook: self.notebook} if self.notebook else {})


def _prepare(job: Job) -> Any:
    """The notebook with the job's values set, in the cell that papermill would add for them."""
    import nbformat

    lines = [f"{name} = {source_of(value)}" for name, value in job.parameters.items()]
    if names := [name for name, value in job.settings().items() if isinstance(value, Computed)]:
        lines.append(f"{_REPORT}(globals(), {names})")
    notebook = nbformat.v4.upgrade(nbformat.reads(job.source, 4))
    cells, notebook.cells = notebook.cells, []
    for cell in cells:
        tags = cell.metadata.get("tags", ())
        if _INJECTED not in tags:
            notebook.cells.append(cell)
        if "parameters" in tags and lines:
            source = "\n".join(["# Parameters", *lines, ""])
            notebook.cells.append(nbformat.v4.new_code_cell(source, metadata={"tags": [_INJECTED]}))
    return notebook


def _run(job: Job, folder: Path) -> tuple[Any, str | None]:
    """The notebook as far as it got, if it began, and what stopped it."""
    import papermill
    from ipykernel.kernelspec import get_kernel_dict
    from jupyter_client.kernelspec import KernelSpec
    from jupyter_client.manager import AsyncKernelManager

    variables = {FIGURES_VARIABLE: str(folder / "figures"), "IPYTHONDIR": str(folder / "ipython")}
    managers, live, cell = [], None, None

    class Manager(AsyncKernelManager):
        """Ignores the installed kernels, which may be another environment's."""

        kernel_spec = KernelSpec(
            argv=[sys.executable, "-P", "-m", "ipykernel", "-f", "{connection_file}"],
            language="python",
            metadata=get_kernel_dict()["metadata"],  # says whether this ipykernel can encrypt
        )

        async def start_kernel(self, **options: Any) -> None:  # type: ignore[override]
            self.transport_encryption = "auto"
            self.connection_file = str(folder / "kernel.json")
            managers.append(self)
            await super().start_kernel(**options | {"env": own_imports() | variables})

    def begin(notebook: Any) -> None:
        nonlocal live
        live = notebook
        # A kernel may be killed only once it is ready: nbclient can hang if one dies on starting.
        _running.update(managers)

    def time_for(next_cell: Any) -> float | None:
        nonlocal cell
        cell = next_cell
        return job.timeout

    try:
        papermill.execute_notebook(
            _prepare(job),
            None,
            kernel_name="python3",
            language="python",
            progress_bar=False,
            request_save_on_cell_execute=False,
            store_widget_state=False,
            shutdown_kernel="immediate",
            kernel_manager_class=Manager,
            on_notebook_start=begin,
            timeout_func=time_for,
        )
    except Exception as error:
        return live, _describe(error, cell, job.timeout)
    finally:
        _running.difference_update(managers)
    return live, None


def _describe(error: Exception, cell: Any, timeout: float | None) -> str:
    if hasattr(error, "ename"):
        facts = vars(error)
        count, source = facts["exec_count"], facts["source"]
        event = f"raised {facts['ename']}: " + re.sub(r"\x1b\[[\d;]*m", "", facts["evalue"])
    elif cell is None:
        return f"{type(error).__name__}: {error}"
    else:
        count, source = cell.execution_count, cell.source
        event = f"broke off with {type(error).__name__}: {error}"
        if timeout and "Cell execution timed out" in str(error):
            event = f"timed out after {timeout:g} s (--timeout)"
    lines = "".join(f"\n    {line}" for line in source.splitlines()[:6])
    return f"cell In [{count}] {event}{lines}"


def _harvest(notebook: Any, outcome: Outcome) -> None:
    """Take the results out of a notebook's outputs, and what served only this run."""
    for cell in notebook.cells:
        if _INJECTED in cell.metadata.get("tags", ()) and _REPORT in cell.source:
            with suppress(ValueError):  # the run stopped before this cell
                outcome.parameters |= json.loads("".join(o.get("text", "") for o in cell.outputs))
            cell.source, cell.outputs = cell.source.rpartition(_REPORT)[0], []
        for output in cell.get("outputs", ()):
            output.get("data", {}).pop(_WIDGET, None)  # its kernel is gone; the HTML form works
            record = output.get("metadata", {}).get(RECORD_KEY, {})
            for name, value in storable(record.get("values", {})).items():
                if outcome.values.get(name, value) != value:
                    outcome.earlier.setdefault(name, []).append(outcome.values[name])
                outcome.values[name] = value
            outcome.claims += map(dict, record.get("claims", ()))
    for name, value in outcome.parameters.items():
        if value is None:  # left for the notebook to choose
            outcome.parameters[name] = outcome.values.get(name)


def execute(job: Job, digest: str) -> Outcome:
    """Run one notebook. A failure is part of the outcome, and is not raised."""
    import nbformat

    if digest != code_digest():
        return Outcome(error="the worker's copy of dirrep differs from this one; install the same")
    logging.getLogger("papermill").disabled = True  # the outcome tells what went wrong
    outcome = Outcome(parameters=storable(job.settings()))
    with temporary_folder() as folder:
        (folder / "figures").mkdir()
        notebook, outcome.error = _run(job, folder)
        figures = (path for path in sorted(folder.glob("figures/*")) if path.is_file())
        outcome.figures = {path.name: path.read_bytes() for path in figures}
    if notebook is not None:
        _harvest(notebook, outcome)
        facts = notebook.metadata.papermill
        for key in "input_path", "output_path":
            facts.pop(key, None)
        facts.update(parameters=storable(dict(job.parameters)), versions=outcome.versions)
        outcome.notebook = nbformat.writes(notebook).encode()
    return outcome


def _outcome(future: Future[Outcome], scheduler: str | None) -> Outcome:
    if future.cancelled():
        return Outcome(error=f"the Dask scheduler at {scheduler} was lost; run the sweep again")
    if isinstance(error := future.exception(), WriteError) and scheduler is None:
        raise error
    return Outcome(error=f"the run broke down: {error!r}") if error else future.result()


def _as_completed(pending: set[Future[Outcome]]) -> Iterator[Future[Outcome]]:
    """Wait in short spells: Ctrl-C cannot end a long one on Windows, or once Polars is loaded."""
    while pending:
        done, pending = wait(pending, 0.2, FIRST_COMPLETED)
        yield from done


@contextmanager
def run_all(
    jobs: Mapping[str, Job], parallel: int, scheduler: str | None = None
) -> Iterator[Iterator[tuple[str, Outcome]]]:
    """Yield the outcomes as they come, with a progress bar. No local kernel outlives the block.

    If this process is killed outright, the kernels notice that their parent is gone, and exit.
    """
    from tqdm import tqdm

    # Threads suffice: each only waits on a kernel.
    with ThreadPoolExecutor(parallel) if scheduler is None else cluster(scheduler) as executor:
        futures = {executor.submit(execute, job, code_digest()): key for key, job in jobs.items()}

        def outcomes() -> Iterator[tuple[str, Outcome]]:
            with tqdm(total=len(futures), unit="notebook", disable=None, leave=False) as bar:
                for done, future in enumerate(_as_completed(set(futures)), 1):
                    key, outcome = futures.pop(future), _outcome(future, scheduler)
                    bar.update()
                    word = "FAILED" if outcome.error else "done"
                    bar.write(f"[{done}/{len(jobs)}] {key}: {word}", file=sys.stderr)
                    yield key, outcome

        try:
            yield outcomes()
        finally:
            started = [future for future in futures if not future.cancel()]
            while scheduler is None and wait(started, 0.05).not_done:
                for manager in list(_running):
                    with suppress(AttributeError, OSError):  # it has just gone
                        manager.provisioner.process.kill()
