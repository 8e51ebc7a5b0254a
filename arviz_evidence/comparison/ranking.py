"""Rank models by their evidence."""

import re
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from arviz_evidence.common.formatting import name_some
from arviz_evidence.common.ndarrays import Array
from arviz_evidence.common.parallel import showing_progress
from arviz_evidence.comparison.comparability import check_comparable, checked_same_data
from arviz_evidence.comparison.entries import read_entries, warn_of_doubts, within_noise
from arviz_evidence.comparison.estimates import Entry, covariance_of, error_of
from arviz_evidence.comparison.remarks import with_verdict
from arviz_evidence.errors import EvidenceError
from arviz_evidence.findings import Findings
from arviz_evidence.options import make_options
from arviz_evidence.results.tables import Table

_DOUBTED = "rank, Bayes factor and probability also rest on {}, whose evidence is not reliable."
_SOUND = "Its own evidence is sound, but its"
_CLOSE = "rank against {} is within Monte Carlo noise: sample more to order them."


def compare(
    compare_dict: Mapping[Any, Any],
    *,
    models: Mapping[Any, Any] | None = None,
    prior_probs: Mapping[Any, float] | Sequence[float] | None = None,
    method: str | None = None,
    ci_prob: float | None = None,
    allow_improper: bool = False,
    same_data: bool = False,
    progressbar: bool = True,
    **settings: Any,
) -> pd.DataFrame:
    """Rank models by evidence, with Bayes factors and posterior model probabilities.

    Parameters
    ----------
    compare_dict : dict
        ``{name: fit or result}``. A result is not computed again. For a fit that needs options
        of its own, such as `bounds`, pass the result of `compute`. A number is an exact log
        evidence, as of a model without parameters. A row of the table from `hypothesis`,
        ``table.loc[text]``, is the fitted model under that restriction.
    models : dict, optional
        ``{name: PyMC or Bambi model}`` for any of the fits.
    prior_probs : dict or list, optional
        The models' prior probabilities or odds, by name or in order. Equal by default. They
        change `probability`, but neither the order nor the Bayes factors.
    method : str, optional
        The method to use for every model; by default each model's `best_method`.
    same_data : bool, default False
        Vouch that the models describe the same observations, although their `observed_data`
        differ, as counts y and y + 1 do. No Jacobian is added, so this is wrong for y and log y.
    ci_prob, allow_improper, progressbar, **settings
        As for `compute`, `random_seed` and `n_resamples` included. An `executor` runs the fits
        side by side.

    Returns
    -------
    pandas.DataFrame
        A row a model, best first: `rank` (from 0), `log_evidence`, `mcse`, `log_bf` (against
        the best), `log_bf_mcse`, `probability`, `probability_mcse`, `method`, `reliable` and
        `diagnosis`. Its `attrs` hold what `inclusion` and `average` need.

    Warns
    -----
    EvidenceWarning
        If an evidence is not reliable, or the models were fitted to different data or their
        improper priors differ in any element.

    Examples
    --------
    Each model may be a fit or a result. Here both are exact log evidences.

    >>> import arviz_evidence as az_evidence
    >>> table = az_evidence.compare({"line": -31.2, "parabola": -28.2})
    >>> table["probability"].round(3).to_dict()
    {'parabola': 0.953, 'line': 0.047}
    """
    # A fit is a mapping too, of its groups.
    if not isinstance(compare_dict, Mapping) or hasattr(compare_dict, "attrs") or not compare_dict:
        raise EvidenceError("compare takes a dict of models: {name: fit or result, ...}.")
    models = _by_name("models", {} if models is None else models, compare_dict)
    log_prior = dict(zip(compare_dict, _log_prior_probs(prior_probs, compare_dict), strict=True))
    same_data = checked_same_data(same_data)
    options = make_options(method=method, ci_prob=ci_prob, **settings)
    with showing_progress(progressbar):
        found = read_entries(compare_dict, models, options, allow_improper)
    entries = dict(sorted(found.items(), key=lambda item: -item[1].log_evidence))
    joint = check_comparable(entries, same_data)
    warn_of_doubts(entries, joint.problems)

    log_priors = np.array([log_prior[name] for name in entries])
    table = _table(entries, log_priors, joint)
    table.attrs["ci_prob"] = options.ci_prob
    return table


