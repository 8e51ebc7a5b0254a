"""CmdStan's CSV files, which become an ordinary fit, to be checked against lp__."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import pairwise
from math import ceil, prod

import numpy as np
import xarray as xr

from arviz_evidence.common.formatting import name_some
from arviz_evidence.common.ndarrays import Array, thinned
from arviz_evidence.errors import EvidenceError
from arviz_evidence.findings import Findings, note, problem_if
from arviz_evidence.inputs.files.burn_in import told_burn_in
from arviz_evidence.inputs.files.run_record import NAMES_OPTION, Told
from arviz_evidence.inputs.files.siblings import RunFiles
from arviz_evidence.inputs.files.text_files import TextTable, read_tables, split_fields
from arviz_evidence.inputs.provenance import Provenance
from arviz_evidence.inputs.resampling import equal_chains
from arviz_evidence.sample import check_size
from arviz_evidence.transforms.redundancy import linear_relations

# The names that brms, loo and priorsense look for, and ArviZ's.
_USUAL = {"log_prior": ("lprior", "log_prior"), "log_likelihood": ("log_lik", "log_likelihood")}
_ELEMENT = re.compile(r"(.+?)((?:\.\d+)*|\[[\d,]+\])")


def read_stan(files: RunFiles, told: Told) -> tuple[dict[str, xr.Dataset], Provenance]:
    """Return the groups of the fit, and what the files tell of it."""
    for option in ("temperature", "log_prior_constant"):
        if getattr(told, option) is not None:
            raise EvidenceError(f"{option} does not apply to Stan's files. Leave it out.")
    tables, findings = read_tables(files.chains)
    _check_method(_settings(tables[0]))
    columns = _columns(tables)

    chains = [table.values[_warm_up(table) :] for table in tables]
    chains = [chain[told_burn_in(told.burn_in or 0, len(chain)) :] for chain in chains]
    lengths = [len(chain) for chain in chains if len(chain)]
    check_size(sum(lengths), 0)
    rows, _ = equal_chains(lengths, None)
    variables = _variables(columns, np.concatenate(chains)[rows])
    statistics = {name: x for name, x in variables.items() if name.endswith("__")}
    posterior = {name: x for name, x in variables.items() if name not in statistics}

    # The parameters are known by coming first, which holds only in Stan's own order of columns.
    n_free = _count_free(tables[0]) if columns[0] == "lp__" else None
    parameters, of_names = _parameters(posterior, n_free, told)
    findings = of_names + note(f"Read {name_some(path.name for path in files.chains)}.") + findings
    groups = {"posterior": _labelled(posterior), "sample_stats": _labelled(statistics)}
    groups["posterior"].attrs["inference_library"] = "cmdstan"
    origin = Provenance(parameters, _densities(posterior), rows_per_draw=sum(lengths) / rows.size)
    return groups, origin.with_findings(findings)


def _columns(tables: Sequence[TextTable]) -> list[str]:
    """Return the header, having checked that it is Stan's and that all the chains share it."""
    columns = tables[0].header
    width = tables[0].values.shape[1]
    if "lp__" not in columns:
        raise EvidenceError(
            f"The line above the numbers starts with {name_some(columns[:3]) or 'nothing'}, and "
            "lacks lp__. It must be the header as CmdStan wrote it."
        )
    if not len(columns) == len(set(columns)) == width:
        raise EvidenceError(
            f"The header has {len(set(columns))} different names, and the rows have {width} "
            "numbers. Each column needs its own name and its values."
        )
    if len({(_settings(table).get("model"), *table.header) for table in tables}) > 1:
        raise EvidenceError("The files differ in model or columns. Give the list of one run's.")
    return columns


def _check_method(settings: Mapping[str, str]) -> None:
    method = settings.get("method", "sample")
    if method == "sample" and settings.get("algorithm") == "fixed_param":
        method = "fixed_param"
    if method != "sample":
        raise EvidenceError(
            f"Stan's {method} gives no draws of the posterior itself. Run the method sample."
        )


def _densities(posterior: Mapping[str, Array]) -> dict[str, str]:
    """Name the stored log prior and log likelihood, where they have one of the usual names."""
    held = {option: [n for n in names if n in posterior] for option, names in _USUAL.items()}
    return {option: names[0] for option, names in held.items() if names}


