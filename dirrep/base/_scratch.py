"""Scratch files and folders that a killed run cannot leave behind for good.

Each has a lock beside it, which the system releases when its owner dies. So a later run can
tell what is abandoned from what another run is still using.
"""

import secrets
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock

_PATTERN = f".dirrep-{'[0-9a-f]' * 12}.part"
_NO_LOCK = OSError, NotImplementedError  # another run holds it, or the file system has none


def _remove(path: Path) -> None:
    shutil.rmtree(path, ignore_errors=True)
    with suppress(OSError):
        path.unlink()


@contextmanager
def scratch(parent: Path, *, folder: bool = False) -> Iterator[Path]:
    """Yield an empty file or folder in ``parent``, and clear those that killed runs left there."""
    path = parent / f".dirrep-{secrets.token_hex(6)}.part"
    lock = path.with_suffix(".lock")
    lock.touch(exist_ok=False)
    with ExitStack() as stack:
        stack.callback(_remove, lock)
        with suppress(*_NO_LOCK):
            stack.enter_context(FileLock(lock, timeout=0))
        for other in list(parent.glob(_PATTERN)):
            with suppress(*_NO_LOCK):
                if other.lstat().st_uid == lock.stat().st_uid:
                    with FileLock(other.with_suffix(".lock"), timeout=0):
                        _remove(other)
                    _remove(other.with_suffix(".lock"))
        stack.callback(_remove, path)
        if folder:
            path.mkdir(0o700)
        else:
            path.touch()
        yield path
