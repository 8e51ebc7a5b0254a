"""Settings that belong to the whole process, held only while some call of ours needs them.

Calls may overlap, on any threads. Only the first to need a setting makes it, and it is undone
once, so the caller gets the process back as it was.
"""

import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from typing import Any

import numpy as np
from scipy import special
from threadpoolctl import ThreadpoolController

_is_quiet: ContextVar[bool] = ContextVar("is_quiet", default=False)


class _Shared:
    """A context that overlapping users enter once between them."""

    def __init__(self, context: Callable[[], AbstractContextManager[Any]]) -> None:
        self._context = context
        self._lock = threading.Lock()
        self._stack = ExitStack()
        self._n_users = 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._n_users:
                self._stack.enter_context(self._context())
            self._n_users += 1

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._n_users -= 1
            if not self._n_users:
                self._stack.close()


@contextmanager
def for_one_call() -> Iterator[None]:
    """Hold every setting that a public function needs while it estimates."""
    leave_jax_unloaded()
    with one_blas_thread(), keeping_warning_filters():
        yield


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def _limit_on_a_thread_of_its_own() -> Iterator[None]:
    """threadpoolctl lets only the thread that set a limit lift it, and any call may end last."""
    with ThreadPoolExecutor(1) as keeper:
        limit = ExitStack()
        keeper.submit(lambda: limit.enter_context(_blas_limit())).result()
        try:
            yield
        finally:
            keeper.submit(limit.close).result()


def _blas_limit() -> Any:
    return _thread_pools().limit(limits=1, user_api="blas")


_shared_blas_limit = _Shared(_limit_on_a_thread_of_its_own)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keep linear algebra on one thread, until the last of any overlapping calls ends.

    Its rounding then does not depend on where a task runs, and our many small products are faster.
    The limit is also set from this thread, for builds that have one for each thread, and in case
    the caller holds a limit of their own.
    """
    with _shared_blas_limit, _blas_limit():
        yield


_saved_filters = _Shared(warnings.catch_warnings)


def keeping_warning_filters() -> AbstractContextManager[None]:
    """Put the warning filters back when the last of any overlapping calls ends.

    ArviZ and xarray use `warnings.catch_warnings`. Two threads that do so side by side each restore
    what the other had set, which can leave every warning ignored.
    """
    return _saved_filters


class _OnAQuietThread(type):
    def __subclasscheck__(cls, subclass: type) -> bool:
        return _is_quiet.get()


class _AnyWarningHere(Warning, metaclass=_OnAQuietThread):
    """A category that holds every warning on a quiet thread, and none on any other."""


@contextmanager
def _filter_for_quiet_threads() -> Iterator[None]:
    warnings.filterwarnings("ignore", category=_AnyWarningHere)
    filters: Any = warnings.filters
    entry = filters[0]
    try:
        yield
    finally:
        # Another thread's catch_warnings may have put a copy of the list in its place.
        lists: list[Any] = [filters, warnings.filters]
        for each in lists:
            with suppress(ValueError):
                each.remove(entry)


_quiet_filter = _Shared(_filter_for_quiet_threads)


@contextmanager
def quietly() -> Iterator[None]:
    """Ignore warnings on this thread. `warnings.catch_warnings` would ignore them on all."""
    token = _is_quiet.set(True)
    try:
        with _quiet_filter:
            yield
    finally:
        _is_quiet.reset(token)


def leave_jax_unloaded() -> None:
    """Keep SciPy from loading JAX, which takes seconds, only to ask whether an array is JAX's.

    nutpie lists JAX among the loaded modules, to be loaded when first touched. SciPy touches it
    once for each type of array, and remembers the answer. So that question is put while JAX is
    out of sight.
    """
    if type(sys.modules.get("jax")).__name__ != "_LazyModule":
        return
    with _hiding_jax:
        special.logsumexp(np.zeros(2))
        special.logsumexp(np.zeros((2, 2)), axis=0)


@contextmanager
def _jax_out_of_sight() -> Iterator[None]:
    lazy = sys.modules.pop("jax")
    try:
        yield
    finally:
        sys.modules.setdefault("jax", lazy)


_hiding_jax = _Shared(_jax_out_of_sight)
