"""Read the table of `compare` back, as the weights of its models."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from arviz_evidence.common.formatting import name_some
from arviz_evidence.common.ndarrays import Array
from arviz_evidence.comparison.entries import doubts_about
from arviz_evidence.comparison.ranking import without_rank_remarks
from arviz_evidence.comparison.remarks import shared_remarks
from arviz_evidence.errors import EvidenceError

_COLUMNS = ("rank", "mcse", "log_bf", "probability", "method", "reliable", "diagnosis")
_SMALLEST_PROBABILITY = 1e-300


@dataclass(frozen=True)
class Weighing:
    """The models of a table. If rows were dropped, the rest share all the probability.

    Attributes
    ----------
    log_prior
        Normalised.
    covariance
        Of the errors of the log evidences.
    diagnoses, doubted
        What is said of each model that has any prior probability, and which are not reliable.
    """

    names: list[Hashable]
    log_bf: Array
    log_prior: Array
    covariance: Array
    diagnoses: dict[Hashable, str]
    doubted: list[Hashable]

    @property
    def probability(self) -> Array:
        """The posterior probability of each model."""
        return special.softmax(self.log_bf + self.log_prior)

    @property
    def doubts(self) -> list[str]:
        """Why the probabilities are not reliable; empty if they are."""
        return doubts_about({name: self.diagnoses[name] for name in self.doubted})

    @property
    def notes(self) -> list[str]:
        """What is said of the reliable models."""
        sound = {name: text for name, text in self.diagnoses.items() if name not in self.doubted}
        remarks = shared_remarks(sound)
        return [f"{name_some(map(repr, names))}: {text}" for names, text in remarks.items()]


def read_weighing(table: object, function: str) -> Weighing:
    """Check the table that was passed to `function`, and read it."""
    if not isinstance(table, pd.DataFrame):
        raise EvidenceError(
            f"{function} takes the table from arviz_evidence.compare, not {type(table).__name__}."
        )
    if missing := [name for name in _COLUMNS if name not in table]:
        raise EvidenceError(
            f"The table lacks {name_some(missing)}. Pass what arviz_evidence.compare returns."
        )
    if table.empty or not table.index.is_unique or not table["rank"].is_unique:
        raise EvidenceError("The table must hold one or more models of one comparison, each once.")
    ranks = table["rank"].to_numpy(int)
    log_bf = table["log_bf"].to_numpy(float)
    log_prior = _log_prior(table, ranks, log_bf)
    if not np.isfinite(log_prior).any():
        raise EvidenceError("No model in the table has any prior probability.")
    covariance = np.diag(table["mcse"].to_numpy(float) ** 2)
    if "covariance" in table.attrs:
        covariance = np.array(table.attrs["covariance"])[np.ix_(ranks, ranks)]
    weighed = table[np.isfinite(log_prior)]
    return Weighing(
        list(table.index),
        log_bf,
        log_prior - special.logsumexp(log_prior),
        covariance,
        {name: without_rank_remarks(text) for name, text in weighed["diagnosis"].items()},
        [name for name, reliable in weighed["reliable"].items() if not reliable],
    )


def _log_prior(table: pd.DataFrame, ranks: Array, log_bf: Array) -> Array:
    with np.errstate(divide="ignore"):
        if "prior_probs" in table.attrs:
            return np.log(np.atleast_1d(table.attrs["prior_probs"]))[ranks]
        # A table read from a file has no attrs, but its probabilities hold the priors.
        probability = table["probability"].to_numpy(float)
        log_prior = np.log(probability) - log_bf
    # A probability that underflowed says nothing, and one of zero may be such.
    lost = (probability < _SMALLEST_PROBABILITY) & (log_bf < np.log(_SMALLEST_PROBABILITY) / 2)
    if lost.any():
        raise EvidenceError(
            "The table has lost its attrs, and the prior probability of "
            f"{name_some(map(repr, table.index[lost]))} with them. Call compare again."
        )
    return log_prior
