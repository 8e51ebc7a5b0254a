"""Take a fit and its model to a Sample, by the same steps for every library.

1. Bind the model to the draws of its free variables.
2. Make the prior and the likelihood integrate to one.
3. Build the density over real coordinates, with discrete variables dealt with.
4. Merge the copies of a mode that a symmetry makes.
5. Check that the draws are that density's.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import prod

import numpy as np
import xarray as xr

from arviz_evidence.common.autocorrelation import draw_efficiency
from arviz_evidence.common.layout import Points, take
from arviz_evidence.common.ndarrays import Array, Indices
from arviz_evidence.diagnostics.convergence import check_chains
from arviz_evidence.diagnostics.funnel import check_funnel
from arviz_evidence.errors import EvidenceError
from arviz_evidence.findings import Findings, problem
from arviz_evidence.inputs.fit import Fit
from arviz_evidence.inputs.sampler_stats import check_sampler, count_divergences
from arviz_evidence.models import UserModel
from arviz_evidence.models.libraries import adapter_for
from arviz_evidence.models.model import Model
from arviz_evidence.options import Options
from arviz_evidence.posteriors.agreement import check_agreement
from arviz_evidence.posteriors.coupled_labels import check_coupled_labels
from arviz_evidence.posteriors.marginal import Marginal, build_marginal, without_negligible_states
from arviz_evidence.posteriors.model_draws import (
    bind_draws,
    check_clipping,
    check_movement,
    check_var_names,
    coordinate_labels,
    impossible_draws_error,
    repair_rounded_draws,
)
from arviz_evidence.posteriors.stationarity import find_drift
from arviz_evidence.priors.constants import normalise
from arviz_evidence.priors.domains import check_domains
from arviz_evidence.priors.drawing import ModelPrior
from arviz_evidence.priors.likelihoods import check_likelihood
from arviz_evidence.priors.potentials import place_factors
from arviz_evidence.sample import RESERVED_SHARE, Sample
from arviz_evidence.symmetry.merging import merge_copies


@dataclass(frozen=True)
class Posterior:
    """A fit as read with its model.

    Attributes
    ----------
    grid
        The (chain, draw) that the model's draws fill.
    unmerged
        The sample in the model's own coordinates, under the model's own density.
    sample
        The same with the copies of a mode merged. It is what the estimators get.
    signature
        The log density at one point that does not depend on the seed, by which to know the model.
    """

    model: Model
    grid: tuple[int, int]
    unmerged: Sample
    sample: Sample
    signature: float = 0.0


def read_posterior(
    given: Fit,
    user_model: UserModel,
    options: Options,
    var_names: Sequence[str] | None = None,
    prior_potentials: Sequence[str] | None = None,
    allow_improper: bool = False,
) -> Posterior:
    """Read a fit with its model. A model that has nothing to sample needs no draws."""
    rng = options.rng("input")
    adapter = adapter_for(user_model, given)
    check_var_names(var_names, adapter)
    fit, model = bind_draws(given, adapter)
    findings = adapter.findings + repair_rounded_draws(fit, model)
    findings += place_factors(model, prior_potentials)

    marginal, of_states = build_marginal(model, list(adapter.undrawn), fit.grid, rng)
    agreement = check_agreement(fit, adapter, model, marginal)
    if agreement.findings.problems and adapter.mistaken_model:
        raise EvidenceError(adapter.mistaken_model)
    findings += constants_of(model, allow_improper, options, rng) + agreement.findings + of_states

    sample = sample_at_draws(marginal, fit.grid, findings, rng)
    sample = replace(
        sample,
        divergences=count_divergences(given),
        stuck_chains=fit.stuck_chains,
        n_unused=prod(given.grid) - sample.n_draws,
        sampling_cost=count_evaluations(given),
        faults_of_draws=check_sampler(given) + check_clipping(fit, model),
        data_fingerprint=given.data_fingerprint if given.groups else fingerprint_of(model),
    )
    posterior = with_copies_merged(sample, fit.grid, options, rng)
    if not agreement.is_proven and not agreement.findings.problems:
        posterior = _checked_for_drift(posterior, options)
    return replace(posterior, signature=signature_of(marginal, model.draws))


def constants_of(
    model: Model, allow_improper: bool, options: Options, rng: np.random.Generator
) -> Findings:
    """Find what makes the prior and the likelihood integrate to one, or why that cannot be done."""
    of_prior = normalise(model, allow_improper, options, rng)
    return of_prior + check_domains(model, rng) + check_likelihood(model)


def sample_at_draws(
    marginal: Marginal,
    grid: tuple[int, int],
    findings: Findings,
    rng: np.random.Generator,
    work: float = 1e9,
) -> Sample:
    """Evaluate the density at its model's draws, thinned toward 1,000 to cost about `work`."""
    model = marginal.model
    rows = np.arange(prod(grid)).reshape(grid)
    labels = coordinate_labels(model)
    draws = marginal.layout.join(model.draws).reshape(*rows.shape, len(labels))
    findings += check_movement(draws, labels)

    if (dequantisation := marginal.dequantisation) is not None:
        findings += check_coupled_labels(marginal)
        normals = dequantisation.normals(model.draws, rng).reshape(*rows.shape, -1)
        n_reserved = int(RESERVED_SHARE * rows.shape[1])
        draws = np.dstack([draws, normals])[:, n_reserved:]
        rows = rows[:, n_reserved:]
        labels += dequantisation.layout.labels

    if (step := min(int(rows.size * marginal.cost / work), rows.size // 1000)) > 1:
        draws = np.ascontiguousarray(draws[:, ::step])
        rows = rows[:, ::step]
    total, log_prior = _at_draws(marginal, draws, rows)
    can_split = dequantisation is None and bool(marginal.prior_terms or not labels)
    return Sample(
        draws,
        total,
        labels,
        log_likelihood=total - log_prior if can_split else None,
        density=marginal,
        prior=ModelPrior(model, marginal.layout, len(labels)),
        transforms=model,
        prior_texts={name: text for name in model.free if (text := model.describe(name))},
        findings=findings,
    )


def _at_draws(marginal: Marginal, draws: Array, rows: Indices) -> tuple[Array, Array]:
    """Return the log density and the log prior, each as (chain, draw)."""
    points = draws.reshape(rows.size, draws.shape[-1])
    # With no columns, every draw has the same value.
    total, log_prior = marginal.with_prior(points if points.size else points[:1])
    total = np.resize(total, rows.shape)
    if not np.isfinite(total).all():
        raise impossible_draws_error(marginal.model, rows[~np.isfinite(total)])
    return total, np.resize(log_prior, rows.shape)


def _checked_for_drift(posterior: Posterior, options: Options, share: float = 0.15) -> Posterior:
    """Test that the draws are this density's, unless they are already known not to be.

    The test is of the merged sample, since chains need not visit every copy. It may take a
    `share` of `max_evaluations`.
    """
    sample = posterior.sample
    if not sample.n_parameters or sample.faults_of_draws.problems or sample.density is None:
        return posterior
    allowance = share * options.evaluations_left
    drift = find_drift(sample.density, sample.draws, options.rng("drift"), allowance)
    posterior = replace(posterior, sample=replace(sample, spent=sample.spent + drift.spent))
    if drift.column is None:
        return posterior
    found = problem(
        "The draws are not this model's posterior: its density would move them, most of all in "
        f"{sample.labels[drift.column]}. Pass the model as it was when sampled, with the same "
        "priors, data and arguments. If it is that one, the sampler has failed: sample longer, or "
        "reparameterise. For the evidence of another model, pass the sampled one as fitted=.",
        flag="wrong_model",
    )
    # If the sampler's own failure explains it, our draws can make up for that.
    of_sampler = check_chains(sample, draw_efficiency(sample.draws), None)
    _, mass_in_a_neck = check_funnel(sample, None, None)
    if of_sampler.problems or mass_in_a_neck > 0:
        unmerged = replace(posterior.unmerged, faults_of_draws=found)
        sample = replace(posterior.sample, faults_of_draws=found)
    else:
        unmerged = posterior.unmerged.with_findings(found)
        sample = posterior.sample.with_findings(found)
    return replace(posterior, unmerged=unmerged, sample=sample)


def with_copies_merged(
    sample: Sample, grid: tuple[int, int], options: Options, rng: np.random.Generator
) -> Posterior:
    """Return the Posterior of a sample under a model's own density."""
    marginal = sample.density
    assert isinstance(marginal, Marginal)
    merged = merge_copies(sample, rng, options.evaluations_left / 4)
    if merged.density is marginal and marginal.dequantisation is None:
        merged = replace(merged, density=without_negligible_states(marginal))
    return Posterior(marginal.model, grid, sample, merged)


def signature_of(marginal: Marginal, points: Points) -> float:
    """Sum the terms that no summed variable enters, at the first of some points."""
    return float(np.sum(marginal.sums(take(points, [0]), {})))


def fingerprint_of(model: Model) -> str:
    """Hash the model's observations as a fit of it would."""
    observed = {
        name: (f"{name} row", np.ravel(values))
        for _, name, values in model.data(lambda group, _: group == "observed_data")
    }
    return Fit({"observed_data": xr.Dataset(observed)}, {}, xr.Dataset()).data_fingerprint


def count_evaluations(fit: Fit) -> int:
    """Count the sampler's leapfrog steps, with as many again for tuning; 0 if unrecorded."""
    statistics = fit.group("sample_stats") or xr.Dataset()
    names = [name for name in ("n_steps", "tree_size") if name in statistics]
    return 2 * int(statistics[names[0]].sum()) if names else 0
