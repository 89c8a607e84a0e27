"""The ``dirrep`` command. Each subcommand imports only what it needs."""

import errno
import io
import os
import signal
import sys
import warnings
from argparse import ArgumentParser
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from typing import Any, TextIO

from .. import __version__
from ..base._wording import command_line
from . import _analyze, _batch, _screen
from ._options import BAD_INPUT, INTERRUPTED, tell

_READER_LEFT = errno.EPIPE, errno.EINVAL  # the second is how Windows says it


class Stream:
    """A standard stream that goes quiet when it fails, so that the command still finishes.

    ``error`` keeps the failure, unless it was only a reader such as ``head`` having seen enough.
    """

    def __init__(self, stream: TextIO | None) -> None:
        self._stream = stream or io.StringIO()  # None if the caller closed it
        self.error: OSError | None = None
        if isinstance(stream, io.TextIOWrapper):  # a Windows console may lack α or Š
            stream.reconfigure(errors="backslashreplace")

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    @contextmanager
    def _guard(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            if error.errno not in _READER_LEFT:
                self.error = error
            # Python flushes once more as it exits, and would fail again.
            with suppress(OSError), open(os.devnull, "wb") as nowhere:  # noqa: PTH123
                os.dup2(nowhere.fileno(), self._stream.fileno())

    def write(self, text: str) -> int:
        with self._guard():
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        with self._guard():
            self._stream.flush()


__all__ = ["main"]


def _parser() -> ArgumentParser:
    main = ArgumentParser(
        prog="dirrep",
        description="Does an effect have the same sign in at least r of n studies?",
        epilog="Exit codes: 0 done, 1 a claim or a notebook failed, 2 bad input or "
        "an output that cannot be written.",
    )
    main.add_argument("--version", action="version", version=f"dirrep {__version__}")
    commands = main.add_subparsers(dest="command", required=True)

    def command(name: str, summary: str) -> ArgumentParser:
        return commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)

    for module in _analyze, _screen, _batch:
        module.register(command)
    return main


def _terminated(*_: object) -> None:
    raise KeyboardInterrupt("terminated")


def _share_memory() -> None:
    """Make the threads reuse what the others free, which takes a fifth off a screen's peak."""
    from ctypes import CDLL

    os.environ.setdefault("_RJEM_MALLOC_CONF", "narenas:1")  # Polars reads this as it loads
    if sys.platform == "linux":
        with suppress(AttributeError):  # not every C library has it
            CDLL(None).mallopt(-8, 1)  # M_ARENA_MAX, for NumPy


def _run(argv: Sequence[str] | None) -> int:
    args = _parser().parse_args(argv)
    if argv is None:  # the process is ours, so a polite kill may be made to clean up like Ctrl-C
        signal.signal(signal.SIGTERM, _terminated)
        if args.command == "screen" and (os.cpu_count() or 1) <= 4:  # more would queue for it
            _share_memory()
    try:
        # The commands print the warnings themselves.
        with command_line(), warnings.catch_warnings(action="ignore", category=UserWarning):
            return int(args.run(args))
    except (ValueError, OSError) as error:
        tell("error", [str(error)])
        return BAD_INPUT
    except ModuleNotFoundError as error:
        tell("error", [f"this needs {error.name}; install dirrep with its dependencies"])
        return BAD_INPUT
    except KeyboardInterrupt:
        tell("stopped", ["interrupted; every file that was written is whole"])
        return INTERRUPTED


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit code."""
    out = Stream(sys.stdout)
    with redirect_stdout(out), redirect_stderr(Stream(sys.stderr)):
        try:
            code = _run(argv)
        except SystemExit:  # argparse has printed the help, or refused the arguments
            out.flush()
            if not out.error:
                raise
            code = 0
        out.flush()
        if out.error:
            tell("error", [f"standard output cannot be written: {out.error.strerror}"])
            return code or BAD_INPUT
    return code
