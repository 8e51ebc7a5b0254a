"""The table of a result's modes."""

import json

import numpy as np
import pandas as pd
import xarray as xr

from arviz_evidence.errors import EvidenceError
from arviz_evidence.results.reading import required_result

COLUMNS = ("weight", "weight_mcse", "share_of_draws", "found_by", "copies")


def modes(result: xr.Dataset) -> pd.DataFrame:
    """List the posterior's separate modes, the heaviest first.

    Parameters
    ----------
    result : xarray.Dataset
        From `compute` or `compute_from_arrays`.

    Returns
    -------
    pandas.DataFrame
        A row a mode. `weight` is its share of the posterior, with the error `weight_mcse`.
        `share_of_draws` is the share of your draws in it, which should match. `found_by` is
        ``"chains"``, ``"climbs"`` or ``"population"``. `copies` counts its equivalent labellings
        or signs, all of which are in its weight. Then comes a column for each variable, with its
        value at the top of the mode, so that ``table.iloc[0, 5:].to_dict()`` serves as
        `initvals`. ``attrs["search"]`` says how hard the modes were searched for.

    Examples
    --------
    The draws lie in the lighter of two modes:

    >>> import numpy as np
    >>> import arviz_evidence as az_evidence
    >>> def log_density(x):
    ...     return np.logaddexp(-((x[:, 0] + 5) ** 2) / 2, np.log(3) - (x[:, 0] - 5) ** 2 / 2)
    >>> draws = np.random.default_rng(1).normal(-5, 1, size=(4, 1000, 1))
    >>> result = az_evidence.compute_from_arrays(
    ...     draws, log_density_fn=log_density, var_names=["x"], bounds=[(-20, 20)]
    ... )
    >>> az_evidence.modes(result)[["weight", "share_of_draws"]].round(2)
          weight  share_of_draws
    mode
    0       0.75             0.0
    1       0.25             1.0
    """
    attributes = required_result(result, "modes").attrs
    entries = json.loads(attributes.get("modes", "[]"))
    if not entries:
        raise EvidenceError(
            "The result lists no modes: it is of an earlier release, has no parameters, or has no "
            "method with a reference density. Compute it again with the default methods."
        )
    table = pd.DataFrame([{name: entry[name] for name in COLUMNS} for entry in entries])
    for name in entries[0]["values"]:
        values = [entry["values"][name] for entry in entries]
        if isinstance(values[0], list):
            values = [np.array(value) for value in values]
        # A variable may itself be called "weight".
        label = f"{name}_" if name in COLUMNS else name
        table = pd.concat([table, pd.Series(values, name=label)], axis=1)
    table.index.name = "mode"
    table.attrs["search"] = json.loads(attributes.get("search", "{}"))
    return table
