"""The squared error of a log evidence, term by term."""

from dataclasses import astuple, dataclass

import numpy as np

from arviz_evidence.common.autocorrelation import efficiency
from arviz_evidence.common.formatting import more_draws
from arviz_evidence.common.ndarrays import Array, Mask
from arviz_evidence.diagnostics.convergence import REPARAMETERISE
from arviz_evidence.estimators.region import Region, deepest_region
from arviz_evidence.findings import Findings, problem_if
from arviz_evidence.reference.crossfit import CrossFit
from arviz_evidence.reference.proposals import draw_points
from arviz_evidence.sample import Sample

# The largest error that is called reliable. The errors here are of first order, and so hold only
# while they are small.
LARGEST_MCSE = 0.15


@dataclass(frozen=True)
class ErrorBudget:
    """Variances of log Z, taken as independent. Missing a mass m moves log Z by about m.

    Attributes
    ----------
    draws
        From the posterior draws: `draws_variance`, or the variance over half-samples.
    proposals
        From the estimator's own independent draws: their influence's variance over their number.
    unseen_mass
        The square of the reference's mass where no draw can show that the posterior has none:
        `tail_mass` plus `FoldNoise.stray_mass`. It raises `nla` and `vta`. Also the square of the
        mass in modes that the search found too light to draw from.
    constants
        From the estimated corrections, such as a prior's constant: the sum of their variances.
    divergences
        The square of the share of divergent transitions. Each marks about a draw's worth of mass
        that the sampler could not enter.
    funnel
        The square of the mass in a funnel's neck, past the last draw.
    """

    draws: float = 0.0
    proposals: float = 0.0
    unseen_mass: float = 0.0
    constants: float = 0.0
    divergences: float = 0.0
    funnel: float = 0.0

    def __add__(self, other: "ErrorBudget") -> "ErrorBudget":
        """Add two budgets, term by term."""
        return ErrorBudget(*map(float, np.add(astuple(self), astuple(other))))

    @property
    def total(self) -> float:
        """The error that is reported."""
        return float(np.sqrt(sum(astuple(self))))

    @property
    def allowance(self) -> float:
        """The part of the error that allows for bias, and is no Monte Carlo error."""
        return float(np.sqrt(self.unseen_mass + self.divergences + self.funnel))

    @property
    def own(self) -> float:
        """The error without the terms that all methods share, which cancel between them."""
        return float(np.sqrt(self.draws + self.proposals + self.unseen_mass))


@dataclass(frozen=True)
class FoldNoise:
    """How the folds' densities differ.

    Attributes
    ----------
    dependence
        The variance that the folds' dependence adds, as a share of the rest. Each fold helps to
        fit the others' densities. That at most doubles the variance due to noise in g, and adds
        nothing to the variance due to misfit.
    stray_mass
        The share of a fold's region that the other folds take for empty.
    """

    dependence: float
    stray_mass: float


@dataclass(frozen=True)
class Excursions:
    """The share of the draws outside the region, its expectation, and the length of a visit."""

    seen: float = 0.0
    expected: float = 0.0
    time: float = 0.0


def shared_budget(sample: Sample, funnel_mass: float = 0.0) -> ErrorBudget:
    """Return the terms that are the same for every method."""
    return ErrorBudget(
        constants=sum(item.mcse**2 for item in sample.findings.corrections),
        divergences=sample.divergent_share**2 if sample.n_parameters else 0.0,
        funnel=funnel_mass**2,
    )


def draws_variance(influence: Array, dependence: float, outside: Excursions) -> float:
    """Return the variance of the mean of a (chain, draw) influence.

    That is its variance times its autocorrelation time, over the number of draws. The few draws
    outside the region are a Poisson count, whose variance follows better from its expectation
    than from the count itself. The result is never under half of the plain one, nor zero.
    """
    spread = float(influence.var())
    time = 1 / efficiency(influence)
    from_ratios = max(spread - outside.seen, 0) * (1 + dependence) * time
    from_count = outside.expected * max(time, outside.time)
    return max(from_ratios + from_count, spread * time / 2) / influence.size + 1e-24


