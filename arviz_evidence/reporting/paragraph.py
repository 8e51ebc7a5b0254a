"""Write a result or a table as a paragraph: the findings, any flags, the method and the priors."""

import json
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from arviz_evidence.comparison.estimates import error_of
from arviz_evidence.comparison.ranking import without_rank_remarks
from arviz_evidence.comparison.weighing import read_weighing
from arviz_evidence.errors import EvidenceError
from arviz_evidence.reporting import sentences
from arviz_evidence.reporting.citations import in_words, references
from arviz_evidence.reporting.sentences import GRADING, finding, listed, quoted
from arviz_evidence.results.reading import as_result, best

_FACTOR_COLUMNS = {"log_bf", "log_bf_mcse", "reliable", "diagnosis"}


def report(result: Any, /) -> str:
    """Write a plain paragraph for a paper.

    It gives each Bayes factor in the direction that reads above 1, with its Monte Carlo error and
    its grade; then the method, the priors where they are known, and the works to cite. A number
    that is not reliable is left out, and the paragraph says why.

    Parameters
    ----------
    result : xarray.Dataset, pandas.DataFrame or pandas.Series
        What `compute`, `compare`, `bayes_factor`, `prior_sensitivity`, `inclusion`, `hypothesis` or
        `terms` returns; or some rows of the last three's tables.

    Returns
    -------
    str
        One line of plain text. Names are not escaped for HTML, Markdown or LaTeX.

    Examples
    --------
    >>> import arviz_evidence as az_evidence
    >>> table = az_evidence.compare({"straight": -9.0, "curved": -6.0})
    >>> az_evidence.report(table)[:66]
    'The data favour "curved" over "straight" by a Bayes factor of 20.1'
    """
    if isinstance(result, xr.Dataset) and "log_bf" in result and "scaled" in result.attrs:
        parts = _of_curve(result)
    elif (dataset := as_result(result)) is not None:
        parts = _of_result(dataset)
    else:
        table = _as_table(result)
        parts = _writer_for(table)(table)
    text = " ".join(filter(None, parts))
    return " ".join(f"{text} {references(text)}".split())


def _as_table(given: Any) -> pd.DataFrame:
    table = given
    if isinstance(given, pd.Series):
        table = pd.DataFrame([given.to_dict()], index=[given.name])
        table.attrs = given.attrs
    if not isinstance(table, pd.DataFrame) or not _FACTOR_COLUMNS.issubset(table.columns):
        raise EvidenceError(
            "report takes what compute, compare, bayes_factor, prior_sensitivity, inclusion, "
            f"hypothesis or terms returns, with all its columns; not this {type(given).__name__}. "
            "For a fit, write report(compute(idata, model=model))."
        )
    if table.empty:
        raise EvidenceError("The table has no rows left. Select at least one.")
    return table


def _writer_for(table: pd.DataFrame) -> Callable[[pd.DataFrame], list[str]]:
    """Tell the kind of a table by a column that only it has."""
    writers = {
        "rank": _of_comparison,
        "log10_bf": _of_pair,
        "null": _of_terms,
        "posterior_probability": _of_inclusion,
        "log_evidence": _of_hypotheses,
    }
    for column, writer in writers.items():
        if column in table:
            return writer
    raise EvidenceError(
        "The table has lost the columns that tell what its Bayes factors compare. Pass it with all "
        "its columns."
    )


def _of_result(result: xr.Dataset) -> list[str]:
    row = best(result)
    attributes = result.attrs
    diagnoses = {"the model": str(row.diagnosis.item())}
    method = (
        f"It was estimated with {sentences.software(attributes)}, by "
        f"{in_words([row.method.item()])}, from {attributes['n_draws']:,} posterior draws."
    )
    if not attributes["n_parameters"]:
        method = f"It was computed with {sentences.software(attributes)}, and needs no sampling."
    if not row.reliable:
        return [sentences.withheld("marginal likelihood", diagnoses), method]
    value = sentences.with_mcse(float(row.log_evidence), float(row.mcse))
    improper = json.loads(attributes.get("improper_priors", "[]"))
    return [
        f"The model's log marginal likelihood, in natural logs, is {value}.",
        _of_improper(improper),
        method,
        _of_search(json.loads(attributes.get("search", "{}"))),
        sentences.remarks(diagnoses, 1),
        sentences.priors(attributes),
    ]


