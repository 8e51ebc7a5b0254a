"""What the hypotheses about one fit share: the fit as opened, and the fitted evidence."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

import cloudpickle
import numpy as np
import xarray as xr

from arviz_evidence.common.autocorrelation import draw_efficiency
from arviz_evidence.common.formatting import name_some
from arviz_evidence.common.parallel import run_tasks
from arviz_evidence.diagnostics.convergence import check_chains
from arviz_evidence.errors import EvidenceError
from arviz_evidence.findings import Findings, note_if
from arviz_evidence.hypotheses.fitted_model import Evidence, FittedModel
from arviz_evidence.hypotheses.names import Names
from arviz_evidence.hypotheses.restriction import Limits
from arviz_evidence.hypotheses.statements import Statement, comparisons_in, names_in
from arviz_evidence.hypotheses.syntax import parse
from arviz_evidence.hypotheses.with_model import Factor, factor_by_model
from arviz_evidence.hypotheses.without_model import Stored, factor_by_draws
from arviz_evidence.inputs.sampler_stats import check_sampler, count_divergences
from arviz_evidence.integration.measured import unmeasured
from arviz_evidence.models.formula_terms import FormulaTerm, formula_terms
from arviz_evidence.models.model import Ticks
from arviz_evidence.opening import OpenFit
from arviz_evidence.results.reading import as_result, best, faults_of_draws
from arviz_evidence.sample import Sample


class Study:
    """A fit, and the hypotheses about it as parsed.

    The texts are parsed before the evidence is computed, so that a mistake costs no waiting.

    Attributes
    ----------
    fitted
        The fit with its model; None if there is no model, and `stored` is all that is known.
    """

    def __init__(self, opened: OpenFit, texts: Sequence[str], result: xr.Dataset | None) -> None:
        if as_result(opened.data) is not None:
            raise EvidenceError(
                "A hypothesis needs the fit, since a result holds no draws. To save computing the "
                "evidence again, pass both: hypothesis(idata, ..., result=result)."
            )
        fit = opened.fit
        posterior = opened.posterior
        self.options = replace(opened.options, executor=None)
        self.stored = Stored(fit if posterior is None else replace(fit, groups={}))
        self.fitted: FittedModel | None = None
        self._executor = opened.options.executor
        self._of_weights = opened.findings_of_weights
        self._terms = formula_terms(opened.reading.model)

        ticks = self.stored.ticks if posterior is None else posterior.model.ticks
        names = _names_of(dict(ticks), self._terms)
        self.statements = {}
        for text in texts:
            with _about(text):
                self.statements[text] = parse(text, names)

        is_named = any(given is not None for given in opened.reading.densities.values())
        has_groups = fit.group("log_prior") and fit.group("log_likelihood")
        if result is not None or posterior is not None or has_groups or is_named:
            self.evidence = _read_result(opened.result(result))
        else:
            n_draws = int(np.prod(fit.grid))
            self.evidence = Evidence({"data_fingerprint": fit.data_fingerprint, "n_draws": n_draws})
        if posterior is not None:
            self.fitted = FittedModel(posterior, self.evidence, self.options, opened.searched)

    def factors(self, refusals_are_flags: bool = False) -> dict[str, Factor]:
        """Test all the hypotheses, side by side if there is an executor and a model."""
        texts = list(self.statements)
        if self._executor is None or self.fitted is None or len(texts) == 1:
            test = partial(self.factor, refusal_is_a_flag=refusals_are_flags)
            found = run_tasks(test, texts, None, "Testing hypotheses")
        else:
            # Each task has a model of its own, since a model builds its functions as it is used.
            test = partial(_factor_of_a_copy, cloudpickle.dumps(self), refusals_are_flags)
            found = run_tasks(test, texts, self._executor, "Testing hypotheses")
        return dict(zip(texts, found, strict=True))

    def factor(self, text: str, refusal_is_a_flag: bool = False) -> Factor:
        """Test one of the hypotheses. Its draws are the same whichever others are tested."""
        statement = self.statements[text]
        rng = self.options.rng(f"hypothesis {text}")
        try:
            self._refuse_improper(statement)
            if self.fitted is not None:
                return factor_by_model(self.fitted, statement, rng).checked(self._priors(statement))
            found = factor_by_draws(self.stored, statement, rng)
        except EvidenceError as error:
            if refusal_is_a_flag:
                return Factor(unmeasured(str(error), flag="no_bayes_factor"))
            raise EvidenceError(f"Hypothesis {text!r}: {error}") from error
        if np.isnan(self.evidence.log_evidence):
            found = found.checked(self._check_draws(statement))
        return found

    def __getstate__(self) -> dict[str, object]:
        """Leave behind what a task with the model does not need."""
        return vars(self) | {"_executor": None, "stored": None}

    def _refuse_improper(self, statement: Statement) -> None:
        improper = json.loads(str(self.evidence.attributes.get("improper_priors", "[]")))
        if tested := [name for name in names_in(statement) if name in improper]:
            raise EvidenceError(
                f"The prior of {name_some(tested)} is improper, so its arbitrary constant does not "
                "cancel and no Bayes factor exists. Give a tested parameter a proper prior; if a "
                "Potential is that prior, name it in prior_potentials."
            )

    def _priors(self, statement: Statement) -> Findings:
        """Say why a formula without the term would give another number."""
        switches = {term.switch for term in self._terms if term.factors}
        nulls = [each for each in comparisons_in(statement) if each.relation == "="]
        return note_if(
            any(switches.intersection(names_in(null)) for null in nulls),
            "The null keeps every other prior as it was fitted. A second fit without the term "
            "gives another factor if it has Bambi's default priors, which depend on the formula.",
        )

    def _check_draws(self, statement: Statement) -> Findings:
        """Make those of the evidence's checks that need only the tested elements' draws."""
        fit = self.stored.fit
        every = Limits.none_on(statement.elements)
        draws = every.forms(self.stored.values(every.names)).reshape(*fit.grid, -1)
        sample = Sample(
            draws, draws[..., 0], tuple(every.labels), divergences=count_divergences(fit)
        )
        of_chains = check_chains(sample, draw_efficiency(draws), None)
        return self._of_weights + check_sampler(fit) + of_chains


def texts_of(hypotheses: str | Sequence[str]) -> list[str]:
    """Return a text, or several, as a list without repeats."""
    texts = [hypotheses] if isinstance(hypotheses, str) else hypotheses
    texts = list(texts) if np.iterable(texts) and not isinstance(texts, dict) else []
    if not texts or not all(isinstance(text, str) for text in texts):
        raise EvidenceError(
            f"Give a hypothesis as text, such as 'beta = 0', or a list of them; not {hypotheses!r}."
        )
    return list(dict.fromkeys(map(str, texts)))


def _factor_of_a_copy(pickled: bytes, refusal_is_a_flag: bool, text: str) -> Factor:
    factor = cloudpickle.loads(pickled).factor(text, refusal_is_a_flag)
    return replace(factor, measured=replace(factor.measured, draws=None))


@contextmanager
def _about(text: str) -> Iterator[None]:
    try:
        yield
    except EvidenceError as error:
        raise EvidenceError(f"Hypothesis {text!r}: {error}") from error


def _names_of(ticks: dict[str, Ticks], terms: list[FormulaTerm]) -> Names:
    """Add to a fit's variables what its formula, or else Bambi's way of naming, says of them."""
    scales = {name: f"{name}_sigma" for name in ticks if "|" in name}
    scales |= {term.variable: term.switch for term in terms if term.switch != term.variable}
    known = [term for term in terms if term.variable in ticks]
    return Names(
        ticks,
        aliases={term.name: term.variable for term in known if term.name != term.variable},
        reference_levels={x.variable: x.reference_level for x in known if x.reference_level},
        scales={name: scale for name, scale in scales.items() if scale in ticks},
    )


def _read_result(result: xr.Dataset) -> Evidence:
    row = best(result)
    attributes = result.attrs
    kept = ("data_fingerprint", "improper_priors", "improper_elements", "priors", "n_draws")
    of_constants = sum(each["mcse"] ** 2 for each in json.loads(attributes["corrections"]))
    lacks_modes = bool(json.loads(attributes.get("search", "{}")).get("own_draws"))
    diagnosis = str(row.diagnosis.item())
    return Evidence(
        {name: attributes[name] for name in kept if name in attributes}
        | {"fitted_method": str(row.method.item())},
        log_evidence=float(row.log_evidence),
        mcse=float(row.mcse),
        own_error=float(np.sqrt(max(float(row.mcse) ** 2 - of_constants, 0))),
        reliable=bool(row.reliable),
        flags=str(row["flags"].item()) if "flags" in row else "",
        diagnosis=diagnosis,
        has_sound_draws=faults_of_draws(diagnosis) is None and not lacks_modes,
        has_modes="mode_weights" in attributes,
        lacks_modes=lacks_modes,
    )
