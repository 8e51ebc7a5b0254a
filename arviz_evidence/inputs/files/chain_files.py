"""`read_chains`: from another program's files to a fit that `compute` takes as it is.

The run's files are found and their format is told (`siblings`). That format's reader gives the rows
and what is known of the prior. The burn-in is then dropped, a temperature is undone, and the rows
are resampled to equal chains. What the files leave open travels with the fit, as its `Provenance`.
"""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from arviz_evidence.common.formatting import name_some
from arviz_evidence.common.ndarrays import Array
from arviz_evidence.errors import EvidenceError
from arviz_evidence.findings import Findings, note, note_if
from arviz_evidence.inputs.draw_order import as_equal_chains, is_sorted
from arviz_evidence.inputs.files.burn_in import find_burn_in, told_burn_in
from arviz_evidence.inputs.files.changed_density import check_one_density
from arviz_evidence.inputs.files.cobaya_runs import read_cobaya
from arviz_evidence.inputs.files.emcee_runs import read_emcee
from arviz_evidence.inputs.files.getdist_runs import read_getdist
from arviz_evidence.inputs.files.run_record import CONSTANT_OPTION, Run, Told
from arviz_evidence.inputs.files.siblings import RunFiles, find_run
from arviz_evidence.inputs.files.stan_runs import read_stan
from arviz_evidence.inputs.provenance import Provenance
from arviz_evidence.inputs.resampling import checked_weights, with_weight
from arviz_evidence.inputs.validate import check_finite, check_finite_draws
from arviz_evidence.options import name_list
from arviz_evidence.sample import MIN_DRAWS, Sample, check_size

_READERS = {"cobaya": read_cobaya, "getdist": read_getdist, "emcee": read_emcee}
_GRID = ("chain", "draw")


def read_chains(
    path: str | os.PathLike[str] | Sequence[str | os.PathLike[str]],
    *,
    var_names: str | Sequence[str] | None = None,
    bounds: Mapping[str, Any] | None = None,
    burn_in: float | None = None,
    temperature: float | None = None,
    log_prior_constant: float | None = None,
) -> xr.DataTree:
    """Read the chains of Cobaya, CosmoMC or GetDist, emcee's HDF5 file, or CmdStan's CSV files.

    Nothing in a file is executed. What the files leave open flags every result from the fit.

    Parameters
    ----------
    path : path or list of paths
        The run's root, any one of its files, or a folder that holds only that run; the other
        files are found. A list names just the chains to read.
    var_names : str or list of str, optional
        The sampled parameters, where the files do not mark them. For emcee, a name for each.
    bounds : dict, optional
        ``{name: (lower, upper)}``, in place of the files' own. In GetDist's format these are the
        ends of uniform priors, and so give the prior's volume.
    burn_in : float, optional
        The rows to drop from each chain, as a count or as a share below 1. By default they are
        found from the log density, and reported; Stan's files mark their own.
    temperature : float, optional
        That at which the chains were sampled, where the files do not show it.
    log_prior_constant : float, optional
        What must be added to the files' log density to normalise the prior, in place of any
        volume that their ranges give. 0 says that it is normalised.

    Returns
    -------
    xarray.DataTree
        A fit for `compute`, `compare` and the plots, which may be saved as netCDF. Its chains
        have equal length, and weighted draws are resampled to equal weight.

    Raises
    ------
    EvidenceError
        If the files are missing, damaged or of another format.

    Examples
    --------
    A run in GetDist's format, with a normal likelihood and a prior that is uniform on (-10, 10):

    >>> import pathlib, tempfile
    >>> import numpy as np
    >>> from scipy import stats
    >>> import arviz_evidence as az_evidence
    >>> x = np.random.default_rng(0).normal(size=2000)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     np.savetxt(f"{folder}/run_1.txt", np.c_[np.ones(2000), -stats.norm.logpdf(x), x])
    ...     _ = pathlib.Path(folder, "run.paramnames").write_text("x")
    ...     fit = az_evidence.read_chains(f"{folder}/run", bounds={"x": (-10, 10)})
    >>> round(float(az_evidence.best(az_evidence.compute(fit)).log_evidence), 1)  # -log 20
    -3.0
    """
    told = Told(
        name_list("var_names", var_names),
        bounds,
        _checked("burn_in", burn_in, "a share below 1 or a count of rows", 0),
        _checked("temperature", temperature, "a positive number", np.finfo(float).tiny),
        _checked("log_prior_constant", log_prior_constant, "a finite number", -np.inf),
    )
    with naming(path):
        return _read_run(find_run(path), told)


@contextmanager
def naming(path: Any) -> Iterator[None]:
    """Put the path before any error that its files cause."""
    try:
        yield
    except (EvidenceError, OSError) as error:
        where = name_some(path) if isinstance(path, list | tuple) else path
        cause = error if isinstance(error, EvidenceError) else f"It cannot be read ({error})."
        raise EvidenceError(f"{where!s:.300}: {cause}") from error


def _read_run(files: RunFiles, told: Told) -> xr.DataTree:
    if files.format == "stan":
        groups, origin = read_stan(files, told)
        origin = replace(origin, bounds=_stan_bounds(told))
    else:
        groups, origin = _as_groups(_READERS[files.format](files, told), told)
    groups["posterior"].attrs.update(origin.as_attributes())
    sizes = {dim: groups["posterior"].sizes[dim] for dim in _GRID}
    coords = {dim: np.arange(size) for dim, size in sizes.items()}
    return xr.DataTree.from_dict({name: x.assign_coords(coords) for name, x in groups.items()})


