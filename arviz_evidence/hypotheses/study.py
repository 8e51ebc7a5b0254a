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
from arviz_evidence.diagnostics.convergence import check_chains
from arviz_evidence.errors import EvidenceError
from arviz_evidence.findings import Findings
from arviz_evidence.hypotheses.restriction import each_element
from arviz_evidence.hypotheses.syntax import Comparison, parse
from arviz_evidence.hypotheses.with_model import Factor, Fitted, factor_by_model
from arviz_evidence.hypotheses.without_model import Stored, factor_by_draws
from arviz_evidence.inputs.sampler_stats import check_sampler, count_divergences
from arviz_evidence.opening import OpenFit
from arviz_evidence.results.reading import as_result, best, faults_of_draws
from arviz_evidence.sample import Sample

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

    def __init__(self, opened: OpenFit, texts: Sequence[str], result: xr.Dataset | None) -> None:
        if as_result(opened.data) is not None:
            raise EvidenceError(
                "A hypothesis needs the fit, since a result holds no draws. To save computing the "
                "evidence again, pass both: hypothesis(idata, ..., result=result)."
            )
        fit = opened.fit
        self.options = opened.options
        self.posterior = opened.posterior
        self.model = None if self.posterior is None else self.posterior.model
        self.stored = Stored(fit if self.model is None else replace(fit, groups={}))
        self.ticks = self.stored.ticks if self.model is None else self.model.ticks
        self.comparisons = {}
        for text in texts:
            with _about(text):
                self.comparisons[text] = parse(text, self.ticks)
        has_densities = fit.group("log_prior") and fit.group("log_likelihood")
        if result is not None or self.model is not None or has_densities:
            result = opened.result(result)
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
            if self.posterior is not None:
                return factor_by_model(self.posterior, comparisons, self.fitted, self.options, rng)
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
