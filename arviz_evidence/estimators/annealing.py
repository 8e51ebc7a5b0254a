"""Annealed importance sampling (Neal 2001) from the reference g to the posterior q, and back.

Particles pass through g^(1 - b) q^b. In the reference's normal scores, the latent variables move by
Hamiltonian steps that treat the normal part exactly (Shahbaba et al. 2014), and the others by
preconditioned Crank-Nicolson steps (Cotter et al. 2013), which need no gradient.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy import integrate, special

from arviz_evidence.common.ndarrays import Array, Mask, log_or_minus_inf
from arviz_evidence.reference.defensive import Defensive
from arviz_evidence.reference.latent.conditional import Conditional

# A quarter turn makes a normal variable independent of its start.
_QUARTER = np.pi / 2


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
        per_theta = self.conditional.setup + 1
        return self._n_thetas * per_theta + self._n_leaps

    @property
    def own_work(self) -> float:
        """About how many elements one particle takes besides those evaluations.

        As measured, a flow takes 150 for each dimension, and the bookkeeping of a step 3,000.
        """
        d = self.reference.d
        flows = self._flows_per_theta * (150 * (d + 10) + d * d)
        return self._n_thetas * (flows + self.conditional.factoring) + 3000 * (self.n_steps - 1)

    @property
    def batch_work(self) -> float:
        """About how many elements a batch takes, however small: a millisecond a call."""
        # The slowest particle of a batch takes about as many calls as the average takes gradients.
        calls_per_theta = self._flows_per_theta + self.conditional.setup + 1
        return 1e6 * (self._n_thetas * calls_per_theta + self._n_leaps)

    @property
    def _n_thetas(self) -> int:
        return self.n_steps if self.moves_theta else 1

    @property
    def _flows_per_theta(self) -> int:
        return 2 * len(self.reference.mixture.flows) + 1

    @property
    def _n_leaps(self) -> int:
        """The evaluations of all a particle's Hamiltonian steps."""
        if not len(self.conditional.latent):
            return 0
        return sum(_leaps(angle) + 1 + self.moves_theta for angle in self.angles[1:-1, 0])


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
    """The state of a batch, and the moves that change it.

    Attributes
    ----------
    theta, z
        The (n, m) hyperparameters, and the (n, latent) normal scores of the latent variables.
    log_g, log_ratio
        The reference's log density of theta, and log(q/g) of the whole particle.
    is_ordinary
        Whether a particle started unstretched and with some density. Only those guide the tuning.
    """

    def __init__(self, schedule: Schedule, starts: Array | int, rng: np.random.Generator) -> None:
        self.reference = schedule.reference
        self.conditional = schedule.conditional.counting()
        self.rng = rng
        if isinstance(starts, np.ndarray):
            self.theta = starts[:, self.conditional.hyper]
            is_unstretched = np.ones(len(starts), bool)
            self.given = self.conditional.given(self.theta)
            self.z = self.given.scores(starts)
        else:
            place = self.reference.draw(starts, rng)
            self.theta = self.reference.points(place)
            is_unstretched = (place.stretch == 1).all(axis=1)
            self.given = self.conditional.given(self.theta)
            self.z = rng.standard_normal((starts, len(self.conditional.latent)))
        self.log_g = self.reference.log_density(self.theta)
        self.log_ratio = _less(self.given.log_ratio(self.z), self.log_g)
        self.force: Array | None = None
        self.is_ordinary = is_unstretched & np.isfinite(self.log_ratio)

    def hamiltonian(self, temperature: float, angle: float) -> float:
        """Move the latent variables; return the share accepted."""
        n_leaps = _leaps(angle)
        # The jitter avoids orbits that return to their start.
        turn = min(angle, _QUARTER / n_leaps) * self.rng.uniform(0.7, 1.3, (len(self.z), 1))
        cos = np.cos(turn)
        sin = np.sin(turn)
        kick = temperature * turn
        if self.force is None:
            self.force = self.given.force(self.z)
        z = self.z
        force = self.force
        momentum = self.rng.standard_normal(z.shape)
        energy = _squares(z) + _squares(momentum)
        for leap in range(n_leaps):
            momentum += (kick if leap else kick / 2) * force
            # The normal part of the motion is an exact rotation.
            z, momentum = cos * z + sin * momentum, cos * momentum - sin * z
            force = self.given.force(z)
        momentum += kick / 2 * force

        log_ratio = _less(self.given.log_ratio(z), self.log_g)
        energy_lost = (energy - _squares(z) - _squares(momentum)) / 2
        taken = self._accepts(temperature * (log_ratio - self.log_ratio) + energy_lost)
        self.z[taken] = z[taken]
        self.force[taken] = force[taken]
        self.log_ratio[taken] = log_ratio[taken]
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
        given = self.conditional.given(theta)
        log_g = self.reference.log_density(theta)

        log_ratio = _less(given.log_ratio(self.z), log_g)
        taken = self._accepts(temperature * (log_ratio - self.log_ratio))
        self.theta[taken] = theta[taken]
        self.log_g[taken] = log_g[taken]
        self.log_ratio[taken] = log_ratio[taken]
        self.given = self.given.where(taken, given)
        self.force = None
        return self._share(taken)

    def _accepts(self, log_odds: Array) -> Mask:
        return log_odds > -self.rng.exponential(size=len(log_odds))

    def _share(self, taken: Mask) -> float:
        return float(taken[self.is_ordinary].mean()) if self.is_ordinary.any() else 0.5


