"""Turn a fit and its PyMC or Bambi model into a Sample.

The other modules of this package import PyMC, so they load only once a model is given.
"""

import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

from arviz_evidence.errors import EvidenceError
from arviz_evidence.sample import Sample


def model_in_context() -> Any | None:
    """Return the model of the enclosing ``with model:`` block, if there is one."""
    pymc = sys.modules.get("pymc")
    return None if pymc is None else pymc.Model.get_context(error_if_none=False)


def sample_from_model(
    data: Any,
    model: Any,
    *,
    var_names: Sequence[str] | None,
    prior_potentials: Sequence[str],
    allow_improper: bool,
    rng: np.random.Generator,
) -> Sample:
    """Express a fit in unconstrained coordinates, with the model's density over them."""
    if not (_is_model_of("pymc", model) or _is_model_of("bambi", model)):
        raise EvidenceError(
            f"model= takes a pymc.Model or a bambi.Model, not {type(model).__name__}. For a "
            "model of another library, pass log_density_fn= to compute_from_arrays."
        )
    from arviz_evidence.inputs.model.assemble import assemble

    return assemble(data, model, var_names, prior_potentials, allow_improper, rng)


def _is_model_of(library: str, model: Any) -> bool:
    return library in sys.modules and isinstance(model, sys.modules[library].Model)
