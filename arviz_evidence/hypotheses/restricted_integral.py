"""Integrate a density under a hypothesis, from the fit's draws moved to where that puts them."""

import numpy as np

from arviz_evidence.common.ndarrays import thinned
from arviz_evidence.hypotheses.restricted import NoMassError, Restricted
from arviz_evidence.hypotheses.starting_points import starting_points
from arviz_evidence.integration.integrate import Hints, integrate
from arviz_evidence.integration.measured import Measured
from arviz_evidence.options import DEFAULT_EVALUATIONS, Options

# Cheap draws aim at this share of the target error, so that sums of a few stay well within it.
AIM = 1 / 8


def integrate_restricted(
    restricted: Restricted,
    options: Options,
    rng: np.random.Generator,
    has_modes: bool = False,
    sampling_cost: int = 0,
) -> Measured:
    """Return the log integral, or raise NoMassError."""
    starts = starting_points(restricted, rng) if restricted.size else np.zeros((3, 0))
    if len(starts) <= 2 or not np.isfinite(restricted(starts[thinned(len(starts), 200)])).any():
        raise NoMassError("We found no point that satisfies it and has any density.")
    hints = Hints(
        starts,
        subject="the restricted model",
        remedy="Write the restricted model, sample it, and use compare.",
        aim=1e-9 if options.n_evaluations else AIM * options.target_mcse,
        most_draws=options.n_evaluations or DEFAULT_EVALUATIONS,
        has_modes=has_modes,
        sampling_cost=sampling_cost,
    )
    return integrate(restricted, hints, options, rng)