def _checked(name: str, value: Any, what: str, least: float) -> float | None:
    if value is None:
        return None
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if not (is_number and np.isfinite(value) and value >= least):
        raise EvidenceError(f"{name} must be {what}, not {value!r}.")
    return float(value)


def _stan_bounds(told: Told) -> dict[str, list[Any]]:
    """Keep the user's bounds for `compute`, which knows the variables' shapes."""
    try:
        return {
            str(name): [np.asarray(end).tolist() for end in pair]
            for name, pair in dict(told.bounds or {}).items()
        }
    except (TypeError, ValueError) as error:
        raise EvidenceError("bounds must be a dict like {'sigma': (0, None)}.") from error


def _as_groups(run: Run, told: Told) -> tuple[dict[str, xr.Dataset], Provenance]:
    """Take a run to equal chains that follow the posterior, with every constant that is known."""
    is_told = told.log_prior_constant is not None
    constant = run.log_constant if told.log_prior_constant is None else told.log_prior_constant
    reason = "the prior's constant, as given" if is_told else run.constant_reason
    sample = _sample_of(run, told)
    findings = (
        run.findings
        + note_if(constant, f"Added {constant:.6g} to the log density for {reason}.")
        + note_if(run.temperature != 1, f"Undid a temperature of {run.temperature:.6g}.")
        + sample.findings
    )
    names = _storable(run.names)
    posterior = {name: (_GRID, sample.draws[..., at]) for at, name in enumerate(names)}
    densities = {"log_posterior": sample.log_posterior + constant}
    if sample.log_likelihood is not None:
        densities["log_prior"] = densities["log_posterior"] - sample.log_likelihood
    groups = {
        "posterior": xr.Dataset(posterior, attrs={"inference_library": run.library}),
        "sample_stats": xr.Dataset({name: (_GRID, values) for name, values in densities.items()}),
    }
    origin = Provenance(
        parameters=names,
        densities={name: f"sample_stats/{name}" for name in densities},
        bounds={
            name: [float(end) if np.isfinite(end) else None for end in ends]
            for name, ends in zip(names, run.bounds, strict=True)
        },
        unnormalised=[] if is_told else run.unnormalised,
        unnormalised_text=f"{run.unnormalised_cause} To settle it, give what normalises the prior "
        f"as {CONSTANT_OPTION}, which is 0 if it is normalised already. If every model compared "
        "lacks the same constant, pass allow_improper=True.",
        rows_per_draw=sample.n_given / sample.n_draws,
    )
    return groups, origin.with_findings(findings)


def _sample_of(run: Run, told: Told) -> Sample:
    """Drop the burn-in, undo the temperature and resample."""
    if told.burn_in is None:
        cuts = find_burn_in(run)
    else:
        cuts = [told_burn_in(told.burn_in, length) for length in run.lengths]
    n_kept = sum(run.lengths) - sum(cuts)
    findings = _burn_in_note(cuts, run.lengths, told.burn_in is None)
    if any(cuts) and n_kept < MIN_DRAWS <= sum(run.lengths):
        raise EvidenceError(f"{findings.notes[0]} That leaves {n_kept}, too few for an evidence.")
    check_size(n_kept, len(run.names))
    weights = np.concatenate(
        [np.arange(n) >= cut for n, cut in zip(run.lengths, cuts, strict=True)]
    )
    if run.weights is not None:
        weights = checked_weights(np.where(weights, run.weights, 0))
    rows, lengths = with_weight(weights, run.lengths)
    points = run.points[rows]
    check_finite_draws(points, run.names)
    log_posterior = check_finite(run.log_posterior[rows], "The log density")
    first = slice(lengths[0])
    if run.has_burn_in and not is_sorted(points[first], [log_posterior[first]]):
        findings += check_one_density(points, log_posterior, lengths)
    exponents = log_posterior * (1 - 1 / run.temperature)
    tempered: Array = weights[rows] * np.exp(exponents - exponents.max())
    sample = Sample(
        points[None],
        log_posterior[None],
        tuple(run.names),
        None if run.log_prior is None else (log_posterior - run.log_prior[rows])[None],
        n_unused=n_kept - len(rows),
        findings=findings,
    )
    return as_equal_chains(sample, lengths, tempered, is_mcmc=run.is_ensemble)


def _burn_in_note(cuts: list[int], lengths: list[int], is_found: bool) -> Findings:
    chains = f"{len(lengths)} chain{'s' * (len(lengths) > 1)}"
    if not any(cuts):
        return note(f"Read {sum(lengths)} rows in {chains}, and dropped none as burn-in.")
    each = " to ".join(dict.fromkeys(map(str, (min(cuts), max(cuts)))))
    how = "found from the log density" if is_found else "as told"
    return note(
        f"Read {sum(lengths)} rows in {chains}, and dropped the first {each} of each as burn-in, "
        f"{how}."
    )


def _storable(names: Sequence[str]) -> list[str]:
    """Return names that a fit can hold and a terminal can show."""
    stored: list[str] = []
    for name in names:
        name = "".join(c if c.isprintable() else "_" for c in name.replace("/", "_"))
        while name in (*_GRID, *stored, "", "."):
            name += "_"
        stored.append(name)
    return stored
