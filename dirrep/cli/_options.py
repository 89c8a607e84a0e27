"""What the commands share: their options, their exit codes and the form of their messages."""

import sys
from argparse import ArgumentParser, ArgumentTypeError, Namespace, _ArgumentGroup
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from ..stats._combine import METHODS
from ..stats._corrections import CORRECTIONS
from ..tables._errors import naming
from ..tables._layouts import FEATURE_COLUMNS, STUDY_COLUMNS

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130


def tell(kind: str, messages: Iterable[str]) -> None:
    for message in messages:
        print(f"{kind}: {message}", file=sys.stderr)


#: Adds a subcommand, given its name and its summary.
Command = Callable[[str, str], ArgumentParser]


def pair(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not equals:
        raise ArgumentTypeError(f"expected NAME=VALUE, not {text!r}")
    return name.strip(), value


def add_test(
    parser: ArgumentParser, *, needs_r: bool, report: str = "a page that opens offline"
) -> None:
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
    add(
        "--correlated",
        action="store_true",
        default=None,
        help="the studies may share participants (Bonferroni only)",
    )
    add("--report", type=Path, metavar="OUT.html", help=f"also write {report}")


def once(flag: str, pairs: Sequence[Sequence[str]]) -> dict[str, str]:
    names = [name for name, _ in pairs]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise ValueError(f"{flag}: {repeated[0]!r} is given twice")
    return {pair[0]: pair[1] for pair in pairs}


def given(args: Namespace, *names: str) -> dict[str, Any]:
    return {name: getattr(args, name) for name in names if getattr(args, name) is not None}


_SHARED = "scale", "sheet", "encoding", "decimal"


def _add_reading(parser: ArgumentParser, columns: Mapping[str, str]) -> _ArgumentGroup:
    group = parser.add_argument_group(
        "reading", "Name a column by its header, or by position, as '#3'."
    )

    def add_list(flag: str, metavar: str, meaning: str, **more: Any) -> None:
        group.add_argument(flag, action="append", default=[], metavar=metavar, help=meaning, **more)

    for role, meaning in columns.items():
        add_list(f"--{role.replace('_', '-')}", "COLUMN", meaning)
    add_list("--column", "ROLE=COLUMN", "any other role in the manual", type=pair)
    add_list("--where", "COLUMN=VALUE", "use only these rows", type=pair)
    add = group.add_argument
    add(
        "--scale",
        choices=("ratio", "difference", "log"),
        help="ratio if no effect means 1; else it means 0",
    )
    add("--sheet", help="a workbook's sheet, an archive's file or a VCF's trait")
    add("--encoding", help="the text encoding, such as cp1250")
    add(
        "--decimal",
        choices=(".", ","),
        metavar="MARK",
        help="the decimal mark, if the numbers leave it open",
    )
    return group


def add_study_reading(parser: ArgumentParser) -> None:
    add = _add_reading(parser, STUDY_COLUMNS).add_argument
    add("--confidence", type=float, help="the intervals' level, if the table does not show it")
    add("--normal", action="store_true", help="take t-statistics as z-scores, as metafor does")
    add("--all-studies", action="store_true", help="no row is a pooled result")


def add_feature_reading(parser: ArgumentParser) -> None:
    _add_reading(parser, FEATURE_COLUMNS).add_argument(
        "--same-strand",
        action="store_true",
        help="all files report one strand, so keep every A/T and C/G variant",
    )


def _named(args: Namespace, flags: Iterable[str], roles: Sequence[str]) -> list[tuple[str, str]]:
    from ..tables._roles import check_roles

    check_roles([role for role, _ in args.column], roles)
    return [(role, header) for role in flags for header in getattr(args, role)] + list(args.column)


def study_options(args: Namespace) -> dict[str, Any]:
    """The arguments of ``read_studies`` that the reading options give."""
    from ..meta._read import STUDY_ROLES

    options = given(args, *_SHARED, "confidence", "normal", "all_studies")
    options |= once("a column", _named(args, STUDY_COLUMNS, STUDY_ROLES))
    return options | {"where": once("--where", args.where)}


def feature_options(args: Namespace) -> dict[str, Any]:
    """Likewise for ``read_features``, where a role may have another header in each file."""
    from ..genomics._read import FEATURE_ROLES

    options = given(args, *_SHARED, "same_strand", "manifest")
    for role, header in _named(args, FEATURE_COLUMNS, FEATURE_ROLES):
        options.setdefault(role, []).append(header)
    return options | {"where": once("--where", args.where)}


def study_bytes(source: Any, name: str) -> bytes:
    """A table of studies as it was saved, from a path or a stream."""
    from ..meta._read import MAX_STUDY_BYTES
    from ..tables.files import contents

    with naming(name):
        return contents(source, MAX_STUDY_BYTES) or b""
