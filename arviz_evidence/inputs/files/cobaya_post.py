"""Check a run that Cobaya's `post`, or GetDist, has reweighted.

The weights must be those of the original run, times the ratio of the new density to the old.
Cobaya 3.6.2 pairs the two densities by position, so once a narrower prior has dropped some rows,
its weights belong to other rows. They are rebuilt from the original chains where those are at hand.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from arviz_evidence.common.formatting import name_some
from arviz_evidence.common.ndarrays import Array, thinned
from arviz_evidence.common.repeats import row_keys
from arviz_evidence.errors import EvidenceError
from arviz_evidence.findings import Findings, note, problem_if
from arviz_evidence.inputs.files.run_record import Run
from arviz_evidence.inputs.resampling import are_counts
from arviz_evidence.transforms.support import clear_cut

_MISALIGNED = (
    "Cobaya's post gave these rows the weights of others, as version 3.6.2 does when a new prior "
    "drops some rows."
)


def section(mapping: Mapping[Any, Any], key: object) -> dict[str, Any]:
    """Return a block of Cobaya's YAML; empty if it is absent, or is no block."""
    return mapping[key] if isinstance(mapping.get(key), dict) else {}


def with_sound_weights(run: Run, original: Run | None, post: Mapping[str, Any]) -> Run:
    """Return a reweighted run with its weights checked against the `original`, and mended."""
    assert run.weights is not None
    # Thinning gives the rows new weights, which the original's do not show.
    is_thinned = post.get("thin", "1") != "1"
    expected = None if original is None or is_thinned else _rebuilt_weights(run, original)
    if expected is None:
        if _changes_only_uniform_priors(run, post) and not are_counts(run.weights, rounding=1e-3):
            raise EvidenceError(
                f"{_MISALIGNED} Put the original run's chains beside these, so that the weights "
                "can be rebuilt, or sample with the new prior."
            )
        return run
    misplaced = np.abs(run.weights / run.weights.sum() - expected / expected.sum()).sum()
    # The densities are written with eight digits, which moves the weights by far less.
    if misplaced < 0.01:
        return run
    findings = run.findings + note(f"{_MISALIGNED} They were rebuilt from the original run.")
    return replace(run, weights=expected, findings=findings)


def with_added_terms(run: Run, added: Array, *, is_temperature_told: bool) -> Run:
    """Return a run with the (row,) log likelihood that GetDist `added` to the density sampled.

    The files then no longer show a temperature. One that was overlooked passes for a term that
    widens the posterior, which a likelihood seldom does.
    """
    assert run.weights is not None
    cooling = run.log_posterior * (1 - 1 / run.temperature)
    findings = note(
        "The density holds more than minuslogprior and chi2, as after reweighting by GetDist. The "
        "added terms are taken to be a likelihood with every constant."
    ) + problem_if(
        not is_temperature_told and _widens(run.points, added),
        "The reweighted density is wider than Cobaya's own columns say, so the run was tempered, "
        "or a likelihood was taken out. Give its temperature= to read_chains, 1 if it had none.",
        flag="wrong_density",
    )
    return replace(
        run,
        log_posterior=run.log_posterior + added,
        weights=run.weights * np.exp(cooling - cooling.max()),
        temperature=1.0,
        findings=run.findings + findings,
    )


def _widens(points: Array, added: Array, least: float = 0.05, most_rows: int = 4000) -> bool:
    """Tell whether a term bends upward along some axis, by a share of the posterior's curvature."""
    rows = thinned(len(points), most_rows)
    centred = points[rows] - points[rows].mean(axis=0)
    white = np.linalg.qr(centred)[0] * np.sqrt(len(rows))
    size = white.shape[1]
    first, second = np.triu_indices(size)
    design = np.c_[np.ones(len(rows)), white, white[:, first] * white[:, second]]
    form = np.zeros((size, size))
    form[first, second] = np.linalg.lstsq(design, added[rows])[0][1 + size :]
    return bool(np.linalg.eigvalsh(form + form.T).max() > least)


def check_reach(run: Run, post: Mapping[str, Any], gaps: float = 20.0) -> Findings:
    """Check that a posterior which reweighting may have widened does not end with the draws.

    A true end lies more than so many expected `gaps` past the last draw with chance exp(-gaps).
    """
    removed = section(post, "remove")
    changed = list(section(section(post, "add"), "params"))
    if removed.get("prior") or removed.get("likelihood"):
        changed = run.names
    short = []
    for name, values, ends in zip(run.names, run.points.T, run.bounds, strict=True):
        if name not in changed:
            continue
        for sign, end in zip((1, -1), ends, strict=True):
            tail = clear_cut(sign * values)
            if tail is not None and tail.values[0] - sign * end > gaps * tail.gap:
                short.append(name)
    return problem_if(
        short,
        f"The draws of {name_some(dict.fromkeys(short))} stop abruptly where the reweighted prior "
        "does not, so the original run left out part of this posterior. Sample it directly.",
        flag="narrow_proposal",
    )


def _rebuilt_weights(run: Run, original: Run) -> Array | None:
    """Find each row in the original run, and reweight it; None if they cannot be matched."""
    assert original.weights is not None
    held = pd.Index(row_keys(original.points))
    if not held.is_unique:
        return None
    rows = held.get_indexer(row_keys(run.points))
    if (rows < 0).any():
        return None
    log_ratio = run.log_posterior / run.temperature
    log_ratio -= original.log_posterior[rows] / original.temperature
    return original.weights[rows] * np.exp(log_ratio - log_ratio.max())


def _changes_only_uniform_priors(run: Run, post: Mapping[str, Any]) -> bool:
    """Tell whether the new density is a multiple of the old, so that weights stay counts."""
    added = section(post, "add")
    if section(post, "remove") or any(added.get(key) for key in ("likelihood", "prior", "theory")):
        return False
    is_flat = run.log_prior is not None and np.ptp(run.log_prior) == 0
    return bool(is_flat and section(added, "params") and run.temperature == 1)
