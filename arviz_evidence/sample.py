"""The one form that every input takes before an estimator sees it."""

from dataclasses import dataclass, field, replace

from arviz_evidence.common.ndarrays import Array
from arviz_evidence.common.repeats import gather_copies
from arviz_evidence.density import Density, PriorDraws, Transforms
from arviz_evidence.errors import EvidenceError
from arviz_evidence.findings import Findings, note

# Fewer draws cannot be split into folds that both fit a density and test it.
MIN_DRAWS = 100  # Arbitrary.
# The reference density holds dense d x d matrices, whose cost grows as d cubed.
MAX_PARAMETERS = 2000
# With a model the cost is about linear; at this size a few hundred draws fill a gigabyte.
MAX_MODEL_PARAMETERS = 100_000
# What is fitted without cross-fitting takes this first share of each chain, which is then dropped.
RESERVED_SHARE = 0.25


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
    density
        `log_posterior` at any rows, if it is known as a function.
    prior
        Draws of the prior, or of a box that holds it, if there are any.
    transforms
        The model's, if there is a model.
    stuck_chains
        The chains of the fit that never moved, and are left out.
    n_unused
        The draws of the fit that are left out here. `divergences` counts among all.
    sampling_cost
        The gradients that the user's sampler evaluated, if known.
    spent
        The evaluations that we have made to move or test these draws.
    findings
        What holds for every estimate from these draws.
    faults_of_draws
        Reasons not to rest an estimate on these draws, which draws of our own can make up for.
    prior_texts
        Each variable's prior as text for a reader, where a model gives it.
    data_fingerprint
        A hash of the observed values, or "" where they are unknown.
    """

    draws: Array
    log_posterior: Array
    labels: tuple[str, ...]
    log_likelihood: Array | None = None
    density: Density | None = None
    prior: PriorDraws | None = None
    transforms: Transforms | None = None
    divergences: int = 0
    stuck_chains: tuple[int, ...] = ()
    n_unused: int = 0
    sampling_cost: int = 0
    spent: int = 0
    findings: Findings = field(default_factory=Findings)
    faults_of_draws: Findings = field(default_factory=Findings)
    prior_texts: dict[str, str] = field(default_factory=dict)
    data_fingerprint: str = ""

    @property
    def n_draws(self) -> int:
        """The number of draws over all chains."""
        return self.log_posterior.size

    @property
    def n_given(self) -> int:
        """The number of draws in the fit."""
        return self.n_draws + self.n_unused

    @property
    def divergent_share(self) -> float:
        """The share of the transitions that diverged."""
        return self.divergences / self.n_given

    @property
    def n_parameters(self) -> int:
        """The number of columns."""
        return self.draws.shape[-1]

    @property
    def points(self) -> Array:
        """The draws as (chain x draw, parameter), chain after chain."""
        return self.draws.reshape(self.n_draws, self.n_parameters)

    @property
    def has_gradient(self) -> bool:
        """Whether there is a density with a gradient, as a model's is."""
        return self.density is not None and self.density.has_gradient

    @property
    def cost(self) -> float:
        """The elements computed for one evaluation, with our own work on it."""
        own = 0.0 if self.density is None else self.density.cost
        return own + 12 * self.n_parameters + 400

    @property
    def gradient_cost(self) -> float:
        """The elements computed for a gradient, with our own work on it."""
        return 2.5 * self.cost

    def with_findings(self, findings: Findings) -> "Sample":
        """Add findings."""
        return replace(self, findings=self.findings + findings)

    def with_repeats_gathered(self) -> "Sample":
        """Put the scattered copies of each draw side by side.

        Resampling, shuffling a random walk, or running chains from one seed scatters copies. Side
        by side they share a fold and show as autocorrelation, as a random walk's repeats do.
        """
        if self.n_parameters == 0:
            return self
        order, text = gather_copies(self.points)
        if order is None:
            return self

        def gathered(values: Array) -> Array:
            return values.reshape(len(order), -1)[order].reshape(values.shape)

        return replace(
            self,
            draws=gathered(self.draws),
            log_posterior=gathered(self.log_posterior),
            log_likelihood=None if self.log_likelihood is None else gathered(self.log_likelihood),
        ).with_findings(note(text))


def check_size(n_draws: int, n_parameters: int, *, has_model: bool = False) -> None:
    """Refuse a sample too small or too wide for an evidence, before any costly work."""
    limit = MAX_MODEL_PARAMETERS if has_model else MAX_PARAMETERS
    if n_parameters > limit:
        remedy = "" if has_model else "pass model=, which raises the limit, "
        raise EvidenceError(
            f"The model has {n_parameters} parameters and the limit is {limit}. You can {remedy}"
            "marginalise latent variables, or compare the models with az.compare."
        )
    if n_draws < MIN_DRAWS:
        raise EvidenceError(
            f"There are {n_draws} draws and an evidence needs at least {MIN_DRAWS}. "
            "Sample more; 4 chains of 1000 draws suit most models."
        )
    if n_draws <= 2 * n_parameters and not has_model:
        raise EvidenceError(
            f"There are {n_draws} draws for {n_parameters} parameters, too few draws to show "
            f"the posterior's shape. Sample at least {20 * n_parameters} draws."
        )
