"""A PyMC model's graph as a `Model`. Each function is built on its first use."""

import re
from collections.abc import Callable, Iterator, Sequence
from copy import copy
from typing import Any

import cloudpickle
import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import support_point
from pymc.distributions.transforms import Ordered, log
from pymc.printing import str_for_dist
from pytensor.graph import Constant, clone_replace, graph_replace
from pytensor.graph.op import HasInnerGraph
from pytensor.graph.traversal import ancestors
from pytensor.tensor.random.type import RandomType

from arviz_evidence.common.layout import Points, count, take
from arviz_evidence.common.ndarrays import Array, Indices
from arviz_evidence.errors import EvidenceError
from arviz_evidence.findings import Findings
from arviz_evidence.models.model import (
    STRETCH,
    Anchors,
    Domain,
    Elements,
    Model,
    Observations,
    Sums,
    Ticks,
    Vocabulary,
    numbers_text,
)
from arviz_evidence.models.pymc.catalogue.closed_forms import closed_form_log_masses
from arviz_evidence.models.pymc.catalogue.descriptions import describe
from arviz_evidence.models.pymc.catalogue.parameter_checks import violations_of
from arviz_evidence.models.pymc.evaluation.batched import (
    BatchedFunction,
    plain_graph,
    stabilised,
)
from arviz_evidence.models.pymc.evaluation.interpreter import (
    DOMAIN_ERRORS,
    Interpreter,
    building_graphs,
)
from arviz_evidence.models.pymc.evaluation.rules import Stream
from arviz_evidence.models.pymc.graph import ModelGraph
from arviz_evidence.models.pymc.graph_sums import GraphSums, atoms_of, check_against_pytensor
from arviz_evidence.models.pymc.value_transforms import (
    chained,
    labelled_like,
    steps_of,
    unlabelled,
)

# The name of an input that is no variable of the model.
_GIVEN = " given"


