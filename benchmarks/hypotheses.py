"""Bayes factors of hypotheses from one fit, beside ArviZ's Savage-Dickey ratio."""

import argparse
import re
import warnings
from typing import Any

import arviz_stats
import numpy as np
import pandas as pd
import xarray as xr

import arviz_evidence as az_evidence
from benchmarks.fits import fits
from benchmarks.problems import at_defaults
from benchmarks.report import cpu_seconds, print_table, rms, timed
from benchmarks.restrictions import QUESTIONS, SLEEP_SCALE, Questions

_POINT_NULL = re.compile(r"(beta|b|delta)(?:\[(\w+)\])? = (-?[\d.]+)")


def savage_dickey(fit: Any, text: str) -> float:
    """Return ArviZ's log Bayes factor of a point null inside the support, and otherwise NaN."""
    if (found := _POINT_NULL.fullmatch(text)) is None:
        return np.nan
    name, label, value = found.groups()
    posterior = fit.posterior[name].sel(term=label, drop=True) if label else fit.posterior[name]
    rng, shape = np.random.default_rng(0), posterior.shape
    prior = SLEEP_SCALE * rng.standard_cauchy(shape) if name == "delta" else rng.normal(size=shape)
    groups = {"posterior": posterior, "prior": posterior.copy(data=prior)}
    tree = xr.DataTree.from_dict({key: x.to_dataset() for key, x in groups.items()})
    with warnings.catch_warnings(action="ignore"):
        factors = arviz_stats.bayes_factor(tree, name, float(value))[name]
        ratio = factors["BF01"] if isinstance(factors, dict) else factors.sel(bf_type="BF01")
        return float(np.log(ratio))


def measure(name: str, questions: Questions, runs: int) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Return a row for each hypothesis of each run; and the costs."""
    problem, exact, tables = questions.problem, pd.Series(questions.exact), []
    options = {"model": problem.model, **questions.options}
    for seed, fit in enumerate(fits(name, problem, runs)):
        texts = list(exact.index)
        table = timed(az_evidence.hypothesis, fit, texts, random_seed=seed, **options)[0]
        peer = [savage_dickey(fit, text) for text in exact.index]
        tables.append(table.assign(error=table.log_bf - exact, peer=peer - exact, exact=exact))
    seconds = []
    for text in exact.index:
        start = cpu_seconds()
        timed(az_evidence.hypothesis, fit, text, **options)
        seconds.append(cpu_seconds() - start)
    null = next(fits(f"{name}_null", at_defaults(questions.null, (np.nan, 0.0)), 1)).attrs
    costs = {"model": name, "one hypothesis, at most": max(seconds)}
    costs["pm.sample of the null"] = null["sampling_cpu_seconds"] + null["setup_cpu_seconds"]
    return pd.concat(tables).assign(model=name), costs | {"sampling": null["sampling_cpu_seconds"]}


def main() -> None:
    """Run the benchmark."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", default=list(QUESTIONS))
    parser.add_argument("--runs", type=int, default=20)
    arguments = parser.parse_args()
    measured = [measure(name, QUESTIONS[name](), arguments.runs) for name in arguments.problems]
    runs = pd.concat([table for table, _ in measured])
    rows = [
        {"model": name, "hypothesis": text, "exact": f"{own.exact.iloc[0]:.2f}"}
        | {"RMSE": rms(own.error), "largest": own.error.abs().max()}
        | {"mcse": own.log_bf_mcse.median(), "flagged": int((~own.reliable).sum())}
        | {"ArviZ: RMSE": "" if own.peer.isna().all() else rms(own.peer)}
        for (name, text), own in runs.groupby(["model", runs.index], sort=False)
    ]
    print_table("Error of the log Bayes factor", rows)
    print_table("CPU seconds", [costs for _, costs in measured])
    z = (runs.error / runs.log_bf_mcse).abs()[runs.reliable]
    summary = {"rows": len(runs), "flagged": len(runs) - len(z)}
    summary |= {"95% coverage": f"{(z < 1.96).mean():.1%}", "over 4 mcse off": int((z > 4).sum())}
    print_table("Over all hypotheses", [summary])


if __name__ == "__main__":
    main()
