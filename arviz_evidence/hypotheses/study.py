"""What the hypotheses about one fit share: the model as read, and the fitted evidence."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from arviz_evidence.common.autocorrelation import draw_efficiency
from arviz_evidence.common.formatting import name_some
from arviz_evidence.common.ndarrays import thinned
from arviz_evidence.diagnostics.convergence import check_chains
from arviz_evidence.errors import EvidenceError
from arviz_evidence.findings import Findings
from arviz_evidence.hypotheses.restriction import each_element
from arviz_evidence.hypotheses.syntax import Comparison, parse
from arviz_evidence.hypotheses.with_model import Factor, Fitted, factor_by_model
from arviz_evidence.hypotheses.without_model import Stored, factor_by_draws
from arviz_evidence.inputs.fit import Container, read_fit
from arviz_evidence.inputs.sampler_stats import check_sampler, count_divergences
from arviz_evidence.models import Model, joint_from_model, model_in_context
from arviz_evidence.models.joint import Joint
from arviz_evidence.options import make_options, name_list
from arviz_evidence.pipeline.run import evaluate
from arviz_evidence.results.plot_data import decode_plot_data
from arviz_evidence.results.reading import as_result, best, faults_of_draws
from arviz_evidence.routes import sample_from_fit
from arviz_evidence.sample import Sample

# A result keeps about five digits of the spread of what it records.
_RECORDED_DIGITS = 2e-4
_ATTRIBUTES = ("data_fingerprint", "improper_priors", "improper_elements")


@dataclass(frozen=True)
class Evidence:
    """The fitted model's evidence; NaN if the fit cannot give one."""

    log_evidence: float = np.nan
    mcse: float = np.nan
    reliable: bool = True
    diagnosis: str = ""
    attributes: dict[str, Any] = field(default_factory=dict)


class Study:
    """A fit, and the hypotheses about it as parsed."""

    def __init__(
        self,
        data: Container,
        texts: Sequence[str],
        model: Model | None,
        result: xr.Dataset | None = None,
        *,
        var_names: str | Sequence[str] | None = None,
        bounds: Any = None,
        prior_potentials: str | Sequence[str] | None = None,
        allow_improper: bool = False,
        **settings: Any,
    ) -> None:
        if as_result(data) is not None:
            raise EvidenceError(
                "A hypothesis needs the fit, since a result holds no draws. To save computing the "
                "evidence again, pass both: hypothesis(idata, ..., result=result)."
            )
        self.options, fit = make_options(**settings), read_fit(data)
        model = model_in_context() if model is None else model
        self.stored = Stored(fit if model is None else replace(fit, groups={}))
        self.joint: Joint | None = None
        reading: dict[str, Any] = {
            "var_names": name_list("var_names", var_names),
            "prior_potentials": name_list("prior_potentials", prior_potentials),
            "allow_improper": allow_improper,
            "rng": self.options.rng("input"),
        }
        if model is not None:
            if bounds:
                raise EvidenceError("The model gives the bounds. Leave out bounds=.")
            self.joint = joint_from_model(data, model, **reading)
        elif prior_potentials:
            raise EvidenceError("prior_potentials= names a model's Potentials. Pass model= too.")
        self.ticks = self.stored.ticks if self.joint is None else self.joint.ticks
        self.comparisons = {}
        for text in texts:
            with _about(text):
                self.comparisons[text] = parse(text, self.ticks)
        if result is not None:
            result = self._checked(result)
        elif self.joint is not None:
            result = evaluate(self.joint.sample, self.options)
        elif fit.group("log_prior") and fit.group("log_likelihood"):
            result = evaluate(sample_from_fit(data, bounds=bounds, **reading), self.options)
        self.evidence, self.fitted = Evidence(), Fitted(np.nan, np.nan, True, False)
        if result is None:
            self.evidence = Evidence(attributes={"data_fingerprint": fit.data_fingerprint})
        else:
            self.evidence, self.fitted = _read_result(result)

    def factor(self, text: str) -> Factor:
        """Test one of the hypotheses. Its draws are the same whichever others are tested."""
        comparisons, rng = self.comparisons[text], self.options.rng(f"hypothesis {text}")
        names = each_element(comparisons).names
        improper = json.loads(self.evidence.attributes.get("improper_priors", "[]"))
        with _about(text):
            if tested := [name for name in names if name in improper]:
                raise EvidenceError(
                    f"The prior of {name_some(tested)} is improper, so its arbitrary constant does "
                    "not cancel and no Bayes factor exists. Give a tested parameter a proper "
                    "prior; if a Potential is that prior, name it in prior_potentials."
                )
            if self.joint is not None:
                return factor_by_model(self.joint, comparisons, self.fitted, self.options, rng)
            found = factor_by_draws(self.stored, comparisons, rng)
        if np.isnan(self.evidence.log_evidence):
            found = found.checked(self._check_draws(comparisons))
        return Factor(found, True)

    def _check_draws(self, comparisons: Sequence[Comparison]) -> Findings:
        """Make those of the evidence's checks that need only the tested elements' draws."""
        fit, every = self.stored.fit, each_element(comparisons)
        draws = every.forms(self.stored.values(every.names)).reshape(*fit.grid, -1)
        labels = tuple(every.labels(self.ticks))
        sample = Sample(draws, draws[..., 0], labels, divergences=count_divergences(fit))
        return check_sampler(fit) + check_chains(sample, draw_efficiency(draws), None)

    def _checked(self, given: object) -> xr.Dataset:
        result = as_result(given)
        if result is None or not self._is_of_this_fit(result):
            raise EvidenceError(
                "result= takes the result of compute for this same fit, with the same model, "
                "prior_potentials and allow_improper."
            )
        return result

    def _is_of_this_fit(self, result: xr.Dataset) -> bool:
        if self.joint is None:
            return result.attrs["data_fingerprint"] in ("", self.stored.fit.data_fingerprint)
        return _is_result_of(result, self.joint.sample)


