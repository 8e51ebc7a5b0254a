"""Cobaya's chains. Its YAML holds Python source, which is read as text and never run."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from arviz_evidence.common.formatting import name_some
from arviz_evidence.common.ndarrays import Array, relative_rounding, thinned
from arviz_evidence.errors import EvidenceError
from arviz_evidence.findings import problem_if
from arviz_evidence.inputs.files.cobaya_post import (
    check_reach,
    section,
    with_added_terms,
    with_sound_weights,
)
from arviz_evidence.inputs.files.run_record import NAMES_OPTION, Run, Told
from arviz_evidence.inputs.files.siblings import RunFiles
from arviz_evidence.inputs.files.text_files import TextTable, open_text, read_tables, split_fields
from arviz_evidence.inputs.validate import check_finite

PRIOR = "minuslogprior"
LIKELIHOOD = "chi2"
_ONE_DIMENSIONAL = "minuslogprior__0"


def read_cobaya(files: RunFiles, told: Told) -> Run:
    """Read ``root.N.txt`` and ``root.updated.yaml``."""
    tables, findings = read_tables(files.chains)
    columns = _columns(tables)
    given = _read_yaml(files.beside(".input.yaml"))
    updated = _read_yaml(files.beside(".updated.yaml"))
    priors = _priors(given, updated)
    if lacking := [name for name in priors if name not in columns]:
        raise EvidenceError(
            f"The YAML file samples {name_some(lacking)}, which the chains lack, so it describes "
            "another run."
        )
    # Without the updated file, parameters that a likelihood brings along may go unlisted.
    are_listed = bool(updated and priors)
    candidates = [name for name in columns[2 : columns.index(PRIOR)] if "chi2__" not in name]
    names = told.parameters(columns, list(priors) if are_listed else candidates)
    if are_listed and set(names) != set(priors):
        raise EvidenceError(
            f"Cobaya sampled {name_some(priors)}, and the evidence integrates over just those. "
            "Leave out var_names."
        )
    findings += problem_if(
        not are_listed and told.var_names is None and len(names) > 1,
        f"Without {files.beside('.updated.yaml').name}, derived values cannot be told from the "
        f"parameters. Put it beside the chains, or name the sampled ones with {NAMES_OPTION}.",
        flag="derived_column",
    )

    bounds = told.limits(names, {name: _support(prior) for name, prior in priors.items()})
    samplers = section(updated, "sampler")
    run = cobaya_run(tables, columns, names, bounds, told)
    run = replace(run, has_burn_in=not samplers or "mcmc" in samplers, findings=findings)
    if post := section(given, "post") or section(updated, "post"):
        run = with_sound_weights(run, _original_run(files, run), post)
        run = replace(run, findings=run.findings + check_reach(run, post))
    return run


def cobaya_run(
    tables: Sequence[TextTable],
    columns: list[str],
    names: list[str],
    bounds: Array,
    told: Told,
    *,
    may_be_reweighted: bool = False,
) -> Run:
    """Take the densities from Cobaya's own columns, which are never tempered.

    GetDist reweights by changing only the second column. Where that `may_be_reweighted`, whatever
    it holds beyond Cobaya's columns counts as further terms of the likelihood.
    """

    def column(name: str) -> Array:
        return np.concatenate([table.values[:, columns.index(name)] for table in tables])

    log_prior = -check_finite(column(PRIOR), PRIOR)
    log_posterior = log_prior - check_finite(column(LIKELIHOOD), LIKELIHOOD) / 2
    sampled = -column(columns[1])
    temperature = _temperature(log_posterior, sampled, log_prior)
    is_reweighted = temperature is None and may_be_reweighted
    if is_reweighted:
        temperature = told.temperature or 1.0
    if temperature is None:
        raise EvidenceError(
            f"The column minuslogpost is no multiple of {PRIOR} + {LIKELIHOOD} / 2, so the chains "
            "were edited, or joined from runs at different temperatures."
        )
    if told.temperature is not None and not np.isclose(told.temperature, temperature, rtol=1e-3):
        raise EvidenceError(
            f"Cobaya's columns show a temperature of {temperature:g}. Leave out temperature."
        )
    external = [
        name.removeprefix(f"{PRIOR}__")
        for name in columns
        if name.startswith(f"{PRIOR}__") and name != _ONE_DIMENSIONAL
    ]
    at = [columns.index(name) for name in names]
    run = Run(
        "cobaya",
        names,
        np.concatenate([table.values[:, at] for table in tables]),
        [len(table.values) for table in tables],
        log_posterior,
        bounds,
        log_prior=log_prior,
        weights=column(columns[0]),
        temperature=temperature,
        unnormalised=external,
        unnormalised_cause=(
            f"Cobaya does not normalise the external prior {name_some(external)}, so the evidence "
            "is off by the log of its mean under the parameters' own priors."
        ),
    )
    if not is_reweighted:
        return run
    added = check_finite(sampled, columns[1]) - log_posterior / temperature
    return with_added_terms(run, added, is_temperature_told=told.temperature is not None)


def _columns(tables: Sequence[TextTable]) -> list[str]:
    columns = _header(tables[0])
    if any(_header(table) != columns for table in tables):
        raise EvidenceError("The chains have different columns, so they are not of one run.")
    if not {PRIOR, LIKELIHOOD} <= set(columns):
        raise EvidenceError(f"Cobaya's columns {PRIOR} and {LIKELIHOOD} are missing.")
    return columns


def _priors(given: Mapping[str, Any], updated: Mapping[str, Any]) -> dict[str, Any]:
    """Return the prior of each sampled parameter, as the YAML files write it."""
    # The input of a post-processed run is that of its parent, whose priors it may have changed.
    changed = section(section(section(given, "post"), "add"), "params")
    described = section(updated, "params") or section(given, "params") | changed
    return {
        name: described[name]["prior"] for name in described if "prior" in section(described, name)
    }


def _original_run(files: RunFiles, reweighted: Run) -> Run | None:
    """Read the run that `post` started from, if its chains lie beside and have those parameters."""
    paths = [
        path.with_name(re.sub(r"\.post\..+(?=\.\d+\.txt$)", "", path.name).lstrip("."))
        for path in files.chains
    ]
    is_once_removed = files.chains[0].name.count(".post.") == 1
    if not is_once_removed or not all(path.is_file() for path in paths):
        return None
    tables, _ = read_tables(paths)
    columns = _columns(tables)
    if not set(reweighted.names) <= set(columns):
        return None
    return cobaya_run(tables, columns, reweighted.names, reweighted.bounds, Told())


def _temperature(log_posterior: Array, sampled: Array, log_prior: Array) -> float | None:
    """Return the ratio of the posterior's log density to the one sampled; None if it varies."""
    rows = thinned(len(sampled), 2000)
    whole = log_posterior[rows]
    sampled = sampled[rows]
    sizes = np.abs(whole - log_prior[rows]) + np.abs(log_prior[rows])
    rounding = max(relative_rounding(sampled[:, None])[0], 1e-7)
    noise = 20 * rounding * sizes + 1e-6
    with np.errstate(all="ignore"):
        for temperature in (1.0, float(np.nanmedian(whole / sampled))):
            if temperature > 0 and (np.abs(sampled * temperature - whole) <= noise).all():
                return temperature
    return None


