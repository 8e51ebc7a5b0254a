"""The Bayes factor of two models, in numbers and in words."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from arviz_evidence.common.parallel import showing_progress
from arviz_evidence.comparison.comparability import check_comparable, checked_same_data
from arviz_evidence.comparison.entries import read_entries, warn_of_doubts, within_noise
from arviz_evidence.comparison.estimates import covariance_of, error_of
from arviz_evidence.comparison.grades import odds_text, strength_of
from arviz_evidence.comparison.remarks import shared_remarks, with_verdict
from arviz_evidence.errors import EvidenceError
from arviz_evidence.options import make_options
from arviz_evidence.results.reading import half_width
from arviz_evidence.results.tables import Record


def bayes_factor(
    first: Any,
    second: Any,
    /,
    *,
    models: Sequence[Any] | None = None,
    method: str | None = None,
    ci_prob: float | None = None,
    allow_improper: bool = False,
    same_data: bool = False,
    progressbar: bool = True,
    **settings: Any,
) -> pd.Series:
    """Return the Bayes factor of the first model over the second.

    Parameters
    ----------
    first, second : result, fit, float or pandas.Series
        Anything that `compare` takes for a model: a number is an exact log evidence, and a
        Series a row of the table from `hypothesis`.
    models : pair of models, optional
        The fits' PyMC or Bambi models; None for a fit without one.
    method, ci_prob, allow_improper, same_data, progressbar, **settings
        As for `compare`.

    Returns
    -------
    pandas.Series
        `log_bf` with its `log_bf_mcse`, `ci_lower` and `ci_upper`; `log10_bf`; `odds`, the factor
        itself as text, which cannot overflow; `favours` (``first`` or ``second``); `strength`,
        in the words of Kass and Raftery; `reliable`; and `diagnosis`, which holds the problems
        and notes of both models.

    Warns
    -----
    EvidenceWarning
        As `compare` does.

    References
    ----------
    Kass, R. E. and Raftery, A. E. (1995). Bayes factors. Journal of the American Statistical
    Association 90, 773-795.

    Examples
    --------
    Each model may be a fit or a result. Here both are exact log evidences.

    >>> import arviz_evidence as az_evidence
    >>> factor = az_evidence.bayes_factor(-28.2, -31.4)
    >>> factor.odds, factor.favours, factor.strength
    ('24.5 : 1', 'first', 'strong')
    """
    if models is not None and (not isinstance(models, list | tuple) or len(models) != 2):
        raise EvidenceError("models takes the two fits' models as a pair: (first, second).")
    same_data = checked_same_data(same_data)
    options = make_options(method=method, ci_prob=ci_prob, **settings)
    items = {"first": first, "second": second}
    by_name = dict(zip(items, models or (), strict=False))
    with showing_progress(progressbar):
        entries = read_entries(items, by_name, options, allow_improper)
    joint = check_comparable(entries, same_data)
    warn_of_doubts(entries, joint.problems)

    top, bottom = entries.values()
    log_bf = top.log_evidence - bottom.log_evidence
    mcse = float(error_of(np.array([1.0, -1.0]), covariance_of([top, bottom])))
    reach = half_width(options.ci_prob, mcse)
    reliable = top.reliable and bottom.reliable and not joint.problems
    own = shared_remarks({name: entry.diagnosis for name, entry in entries.items()})
    remarks = [
        f"{'Both models' if len(names) > 1 else f'The {names[0]} model'}: {text}"
        for names, text in own.items()
    ]
    # Models that cannot be compared have no order to be unsure of.
    if not joint.problems:
        remarks += [*joint.notes, *_uncertainty(log_bf, mcse, reach)]
    record = Record(
        {
            "log_bf": log_bf,
            "log_bf_mcse": mcse,
            "ci_lower": log_bf - reach,
            "ci_upper": log_bf + reach,
            "ci_prob": options.ci_prob,
            "log10_bf": log_bf / np.log(10),
            "odds": odds_text(log_bf),
            "favours": "second" if log_bf < 0 else "first",
            "strength": strength_of(log_bf),
            "reliable": reliable,
            "diagnosis": with_verdict(reliable, [*joint.problems, *remarks]),
        },
        name="bayes_factor",
    )
    record.attrs["methods"] = [top.method, bottom.method]
    record.attrs["priors"] = [top.priors, bottom.priors]
    return record


def _uncertainty(log_bf: float, mcse: float, reach: float) -> list[str]:
    if within_noise(log_bf, mcse):
        return ["Which model is favoured is within Monte Carlo noise: sample more."]
    low = strength_of(max(abs(log_bf) - reach, 0))
    high = strength_of(abs(log_bf) + reach)
    return [] if low == high else [f'The interval runs from "{low}" to "{high}".']
