"""The optimal bridge between the posterior and the reference (Meng and Wong 1996)."""

import numpy as np
from scipy import optimize, special

from arviz_evidence.common.ndarrays import Array, Indices
from arviz_evidence.estimators.estimate import Estimate
from arviz_evidence.estimators.strata import Strata


def bridge(
    log_ratio: Array,
    components: Strata,
    proposal_log_ratio: Array,
    proposal_stratum: Indices,
    efficiency: float,
) -> tuple[Estimate, Array]:
    """Bridge each component, add the components of a fold, and average the folds.

    The ratios are log(g/q) at the posterior draws and at the reference's. `efficiency` turns
    the number of posterior draws into the effective number, which sets the bridge's weights.
    Also returns the weight of each of the reference's draws.
    """
    centre = float(np.median(log_ratio))
    posterior = np.zeros(len(log_ratio))
    reference = np.zeros(len(proposal_log_ratio))
    log_integrals = np.log(components.mass)
    for stratum in range(len(log_integrals)):
        drawn = components.index == stratum
        proposed = proposal_stratum == stratum
        log_mean, posterior[drawn], reference[proposed] = _solve(
            log_ratio[drawn] - centre, proposal_log_ratio[proposed] - centre, efficiency
        )
        log_integrals[stratum] += log_mean
    log_total = special.logsumexp(log_integrals)
    shares = np.exp(log_integrals - log_total)

    def leverage(index: Indices) -> Array:
        counts = np.bincount(index, minlength=len(shares))
        return (shares * len(index) / np.maximum(counts, 1))[index]

    posterior_leverage = leverage(components.index)
    reference_leverage = leverage(proposal_stratum)
    reference_influence = reference_leverage * (reference - 1)
    estimate = Estimate(
        float(log_total - np.log(components.fold.max() + 1) - centre),
        posterior_leverage * (1 - posterior),
        posterior_leverage * posterior,
        proposal_variance=float((reference_influence**2).mean() / len(reference)),
        statistics={"n_evaluations": len(reference)},
    )
    return estimate, reference_leverage * reference


def _solve(
    drawn: Array, proposed: Array, efficiency: float, bracket: float = 50.0
) -> tuple[float, Array, Array]:
    """Return the log mean of q/g under one component, and both sets of weights.

    The root is sought up to `bracket` beyond the observed log ratios.
    """
    possible = np.isfinite(proposed)
    if not possible.any():
        return -np.inf, np.ones(len(drawn)), np.ones(len(proposed))
    if len(drawn) == 0:
        log_mean = float(special.logsumexp(-proposed) - np.log(len(proposed)))
        return log_mean, drawn, np.exp(-proposed - log_mean)
    log_odds = np.log(len(proposed) / (efficiency * len(drawn)))

    def weights(log_mean: float) -> tuple[Array, Array]:
        shift = log_mean + log_odds
        return special.expit(drawn + shift), special.expit(-proposed - shift)

    def imbalance(log_mean: float) -> float:
        posterior, reference = weights(log_mean)
        return float(efficiency * posterior.sum() - reference.sum())

    seen = np.concatenate([drawn[np.isfinite(drawn)], proposed[possible]])
    # The imbalance rises with the estimate, so bisection cannot fail to converge.
    log_mean = optimize.brentq(
        imbalance, -seen.max() - bracket, -seen.min() + bracket, xtol=1e-10, maxiter=2000
    )
    posterior, reference = (w + 1e-300 for w in weights(log_mean))
    return float(log_mean), posterior / posterior.mean(), reference / reference.mean()
