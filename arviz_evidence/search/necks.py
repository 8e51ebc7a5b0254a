"""Measure the mass in a hierarchy's neck that the draws stop short of.

A sampler can fail to enter a neck without diverging, as under a Student t prior, and with few
effects the density hardly rises there, so nothing in the draws shows it.

1. Start walkers at some of the draws.
2. Move them by Metropolis-Hastings steps that redraw a scale and its effects from their prior.
3. Count the walkers past each end of the draws. If the draws are right, only a few get there.
"""

import numpy as np

from arviz_evidence.common.ndarrays import thinned
from arviz_evidence.sample import Sample
from arviz_evidence.search.ensemble import Ensemble
from arviz_evidence.search.survey import Survey


def share_past_the_draws(
    sample: Sample, survey: Survey, n_walkers: int = 1000, steps_per_variable: int = 4
) -> float:
    """Return the largest share of the walkers past one end of a column; 0 with no hierarchy.

    The steps take at most a quarter of the evaluations that are left.
    """
    landscape = survey.landscape
    if not landscape.density.hierarchical or landscape.has_copies:
        return 0.0
    n_steps = steps_per_variable * len(landscape.density.layout.shapes)
    n_walkers = int(min(n_walkers, landscape.left / 4 / (n_steps + 1)))
    if n_walkers < 1:
        return 0.0

    starts = sample.points[thinned(sample.n_draws, n_walkers)]
    walkers = Ensemble(landscape, starts, survey.columns, survey.base, survey.rng)
    for _ in range(n_steps):
        if (proposal := landscape.prior.propose(walkers.rows, survey.rng)) is not None:
            walkers.offer(*proposal)

    below = np.mean(walkers.rows < sample.points.min(axis=0), axis=0)
    above = np.mean(walkers.rows > sample.points.max(axis=0), axis=0)
    return float(max(below.max(), above.max()))
