"""Advice names an argument in Python, and the option for it on the command line."""

import re
import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_COMMAND_LINE = ContextVar("command_line", default=False)


@contextmanager
def command_line() -> Iterator[None]:
    """Inside this, messages speak to the user of the command."""
    token = _COMMAND_LINE.set(True)
    try:
        yield
    finally:
        _COMMAND_LINE.reset(token)


def spoken(option: str, argument: str) -> str:
    """Whichever of the two forms the present user would type."""
    return option if _COMMAND_LINE.get() else argument


def shell_word(text: str) -> str:
    """Quoted so that it can be pasted into a shell."""
    if re.fullmatch(r"[\w.,+-]+", text):
        return text
    return f'"{text}"' if re.fullmatch(r"[\w =.,:;/()%+<>#-]*", text) else shlex.quote(text)


def option(name: str, value: object = None) -> str:
    """``--scale ratio`` or ``scale='ratio'``; with no value, ``--scale`` or ``scale=``."""
    flag = f"-{name}" if name == "r" else f"--{name.replace('_', '-')}"
    if value is None:
        return spoken(flag, f"{name}=")
    words = flag if value is True else f"{flag} {shell_word(str(value))}"
    return spoken(words, f"{name}={value!r}")
