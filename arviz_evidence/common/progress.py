"""A progress bar that appears only when the work turns out to be long."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

from tqdm import tqdm

T = TypeVar("T")

_SECONDS_BEFORE_SHOWN = 2.0
_enabled: ContextVar[bool] = ContextVar("progressbar", default=False)


@contextmanager
def showing_progress(enabled: bool) -> Iterator[None]:
    """Turn the bars of `track` on or off inside the block."""
    token = _enabled.set(enabled)
    try:
        yield
    finally:
        _enabled.reset(token)


def track(items: Iterable[T], description: str, total: int | None = None) -> Iterator[T]:
    """Yield `items`, with a bar on standard error if that takes long."""
    if not _enabled.get():
        yield from items
        return
    with tqdm(items, description, total, leave=False, delay=_SECONDS_BEFORE_SHOWN) as bar:
        yield from bar
