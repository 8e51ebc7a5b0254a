"""The evidence for each term, over all the models of a comparison."""

import difflib
import warnings
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from arviz_evidence.common.formatting import name_some
from arviz_evidence.common.ndarrays import Array, Mask
from arviz_evidence.comparison.entries import within_noise
from arviz_evidence.comparison.estimates import error_of
from arviz_evidence.comparison.grades import odds_text, strength_of
from arviz_evidence.comparison.remarks import with_verdict
from arviz_evidence.comparison.weighing import Weighing, read_weighing
from arviz_evidence.errors import EvidenceError, EvidenceWarning
from arviz_evidence.results.tables import Table

_NOISE = "Whether the data favour this term is within Monte Carlo noise: sample more."


def inclusion(table: pd.DataFrame, terms: Mapping[Any, Any]) -> pd.DataFrame:
    """Weigh the models that hold each term against those that lack it.

    The inclusion Bayes factor is the posterior odds of the two sets of models over their prior
    odds. It depends on which models were compared, and on their `prior_probs` within each set.

    Parameters
    ----------
    table : pandas.DataFrame
        From `compare`. If rows were dropped, the rest share all the probability.
    terms : dict
        ``{term: names of the models that hold it}``.

    Returns
    -------
    pandas.DataFrame
        A row a term: `prior_probability`, `posterior_probability` with its
        `posterior_probability_mcse`, `log_bf` (for the term) with its `log_bf_mcse`, `odds` (the
        factor as text), `strength`, `reliable` and `diagnosis`.

    Raises
    ------
    EvidenceError
        If a model is unknown, or a term is in all the models or in none.

    Warns
    -----
    EvidenceWarning
        If any evidence is not reliable, since every term rests on them all.

    References
    ----------
    Hinne, M., Gronau, Q. F., van den Bergh, D. and Wagenmakers, E.-J. (2020). A conceptual
    introduction to Bayesian model averaging. Advances in Methods and Practices in Psychological
    Science 3, 200-215.

    Examples
    --------
    >>> import arviz_evidence as az_evidence
    >>> table = az_evidence.compare({"none": -9.0, "a": -6.0, "b": -10.0, "a + b": -7.0})
    >>> az_evidence.inclusion(table, {"a": ["a", "a + b"], "b": ["b", "a + b"]})["odds"].tolist()
    ['20.1 : 1', '1 : 2.72']
    """
    weighing = read_weighing(table, "inclusion")
    if not isinstance(terms, Mapping) or not terms:
        raise EvidenceError("terms takes a dict: {term: names of the models that hold it, ...}.")
    rows = [_row(weighing, _holders(term, names, weighing)) for term, names in terms.items()]
    if weighing.doubts:
        warnings.warn(" ".join(weighing.doubts), EvidenceWarning, stacklevel=2)
    return Table(rows, index=pd.Index(list(terms), tupleize_cols=False))


def _holders(term: Hashable, names: Any, weighing: Weighing) -> Mask:
    """Mark the models that hold a term."""
    known = weighing.names
    is_one = isinstance(names, str) or not isinstance(names, Iterable)
    names = [names] if is_one or (isinstance(names, tuple) and names in known) else list(names)
    if unknown := [name for name in names if name not in known]:
        close = difflib.get_close_matches(repr(unknown[0]), list(map(repr, known)), n=1)
        raise EvidenceError(
            f"The term {term!r} names {name_some(map(repr, unknown))}, but the models compared "
            f"are {name_some(map(repr, known))}." + (f" Did you mean {close[0]}?" if close else "")
        )
    holds = np.array([name in names for name in known])
    for side, words in ((holds, "holds"), (~holds, "lacks")):
        if not np.isfinite(weighing.log_prior[side]).any():
            raise EvidenceError(
                f"No model{' with any prior probability' * bool(side.any())} {words} {term!r}, so "
                f"it has no Bayes factor. Add to the comparison a model that {words} it."
            )
    return holds


def _row(weighing: Weighing, holds: Mask) -> dict[str, Any]:
    """Weigh the models that `holds` marks against the rest."""

    def log_odds(log_weights: Array) -> float:
        return special.logsumexp(log_weights[holds]) - special.logsumexp(log_weights[~holds])

    log_posterior = weighing.log_prior + weighing.log_bf
    prior_odds = log_odds(weighing.log_prior)
    odds = log_odds(log_posterior)
    # The slopes of the log odds by the models' log evidences.
    slopes = np.empty(len(holds))
    slopes[holds] = special.softmax(log_posterior[holds])
    slopes[~holds] = -special.softmax(log_posterior[~holds])
    log_bf = float(odds - prior_odds)
    mcse = float(error_of(slopes, weighing.covariance))
    reliable = not weighing.doubted
    noise = [_NOISE] if reliable and within_noise(log_bf, mcse) else []
    return {
        "prior_probability": special.expit(prior_odds),
        "posterior_probability": special.expit(odds),
        "posterior_probability_mcse": special.expit(odds) * special.expit(-odds) * mcse,
        "log_bf": log_bf,
        "log_bf_mcse": mcse,
        "odds": odds_text(log_bf),
        "strength": strength_of(log_bf),
        "reliable": reliable,
        "diagnosis": with_verdict(reliable, [*weighing.doubts, *weighing.notes, *noise]),
    }
