"""Integrate a density, and then make sure that the integral has not missed a mode.

The search that any fit gets is made from the integral's own draws. If it finds mass that those
lack, the density is integrated again from draws over all the modes.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from arviz_evidence.common.ndarrays import Array, thinned
from arviz_evidence.density import Density, PriorDraws
from arviz_evidence.integration.integrate import Hints, integrate
from arviz_evidence.integration.measured import Measured
from arviz_evidence.options import Options
from arviz_evidence.sample import Sample
from arviz_evidence.search.found import Search
from arviz_evidence.search.mode_search import search_for_modes


def integrate_over_modes(
    density: Density, hints: Hints, options: Options, rng: np.random.Generator
) -> Measured:
    """Return the log integral."""
    found = integrate(density, hints, options, rng)
    if found.is_searched or not found.is_reliable or found.draws is None:
        return found
    options = options.after_spending(found.spent)
    search = search_from(found, density, hints.prior, options, rng)
    if not search.is_own:
        return found.checked(search.findings)
    hints = replace(hints, starts=search.sample.points, has_modes=True)
    return integrate(density, hints, options.after_spending(search.spent), rng)


def search_from(
    found: Measured,
    density: Density,
    prior: PriorDraws | None,
    options: Options,
    rng: np.random.Generator,
    n_draws: int = 2000,
) -> Search:
    """Search for modes that `n_draws` of an integral's draws lack."""
    assert found.draws is not None
    draws = found.draws[rng.permutation(len(found.draws))[:n_draws]]
    sample = as_sample(density, np.array_split(draws, 4))
    return search_for_modes(replace(sample, prior=prior), options)


def as_sample(density: Density, groups: Sequence[Array]) -> Sample:
    """Take groups of (n, column) points for the chains of a sample."""
    length = min(map(len, groups))
    draws = np.array([group[thinned(len(group), length)] for group in groups])
    heights = density(np.concatenate(draws)).reshape(len(groups), length)
    # A point without density gives way to the highest of its group.
    rows = np.where(np.isfinite(heights), np.arange(length), heights.argmax(axis=1)[:, None])
    draws = np.take_along_axis(draws, rows[..., None], axis=1)
    labels = tuple(f"column {column}" for column in range(draws.shape[-1]))
    return Sample(draws, np.take_along_axis(heights, rows, axis=1), labels, density=density)
