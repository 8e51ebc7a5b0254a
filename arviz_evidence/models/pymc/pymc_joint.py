"""A PyMC or Bambi model, variable by variable."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pytensor.tensor as pt
import xarray as xr
from pymc.distributions.distribution import support_point
from pytensor.graph import clone_replace
from pytensor.graph.op import HasInnerGraph
from pytensor.graph.traversal import ancestors
from pytensor.tensor.random.type import RandomType

from arviz_evidence.common.layout import Layout, Points, count, take
from arviz_evidence.common.ndarrays import Array, thinned
from arviz_evidence.errors import EvidenceError
from arviz_evidence.inputs.fit import Fit
from arviz_evidence.inputs.labelled import by_row
from arviz_evidence.models import Model
from arviz_evidence.models.joint import Prior, Ticks, ticks_of
from arviz_evidence.models.pymc.assemble import read_model
from arviz_evidence.models.pymc.evaluation.batched import (
    BatchedFunction,
    building_graphs,
    plain_graph,
)
from arviz_evidence.models.pymc.evaluation.interpreter import DOMAIN_ERRORS, Interpreter
from arviz_evidence.models.pymc.evaluation.rules import Stream
from arviz_evidence.models.pymc.graph import ModelGraph
from arviz_evidence.models.pymc.model_draws import in_model_order
from arviz_evidence.models.pymc.prior_constants.kinds import Kind
from arviz_evidence.models.pymc.value_transforms import unlabelled
from arviz_evidence.sample import Sample

# A share of a draw's spread that allows for single precision.
_TOLERANCE = 1e-3  # Arbitrary.


def read_joint(
    fit: Fit,
    model: Model,
    var_names: Sequence[str] | None,
    prior_potentials: Sequence[str] | None,
    allow_improper: bool,
    rng: np.random.Generator,
) -> "PyMCJoint":
    """Read a fit by its model."""
    sample, graph, fit = read_model(fit, model, var_names, prior_potentials, allow_improper, rng)
    is_bambi = graph.model is not model
    return PyMCJoint(sample, graph, fit.posterior, prior_potentials or (), is_bambi)


class PyMCJoint:
    """The `Joint` of a PyMC model. Each function is built on its first use."""

    def __init__(
        self,
        sample: Sample,
        graph: ModelGraph,
        posterior: xr.Dataset,
        prior_potentials: Sequence[str],
        is_bambi: bool,
    ) -> None:
        self.sample, self.draws, self._graph = sample, graph.coordinate_draws, graph
        self.grid = posterior.sizes["chain"], posterior.sizes["draw"]
        self.relabelled = frozenset(getattr(sample.density, "names", ()))
        self._posterior, self._potentials, self._is_bambi = posterior, prior_potentials, is_bambi
        self._first = take(self.draws, 0)
        self._built: dict[tuple[str, str], Any] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_built": {}}

    @cached_property
    def priors(self) -> dict[str, Prior]:
        graph, priors = self._graph, {}
        for name, rv in graph.rvs.items():
            law = graph.laws[name]
            is_known = law.kind(rv) is Kind.NORMALISED and not graph.twins_of(name)
            shapes = {self.draws[name].ndim - 1, graph.terms[name].ndim, self._jacobian(name).ndim}
            priors[name] = Prior(
                frozenset(graph.inputs_of(name)),
                is_plain=is_known and name not in graph.restricted,
                is_elementwise=len(shapes) == 1 and not (law.is_joint and shapes != {0}),
                is_discrete=name in graph.discrete,
            )
        return priors | {name: Prior(frozenset(graph.inputs_of(name))) for name in self._potentials}

    @cached_property
    def ticks(self) -> dict[str, Ticks]:
        graph = self._graph
        return {v.name: self._ticks(v.name) for v in graph.model.unobserved_RVs if v.name}

    def sources(self, name: str) -> frozenset[str]:
        """Name the free variables from which a value is computed."""
        graph = self._graph
        if name in graph.rvs:
            shift = self._shift(name)
            return frozenset([name, *(shift[0].shapes if shift else ())])
        found = set(ancestors([self._value(name)]))
        return frozenset(other for other, value in graph.values.items() if value in found)

    def value(self, name: str, points: Points) -> Array:
        """Return a value, as the fit reports it."""
        value = self._sampled(name, points)
        if name in self._graph.rvs and (shift := self._shift(name)):
            layout, coefficients = shift
            slopes = layout.join({other: self._sampled(other, points) for other in layout.shapes})
            value = value + (slopes @ coefficients).reshape(value.shape)
        return value

    def coordinates(self, name: str, values: Array, points: Points) -> Array:
        """Transform a free variable's values."""
        graph = self._graph
        if (transform := graph.transforms[name]) is None:
            return values

        def build() -> BatchedFunction:
            given = graph.values[name].type()
            parameters = graph.over_coordinates(graph.parameters(name))
            outputs = [transform.forward(given, *parameters)]
            example = self.draws | {"": graph.draws[name]}
            return BatchedFunction(graph.coordinates | {"": given}, outputs, example)

        return self._run(self._once("coordinates", name, build), points | {"": values})

    def log_prior(self, name: str, points: Points) -> Array:
        """Return a prior's log density over coordinates."""
        graph = self._graph

        def build() -> BatchedFunction:
            if not self.priors[name].is_elementwise:
                return graph.stable_function([graph.log_density([name])])
            return graph.stable_function(
                graph.over_coordinates([graph.terms[name] + self._jacobian(name)])
            )

        return self._run(self._once("log_prior", name, build), points)

    def centre(self, name: str, points: Points) -> Array | None:
        """Return PyMC's support point of a prior."""

        def build() -> BatchedFunction | None:
            try:
                point = unlabelled(support_point(self._graph.rvs[name]))
            except NotImplementedError:
                return None
            (point,) = self._graph.over_values([point])
            is_random = any(isinstance(v.type, RandomType) for v in ancestors([point]))
            return None if is_random else self._function(point)

        function = self._once("centre", name, build)
        return None if function is None else self._run(function, points)

    def simulate(self, name: str, points: Points, rng: np.random.Generator) -> Array | None:
        """Draw values from a prior given its parents."""
        if (sampler := self._once("simulate", name, lambda: self._sampler(name))) is None:
            return None
        interpreter, n_generators = sampler
        n, given = count(points), self._first | points
        arguments = [Stream(rng, n)] * n_generators + [given[other] for other in self.draws]
        stacked = [True] * n_generators + [other in points for other in self.draws]
        try:
            with np.errstate(all="ignore"):
                (values,) = interpreter(arguments, stacked)
        except (NotImplementedError, TypeError, *DOMAIN_ERRORS):
            return None
        return values if values.shape == (n, *self._graph.draws[name].shape[1:]) else None

    def _sampler(self, name: str) -> tuple[Interpreter, int] | None:
        graph = self._graph
        rv, model = graph.rvs[name], graph.model
        own = rv.owner.clone().outputs[rv.index]
        (draw,) = graph.over_coordinates(graph.over_values([unlabelled(own)]))
        generators = {
            v: v.type()
            for v in ancestors([draw], blockers=model.basic_RVs)
            if v.owner is None and isinstance(v.type, RandomType)
        }
        inputs = [*generators.values(), *graph.coordinates.values()]
        random_graph = plain_graph(inputs, clone_replace([draw], generators))
        if any(isinstance(node.op, HasInnerGraph) for node in random_graph.apply_nodes):
            return None
        return Interpreter(random_graph), len(generators)

    def _once(self, job: str, name: str, build: Callable[[], Any]) -> Any:
        if (job, name) not in self._built:
            with building_graphs():
                self._built[job, name] = build()
        return self._built[job, name]

    def _run(self, function: BatchedFunction, points: Points) -> Array:
        return function(points, {n: x for n, x in self._first.items() if n not in points})[0]

    def _function(self, output: Any) -> BatchedFunction:
        graph = self._graph
        return BatchedFunction(graph.coordinates, graph.over_coordinates([output]), self.draws)

    def _value(self, name: str) -> Any:
        graph = self._graph
        if name in graph.rvs:
            return graph.values[name]
        value = self._once(
            "graph", name, lambda: graph.over_values([unlabelled(graph.model[name])])[0]
        )
        if any(isinstance(v.type, RandomType) for v in ancestors([value])):
            raise EvidenceError(f"{name} is random even given the parameters. Test a parameter.")
        return value

    def _sampled(self, name: str, points: Points) -> Array:
        if name in points and self._graph.transforms[name] is None:
            return points[name]
        return self._run(
            self._once("value", name, lambda: self._function(self._value(name))), points
        )

    def _jacobian(self, name: str) -> Any:
        """Return the log Jacobian before any sum, over values and coordinates."""
        graph = self._graph
        if (transform := graph.transforms[name]) is None:
            return pt.zeros(graph.coordinates[name].type.shape)
        with building_graphs():
            return transform.log_jac_det(graph.coordinates[name], *graph.parameters(name))

    def _ticks(self, name: str) -> Ticks:
        model = self._graph.model
        if name in self._posterior:
            return ticks_of(in_model_order(self._posterior[name], model))
        if any(isinstance(v.type, RandomType) for v in self._inputs_beyond_parameters(name)):
            return ()
        shape = self._sampled(name, take(self.draws, [0])).shape[1:]
        dims = model.named_vars_to_dims.get(name) or [None] * len(shape)
        return tuple(
            tuple(map(str, model.coords.get(dim) or range(size)))
            for dim, size in zip(dims, shape, strict=True)
        )

    def _inputs_beyond_parameters(self, name: str) -> Any:
        model = self._graph.model
        return ancestors([model[name]], blockers=model.basic_RVs)

    def _shift(self, name: str) -> tuple[Layout, Array] | None:
        """Find how Bambi moved an intercept after sampling: a linear function of the slopes."""
        if not self._is_bambi or name not in self._posterior:
            return None
        return self._once("shift", name, lambda: self._fitted_shift(name))

    def _fitted_shift(self, name: str) -> tuple[Layout, Array] | None:
        graph = self._graph
        sampled = graph.draws[name]
        gap = by_row(in_model_order(self._posterior[name], graph.model)) - sampled
        limit = _TOLERANCE * sampled.std(axis=0).min()
        if np.quantile(np.abs(gap), 0.99) <= 1e-6 * limit:
            return None
        # Bambi writes a bar in the name of every group effect, unless it has an alias.
        names = [n for n in graph.continuous if n != name and "|" not in n]
        layout = Layout({n: graph.draws[n].shape[1:] for n in names})
        rows = thinned(len(gap), max(4 * layout.size, 200))
        design, gap = layout.join(take(graph.draws, rows)), gap[rows].reshape(len(rows), -1)
        coefficients = np.linalg.lstsq(design, gap)[0]
        if np.quantile(np.abs(design @ coefficients - gap), 0.9) > limit:
            raise EvidenceError(
                f"Bambi moved {name} after sampling in a way that we cannot follow. Fit the model "
                "with center_predictors=False."
            )
        matters = np.abs(coefficients).max(axis=1) * design.std(axis=0) > 1e-3 * limit
        used = {n: c.ravel() for n, c in layout.columns.items() if matters[c].any()}
        if not used:
            return None
        kept = np.concatenate(list(used.values()))
        return Layout({n: layout.shapes[n] for n in used}), coefficients[kept]
