"""``dirrep reproduce``, ``sweep`` and ``explore``."""

import sys
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from contextlib import suppress
from pathlib import Path

from ..base._threads import cores
from ..base._wording import counted
from ._options import DONE, FAILED, AddCommand, tell, without_repeats

_MOST_DEFAULT_JOBS = 8  # each job is a kernel, which takes a few hundred megabytes
_LONGEST_TIMEOUT = 1e6  # seconds; the timers of some systems overflow not far above this


def _jobs(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise ArgumentTypeError(f"must be a whole number of at least 1, not {text!r}")
    return int(text)


def _seconds(text: str) -> float:
    with suppress(ValueError):
        if 0 < float(text) <= _LONGEST_TIMEOUT:
            return float(text)
    raise ArgumentTypeError(
        f"must be a number of seconds, above 0 and up to {_LONGEST_TIMEOUT:,.0f}, not {text!r}"
    )


def _add_running_options(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--jobs",
        type=_jobs,
        default=min(cores(), _MOST_DEFAULT_JOBS),
        metavar="N",
        help=f"Run N notebooks at once (default: one per core, up to {_MOST_DEFAULT_JOBS}).",
    )
    parser.add_argument(
        "--timeout",
        type=_seconds,
        metavar="SECONDS",
        help="Fail a notebook when one of its cells takes longer than this (default: no limit).",
    )


def register(add_command: AddCommand) -> None:
    _register_reproduce(add_command)
    _register_sweep(add_command)
    _register_explore(add_command)


def _register_reproduce(add_command: AddCommand) -> None:
    parser = add_command("reproduce", "Run the notebooks, check the claims and build the book.")
    parser.set_defaults(run=_reproduce)
    add = parser.add_argument
    add(
        "notebooks",
        nargs="*",
        metavar="NOTEBOOK",
        help="Run these notebooks (default: every chapter).",
    )
    add(
        "-p",
        dest="parameters",
        nargs=2,
        action="append",
        default=[],
        metavar=("NAME", "VALUE"),
        help="Set a parameter in the notebooks that have it.",
    )
    add("--out", type=Path, default=Path("_build"), help="Write to this folder (default: _build).")
    add("--no-book", action="store_true", help="Stop before building the book.")
    _add_running_options(parser)


def _reproduce(args: Namespace) -> int:
    from ..batch._reproduce import reproduce
    from ..chapters.claims._scoreboard import tally

    parameters = without_repeats("-p", args.parameters)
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
    if (args.out / "figures").is_dir():
        print(f"Figures: {args.out / 'figures'}")
    if done.site:
        print(f"Book: {done.site}")
    return FAILED if done.failures else DONE


def _register_sweep(add_command: AddCommand) -> None:
    parser = add_command("sweep", "Run one notebook over a grid of parameters.")
    parser.set_defaults(run=_sweep)
    add = parser.add_argument
    add("notebook", help="Give a chapter's name, or the path of a notebook.")
    add(
        "--grid",
        action="append",
        required=True,
        metavar="NAME=V1,V2",
        help="Give one parameter's values, or a YAML file of values. You can repeat this option.",
    )
    add(
        "--out",
        type=Path,
        required=True,
        metavar="DIR",
        help="Write to this folder. Results that it already holds are kept if they are up to date.",
    )
    add("--scheduler", metavar="ADDRESS", help="Send the work to the Dask cluster at this address.")
    _add_running_options(parser)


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
    return FAILED if done.failures else DONE


def _register_explore(add_command: AddCommand) -> None:
    parser = add_command("explore", "Open editable copies of the notebooks in JupyterLab.")
    parser.set_defaults(run=_explore)
    parser.add_argument(
        "folder",
        nargs="?",
        type=Path,
        default=Path("dirrep-notebooks"),
        metavar="DIR",
        help="Put the copies in this folder (default: dirrep-notebooks).",
    )
    parser.add_argument(
        "--lab",
        action="append",
        default=[],
        metavar="OPTION",
        help="Pass an option to JupyterLab, as in --lab=--no-browser.",
    )


def _explore(args: Namespace) -> int:
    from ..batch._copies import copy_notebooks, open_lab

    copied = counted(len(copy_notebooks(args.folder)), "notebook")
    print(f"Copied {copied} to {args.folder}, and overwrote none.", file=sys.stderr)
    return open_lab(args.folder, args.lab)
