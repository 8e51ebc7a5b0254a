"""Choose between a fit's stored groups and its model."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from arviz_evidence.errors import EvidenceError
from arviz_evidence.inputs.groups import sample_from_groups
from arviz_evidence.inputs.model import model_in_context, sample_from_model
from arviz_evidence.sample import Sample


def sample_from_fit(
    data: Any,
    *,
    rng: np.random.Generator,
    model: Any = None,
    var_names: str | Sequence[str] | None = None,
    bounds: Mapping[str, Any] | None = None,
    log_density_fn: Any = None,
    prior_potentials: str | Sequence[str] | None = None,
    allow_improper: bool = False,
) -> Sample:
    """Read a fit by its model if there is one, given or in context, and else by its groups."""
    if model is None and log_density_fn is None:
        model = model_in_context()
    names = None if var_names is None else _names("var_names", var_names)
    potentials = [] if prior_potentials is None else _names("prior_potentials", prior_potentials)
    if model is None:
        if potentials:
            raise EvidenceError("prior_potentials= names a model's Potentials. Pass model= too.")
        return sample_from_groups(
            data,
            var_names=names,
            bounds=bounds,
            log_density_fn=log_density_fn,
            allow_improper=allow_improper,
        )
    if log_density_fn is not None or bounds:
        extra = "bounds=" if bounds else "log_density_fn="
        raise EvidenceError(f"The model gives the density and its bounds. Leave out {extra}.")
    return sample_from_model(
        data,
        model,
        var_names=names,
        prior_potentials=potentials,
        allow_improper=allow_improper,
        rng=rng,
    )


def _names(option: str, value: str | Sequence[str]) -> list[str]:
    names = [value] if isinstance(value, str) or not np.iterable(value) else list(value)
    if not all(isinstance(name, str) for name in names):
        raise EvidenceError(f"{option} takes a name or a list of names, not {value!r}.")
    return names
