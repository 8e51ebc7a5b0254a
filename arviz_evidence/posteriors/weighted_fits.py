"""Turn a fit with weighted draws into one whose draws are repeated in proportion."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from arviz_evidence.findings import Findings
from arviz_evidence.inputs.fit import Fit
from arviz_evidence.inputs.given_draws import per_draw
from arviz_evidence.inputs.named import with_named_groups
from arviz_evidence.inputs.pointwise import sum_pointwise
from arviz_evidence.inputs.resampling import checked_weights, equal_chains

_BY_DRAW = ("sample_stats", "log_likelihood", "log_prior", "unconstrained_posterior")


def equally_weighted(fit: Fit, weights: Any) -> tuple[Fit, Findings]:
    """Resample a fit by `weights`: a stored variable's name, (chain, draw) values, or None."""
    if weights is None:
        return fit, Findings()
    if isinstance(weights, str):
        named, _ = with_named_groups(fit, {"weights": weights})
        weights = sum_pointwise(named.groups["weights"], fit.posterior)
    n_chains, length = fit.grid
    weights = checked_weights(per_draw(weights, "weights", fit.grid))
    rows, findings = equal_chains([length] * n_chains, weights)

    chains, draws = np.divmod(rows, length)
    labels = {"chain": fit.posterior.chain.values[chains], "draw": fit.posterior.draw.values[draws]}
    groups = {name: group for name, group in fit.groups.items() if name not in _BY_DRAW}
    for name in (name for name in _BY_DRAW if name in fit.groups):
        group = fit.groups[name]
        if {"chain", "draw"} <= set(group.indexes) and (fit.positions(name) >= 0).all():
            groups[name] = _at(group, labels)
    groups["posterior"] = _at(fit.posterior, labels)
    return replace(fit, groups=groups, posterior=groups["posterior"]), findings


def _at(group: xr.Dataset, labels: dict[str, np.ndarray]) -> xr.Dataset:
    """Pick draws by (chain, draw) arrays of their labels, and number them afresh."""
    new = {"new chain": "chain", "new draw": "draw"}
    picked = group.sel({dim: xr.DataArray(own, dims=list(new)) for dim, own in labels.items()})
    picked = picked.drop_vars(list(labels), errors="ignore").rename(new)
    return picked.assign_coords({dim: np.arange(picked.sizes[dim]) for dim in labels})
