"""Fit one flow: first to where the draws lie, then to the density's values at them."""

from dataclasses import replace

import numpy as np

from arviz_evidence.reference.conditional import MEAN, Conditional, identity_conditional, regress
from arviz_evidence.reference.features import candidate_features, evaluate_features, parents
from arviz_evidence.reference.flow import Flow
from arviz_evidence.reference.frame import Frame, Layout, fit_frame
from arviz_evidence.reference.gauss_newton import improve, loss_for
from arviz_evidence.reference.margins import Margins, fit_margins
from arviz_evidence.reference.screening import extend_margins, pick_terms, term_strengths
from arviz_evidence.reference.state import State
from arviz_evidence.reference.training import Training
from arviz_evidence.sample import Array, Mask

# A variance of log(q/g) this small no longer shows in any estimate.
NEGLIGIBLE_VARIANCE = 5e-4
_LIKELIHOOD_ROUNDS = 6
_STEPS_PER_ROUND = 3


def sketch_flow(training: Training, layout: Layout) -> Flow | None:
    """Fit by maximum likelihood; None if the layout has nothing to offer."""
    frame = fit_frame(training, layout)
    if frame is None:
        return None
    d = len(training.points)
    state = _state(training, Flow(frame, _starting_layer(frame, d), Margins()))
    values = evaluate_features(state.conditional.features, state.w)
    layer = state.conditional
    if frame.n_along:
        layer = regress(layer, state.w, values, np.arange(frame.n_along, d))
        state = state.with_layers(layer, Margins())
    threshold = 2 * np.log(layer.active.size) + 2
    for _ in range(_LIKELIHOOD_ROUNDS):
        strengths = term_strengths(state, values, np.ones(1), training.efficiency)
        terms = pick_terms(strengths, threshold, 0.4, _room(state, training))
        if not terms.any():
            break
        changed = np.flatnonzero(terms.any(axis=(0, 2)))
        layer = regress(layer.extended(terms), state.w, values, changed)
        state = state.with_layers(layer, Margins())
    if frame.shrunk:
        # The likelihood's pull on these terms is what the shrinkage took away.
        terms = _linear_terms(layer, frame.loose) & ~layer.active
        anchor = np.zeros(terms.shape)
        anchor[MEAN, :, 1:d] = state.sensitivity[MEAN] @ state.w[:-1].T / len(state.target)
        layer = replace(layer.extended(terms), anchor=anchor * terms)
    return Flow(frame, layer, fit_margins(state.standardised[0], training.n_effective, range(d)))


def refine_flow(training: Training, flow: Flow, grow: bool) -> Flow:
    """Fit to the values, after adding the terms that they call for if `grow`."""
    state = _state(training, flow)
    if grow and state.residual.var() > NEGLIGIBLE_VARIANCE:
        weights = loss_for(state).weights(state)
        # The values' part of the pull is less autocorrelated than the draws are.
        efficiency = np.sqrt(training.efficiency)
        values = evaluate_features(state.conditional.features, state.w.astype(np.float32))
        strengths = term_strengths(state, values, weights, efficiency)
        crowding = np.count_nonzero(~np.isnan(strengths)) / training.n_effective
        threshold = 3 + 2 * np.log1p(20 * crowding)
        terms = pick_terms(strengths, threshold, 0.05, _room(state, training))
        margins = extend_margins(state, weights, efficiency, threshold)
        state = state.with_layers(state.conditional.extended(terms), margins)
    for _ in range(_STEPS_PER_ROUND):
        before = state.residual.var()
        if before < NEGLIGIBLE_VARIANCE:
            break
        state = improve(state, loss_for(state))
        if state.residual.var() > 0.6 * before:
            break
    return Flow(flow.frame, state.conditional, state.margins)


def _starting_layer(frame: Frame, d: int) -> Conditional:
    """Free the correlations that the frame left loose, and the quadratics of its ridges."""
    layer = identity_conditional(candidate_features(d, frame.n_along), d)
    terms = _linear_terms(layer, frame.loose & (not frame.shrunk))
    if frame.n_along:
        degree = ((layer.features - 1) // d + 1).sum(axis=1)
        along = parents(layer.features, d).max(axis=1) < frame.n_along
        terms[MEAN, frame.n_along :] |= along & (degree == 2)
    return layer.extended(terms)


def _linear_terms(layer: Conditional, entries: Mask) -> Mask:
    terms = np.zeros_like(layer.active)
    terms[MEAN, :, 1 : len(entries)] = entries[:, :-1]
    return terms


def _state(training: Training, flow: Flow) -> State:
    w, log_jacobian = flow.frame.forward(training.points)
    target: Array = training.log_density - log_jacobian
    design = flow.conditional.design(w)
    return State(w, target - target.mean(), flow.conditional, flow.margins, design)


def _room(state: State, training: Training) -> int:
    """Limit the terms added in a round to what the draws can determine."""
    return int(max(training.n_effective / 10, 2 * len(state.w)))
