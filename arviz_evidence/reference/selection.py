"""Choose a recipe on held-out loss, trying harder forms only while the fit is poor."""

from contextlib import suppress

import numpy as np
from scipy.cluster.vq import ClusterError

from arviz_evidence.progress import track
from arviz_evidence.reference.fitting import NEGLIGIBLE_VARIANCE
from arviz_evidence.reference.frame import Layout
from arviz_evidence.reference.mixture import Mixture
from arviz_evidence.reference.partition import (
    Partition,
    overlapping_partition,
    smallest_component,
)
from arviz_evidence.reference.recipe import Draft, Recipe, draft
from arviz_evidence.reference.training import Training

# Each layout is tried if the best fit so far leaves this variance of log(q/g) in training, up to
# this dimension. Those that suit only some draws, and see that quickly, come first.
_LAYOUTS: tuple[tuple[Layout, float, float], ...] = (
    ("hubs", 0.0, np.inf),
    ("ridge", 0.05, np.inf),
    ("plain", 0.01, np.inf),
    ("warped", 0.01, np.inf),
    ("radial", 0.01, 200),
    ("sorted", 0.05, 32),
    ("reversed", 0.05, 12),
)
_NOISE_SHARE = 0.15
_MISFIT_FOR_COMPONENTS = 0.03
_COMPONENT_COUNTS = (2, 4, 8, 16)
_MAX_MIXTURE_DIMENSION = 24
_MAX_ROUNDS = 6
# The weight of var(log q/g) against -mean(log g) in the held-out loss.
_VALUE_WEIGHT = 5.0
# A costlier form must lower the loss by this share of its variance term.
_WORTHWHILE = 0.1


class _Contest:
    """The best draft so far, by its loss on the held-out draws."""

    def __init__(
        self, training: Training, held_out: Training, modes: Partition | None, seed: int
    ) -> None:
        self.training, self.held_out, self.modes, self.seed = training, held_out, modes, seed
        self.best: Draft | None = None
        self.loss = self.variance = self.misfit = np.inf

    def enter(self, entrant: Draft | None) -> bool:
        if entrant is None:
            return False
        loss, variance = _held_out_loss(entrant.mixture(), self.held_out)
        if self.best and not loss < self.loss - _WORTHWHILE * _VALUE_WEIGHT * self.variance:
            return False
        self.best, self.loss, self.variance = entrant, loss, variance
        self.misfit = entrant.misfit()
        return True

    def try_recipe(self, layout: Layout, partition: Partition | None, rounds: int = 0) -> bool:
        recipe = Recipe(layout, partition, rounds, self.modes)
        with suppress(np.linalg.LinAlgError):
            return self.enter(draft(self.training, recipe, self.seed, if_distinct=True))
        return False

    def try_layouts(self, partition: Partition | None) -> None:
        for layout, poor, widest in track(_LAYOUTS, "Choosing the reference"):
            # Once a ridge is found, no layout along the axes can match it.
            if self.best and self.best.recipe.layout == "ridge" and len(self.training.points) > 4:
                break
            # Where noise outweighs misfit, another layout cannot help.
            if (
                self.misfit >= max(poor, _NOISE_SHARE * self.variance)
                and len(self.training.points) <= widest
            ):
                self.try_recipe(layout, partition)

    def grow(self) -> None:
        while (
            self.best
            and self.best.recipe.rounds < _MAX_ROUNDS
            and self.misfit > max(NEGLIGIBLE_VARIANCE, 0.02 * self.variance)
            and self.enter(self.best.grown())
        ):
            pass


def select(
    training: Training, held_out: Training, modes: Partition | None, seed: int
) -> tuple[Draft, float]:
    """Return the best fit, and the variance of log(q/g) that it leaves on the held-out draws."""
    contest = _Contest(training, held_out, modes, seed)
    if modes is not None:
        contest.try_layouts(modes)
    if contest.misfit > _MISFIT_FOR_COMPONENTS:
        contest.try_layouts(None)
    contest.grow()

    d, n = training.points.shape
    rng, failures = np.random.default_rng(seed), 0
    for size in _COMPONENT_COUNTS:
        if contest.misfit < _MISFIT_FOR_COMPONENTS or d > _MAX_MIXTURE_DIMENSION or failures == 2:
            break
        if n * np.sqrt(training.efficiency) < 3 * size * smallest_component(d):
            break
        with suppress(np.linalg.LinAlgError, ClusterError):
            partition = overlapping_partition(training.points, size, rng)
            if contest.try_recipe("hubs", partition, 1) | contest.try_recipe("plain", partition, 1):
                contest.grow()
            else:
                failures += 1
    if contest.best is None:
        raise np.linalg.LinAlgError("the draws do not span every dimension")
    return contest.best, contest.variance


def _held_out_loss(mixture: Mixture, held_out: Training) -> tuple[float, float]:
    """Return the loss and its variance term, which a few stray draws cannot dominate."""
    residual = held_out.log_density - mixture.log_density(held_out.points.T)
    residual = np.nan_to_num(residual, nan=1e6, posinf=1e6, neginf=-1e6)
    centre = np.median(residual)
    # Where g is far too low a draw adds nothing to an estimate, however low that is.
    reach = max(np.quantile(residual, 0.99) - centre, 1.0)
    residual = np.minimum(residual - centre, reach)
    variance = float(residual.var())
    return float(centre + residual.mean() + _VALUE_WEIGHT * variance), variance
