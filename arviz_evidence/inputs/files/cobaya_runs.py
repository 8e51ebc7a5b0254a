"""Cobaya's chains. Its YAML holds Python source, which is read as text and never run."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from arviz_evidence.common.formatting import name_some
from arviz_evidence.common.ndarrays import Array, relative_rounding, thinned
from arviz_evidence.errors import EvidenceError
from arviz_evidence.findings import Findings, problem_if
from arviz_evidence.inputs.files.run_record import NAMES_OPTION, Run, Told
from arviz_evidence.inputs.files.siblings import RunFiles
from arviz_evidence.inputs.files.text_files import TextTable, open_text, read_tables, split_fields
from arviz_evidence.inputs.validate import check_finite
from arviz_evidence.transforms.support import clear_cut

PRIOR, LIKELIHOOD = "minuslogprior", "chi2"
_ONE_DIMENSIONAL = "minuslogprior__0"
# An end lies within this many expected gaps of the last draw.
_GAPS = 20.0  # A true end lies further with probability exp(-20).


def read_cobaya(files: RunFiles, told: Told) -> Run:
    """Read ``root.N.txt`` and ``root.updated.yaml``."""
    tables, findings = read_tables(files.chains)
    columns = _header(tables[0])
    if any(_header(table) != columns for table in tables):
        raise EvidenceError("The chains have different columns, so they are not of one run.")
    if not {PRIOR, LIKELIHOOD} <= set(columns):
        raise EvidenceError(f"Cobaya's columns {PRIOR} and {LIKELIHOOD} are missing.")
    first, updated = (_read_yaml(files.beside(x)) for x in (".input.yaml", ".updated.yaml"))
    post = _section(first, "post")
    # The input of a post-processed run is that of its parent, whose priors it may have changed.
    described = _section(updated, "params") or (
        _section(first, "params") | _section(_section(post, "add"), "params")
    )
    priors = {name: x["prior"] for name, x in described.items() if "prior" in _section({0: x}, 0)}
    candidates = [name for name in columns[2 : columns.index(PRIOR)] if "chi2__" not in name]
    if lacking := [name for name in priors if name not in columns]:
        raise EvidenceError(
            f"The YAML file samples {name_some(lacking)}, which the chains lack, so it describes "
            "another run."
        )
    # Without the updated file, parameters that a likelihood brings along may go unlisted.
    names = told.parameters(columns, list(priors) if updated and priors else candidates)
    if updated and priors and set(names) != set(priors):
        raise EvidenceError(
            f"Cobaya sampled {name_some(priors)}, and the evidence integrates over just those. "
            "Leave out var_names."
        )
    findings += problem_if(
        not (updated and priors) and told.var_names is None and len(names) > 1,
        f"Without {files.beside('.updated.yaml').name}, derived values cannot be told from the "
        f"parameters. Put it beside the chains, or name the sampled ones with {NAMES_OPTION}.",
        flag="derived_column",
    )
    bounds = told.limits(names, {name: _support(prior) for name, prior in priors.items()})
    run = cobaya_run(tables, columns, names, bounds, told)
    samplers = _section(updated, "sampler")
    return replace(
        run,
        has_burn_in=not samplers or "mcmc" in samplers,
        findings=findings + _check_reach(run, post),
    )


def cobaya_run(
    tables: Sequence[TextTable], columns: list[str], names: list[str], bounds: Array, told: Told
) -> Run:
    """Take the densities from Cobaya's own columns, which are never tempered."""

    def column(name: str) -> Array:
        return np.concatenate([table.values[:, columns.index(name)] for table in tables])

    log_prior = -check_finite(column(PRIOR), PRIOR)
    log_posterior = log_prior - check_finite(column(LIKELIHOOD), LIKELIHOOD) / 2
    temperature = _temperature(log_posterior, -column(columns[1]), log_prior)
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
    return Run(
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


def _temperature(log_posterior: Array, sampled: Array, log_prior: Array) -> float:
    """Return the ratio of the posterior's log density to the one sampled."""
    rows = thinned(len(sampled), 2000)
    whole, sampled, log_prior = log_posterior[rows], sampled[rows], log_prior[rows]
    rounding = max(relative_rounding(sampled[:, None])[0], 1e-7)
    noise = 20 * rounding * (np.abs(whole - log_prior) + np.abs(log_prior)) + 1e-6
    with np.errstate(all="ignore"):
        for temperature in (1.0, float(np.nanmedian(whole / sampled))):
            if temperature > 0 and (np.abs(sampled * temperature - whole) <= noise).all():
                return temperature
    raise EvidenceError(
        f"The column minuslogpost is no multiple of {PRIOR} + {LIKELIHOOD} / 2, so the chains were "
        "edited, or joined from runs at different temperatures."
    )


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
            return _section({0: yaml.load(file, yaml.BaseLoader)}, 0)
    except yaml.YAMLError as error:
        cause = " ".join(str(error).split())
        raise EvidenceError(f"{path.name} is not valid YAML: {cause}.") from error


def _section(mapping: Mapping[Any, Any], key: object) -> dict[str, Any]:
    return mapping[key] if isinstance(mapping.get(key), dict) else {}


def _support(prior: Any) -> tuple[float, float]:
    """Return the ends of a prior, given as a pair or by the arguments of a SciPy distribution."""
    from scipy import stats

    if isinstance(prior, list):
        prior = dict(zip(("min", "max"), prior, strict=False))
    try:
        family = getattr(stats, prior.get("dist", "uniform"))
        numbers = {k: float(x.replace(".inf", "inf")) for k, x in prior.items() if k != "dist"}
        if "min" in numbers or "max" in numbers:
            low, high = numbers.pop("min", 0.0), numbers.pop("max", 1.0)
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


def _check_reach(run: Run, post: Mapping[str, Any]) -> Findings:
    """Check that a posterior which reweighting may have widened does not end with the draws."""
    added, removed = _section(post, "add"), _section(post, "remove")
    changed = list(_section(added, "params"))
    if removed.get("prior") or removed.get("likelihood"):
        changed = run.names
    short = []
    for name in (name for name in run.names if name in changed):
        at = run.names.index(name)
        for sign, end in zip((1, -1), run.bounds[at], strict=True):
            tail = clear_cut(sign * run.points[:, at])
            if tail is not None and tail.values[0] - sign * end > _GAPS * tail.gap:
                short.append(name)
    return problem_if(
        short,
        f"The draws of {name_some(dict.fromkeys(short))} stop abruptly where the reweighted prior "
        "does not, so the original run left out part of this posterior. Sample it directly.",
        flag="narrow_proposal",
    )