def _of_improper(names: list[str]) -> str:
    if not names:
        return ""
    return (
        f"With an improper prior for {listed(names)}, the value holds an arbitrary constant, and "
        "can be compared only with models that share that prior."
    )


def _of_search(search: Mapping[str, Any]) -> str:
    if search.get("kind", "none") == "none":
        return "Modes that the chains may have missed were not searched for."
    count = search.get("n_evaluations", 0) + search.get("n_gradients", 0)
    return f"A search for modes that the chains missed used {count:,} evaluations of the density."


def _of_curve(curve: xr.Dataset) -> list[str]:
    """State the ends of a curve from `prior_sensitivity`, among its reliable points."""
    knob = "scale" if "scale" in curve.coords else "alpha"
    table = pd.DataFrame({name: np.ravel(curve[name]) for name in [knob, *_FACTOR_COLUMNS]})
    table = table.sort_values(knob)
    changed = f"the prior of {curve.attrs['scaled']}"
    change = "stretched by a factor of" if knob == "scale" else "raised to the power"
    sides = ("the changed prior", "the prior as written")
    if text := curve.attrs.get("hypothesis"):
        sides = (f"the hypothesis {quoted(text)}", "the unrestricted model")
    sound = table[table["reliable"]]
    parts = []
    # The ends, and the most and the least that the factor reaches between them.
    rows = {*sound.index[:1], *sound.index[-1:], *sound["log_bf"].nlargest(1).index}
    rows.update(sound["log_bf"].nsmallest(1).index)
    for _, row in sound[sound.index.isin(rows)].iterrows():
        stated = finding(*sides, row["log_bf"], row["log_bf_mcse"])
        parts.append(f"With {changed} {change} {row[knob]:.3g}, t{stated[1:]}")
    flagged = table[~table["reliable"]]
    diagnoses = {f"{knob} {row[knob]:.3g}": row["diagnosis"] for _, row in flagged.iterrows()}
    return [
        *parts,
        sentences.withheld("Bayes factor", diagnoses),
        f"The computation used {sentences.software(curve.attrs)} on a single fit.",
        _grading(table),
    ]


def _of_comparison(table: pd.DataFrame) -> list[str]:
    weighing = read_weighing(table, "report")
    if len(table) < 2:
        raise EvidenceError("A comparison needs two models. Pass the whole table.")
    names = [quoted(name) for name in table.index]
    diagnoses = dict(zip(names, map(without_rank_remarks, table["diagnosis"]), strict=True))
    sound = [i for i in np.argsort(-weighing.log_bf) if table["reliable"].iloc[i]]
    unit = np.eye(len(table))
    parts = []
    for other in sound[1:]:
        error = float(error_of(unit[sound[0]] - unit[other], weighing.covariance))
        log_bf = weighing.log_bf[sound[0]] - weighing.log_bf[other]
        parts.append(finding(names[sound[0]], names[other], log_bf, error))
    if len(sound) == len(table):
        parts.append(_of_probability(names, weighing.log_prior, weighing.probability))
    flagged = {name: diagnoses[name] for i, name in enumerate(names) if i not in sound}
    method = in_words(table["method"])
    return [
        *parts,
        sentences.withheld("Bayes factor", flagged),
        sentences.remarks({names[i]: diagnoses[names[i]] for i in sound if parts}, len(table)),
        method
        and f"The marginal likelihoods were estimated with {sentences.software({})}, by {method}.",
        *_priors_by_model(table.attrs, dict(zip(names, table["rank"], strict=True))),
        GRADING if parts else "",
    ]


