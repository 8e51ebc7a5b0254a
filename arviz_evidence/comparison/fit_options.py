"""Split the options of `compute`, for functions that read a fit once and use it twice."""

import inspect
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from arviz_evidence.common.parallel import one_blas_thread, showing_progress
from arviz_evidence.inputs.fit import Container
from arviz_evidence.models import Model, model_in_context
from arviz_evidence.options import DEFAULT_SEED, Options, make_options
from arviz_evidence.routes import sample_from_fit
from arviz_evidence.sample import Sample

# Those that say how to read the fit, and those that say how to estimate.
READING = tuple(inspect.signature(sample_from_fit).parameters)[2:]
SETTINGS = tuple(field.name for field in fields(Options) if field.name != "methods")


def model_of(options: Mapping[str, Any]) -> Model | None:
    """Return the model given, or else that in context unless the density is given another way."""
    sources = ("model", "log_density_fn", "log_posterior", "log_likelihood", "log_prior", "weights")
    is_given = any(options.get(name) is not None for name in sources)
    return options.get("model") if is_given else model_in_context()


def sample_of(fit: Container, options: Mapping[str, Any]) -> Sample:
    """Read a fit as `compute` does, and estimate nothing."""
    reading = {name: options[name] for name in READING if name in options}
    reading["model"] = model_of(options)
    rng = make_options(random_seed=options.get("random_seed", DEFAULT_SEED)).rng("input")
    with showing_progress(options.get("progressbar", True)), one_blas_thread():
        return sample_from_fit(fit, rng=rng, **reading)
