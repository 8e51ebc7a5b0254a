"""A NumPyro model's density over a row of real numbers, with its discrete sites summed out."""

from collections.abc import Sequence
from functools import partial
from itertools import product
from math import prod
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.distributions import biject_to, constraints

from arviz_evidence.common.formatting import name_some
from arviz_evidence.common.layout import Layout, Points, take
from arviz_evidence.common.ndarrays import Array, PointFunction
from arviz_evidence.errors import EvidenceError
from arviz_evidence.models.numpyro.program import Point, Program, double_precision, log_terms
from arviz_evidence.models.symmetry.search import Space, SplitDensity

_MOST_STATES = 4096
_CHECKED_STATES = 32
# Arbitrary: the elements that a site's log density computes for each of its own.
_WORK_PER_ELEMENT = 6


class SiteDensity(SplitDensity):
    """The log density over the continuous sites' coordinates."""

    has_gradient = has_exact_gradient = True

    def __init__(self, program: Program, draws: Points, prior: list[str]) -> None:
        self.program, self._prior = program, prior
        self.layout = Layout({name: draws[name].shape[1:] for name in program.continuous})
        self.hierarchical = frozenset(name for name in program.continuous if program.inputs[name])
        self._states, self._by_element = self._plan(take(draws, 0))
        self._width = len(next(iter(self._states.values()), [0]))
        self.cost = float(_WORK_PER_ELEMENT * program.size * self._width)

    def __call__(self, matrix: Array) -> Array:
        """Return the log density."""
        return self.with_prior(matrix)[0]

    def with_prior(self, matrix: Array) -> tuple[Array, Array]:
        """Return the log density, and the log prior."""
        if not len(matrix):
            return np.zeros(0), np.zeros(0)
        total, prior = self._over("density", self._density, matrix)
        return np.where(np.isfinite(total), total, -np.inf), prior

    def log_prior(self, matrix: Array) -> Array:
        """Return the log prior."""
        return self.with_prior(matrix)[1]

    def gradient_by(self, names: Sequence[str]) -> PointFunction:
        """Return the gradient by some of the continuous sites."""
        return partial(self._gradient, Layout({n: self.layout.shapes[n] for n in names}))

    def _gradient(self, layout: Layout, matrix: Array) -> Array:
        try:
            slopes = self._over("gradient", jax.grad(lambda x: self._density(x)[0]), matrix)
        except (NotImplementedError, ValueError):  # JAX cannot differentiate a loop in reverse.
            return np.full((len(matrix), layout.size), np.nan)
        return layout.join(slopes)

    def _over(self, key: str, function: Any, matrix: Array) -> Any:
        points = self.layout.split(matrix) or {"": np.zeros(len(matrix))}
        return self.program.over(key, function, points, self._width)

    def _density(self, point: Point) -> tuple[Any, Any]:
        if not self._states:
            return self._at_state(point, {})[:2]
        totals, priors, elements = jax.vmap(partial(self._at_state, point))(self._states)
        if not self._by_element:
            return jax.nn.logsumexp(totals), priors[0]
        return totals[0] + jax.nn.logsumexp(elements, axis=0).sum(), priors[0]

    def _at_state(self, point: Point, state: Point) -> tuple[Any, Any, Any]:
        """Return the sum of the terms, the prior, and those left out of the sum, by element."""
        program, point = self.program, point | state
        trace = program.at(point)
        rest = [name for name in program.terms if name not in self._by_element]
        elements = sum(log_terms(trace[name]) for name in self._by_element)
        total, prior = (program.log_density(names, trace, point) for names in (rest, self._prior))
        return total, prior, elements

    def _plan(self, first: Points) -> tuple[Points, list[str]]:
        """List the states to sum over, and any terms in which each element is summed alone."""
        program = self.program
        names, options = program.discrete, []
        if not names:
            return {}, []
        with double_precision():
            for name in names:
                fn = program.sites[name]["fn"]
                bounds_move = (
                    not isinstance(fn.support, type(constraints.boolean))
                    and "Categorical" not in type(getattr(fn, "base_dist", fn)).__name__
                )
                if not fn.has_enumerate_support or (bounds_move and program.inputs[name]):
                    raise _unsummable([name])
                try:
                    options.append(np.unique(fn.enumerate_support(expand=False)))
                except NotImplementedError as error:
                    raise _unsummable([name]) from error
        layout = Layout({name: first[name].shape for name in names})
        each = [own for own, n in zip(options, names, strict=True) for _ in range(first[n].size)]
        self._by_element = [n for n in program.terms if names[0] in {n, *program.inputs[n]}]
        if len(names) == 1 and layout.size > 1:
            states = layout.split(np.repeat(options[0][:, None], layout.size, axis=1))
            if self._separates(first, states):
                return states, self._by_element
        if prod(map(len, each)) > _MOST_STATES:
            raise _unsummable(names)
        return layout.split(np.array([*product(*each)])), []

    def _separates(self, first: Points, states: Points) -> bool:
        """Check at random states that each element's terms depend on that element alone."""
        program, ((name, uniform),) = self.program, states.items()
        with double_precision():
            shapes = {np.shape(log_terms(program.sites[term])) for term in self._by_element}
        if shapes != {uniform.shape[1:]} or set(self._by_element) & set(program.continuous):
            return False
        size = _CHECKED_STATES, *uniform.shape[1:]
        picks = np.random.default_rng(0).integers(len(uniform), size=size)
        tried = {name: np.concatenate([uniform, np.take_along_axis(uniform, picks, axis=0)])}
        terms = program.over("separates", lambda s: self._at_state(first, s)[2], tried)
        return bool(np.allclose(terms[len(uniform) :], np.take_along_axis(terms, picks, axis=0)))


