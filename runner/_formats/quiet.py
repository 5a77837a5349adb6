"""Keeping the warnings of libraries from the user, who hears of what matters in notices."""

from __future__ import annotations

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any


class _InThisThread:
    """Stands for the regular expression of a filter, and matches any text in one thread.

    zarr does that thread's work in one of its own, so this counts too.
    """

    pattern = ""

    def __init__(self) -> None:
        self.thread = threading.get_ident()

    def match(self, _: str) -> bool:
        return threading.get_ident() == self.thread or threading.current_thread().name == "zarr_io"


@contextmanager
def without_warnings() -> Iterator[None]:
    """Unlike `warnings.catch_warnings`, it leaves other threads their warnings and filters."""
    filters: Any = warnings.filters
    entry = "ignore", _InThisThread(), Warning, None, 0
    filters.insert(0, entry)
    try:
        yield
    finally:
        # Another thread may have put a copy in the list's place.
        current: Any = warnings.filters
        for each in (filters, current):
            with suppress(ValueError):
                each.remove(entry)
