"""A Bambi model as a `Model`: the PyMC model inside it, with values as Bambi reports them.

Bambi samples the intercept at the predictors' means, and afterwards moves it to where they are
zero. That shift is a linear function of the slopes, which is found from the draws.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

from pytensor.graph.traversal import ancestors

from arviz_evidence.common.layout import Layout, Points
from arviz_evidence.common.ndarrays import Array
from arviz_evidence.models.model import Kind
from arviz_evidence.models.pymc.graph import ModelGraph
from arviz_evidence.models.pymc.pymc_model import PyMCModel


@dataclass(frozen=True)
class Shift:
    """The variables that move an intercept, and the (column, element) coefficients of theirs."""

    layout: Layout
    coefficients: Array


class BambiModel(PyMCModel):
    """The model inside a Bambi model.

    Parameters
    ----------
    shifts
        How Bambi moved each intercept after sampling.
    has_repeats
        Whether the response has whole weights, each of which repeats its row.
    """

    def __init__(self, graph: ModelGraph, shifts: Mapping[str, Shift], has_repeats: bool) -> None:
        super().__init__(graph)
        self._shifts = shifts
        if has_repeats:
            trusted = {n: replace(self.terms[n], kind=Kind.NORMALISED) for n in self.observed}
            self.terms = {**self.terms, **trusted}

    def sources(self, name: str) -> frozenset[str]:
        """Name the free variables from which a value is computed, with those that shift them."""
        shifting = (self._shifts[other].layout.shapes for other in self._shifted_sources(name))
        return super().sources(name).union(*shifting)

    def reported(self, name: str, points: Points) -> Array:
        """Return a value, with each intercept in it as Bambi reports that."""
        moved = dict(points)
        for other in self._shifted_sources(name):
            shift = self._shifts[other]
            slopes = shift.layout.join({n: self.value(n, points) for n in shift.layout.shapes})
            sampled = self.value(other, points)
            value = sampled + (slopes @ shift.coefficients).reshape(sampled.shape)
            if other == name:
                return value
            moved[other] = self.coordinates(other, value, points)
        return self.value(name, moved)

    def stored_terms(self) -> Iterator[tuple[str, str]]:
        """Yield the likelihood's terms. Bambi's log_prior is not that of the variables sampled."""
        return (("log_likelihood", name) for name in self.observed)

    def _shifted_sources(self, name: str) -> list[str]:
        """Name the intercepts in a value, unless Bambi computed it from the centred predictors."""
        if name not in self.graph.rvs and name in self._in_the_likelihood:
            return []
        sources = super().sources(name)
        return [other for other in self._shifts if other in sources]

    @cached_property
    def _in_the_likelihood(self) -> set[str | None]:
        return {variable.name for variable in ancestors(self.graph.model.observed_RVs)}