class SiteSpace(Space):
    """The model's transforms of its continuous sites, at one state of the discrete ones."""

    def __init__(self, program: Program, values: Points, coordinates: Layout) -> None:
        names, self._program = program.continuous, program
        self.values = Layout({name: values[name].shape[1:] for name in names})
        self.coordinates, self.draws = coordinates, self.values.join(values)
        self._state = {name: values[name][0] for name in program.discrete}
        supports = {name: program.sites[name]["fn"].support for name in names}
        kinds = {n: type(getattr(s, "base_constraint", s)).__name__ for n, s in supports.items()}
        self.bounded = [name for name in names if kinds[name] not in ("_Real", "_RealVector")]
        self.one_sided = [name for name in self.bounded if (values[name] > 0).all()]

    def to_values(self, matrix: Array) -> tuple[Array, Array]:
        """Return the values at some coordinates, and the log Jacobian there."""
        program = self._program

        def backward(point: Point) -> tuple[Point, Any]:
            trace = program.at(point | self._state)
            jacobian = sum(program.log_jacobian(trace[name], point).sum() for name in point)
            return {name: trace[name]["value"] for name in point}, jacobian

        values, jacobian = program.over("backward", backward, self.coordinates.split(matrix))
        return self.values.join(values), jacobian

    def forward(self, values: Array) -> Array:
        """Return the coordinates of some values, unchecked."""
        points = self.values.split(values)
        state = {n: np.broadcast_to(x, (len(values), *x.shape)) for n, x in self._state.items()}
        return self.coordinates.join(to_coordinates(self._program, points | state))


def to_coordinates(program: Program, values: Points) -> Points:
    """Transform the values of all the latent sites."""

    def forward(point: Point) -> Point:
        trace = program.at_values(point)
        return point | {
            name: biject_to(trace[name]["fn"].support).inv(jnp.asarray(point[name]))
            for name in program.continuous
        }

    found = program.over("forward", forward, values)
    return {name: found[name] for name in program.latent}


def _unsummable(names: Sequence[str]) -> EvidenceError:
    return EvidenceError(
        f"The discrete sites ({name_some(names)}) cannot be summed out. That takes fixed, finite "
        f"supports, and either at most {_MOST_STATES} joint states or one site whose elements "
        "each affect one observation. Marginalise them, as MixtureSameFamily does, and sample "
        "again."
    )
