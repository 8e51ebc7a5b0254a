"""Integrate a restricted density: by importance sampling, or else as one more fit."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import special

from arviz_evidence.common.ndarrays import Array, thinned
from arviz_evidence.diagnostics.error_budget import LARGEST_MCSE, tail_mass
from arviz_evidence.diagnostics.weights import check_effective_size, check_tail
from arviz_evidence.errors import EvidenceError
from arviz_evidence.findings import Findings, problem, problem_if
from arviz_evidence.hypotheses.ensemble_hmc import run_chains
from arviz_evidence.hypotheses.restricted import NoMassError, Restricted
from arviz_evidence.hypotheses.starting_points import starting_points
from arviz_evidence.models.adaptive_importance import adapted_draws
from arviz_evidence.options import DEFAULT_EVALUATIONS, Options
from arviz_evidence.pipeline.run import run_methods
from arviz_evidence.results.rows import best_row
from arviz_evidence.sample import Sample

# One Student t serves up to about this many dimensions.
_MOST_FOR_IMPORTANCE = 20
# Cheap draws aim at this share of the target error, so that sums of a few stay well within it.
AIM = 1 / 8
# Short chains, which are joined end to end into four; and their length.
_CHAINS, _CHAINS_IF_FEW_COLUMNS, _DRAWS, _HELD_VALUES = 32, 128, 48, 25_000_000
# Arbitrary: the starts may outweigh all our own draws this often.
_UNREACHED_SHARE = 0.01
_REMEDY = "Write the restricted model, sample it, and use compare."


@dataclass(frozen=True)
class Measured:
    """A logarithm with its error, and what is to be said of it.

    Attributes
    ----------
    loadings
        The part of the error that comes from the fit's draws, as a term for each batch of them.
    draws
        Rough draws of the density that was integrated, in its own columns.
    """

    log_value: float
    error: float = 0.0
    findings: Findings = field(default_factory=Findings)
    loadings: Array | None = None
    draws: Array | None = None

    @property
    def is_reliable(self) -> bool:
        """Whether it has a value and passed every check."""
        return bool(np.isfinite(self.log_value + self.error)) and not self.findings.problems

    def over(self, other: "Measured") -> "Measured":
        """Divide by an independent estimate."""
        error = float(np.hypot(self.error, other.error))
        findings = self.findings + other.findings
        return Measured(self.log_value - other.log_value, error, findings, self.loadings)

    def checked(self, findings: Findings) -> "Measured":
        """Add findings."""
        return replace(self, findings=self.findings + findings)


def unmeasured(text: str) -> Measured:
    """Report why there is no value."""
    return Measured(np.nan, np.nan, problem(text))


def better(*options: Measured) -> Measured:
    """Choose a reliable estimate over the others, and then the smaller error."""
    return min(options, key=lambda m: (not m.is_reliable, np.nan_to_num(m.error, nan=np.inf)))


def mean_weight(log_weights: Array, remedy: str) -> Measured:
    """Average independent importance weights, and check them."""
    if not np.isfinite(log_weights).any():
        return unmeasured(f"None of our draws has any weight. {remedy}")
    log_mean = float(special.logsumexp(log_weights) - np.log(len(log_weights)))
    weights = np.exp(log_weights - log_mean)
    # A plain count of the draws that satisfy something has no tail.
    tail = check_tail(weights, remedy) if np.ptp(weights[weights > 0]) > 1e-9 else Findings()
    unseen = tail_mass(weights, tail.statistics.get("pareto_k", 0), len(weights))
    error = float(np.sqrt(weights.var() / len(weights) + unseen**2))
    return Measured(log_mean, error, tail + check_effective_size(weights, 1.0, remedy))


def integrate(
    restricted: Restricted, options: Options, rng: np.random.Generator, has_modes: bool = False
) -> Measured:
    """Return the log integral."""
    if not restricted.size:
        (value,) = restricted(np.zeros((1, 0)))
        if value == -np.inf:
            raise NoMassError("The model has no density there.")
        return Measured(float(value))
    starts = starting_points(restricted, rng)
    if len(starts) <= 2 or not np.isfinite(restricted(starts[thinned(len(starts), 200)])).any():
        raise NoMassError("We found no point that satisfies it and has any density.")
    found = unmeasured(f"The restricted model could not be integrated. {_REMEDY}")
    if restricted.size <= _MOST_FOR_IMPORTANCE and not has_modes:
        found = better(_by_importance(restricted, starts, options, rng), found)
    if not (found.is_reliable and found.error <= options.target_mcse / 2):
        found = better(_as_a_fit(restricted, starts, options, rng), found)
    text = f"The restricted model's integral has a large error ({found.error:.2g}). {_REMEDY}"
    return found.checked(problem_if(found.is_reliable and found.error > LARGEST_MCSE, text))


def _by_importance(
    restricted: Restricted, starts: Array, options: Options, rng: np.random.Generator
) -> Measured:
    most = options.n_evaluations or DEFAULT_EVALUATIONS
    error = 0.0 if options.n_evaluations else AIM * options.target_mcse
    try:
        adapted = adapted_draws(restricted, starts, max(error, 1e-9), most, rng)
    except np.linalg.LinAlgError:
        adapted = None
    if adapted is None:
        return unmeasured(f"The restricted model could not be integrated. {_REMEDY}")
    proposal, points, log_weights = adapted
    found = mean_weight(log_weights, _REMEDY)
    if not found.is_reliable:
        return found
    some = starts[thinned(len(starts), 400)]
    unreached = np.mean(restricted(some) - proposal.log_density(some) > log_weights.max() + 1)
    rows = rng.choice(len(points), len(points), p=special.softmax(log_weights))
    return replace(found, draws=points[rows]).checked(
        problem_if(
            unreached > _UNREACHED_SHARE,
            f"Our own draws miss a part of the restricted model. {_REMEDY}",
        )
    )


def _as_a_fit(
    restricted: Restricted, starts: Array, options: Options, rng: np.random.Generator
) -> Measured:
    """Sample the density, and hand the draws to the estimators and checks that any fit gets."""
    d = restricted.size
    n_chains = _CHAINS_IF_FEW_COLUMNS if d <= _MOST_FOR_IMPORTANCE else _CHAINS
    n_draws = int(np.clip(_HELD_VALUES // (n_chains * d), 20, _DRAWS))
    failed = unmeasured(f"The restricted model could not be integrated. {_REMEDY}")
    chains = run_chains(restricted, restricted.gradient, starts, (n_chains, n_draws), rng)
    if chains is None:
        return failed
    sample = Sample(
        chains[0].reshape(4, -1, d),
        chains[1].reshape(4, -1),
        tuple(f"column {column}" for column in range(d)),
        density=restricted,
        sampling_cost=restricted.fixing.joint.sample.sampling_cost,
    )
    own = replace(
        options, methods=(), n_resamples=0, executor=None, random_seed=int(rng.integers(2**31))
    )
    try:
        rows = run_methods(sample, own).rows
    except EvidenceError:
        return failed
    if (name := best_row(rows)) is None:
        return failed
    row = rows[name]
    # The checks' own remedies are for the user's draws, and these are ours.
    text = (
        "The integral of the restricted model failed its checks. Raise max_evaluations; or write "
        "that model, sample it, and use compare."
    )
    findings = problem_if(not row.reliable, text)
    return Measured(row.log_evidence, row.budget.total, findings, draws=sample.points)
