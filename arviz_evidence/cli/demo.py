"""Does one sleeping drug work better than another? A Bayes factor from real data, three ways.

Ten patients took both drugs (Cushny and Peebles 1905, as used by Student 1908). Each number is the
extra hours of sleep that the second gave. The effect size has the usual Cauchy prior of a t-test
(Rouder et al. 2009).
"""

import logging
from argparse import Namespace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

from arviz_evidence.api import compute
from arviz_evidence.cli.text import paragraph_text
from arviz_evidence.common.formatting import with_error
from arviz_evidence.comparison.factor import bayes_factor
from arviz_evidence.errors import EvidenceError
from arviz_evidence.hypotheses.hypothesis_table import hypothesis
from arviz_evidence.results.reading import best

_GAINS = np.array([1.2, 2.4, 1.3, 1.3, 0.0, 1.0, 1.8, 0.8, 4.6, 1.4])
# The scales of the priors: Cauchy for the effect size, and half-normal for the spread in hours.
_EFFECT_SCALE = 0.707
_SPREAD_SCALE = 2.0


def run_demo(_: Namespace) -> None:
    """Sample a model with an effect and one without, and set the estimates beside exact values."""
    print("Student's (1908) sleep data: do ten patients sleep longer on the second drug?")
    fits = {"effect": _fit(has_effect=True), "no effect": _fit(has_effect=False)}
    results = {name: compute(fit, model=model) for name, (fit, model) in fits.items()}
    exact = {"effect": _by_quadrature(has_effect=True), "no effect": _by_quadrature(False)}
    rows = {}
    for name, result in results.items():
        row = best(result)
        rows[name] = [with_error(float(row.log_evidence), float(row.mcse)), f"{exact[name]:.4f}"]
    print("\nLog evidence")
    print(pd.DataFrame(rows, ["estimate", "exact"]).T.to_string())

    of_two = bayes_factor(*results.values())
    fit, model = fits["effect"]
    table = hypothesis(fit, "delta = 0", model=model, result=results["effect"])
    of_one = table.iloc[0]
    print(f"\nLog Bayes factor for an effect: odds of {of_two.odds}")
    print(f"  from both fits  {with_error(of_two.log_bf, of_two.log_bf_mcse)}")
    print(f"  from one fit    {with_error(-of_one.log_bf, of_one.log_bf_mcse)}")
    print(f"  exact           {exact['effect'] - exact['no effect']:.4f}")
    print(f"\n{paragraph_text(table)}")


def _fit(has_effect: bool) -> tuple[Any, Any]:
    """Return a fit and its model."""
    try:
        import pymc as pm
    except ImportError:
        raise EvidenceError("The demo needs PyMC: install the [pymc] extra.") from None
    print(f"Sampling the model {'with' if has_effect else 'without'} an effect...", flush=True)
    logging.getLogger("pymc").setLevel(logging.ERROR)
    with pm.Model() as model:
        sigma = pm.HalfNormal("sigma", _SPREAD_SCALE)
        delta = pm.Cauchy("delta", 0, _EFFECT_SCALE) if has_effect else 0
        pm.Normal("gain", delta * sigma, sigma, observed=_GAINS)
        return pm.sample(chains=4, cores=1, tune=500, random_seed=0, progressbar=False), model


def _by_quadrature(has_effect: bool, step: float = 0.02) -> float:
    """Return a model's log evidence, as a sum over a grid."""
    sigma = np.arange(0.2, 12, step)[:, None]
    delta = np.arange(-3, 6, step) if has_effect else np.zeros(1)
    total = stats.norm.logpdf(_GAINS[:, None, None], delta * sigma, sigma).sum(axis=0)
    total += stats.halfnorm.logpdf(sigma, 0, _SPREAD_SCALE) + np.log(step)
    if has_effect:
        total += stats.cauchy.logpdf(delta, 0, _EFFECT_SCALE) + np.log(step)
    return float(special.logsumexp(total))
