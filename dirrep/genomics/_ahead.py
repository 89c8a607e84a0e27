"""Overlap the stages of reading, which pays because NumPy and Polars release the interpreter."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from itertools import islice
from typing import TypeVar

_Item = TypeVar("_Item")


def ahead(items: Iterator[_Item]) -> Iterator[_Item]:
    """The same items. A thread prepares the next while the caller works on this one."""
    context = copy_context()

    def fetch() -> list[_Item]:
        return context.run(list, islice(items, 1))

    with ThreadPoolExecutor(1) as worker:
        coming = worker.submit(fetch)
        while ready := coming.result():
            coming = worker.submit(fetch)
            yield ready.pop()  # so that nothing here keeps a large item alive
