"""Hand one generated model to the package in each way, and record what comes back."""

import importlib
import time
import traceback
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import arviz as az
import numpy as np

import arviz_evidence as az_evidence
from benchmarks.generated.cases import Case, Stored, exact_fit

LIBRARIES = ("pymc", "numpyro")
WAYS = ("model", "hypothesis", "groups", "arrays")


@dataclass(frozen=True)
class Trial:
    """What one call gave.

    Attributes
    ----------
    outcome
        "reliable", "flagged", "refused" (an EvidenceError) or "crashed" (any other error).
    is_healthy
        Whether the draws are exact, or a sampler's with no divergence and R-hat under 1.01.
    error, mcse
        The estimate less the exact value, and the error that the package states.
    """

    seed: int
    library: str
    way: str
    is_sampled: bool
    is_healthy: bool
    outcome: str
    error: float
    mcse: float
    message: str
    seconds: float

    @property
    def is_wrong(self) -> bool:
        """Whether it is reliable, yet over 5 mcse and 0.02 off."""
        return self.outcome == "reliable" and not abs(self.error) <= max(5 * self.mcse, 0.02)


def trials_of(
    case: Case, seed: int, library: str, is_sampled: bool = False, ways: tuple[str, ...] = WAYS
) -> Iterator[Trial]:
    """Try the evidence from the model, from stored groups and from arrays, and the hypothesis.

    The stored ways get the priors' bounds in two cases of three, and the arrays get the density as
    a function in one of four.
    """
    writer = importlib.import_module(f"benchmarks.generated.in_{library}")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = writer.model_of(case.recipe)
        fit = writer.sample(model, seed) if is_sampled else exact_fit(case, seed)
        is_healthy = not is_sampled or _is_healthy(fit)
    stored = Stored(case.recipe, fit)
    rng = np.random.default_rng([seed, 2])
    bounds = stored.bounds if rng.random() < 2 / 3 else None
    function = stored.log_density if rng.random() < 1 / 4 else None
    common = {"random_seed": seed, "progressbar": False}
    results = {}

    def evidence(result: Any) -> tuple[float, float, bool, str]:
        row = az_evidence.best(result)
        message = f"[{row.flags.item()}] {row.method.item()}: {row.diagnosis.item()}"
        return (
            float(row.log_evidence) - case.log_evidence,
            float(row.mcse),
            bool(row.reliable),
            message,
        )

    def from_model() -> tuple[float, float, bool, str]:
        results["result"] = az_evidence.compute(fit, model=model, **common)
        return evidence(results["result"])

    def of_hypothesis() -> tuple[float, float, bool, str]:
        row = az_evidence.hypothesis(fit, case.hypothesis, model=model, **results, **common).iloc[0]
        return (
            row.log_bf - case.log_bf,
            row.log_bf_mcse,
            row.reliable,
            f"{case.hypothesis}: {row.diagnosis}",
        )

    def from_groups() -> tuple[float, float, bool, str]:
        return evidence(az_evidence.compute(stored.groups(), bounds=bounds, **common))

    def from_arrays() -> tuple[float, float, bool, str]:
        result = az_evidence.compute_from_arrays(
            stored.variables,
            log_posterior=stored.log_density(stored.variables),
            log_density_fn=function,
            bounds=bounds,
            **common,
        )
        return evidence(result)

    calls = dict(zip(WAYS, (from_model, of_hypothesis, from_groups, from_arrays), strict=True))
    for way in ways:
        if way != "hypothesis" or case.hypothesis:
            start = time.process_time()
            outcome = _attempt(calls[way])
            seconds = time.process_time() - start
            yield Trial(seed, library, way, is_sampled, is_healthy, *outcome, seconds)


def _attempt(call: Callable[[], tuple[float, float, bool, str]]) -> tuple[str, float, float, str]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", az_evidence.EvidenceWarning)
            error, mcse, reliable, message = call()
    except az_evidence.EvidenceError as refusal:
        return "refused", np.nan, np.nan, str(refusal)
    except Exception:  # Any other error is a fault, which this benchmark counts.
        return "crashed", np.nan, np.nan, traceback.format_exc(limit=-4)
    return "reliable" if reliable else "flagged", float(error), float(mcse), message


def _is_healthy(fit: Any) -> bool:
    has_statistics = "sample_stats" in fit and "diverging" in fit["sample_stats"]
    if has_statistics and fit["sample_stats"]["diverging"].any():
        return False
    r_hats = az.rhat(fit)
    return not any((r_hats[name] > 1.01).any() for name in r_hats.data_vars)
