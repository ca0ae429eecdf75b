"""Show that a long step is still at work, and how far it has come."""

import threading
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from typing import TypeVar

T = TypeVar("T")
SECONDS = 10.0
"""A long step says this often that it is still at work."""
_counts: dict[object, str] = {}


def counted(items: Collection[T], what: str) -> Iterator[T]:
    """Go through the items, and keep count for ``ticking``. They must not be patients."""
    key = object()
    try:
        for number, item in enumerate(items, 1):
            _counts[key] = f"{what} {number} of {len(items)}"
            yield item
    finally:
        _counts.pop(key, None)


@contextmanager
def ticking(title: str, progress: Callable[[str], None]) -> Iterator[None]:
    """Give the title, and give it again at intervals with the time so far and any count."""
    start = time.monotonic()
    ended = threading.Event()

    def tick() -> None:
        while not ended.wait(max(SECONDS, (time.monotonic() - start) / 10)):
            progress(", ".join([f"{title}: {time.monotonic() - start:.0f} s", *_counts.copy().values()]))

    progress(title)
    (ticker := threading.Thread(target=tick, daemon=True)).start()
    try:
        yield
    finally:
        ended.set()
        ticker.join()
