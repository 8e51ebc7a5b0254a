"""Turn a fit and its model into a Sample."""

import sys
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from arviz_evidence.errors import EvidenceError
from arviz_evidence.inputs.fit import Container, read_fit
from arviz_evidence.models.joint import Joint
from arviz_evidence.sample import Sample

# A pymc.Model, a bambi.Model or a NumPyro function. We import none of these before the user has.
Model = Any


def model_in_context() -> Model | None:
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


def is_numpyro_model(model: object) -> bool:
    """Tell whether something can be a NumPyro model: any function, once that is imported."""
    is_function = callable(model) and not isinstance(model, type)
    return is_function and "numpyro" in sys.modules and not is_pymc_model(model)


def check_model(model: object) -> None:
    """Refuse anything but a PyMC or Bambi model."""
    if is_numpyro_model(model):
        raise EvidenceError(
            "This takes a PyMC or Bambi model. For a NumPyro fit, leave out model= and store a "
            "log_prior group."
        )
    bambi = sys.modules.get("bambi")
    if not is_pymc_model(model) and not (bambi and isinstance(model, bambi.Model)):
        raise EvidenceError(
            f"model= takes a pymc.Model or a bambi.Model, not {type(model).__name__}; or a NumPyro "
            "model with its data, as functools.partial(model, x, y). For a "
            "model of another library, pass log_density_fn=."
        )


def sample_from_model(
    data: Container | None,
    model: Model,
    *,
    var_names: Sequence[str] | None,
    prior_potentials: Sequence[str] | None,
    allow_improper: bool,
    rng: np.random.Generator,
) -> Sample:
    """Express a fit in unconstrained coordinates, with the model's density over them."""
    from arviz_evidence.priors.drawing import ModelPrior

    joint: Joint
    fit = None if data is None else read_fit(data)
    if is_numpyro_model(model):
        from arviz_evidence.models.numpyro.numpyro_joint import read_sites

        joint = read_sites(fit, model, var_names, prior_potentials, allow_improper, rng)
    else:
        check_model(model)
        from arviz_evidence.models.pymc.bambi_fits import built_model
        from arviz_evidence.models.pymc.fixed_models import sample_of_fixed_model
        from arviz_evidence.models.pymc.pymc_joint import read_joint

        if fit is None or (is_pymc_model(model) and not model.free_RVs):
            return sample_of_fixed_model(built_model(model), prior_potentials)
        joint = read_joint(fit, model, var_names, prior_potentials, allow_improper, rng)
    sample = joint.sample
    assert sample.density is not None
    prior = ModelPrior(joint, sample.density.layout, sample.n_parameters)
    return replace(sample, prior=prior, transforms=joint)


def joint_from_model(
    data: Container,
    model: Model,
    *,
    var_names: Sequence[str] | None,
    prior_potentials: Sequence[str] | None,
    allow_improper: bool,
    rng: np.random.Generator,
) -> Joint:
    """Read a fit as `sample_from_model` does, and keep the model's variables apart too."""
    if is_numpyro_model(model):
        from arviz_evidence.models.numpyro.numpyro_joint import read_sites

        return read_sites(read_fit(data), model, var_names, prior_potentials, allow_improper, rng)
    check_model(model)
    from arviz_evidence.models.pymc.pymc_joint import read_joint

    return read_joint(read_fit(data), model, var_names, prior_potentials, allow_improper, rng)
