"""Split the options of `compute`, for functions that read a fit once and use it twice."""

import inspect
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from arviz_evidence.common.parallel import one_blas_thread, showing_progress
from arviz_evidence.inputs.fit import Container
from arviz_evidence.models import model_in_context
from arviz_evidence.options import DEFAULT_SEED, Options, make_options
from arviz_evidence.routes import sample_from_fit
from arviz_evidence.sample import Sample

# Those that say how to read the fit, and those that say how to estimate.
READING = tuple(inspect.signature(sample_from_fit).parameters)[2:]
SETTINGS = tuple(field.name for field in fields(Options) if field.name != "methods")


def sample_of(fit: Container, options: Mapping[str, Any]) -> Sample:
    """Read a fit as `compute` does, and estimate nothing."""
    reading = {name: options[name] for name in READING if name in options}
    if reading.get("model") is None and "log_density_fn" not in reading:
        reading["model"] = model_in_context()
    rng = make_options(random_seed=options.get("random_seed", DEFAULT_SEED)).rng("input")
    with showing_progress(options.get("progressbar", True)), one_blas_thread():
        return sample_from_fit(fit, rng=rng, **reading)
