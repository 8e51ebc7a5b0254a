"""Run tasks here or on the user's executor, with the same results; show a bar if it takes long."""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Protocol, TypeVar

import numpy as np
from tqdm import tqdm

from arviz_evidence.common.process_state import one_blas_thread

T = TypeVar("T")
R = TypeVar("R")
_SECONDS_BEFORE_SHOWN = 2.0
# More threads mostly wait for the interpreter, and each holds a batch in memory.
_MOST_THREADS = 4
_enabled: ContextVar[bool] = ContextVar("progressbar", default=False)


class Executor(Protocol):
    """A `concurrent.futures` executor or a Dask client."""

    def submit(self, function: Callable[..., R], /, *args: Any) -> Future[R]:
        """Start a task."""


class _OwnThreads(ThreadPoolExecutor):
    """Threads that the user did not ask for."""


@contextmanager
def threads_if(wanted: bool) -> Iterator[Executor | None]:
    """Give a thread for each core, if wanted and there are several."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    if not wanted or (cores or 1) == 1:
        yield None
        return
    pool = _OwnThreads(min(cores or 1, _MOST_THREADS))
    try:
        yield pool
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def run_tasks(
    function: Callable[[T], R], items: Sequence[T], executor: Executor | None, description: str
) -> list[R]:
    """Apply `function` to each item, in order; pending tasks are cancelled on any error."""
    if executor is None or (isinstance(executor, _OwnThreads) and len(items) == 1):
        return [function(item) for item in track(items, description)]
    # A Dask client's executor resubmits tasks when a worker is lost.
    pool = executor.get_executor(pure=False) if hasattr(executor, "get_executor") else executor
    futures = []
    try:
        for item in items:
            futures.append(pool.submit(_run, function, item))
        return [future.result() for future in track(futures, description)]
    except BaseException:
        for future in futures:
            future.cancel()
        raise


def _run(function: Callable[[T], R], item: T) -> R:
    with one_blas_thread(), np.errstate(all="ignore"):
        return function(item)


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