def texts_of(hypotheses: str | Sequence[str]) -> list[str]:
    """Return a text, or several, as a list without repeats."""
    texts = [hypotheses] if isinstance(hypotheses, str) else hypotheses
    texts = list(texts) if np.iterable(texts) and not isinstance(texts, dict) else []
    if not texts or not all(isinstance(text, str) for text in texts):
        raise EvidenceError(
            f"Give a hypothesis as text, such as 'beta = 0', or a list of them; not {hypotheses!r}."
        )
    return list(dict.fromkeys(map(str, texts)))


@contextmanager
def _about(text: str) -> Iterator[None]:
    try:
        yield
    except EvidenceError as error:
        raise EvidenceError(f"Hypothesis {text!r}: {error}") from error


def _is_result_of(result: xr.Dataset, sample: Sample) -> bool:
    """Compare what a result records with a sample: its size, constants and some log densities."""
    attributes, findings = result.attrs, sample.findings
    reasons = [each["reason"] for each in json.loads(attributes["corrections"])]
    if (
        (attributes["n_draws"], attributes["n_parameters"], attributes["data_fingerprint"])
        != (sample.n_given, sample.n_parameters, sample.data_fingerprint)
        or reasons != [each.reason for each in findings.corrections]
        or json.loads(attributes["improper_priors"]) != list(findings.improper_priors)
    ):
        return False
    record = decode_plot_data(result)
    theirs, ours = record["draws"]["log_posterior"], sample.log_posterior.ravel()
    if record.get("reduced"):
        if record["labels"][0] not in sample.labels:
            return False
        theirs = record["draws"]["values"][0]
        ours = sample.points[:, sample.labels.index(record["labels"][0])]
    gaps = np.abs(ours - theirs[thinned(len(theirs), 20), None]).min(axis=1)
    return bool(gaps.max() <= _RECORDED_DIGITS * (ours.std() + 1e-6))


def _read_result(result: xr.Dataset) -> tuple[Evidence, Fitted]:
    row, corrections = best(result), json.loads(result.attrs["corrections"])
    value, mcse, diagnosis = float(row.log_evidence), float(row.mcse), str(row.diagnosis.item())
    attributes = {name: result.attrs[name] for name in _ATTRIBUTES}
    return Evidence(value, mcse, bool(row.reliable), diagnosis, attributes), Fitted(
        value - sum(each["log_value"] for each in corrections),
        float(np.sqrt(max(mcse**2 - sum(each["mcse"] ** 2 for each in corrections), 0))),
        has_sound_draws=faults_of_draws(diagnosis) is None,
        has_modes="mode_weights" in result.attrs,
    )
