"""Bayesian model averaging: the posterior draws of several models, mixed by their probability."""

import json
import warnings
from collections.abc import Hashable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from arviz_evidence.common.formatting import name_some
from arviz_evidence.common.ndarrays import Array, Indices, thinned
from arviz_evidence.common.weights import systematic_resample
from arviz_evidence.comparison.estimates import HYPOTHESIS, stated_entry
from arviz_evidence.comparison.matching import Slot, check_coding, match_variables
from arviz_evidence.comparison.remarks import with_verdict
from arviz_evidence.comparison.weighing import Weighing, read_weighing
from arviz_evidence.compat import fit_from_groups
from arviz_evidence.errors import EvidenceError, EvidenceWarning
from arviz_evidence.inputs.fit import Container, read_fit
from arviz_evidence.options import DEFAULT_SEED, make_options, name_list
from arviz_evidence.results.reading import as_result, faults_of_draws


def average(
    fits: Mapping[Any, Any],
    table: pd.DataFrame,
    *,
    var_names: str | Sequence[str] | None = None,
    missing: float | Mapping[str, float] = 0.0,
    random_seed: int | np.random.Generator | None = DEFAULT_SEED,
) -> Container:
    """Mix the models' posterior draws in proportion to the models' probabilities.

    Variables are matched by name and their elements by label, so a name must mean the same in
    every model. **A variable or an element that a model lacks is 0 in that model's draws**, as
    suits a coefficient or the scale of a random effect; see `missing`.

    Parameters
    ----------
    fits : dict
        ``{name: DataTree or InferenceData}`` for every model of the table; None for a model
        without parameters.
    table : pandas.DataFrame
        From `compare`. If rows were dropped, the rest share all the probability.
    var_names : str or list of str, optional
        The variables to mix; by default all that any posterior holds.
    missing : float or dict, default 0
        The value of what a model lacks, or ``{variable: value}`` with 0 for the rest. With NaN,
        summaries that skip NaN are conditional on the models that hold the parameter.
    random_seed : int, Generator or None, default 0
        Decides which model gives each draw.

    Returns
    -------
    DataTree or InferenceData
        Of the installed ArviZ's kind, with as many draws as the smallest fit and none used twice.
        ``sample_stats["model"]`` names each draw's model. The posterior's attributes hold the
        `diagnosis`, and as JSON the value put in each variable that was `filled`.

    Warns
    -----
    EvidenceWarning
        If an evidence is not reliable, a model's draws are faulty, a factor is coded differently
        between Bambi's formulas, or elements without labels had to be matched by position.

    References
    ----------
    Hoeting, J. A., Madigan, D., Raftery, A. E. and Volinsky, C. T. (1999). Bayesian model
    averaging: a tutorial. Statistical Science 14, 382-417.

    Examples
    --------
    The data favour a slope of about 2 over no slope by 3 to 1.

    >>> import numpy as np, xarray as xr
    >>> import arviz_evidence as az_evidence
    >>> slope = np.random.default_rng(0).normal(2, 0.1, (4, 500))
    >>> posterior = xr.Dataset({"slope": (("chain", "draw"), slope)})
    >>> fit = xr.DataTree.from_dict({"posterior": posterior})
    >>> table = az_evidence.compare({"flat": 0.0, "sloped": np.log(3)})
    >>> mixed = az_evidence.average({"flat": None, "sloped": fit}, table)
    >>> round(float(mixed.posterior["slope"].mean()), 1)
    1.5
    """
    weighing = read_weighing(table, "average")
    rng = make_options(random_seed=random_seed).rng("average")
    posteriors = _posteriors(fits, table)
    slots, by_position = match_variables(posteriors, name_list("var_names", var_names))
    fills = _fills(missing, slots)

    grids = [(p.sizes["chain"], p.sizes["draw"]) for p in posteriors.values()]
    grid = min(grids, key=lambda sizes: sizes[0] * sizes[1])
    source = _allot(weighing.probability, grid[0] * grid[1], rng)
    taken = {name: np.flatnonzero(source == k) for k, name in enumerate(weighing.names)}
    mixed = {}
    filled = {}
    for variable, slot in slots.items():
        values, is_filled = _mix(slot, taken, fills[variable])
        dims = ("chain", "draw", *slot.dims)
        mixed[variable] = xr.DataArray(values.reshape(*grid, *slot.shape), slot.labels, dims)
        if is_filled:
            filled[variable] = fills[variable]

    used = [name for name, rows in taken.items() if len(rows)]
    doubts = [*weighing.doubts, *_faulty(weighing, used), *check_coding(posteriors, slots)]
    if cautions := [*doubts, *by_position]:
        warnings.warn(" ".join(cautions), EvidenceWarning, stacklevel=2)
    attributes = {
        "diagnosis": with_verdict(not doubts, [*cautions, *([] if doubts else weighing.notes)]),
        "filled": json.dumps(filled),
    }
    coords = {"chain": np.arange(grid[0]), "draw": np.arange(grid[1])}
    model = np.array([str(name) for name in weighing.names], dtype=object)[source].reshape(grid)
    return fit_from_groups(
        posterior=xr.Dataset(mixed, coords, attributes),
        sample_stats=xr.Dataset({"model": (("chain", "draw"), model)}, coords),
    )


