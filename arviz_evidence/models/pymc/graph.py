"""A PyMC model as symbolic terms over its variables' values."""

from collections.abc import Iterable, Sequence
from typing import Any

import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import support_point
from pymc.logprob.basic import transformed_conditional_logp
from pymc.logprob.utils import replace_rvs_by_values
from pytensor.graph import clone_replace, graph_replace
from pytensor.graph.traversal import ancestors
from pytensor.tensor.random.type import RandomType

from arviz_evidence.common.layout import Points
from arviz_evidence.errors import EvidenceError
from arviz_evidence.models.model import STRETCH, Anchors
from arviz_evidence.models.pymc.catalogue.kinds import law_of
from arviz_evidence.models.pymc.evaluation.batched import (
    BatchedFunction,
    stabilised,
)
from arviz_evidence.models.pymc.evaluation.interpreter import building_graphs
from arviz_evidence.models.pymc.value_transforms import (
    Arc,
    changes_support,
    labelled_like,
    unlabelled,
    working_transform,
)


class ModelGraph:
    """The model's log density, term by term, and the maps to unconstrained coordinates.

    A variable's *value* is what the posterior group stores. Its *coordinates* are its
    transformed value; a discrete variable is its own coordinates. With `anchors`, the
    graph is that of `Model.stretched`, and `values` are those before the stretch.

    Attributes
    ----------
    rvs, values, coordinates, transforms
        For each free variable, parents first: its random variable, placeholders for its
        value and its coordinates, and the transform between the two (or None).
    draws, coordinate_draws
        The posterior draws of the values and of the coordinates, chain after chain.
    terms
        The pointwise log density of each free variable, observed variable and Potential,
        as a graph over `values`.
    jacobians
        The log Jacobian of each transform, as a graph over `coordinates`.
    laws
        What is known of the distribution of each free and observed variable.
    restricted
        Free variables whose transform may not cover their prior's support.
    retransformed
        Free variables whose Jacobian here was no part of the sampler's density.
    """

    def __init__(self, model: pm.Model, draws: Points, anchors: Anchors | None = None) -> None:
        self.model = model
        self.draws = draws
        self.rvs = {rv.name: rv for rv in model.free_RVs}
        self.discrete = [name for name, rv in self.rvs.items() if _is_discrete(rv)]
        self.continuous = [name for name in self.rvs if name not in self.discrete]
        self.observed = [rv.name for rv in model.observed_RVs]
        self.potentials = [potential.name for potential in model.potentials]
        scale = {STRETCH: pt.dscalar()} if anchors else {}
        self.values = self._placeholders(draws) | scale
        self._centres: dict[str, Any] = {}
        with building_graphs():
            self.terms = self._terms()
            if anchors:
                self._stretch_in_other_terms(anchors)
            given = {name: model.rvs_to_transforms[rv] for name, rv in self.rvs.items()}
            self.laws = {rv.name: law_of(rv, model) for rv in model.basic_RVs}
            self.restricted = [
                name
                for name in self.continuous
                if changes_support(self.rvs[name], given[name], self.laws[name])
            ]
            self.transforms = {
                name: working_transform(rv, given[name], model.rvs_to_values[rv], draws[name])
                for name, rv in self.rvs.items()
            }
            self.retransformed = [
                name
                for name, transform in self.transforms.items()
                if transform is not None and (given[name] is None or isinstance(transform, Arc))
            ]
            self._parameters = {
                name: self.over_values(rv.owner.inputs)
                for name, rv in self.rvs.items()
                if self.transforms[name] is not None
            }
            # A value that its transform cannot reach gets NaN or infinity.
            transformed = self.function([self.forward(name) for name in self.rvs])(draws)
            self.coordinate_draws = draws | dict(zip(self.rvs, transformed, strict=True))
            self.coordinates = self._placeholders(self.coordinate_draws) | scale
            self._backward: dict[Any, Any] = {}
            self.jacobians: dict[str, Any] = {}
            for name in self.rvs:
                self._undo_transform(name)

    def function(self, outputs: Sequence[Any]) -> BatchedFunction:
        """Make a function of the values of all free variables."""
        return BatchedFunction(self.values, outputs, self.draws)

    def forward(self, name: str) -> Any:
        """Return a variable's coordinates as a graph over `values`."""
        transform = self.transforms[name]
        if transform is None:
            return self.values[name]
        return transform.forward(self.values[name], *self._parameters[name])

    def parameters(self, name: str) -> list[Any]:
        """Return the inputs that a variable's transform takes, as graphs over `values`."""
        return self._parameters.get(name, [])

    def over_values(self, graphs: Sequence[Any]) -> list[Any]:
        """Rewrite graphs over the model's random variables as graphs over `values`."""
        return replace_rvs_by_values(list(graphs), rvs_to_values=self._rvs_to_values)

    def over_coordinates(self, graphs: Sequence[Any]) -> list[Any]:
        """Rewrite graphs over `values` as graphs over `coordinates`."""
        return list(graph_replace(list(graphs), self._backward, strict=False)) if graphs else []

    def log_density(self, names: Iterable[str]) -> Any:
        """Sum some terms, with their Jacobians, as a graph over `coordinates`."""
        names = list(names)
        total = pt.add(0.0, 0.0, *(self.terms[name].sum(dtype="float64") for name in names))
        jacobians = [self.jacobians[name] for name in names if name in self.jacobians]
        return pt.add(0.0, *self.over_coordinates([total]), *jacobians)

    def stable_function(self, outputs: Sequence[Any]) -> BatchedFunction:
        """Make a function of the coordinates of all free variables, accurate in the tails."""
        return BatchedFunction(*stabilised(self.coordinates, outputs), self.coordinate_draws)

    def is_stretched(self, name: str) -> bool:
        """Tell whether other terms see a variable stretched."""
        return name in self._centres

    def stretch(self, name: str, value: Any, power: int = 1) -> Any:
        """Stretch a variable's value about its centre, if it is stretched; -1 undoes that."""
        if (centre := self._centres.get(name)) is None:
            return value
        return (centre + self.values[STRETCH] ** power * (value - centre)).astype(value.dtype)

    def jacobian_by_element(self, name: str) -> Any:
        """Return a variable's log Jacobian before any sum, over values and coordinates."""
        if (transform := self.transforms[name]) is None:
            return pt.zeros(self.coordinates[name].type.shape)
        return transform.log_jac_det(self.coordinates[name], *self.parameters(name))

    def variables_in(self, graphs: Sequence[Any]) -> set[str]:
        """Name the free variables in some graphs over `values`."""
        found = set(ancestors(graphs))
        return {name for name in self.rvs if self.values[name] in found}

    def inputs_of(self, name: str) -> set[str]:
        """Name the other free variables on which a term, or its transform, depends."""
        graphs = [self.terms[name], self.forward(name)] if name in self.rvs else [self.terms[name]]
        return self.variables_in(graphs) - {name}

    def twins_of(self, name: str) -> list[str]:
        """Name the other variables that have one density with this, held by any of their terms."""
        node = self.model[name].owner
        return [rv.name for rv in self.model.basic_RVs if rv.owner is node and rv.name != name]

    def _placeholders(self, points: Points) -> dict[str, Any]:
        # pt.tensor tries to read a name as a dtype, and fails on some, such as Bambi's "1|g".
        return {
            name: pt.TensorType(rv.dtype, points[name].shape[1:])(name)
            for name, rv in self.rvs.items()
        }

    def _terms(self) -> dict[str, Any]:
        model = self.model
        self._rvs_to_values = {rv: model.rvs_to_values[rv] for rv in model.observed_RVs} | {
            rv: labelled_like(rv, self.values[name]) for name, rv in self.rvs.items()
        }
        rvs = model.free_RVs + model.observed_RVs
        try:
            graphs = transformed_conditional_logp(
                rvs, rvs_to_values=self._rvs_to_values, rvs_to_transforms={}
            )
        except (NotImplementedError, RuntimeError, ValueError) as error:
            raise EvidenceError(
                f"PyMC cannot give this model's log density, which an evidence needs: {error}"
            ) from error
        names = [*self.rvs, *self.observed, *self.potentials]
        graphs = [unlabelled(term) for term in graphs + self.over_values(model.potentials)]
        terms = dict(zip(names, graphs, strict=True))
        for name, term in terms.items():
            if any(isinstance(variable.type, RandomType) for variable in ancestors([term])):
                raise EvidenceError(
                    f"The log density of {name} is itself random, as with pm.Minibatch or "
                    "pm.Simulator. An evidence needs the exact likelihood of all the data."
                )
        return terms

    def _stretch_in_other_terms(self, anchors: Anchors) -> None:
        seen = {}
        for name, rv in self.rvs.items():
            if name not in anchors:
                continue
            if (centre := anchors[name]) is None:
                (centre,) = self.over_values([unlabelled(support_point(rv))])
            self._centres[name] = centre
            placeholder = self.values[name]
            seen[name] = pt.specify_shape(self.stretch(name, placeholder), placeholder.type.shape)
            self._rvs_to_values[rv] = labelled_like(rv, seen[name])
        for name, term in self.terms.items():
            others = {self.values[other]: x for other, x in seen.items() if other != name}
            self.terms[name] = clone_replace(term, others)

    def _undo_transform(self, name: str) -> None:
        transform, coordinates = self.transforms[name], self.coordinates[name]
        value = coordinates
        if transform is not None:
            parameters = self._parameters[name]
            graphs = [
                transform.backward(coordinates, *parameters),
                transform.log_jac_det(coordinates, *parameters).sum(),
            ]
            value, self.jacobians[name] = self.over_coordinates(graphs)
        placeholder = self.values[name]
        self._backward[placeholder] = pt.specify_shape(
            value.astype(placeholder.dtype), placeholder.type.shape
        )


def _is_discrete(rv: Any) -> bool:
    """Tell whether a random variable takes whole numbers."""
    return not rv.dtype.startswith("float")
