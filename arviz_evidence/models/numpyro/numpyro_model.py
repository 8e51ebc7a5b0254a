"""A NumPyro program as a `Model`. Each function is compiled on its first use."""

from collections.abc import Callable, Iterator, Sequence
from copy import copy
from functools import partial
from inspect import signature
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from arviz_evidence.common.layout import Layout, Points, count, take
from arviz_evidence.common.ndarrays import Array, Indices, log_or_minus_inf
from arviz_evidence.models.adapter import Axes
from arviz_evidence.models.model import (
    COUNTER,
    STRETCH,
    Anchors,
    Domain,
    Elements,
    Kind,
    Model,
    Observations,
    Part,
    Sums,
    Term,
    Ticks,
    Vocabulary,
    numbers_text,
)
from arviz_evidence.models.numpyro import site_kinds
from arviz_evidence.models.numpyro.idioms import find_idioms
from arviz_evidence.models.numpyro.program import (
    Point,
    Program,
    Site,
    Trace,
    by_element,
    is_scanned,
    log_terms,
)

# The name of an input that is no site of the model.
_GIVEN = " given"


class NumPyroModel(Model):
    """The sites of a program.

    Parameters
    ----------
    undrawn
        The discrete sites whose values are no posterior draws.
    """

    vocabulary = Vocabulary(
        library="NumPyro",
        factor="factor",
        truncation="dist.TruncatedDistribution",
        keep_precision="after numpyro.enable_x64()",
    )

    def __init__(self, program: Program, values: Points, axes: Axes, undrawn: list[str]) -> None:
        self.program = program
        self._axes = axes
        self._undrawn = undrawn
        self._idioms = find_idioms(program)
        self.value_draws = dict(values)
        for name in self._idioms.angles:
            program.arcs[name] = middle = np.angle(np.exp(1j * values[name]).mean(axis=0))
            self.value_draws[name] = middle + np.angle(np.exp(1j * (values[name] - middle)))

        names = [name for name in program.terms if name not in self._idioms.angles.values()]
        with program.precision():
            terms = {name: self._describe(name) for name in names}
        self.terms = dict(sorted(terms.items(), key=lambda item: item[1].part.value))
        self.draws = self._coordinate_draws()
        values_of = [n for n in program.sites if n in program.latent or n not in program.terms]
        self.named = [name for name in values_of if not self.sources(name).intersection(undrawn)]

    def ticks_of(self, name: str) -> Ticks:
        """Return the labels that the fit gives the axes of a site."""
        shape = np.shape(self.program.sites[name]["value"])
        dims = self._axes.dims.get(name) or [None] * len(shape)
        return tuple(
            tuple(map(str, self._axes.coords.get(dim, range(size))))
            for dim, size in zip(dims, shape, strict=True)
        )

    def sources(self, name: str) -> frozenset[str]:
        """Name the latent sites from which a value is computed."""
        return self.program.sources[name].intersection(self.program.latent)

    def value(self, name: str, points: Points) -> Array:
        """Return a site's value."""
        return self.over(("value", name), lambda trace, _: trace[name]["value"], points)

    def coordinates(self, name: str, values: Array, points: Points) -> Array:
        """Transform a latent site's values."""
        if self.terms[name].is_discrete:
            return values

        def forward(trace: Trace, point: Point) -> Any:
            value = self.program.stretch(trace[name], point[_GIVEN], point, power=-1)
            return self.program.to_coordinates(trace[name], value)

        return self.over(("coordinates", name), forward, points | {_GIVEN: values})

    def log_term(self, name: str, points: Points) -> Array:
        """Return a term with its Jacobian."""

        def term(trace: Trace, point: Point) -> Any:
            own, jacobian = self.parts_of(name, trace, point)
            return own + jacobian if self.terms[name].is_elementwise else own.sum() + jacobian.sum()

        return self.over(("term", name), term, points)

    def log_jacobian(self, name: str, points: Points) -> Array:
        """Return the log Jacobian in a latent site's term."""

        def jacobian(trace: Trace, point: Point) -> Any:
            return self.parts_of(name, trace, point)[1].sum()

        return self.over(("jacobian", name), jacobian, points)

    def stated_terms(self, names: Sequence[str], rows: Indices) -> list[Array]:
        """Return terms as NumPyro states them, at some rows of the draws."""

        def terms(trace: Trace, point: Point) -> list[Any]:
            return [self.parts_of(name, trace, point)[0] for name in names]

        return self.over(("stated", *names), terms, take(self.draws, rows))

    def sums(self, groups: Sequence[Sequence[str]]) -> Sums:
        """Compile the sum of each group of terms."""
        return _SiteSums(self, tuple(map(tuple, groups)), are_summed=True)

    def atoms(self, names: Sequence[str]) -> Sums:
        """Compile some terms by element."""
        return _SiteSums(self, (tuple(names),), are_summed=False)

    def elements(self, name: str) -> Elements | None:
        """Return a prior by element, if it is elementwise."""
        if not self.terms[name].is_elementwise:
            return None

        def parts(trace: Trace, point: Point) -> list[Any]:
            value = trace[name]["value"]
            return [*jnp.broadcast_arrays(*self.parts_of(name, trace, point), value)]

        def evaluate(nodes: Array, row: int) -> list[Array]:
            return self.over(("elements", name), parts, self._beside(row, {name: nodes}))

        return Elements(self.draws[name], evaluate)

    def observations(self, name: str) -> Observations:
        """Return an observed site's data, and its term as a function of them."""

        def term(trace: Trace, point: Point) -> Any:
            return log_terms(trace[name] | {"value": point[_GIVEN], "scale": None})

        def evaluate(data: Array, row: int) -> Array:
            return self.over(("observations", name), term, self._beside(row, {_GIVEN: data}))

        return Observations(np.asarray(self.program.sites[name]["value"]), evaluate)

    def simulate(self, name: str, points: Points, rng: np.random.Generator) -> Array | None:
        """Draw values from a prior given its parents."""
        # Single precision holds whole numbers up to 2**24, so a seed is two of those.
        return self._drawn(name, points, rng.integers(2**24, size=(count(points), 2)))

    def centre(self, name: str, points: Points) -> Array | None:
        """Return one fixed draw of a prior: as its scale vanishes, all draws go the same way."""
        return self._drawn(name, points, np.zeros((count(points), 2)))

    def stretched(self, anchors: Anchors) -> Model:
        """Return the model in which some values are stretched."""
        if scanned := [name for name in anchors if is_scanned(self.program.sites[name])]:
            raise NotImplementedError(f"{scanned[0]} is the steps of a scan")
        for name in (name for name, anchor in anchors.items() if anchor is None):
            site_kinds.centre_of(self._fn(name))
        twin = copy(self)
        twin.program = self.program.stretched(anchors)
        twin.draws = self.draws | {STRETCH: np.ones(count(self.draws))}
        return twin

    def domain(self, name: str, rounding: float = 1e-6) -> Domain | None:
        """Return where a distribution's parameters lie beyond their bounds."""
        with self.program.precision():
            suspects = [
                index
                for index, bounded in enumerate(site_kinds.bounded_parameters(self._fn(name)))
                if not self._is_plainly_within(name, *bounded)
            ]
        if not suspects:
            return None

        def is_violated(trace: Trace, point: Point) -> Any:
            bounded = list(site_kinds.bounded_parameters(trace[name]["fn"]))
            tests = [
                jnp.any((value < lowest - rounding) | (value > highest + rounding))
                for value, lowest, highest in (bounded[index] for index in suspects)
            ]
            return jnp.any(jnp.array(tests))

        def over(points: Points) -> Array:
            return self.over(("domain", name), is_violated, points) == 1

        return Domain(self._parents_of_parameters(name, suspects), over)

    def describe(self, name: str) -> str:
        """Write a prior's class, with its parameters if those are fixed."""
        fn = self._fn(name)
        while type(fn).__name__ in ("Independent", "ExpandedDistribution", "MaskedDistribution"):
            fn = fn.base_dist
        if parents := self.terms[name].parents:
            return f"{type(fn).__name__}(f({', '.join(sorted(parents))}))"
        names = [each for each in signature(type(fn)).parameters if each in fn.arg_constraints]
        texts = [numbers_text(np.asarray(getattr(fn, n))) for n in names if hasattr(fn, n)]
        return f"{type(fn).__name__}({', '.join(texts)})"

    def data(self, wanted: Callable[[str, str], bool]) -> Iterator[tuple[str, str, Array]]:
        """Yield the observations."""
        for name in self.observed:
            if wanted("observed_data", name) and not self.sources(name):
                yield "observed_data", name, np.asarray(self.program.sites[name]["value"])

    def stored_terms(self) -> Iterator[tuple[str, str]]:
        """Yield the likelihood's terms, where a converter would have found the same values."""
        for name in self.observed:
            has_draws = not self.terms[name].parents.intersection(self._undrawn)
            if has_draws and not is_scaled(self.program.sites[name]):
                yield "log_likelihood", name

    def unseen_jacobian(self, rows: Indices) -> Array | None:
        """Return zeros, unless we have changed the terms of an idiom."""
        return None if self._idioms.angles or self._idioms.idle else np.zeros(len(rows))

    def over(self, key: Any, function: Callable[[Trace, Point], Any], points: Points) -> Any:
        """Apply a function of a trace and of its coordinates to many points."""
        program = self.program
        return program.over(key, lambda x: function(program.at(x), x), self.completed(points))

    def completed(self, points: Points, state: Points | None = None) -> Points:
        """Give the sites that `points` leaves out their `state`, or else their first draw."""
        n = count(points)
        others = take(self.draws, 0) | (state or {})
        repeated = {name: np.broadcast_to(x, (n, *np.shape(x))) for name, x in others.items()}
        return repeated | points | {COUNTER: np.zeros(n)}

    def parts_of(self, name: str, trace: Trace, point: Point) -> tuple[Any, Any]:
        """Return a site's log density and its log Jacobian, with as little summed as can be."""
        site = trace[name]
        if name in self.program.anchors:
            site = site | {"value": self.program.transform(site)(point[name])}
        own = log_terms(trace[self._idioms.angles[name]] if name in self._idioms.angles else site)
        if name not in self.program.latent:
            return own, jnp.zeros(())
        if self.terms[name].is_discrete:
            is_inside = by_element(site["fn"]).support(site["value"])
            return jnp.where(is_inside, own, -jnp.inf), jnp.zeros(())
        transform = self.program.transform(site)
        if self.terms[name].is_elementwise:
            transform = getattr(transform, "base_transform", transform)
        jacobian = transform.log_abs_det_jacobian(point[name], site["value"])
        if (is_idle := self._idioms.idle.get(name)) is not None:
            normal = jax.scipy.stats.norm.logpdf(point[name])
            if not self.terms[name].is_elementwise:
                axes = tuple(range(-site["fn"].event_dim, 0))
                normal, is_idle = normal.sum(axis=axes), np.asarray(is_idle.any(axis=axes))
            jacobian = jnp.where(is_idle, normal, jacobian)
        return own, jacobian

    def _fn(self, name: str) -> Any:
        return self.program.sites[name]["fn"]

    def _beside(self, row: int, points: Points) -> Points:
        return self.completed(points, take(self.draws, row))

    def _describe(self, name: str) -> Term:
        idioms = self._idioms
        site = self.program.sites[name]
        fn = site["fn"]
        inputs = self.program.inputs[idioms.angles.get(name, name)]
        parents = inputs.intersection(self.program.latent) - {name}
        twins = frozenset(n for pair in idioms.imputed.items() if name in pair for n in pair) - {
            name
        }
        if name not in self.program.latent:
            if type(fn).__name__ == "Unit" or (self.sources(name) and not twins):
                return Term(Part.FACTOR, parents)
            # NumPyro's own likelihoods are trusted, as a user's own class is not.
            kind = Kind.UNCHECKED if site_kinds.kind_of(fn) is Kind.UNCHECKED else Kind.NORMALISED
            return Term(Part.OBSERVED, parents, kind, fn.support.is_discrete, twins=twins)

        kind = Kind.NORMALISED if name in idioms.angles else self._kind_of_prior(site)
        is_cut = site_kinds.has_another_support(fn)
        is_bounded_flat = kind is Kind.FLAT and not site_kinds.is_whole_line(fn) and not twins
        is_idiom = name in (*idioms.angles, *idioms.idle, *idioms.imputed)
        return Term(
            Part.FREE,
            parents,
            kind,
            is_discrete=fn.support.is_discrete,
            is_elementwise=not by_element(fn).event_shape and not is_scanned(site),
            cut="the support given to it" if is_cut or is_bounded_flat else "",
            can_simulate=kind is Kind.NORMALISED and not is_idiom and not is_scanned(site),
            is_clipped=site_kinds.is_logistic(fn),
            twins=twins,
            is_imputed=bool(twins),
        )

    def _kind_of_prior(self, site: Site) -> Kind:
        fn = site["fn"]
        if site_kinds.has_point_masses(fn) and not fn.support.is_discrete:
            return Kind.POINT_MASSES
        if site["name"] not in self._idioms.idle and not site_kinds.mask_of(fn).all():
            return Kind.FLAT
        return max(site_kinds.kind_of(fn), Kind.UNCHECKED if is_scaled(site) else Kind.NORMALISED)

    def _coordinate_draws(self) -> Points:
        program = self.program

        def forward(point: Point) -> Point:
            trace = program.at_values(point)
            return {name: program.to_coordinates(trace[name], point[name]) for name in self.free}

        if not self.free:
            return dict(self.value_draws)
        found = program.over("forward", forward, self.value_draws)
        # The sampler wandered freely over idle elements, which we give a standard normal density.
        for name, is_idle in self._idioms.idle.items():
            normals = np.random.default_rng(0).standard_normal(found[name].shape)
            found[name] = np.where(is_idle, normals, found[name])
        return {name: found[name] for name in self.free}

    def _drawn(self, name: str, points: Points, seeds: Array) -> Array | None:
        def draw(trace: Trace, point: Point) -> Any:
            first, second = point[_GIVEN].astype(jnp.uint32)
            key = jax.random.fold_in(jax.random.key(first), second)
            site = trace[name]
            value = site["fn"].sample(key, site["kwargs"].get("sample_shape", ()))
            return self.program.stretch(site, value, point)

        if is_scanned(self.program.sites[name]) or self.terms[name].kind is Kind.FLAT:
            return None
        try:
            return self.over(("draw", name), draw, points | {_GIVEN: seeds})
        except NotImplementedError:
            return None

    def _is_plainly_within(self, name: str, value: Any, lowest: Any, highest: Any) -> bool:
        """Tell whether a parameter is a constant, or a parent whose own support keeps it within."""
        if not isinstance(value, jax.Array):
            return not isinstance(lowest, jax.Array)
        for parent in self.terms[name].parents:
            site = self.program.sites[parent]
            if np.array_equal(np.unique(site["value"]), np.unique(value)):
                support = getattr(site["fn"].support, "base_constraint", site["fn"].support)
                is_above = np.all(getattr(support, "lower_bound", -np.inf) >= lowest)
                return bool(is_above and np.all(getattr(support, "upper_bound", np.inf) <= highest))
        return False

    def _parents_of_parameters(self, name: str, indices: list[int]) -> frozenset[str]:
        def outputs(**values: Any) -> Any:
            trace = self.program.at_values(values)
            bounded = list(site_kinds.bounded_parameters(trace[name]["fn"]))
            return sum(jnp.sum(bounded[index][0] - bounded[index][1]) for index in indices)

        return self.program.provenance(outputs).intersection(self.program.latent)


