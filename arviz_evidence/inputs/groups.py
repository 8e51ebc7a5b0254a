"""Build a Sample from the posterior, log_likelihood and log_prior groups."""

from typing import Any

from arviz_evidence.inputs.arrays import sample_from_arrays
from arviz_evidence.inputs.containers import get_group, stored_group
from arviz_evidence.inputs.flatten import column_labels, flatten
from arviz_evidence.inputs.reduce import sum_pointwise
from arviz_evidence.sample import Sample


def sample_from_groups(
    data: Any,
    *,
    var_names: Any = None,
    bounds: Any = None,
    log_density_fn: Any = None,
    allow_improper: bool = False,
) -> Sample:
    """Read a fit's groups."""
    posterior: Any = get_group(data, "posterior")
    prior: Any = stored_group(data, "log_prior")
    likelihood: Any = stored_group(data, "log_likelihood")
    variables = [posterior[name] for name in var_names or prior.data_vars]
    return sample_from_arrays(
        flatten(variables),
        log_likelihood=sum_pointwise(likelihood, posterior),
        log_prior=sum_pointwise(prior, posterior),
        var_names=[label for variable in variables for label in column_labels(variable)],
    )
