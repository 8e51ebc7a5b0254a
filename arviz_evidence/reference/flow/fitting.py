"""Fit one flow: first to where the draws lie, then to the density's values at them.

Both fits grow the flow by forward selection. Every term that is not yet in it gets a score test,
the strongest are switched on, and the coefficients are fitted again. The likelihood of the draws
finds the posterior's shape roughly; the stored values, which have no noise, then refine it.
"""

from dataclasses import replace

import numpy as np

from arviz_evidence.common.ndarrays import Array, Mask
from arviz_evidence.reference.flow.autoregressive import (
    MEAN,
    SCALE,
    Autoregressive,
    identity_autoregressive,
    regress,
)
from arviz_evidence.reference.flow.features import (
    candidate_features,
    evaluate_features,
    hermite,
    parents,
)
from arviz_evidence.reference.flow.gauss_newton import State, improve, loss_for
from arviz_evidence.reference.flow.marginal_splines import MarginalSplines, fit_marginals
from arviz_evidence.reference.flow.normalising_flow import Flow
from arviz_evidence.reference.flow.preconditioner import Preconditioner, Variant, fit_preconditioner
from arviz_evidence.reference.flow.spline import identity_spline
from arviz_evidence.reference.flow.training import Training


def fit_by_likelihood(
    training: Training, variant: Variant, hopeless: float = np.inf, rounds: int = 6
) -> Flow | None:
    """Fit by maximum likelihood, in some `rounds`; None if the variant has nothing to offer.

    Nor has it if a round leaves a `hopeless` variance of log(q/g), and has not even halved it.
    """
    preconditioner = fit_preconditioner(training, variant)
    if preconditioner is None:
        return None
    d = len(training.points)
    state = _state(
        training, Flow(preconditioner, _starting_layer(preconditioner, d), MarginalSplines())
    )
    values = evaluate_features(state.autoregressive.features, state.w.astype(np.float32))
    layer = state.autoregressive
    if preconditioner.n_along:
        layer = regress(layer, state.w, np.arange(preconditioner.n_along, d))
        state = state.with_layers(layer, MarginalSplines())
    threshold = 2 * np.log(layer.active.size) + 2  # About the largest of so many chi-squares.
    for _ in range(rounds):
        strengths = term_strengths(state, values, np.ones(1), training.efficiency)
        terms = pick_terms(strengths, threshold, 0.4, _room(state, training))
        if not terms.any():
            break
        changed = np.flatnonzero(terms.any(axis=(0, 2)))
        layer = regress(layer.extended(terms), state.w, changed)
        before = state
        state = state.with_layers(layer, MarginalSplines())
        if hopeless < np.inf and state.residual.var() > max(hopeless, before.residual.var() / 2):
            return None
    if preconditioner.shrunk:
        # The likelihood's pull on these terms is what the shrinkage took away.
        terms = _linear_terms(layer, preconditioner.loose) & ~layer.active
        anchor = np.zeros(terms.shape)
        anchor[MEAN, :, 1:d] = state.sensitivity[MEAN] @ state.w[:-1].T / len(state.target)
        layer = replace(layer.extended(terms), anchor=anchor * terms)
    return Flow(
        preconditioner, layer, fit_marginals(state.standardised[0], training.n_effective, range(d))
    )


def fit_to_values(training: Training, flow: Flow, grow: bool, steps: int = 3) -> Flow:
    """Take some `steps` toward the values, after adding the terms that they call for if `grow`."""
    state = _state(training, flow)
    if grow and state.residual.var() > training.negligible / 2:
        weights = loss_for(state).weights(state)
        # The values' part of the pull is less autocorrelated than the draws are.
        efficiency = np.sqrt(training.efficiency)
        values = evaluate_features(state.autoregressive.features, state.w.astype(np.float32))
        strengths = term_strengths(state, values, weights, efficiency)
        crowding = np.count_nonzero(~np.isnan(strengths)) / training.n_effective
        # From near Akaike's 2, rising as the largest of many chi-squares does.
        threshold = 3 + 2 * np.log1p(20 * crowding)
        terms = pick_terms(strengths, threshold, 0.05, _room(state, training))
        marginals = extend_marginals(state, weights, efficiency, threshold)
        state = state.with_layers(state.autoregressive.extended(terms), marginals)
    for _ in range(steps):
        before = state.residual.var()
        if before < training.negligible / 2:
            break
        state = improve(state, loss_for(state))
        if state.residual.var() > 0.6 * before:
            break
    return Flow(flow.preconditioner, state.autoregressive, state.marginals)