def _of_probability(names: list[str], log_prior: np.ndarray, probability: np.ndarray) -> str:
    top = int(np.argmax(probability))
    start = f"With the {len(names)} models equally probable beforehand"
    if not np.allclose(log_prior, log_prior[0]):
        start = f"From a prior probability of {np.exp(log_prior[top]):.3g}"
    share = "above 0.999" if probability[top] > 0.999 else f"of {probability[top]:.3f}"
    return f"{start}, {names[top]} has a posterior probability {share}."


def _priors_by_model(attributes: Mapping[Any, Any], places: Mapping[str, int]) -> list[str]:
    """State the priors of some named models, which the attributes list in those places."""
    texts = attributes.get("priors", [])
    known = {
        name: texts[i] for name, i in places.items() if i < len(texts) and json.loads(texts[i])
    }
    if not known:
        return [sentences.priors({})]
    stated = {name: sentences.priors({"priors": text}) for name, text in known.items()}
    return [f"For {name}, t{sentence[1:]}" for name, sentence in stated.items()]


def _of_pair(table: pd.DataFrame) -> list[str]:
    parts = _findings(table, lambda _: ("the first model", "the second model"), "the two models")
    method = in_words(table.attrs.get("methods", ()))
    return [
        *parts,
        f"The computation used {sentences.software({})}{method and ', and '}{method}.",
        *_priors_by_model(table.attrs, {"the first model": 0, "the second model": 1}),
        _grading(table),
    ]


def _of_inclusion(table: pd.DataFrame) -> list[str]:
    return [
        *_findings(table, lambda name: (f"the models with {name}", "those without it")),
        f"These are inclusion Bayes factors (Hinne et al. 2020), from {sentences.software({})}.",
        sentences.priors({}),
        _grading(table),
    ]


def _of_hypotheses(table: pd.DataFrame) -> list[str]:
    return [
        *_findings(table, lambda name: (f"the hypothesis {name}", "the unrestricted model")),
        _of_method(table, list(table.index)),
        sentences.priors(table.attrs),
        _grading(table),
    ]


def _of_terms(table: pd.DataFrame) -> list[str]:
    parts = _findings(table, lambda name: (f"the model with {name}", f"the model without {name}"))
    sound = table[table["reliable"].astype(bool)]
    if "inclusion_odds" in table and len(sound):
        rows = zip(
            sound.index, sound["inclusion_log_bf"], sound["inclusion_log_bf_mcse"], strict=True
        )
        factors = [sentences.for_or_against(quoted(name), *numbers) for name, *numbers in rows]
        parts.append(
            "Over the submodels that respect marginality, equally probable beforehand, the "
            f"inclusion Bayes factors (Hinne et al. 2020) were {listed(factors)}."
        )
    method = _of_method(table, list(table["null"]))
    return [*parts, method, sentences.priors(table.attrs), _grading(table)]


def _findings(
    table: pd.DataFrame, sides: Callable[[str], tuple[str, str]], subject: str = ""
) -> list[str]:
    """State the reliable rows and their notes, and say why the others are left out."""
    stated = []
    sound = {}
    flagged = {}
    for label, row in table.iterrows():
        name = subject or quoted(label)
        if row["reliable"] and np.isfinite(row["log_bf"]):
            stated.append(finding(*sides(name), row["log_bf"], row["log_bf_mcse"]))
            sound[name] = row["diagnosis"]
        else:
            flagged[name] = row["diagnosis"]
    notes = sentences.remarks(sound, len(sound))
    return [*stated, notes, sentences.withheld("Bayes factor", flagged)]


def _of_method(table: pd.DataFrame, texts: list[Any]) -> str:
    """Say how some hypotheses were set against the fit."""
    attributes = table.attrs
    ways = [attributes.get("ways", {}).get(text, "") for text in texts]
    words = f"The computation used {sentences.software(attributes)} on a single fit"
    if "n_draws" in attributes:
        words += f" of {attributes['n_draws']:,} posterior draws"
    if in_words(ways):
        words += f", by {in_words(ways)}"
    if "integral" in ways and (fitted := in_words([attributes.get("fitted_method", "")])):
        words += f"; the fitted model's marginal likelihood came from {fitted}"
    return words + "."


def _grading(table: pd.DataFrame) -> str:
    return GRADING if table["reliable"].any() else ""
