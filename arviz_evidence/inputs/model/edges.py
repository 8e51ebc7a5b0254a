"""Deal with draws that lie on or beyond the edge of the model's support."""

from typing import Any

import numpy as np
import xarray as xr

from arviz_evidence.errors import EvidenceError
from arviz_evidence.inputs.align import locate_draws, read_draws
from arviz_evidence.inputs.containers import stored_group
from arviz_evidence.inputs.model.evaluation.batched import take
from arviz_evidence.inputs.model.findings import Findings
from arviz_evidence.inputs.model.graph import ModelGraph
from arviz_evidence.sample import Correction, Mask

# Leaving out this share of the draws moves the log evidence by about as much.
_TOLERATED_SHARE = 0.002


def repair_rounded_draws(
    data: Any, posterior: xr.Dataset, graph: ModelGraph, findings: Findings
) -> None:
    """Give every draw in `graph` finite coordinates, or refuse.

    A value that rounded onto its bound takes the coordinates that the sampler stored. Without
    those, a few such draws are replaced by their neighbours.
    """
    coordinates = graph.coordinate_draws
    lost = np.zeros(posterior.sizes["chain"] * posterior.sizes["draw"], bool)
    names = []
    for name in graph.continuous:
        if _unusable(coordinates[name]).any():
            coordinates[name] = _stored_coordinates(data, posterior, graph, name)
        if (unusable := _unusable(coordinates[name])).any():
            lost |= unusable
            names.append(name)
    if lost.mean() > _TOLERATED_SHARE:
        raise _edge_error(names, lost)
    if names:
        good = np.flatnonzero(~lost)
        rows = good[np.minimum(np.searchsorted(good, np.arange(len(lost))), len(good) - 1)]
        graph.draws, graph.coordinate_draws = take(graph.draws, rows), take(coordinates, rows)
        reason = f"allows for {lost.sum()} draws of {', '.join(names)} that rounded onto a bound"
        findings.corrections.append(Correction(reason, 0.0, float(lost.mean())))


def impossible_draws_error(graph: ModelGraph, impossible: Mask) -> EvidenceError:
    """Name the terms that give some draws no probability."""
    function = graph.function([term.sum() for term in graph.terms.values()])
    sums = function(take(graph.draws, np.flatnonzero(impossible)[:100]))
    names = [n for n, total in zip(graph.terms, sums, strict=True) if not np.isfinite(total).all()]
    return EvidenceError(
        f"The model's log density{' of ' if names else ''}{', '.join(names)} is not finite at "
        f"{impossible.sum()} of the {len(impossible)} draws, so they are not its posterior draws. "
        "Pass the model that was sampled, with the data that it had then."
    )


def _unusable(coordinates: Any) -> Mask:
    return ~np.isfinite(coordinates).reshape(len(coordinates), -1).all(axis=1)


def _stored_coordinates(data: Any, posterior: xr.Dataset, graph: ModelGraph, name: str) -> Any:
    """Return the sampler's own coordinates if the fit holds them, else ours."""
    ours = graph.coordinate_draws[name]
    key = graph.model.rvs_to_values[graph.rvs[name]].name
    for group_name in ("posterior", "unconstrained_posterior"):
        group = stored_group(data, group_name)
        if group is None or key not in group or name in graph.retransformed:
            continue
        positions = locate_draws(group, posterior).ravel()
        if (positions >= 0).all():
            stored = read_draws(group[key], group, positions).astype(float)
            return stored if stored.shape == ours.shape else ours
    return ours


def _edge_error(names: list[str], lost: Mask) -> EvidenceError:
    return EvidenceError(
        f"{lost.sum()} of the {len(lost)} draws of {', '.join(names)} lie on or outside the bounds "
        "that the model sets. If they rounded onto a bound, sample again with "
        'idata_kwargs={"include_transformed": True}, which keeps their precision, or use a prior '
        "with less mass at the bound. Otherwise pass the model that was sampled."
    )
