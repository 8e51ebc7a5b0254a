"""Bayes factors for restrictions of a fitted model, as a table."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from arviz_evidence.common.formatting import name_some
from arviz_evidence.comparison.grades import odds_text, strength_of
from arviz_evidence.comparison.remarks import shared_remarks, with_verdict
from arviz_evidence.errors import EvidenceWarning
from arviz_evidence.hypotheses.counting import N_BATCHES
from arviz_evidence.hypotheses.study import Study, texts_of
from arviz_evidence.hypotheses.with_model import Factor
from arviz_evidence.inputs.fit import Container
from arviz_evidence.models import UserModel
from arviz_evidence.opening import open_fit
from arviz_evidence.options import DEFAULT_SEED
from arviz_evidence.results.tables import Table


def hypothesis(
    data: Container,
    hypotheses: str | Sequence[str],
    *,
    model: UserModel | None = None,
    result: xr.Dataset | None = None,
    prior_potentials: str | Sequence[str] | None = None,
    allow_improper: bool = False,
    random_seed: int | np.random.Generator | None = DEFAULT_SEED,
    progressbar: bool = True,
    **settings: Any,
) -> pd.DataFrame:
    """Test restrictions of a fitted model, without sampling it again.

    A variable that is set to a value is fixed, as by ``pm.do``. A contrast, or an element of a
    prior whose elements depend on each other, is conditioned on. A region keeps the prior inside
    it, renormalised.

    Parameters
    ----------
    data : DataTree or InferenceData
        The fit. It is never changed.
    hypotheses : str or list of str
        Such as ``"beta[age] = 0"``, ``"tau = 0"``, ``"-0.1 < delta < 0.1"``,
        ``"mu[a] < mu[b] < mu[c]"`` or ``"mu[a] - mu[b] > 0.5 and beta = 0"``. The text is parsed,
        never evaluated.
    model : pymc.Model, bambi.Model or callable, optional
        As for `compute`. Without it the draws must reach the null or the region, and the fit must
        hold a `log_prior` or a `prior` group.
    result : xarray.Dataset, optional
        This fit's result, so that it is not computed again.
    prior_potentials, allow_improper, random_seed, progressbar, **settings
        As for `compute`. Only parameters that are not tested may have improper priors.

    Returns
    -------
    pandas.DataFrame
        Indexed by the text. `log_bf`, with its `log_bf_mcse`, is the log Bayes factor of the
        hypothesis over the fitted model; `odds` is that factor as text, and `strength` its grade
        in Kass and Raftery's words. `log_evidence` and `mcse` are the restricted model's.
        `reliable` and `diagnosis` are as in `compute`. A row can enter `compare` and
        `bayes_factor`.

    Raises
    ------
    EvidenceError
        If a text cannot be read, cannot hold, or tests a parameter with an improper prior.

    Warns
    -----
    EvidenceWarning
        If a row is not reliable.

    References
    ----------
    Klugkist, I. and Hoijtink, H. (2007). The Bayes factor for inequality and about equality
    constrained models. Computational Statistics and Data Analysis 51, 6367-6379.

    Examples
    --------
    >>> table = az_evidence.hypothesis(idata, ["b = 0", "b > 0"], model=model)  # doctest: +SKIP
    >>> az_evidence.bayes_factor(table.loc["b > 0"], table.loc["b = 0"])  # doctest: +SKIP
    """
    settings |= {"random_seed": random_seed, "allow_improper": allow_improper, "result": result}
    settings |= {"prior_potentials": prior_potentials, "progressbar": progressbar}
    with studying(data, hypotheses, model, **settings) as study:
        return table_of(study)


@contextmanager
def studying(
    data: Container,
    hypotheses: str | Sequence[str],
    model: UserModel | None,
    result: xr.Dataset | None = None,
    **settings: Any,
) -> Iterator[Study]:
    """Read a fit and parse its hypotheses, for work inside the block."""
    texts = texts_of(hypotheses)
    with open_fit(data, model=model, **settings) as opened, np.errstate(all="ignore"):
        yield Study(opened, texts, result)


def table_of(study: Study) -> pd.DataFrame:
    """Test each hypothesis of a study, and warn of those that are not reliable."""
    factors = {text: study.factor(text) for text in study.comparisons}
    rows = {text: _row(factor, study) for text, factor in factors.items()}
    table = Table(list(rows.values()), index=pd.Index(list(rows), name="hypothesis"))
    evidence, own = study.evidence, np.nan_to_num(study.fitted.error)
    # Independent errors: the fitted integral's, its constants', and that of each batch of draws.
    constants = np.sqrt(max(np.nan_to_num(evidence.mcse) ** 2 - own**2, 0))
    blank = np.zeros(N_BATCHES)
    table.attrs = evidence.attributes | {
        "fitted_log_evidence": evidence.log_evidence,
        "fitted_mcse": evidence.mcse,
        "fitted_errors": np.r_[own, constants, blank].tolist(),
        "shared_errors": {
            text: np.r_[
                own * factor.is_relative,
                constants,
                blank if factor.measured.loadings is None else factor.measured.loadings,
            ].tolist()
            for text, factor in factors.items()
        },
    }
    _warn({text: row["diagnosis"] for text, row in rows.items() if not row["reliable"]})
    return table


def _row(factor: Factor, study: Study) -> dict[str, Any]:
    measured, evidence, fitted_error = factor.measured, study.evidence, study.fitted.error
    log_bf, variance = measured.log_value, measured.error**2
    # The fitted integral's error is in the factor or in the restricted evidence, never in both.
    shared = 0.0 if factor.is_relative else fitted_error**2
    reliable = measured.is_reliable and evidence.reliable
    findings = measured.findings
    return {
        "log_bf": log_bf,
        "log_bf_mcse": float(np.sqrt(variance + shared)),
        "log_evidence": evidence.log_evidence + log_bf,
        "mcse": float(np.sqrt(max(evidence.mcse**2 - shared, 0) + variance)),
        "odds": odds_text(log_bf),
        "strength": strength_of(log_bf),
        "reliable": reliable,
        "diagnosis": with_verdict(
            reliable, [*findings.problems, evidence.diagnosis, *findings.notes]
        ),
    }


def _warn(doubted: Mapping[str, str]) -> None:
    if doubted:
        doubts = [
            text if len(names) == len(doubted) else f"{name_some(map(repr, names))}: {text}"
            for names, text in shared_remarks(doubted).items()
        ]
        verdict = f"The Bayes factor of {name_some(map(repr, doubted))} is not reliable."
        warnings.warn(" ".join([verdict, *doubts]), EvidenceWarning, stacklevel=4)
