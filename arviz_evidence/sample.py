"""The one form that every input takes before an estimator sees it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from arviz_evidence.errors import EvidenceError

# float64, but for normal scores, which are kept in single precision to save memory.
Array = NDArray[Any]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

# Fewer draws cannot be split into folds that both fit a density and test it.
MIN_DRAWS = 100
# The reference density holds dense d x d matrices, whose cost grows as d cubed.
MAX_PARAMETERS = 2000


@dataclass(frozen=True)
class Correction:
    """A constant added to the log of the integral to make it the log evidence."""

    reason: str
    log_value: float
    mcse: float = 0.0


@dataclass(frozen=True)
class Sample:
    """Posterior draws, and the log of prior x likelihood as a density over their columns.

    The arrays may be views of the user's data and are never written to.

    Attributes
    ----------
    draws
        Shape (chain, draw, parameter). No parameters at all means that everything was
        summed out, and `log_posterior` is the log integral itself.
    log_posterior
        Shape (chain, draw), with every constant and Jacobian.
    labels
        A name for each column, such as ``beta[age]``.
    log_likelihood
        Shape (chain, draw), if known. The rest of `log_posterior` is the log prior.
    log_density
        `log_posterior` at any points: (n, parameter) to (n,), -inf outside the support.
    gradient
        The gradient of `log_density`: (n, parameter) to (n, parameter).
    divergences
        The number of divergent transitions.
    corrections
        Constants that `log_posterior` lacks.
    concerns
        Reasons to trust no estimate, each a sentence or two with its remedy.
    notes
        What the user should know that leaves the estimates trustworthy.
    improper_priors
        Variables whose prior has an arbitrary constant, by the user's choice.
    data_fingerprint
        A hash of the observed values, or "" where they are unknown.
    """

    draws: Array
    log_posterior: Array
    labels: tuple[str, ...]
    log_likelihood: Array | None = None
    log_density: Callable[[Array], Array] | None = None
    gradient: Callable[[Array], Array] | None = None
    divergences: int = 0
    corrections: tuple[Correction, ...] = ()
    concerns: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    improper_priors: tuple[str, ...] = ()
    data_fingerprint: str = ""

    @property
    def n_draws(self) -> int:
        """The number of draws over all chains."""
        return self.log_posterior.size

    @property
    def n_parameters(self) -> int:
        """The number of columns."""
        return self.draws.shape[-1]

    @property
    def points(self) -> Array:
        """The draws as (chain x draw, parameter), chain after chain."""
        return self.draws.reshape(self.n_draws, self.n_parameters)


def check_size(n_draws: int, n_parameters: int) -> None:
    """Refuse a sample too small or too wide for an evidence, before any costly work."""
    if n_parameters > MAX_PARAMETERS:
        raise EvidenceError(
            f"The model has {n_parameters} parameters and the limit is {MAX_PARAMETERS}: past "
            "it no reference density can be fitted closely enough to give a usable error. "
            "Marginalise latent variables, or compare the models with az.compare."
        )
    if n_draws < MIN_DRAWS:
        raise EvidenceError(
            f"There are {n_draws} draws and an evidence needs at least {MIN_DRAWS}. "
            "Sample more; 4 chains of 1000 draws suit most models."
        )
    if n_draws <= 2 * n_parameters:
        raise EvidenceError(
            f"There are {n_draws} draws for {n_parameters} parameters, too few draws to show "
            f"the posterior's shape. Sample at least {20 * n_parameters} draws."
        )
