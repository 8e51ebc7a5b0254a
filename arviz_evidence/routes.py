"""Choose between a fit's stored groups and its model."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from arviz_evidence.common.formatting import name_some
from arviz_evidence.errors import EvidenceError
from arviz_evidence.inputs.fit import Container
from arviz_evidence.inputs.groups import sample_from_groups
from arviz_evidence.models import Model, sample_from_model
from arviz_evidence.options import name_list
from arviz_evidence.sample import Sample


def sample_from_fit(
    data: Container | None,
    *,
    rng: np.random.Generator,
    model: Model | None = None,
    var_names: str | Sequence[str] | None = None,
    bounds: Mapping[str, Any] | None = None,
    log_posterior: str | None = None,
    log_likelihood: str | Sequence[str] | None = None,
    log_prior: str | Sequence[str] | None = None,
    weights: Any = None,
    log_density_fn: Callable[[Any], Any] | None = None,
    prior_potentials: str | Sequence[str] | None = None,
    allow_improper: bool = False,
) -> Sample:
    """Read a fit by its model if there is one, and else by its groups."""
    names = name_list("var_names", var_names)
    potentials = name_list("prior_potentials", prior_potentials)
    stored = {
        "log_posterior": log_posterior,
        "log_likelihood": log_likelihood,
        "log_prior": log_prior,
        "weights": weights,
    }
    if model is None:
        if data is None:
            raise EvidenceError(
                "There is no fit. Pass one, or for a model without free variables pass model=."
            )
        if potentials:
            raise EvidenceError("prior_potentials= names a model's Potentials. Pass model= too.")
        return sample_from_groups(
            data,
            var_names=names,
            bounds=bounds,
            log_density_fn=log_density_fn,
            allow_improper=allow_improper,
            **stored,
        )
    if weights is not None:
        raise EvidenceError(
            "Weighted draws cannot be read with model=. Leave it out, and give the density as "
            "stored groups or as log_density_fn=."
        )
    given = {"bounds": bounds or None, "log_density_fn": log_density_fn, **stored}
    if extra := [f"{name}=" for name, value in given.items() if value is not None]:
        raise EvidenceError(
            f"The model gives the density and its bounds. Leave out {name_some(extra)}."
        )
    return sample_from_model(
        data,
        model,
        var_names=names,
        prior_potentials=potentials,
        allow_improper=allow_improper,
        rng=rng,
    )
