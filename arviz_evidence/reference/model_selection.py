"""Choose a flow specification on held-out loss, trying harder forms only while the fit is poor."""

from contextlib import suppress

import numpy as np
from scipy.cluster.vq import ClusterError

from arviz_evidence.common.parallel import track
from arviz_evidence.reference.clustering import (
    GaussianMixture,
    fit_gaussian_mixture,
    smallest_component,
)
from arviz_evidence.reference.flow.preconditioner import Variant
from arviz_evidence.reference.flow.training import USUAL_NEGLIGIBLE, Training
from arviz_evidence.reference.mixture import Mixture
from arviz_evidence.reference.specification import FlowSpec, MixtureFit, fit_spec

# Each variant is tried if the best fit so far leaves this variance of log(q/g) in training, up to
# this dimension. Those that suit only some draws, and see that quickly, come first.
VARIANTS: tuple[tuple[Variant, float, float], ...] = (
    ("hubs", 0.0, np.inf),
    ("quadratic", 0.05, np.inf),
    ("plain", 0.01, np.inf),
    ("splines", 0.01, np.inf),
    ("radial", 0.01, 200),
    ("reversed", 0.05, 12),
)
_NOISE_SHARE, _GOOD_MISFIT = 0.15, 0.01  # Arbitrary.
_MISFIT_FOR_COMPONENTS = 0.03  # Arbitrary.
_COMPONENT_COUNTS = (2, 4, 8, 16)
_MAX_MIXTURE_DIMENSION = 24
_MAX_ROUNDS, _TRIAL_ROUNDS = 6, 2
# The weight of var(log q/g) against -mean(log g) in the held-out loss.
_VALUE_WEIGHT = 5.0  # Arbitrary.
# A costlier form must lower the loss by this share of its variance term.
_WORTHWHILE = 0.1  # Arbitrary.


class _ModelSelection:
    """The best fit so far, by its loss on the held-out draws."""

    def __init__(
        self, training: Training, held_out: Training, modes: GaussianMixture | None, seed: int
    ) -> None:
        self.training, self.held_out, self.modes, self.seed = training, held_out, modes, seed
        self.best: MixtureFit | None = None
        self.loss = self.variance = self.misfit = np.inf

    def consider(self, candidate: MixtureFit | None) -> bool:
        if candidate is None:
            return False
        loss, variance = _held_out_loss(candidate.mixture(), self.held_out)
        if self.best and not loss < self.loss - _WORTHWHILE * _VALUE_WEIGHT * self.variance:
            return False
        self.best, self.loss, self.variance = candidate, loss, variance
        self.misfit = candidate.misfit()
        return True

    def can_gain(self, variance: float) -> bool:
        """Tell whether the misfit is above a variance, scaled to the error that is wanted.

        Where noise outweighs misfit, another variant cannot help.
        """
        poor = variance * self.training.negligible / USUAL_NEGLIGIBLE
        return self.misfit >= max(poor, _NOISE_SHARE * self.variance)

    def try_spec(self, variant: Variant, clusters: GaussianMixture | None, rounds: int = 0) -> bool:
        spec = FlowSpec(variant, clusters, rounds, self.modes)
        with suppress(np.linalg.LinAlgError):
            return self.consider(fit_spec(self.training, spec, self.seed, if_distinct=True))
        return False

    def try_variants(self, clusters: GaussianMixture | None) -> None:
        d = len(self.training.points)
        for variant, poor, widest in track(VARIANTS, "Choosing the reference"):
            if self.can_gain(poor) and d <= widest:
                self.try_spec(variant, clusters)
                if variant == "plain" and self.grows_good():
                    return

    def grows_good(self) -> bool:
        """Keep a round or two of terms if they leave nothing for another variant to gain."""
        trial = self.best
        for _ in range(_TRIAL_ROUNDS):
            if trial is None or not self.can_gain(_GOOD_MISFIT):
                break
            trial = trial.grown
            if _held_out_loss(trial.mixture(), self.held_out)[1] < 2 * self.training.negligible:
                return self.consider(trial)
        return False

    def grow(self) -> None:
        while (
            self.best
            and self.best.spec.rounds < _MAX_ROUNDS
            and self.misfit > max(self.training.negligible, _NOISE_SHARE * self.variance)
            and self.consider(self.best.grown)
        ):
            pass


def select_model(
    training: Training, held_out: Training, modes: GaussianMixture | None, seed: int
) -> tuple[MixtureFit, float]:
    """Return the best fit, and the variance of log(q/g) that it leaves on the held-out draws."""
    selection = _ModelSelection(training, held_out, modes, seed)
    if modes is not None:
        selection.try_variants(modes)
    if selection.misfit > _MISFIT_FOR_COMPONENTS:
        selection.try_variants(None)
    selection.grow()

    d, n = training.points.shape
    rng, failures = np.random.default_rng(seed), 0
    for size in _COMPONENT_COUNTS:
        if selection.misfit < _MISFIT_FOR_COMPONENTS or d > _MAX_MIXTURE_DIMENSION or failures == 2:
            break
        if n * np.sqrt(training.efficiency) < 3 * size * smallest_component(d):
            break
        with suppress(np.linalg.LinAlgError, ClusterError):
            clusters = fit_gaussian_mixture(training.points, size, rng)
            if selection.try_spec("hubs", clusters, 1) | selection.try_spec("plain", clusters, 1):
                selection.grow()
            else:
                failures += 1
    if selection.best is None:
        raise np.linalg.LinAlgError("the draws do not span every dimension")
    return selection.best, selection.variance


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
