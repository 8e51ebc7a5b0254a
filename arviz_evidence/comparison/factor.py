"""The Bayes factor of two models, in numbers and in words."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from arviz_evidence.common.parallel import showing_progress
from arviz_evidence.comparison.entries import obstacles, read_entries, warn_of_doubts, within_noise
from arviz_evidence.errors import EvidenceError
from arviz_evidence.findings import CLEAN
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
    method, ci_prob, allow_improper, progressbar, **settings
        As for `compare`.

    Returns
    -------
    pandas.Series
        `log_bf` with its `log_bf_mcse`, `ci_lower` and `ci_upper`; `log10_bf`; `odds`, the factor
        itself as text, which cannot overflow; `favours` (``first`` or ``second``); `strength`,
        in the words of Kass and Raftery; `reliable` and `diagnosis`.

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
    options = make_options(method=method, ci_prob=ci_prob, **settings)
    items, by_name = (dict(zip(_NAMES, x, strict=False)) for x in ((first, second), models or ()))
    with showing_progress(progressbar):
        entries = read_entries(items, by_name, options, allow_improper)
    problems = obstacles(entries)
    warn_of_doubts(entries, problems)

    top, bottom = entries.values()
    log_bf, mcse = top.log_evidence - bottom.log_evidence, float(np.hypot(top.mcse, bottom.mcse))
    reach = half_width(options.ci_prob, mcse)
    problems += [f"The {n} model: {e.diagnosis}" for n, e in entries.items() if not e.reliable]
    remarks = []
    if within_noise(top, bottom):
        remarks.append("Which model is favoured is within Monte Carlo noise: sample more.")
    elif (weak := _strength(max(abs(log_bf) - reach, 0))) != (
        high := _strength(abs(log_bf) + reach)
    ):
        remarks.append(f'The interval runs from "{weak}" to "{high}".')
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
            "reliable": not problems,
            "diagnosis": " ".join(problems + remarks) or CLEAN,
        },
        name="bayes_factor",
    )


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