class _SiteSums(Sums):
    """Groups of a model's terms: the sum of each, or else every part of the one group."""

    def __init__(
        self, model: NumPyroModel, groups: tuple[tuple[str, ...], ...], are_summed: bool
    ) -> None:
        self._model = model
        self._groups = groups
        self._are_summed = are_summed
        # About this many elements are computed for each one of a site.
        self.cost = 6.0 * model.program.size

    def __call__(self, points: Points, state: Points) -> list[Array]:
        points = self._model.completed(points, state)
        arrays = self._model.over(("sums", self._groups, self._are_summed), self._arrays, points)
        return [log_or_minus_inf(array) for array in arrays]

    def gradient(
        self, layout: Layout, points: Points, state: Points, weights: Sequence[Array] = ()
    ) -> Array:
        given = {f"{_GIVEN} {index}": weight for index, weight in enumerate(weights)}
        points = self._model.completed(points, state) | given
        key = "gradient", self._groups, self._are_summed, len(given)
        try:
            slopes = self._model.program.over(key, partial(self._slopes, list(given)), points)
        except (NotImplementedError, ValueError):  # JAX cannot differentiate a loop in reverse.
            return np.full((count(points), layout.size), np.nan)
        return layout.join(slopes)

    def _arrays(self, trace: Trace, point: Point) -> list[Any]:
        groups = [
            [part for name in names for part in self._model.parts_of(name, trace, point)]
            for names in self._groups
        ]
        if not self._are_summed:
            return groups[0]
        return [sum((part.sum() for part in parts), jnp.zeros(())) for parts in groups]

    def _slopes(self, weights: list[str], point: Point) -> Point:
        def total(continuous: Point) -> Any:
            moved = point | continuous
            arrays = self._arrays(self._model.program.at(moved), moved)
            factors = [point[name] for name in weights] or [1.0] * len(arrays)
            return sum((x * factor).sum() for x, factor in zip(arrays, factors, strict=True))

        return jax.grad(total)({name: point[name] for name in self._model.continuous})


def is_scaled(site: Site) -> bool:
    """Tell whether a site's density is raised to a power."""
    return site["scale"] is not None and bool(np.any(np.asarray(site["scale"]) != 1))
