"""A part of a prior: some variables and factors, with all that they depend on.

It can be simulated, parents first, with a weight for whatever the library's own samplers do not
heed: a factor, or a transform that cuts the distribution. It is also a density. Its mass is the
mean of those weights where that is precise, since simulation cannot miss a piece of the prior, and
otherwise the integral of that density.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, partial

import numpy as np

from arviz_evidence.common.formatting import name_some
from arviz_evidence.common.layout import Layout, Points, take
from arviz_evidence.common.ndarrays import Array, PointFunction
from arviz_evidence.common.parallel import track
from arviz_evidence.density import Density
from arviz_evidence.integration.integrate import Hints, integrate
from arviz_evidence.integration.measured import Measured, better, mean_weight, unmeasured
from arviz_evidence.models.model import COUNTER, Model, Part, Sums
from arviz_evidence.options import Options

# Changes a variable's coordinates as soon as they are drawn, given all the points so far.
Adjustment = Callable[[str, Points], Array]


class PriorPart(Density):
    """Some terms of a model's prior, as a density over their own variables' coordinates.

    Parameters
    ----------
    names
        The terms. Their parents are among them, or in `given`.
    given
        The coordinates of other variables, without a leading axis.
    batch_elements
        The most numbers in one batch of simulated draws.

    Attributes
    ----------
    variables, factors
        The two kinds of term, in the model's order.
    batch
        The draws in one batch.
    """

    has_gradient = True

    def __init__(
        self,
        model: Model,
        names: Iterable[str],
        given: Points | None = None,
        batch_elements: int = 1_000_000,
    ) -> None:
        chosen = set(names)
        self.model = model
        self.given = given or {}
        self.names = [name for name in model.terms if name in chosen]
        self.variables = [name for name in self.names if model.terms[name].part is Part.FREE]
        self.factors = [name for name in self.names if name not in self.variables]
        self.layout = model.layout(self.variables)
        self.hierarchical = frozenset(n for n in self.variables if model.terms[n].parents)
        self.cost = 10.0 * self.layout.size
        self.batch = int(np.clip(batch_elements // max(self.layout.size, 1), 100, 50_000))

    @property
    def can_simulate(self) -> bool:
        """Whether the library's draws follow every variable's prior, but for a cut."""
        return all(self.model.terms[name].can_simulate for name in self.variables)

    @property
    def can_integrate(self) -> bool:
        """Whether it is a density over real numbers that holds none of the likelihood."""
        terms = [self.model.terms[name] for name in self.variables]
        observed = set(self.model.observed)
        return not any(term.is_discrete or term.twins & observed for term in terms)

    def __call__(self, rows: Array) -> Array:
        """Return the log density of (n, column) rows."""
        return self.model.log_terms(self.names, self.points(rows))

    def gradient_by(self, names: Sequence[str]) -> PointFunction:
        """Return the gradient by some of the variables."""
        return partial(self._gradient, self.model.layout(names))

    def points(self, rows: Array) -> Points:
        """Cut (n, column) rows into variables, beside the given ones."""
        return self._given_at(len(rows)) | self.layout.split(rows)

    def simulate(
        self, n: int, rng: np.random.Generator, adjust: Adjustment | None = None
    ) -> tuple[Points, Array] | None:
        """Return n points and their log weights; None if some prior cannot be drawn from."""
        if not self.can_simulate:
            return None
        model = self.model
        points = self._given_at(n)
        log_weights = np.zeros(n)
        for name in self.variables:
            if (values := model.simulate(name, points, rng)) is None:
                return None
            points[name] = model.coordinates(name, values, points)
            if model.terms[name].cut:
                # A transform reaches exactly the values that survive the round trip.
                is_back = np.isclose(model.value(name, points), values).reshape(n, -1).all(axis=1)
                points[name] = np.array(points[name])
                points[name][~is_back] = model.draws[name][0]
                log_weights[~is_back] = -np.inf
            if adjust is not None:
                points[name] = adjust(name, points)
        if self.factors:
            log_weights += model.log_terms(self.factors, points)
        return points, log_weights

    def mass(
        self, options: Options, rng: np.random.Generator, good_error: float = 0.01
    ) -> Measured:
        """Return the log of the total mass. Simulation is preferred up to `good_error`."""
        found = unmeasured(f"We could not integrate {self._subject}. {self._remedy}")
        is_a_line = self.can_integrate and self.layout.size <= 1
        if not is_a_line:
            found = self._simulated_mass(rng) or found
        if not self.can_integrate or (found.is_reliable and found.error <= good_error):
            return found
        integral = self.integral(options, rng)
        is_proper = self.can_simulate and not self.factors
        if integral.is_divergent and not is_proper:
            return integral
        return better(found, integral) if np.isfinite(integral.log_value) else found

    def integral(self, options: Options, rng: np.random.Generator) -> Measured:
        """Integrate the density, starting from the fit's draws."""
        hints = Hints(
            self.layout.join(self.model.draws),
            self._subject,
            self._remedy,
            aim=0.001,
            most_draws=int(np.clip(6 * self.batch, 20_000, 300_000)),
            # A prior is cheap to evaluate, and only importance sampling can show it to diverge.
            most_for_importance=200,
            magnitude=self._magnitude,
        )
        return integrate(self, hints, options, rng)

    def _simulated_mass(
        self, rng: np.random.Generator, aim: float = 0.001, most_batches: int = 40
    ) -> Measured | None:
        batches = []
        for _ in track(range(most_batches), "Normalising the prior"):
            if (drawn := self.simulate(self.batch, rng)) is None:
                return None
            batches.append(drawn[1])
            found = mean_weight(np.concatenate(batches), self._remedy)
            best_to_be_had = found.error * np.sqrt(len(batches) / most_batches)
            if found.error < aim or (self.can_integrate and not best_to_be_had < 10 * aim):
                break
        return found

    def _magnitude(self, rows: Array) -> Array:
        points = self.points(rows)
        values = (self.model.value(name, points) for name in self.variables)
        return np.max([np.abs(x).reshape(len(rows), -1).max(axis=1) for x in values], axis=0)

    def _given_at(self, n: int) -> Points:
        given = {name: np.broadcast_to(x, (n, *np.shape(x))) for name, x in self.given.items()}
        return given or {COUNTER: np.zeros(n)}

    def _gradient(self, layout: Layout, rows: Array) -> Array:
        others = {name: x for name, x in self.model.draws.items() if name not in self.variables}
        return self._sum.gradient(layout, self.layout.split(rows), take(others, 0) | self.given)

    @cached_property
    def _sum(self) -> Sums:
        return self.model.sums([self.names])

    @property
    def _subject(self) -> str:
        return f"the prior of {name_some(self.names)}"

    @property
    def _remedy(self) -> str:
        words = self.model.vocabulary
        return (
            f"Write that prior with {words.library}'s own distributions, which are normalised; "
            f"{words.truncation} cuts one."
        )