def _settings(table: TextTable) -> dict[str, str]:
    pairs = (re.match(r"(\w+)\s*=\s*([^\s,;]+)", text) for _, text in reversed(table.comments))
    return {pair[1]: pair[2] for pair in pairs if pair}


def _warm_up(table: TextTable) -> int:
    """Count the rows of a saved warm-up."""
    settings = _settings(table)
    for count, text in table.comments:
        if text.startswith("Adaptation terminated"):
            return count
    if settings.get("save_warmup", "0").lower() in ("0", "false"):
        return 0
    steps = settings.get("num_warmup", "")
    thin = settings.get("thin", "1")
    if not (steps.isdecimal() and thin.isdecimal() and int(thin)):
        raise EvidenceError("The warm-up was saved, and the comments do not say how long it is.")
    return ceil(int(steps) / int(thin))


def _count_free(table: TextTable) -> int | None:
    """Count the unconstrained parameters, by the width of the adapted metric."""
    texts = [text for _, text in table.comments]
    for text, following in pairwise(texts):
        if "lements of inverse m" in text:
            return len(split_fields(following))
    return None


def _variables(columns: Sequence[str], draws: Array) -> dict[str, Array]:
    """Gather (chain, draw, column) values into arrays, from names such as ``beta.2.1``."""
    elements: dict[str, dict[tuple[int, ...], int]] = defaultdict(dict)
    for at, column in enumerate(columns):
        match = _ELEMENT.fullmatch(column)
        name, index = match.groups() if match else (column, "")
        elements[name][tuple(int(i) - 1 for i in re.findall(r"\d+", index))] = at
    variables = {}
    for name, places in elements.items():
        shape = tuple(1 + max(axis) for axis in zip(*places, strict=False))
        if len({*map(len, places)}) > 1 or np.prod(shape, dtype=float) != len(places):
            raise EvidenceError(f"Some elements of {name} are missing from the columns.")
        order = np.reshape([places[index] for index in sorted(places)], shape)
        variables[name] = draws[:, :, order]
    return variables


def _parameters(
    posterior: Mapping[str, Array], n_free: int | None, told: Told
) -> tuple[list[str], Findings]:
    """Find the parameters block: the leading variables, with as many dimensions as the metric."""
    leading = []
    count = 0
    for name, values in posterior.items():
        if n_free is None or count >= n_free:
            break
        leading.append(name)
        count += _dimension(values)
    if count != n_free:
        names = told.parameters(list(posterior), []) if told.var_names is not None else []
        return names, problem_if(
            not names,
            "The files do not show which variables are parameters and which are derived. Name "
            f"those of the parameters block with {NAMES_OPTION}.",
            flag="derived_column",
        )
    names = told.parameters(list(posterior), leading)
    if sum(_dimension(posterior[name]) for name in names) != n_free:
        raise EvidenceError(
            f"Stan sampled {n_free} dimensions, those of {name_some(leading)}, and var_names has "
            "another number. Leave it out."
        )
    return names, Findings()


def _dimension(values: Array, most_rows: int = 4000) -> int:
    """Count a variable's elements, less those that Stan's constrained types fix."""
    if _is_correlation_factor(values):
        side = values.shape[-1]
        return prod(values.shape[2:-2]) * side * (side - 1) // 2
    points = values.reshape(values.shape[0] * values.shape[1], -1)
    points = points[thinned(len(points), most_rows)]
    varying = np.flatnonzero(np.ptp(points, axis=0) > 0)
    if not 1 < len(varying) < len(points) // 2 or not np.isfinite(points).all():
        return len(varying)
    return len(varying) - len(linear_relations(points, varying))


def _is_correlation_factor(values: Array) -> bool:
    """Recognise (chain, draw, ..., k, k) draws of a cholesky_factor_corr, by its unit rows."""
    if values.ndim < 4 or values.shape[-1] != values.shape[-2] or np.triu(values, 1).any():
        return False
    is_constant = not np.ptp(values, axis=(0, 1)).any()
    return not is_constant and bool(np.allclose((values**2).sum(axis=-1), 1, rtol=0, atol=1e-3))


def _labelled(variables: Mapping[str, Array]) -> xr.Dataset:
    return xr.Dataset(
        {
            name: (("chain", "draw", *(f"{name}_dim_{i}" for i in range(x.ndim - 2))), x)
            for name, x in variables.items()
        }
    )
