"""Check that draws under one prior can stand for the posterior under another."""

import numpy as np

from arviz_evidence.diagnostics.check import Check
from arviz_evidence.diagnostics.ratios import (
    check_chain_agreement,
    check_effective_size,
    check_spread,
    check_tail,
)
from arviz_evidence.sample import Array

_REMEDY = "The draws do not cover the posterior under this prior: sample the model with it."
# No region bounds these weights, so the limit lies as far below 0.5 as its estimate is noisy.
_LARGEST_PARETO_K = 0.4


def check_reweighting(weights: Array, efficiency: float, mcse: float) -> Check:
    """Check (chain, draw) weights whose mean is 1."""
    flat = weights.ravel()
    tail = check_tail(flat, _REMEDY, _LARGEST_PARETO_K)
    size = check_effective_size(flat, efficiency, _REMEDY)
    spread = check_spread(np.log(np.maximum(flat, 1e-300)), efficiency * flat.size, _REMEDY)
    # They share a cause and a remedy, so the first to fail speaks for all.
    joined = tail + size + spread + check_chain_agreement(weights, mcse)
    return Check(joined.figures, joined.problems[:1])