def _table(entries: dict[Hashable, Entry], log_priors: Array, joint: Findings) -> pd.DataFrame:
    """Tabulate the models, which come best first. `joint` is what was found of them together."""
    rows = list(entries.values())
    log_evidence = np.array([row.log_evidence for row in rows])
    mcse = np.array([row.mcse for row in rows])
    log_bf = log_evidence - log_evidence[0]
    probability = special.softmax(log_bf + log_priors)

    covariance = covariance_of(rows)
    variances = np.diag(covariance)
    factor_errors = np.sqrt(np.maximum(variances[:, None] + variances - 2 * covariance, 0))
    np.fill_diagonal(factor_errors, 0)
    # The slopes of each log probability by the log evidences.
    slopes = np.eye(len(rows)) - probability

    diagnoses = [
        _diagnosis(name, entries, joint, dict(zip(entries, errors, strict=True)))
        for name, errors in zip(entries, factor_errors, strict=True)
    ]
    is_known = not rows[0].is_relative
    table = Table(
        {
            "rank": np.arange(len(rows)),
            "log_evidence": log_evidence if is_known else np.nan,
            "mcse": mcse if is_known else np.nan,
            "log_bf": log_bf,
            "log_bf_mcse": factor_errors[0],
            "probability": probability,
            "probability_mcse": probability * error_of(slopes, covariance),
            "method": [row.method for row in rows],
            "reliable": [row.reliable and not joint.problems for row in rows],
            "diagnosis": diagnoses,
        },
        index=pd.Index(list(entries), tupleize_cols=False),
    )
    # These are lists by rank, which stay right when rows are dropped or reordered.
    table.attrs["prior_probs"] = special.softmax(log_priors).tolist()
    table.attrs["priors"] = [row.priors for row in rows]
    if any(row.restriction for row in rows):
        table.attrs["covariance"] = covariance.tolist()
    return table


def _diagnosis(
    name: Hashable, entries: dict[Hashable, Entry], joint: Findings, errors: dict[Hashable, float]
) -> str:
    """Write a model's diagnosis; `errors` are those of its log Bayes factor over each model."""
    entry = entries[name]
    # Models that cannot be compared have no order to be unsure of.
    if joint.problems:
        return with_verdict(False, [*joint.problems, entry.diagnosis])
    others = {key: other for key, other in entries.items() if key != name}
    remarks = [entry.diagnosis, *joint.notes]
    if doubted := [repr(key) for key, other in others.items() if not other.reliable]:
        doubt = _DOUBTED.format(name_some(doubted))
        if entry.reliable:
            remarks.insert(0, f"{_SOUND} {doubt}")
        else:
            remarks.insert(1, f"Its {doubt}")
    gaps = {key: other.log_evidence - entry.log_evidence for key, other in others.items()}
    if close := [repr(key) for key, gap in gaps.items() if within_noise(gap, errors[key])]:
        remarks.append(f"Its {_CLOSE.format(name_some(close))}")
    return with_verdict(entry.reliable, remarks)


def without_rank_remarks(diagnosis: str) -> str:
    """Return what a row's diagnosis says of its own model."""
    remarks = "|".join(re.escape(text).replace(r"\{\}", ".*?") for text in (_DOUBTED, _CLOSE))
    return re.sub(f" ?(?:{_SOUND}|Its) (?:{remarks})", "", diagnosis)


def _by_name(option: str, values: Any, compare_dict: Mapping[Any, Any]) -> Mapping[Any, Any]:
    if not isinstance(values, Mapping):
        raise EvidenceError(f"{option} takes a dict by model name, not {type(values).__name__}.")
    if unknown := [repr(name) for name in values if name not in compare_dict]:
        raise EvidenceError(
            f"{option} names {name_some(unknown)}, but the models compared are "
            f"{name_some(map(repr, compare_dict))}."
        )
    return values


def _log_prior_probs(prior_probs: Any, compare_dict: Mapping[Any, Any]) -> Array:
    if prior_probs is None:
        return np.zeros(len(compare_dict))
    given = prior_probs.to_dict() if isinstance(prior_probs, pd.Series) else prior_probs
    if isinstance(given, Mapping):
        given = list(map(_by_name("prior_probs", given, compare_dict).get, compare_dict))
    try:
        odds = np.array(given, dtype=float)
    except (TypeError, ValueError):
        odds = np.empty(0)
    if odds.shape != (len(compare_dict),) or not (odds.min() >= 0 and 0 < odds.max() < np.inf):
        raise EvidenceError(
            f"prior_probs needs a number for each of the {len(compare_dict)} models, none "
            f"negative and not all zero; got {prior_probs!r}."
        )
    with np.errstate(divide="ignore"):
        return np.log(odds)
