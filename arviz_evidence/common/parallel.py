"""Run independent tasks here or on the user's executor, with the same results either way."""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager
from functools import cache
from typing import Any, Protocol, TypeVar

from threadpoolctl import ThreadpoolController

from arviz_evidence.common.progress import track

T = TypeVar("T")
R = TypeVar("R")

_limiting = threading.Lock()


class Executor(Protocol):
    """A `concurrent.futures` executor or a Dask client."""

    def submit(self, function: Callable[..., R], /, *args: Any) -> Future[R]:
        """Start a task."""


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keep linear algebra on one thread.

    Its rounding then does not depend on where a task runs, and our many small products are
    faster. The limit is process-wide, and only the thread that set it can lift it.
    """
    if not _limiting.acquire(blocking=False):
        yield
        return
    try:
        with _controller().limit(limits=1, user_api="blas"):
            yield
    finally:
        _limiting.release()


def run_tasks(
    function: Callable[[T], R], items: Sequence[T], executor: Executor | None, description: str
) -> list[R]:
    """Apply `function` to each item, in order; pending tasks are cancelled on any error."""
    if executor is None:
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
    with one_blas_thread():
        return function(item)
