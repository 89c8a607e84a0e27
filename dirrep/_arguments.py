"""The command line's arguments."""

from argparse import ArgumentParser, ArgumentTypeError
from pathlib import Path

from . import __version__
from .stats._blocks import cores
from .stats._combine import METHODS
from .stats._corrections import CORRECTIONS
from .stats._screen import PROCEDURES
from .tables._layouts import FEATURE_COLUMNS, STUDY_COLUMNS


def _pair(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not equals:
        raise ArgumentTypeError(f"expected NAME=VALUE, not {text!r}")
    return name.strip(), value


def _jobs(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise ArgumentTypeError(f"must be a whole number of at least 1, not {text!r}")
    return int(text)


def _add_jobs(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--jobs",
        type=_jobs,
        default=min(cores(), 8),
        metavar="N",
        help="notebooks to run at once (default: the cores, up to 8)",
    )


def _add_test(parser: ArgumentParser, *, needs_r: bool) -> None:
    add = parser.add_argument
    add(
        "-r",
        type=int,
        required=needs_r,
        help="how many studies must share the sign; choose it beforehand",
    )
    add("--alpha", type=float, default=0.05, help="the level, below 0.5 (default: 0.05)")
    add("--method", choices=METHODS, help="how p-values are combined (default: bonferroni)")
    add("--correction", choices=CORRECTIONS, help="when to double (default: published)")
    add("--tau", type=float, default=0.05, help="the truncated product's cut-off (default: 0.05)")
    add("--report", type=Path, metavar="OUT.html", help="also write a page that opens offline")


def _add_reading(parser: ArgumentParser, columns: dict[str, str]) -> None:
    add = parser.add_argument_group(
        "reading", "Name a column by its header, or by position, as '#3'."
    ).add_argument
    for role, meaning in columns.items():
        add(
            f"--{role.replace('_', '-')}",
            action="append",
            default=[],
            metavar="COLUMN",
            help=meaning,
        )
    add(
        "--column",
        type=_pair,
        action="append",
        default=[],
        metavar="ROLE=COLUMN",
        help="any other role in the manual",
    )
    add(
        "--scale",
        choices=("ratio", "difference", "log"),
        help="ratio if no effect means 1; else it means 0",
    )
    add("--sheet", help="the sheet of a workbook")
    add("--encoding", help="the text encoding, such as cp1250")
    add(
        "--decimal",
        choices=(".", ","),
        metavar="MARK",
        help="the decimal mark, if the numbers leave it open",
    )


def parser() -> ArgumentParser:
    main = ArgumentParser(
        prog="dirrep",
        description="Does an effect have the same sign in at least r of n studies?",
        epilog="Exit codes: 0 done, 1 a claim or a notebook failed, 2 bad input.",
    )
    main.add_argument("--version", action="version", version=f"dirrep {__version__}")
    commands = main.add_subparsers(dest="command", required=True)

    def command(name: str, summary: str) -> ArgumentParser:
        return commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)

    analyze = command("analyze", "test one effect across the studies in a table")
    analyze.add_argument(
        "file", help="CSV, TSV, spaces, gzip, xlsx or Parquet; - for standard input"
    )
    _add_test(analyze, needs_r=False)
    analyze.add_argument(
        "--start", type=int, help="the lower bound's first r (default: just above (n + 1)/2)"
    )
    analyze.add_argument("--json", action="store_true", help="print JSON in place of text")
    analyze.add_argument(
        "--where",
        type=_pair,
        action="append",
        default=[],
        metavar="COLUMN=VALUE",
        help="use only these rows",
    )
    analyze.add_argument(
        "--confidence", type=float, help="the level of the table's intervals (default: 0.95)"
    )
    _add_reading(analyze, STUDY_COLUMNS)

    screen = command("screen", "test many features across studies")
    screen.add_argument(
        "files", nargs="+", metavar="FILE", help="one file a study, or one matrix of z-scores"
    )
    screen.add_argument(
        "-o", "--out", type=Path, required=True, help="a .csv, .tsv or .parquet file"
    )
    _add_test(screen, needs_r=True)
    screen.add_argument(
        "--procedure",
        choices=PROCEDURES,
        default="bh",
        help="the control across features (default: bh)",
    )
    screen.add_argument(
        "--same-strand",
        action="store_true",
        help="all files report one strand, so keep every A/T and C/G variant",
    )
    _add_reading(screen, FEATURE_COLUMNS)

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
    _add_jobs(reproduce)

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
    _add_jobs(sweep)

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
    return main