def _posteriors(fits: Mapping[Any, Any], table: pd.DataFrame) -> dict[Hashable, xr.Dataset]:
    """Read the posterior of each model of the table that has parameters."""
    if not isinstance(fits, Mapping) or hasattr(fits, "attrs"):
        raise EvidenceError("average takes a dict of fits, {name: fit, ...}, and then the table.")
    if absent := [repr(name) for name in table.index if name not in fits]:
        raise EvidenceError(
            f"fits lacks {name_some(absent)}. Give every model of the table its fit, or None if "
            "it has no parameters."
        )
    posteriors = {}
    for name, method in table["method"].items():
        fit = fits[name]
        try:
            if as_result(fit) is not None:
                raise EvidenceError("A result holds too few draws to mix. Pass the fit.")
            if fit is not None and stated_entry(fit) is None:
                posteriors[name] = read_fit(fit).posterior
            elif method == HYPOTHESIS:
                raise EvidenceError(
                    "A hypothesis has no draws of its own. Sample the restricted model, and pass "
                    "that fit."
                )
        except EvidenceError as error:
            raise EvidenceError(f"Model {name!r}: {error}") from error
    if not posteriors:
        raise EvidenceError("No model has any draws to mix. Pass the fits.")
    return posteriors


def _fills(missing: Any, slots: Mapping[str, Slot]) -> dict[str, float]:
    given = dict(missing) if isinstance(missing, Mapping) else dict.fromkeys(slots, missing)
    if unknown := [repr(name) for name in given if name not in slots]:
        raise EvidenceError(
            f"missing names {name_some(unknown)}, but the variables mixed are {name_some(slots)}."
        )
    if not all(isinstance(value, Real) for value in given.values()):
        raise EvidenceError(f"missing takes a number, or a dict of numbers, not {missing!r}.")
    return {name: float(given.get(name, 0.0)) for name in slots}


def _allot(probability: Array, count: int, rng: np.random.Generator) -> Indices:
    """Give each draw a model by systematic resampling, so that each share is right to one draw."""
    return rng.permutation(systematic_resample(probability, count, rng.uniform()))


def _mix(slot: Slot, taken: Mapping[Hashable, Indices], fill: float) -> tuple[Array, bool]:
    """Return a variable's draws as (row, ...), and whether any element was filled in.

    Each row comes from the same place in its own fit, so the chains keep their order.
    """
    count = sum(map(len, taken.values()))
    kinds = [variable.dtype for variable in slot.variables.values()]
    lacking = any(len(rows) and not slot.is_whole_in(name) for name, rows in taken.items())
    if lacking:
        kinds.append(np.min_scalar_type(int(fill)) if fill.is_integer() else np.dtype(float))
    values = np.full((count, *slot.shape), fill if lacking else 0, np.result_type(*kinds))
    for name, variable in slot.variables.items():
        if len(rows := taken[name]):
            n_chains, length = variable.shape[:2]
            chain, draw = np.divmod(thinned(n_chains * length, count)[rows], length)
            values[np.ix_(rows, *slot.places[name])] = variable.values[chain, draw]
    return values, lacking


def _faulty(weighing: Weighing, used: Sequence[Hashable]) -> list[str]:
    """Report the models whose evidence was repaired, since their draws were not."""
    return [
        f"The draws of {name!r} are faulty, and so is their share of the mixture. {faults}"
        for name in used
        if (faults := faults_of_draws(weighing.diagnoses[name])) is not None
    ]