def excursions(fit: CrossFit, region: Region, inside: Mask, n_chains: int) -> Excursions:
    """Count the draws outside the region, and time their visits on a box that they often leave."""
    in_box = deepest_region(fit.scores.shape[1]).holds(fit.scores)
    time = 1 / efficiency(in_box.reshape(n_chains, -1).astype(float))
    return Excursions(1 - float(inside.mean()), 1 - region.mass, time)


def fold_noise(
    fit: CrossFit,
    region: Region,
    ratio_variance: float,
    rng: np.random.Generator,
    n_probes: int = 2000,
    rejected_at: float = 2.0,
    usual_spreads: float = 4.0,
) -> FoldNoise:
    """Evaluate every fold's density at fresh points from each.

    The other folds take a point for empty if their log density there is `rejected_at` lower than
    its own fold's, beyond `usual_spreads` times the spread that the folds usually have.
    """
    n_folds = len(fit.mixtures)
    d = fit.scores.shape[1]
    drawn = [draw_points(mixture, d, n_probes // n_folds, rng) for mixture in fit.mixtures]
    points, scores = (np.vstack(parts) for parts in zip(*drawn, strict=True))
    log_densities = np.array([mixture.log_density(points) for mixture in fit.mixtures])
    deviations = log_densities - log_densities.mean(axis=0)
    noise = float((np.clip(deviations, -3, 3) ** 2).sum(axis=0).mean())

    own_fold = np.repeat(np.arange(n_folds), n_probes // n_folds)
    own = log_densities[own_fold, np.arange(len(points))]
    lead = own - np.sort(log_densities, axis=0)[(n_folds - 1) // 2]
    # A normal's standard deviation is 1.5 times its median deviation.
    spread = 1.5 * np.median(np.abs(deviations))
    is_stray = region.holds(scores) & (lead > rejected_at + usual_spreads * spread)
    return FoldNoise(min(noise / (ratio_variance + 1e-300), 1.0), float(is_stray.mean()))


def tail_mass(
    weights: Array,
    k: float,
    n_draws: int,
    n_largest: int = 5,
    ordinary: float = 2.0,
    steps_unseen: float = 2.0,
) -> float:
    """Guess the mass of the weights too rare to be drawn, from the largest that were.

    From a Pareto `k` of 0.5 the variance no longer shows that mass, and at 1 every tenfold step in
    the weights holds as much as the one before.

    Parameters
    ----------
    n_largest, ordinary
        One step is judged from this many weights, by their excess over this multiple of the mean.
    steps_unseen
        The tenfold steps for which the tail is taken to go on.
    """
    if not k > 0.5:
        return 0.0
    largest = np.partition(weights, -n_largest)[-n_largest:]
    excess = np.maximum(largest - ordinary * weights.mean(), 0)
    return float(steps_unseen * min(2 * k - 1, 1) * excess.sum() / n_draws)


def check_error(
    budget: ErrorBudget, n_draws: int, alternative: str, useful_mcse: float = 0.05
) -> Findings:
    """Check that the total error is small enough for its own estimate to hold.

    The remedy aims for `useful_mcse`, which is 5% of a Bayes factor.
    """
    mcse = budget.total
    wanted = more_draws(n_draws, (mcse / useful_mcse) ** 2) if np.isfinite(mcse) else "more"
    remedy = f"To reach {useful_mcse}, sample {wanted}{alternative}."
    if budget.constants > mcse**2 / 2:
        remedy = "Most of it is that of the corrections. Write the priors in a normalised form."
    elif budget.funnel + budget.divergences > mcse**2 / 2:
        remedy = f"Most of it allows for mass that the sampler could not reach. {REPARAMETERISE}"
    text = f"The error is large ({mcse:.2g}). {remedy}"
    return problem_if(not mcse <= LARGEST_MCSE, text, flag="large_error")
