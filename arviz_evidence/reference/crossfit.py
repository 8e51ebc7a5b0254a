"""Cross-fitting (Chernozhukov et al. 2018): each draw meets a density fitted to other folds.

1. Cut every chain into blocks, one for each fold.
2. Choose the form of the density on the first fold.
3. Fit that form once for each fold, to the draws of the others.
4. Evaluate each fold's density at its own draws.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from arviz_evidence.common.autocorrelation import draw_efficiency
from arviz_evidence.common.ndarrays import Array, Indices, Mask, thinned
from arviz_evidence.common.parallel import Executor, run_tasks, track
from arviz_evidence.options import USUAL_AIM
from arviz_evidence.reference.clustering import GaussianMixture, separated_modes
from arviz_evidence.reference.flow.preconditioner import FEW_CORRELATIONS, WORTHWHILE_GAIN
from arviz_evidence.reference.flow.training import Training
from arviz_evidence.reference.flow.whitening import shrunk_covariance, sparse_whitener
from arviz_evidence.reference.mixture import Mixture
from arviz_evidence.reference.model_selection import select_model
from arviz_evidence.reference.specification import FlowSpec, fit_spec
from arviz_evidence.sample import Sample

# The draws that are evaluated at a time, which bounds the memory.
_AT_ONCE = 200_000


@dataclass(frozen=True)
class Folds:
    """Fold f is the f-th block of every chain, so each fold sees every chain's mode.

    Draws are numbered chain after chain.
    """

    n_chains: int
    length: int
    count: int
    gap: int

    def block(self, fold: int) -> slice:
        """Return the fold's stretch of each chain."""
        return slice(fold * self.length // self.count, (fold + 1) * self.length // self.count)

    def fold_of(self, positions: Indices) -> Indices:
        """Return the fold that holds each draw out."""
        return ((positions % self.length + 1) * self.count - 1) // self.length

    def trains(self, fold: int, positions: Indices) -> Mask:
        """Say which draws the fold's density may be fitted to."""
        block = self.block(fold)
        time = positions % self.length
        return (time < block.start - self.gap) | (time >= block.stop + self.gap)


@dataclass(frozen=True)
class CrossFit:
    """The reference densities, and what each says of the draws that it did not see.

    A stratum is one component of one fold's mixture. Arrays over draws run chain after chain.

    Attributes
    ----------
    log_ratio
        log Y = log g - log q at each draw.
    stratum, scores
        Each draw's stratum, and its normal scores there.
    stratum_fold, stratum_log_weight
        Each stratum's fold, and its weight in that fold's mixture.
    fitted
        The positions of the draws from which the folds take their training draws.
    efficiency
        The effective sample size per draw.
    pilot_variance
        The variance of log Y on which the specification was chosen.
    modes, mode
        The modes, if there are several with valleys between them, and each draw's.
    n_gradients
        The number of gradients evaluated.
    """

    folds: Folds
    mixtures: tuple[Mixture, ...]
    log_ratio: Array
    stratum: Indices
    scores: Array
    stratum_fold: Indices
    stratum_log_weight: Array
    fitted: Indices
    efficiency: float
    pilot_variance: float
    modes: GaussianMixture | None
    mode: Indices | None
    n_gradients: int

    def mode_at(self, points: Array) -> Indices | None:
        """Return the mode of each of (n, d) points; None if there is only one."""
        return None if self.modes is None else _nearest_mode(self.modes, points)

    def strata_of(self, fold: int) -> Indices:
        """Return the fold's strata, in the order of its components."""
        return np.flatnonzero(self.stratum_fold == fold)


def cross_fit(
    sample: Sample,
    seed: int,
    executor: Executor | None = None,
    aim: float = USUAL_AIM,
    most_overfit: float = 25.0,
) -> CrossFit:
    """Choose a specification on the first fold, fit it to each, and evaluate on all draws.

    Parameters
    ----------
    aim
        The work stops where the reference would leave an error of about this.
    most_overfit
        Two folds give way to four if overfitting adds this many negligible variances.
    """
    n_chains, length, d = sample.draws.shape
    # More draws than 400 a parameter add time, and little accuracy.
    fitted = thinned(sample.n_draws, int(np.clip(400 * d, 6000, 20_000)))
    points = np.ascontiguousarray(sample.points[fitted].T)
    modes = separated_modes(points, fitted // length)
    mode = None if modes is None else _nearest_mode(modes, sample.points)
    efficiency = draw_efficiency(sample.draws, None if mode is None else mode.reshape(-1, length))
    log_density = sample.log_posterior.ravel()[fitted]
    pool = Training(
        points,
        log_density - np.median(log_density),
        fitted // length,
        min(efficiency * sample.n_draws / len(fitted), 1.0),
        negligible=_negligible_variance(aim, efficiency * sample.n_draws),
    )
    is_crowded = _has_loose_correlations(pool)
    gradient = _gradient(sample, points.T, executor) if is_crowded else None
    pool = replace(pool, gradient=gradient)

    folds = make_folds(n_chains, length, _count_folds(pool, is_crowded, modes), efficiency)
    training = pool.subset(folds.trains(0, fitted))
    held_out = pool.subset(folds.fold_of(fitted) == 0)
    pilot, variance = select_model(training, held_out, modes, seed)
    mixtures: tuple[Mixture, ...] = (pilot.mixture(),)
    if folds.count == 2 and variance - pilot.misfit() > most_overfit * pool.negligible:
        folds = make_folds(n_chains, length, 4, efficiency)
        mixtures = ()
    trainings = [pool.subset(folds.trains(f, fitted)) for f in range(len(mixtures), folds.count)]
    mixtures += tuple(run_tasks(partial(_fit, pilot.spec, seed), trainings, executor, "Fitting"))

    sizes = [len(mixture.flows) for mixture in mixtures]
    return CrossFit(
        folds,
        mixtures,
        *_measure(sample, folds, mixtures, np.random.default_rng(seed)),
        stratum_fold=np.repeat(np.arange(folds.count), sizes),
        stratum_log_weight=np.concatenate([mixture.log_weights for mixture in mixtures]),
        fitted=fitted,
        efficiency=efficiency,
        pilot_variance=variance,
        modes=modes if pilot.spec.clusters is not None else None,
        mode=mode if pilot.spec.clusters is not None else None,
        n_gradients=0 if gradient is None else int((~np.isnan(gradient[0])).sum()),
    )


def _negligible_variance(
    aim: float, n_effective: float, usual_draws: int = 4000, largest: float = 0.005
) -> float:
    """Return the variance of log(q/g) that leaves an error under `aim`.

    Few draws are fitted no more closely than the usual number, and many no more loosely than
    `largest`.
    """
    return min(aim**2 * max(n_effective, usual_draws) / 2, largest)


def _has_loose_correlations(pool: Training) -> bool:
    """Tell whether there are more correlations than half the draws fix, in no sparse pattern."""
    d = len(pool.points)
    n_effective = pool.n_effective
    if d * (d - 1) < FEW_CORRELATIONS * n_effective:
        return False
    u = pool.standardised[2][pool.ranking[1]]
    gain = shrunk_covariance(sparse_whitener(u, n_effective)[0] @ u)[1]
    return gain > WORTHWHILE_GAIN * d * (d - 1) / (4 * n_effective)


def _count_folds(
    pool: Training,
    is_crowded: bool,
    modes: GaussianMixture | None,
    ample: int = 1200,
    ample_per_column: int = 20,
) -> int:
    """Return four as a rule; five with about as many correlations as draws, when each draw counts.

    Two cost a third of what four do, and serve one mode with `ample` effective draws.
    """
    d, n = pool.points.shape
    if is_crowded and pool.gradient is None and 0.8 < d * d / n < 5:
        return 5
    # The values are less autocorrelated than the draws.
    is_ample = n * pool.efficiency**0.5 > ample + ample_per_column * d
    return 2 if is_ample and modes is None else 4


def _fit(spec: FlowSpec, seed: int, training: Training) -> Mixture:
    fitted = fit_spec(training, spec, seed)
    assert fitted is not None
    return fitted.mixture()


def _nearest_mode(modes: GaussianMixture, points: Array) -> Indices:
    batches = np.array_split(points, len(points) // _AT_ONCE + 1)
    return np.concatenate([modes.log_shares(batch.T).argmax(axis=0) for batch in batches])


def _gradient(
    sample: Sample,
    points: Array,
    executor: Executor | None,
    per_column: int = 16,
    batch: int = 2000,
) -> Array | None:
    """Return the gradient as (d, n) at `per_column` x d of the points, with NaN at the others."""
    n, d = points.shape
    density = sample.density
    if density is None or not density.has_exact_gradient:
        return None
    function = density.whole_gradient()
    rows = thinned(n, per_column * d)
    gradient = np.full((d, n), np.nan)
    batches = np.array_split(points[rows], len(rows) // batch + 1)
    gradient[:, rows] = np.vstack(run_tasks(function, batches, executor, "Gradients")).T
    return gradient if np.isfinite(gradient[:, rows]).all() else None


def _measure(
    sample: Sample, folds: Folds, mixtures: tuple[Mixture, ...], rng: np.random.Generator
) -> tuple[Array, Indices, Array]:
    """Return log Y, the stratum and the normal scores of every draw, a piece at a time."""
    log_ratio = -sample.log_posterior.ravel()
    stratum: Array = np.empty(sample.n_draws, dtype=np.int16)
    scores = np.empty(sample.points.shape, dtype=np.float32)
    first_stratum = np.cumsum([0, *(len(mixture.flows) for mixture in mixtures)])
    for start in track(range(0, sample.n_draws, _AT_ONCE), "Evaluating the reference"):
        positions = np.arange(start, min(start + _AT_ONCE, sample.n_draws))
        fold_of = folds.fold_of(positions)
        for fold, mixture in enumerate(mixtures):
            rows = positions[fold_of == fold]
            log_density, component, scores[rows] = mixture.locate(sample.points[rows], rng)
            log_ratio[rows] += log_density
            stratum[rows] = first_stratum[fold] + component
    return log_ratio, stratum, scores


def make_folds(
    n_chains: int,
    length: int,
    count: int,
    efficiency: float,
    gap_times: float = 1.5,
    shortest_chain: int = 16,
) -> Folds:
    """Make `count` folds, with gaps that suit the autocorrelation.

    Parameters
    ----------
    gap_times
        Training stops this many autocorrelation times short of the held-out block. An exponential
        autocorrelation is then under 5%.
    shortest_chain
        Shorter chains are taken end to end, as one.
    """
    if length < shortest_chain:
        length *= n_chains
        n_chains = 1
    gap = min(round(gap_times * (1 / efficiency - 1)), length // (2 * count))
    return Folds(n_chains, length, count, gap)
