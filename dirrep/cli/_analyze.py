"""``dirrep analyze``."""

import csv
import io
import signal
import sys
from argparse import ArgumentTypeError, Namespace

from ..stats._corrections import ALTERNATIVES
from ._options import (
    FAILED,
    Command,
    add_study_reading,
    add_test,
    given,
    study_bytes,
    study_options,
    tell,
)

_SETTINGS = "r alpha method correction tau start correlated alternative name_studies common_effect"


def _arms(text: str) -> list[str]:
    names = next(csv.reader([text], skipinitialspace=True))
    if len(names) != 2 or not all(map(str.strip, names)):
        raise ArgumentTypeError(
            f"expected TREATED,CONTROL, not {text!r}; put a name that has a comma in double quotes"
        )
    return names


def register(command: Command) -> None:
    analyze = command("analyze", "test one effect across the studies in a table")
    analyze.add_argument(
        "file",
        help="CSV, TSV, xlsx, RevMan (zip, rm5), Stata, SPSS or Parquet; - for standard input",
    )
    add_test(analyze, needs_r=False, report="a page that opens offline, or with .ipynb a notebook")
    ask = analyze.add_argument_group(
        "the question", "With none of these and no -r: how many effects have each direction?"
    ).add_argument
    ask("--name-studies", action="store_true", help="which studies have which direction?")
    ask(
        "--common-effect",
        action="store_true",
        help="does the common-effect meta-analysis survive leaving out any r - 1 studies?",
    )
    ask("--alternative", choices=ALTERNATIVES, help="a direction that was named beforehand")
    ask("--start", type=int, help="how many effects share a direction, testing from this r on?")
    word = analyze.add_argument_group("words for the conclusion and the figure").add_argument
    word("--arms", type=_arms, metavar="TREATED,CONTROL", help="in the order of the comparison")
    word("--outcome", metavar="TEXT", help="what was measured")
    analyze.add_argument("--json", action="store_true", help="print JSON in place of text")
    add_study_reading(analyze)
    analyze.set_defaults(run=_analyze)


def _analyze(args: Namespace) -> int:
    from ..base._output import check_target, replacing
    from ..meta._analysis import analyze
    from ..meta._read import read_studies
    from ..tables.files import source_name

    if args.report:
        check_target(args.report, [args.file], (".html", ".htm", ".ipynb"))
    options = study_options(args)
    name = "standard input" if args.file == "-" else source_name(args.file, "")
    if args.file == "-":  # with Polars' handler, Ctrl-C could not end a wait for input
        signal.signal(signal.SIGINT, signal.getsignal(signal.SIGINT))
    data = study_bytes(sys.stdin.buffer if args.file == "-" else args.file, name)
    stream = io.BytesIO(data)
    stream.name = name
    studies = read_studies(stream, **options)
    settings = given(args, *_SETTINGS.split())
    analysis = analyze(studies, **settings, **given(args, "arms", "outcome"))
    if args.json or not (sys.stdout.isatty() and sys.stderr.isatty()):  # else they would show twice
        tell("warning", analysis.warnings)
    failure = None
    if args.report:  # before printing, since the reader of standard output may stop early
        content: bytes | None
        if args.report.suffix.lower() == ".ipynb":
            from ..batch._copies import study_notebook

            outcome = study_notebook(analysis.studies, settings)
            content, failure = outcome.notebook, outcome.error
        else:
            content = analysis.to_html().encode()
        if content and not failure:
            with replacing(args.report) as partial:
                partial.write_bytes(content)
    print(analysis.to_json() if args.json else analysis, flush=True)
    if failure:
        tell("failed", [f"the report: {failure}"])
        return FAILED
    if args.report:
        print(f"Wrote {args.report}", file=sys.stderr)
    return 0
