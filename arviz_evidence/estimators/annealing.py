"""Annealed importance sampling (Neal 2001) from the reference g to the posterior q, and back.

Particles pass through g^(1 - b) q^b. In the reference's normal scores, the latent variables move by
Hamiltonian steps that treat the normal part exactly (Shahbaba et al. 2014), and the others by
preconditioned Crank-Nicolson steps (Cotter et al. 2013), which need no gradient.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy import integrate, special

from arviz_evidence.common.ndarrays import Array, Mask
from arviz_evidence.reference.defensive import Defensive
from arviz_evidence.reference.latent.conditional import Conditional

# A quarter turn makes a normal variable independent of its start.
_QUARTER = np.pi / 2
_MOST_LEAPS = 16
# Near the optimal rates of Beskos et al. (2013), and of Roberts, Gelman and Gilks (1997).
_ACCEPTANCE = (0.7, 0.3)
_TUNING_TRIES = 4
# Rough measurements, in elements: of a flow, for each dimension; and of Python, for each step.
_FLOW_WORK, _STEP_WORK = 150, 3000


@dataclass(frozen=True)
class Schedule:
    """The reference, the temperatures from 0 to 1, and the size of the moves at each.

    Attributes
    ----------
    angles
        (temperature, 2): the radians of a Hamiltonian leap and of a Crank-Nicolson step.
    moves_theta
        Whether the hyperparameters move. Each move costs a new fit of the latent variables.
    """

    reference: Defensive
    conditional: Conditional
    temperatures: Array
    angles: Array
    moves_theta: bool = True

    @property
    def n_steps(self) -> int:
        """The number of changes of temperature; 1 is plain importance sampling."""
        return len(self.temperatures) - 1

    @property
    def cost(self) -> float:
        """About how many evaluations one particle takes."""
        fresh = self.conditional.setup + 1
        leaps = sum(_leaps(angle) + 1 + self.moves_theta for angle in self.angles[1:-1, 0])
        return (
            fresh
            + (self.n_steps - 1) * fresh * self.moves_theta
            + leaps * bool(len(self.conditional.latent))
        )

    @property
    def own_work(self) -> float:
        """About how many elements one particle takes besides those evaluations."""
        d, n_flows = self.reference.d, len(self.reference.mixture.flows)
        flows = (2 * n_flows + 1) * (_FLOW_WORK * (d + 10) + d * d) + self.conditional.factoring
        return flows + (self.n_steps - 1) * (flows * self.moves_theta + _STEP_WORK)


@dataclass(frozen=True)
class Runs:
    """Particles that have followed a path, in either direction.

    Attributes
    ----------
    log_weights
        The log of the product of q/g to the power of each step. Forward, its exponential has
        mean Z; backward, its reciprocal's has mean 1 / Z.
    theta, log_values
        Where each ended, and its noisy log posterior density of theta there.
    angles, spread
        By temperature: the angles used, and the standard deviation of log(q/g).
    counts
        The evaluations of the density and of its gradient.
    """

    log_weights: Array
    theta: Array
    log_values: Array
    angles: Array
    spread: Array
    counts: Array

    @property
    def weights(self) -> Array:
        """The forward weights, with a mean of 1 unless all are 0."""
        if not np.isfinite(self.log_weights).any():
            return np.zeros(len(self.log_weights))
        return len(self.log_weights) * special.softmax(self.log_weights)


class _Particles:
    """The state of a batch, and the moves that change it."""

    def __init__(self, schedule: Schedule, starts: Array | int, rng: np.random.Generator) -> None:
        self.reference, self.conditional, self.rng = (
            schedule.reference,
            schedule.conditional.counting(),
            rng,
        )
        if isinstance(starts, np.ndarray):
            self.theta, is_ordinary = starts[:, self.conditional.hyper], np.ones(len(starts), bool)
            self.given = self.conditional.given(self.theta)
            self.z = self.given.scores(starts)
        else:
            place = self.reference.draw(starts, rng)
            self.theta, is_ordinary = self.reference.points(place), (place.stretch == 1).all(axis=1)
            self.given = self.conditional.given(self.theta)
            self.z = rng.standard_normal((starts, len(self.conditional.latent)))
        self.log_g = self.reference.log_density(self.theta)
        self.log_ratio = _less(self.given.log_ratio(self.z), self.log_g)
        self.force: Array | None = None
        self.ordinary = is_ordinary & np.isfinite(self.log_ratio)

    def hamiltonian(self, temperature: float, angle: float) -> float:
        """Move the latent variables; return the share accepted."""
        n_leaps = _leaps(angle)
        # The jitter avoids orbits that return to their start.
        turn = min(angle, _QUARTER / n_leaps) * self.rng.uniform(0.7, 1.3, (len(self.z), 1))
        cos, sin, kick = np.cos(turn), np.sin(turn), temperature * turn
        self.force = self.given.force(self.z) if self.force is None else self.force
        z, force, momentum = self.z, self.force, self.rng.standard_normal(self.z.shape)
        energy = _squares(z) + _squares(momentum)
        for leap in range(n_leaps):
            momentum += (kick if leap else kick / 2) * force
            z, momentum = cos * z + sin * momentum, cos * momentum - sin * z
            force = self.given.force(z)
        momentum += kick / 2 * force
        log_ratio = _less(self.given.log_ratio(z), self.log_g)
        gain = (
            temperature * (log_ratio - self.log_ratio)
            + (energy - _squares(z) - _squares(momentum)) / 2
        )
        taken = gain > -self.rng.exponential(size=len(z))
        self.z[taken], self.force[taken], self.log_ratio[taken] = (
            z[taken],
            force[taken],
            log_ratio[taken],
        )
        return self._share(taken)

    def crank_nicolson(self, temperature: float, angle: float) -> float:
        """Move the hyperparameters, with the latent scores fixed; return the share accepted."""
        # A Gibbs step on the reference's components, which leaves the point where it is.
        place = self.reference.locate(self.theta, self.rng)
        scores = place.scores
        # Short steps among the long ones free a particle at which the reference is too low.
        turn = np.minimum(angle * np.exp(self.rng.uniform(-1.2, 0.6, (len(scores), 1))), _QUARTER)
        moved = np.cos(turn) * scores + np.sin(turn) * self.rng.standard_normal(scores.shape)
        theta = self.reference.points(replace(place, scores=moved))
        given, log_g = self.conditional.given(theta), self.reference.log_density(theta)
        log_ratio = _less(given.log_ratio(self.z), log_g)
        taken = temperature * (log_ratio - self.log_ratio) > -self.rng.exponential(size=len(theta))
        self.theta[taken] = theta[taken]
        self.log_g[taken], self.log_ratio[taken] = log_g[taken], log_ratio[taken]
        self.given, self.force = self.given.where(taken, given), None
        return self._share(taken)

    def _share(self, taken: Mask) -> float:
        return float(taken[self.ordinary].mean()) if self.ordinary.any() else 0.5


def anneal(schedule: Schedule, tune: bool, task: tuple[Array | int, np.random.Generator]) -> Runs:
    """Run a number of particles forward, or (n, d) posterior draws backward.

    With `tune` the angles adapt on the way, and the weights are good only for further tuning.
    """
    starts, rng = task
    with np.errstate(all="ignore"):
        particles = _Particles(schedule, starts, rng)
        moves = [(0, particles.hamiltonian)] * bool(particles.z.size)
        moves += [(1, particles.crank_nicolson)] * schedule.moves_theta
        levels = list(range(schedule.n_steps + 1))
        if isinstance(starts, np.ndarray):
            # The reverse of a sequence of moves is their reverses in the opposite order.
            levels, moves = levels[::-1], moves[::-1]
        angles, spread = schedule.angles.copy(), np.zeros(len(levels))
        log_weights, factors = np.zeros(len(particles.z)), np.ones(2)
        for previous, level in pairwise(levels):
            temperature = schedule.temperatures[level]
            log_weights += abs(temperature - schedule.temperatures[previous]) * particles.log_ratio
            spread[previous] = spread[level] = upper_spread(particles.log_ratio[particles.ordinary])
            for kind, move in moves * (level != levels[-1]):
                for _ in range(_TUNING_TRIES):
                    angles[level, kind] = min(
                        schedule.angles[level, kind] * factors[kind], _QUARTER
                    )
                    excess = move(temperature, angles[level, kind]) - _ACCEPTANCE[kind]
                    if tune and (excess < 0 or angles[level, kind] < _QUARTER):
                        factors[kind] *= np.exp(1.2 * excess)
                    if not tune or excess > -0.2:
                        break
    angles[[0, -1]] = angles[[1, -2]]
    values, counts = particles.log_ratio + particles.log_g, np.array(particles.conditional.counts)
    return Runs(log_weights, particles.theta, values, angles, spread, counts)


def join_runs(runs: Sequence[Runs]) -> Runs:
    """Put batches together."""
    sizes = [len(run.log_weights) for run in runs]
    return Runs(
        np.concatenate([run.log_weights for run in runs]),
        np.concatenate([run.theta for run in runs]),
        np.concatenate([run.log_values for run in runs]),
        angles=np.exp(np.average([np.log(run.angles) for run in runs], 0, sizes)),
        spread=np.average([run.spread for run in runs], 0, sizes),
        counts=np.sum([run.counts for run in runs], axis=0),
    )


def with_steps(schedule: Schedule, pilot: Runs, n_steps: int) -> Schedule:
    """Space the temperatures so that each step adds the same variance, as the pilot measured it."""
    spread = pilot.spread + 0.2 * pilot.spread.mean() + 1e-9
    length = integrate.cumulative_trapezoid(spread, schedule.temperatures, initial=0)
    temperatures = np.interp(np.linspace(0, length[-1], n_steps + 1), length, schedule.temperatures)
    angles = [np.interp(temperatures, schedule.temperatures, own) for own in pilot.angles.T]
    return replace(schedule, temperatures=temperatures, angles=np.transpose(angles))


def upper_spread(log_weights: Array) -> float:
    """Return a standard deviation from the upper half, which is what an estimate rests on."""
    finite = log_weights[np.isfinite(log_weights)]
    if len(finite) < 2:
        return 0.0
    return float(np.diff(np.quantile(finite, [0.5, 0.9]))[0] / special.ndtri(0.9))


def _leaps(angle: float) -> int:
    return int(np.clip(np.ceil(_QUARTER / angle - 0.01), 1, _MOST_LEAPS))


def _squares(x: Array) -> Array:
    return np.einsum("ij,ij->i", x, x)


def _less(log_value: Array, log_g: Array) -> Array:
    """Subtract, with zero weight where either density is not finite."""
    difference = log_value - log_g
    return np.where(np.isfinite(difference), difference, -np.inf)