class PyMCModel(Model):
    """The numbers behind a `ModelGraph`."""

    vocabulary = Vocabulary(
        library="PyMC",
        factor="Potential",
        truncation="pm.Truncated",
        keep_precision='with idata_kwargs={"include_transformed": True}',
    )

    def __init__(self, graph: ModelGraph) -> None:
        self.graph = graph
        self.value_draws = graph.draws
        self.draws = graph.coordinate_draws
        with building_graphs():
            self.terms = {name: describe(graph, name) for name in graph.terms}
        self.named = [variable.name for variable in graph.model.unobserved_RVs if variable.name]
        self._built: dict[tuple[str, str], Any] = {}

    def __getstate__(self) -> bytes:
        return cloudpickle.dumps(vars(self) | {"_built": {}})

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(cloudpickle.loads(state))

    def ticks_of(self, name: str) -> Ticks:
        """Return the labels that the model gives the axes of a value."""
        model = self.graph.model
        if name in self.value_draws:
            shape = self.value_draws[name].shape[1:]
        elif _is_random(model[name], given=model.basic_RVs):
            return ()
        elif None in (shape := model[name].type.shape):
            shape = self.value(name, take(self.draws, [0])).shape[1:]
        dims = model.named_vars_to_dims.get(name) or [None] * len(shape)
        return tuple(
            tuple(map(str, model.coords.get(dim) or range(size)))
            for dim, size in zip(dims, shape, strict=True)
        )

    def sources(self, name: str) -> frozenset[str]:
        """Name the free variables from which a value is computed."""
        return frozenset(self.graph.variables_in([self._symbolic_value(name)]))

    def value(self, name: str, points: Points) -> Array:
        """Return the values of a free variable or a Deterministic."""
        if name in points and self._is_its_own_coordinates(name):
            return points[name]
        function = self._once("value", name, lambda: self._function(self._symbolic_value(name)))
        return self._run(function, points)

    def coordinates(self, name: str, values: Array, points: Points) -> Array:
        """Transform a free variable's values."""
        graph = self.graph
        if self._is_its_own_coordinates(name):
            return values

        def build() -> BatchedFunction:
            given = graph.values[name].type()
            output = graph.stretch(name, given, power=-1)
            if (transform := graph.transforms[name]) is not None:
                output = transform.forward(output, *graph.parameters(name))
            (output,) = graph.over_coordinates([output])
            example = graph.coordinate_draws | {_GIVEN: graph.draws[name]}
            return BatchedFunction(graph.coordinates | {_GIVEN: given}, [output], example)

        return self._run(self._once("coordinates", name, build), points | {_GIVEN: values})

    def log_term(self, name: str, points: Points) -> Array:
        """Return a term with its Jacobian."""
        graph = self.graph

        def build() -> BatchedFunction:
            if not self.terms[name].is_elementwise:
                return graph.stable_function([graph.log_density([name])])
            by_element = graph.terms[name] + graph.jacobian_by_element(name)
            return graph.stable_function(graph.over_coordinates([by_element]))

        return self._run(self._once("term", name, build), points)

    def log_jacobian(self, name: str, points: Points) -> Array:
        """Return the log Jacobian in a free variable's term."""
        if (jacobian := self.graph.jacobians.get(name)) is None:
            return np.zeros(count(points))
        function = self._once("jacobian", name, lambda: self.graph.stable_function([jacobian]))
        return self._run(function, points)

    def stated_terms(self, names: Sequence[str], rows: Indices) -> list[Array]:
        """Return terms as PyMC states them, at some rows of the draws."""
        function = self.graph.function([self.graph.terms[name] for name in names])
        return function(take(self.value_draws, rows))

    def sums(self, groups: Sequence[Sequence[str]]) -> Sums:
        """Compile the sum of each group of terms."""
        graph = self.graph

        def build() -> GraphSums:
            return GraphSums(graph, [graph.log_density(names) for names in groups])

        return self._once("sums", repr(groups), build).beside(take(self.draws, 0))

    def atoms(self, names: Sequence[str]) -> Sums:
        """Compile some terms, with the sums at the top of each undone."""
        graph = self.graph

        def build() -> GraphSums:
            atoms = [atom for name in names for atom in atoms_of(graph.terms[name])]
            jacobians = [graph.jacobians[name] for name in names if name in graph.jacobians]
            return GraphSums(graph, [*graph.over_coordinates(atoms), *jacobians])

        return self._once("atoms", repr(names), build).beside(take(self.draws, 0))

    def check_compiled(self, parts: Sequence[Sums], names: Sequence[str]) -> Findings:
        """Compare our evaluation of the graph with PyTensor's own."""
        return self._once("check", "", lambda: check_against_pytensor(self.graph, parts, names))

    def elements(self, name: str) -> Elements | None:
        """Return a prior by element, over the coordinates that precede any ordering."""
        graph = self.graph
        steps = steps_of(graph.transforms[name])
        order = 0
        if steps and isinstance(steps[-1], Ordered):
            ordering = steps.pop()
            order = 1 if ordering.ascending else -1
            steps += [log] if ordering.positive else []

        examples = self.value_draws
        placeholder = graph.values[name]
        term = graph.terms[name]
        node = value = placeholder.type()
        forward = placeholder
        with building_graphs():
            jacobian = pt.zeros(placeholder.type.shape)
            if (transform := chained(steps)) is not None:
                forward = transform.forward(placeholder, *graph.parameters(name))
                value = transform.backward(node, *graph.parameters(name))
                jacobian = transform.log_jac_det(node, *graph.parameters(name))
            if not term.ndim == jacobian.ndim == placeholder.ndim:
                return None
            draws, terms = graph.function([forward, term])(examples)
            if not draws.shape == terms.shape == examples[name].shape:
                return None
            value = pt.specify_shape(value.astype(node.dtype), node.type.shape)
            density = graph_replace(term, [(placeholder, value)], strict=False)
            source = stabilised(graph.values | {_GIVEN: node}, [density, jacobian, value])
            function = BatchedFunction(*source, examples | {_GIVEN: draws})
        return Elements(draws, lambda x, row: function({_GIVEN: x}, take(examples, row)), order)

    def observations(self, name: str) -> Observations:
        """Return an observed variable's data, and its term as a function of them."""
        graph = self.graph
        examples = self.value_draws
        rv = graph.model[name]
        data = self._evaluated(graph.model.rvs_to_values[rv])
        with building_graphs():
            value = pt.TensorType(rv.dtype, data.shape)()
            given = rv.owner.op.make_node(*graph.over_values(rv.owner.inputs)).outputs[rv.index]
            term = unlabelled(pm.logp(given, labelled_like(rv, value), warn_rvs=False))
            example = take(examples, [0]) | {_GIVEN: data[None]}
            function = BatchedFunction(graph.values | {_GIVEN: value}, [term], example)
        return Observations(data, lambda x, row: function({_GIVEN: x}, take(examples, row))[0])

    def simulate(self, name: str, points: Points, rng: np.random.Generator) -> Array | None:
        """Draw values from a prior given its parents."""
        if (sampler := self._once("simulate", name, lambda: self._sampler(name))) is None:
            return None
        interpreter, n_generators = sampler
        n = count(points)
        given = take(self.draws, 0) | points
        names = self.graph.coordinates
        arguments = [Stream(rng, n)] * n_generators + [given[other] for other in names]
        is_stacked = [True] * n_generators + [other in points for other in names]
        try:
            with np.errstate(all="ignore"):
                (values,) = interpreter(arguments, is_stacked)
        except (NotImplementedError, TypeError, *DOMAIN_ERRORS):
            return None
        return values if values.shape == (n, *self.value_draws[name].shape[1:]) else None

    def centre(self, name: str, points: Points) -> Array | None:
        """Return PyMC's support point of a prior."""

        def build() -> BatchedFunction | None:
            try:
                point = unlabelled(support_point(self.graph.rvs[name]))
            except NotImplementedError:
                return None
            (point,) = self.graph.over_values([point])
            return None if _is_random(point) else self._function(self.graph.stretch(name, point))

        function = self._once("centre", name, build)
        return None if function is None else self._run(function, points)

    def stretched(self, anchors: Anchors) -> Model:
        """Return the model in which some values are stretched."""
        draws = self.value_draws | {STRETCH: np.ones(count(self.draws))}
        twin = copy(self)
        twin.graph = ModelGraph(self.graph.model, draws, anchors)
        twin.value_draws = twin.graph.draws
        twin.draws = twin.graph.coordinate_draws
        twin.draws.update(self.draws)
        twin._built = {}
        return twin

    def domain(self, name: str) -> Domain | None:
        """Return where the checks that PyMC makes of a distribution's parameters fail."""
        with building_graphs():
            if not (violations := violations_of(self.graph, name)):
                return None
            function = self._function(pt.any(pt.stack(violations)))
        parents = frozenset(self.graph.variables_in(violations))
        return Domain(parents, lambda points: self._run(function, points) == 1)

    def describe(self, name: str) -> str:
        """Write a prior as PyMC prints it, with the numbers in its constant arrays."""
        rv = self.graph.rvs[name]
        with building_graphs():
            text = str_for_dist(rv, formatting="plain").partition(" ~ ")[2]
        constants = [x.data for x in rv.owner.inputs[2:] if isinstance(x, Constant)]
        arrays = [x for x in constants if isinstance(x, np.ndarray) and x.size > 1]
        if text.count("<constant>") == len(arrays):
            for array in arrays:
                text = text.replace("<constant>", numbers_text(array), 1)
        # PyMC prints a location for its halved families, which its users never write.
        return re.sub(r"^(HalfNormal|HalfCauchy)\(0, ", r"\1(", text)

    def closed_form_masses(self, name: str) -> Array | None:
        """Return the log integral of an LKJ, CAR or ICAR density as PyMC states it."""
        return closed_form_log_masses(self.graph, name)

    def data(self, wanted: Callable[[str, str], bool]) -> Iterator[tuple[str, str, Array]]:
        """Yield the observations, and each pm.Data that the density uses."""
        model = self.graph.model
        used = set(ancestors(model.basic_RVs + model.potentials))
        variables = [
            ("observed_data", rv.name, model.rvs_to_values[rv]) for rv in model.observed_RVs
        ]
        variables += [("constant_data", x.name, x) for x in model.data_vars if x in used]
        for group, name, variable in variables:
            if wanted(group, name):
                yield group, name, self._evaluated(variable)

    def unseen_jacobian(self, rows: Indices) -> Array:
        """Return the Jacobians of the transforms that we added or changed."""
        jacobians = [self.graph.jacobians[name] for name in self.graph.retransformed]
        if not jacobians:
            return np.zeros(len(rows))
        return np.sum(self.graph.stable_function(jacobians)(take(self.draws, rows)), axis=0)

    def stored_coordinates_name(self, name: str) -> str | None:
        """Return the name of PyMC's transformed value, if the transform is still PyMC's."""
        graph = self.graph
        is_own = name not in graph.retransformed
        return graph.model.rvs_to_values[graph.rvs[name]].name if is_own else None

    def _is_its_own_coordinates(self, name: str) -> bool:
        graph = self.graph
        return graph.transforms[name] is None and not graph.is_stretched(name)

    def _once(self, job: str, name: str, build: Callable[[], Any]) -> Any:
        if (job, name) not in self._built:
            with building_graphs():
                self._built[job, name] = build()
        return self._built[job, name]

    def _run(self, function: BatchedFunction, points: Points) -> Array:
        left_out = {name: x[0] for name, x in self.draws.items() if name not in points}
        return function(points, left_out)[0]

    def _function(self, output: Any) -> BatchedFunction:
        """Make a function of the coordinates from a graph over the values."""
        graph = self.graph
        return BatchedFunction(
            graph.coordinates, graph.over_coordinates([output]), graph.coordinate_draws
        )

    def _evaluated(self, variable: Any) -> Array:
        """Return data, which are nearly always a constant or a shared variable."""
        if variable.owner is None:
            return np.asarray(variable.data if hasattr(variable, "data") else variable.get_value())
        with building_graphs():
            function = self.graph.function(self.graph.over_values([unlabelled(variable)]))
        return function(take(self.value_draws, [0]))[0][0]

    def _symbolic_value(self, name: str) -> Any:
        graph = self.graph
        if name in graph.rvs:
            return graph.stretch(name, graph.values[name])
        (value,) = self._once(
            "graph", name, lambda: graph.over_values([unlabelled(graph.model[name])])
        )
        if _is_random(value):
            raise EvidenceError(f"{name} is random even given the parameters. Test a parameter.")
        return value

    def _sampler(self, name: str) -> tuple[Interpreter, int] | None:
        """Return a variable's own random graph, and the number of generators that it takes."""
        graph = self.graph
        rv = graph.rvs[name]
        own = rv.owner.clone().outputs[rv.index]
        (draw,) = graph.over_values([unlabelled(own)])
        (draw,) = graph.over_coordinates([graph.stretch(name, draw)])
        generators = {
            variable: variable.type()
            for variable in ancestors([draw], blockers=graph.model.basic_RVs)
            if variable.owner is None and isinstance(variable.type, RandomType)
        }
        inputs = [*generators.values(), *graph.coordinates.values()]
        random_graph = plain_graph(inputs, clone_replace([draw], generators))
        if any(isinstance(node.op, HasInnerGraph) for node in random_graph.apply_nodes):
            return None
        return Interpreter(random_graph), len(generators)


def _is_random(variable: Any, given: Sequence[Any] = ()) -> bool:
    return any(isinstance(v.type, RandomType) for v in ancestors([variable], blockers=given))
