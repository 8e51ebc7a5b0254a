"""Tell which library a user's model belongs to, and choose its adapter."""

import sys

from arviz_evidence.errors import EvidenceError
from arviz_evidence.inputs.fit import Fit
from arviz_evidence.models import UserModel
from arviz_evidence.models.adapter import Adapter


def adapter_for(model: UserModel, fit: Fit) -> Adapter:
    """Return the adapter of a model, for the fit that is said to be its own."""
    if is_pymc_model(model):
        from arviz_evidence.models.pymc.pymc_adapter import PyMCAdapter

        return PyMCAdapter(model, fit)
    if _is_bambi_model(model):
        from arviz_evidence.models.pymc.bambi_adapter import BambiAdapter

        return BambiAdapter(model, fit)
    if _is_numpyro_model(model):
        from arviz_evidence.models.numpyro.numpyro_adapter import NumPyroAdapter

        return NumPyroAdapter(model, fit)
    raise EvidenceError(
        f"model= takes a pymc.Model or a bambi.Model, not {type(model).__name__}; or a NumPyro "
        "model with its data, as functools.partial(model, x, y). For a model of another library, "
        "pass log_density_fn=."
    )


def digest_of(model: UserModel) -> bytes | None:
    """Hash everything that decides a model's density; None if that cannot be known."""
    if _is_bambi_model(model):
        model = getattr(model.backend, "model", None)
    if is_pymc_model(model):
        from arviz_evidence.models.pymc.graph_digest import graph_digest

        return graph_digest(model)
    if _is_numpyro_model(model):
        from arviz_evidence.models.numpyro.program_digest import program_digest

        return program_digest(model)
    return None


def model_in_context() -> UserModel | None:
    """Return the model of the enclosing ``with model:`` block, if there is one."""
    pymc = sys.modules.get("pymc")
    return None if pymc is None else pymc.Model.get_context(error_if_none=False)


def is_pymc_model(model: object) -> bool:
    """Tell whether something is a PyMC model, frozen or not."""
    if "pymc" not in sys.modules:
        return False
    core = sys.modules["pymc.model.core"]
    # In PyMC 6 a frozen model is no pymc.Model, but shares its base.
    return isinstance(model, getattr(core, "BaseModel", core.Model))


def _is_bambi_model(model: object) -> bool:
    return "bambi" in sys.modules and isinstance(model, sys.modules["bambi"].Model)


def _is_numpyro_model(model: object) -> bool:
    return "numpyro" in sys.modules and callable(model) and not isinstance(model, type)
