"""The words and numbers on a plot."""

import textwrap
from collections.abc import Hashable
from typing import Any, Protocol

import numpy as np
import xarray as xr

from arviz_evidence.common.formatting import with_error
from arviz_evidence.errors import EvidenceError


class Labeller(Protocol):
    """What the plots ask of an ArviZ labeller."""

    def dim_coord_to_str(self, dim: str, coord_val: Any, coord_idx: int, /) -> str: ...

    def var_name_to_str(self, var_name: str, /) -> str | None: ...


class Namer:
    """Names things by an ArviZ labeller, if there is one."""

    def __init__(self, labeller: Labeller | None) -> None:
        usable = hasattr(labeller, "dim_coord_to_str") and not isinstance(labeller, type)
        if labeller is not None and not usable:
            raise EvidenceError(
                f"labeller must be an ArviZ labeller such as MapLabeller(...), not {labeller!r}."
            )
        self._labeller = labeller

    def value(self, dim: str, value: Hashable, index: int) -> str:
        """Name a method or a model."""
        labeller = self._labeller
        return str(value if labeller is None else labeller.dim_coord_to_str(dim, value, index))

    def method(self, result: xr.Dataset, method: str) -> str:
        """Name a method, and say if it failed or is unreliable."""
        index = result.indexes["method"].get_loc(method)
        name = self.value("method", method, index)
        if not np.isfinite(result.log_evidence.values[index]):
            return f"{name} (failed)"
        return name if result.reliable.values[index] else f"{name} (unreliable)"

    def variable(self, name: str) -> str:
        """Name a variable."""
        return name if self._labeller is None else self._labeller.var_name_to_str(name) or name

    def element(self, label: str) -> str:
        """Name an element, renamed whole (``beta[age]``) or by its variable."""
        name, bracket, rest = label.partition("[")
        whole = self.variable(label)
        return whole if whole != label else f"{self.variable(name)}{bracket}{rest}"

    def parameter(self, label: str) -> str:
        """Name the axis of a parameter's coordinate."""
        return f"{self.element(label)} (unconstrained)"


def typeset(value: float, error: float) -> str:
    """Write a value and its error with the proper signs."""
    return with_error(value, error).replace("+-", "±").replace("-", "\N{MINUS SIGN}")


def interval_name(ci_prob: float | None) -> str:
    """Name an interval by its probability."""
    return "interval" if ci_prob is None else f"{100 * ci_prob:g}% interval"


def wrapped(words: str, letters: int) -> str:
    """Break long text into lines."""
    return words if len(words) <= letters else textwrap.fill(words, letters)
