"""Tempered sequential Monte Carlo (Del Moral, Doucet and Jasra 2006), as a finder of modes.

Particles start from the prior's stand-in. At each step the temperature rises as far as the weights
allow (Jasra et al. 2011), the particles are resampled, and they move. The population's own estimate
of the evidence is far too rough to report, so it is not even computed: what is kept is where the
particles went.
"""

from dataclasses import dataclass
from itertools import count

import numpy as np
from scipy import optimize

from arviz_evidence.common.ndarrays import Array
from arviz_evidence.common.parallel import track
from arviz_evidence.common.weights import effective_share, systematic_resample
from arviz_evidence.search.ensemble import Base, Ensemble
from arviz_evidence.search.landscape import Section
from arviz_evidence.search.normals import Normals
from arviz_evidence.search.scans import promising

MOVES_PER_SWEEP = 4


@dataclass(frozen=True)
class Population:
    """What a run leaves.

    Attributes
    ----------
    points, heights
        The (n, k) particles at the end, and their log densities.
    starts
        (m, k) particles from the way and from the end, from which to climb. A narrow peak may
        hold a particle for a while and then lose it.
    finished
        Whether the temperature reached 1 within the budget.
    """

    points: Array
    heights: Array
    starts: Array
    finished: bool


def sweeps_per_step(k: int) -> int:
    """Count the sweeps of moves at each temperature, for k active columns."""
    return int(np.clip(round(0.75 * k), 3, 9))


def fewest_particles(k: int) -> int:
    """Count the particles that can still show a covariance of k columns after resampling."""
    return 60 + 4 * k


def expected_cost(k: int, log_shrinkage: float) -> float:
    """Return one particle's evaluations, if the posterior fills exp(-log_shrinkage) of the prior.

    For a normal posterior the log temperature rises by about 1 / sqrt(k) a step, and by twice
    `log_shrinkage / k` in all.
    """
    n_steps = 3 + 2 * max(log_shrinkage, 0) / np.sqrt(k)
    return n_steps * sweeps_per_step(k) * MOVES_PER_SWEEP


def run_population(
    section: Section,
    base: Base,
    chances: Array,
    n_particles: int,
    allowance: float,
    rng: np.random.Generator,
    kept_share: float = 0.6,
    most_components: int = 12,
    n_starts: int = 48,
) -> Population:
    """Carry particles from the base to the density.

    Parameters
    ----------
    chances
        Shape (k,): how often each column is redrawn.
    allowance
        The evaluations that may be made.
    kept_share
        The share of the effective size that each rise of the temperature keeps.
    most_components
        The size of the mixture through which particles jump.
    """
    k = len(section.columns)
    limit = section.landscape.spent + allowance
    step_cost = n_particles * sweeps_per_step(k) * MOVES_PER_SWEEP
    first = section.fold(base.draw(n_particles, rng), rng)
    particles = Ensemble(section, first, np.arange(k), base, rng, temperature=0.0)
    normals = Normals.around(first)
    history = []
    for _ in track(count(), "Tempering a population"):
        is_alive = np.isfinite(particles.heights).sum() > k + 1
        if (
            particles.temperature == 1
            or not is_alive
            or section.landscape.spent + step_cost > limit
        ):
            break
        _heat(particles, kept_share)
        if len(normals) < most_components:
            normals = normals.split(particles.points, least_members=20 + 8 * k)
        for sweep in range(sweeps_per_step(k)):
            if sweep < 2:
                normals = normals.refitted(particles.points)
                past = particles.points
                labels = normals.log_terms(past).argmax(axis=0)
            particles.differential_step(past, labels)
            particles.redraw(chances)
            particles.differential_step(past, labels)
            particles.jump(normals)
        history.append((particles.points, particles.heights))

    starts = [promising(particles.points, particles.heights, n_starts // 2)]
    earlier = history[len(history) // 4 : -1]
    for points, heights in earlier:
        higher = heights >= np.median(heights)
        starts.append(promising(points[higher], heights[higher], n_starts // 2 // len(earlier) + 1))
    finished = particles.temperature == 1
    return Population(particles.points, particles.heights, np.vstack(starts), finished)


def _heat(particles: Ensemble, kept_share: float) -> None:
    """Raise the temperature as far as keeps a share of the effective size, and resample."""
    alive = np.flatnonzero(np.isfinite(particles.heights))
    log_ratios = (particles.heights - particles.base.log_density(particles.points))[alive]
    log_ratios = np.maximum(log_ratios - log_ratios.max(), -1e250)

    def excess(log_rise: float) -> float:
        return effective_share(np.exp(log_rise) * log_ratios) - kept_share

    rise = 1 - particles.temperature
    if excess(np.log(rise)) >= 0:
        particles.temperature = 1.0
    else:
        rise = np.exp(optimize.brentq(excess, -600, np.log(rise), xtol=0.01))
        particles.temperature += rise
    chosen = systematic_resample(np.exp(rise * log_ratios), len(particles), particles.rng.random())
    particles.select(alive[chosen])