def _header(table: TextTable) -> list[str]:
    above = [split_fields(text) for count, text in table.comments if not count]
    for fields in (table.header, *above):
        if fields[:2] == ["weight", "minuslogpost"] and len(fields) == table.values.shape[1]:
            return fields
    raise EvidenceError(
        f"A chain's header does not name its {table.values.shape[1]} columns, from weight and "
        "minuslogpost on."
    )


def _read_yaml(path: Path) -> dict[str, Any]:
    if not path.is_file():
        return {}
    try:
        with open_text(path) as file:
            # This loader makes only strings, lists and dicts, whatever the tags ask for.
            content = yaml.load(file, yaml.BaseLoader)
    except yaml.YAMLError as error:
        cause = " ".join(str(error).split())
        raise EvidenceError(f"{path.name} is not valid YAML: {cause}.") from error
    return content if isinstance(content, dict) else {}


def _support(prior: Any) -> tuple[float, float]:
    """Return the ends of a prior, given as a pair or by the arguments of a SciPy distribution."""
    from scipy import stats

    if isinstance(prior, list):
        prior = dict(zip(("min", "max"), prior, strict=False))
    try:
        family = getattr(stats, prior.get("dist", "uniform"))
        numbers = {k: float(x.replace(".inf", "inf")) for k, x in prior.items() if k != "dist"}
        if "min" in numbers or "max" in numbers:
            low = numbers.pop("min", 0.0)
            high = numbers.pop("max", 1.0)
            if family in (stats.truncnorm, stats.uniform):
                return low, high
            numbers |= {"loc": low, "scale": high - low}
        if isinstance(family, stats.rv_continuous):
            low, high = family.support(**numbers)
            if low < high:
                return float(low), float(high)
    except (AttributeError, TypeError, ValueError):
        pass
    # The draws then show the ends that matter.
    return -np.inf, np.inf
