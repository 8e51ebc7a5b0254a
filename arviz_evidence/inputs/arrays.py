"""Build a Sample from plain arrays.

The draws and their log densities are read and checked, resampled to equal chains, and taken to free
coordinates. Unlike a fit's groups, the density is taken as it is: arrays do not show its terms.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from arviz_evidence.common.ndarrays import Array
from arviz_evidence.errors import EvidenceError
from arviz_evidence.inputs.bounds import Bounds, check_within, read_bounds
from arviz_evidence.inputs.draw_order import as_equal_chains
from arviz_evidence.inputs.given_draws import GivenDraws, read_given
from arviz_evidence.inputs.resampling import checked_weights, with_weight
from arviz_evidence.inputs.user_density import adopt_density, attach_density, evaluate_on_draws
from arviz_evidence.inputs.validate import check_draws, check_finite, check_finite_draws
from arviz_evidence.sample import Sample, check_size
from arviz_evidence.transforms.unconstrain import to_free_coordinates

DENSITIES = ("log_posterior", "log_likelihood", "log_prior")


def sample_from_arrays(
    draws: Any,
    *,
    log_posterior: Any = None,
    log_likelihood: Any = None,
    log_prior: Any = None,
    log_density_fn: Callable[[Any], Any] | None = None,
    weights: Any = None,
    var_names: Sequence[str] | None = None,
    bounds: Bounds | None = None,
) -> Sample:
    """Check draws and their log densities, and take them to free coordinates.

    A log density has one value a draw; `log_likelihood` and `log_prior` may have further axes,
    which are summed.
    """
    given = read_given(
        draws,
        var_names,
        log_posterior=log_posterior,
        log_likelihood=log_likelihood,
        log_prior=log_prior,
        weights=weights,
    )
    n_given = len(given.points)
    labels = given.layout.labels
    columns = given.layout.columns
    check_size(n_given, len(labels))
    given = _with_weight(given)
    table = read_bounds(bounds, labels, columns)
    stored, likelihood = combine_densities(
        *(check_finite(given.values[n], n) if n in given.values else None for n in DENSITIES)
    )
    check_finite_draws(given.points, labels)
    check_within(given.points, table, labels)

    density = None
    if log_density_fn is not None:
        density = adopt_density(log_density_fn, given.points, columns)
    if stored is None:
        if density is None:
            raise EvidenceError(
                "The evidence needs log(prior x likelihood) at each draw, with every constant. "
                "Pass log_posterior=, or both log_likelihood= and log_prior=, or log_density_fn=."
            )
        stored = evaluate_on_draws(density, given.points[None])
    rows = Sample(
        given.points[None],
        stored.reshape(1, -1),
        labels,
        None if likelihood is None else likelihood[None],
        n_unused=n_given - len(given.points),
    )
    sample = as_equal_chains(rows, given.lengths, given.values.get("weights"))
    constant, findings = check_draws(sample.draws, labels)
    sample = sample.with_findings(findings)
    if density is not None:
        sample = attach_density(sample, density)
    return to_free_coordinates(sample, table, constant)


def combine_densities(
    posterior: Array | None, likelihood: Array | None, prior: Array | None
) -> tuple[Array | None, Array | None]:
    """Return the log posterior and the log likelihood, from any two of the three."""
    if prior is None or (posterior is None and likelihood is None):
        return posterior, likelihood
    if posterior is not None and likelihood is None:
        return posterior, posterior - prior
    total = prior + likelihood  # type: ignore[operator]
    if posterior is not None and not np.allclose(posterior, total, rtol=1e-6, atol=1e-3):
        raise EvidenceError(
            "log_posterior differs from log_likelihood + log_prior by up to "
            f"{np.abs(posterior - total).max():.3g}. Pass only what holds every term and constant."
        )
    return total, likelihood


def _with_weight(given: GivenDraws) -> GivenDraws:
    """Drop the draws of weight zero, whose values may be anything."""
    if "weights" not in given.values or checked_weights(given.values["weights"]).all():
        return given
    return given.at(*with_weight(given.values["weights"], given.lengths))
