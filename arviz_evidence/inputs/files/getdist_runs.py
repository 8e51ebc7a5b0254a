"""The chains of CosmoMC, and of other programs that write GetDist's format.

A row holds a weight, minus the log density, and the columns that ``root.paramnames`` names. That
density gives a uniform prior 0 and a Gaussian one -chi2/2, so the priors' constants are added here,
from ``root.ranges`` and ``root.inputparams``. A constant that those do not fix is reported.
"""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from arviz_evidence.common.formatting import name_some
from arviz_evidence.common.ndarrays import Array
from arviz_evidence.errors import EvidenceError
from arviz_evidence.findings import Findings, note_if, problem_if
from arviz_evidence.inputs.families.curves import Bell, Flat
from arviz_evidence.inputs.files.cobaya_runs import LIKELIHOOD, PRIOR, cobaya_run
from arviz_evidence.inputs.files.run_record import NAMES_OPTION, Run, Told
from arviz_evidence.inputs.files.siblings import RunFiles
from arviz_evidence.inputs.files.text_files import read_lines, read_settings, read_tables, to_number
from arviz_evidence.sample import MIN_DRAWS
from arviz_evidence.transforms.redundancy import linear_relations

# CosmoMC's sum of the squared distances under its Gaussian priors.
_GAUSSIAN_TERMS = "chi2_prior"


def read_getdist(files: RunFiles, told: Told) -> Run:
    """Read ``root_N.txt`` with its names, ranges and settings."""
    tables, findings = read_tables(files.chains)
    marked = [line.split()[0] for line in read_lines(files.beside(".paramnames"))]
    columns = ["#weight", "#density", *(name.rstrip("*") for name in marked)]
    if len(columns) != tables[0].values.shape[1] or len(set(columns)) < len(columns):
        raise EvidenceError(
            f"{files.beside('.paramnames').name} has {len(set(columns)) - 2} different names, and "
            f"the chains have {tables[0].values.shape[1] - 2} columns after the weight and the "
            "density. It must name each, one to a line."
        )

    def column(name: str) -> Array:
        return np.concatenate([table.values[:, columns.index(name)] for table in tables])

    # Older versions write fixed parameters too.
    varied = [name for name in marked if not name.endswith("*") and np.ptp(column(name)) != 0]
    names = told.parameters(columns[2:], varied or marked)
    points = np.column_stack([column(name) for name in names])
    ranges = _read_ranges(files)
    bounds = told.limits(names, ranges)
    settings = read_settings(files.beside(".inputparams"))
    settings |= read_settings(files.beside(".properties.ini"))
    has_burn_in = settings.get("sampler", "mcmc") == "mcmc" and not (
        settings.get("burn_removed", "F").upper().startswith("T")
    )
    if {PRIOR, LIKELIHOOD} <= {*columns, *ranges}:
        # GetDist saved a run of Cobaya, whose priors are normalised, with constants as ranges.
        fixed = {name: low for name, (low, _) in ranges.items() if name not in columns}
        for table in tables:
            table.values = np.c_[table.values, np.tile([*fixed.values()], (len(table.values), 1))]
        run = cobaya_run(tables, [*columns, *fixed], names, bounds, told, may_be_reweighted=True)
        return replace(run, has_burn_in=has_burn_in, findings=findings + run.findings)

    temperature = (
        told.temperature or _numbers("temperature", settings.get("temperature", "1"), 1)[0]
    )
    if not 0 < temperature < np.inf:
        raise EvidenceError(f"The files give a temperature of {temperature:g}. Pass temperature.")
    run = Run(
        "getdist",
        names,
        points,
        [len(table.values) for table in tables],
        -temperature * column("#density"),
        bounds,
        weights=column("#weight"),
        temperature=temperature,
        has_burn_in=has_burn_in,
        findings=findings + _check_free(points, names),
    )
    if any(name.startswith((PRIOR, f"{LIKELIHOOD}__")) for name in columns):
        cause = f"The chains are Cobaya's, less the columns {PRIOR} or {LIKELIHOOD}, so they do not"
        cause += " show whether its priors were all normalised."
        return replace(run, unnormalised=names, unnormalised_cause=cause)
    terms = column(_GAUSSIAN_TERMS) if _GAUSSIAN_TERMS in columns else None
    derived = {name: ranges.get(name, [-np.inf, np.inf]) for name in columns if name not in names}
    return _with_prior(run, settings, terms, derived, files.beside(".ranges").name)


