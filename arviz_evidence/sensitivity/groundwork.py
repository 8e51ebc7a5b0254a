"""Get a fit's result and its priors, reading the fit once."""

from collections.abc import Mapping, Sequence
from typing import Any

import xarray as xr

from arviz_evidence.common.parallel import one_blas_thread, showing_progress
from arviz_evidence.comparison.fit_options import READING, sample_of
from arviz_evidence.errors import EvidenceError
from arviz_evidence.inputs.fit import Container, read_fit
from arviz_evidence.models import Model
from arviz_evidence.options import make_options
from arviz_evidence.pipeline.run import evaluate
from arviz_evidence.results.reading import as_result
from arviz_evidence.sensitivity.scaled_priors import PowerScaledPrior, priors_to_scale


def result_and_priors(
    data: Container,
    model: Model | None,
    result: xr.Dataset | None,
    var_names: str | Sequence[str] | None,
    options: Mapping[str, Any],
) -> tuple[xr.Dataset, list[PowerScaledPrior], list[str]]:
    """Return the result, the priors to scale, and the names of the other free variables."""
    if options.get("weights") is not None:
        raise EvidenceError(
            "prior_sensitivity takes equally weighted draws. Resample them by their weights first."
        )
    settings = make_options(
        **{k: v for k, v in options.items() if k not in (*READING, "progressbar")}
    )
    fit = read_fit(data)
    priors, unscaled = priors_to_scale(fit, model, var_names, options.get("prior_potentials"))
    if result is None:
        sample = sample_of(data, {**options, "model": model})
        with showing_progress(options.get("progressbar", True)), one_blas_thread():
            return evaluate(sample, settings), priors, unscaled
    base = as_result(result)
    if base is None or base.attrs.get("data_fingerprint", "") not in ("", fit.data_fingerprint):
        raise EvidenceError("result= takes the result of compute for this same fit.")
    return base, priors, unscaled
