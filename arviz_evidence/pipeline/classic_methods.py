"""Run the paper's four methods, with resampled errors."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from arviz_evidence.common.ndarrays import Array, Mask
from arviz_evidence.diagnostics.error_budget import ErrorBudget
from arviz_evidence.diagnostics.weight_checks import check_tail
from arviz_evidence.estimators.baselines import harmonic_mean, laplace
from arviz_evidence.estimators.estimate import Estimate
from arviz_evidence.estimators.half_sampling import HalfSamples, draw_half_samples
from arviz_evidence.estimators.nla_classic import nla_classic
from arviz_evidence.estimators.vta_classic import vta_classic
from arviz_evidence.findings import Findings, problem, problem_if
from arviz_evidence.options import Options
from arviz_evidence.pipeline.judging import FAILURES, failed_row, make_row
from arviz_evidence.results.rows import Row, best_row
from arviz_evidence.sample import MAX_PARAMETERS, Sample

_BIASES = {
    "nla_classic": "its boxes misjudge the prior's mass",
    "vta_classic": "its boxes misjudge volumes",
    "laplace": "the posterior is not normal",
    "harmonic_mean": "the draws miss most of the prior",
}
# The points, their log posterior and their log likelihood.
_Arrays = tuple[Array, Array, Array | None]


def _estimate(
    method: str, points: Array, log_posterior: Array, log_likelihood: Array | None, options: Options
) -> Estimate:
    """Run one method on flat arrays."""
    if method == "laplace":
        return laplace(points, log_posterior)
    if method == "vta_classic":
        return vta_classic(points, log_posterior, options.cell_size, options.quantile)
    assert log_likelihood is not None
    if method == "harmonic_mean":
        return harmonic_mean(log_likelihood)
    settings = options.threshold, options.measure, options.cell_size, options.quantile
    return nla_classic(points, log_posterior, log_likelihood, *settings)


def classic_rows(
    methods: Sequence[str],
    sample: Sample,
    options: Options,
    efficiency: float,
    others: Mapping[str, Row],
) -> dict[str, Row]:
    """Run some classic methods and baselines, and judge them by the best of the `others`."""
    best = best_row(others)
    benchmark = (best, others[best]) if best and others[best].reliable else None
    rng = options.rng("halves")
    halves = draw_half_samples(sample.n_draws, efficiency, options.n_resamples, rng)
    rows = {}
    for method in methods:
        try:
            rows[method] = _classic_row(method, sample, options, halves, benchmark)
        except FAILURES as error:
            rows[method] = failed_row(error)
    return rows


def _classic_row(
    method: str,
    sample: Sample,
    options: Options,
    half_samples: HalfSamples,
    benchmark: tuple[str, Row] | None,
) -> Row:
    """Run one method, resample it, and judge it against a reliable `benchmark`."""
    log_likelihood = None if sample.log_likelihood is None else sample.log_likelihood.ravel()
    if log_likelihood is None and method in ("harmonic_mean", "nla_classic"):
        return failed_row(
            "It needs the likelihood apart from the prior. Pass log_likelihood and log_prior.",
            "needs_likelihood",
        )
    if method != "harmonic_mean" and sample.n_parameters > min(MAX_PARAMETERS, sample.n_draws // 2):
        return failed_row(
            "It cannot take so many parameters. Report the best method.", "too_many_parameters"
        )
    arrays = sample.points, sample.log_posterior.ravel(), log_likelihood
    estimate = _estimate(method, *arrays, options)
    if estimate.weights is not None:
        resamples = -np.log(np.maximum(half_samples.means(estimate.weights), 1e-300))
    elif estimate.influence is not None:
        resamples = half_samples.means(estimate.influence)
    else:
        on_half = partial(_on_half, method, arrays, replace(options, executor=None))
        resamples = half_samples.apply(on_half, options.executor)
        # Halving the draws changes a tree's bias, which is not part of the noise.
        resamples -= resamples.mean() if len(resamples) else 0
    budget = ErrorBudget(draws=float(resamples.var(ddof=1)) if len(resamples) else np.nan)
    row = make_row(estimate, budget, len(sample.draws), resamples)
    if np.isnan(row.log_evidence):
        return row
    if estimate.weights is not None:
        row = row.checked(check_tail(estimate.weights, "It is only a baseline: use best_method."))
    if method.endswith("_classic") and len(resamples):
        row = replace(row, curves=row.curves | _scans(method, estimate, arrays, options))
    return row.checked(_check_bias(method, row, benchmark))


def _check_bias(
    method: str, row: Row, benchmark: tuple[str, Row] | None, limit: float = 2.5
) -> Findings:
    """Resampling shows no bias, so trust a method only where a reliable one confirms it.

    The gap to that one, plus that one's error, must fit in `limit` of the method's own errors.
    """
    if np.isnan(row.budget.own):
        return problem(
            "It has no error bar. Set n_resamples above 0 to get one.", flag="unconfirmed"
        )
    if benchmark is None:
        return problem(
            "Its error bar does not show bias, and no reliable estimate confirms it. See "
            "the diagnosis of nla.",
            flag="unconfirmed",
        )
    name, other = benchmark
    gap = abs(row.log_evidence - other.log_evidence)
    if gap > limit * np.hypot(row.budget.own, other.budget.own):
        cause = f"It is {gap:.2g} from {name}, beyond its error bar: {_BIASES[method]}."
    else:
        cause = f"Its error bar does not show bias, and {name} cannot rule out one that large."
    is_unconfirmed = gap + other.budget.own > limit * row.budget.own
    return problem_if(is_unconfirmed, f"{cause} Use {name}.", flag="unconfirmed")


def _scans(
    method: str,
    estimate: Estimate,
    arrays: _Arrays,
    options: Options,
    lowest_decade: int = -4,
    n_thresholds: int = 10,
) -> dict[str, Array]:
    """Rerun a classic method under the settings that `plot_threshold` shows.

    That costs less than its resamples did.
    """

    def rerun(setting: str, values: Array) -> list[Estimate]:
        changes = ({setting: value} for value in values.tolist())
        return [_estimate(method, *arrays, replace(options, **new)) for new in changes]

    def offsets(estimates: list[Estimate]) -> Array:
        return np.array([other.log_evidence for other in estimates]) - estimate.log_evidence

    sizes = np.union1d(2 ** np.arange(3, 9), options.cell_size)
    scans = {"cell_sizes": sizes, "by_cell_size": offsets(rerun("cell_size", sizes))}
    if method == "nla_classic":
        log_likelihood = arrays[2]
        assert log_likelihood is not None
        # No gap in Y exceeds the largest Y, so the last threshold keeps every draw.
        top = np.clip(np.ptp(log_likelihood) / np.log(10), 2, 250)
        step = np.ceil((top - lowest_decade) / n_thresholds)
        decades = np.arange(lowest_decade, top + step, step)
        thresholds = np.union1d(10.0**decades, options.threshold)
        thresholds = thresholds[np.isfinite(thresholds)]
        estimates = rerun("threshold", thresholds)
        kept = np.array([other.statistics["kept_fraction"] for other in estimates])
        scans |= {"thresholds": thresholds, "by_threshold": offsets(estimates)}
        scans["kept_by_threshold"] = kept
    return scans


def _on_half(method: str, arrays: _Arrays, options: Options, kept: Mask) -> float:
    points, log_posterior, log_likelihood = arrays
    likelihood = None if log_likelihood is None else log_likelihood[kept]
    estimate = _estimate(method, points[kept], log_posterior[kept], likelihood, options)
    return estimate.log_evidence