def _check_free(points: Array, names: list[str]) -> Findings:
    """Look for sums of other columns, which are harmless but for their share in the volume."""
    order = np.flatnonzero(np.ptp(points, axis=0) > 0)
    is_possible = len(points) > 2 * len(names) + MIN_DRAWS and np.isfinite(points).all()
    relations = linear_relations(points, order) if is_possible and len(order) > 1 else []
    return problem_if(
        relations,
        f"{name_some(names[x.column] for x in relations)} follows from other columns, yet is not "
        f"marked as derived. Add a * to its name in the .paramnames file, or use {NAMES_OPTION}.",
        flag="derived_column",
    )


def _with_prior(
    run: Run,
    settings: Mapping[str, str],
    gaussian_terms: Array | None,
    derived: Mapping[str, list[float]],
    ranges_name: str,
) -> Run:
    """Add the priors' constant: the format gives a uniform prior 0, and a Gaussian one -chi2/2."""
    gaussians = {
        match[1]: _numbers(key, value, 2)
        for key, value in settings.items()
        if value and (match := re.fullmatch(r"prior\[(.+)\]", key))
    }
    combined = [name for name in gaussians if settings.get(f"linear_combination[{name}]")]
    log_prior, log_masses = _bare_priors(run, gaussians)

    unknown: list[str] = []
    causes = []
    if unbounded := [name for name, value in log_masses.items() if not np.isfinite(value)]:
        unknown += unbounded
        causes.append(
            f"GetDist's format leaves out the prior's volume, and {ranges_name} gives no finite "
            f"range for {name_some(unbounded)}. If those priors are uniform, state their ends with "
            "bounds= of read_chains (--bounds)."
        )
    unexplained = 0.0 if gaussian_terms is None else np.abs(gaussian_terms + 2 * log_prior)
    if combined or np.median(unexplained) > 0.01 * (1 - np.median(log_prior)):
        unknown += combined or [_GAUSSIAN_TERMS]
        causes.append(
            f"The Gaussian priors in {name_some(combined or [_GAUSSIAN_TERMS])} are not normalised"
            + ("." if combined else ", and no .inputparams file describes them.")
        )
    limited = [name for name, ends in derived.items() if np.isfinite(ends).all() and np.ptp(ends)]
    # CosmoMC rejects points by their H0, which takes most of the range of theta. It has those
    # limits whether or not the files list them.
    if "H0" in derived and "theta" in run.names:
        unknown.append("H0")
        causes.append("CosmoMC's limits on H0 cut an unknown share from the prior of theta.")
        limited = [name for name in limited if name != "H0"]
    shapes = "uniform or Gaussian" if gaussians else "uniform"
    return replace(
        run,
        log_prior=None if unknown else log_prior,
        log_constant=-sum(value for value in log_masses.values() if np.isfinite(value)),
        constant_reason=f"the volume of priors that are {shapes} within their ranges",
        unnormalised=unknown,
        unnormalised_cause=" ".join(causes),
        findings=run.findings
        + note_if(
            limited, f"The range of the derived {name_some(limited)} is taken to cut no prior."
        ),
    )


def _bare_priors(run: Run, gaussians: Mapping[str, list[float]]) -> tuple[Array, dict[str, float]]:
    """Return the (row,) log prior as the format has it, and each parameter's log integral of it."""
    log_prior = np.zeros(len(run.points))
    log_masses = {}
    for name, values, ends in zip(run.names, run.points.T, run.bounds, strict=True):
        mean, sd = gaussians.get(name, (0.0, 0.0))
        curve = Bell(np.inf, 0.0, mean, sd) if sd > 0 else Flat(0.0)
        log_prior += curve.log_density(values)
        log_masses[name] = curve.log_mass(*ends)
    return log_prior, log_masses


def _read_ranges(files: RunFiles) -> dict[str, list[float]]:
    ranges = {}
    for line in read_lines(files.beside(".ranges")):
        name, *ends = line.split()
        # N stands for an open end, and a further word such as "periodic" is ignored.
        text = [
            sign if end == "N" else end for end, sign in zip(ends, ("-inf", "inf"), strict=False)
        ]
        low, high = _numbers(f"The range of {name}", " ".join(text), 2)
        if not low <= high:
            raise EvidenceError(f"The range of {name} runs from {low:g} down to {high:g}.")
        ranges[name.rstrip("*")] = [low, high]
    return ranges


def _numbers(what: str, text: str, count: int) -> list[float]:
    try:
        numbers = list(map(to_number, text.split()))
    except ValueError:
        numbers = []
    if len(numbers) != count:
        raise EvidenceError(f"{what} must be {count} number{'s' * (count > 1)}, not {text!r}.")
    return numbers
