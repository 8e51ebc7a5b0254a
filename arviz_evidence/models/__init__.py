"""Turn a fit and its model into a Sample."""

import sys
from typing import Any

from arviz_evidence.errors import EvidenceError

# A pymc.Model or a bambi.Model. Neither library is imported until the user has.
Model = Any


def model_in_context() -> Model | None:
    """Return the model of the enclosing ``with model:`` block, if there is one."""
    pymc = sys.modules.get("pymc")
    return None if pymc is None else pymc.Model.get_context(error_if_none=False)


def check_model(model: object) -> None:
    """Refuse anything but a PyMC or Bambi model."""
    libraries = [sys.modules[name] for name in ("pymc", "bambi") if name in sys.modules]
    if not any(isinstance(model, library.Model) for library in libraries):
        raise EvidenceError(
            f"model= takes a pymc.Model or a bambi.Model, not {type(model).__name__}. For a "
            "model of another library, pass log_density_fn=."
        )
