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


class _ModelSelection:
    """The best fit so far, by its loss on the held-out draws.

    The loss is -mean(log g), plus a multiple of the variance of log(q/g), which is what the
    estimators' errors grow with.

    Parameters
    ----------
    value_weight
        That multiple.
    worthwhile
        A costlier form must lower the loss by this share of its variance term.
    noise_share
        Where the misfit in training is under this share of the held-out variance, the rest is
        noise, which no other form can remove.
    far_behind
        A form is given up while it is being fitted, if it stays at this many times the best
        held-out variance.

    Attributes
    ----------
    variance, misfit
        The best fit's variance of log(q/g) on the held-out draws, and on the training ones.
    """

    def __init__(
        self,
        training: Training,
        held_out: Training,
        modes: GaussianMixture | None,
        seed: int,
        value_weight: float = 5.0,
        worthwhile: float = 0.1,
        noise_share: float = 0.15,
        far_behind: float = 100.0,
    ) -> None:
        self.training = training
        self.held_out = held_out
        self.modes = modes
        self.seed = seed
        self.value_weight = value_weight
        self.worthwhile = worthwhile
        self.noise_share = noise_share
        self.far_behind = far_behind
        self.best: MixtureFit | None = None
        self.loss = self.variance = self.misfit = np.inf

    def consider(self, candidate: MixtureFit | None) -> bool:
        if candidate is None:
            return False
        level, variance = _held_out_residuals(candidate.mixture(), self.held_out)
        loss = level + self.value_weight * variance
        least_gain = self.worthwhile * self.value_weight * self.variance
        if self.best and not loss < self.loss - least_gain:
            return False
        self.best = candidate
        self.loss = loss
        self.variance = variance
        self.misfit = candidate.misfit()
        return True

    def can_gain(self, variance: float) -> bool:
        """Tell whether the misfit is above a variance, scaled to the error that is wanted."""
        poor = variance * self.training.negligible / USUAL_NEGLIGIBLE
        return self.misfit >= max(poor, self.noise_share * self.variance)

    def try_spec(self, variant: Variant, clusters: GaussianMixture | None, rounds: int = 0) -> bool:
        spec = FlowSpec(variant, clusters, rounds, self.modes)
        hopeless = self.far_behind * self.variance
        with suppress(np.linalg.LinAlgError):
            found = fit_spec(self.training, spec, self.seed, if_distinct=True, hopeless=hopeless)
            return self.consider(found)
        return False

    def try_variants(self, clusters: GaussianMixture | None) -> None:
        d = len(self.training.points)
        for variant, poor, widest in track(VARIANTS, "Choosing the reference"):
            if self.can_gain(poor) and d <= widest:
                self.try_spec(variant, clusters)
                if variant == "plain" and self.grows_good():
                    return

    def grows_good(self, n_rounds: int = 2, good_misfit: float = 0.01) -> bool:
        """Keep a round or two of terms if they leave nothing for another variant to gain."""
        trial = self.best
        for _ in range(n_rounds):
            if trial is None or not self.can_gain(good_misfit):
                break
            trial = trial.grown
            if (
                _held_out_residuals(trial.mixture(), self.held_out)[1]
                < 2 * self.training.negligible
            ):
                return self.consider(trial)
        return False

    def grow(self, most_rounds: int = 6) -> None:
        """Add rounds of terms to the best fit, for as long as each is worth its cost."""
        while (
            self.best
            and self.best.spec.rounds < most_rounds
            and self.misfit > max(self.training.negligible, self.noise_share * self.variance)
            and self.consider(self.best.grown)
        ):
            pass


def select_model(
    training: Training,
    held_out: Training,
    modes: GaussianMixture | None,
    seed: int,
    poor_misfit: float = 0.03,
    mixtures_up_to: int = 24,
) -> tuple[MixtureFit, float]:
    """Return the best fit, and the variance of log(q/g) that it leaves on the held-out draws.

    It tries a flow for each mode, then a single flow, then mixtures of 2 to 16 flows.

    Parameters
    ----------
    poor_misfit
        The next kind is tried only while this variance is left in training.
    mixtures_up_to
        The most dimensions in which a mixture is tried within a mode.
    """
    selection = _ModelSelection(training, held_out, modes, seed)
    if modes is not None:
        selection.try_variants(modes)
    if selection.misfit > poor_misfit:
        selection.try_variants(None)
    selection.grow()

    d, n = training.points.shape
    rng = np.random.default_rng(seed)
    failures = 0
    for size in (2, 4, 8, 16):
        if selection.misfit < poor_misfit or d > mixtures_up_to or failures == 2:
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


def _held_out_residuals(mixture: Mixture, held_out: Training) -> tuple[float, float]:
    """Return the mean and the variance of log(q/g), which a few stray draws cannot dominate."""
    residual = held_out.log_density - mixture.log_density(held_out.points.T)
    residual = np.nan_to_num(residual, nan=1e6, posinf=1e6, neginf=-1e6)
    centre = np.median(residual)
    # Where g is far too low a draw adds nothing to an estimate, however low that is.
    reach = max(np.quantile(residual, 0.99) - centre, 1.0)
    residual = np.minimum(residual - centre, reach)
    return float(centre + residual.mean()), float(residual.var())
