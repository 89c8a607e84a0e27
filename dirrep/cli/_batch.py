"""``dirrep reproduce``, ``sweep`` and ``explore``."""

import sys
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from contextlib import suppress
from pathlib import Path

from ..base._threads import cores
from ._options import FAILED, Command, once, tell


def _jobs(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise ArgumentTypeError(f"must be a whole number of at least 1, not {text!r}")
    return int(text)


def _seconds(text: str) -> float:
    with suppress(ValueError):
        if 0 < float(text) <= 1e6:
            return float(text)
    raise ArgumentTypeError(f"must be a number of seconds, above 0 and up to 1e6, not {text!r}")


def _add_running(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--jobs",
        type=_jobs,
        default=min(cores(), 8),
        metavar="N",
        help="notebooks to run at once (default: the cores, up to 8)",
    )
    parser.add_argument(
        "--timeout",
        type=_seconds,
        metavar="SECONDS",
        help="fail a notebook when one of its cells takes longer (default: no limit)",
    )


def register(command: Command) -> None:
    reproduce = command("reproduce", "run the notebooks, check the claims and build the book")
    reproduce.add_argument(
        "notebooks", nargs="*", metavar="NOTEBOOK", help="default: every chapter"
    )
    reproduce.add_argument(
        "-p",
        dest="parameters",
        nargs=2,
        action="append",
        default=[],
        metavar=("NAME", "VALUE"),
        help="set a parameter in the notebooks that have it",
    )
    reproduce.add_argument("--out", type=Path, default=Path("_build"), help="default: _build")
    reproduce.add_argument("--no-book", action="store_true", help="stop before building the site")
    _add_running(reproduce)

    sweep = command("sweep", "run one notebook over a grid of parameters")
    sweep.add_argument("notebook", help="a chapter's name, or the path of a notebook")
    sweep.add_argument(
        "--grid",
        action="append",
        required=True,
        metavar="NAME=V1,V2",
        help="a parameter's values, or a YAML file of them",
    )
    sweep.add_argument(
        "--out",
        type=Path,
        required=True,
        metavar="DIR",
        help="a rerun here does only what is missing",
    )
    sweep.add_argument("--scheduler", metavar="ADDRESS", help="send the work to a Dask cluster")
    _add_running(sweep)

    explore = command("explore", "open editable copies of the notebooks in JupyterLab")
    explore.add_argument(
        "folder",
        nargs="?",
        type=Path,
        default=Path("dirrep-notebooks"),
        metavar="DIR",
        help="default: dirrep-notebooks",
    )
    explore.add_argument(
        "--lab",
        action="append",
        default=[],
        metavar="OPTION",
        help="pass an option to JupyterLab, as in --lab=--no-browser",
    )
    reproduce.set_defaults(run=_reproduce)
    sweep.set_defaults(run=_sweep)
    explore.set_defaults(run=_explore)


def _reproduce(args: Namespace) -> int:
    from ..batch._reproduce import reproduce
    from ..chapters.claims._scoreboard import tally

    parameters = once("-p", args.parameters)
    done = reproduce(
        args.notebooks,
        parameters,
        args.out,
        book=not args.no_book,
        parallel=args.jobs,
        timeout=args.timeout,
    )
    tell("warning", done.warnings)
    tell("failed", done.failures)
    print(f"Claims: {tally(done.claims)}. See {args.out / 'claims.json'}")
    if done.site:
        print(f"Book: {done.site}")
    return FAILED if done.failures else 0


def _sweep(args: Namespace) -> int:
    from ..batch._sweep import read_grid, sweep

    done = sweep(
        args.notebook,
        read_grid(args.grid),
        args.out,
        parallel=args.jobs,
        scheduler=args.scheduler,
        timeout=args.timeout,
    )
    tell("warning", done.warnings)
    tell("skipped", (f"{point}, where r > n" for point in done.skipped))
    tell("failed", done.failures)
    print(
        f"{done.ran} run, {done.reused} up to date, {len(done.skipped)} skipped, "
        f"{done.failed} failed. See {args.out / 'results.csv'}"
    )
    return FAILED if done.failures else 0


def _explore(args: Namespace) -> int:
    from ..batch._copies import copy_notebooks, open_lab

    copied = copy_notebooks(args.folder)
    print(f"Copied {len(copied)} notebooks to {args.folder}, and overwrote none.", file=sys.stderr)
    return open_lab(args.folder, args.lab)
