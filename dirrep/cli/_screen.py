"""``dirrep screen``."""

import sys
from argparse import Namespace
from pathlib import Path

from ..base._arguments import level
from ..genomics._procedures import PROCEDURES
from ._options import Command, add_feature_reading, add_test, feature_options, given, tell

_TEST = "r", "procedure", "method", "correction", "tau", "correlated"


def register(command: Command) -> None:
    screen = command("screen", "test many features across studies")
    add = screen.add_argument
    add("files", nargs="*", metavar="FILE", help="one file a study, or one matrix of z-scores")
    add("--manifest", type=Path, metavar="FILE", help="a table of the files, with their settings")
    add("-o", "--out", type=Path, required=True, help="a .csv, .tsv or .parquet file")
    add("--keep-z", action="store_true", help="add each study's aligned z-score to that file")
    add("--dropped", type=Path, metavar="FILE", help="list every row left out, with its reason")
    add_test(screen, needs_r=True)
    add(
        "--procedure",
        choices=PROCEDURES,
        default="bh",
        help="the control across features (default: bh)",
    )
    add_feature_reading(screen)
    screen.set_defaults(run=_screen)


def _screen(args: Namespace) -> int:
    from tqdm import tqdm

    from ..base._output import check_target, replacing
    from ..genomics._features import check_testable
    from ..genomics._procedures import screen, settings
    from ..genomics._read import manifest_files, read_features
    from ..genomics._result_tables import TABLE_SUFFIXES, write_dropped, write_screen
    from ..genomics._summary import screen_text

    level(args.alpha)
    settings(args.r, args.procedure, args.method, args.correction, args.tau, bool(args.correlated))
    files = manifest_files(args.manifest) if args.manifest and not args.files else args.files
    outputs = [(args.out, TABLE_SUFFIXES), (args.dropped, TABLE_SUFFIXES)]
    taken = [*files, *filter(None, [args.manifest])]
    written: list[Path] = []
    for target, suffixes in *outputs, (args.report, (".html", ".htm")):
        if target:
            check_target(target, taken + written, suffixes)
            written.append(target)
    look = "{desc} {bar} {n}/{total} steps, {elapsed}"
    with tqdm(
        desc="reading", total=len(files) + 2, bar_format=look, disable=None, leave=False
    ) as bar:
        options = feature_options(args)
        features = read_features(args.files or None, progress=lambda _: bar.update(), **options)
        tell("warning", features.warnings)
        if args.dropped:  # it explains an error below, too
            write_dropped(args.dropped, features)
        bar.set_description_str("testing")
        result = screen(features.z, **given(args, "alpha", *_TEST))
        if not result.tested:
            check_testable(features, args.r)
        bar.update()
        bar.set_description_str("writing")
        page = None
        if args.report:
            from ..genomics._report import screen_page  # it loads Matplotlib, which is slow

            page = screen_page(features, result)
        write_screen(args.out, features, result, keep_z=args.keep_z)
    if page:
        with replacing(args.report) as partial:
            partial.write_bytes(page)
    print(screen_text(features, result))
    print(f"Wrote {' and '.join(map(str, written))}", file=sys.stderr)
    return 0
