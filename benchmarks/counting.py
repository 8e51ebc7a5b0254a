"""Count what a call evaluates, apart from the package's own account of it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any
from unittest import mock

from arviz_evidence.posteriors.marginal import Marginal


@contextmanager
def counting_evaluations() -> Iterator[list[int]]:
    """List the number of points in every call of a model's density or of its gradient."""
    counts = []

    def counted(method: Callable[..., Any]) -> Callable[..., Any]:
        def call(density: Marginal, *arguments: Any) -> Any:
            counts.append(len(arguments[-1]))
            return method(density, *arguments)

        return call

    methods = {name: counted(getattr(Marginal, name)) for name in ("with_prior", "_gradient")}
    with mock.patch.multiple(Marginal, **methods):
        yield counts