def _starting_layer(preconditioner: Preconditioner, d: int) -> Autoregressive:
    """Free the correlations that the preconditioner left loose, and its quadratic terms."""
    layer = identity_autoregressive(candidate_features(d, preconditioner.n_along), d)
    terms = _linear_terms(layer, preconditioner.loose & (not preconditioner.shrunk))
    if preconditioner.n_along:
        degree = ((layer.features - 1) // d + 1).sum(axis=1)
        along = parents(layer.features, d).max(axis=1) < preconditioner.n_along
        terms[MEAN, preconditioner.n_along :] |= along & (degree == 2)
    return layer.extended(terms)


def _linear_terms(layer: Autoregressive, entries: Mask) -> Mask:
    terms = np.zeros_like(layer.active)
    terms[MEAN, :, 1 : len(entries)] = entries[:, :-1]
    return terms


def _state(training: Training, flow: Flow) -> State:
    w, log_jacobian = flow.preconditioner.forward(training.points)
    target: Array = training.log_density - log_jacobian
    design = flow.autoregressive.design(w)
    return State(w, target - target.mean(), flow.autoregressive, flow.marginals, design)


def _room(state: State, training: Training) -> int:
    """Limit the terms added in a round to what the draws can determine."""
    return int(max(training.n_effective / 10, 2 * len(state.w)))


def term_strengths(state: State, values: Array, weights: Array, efficiency: float) -> Array:
    """Return the squared t statistic of every term, (2, d, feature); NaN if not on offer.

    `values` are all the features, and `weights` each draw's pull on the loss.
    """
    layer = state.autoregressive
    d = len(state.w)
    values = values.astype(np.float32, copy=False)
    squares = values * values
    strengths = np.empty(layer.active.shape)
    for kind in (MEAN, SCALE):
        pull = (state.sensitivity[kind] * weights).astype(np.float32)
        pull /= np.abs(pull).max() + np.float32(1e-30)
        strengths[kind] = (pull @ values.T) ** 2 / ((pull * pull) @ squares.T + 1e-30)
    earlier = parents(layer.features, d).max(axis=1) < np.arange(d)[:, None]
    return np.where(earlier & ~layer.active, efficiency * strengths, np.nan)


def pick_terms(
    strengths: Array,
    threshold: float,
    lead: float,
    most: int,
    shared_strength: float = 2.2,
    fewest_targets: int = 8,
) -> Mask:
    """Pick the terms to switch on, as a (2, d, feature) mask.

    Parameters
    ----------
    strengths
        From `term_strengths`.
    threshold, lead
        A term must pass the threshold, and `lead` times the best in its row. The second test keeps
        a strong term's proxies out until it has been fitted.
    most
        The most terms to pick.
    shared_strength, fewest_targets
        A feature whose strength averages this much, over at least so many coordinates, goes to all
        of them.
    """
    offered = ~np.isnan(strengths)
    strengths = np.where(offered, strengths, 0)
    best = strengths.max(axis=(0, 2), keepdims=True)
    # Weak effects of one feature on many coordinates, as of a shared scale, add up.
    targets = offered.sum(axis=1, keepdims=True)
    average = np.minimum(strengths, 9).sum(axis=1, keepdims=True) / np.maximum(targets, 1)
    needed = np.maximum(shared_strength, 1 + 6 * np.sqrt(2 / np.maximum(targets, 1)))
    shared = (targets >= fewest_targets) & (average > needed)
    typical = strengths.sum(axis=1, keepdims=True) / np.maximum(targets, 1)
    shared &= typical >= lead * np.where(shared, typical, 0).max()
    picked = offered & (shared | (strengths > np.maximum(threshold, lead * best)))
    if picked.sum() > most:
        rank = np.where(picked, np.where(shared, np.maximum(strengths, typical), strengths), -1)
        picked &= rank > np.partition(rank.ravel(), -most - 1)[-most - 1]
    return picked


def extend_marginals(
    state: State, weights: Array, efficiency: float, threshold: float, n_knots: int = 5
) -> MarginalSplines:
    """Give an identity spline to each plain coordinate whose skew or tails pull on the loss."""
    z = state.mapped[0]
    strength = np.zeros(len(z))
    for degree in (3, 4):
        pull = hermite(z, degree) * weights
        strength += efficiency * pull.sum(axis=1) ** 2 / ((pull * pull).sum(axis=1) + 1e-30)
    new = {
        int(row): identity_spline(z[row], n_knots)
        for row in np.flatnonzero(strength > threshold + 2)
        if row not in state.marginals.splines
    }
    return MarginalSplines(state.marginals.splines | new)
