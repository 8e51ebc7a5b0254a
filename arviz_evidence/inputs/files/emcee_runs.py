"""The file of emcee's HDFBackend."""

import h5py
import numpy as np

from arviz_evidence.common.formatting import name_some
from arviz_evidence.common.ndarrays import Array
from arviz_evidence.errors import EvidenceError
from arviz_evidence.findings import note_if
from arviz_evidence.inputs.files.run_record import CONSTANT_OPTION, Run, Told
from arviz_evidence.inputs.files.siblings import RunFiles, emcee_groups

_DEFAULT_GROUP = "mcmc"
_PRIOR_BLOBS = ("log_prior", "logprior", "lnprior", "ln_prior", "lprior")


def read_emcee(files: RunFiles, told: Told) -> Run:
    """Read the steps that are filled, with a chain for each walker."""
    with h5py.File(files.chains[0], "r", locking=False) as file:
        groups = emcee_groups(file)
        if len(groups) > 1 and _DEFAULT_GROUP not in groups:
            raise EvidenceError(
                f"The file holds several runs ({name_some(groups)}). Open the one you mean with "
                "emcee's HDFBackend, and pass its arrays to compute_from_arrays."
            )
        group = file[_DEFAULT_GROUP if len(groups) > 1 else groups[0]]
        steps = int(group.attrs.get("iteration", 0))
        if not steps or "log_prob" not in group:
            raise EvidenceError("The file holds no steps yet.")

        def by_walker(values: np.ndarray) -> Array:
            return np.ascontiguousarray(values.swapaxes(0, 1), dtype=float)

        draws = by_walker(group["chain"][:steps])
        log_prob = by_walker(group["log_prob"][:steps])
        fields = group["blobs"].dtype.names or () if "blobs" in group else ()
        blob = next((name for name in fields if name in _PRIOR_BLOBS), None)
        log_prior = None if blob is None else by_walker(group["blobs"][:steps][blob])

    n_walkers, _, d = draws.shape
    names = told.var_names or [f"x[{index}]" for index in range(d)]
    if not len(names) == len(set(names)) == d:
        raise EvidenceError(f"var_names must give each of emcee's {d} parameters its own name.")
    if log_prior is not None and log_prior.shape != log_prob.shape:
        log_prior = None
    # A uniform density of 1 belongs to a box of volume 1.
    is_bare = log_prior is not None and not log_prior[np.isfinite(log_prior)].any()
    is_bare = is_bare and not (draws[:, steps // 2 :].min() >= 0 and draws.max() <= 1)
    temperature = told.temperature or 1.0
    return Run(
        "emcee",
        names,
        draws.reshape(-1, d),
        [steps] * n_walkers,
        temperature * log_prob.ravel(),
        told.limits(names, {}),
        log_prior=None if log_prior is None else log_prior.ravel(),
        temperature=temperature,
        unnormalised=names if is_bare else [],
        unnormalised_cause=f"The blob {blob} is zero throughout, so the prior lacks its volume.",
        is_ensemble=True,
        findings=note_if(len(groups) > 1, f"Of the file's runs, {_DEFAULT_GROUP} was read.")
        + note_if(
            told.log_prior_constant is None and not is_bare,
            "emcee's log_prob is taken to hold every constant. If a uniform prior returns 0 within "
            f"its box, give minus the log of the box's volume as {CONSTANT_OPTION}.",
        ),
    )
