"""Fresh draws from the reference densities."""

from dataclasses import astuple, dataclass
from functools import partial

import numpy as np

from arviz_evidence.common.ndarrays import Array, Indices, PointFunction
from arviz_evidence.common.parallel import Executor, run_tasks
from arviz_evidence.reference.crossfit import CrossFit
from arviz_evidence.reference.mixture import Mixture


@dataclass(frozen=True)
class Proposals:
    """log(g/q), the stratum and the normal scores of each draw."""

    log_ratio: Array
    stratum: Indices
    scores: Array

    def __add__(self, other: "Proposals") -> "Proposals":
        """Join two sets."""
        return Proposals(*map(np.concatenate, zip(astuple(self), astuple(other), strict=True)))


def draw_points(mixture: Mixture, d: int, n: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Return `n` points of one mixture, and their normal scores."""
    scores = rng.normal(size=(n, d))
    component = rng.choice(len(mixture.flows), n, p=np.exp(mixture.log_weights))
    return mixture.transport(scores, component), scores


def evaluate_proposals(
    fit: CrossFit,
    log_density: PointFunction,
    n: int,
    rng: np.random.Generator,
    executor: Executor | None,
    least_share: float = 0.25,
    batch: int = 2000,
) -> Proposals:
    """Draw `n` points over all strata, and evaluate the posterior's density at them.

    A light component still gets `least_share` of an equal split, to measure its own weight.
    """
    tasks = []
    strata = []
    for fold, mixture in enumerate(fit.mixtures):
        shares = np.maximum(np.exp(mixture.log_weights), least_share / len(mixture.flows))
        total = (n + fold) // len(fit.mixtures)
        counts = np.diff(np.rint(np.cumsum(shares) / shares.sum() * total), prepend=0)
        for component, stratum in enumerate(fit.strata_of(fold)):
            count = max(int(counts[component]), 2)
            strata.append(np.full(count, stratum))
            sizes = np.diff(np.append(np.arange(0, count, batch), count))
            tasks += [(mixture, component, int(size), rng.spawn(1)[0]) for size in sizes]
    task = partial(_evaluate, log_density, fit.scores.shape[1])
    log_ratios, scores = zip(*run_tasks(task, tasks, executor, "Evaluating the model"), strict=True)
    return Proposals(np.concatenate(log_ratios), np.concatenate(strata), np.vstack(scores))


def _evaluate(
    log_density: PointFunction, d: int, task: tuple[Mixture, int, int, np.random.Generator]
) -> tuple[Array, Array]:
    mixture, component, size, rng = task
    scores = rng.normal(size=(size, d))
    points = mixture.transport(scores, np.full(size, component))
    return mixture.log_density(points) - log_density(points), scores.astype(np.float32)
