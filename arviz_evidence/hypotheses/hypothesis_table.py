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
from arviz_evidence.hypotheses.fitted_model import Evidence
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
    fitted: UserModel | None = None,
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
        Such as ``"beta[age] = 0"``, ``"tau = 0"``, ``"abs(delta) < 0.1"``,
        ``"mu[a] < mu[b] < mu[c]"`` or ``"exp(beta) > 2 or a * b < 0"``. The text is parsed, never
        evaluated.
    model : pymc.Model, bambi.Model or callable, optional
        As for `compute`. Without it the draws must reach the null or the region, and the fit must
        hold a `log_prior` or a `prior` group.
    fitted : pymc.Model, bambi.Model or callable, optional
        As for `compute`: the model that was sampled, if `model` is another, such as one with a
        wider prior.
    result : xarray.Dataset, optional
        This fit's result, so that it is not computed again.
    prior_potentials, allow_improper, random_seed, progressbar, **settings
        As for `compute`. Only parameters that are not tested may have improper priors. An
        `executor` tests the hypotheses side by side, and each has its own `max_evaluations`.

    Returns
    -------
    pandas.DataFrame
        Indexed by the text. `log_bf`, with its `log_bf_mcse`, is the log Bayes factor of the
        hypothesis over the fitted model; `odds` is that factor as text, and `strength` its grade
        in Kass and Raftery's words. `log_evidence` and `mcse` are the restricted model's.
        `reliable`, `flags` and `diagnosis` are as in `compute`. A row can enter `compare` and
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
    >>> import numpy as np, pymc as pm, xarray as xr
    >>> import arviz_evidence as az_evidence
    >>> with pm.Model() as model:
    ...     _ = pm.Normal("y", pm.Normal("b"), observed=4.0)
    >>> b = np.random.default_rng(0).normal(2, 0.5**0.5, (4, 500))  # the posterior
    >>> idata = xr.DataTree.from_dict({"posterior": xr.Dataset({"b": (("chain", "draw"), b)})})
    >>> table = az_evidence.hypothesis(idata, ["b = 0", "b > 0"], model=model)
    >>> az_evidence.bayes_factor(table.loc["b > 0"], table.loc["b = 0"]).strength
    'strong'
    """
    settings |= {"random_seed": random_seed, "allow_improper": allow_improper, "result": result}
    settings |= {"prior_potentials": prior_potentials, "progressbar": progressbar}
    with studying(data, hypotheses, model, fitted=fitted, **settings) as study:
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


def table_of(study: Study, refusals_are_flags: bool = False) -> pd.DataFrame:
    """Test each hypothesis of a study, and warn of those that are not reliable.

    With `refusals_are_flags`, one that cannot be tested gets a flagged row, and the caller warns.
    """
    factors = study.factors(refusals_are_flags)
    rows = [_row(factor, study.evidence) for factor in factors.values()]
    table = Table(rows, index=pd.Index(list(factors), name="hypothesis"))
    table.attrs = study.evidence.attributes | _shared_errors(factors, study.evidence)
    table.attrs["ways"] = {text: factor.way for text, factor in factors.items()}
    if not refusals_are_flags:
        warn_of_flags(table, stacklevel=4)
    return table


def _row(factor: Factor, evidence: Evidence) -> dict[str, Any]:
    measured = factor.measured
    findings = measured.findings
    variance = measured.error**2
    # The fitted integral's error is in the factor or in the restricted evidence, never in both.
    shared = 0.0 if factor.is_relative else evidence.own_error**2
    reliable = measured.is_reliable and evidence.reliable
    remarks = [*findings.problems, evidence.diagnosis, *findings.notes]
    return {
        "log_bf": measured.log_value,
        "log_bf_mcse": float(np.sqrt(variance + shared)),
        "log_evidence": evidence.log_evidence + measured.log_value,
        "mcse": float(np.sqrt(max(evidence.mcse**2 - shared, 0) + variance)),
        "odds": odds_text(measured.log_value),
        "strength": strength_of(measured.log_value),
        "reliable": reliable,
        "flags": " ".join(dict.fromkeys([*findings.flags, *evidence.flags.split()])),
        "diagnosis": with_verdict(reliable, remarks),
    }


def _shared_errors(factors: Mapping[str, Factor], evidence: Evidence) -> dict[str, Any]:
    """Write each evidence's error as loadings on independent errors, which `compare` can cancel.

    They are the fitted integral's, its constants', and that of each batch of the draws.
    """
    own = np.nan_to_num(evidence.own_error)
    constants = np.sqrt(max(np.nan_to_num(evidence.mcse) ** 2 - own**2, 0))
    blank = np.zeros(N_BATCHES)
    by_text = {}
    for text, factor in factors.items():
        batches = blank if factor.measured.loadings is None else factor.measured.loadings
        by_text[text] = np.r_[own * factor.is_relative, constants, batches].tolist()
    return {
        "fitted_log_evidence": evidence.log_evidence,
        "fitted_mcse": evidence.mcse,
        "fitted_errors": np.r_[own, constants, blank].tolist(),
        "shared_errors": by_text,
    }


def warn_of_flags(table: pd.DataFrame, stacklevel: int = 3) -> None:
    """Warn once of all the rows of a table that are not reliable."""
    doubted = table.loc[~table["reliable"], "diagnosis"].to_dict()
    if not doubted:
        return
    doubts = [
        text if len(names) == len(doubted) else f"{name_some(map(repr, names))}: {text}"
        for names, text in shared_remarks(doubted).items()
    ]
    verdict = f"The Bayes factor of {name_some(map(repr, doubted))} is not reliable."
    warnings.warn(" ".join([verdict, *doubts]), EvidenceWarning, stacklevel=stacklevel)
