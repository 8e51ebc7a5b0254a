"""The Bayes factor of two models, in numbers and in words."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from arviz_evidence.common.parallel import showing_progress
from arviz_evidence.comparison.comparability import check_comparable, checked_same_data
from arviz_evidence.comparison.entries import Entry, read_entries, warn_of_doubts, within_noise
from arviz_evidence.comparison.remarks import shared_remarks, with_verdict
from arviz_evidence.errors import EvidenceError
from arviz_evidence.options import make_options
from arviz_evidence.results.reading import half_width

# Kass and Raftery's grades, by where each starts in twice the log Bayes factor.
GRADES = {0: "not worth more than a bare mention", 2: "positive", 6: "strong", 10: "very strong"}
_NAMES = ("first", "second")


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
    first, second : xarray.Dataset, DataTree or InferenceData
        Results or fits.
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
    >>> az_evidence.bayes_factor(result1, result2).strength  # doctest: +SKIP
    'very strong'
    """
    if models is not None and (not isinstance(models, list | tuple) or len(models) != 2):
        raise EvidenceError("models takes the two fits' models as a pair: (first, second).")
    same_data = checked_same_data(same_data)
    options = make_options(method=method, ci_prob=ci_prob, **settings)
    items, by_name = (dict(zip(_NAMES, x, strict=False)) for x in ((first, second), models or ()))
    with showing_progress(progressbar):
        entries = read_entries(items, by_name, options, allow_improper)
    joint = check_comparable(entries, same_data)
    warn_of_doubts(entries, joint.problems)

    top, bottom = entries.values()
    log_bf, mcse = top.log_evidence - bottom.log_evidence, float(np.hypot(top.mcse, bottom.mcse))
    reach = half_width(options.ci_prob, mcse)
    reliable = top.reliable and bottom.reliable and not joint.problems
    own = shared_remarks({name: entry.diagnosis for name, entry in entries.items()})
    remarks = [
        f"{'Both models' if len(names) > 1 else f'The {names[0]} model'}: {text}"
        for names, text in own.items()
    ]
    # Models that cannot be compared have no order to be unsure of.
    remarks += [] if joint.problems else [*joint.notes, *_uncertainty(top, bottom, reach)]
    return pd.Series(
        {
            "log_bf": log_bf,
            "log_bf_mcse": mcse,
            "ci_lower": log_bf - reach,
            "ci_upper": log_bf + reach,
            "ci_prob": options.ci_prob,
            "log10_bf": log_bf / np.log(10),
            "odds": _odds(log_bf),
            "favours": _NAMES[log_bf < 0],
            "strength": _strength(abs(log_bf)),
            "reliable": reliable,
            "diagnosis": with_verdict(reliable, [*joint.problems, *remarks]),
        },
        name="bayes_factor",
    )


def _uncertainty(top: Entry, bottom: Entry, reach: float) -> list[str]:
    if within_noise(top, bottom):
        return ["Which model is favoured is within Monte Carlo noise: sample more."]
    size = abs(top.log_evidence - bottom.log_evidence)
    low, high = _strength(max(size - reach, 0)), _strength(size + reach)
    return [] if low == high else [f'The interval runs from "{low}" to "{high}".']


def _strength(log_bf: float) -> str:
    return GRADES[max((start for start in GRADES if start <= 2 * log_bf), default=0)]


def _odds(log_bf: float) -> str:
    """Write the factor as "4862 : 1" or "1 : 3.2e+512"."""
    exponent, fraction = divmod(abs(log_bf) / np.log(10), 1)
    if exponent < 4:
        size = f"{np.exp(abs(log_bf)):.{max(2 - int(exponent), 0)}f}"
    else:
        digits, carry = f"{10**fraction:.1e}".split("e")
        size = f"{digits}e+{int(exponent) + int(carry):02d}"
    return f"{size} : 1" if log_bf >= 0 else f"1 : {size}"