@dataclass
class _Move:
    """One kind of move, with its column of `Schedule.angles` and the share that it should accept.

    `factor` is by how much tuning has changed the scheduled angles so far.
    """

    step: Callable[[float, float], float]
    column: int
    acceptance: float
    factor: float = 1.0

    def make(self, temperature: float, angles: Array, tune: bool, most_tries: int = 4) -> float:
        """Move, and return the angle used. While tuning, try again if far too few accepted."""
        for _ in range(most_tries):
            angle = min(angles[self.column] * self.factor, _QUARTER)
            excess = self.step(temperature, angle) - self.acceptance
            if tune and (excess < 0 or angle < _QUARTER):
                self.factor *= np.exp(1.2 * excess)
            if not tune or excess > -0.2:
                break
        return angle


def anneal(schedule: Schedule, tune: bool, task: tuple[Array | int, np.random.Generator]) -> Runs:
    """Run a number of particles forward, or (n, d) posterior draws backward.

    With `tune` the angles adapt on the way, and the weights are good only for further tuning.
    """
    starts, rng = task
    with np.errstate(all="ignore"):
        particles = _Particles(schedule, starts, rng)
        # Near the optimal rates of Beskos et al. (2013), and of Roberts, Gelman and Gilks (1997).
        moves = []
        if particles.z.size:
            moves.append(_Move(particles.hamiltonian, column=0, acceptance=0.7))
        if schedule.moves_theta:
            moves.append(_Move(particles.crank_nicolson, column=1, acceptance=0.3))
        levels = list(range(schedule.n_steps + 1))
        if isinstance(starts, np.ndarray):
            # The reverse of a sequence of moves is their reverses in the opposite order.
            levels.reverse()
            moves.reverse()

        angles = schedule.angles.copy()
        spread = np.zeros(len(levels))
        log_weights = np.zeros(len(particles.z))
        for previous, level in pairwise(levels):
            temperature = schedule.temperatures[level]
            log_weights += abs(temperature - schedule.temperatures[previous]) * particles.log_ratio
            spread[[previous, level]] = upper_spread(particles.log_ratio[particles.is_ordinary])
            if level == levels[-1]:
                break
            for move in moves:
                angles[level, move.column] = move.make(temperature, schedule.angles[level], tune)
    # No move is made at either end, which takes its neighbour's angles.
    angles[[0, -1]] = angles[[1, -2]]
    log_values = particles.log_ratio + particles.log_g
    counts = np.array(particles.conditional.counts)
    return Runs(log_weights, particles.theta, log_values, angles, spread, counts)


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


def _leaps(angle: float, most: int = 16) -> int:
    return int(np.clip(np.ceil(_QUARTER / angle - 0.01), 1, most))


def _squares(x: Array) -> Array:
    return np.einsum("ij,ij->i", x, x)


def _less(log_value: Array, log_g: Array) -> Array:
    """Subtract, with zero weight where either density is not finite."""
    difference = log_value - log_g
    return log_or_minus_inf(difference)
