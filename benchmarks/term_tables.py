"""The Bayes factor of every term from one fit, beside known values and the cost of refitting."""

import argparse
from typing import Any

import bambi as bmb
import pandas as pd

import arviz_evidence as az_evidence
from benchmarks.fits import fits
from benchmarks.report import cpu_seconds, print_table, rms, timed
from benchmarks.term_models import TERMS


def refit_seconds(model: bmb.Model, dropped: str) -> float:
    """Time a default fit of a Bambi model without one term, on one core."""
    response, right = model.formula.main.split(" ~ ")
    kept = [term for term in right.split(" + ") if term.strip("()") != dropped]
    start = cpu_seconds()
    null = bmb.Model(f"{response} ~ {' + '.join(kept)}", model.data, family=model.family.name)
    null.fit(chains=4, cores=1, random_seed=0, progressbar=False)
    return cpu_seconds() - start


def measure(name: str, n_runs: int) -> tuple[list[dict[str, Any]], dict[str, Any]]:
    """Return a row for each term of one model; and the costs."""
    known = TERMS[name]()
    model = known.problem.model
    tables = []
    seconds = []
    for seed, fit in enumerate(fits(name, known.problem, n_runs)):
        start = cpu_seconds()
        table, _ = timed(az_evidence.terms, fit, model=model, random_seed=seed, **known.options)
        seconds.append(cpu_seconds() - start)
        tables.append(table.assign(error=table.log_bf - pd.Series(known.exact)))
    rows = [
        {
            "model": name,
            "term": f"`{term}`".replace("|", r"\|"),
            "known": f"{known.exact[term]:.3f}",
        }
        | {"RMSE": rms(own.error), "largest": own.error.abs().max()}
        | {"mcse": own.log_bf_mcse.median(), "flagged": int((~own.reliable).sum())}
        for term, own in pd.concat(tables).groupby("term", sort=False)
    ]
    costs = {"model": name, "terms": len(known.exact), "the table": pd.Series(seconds).median()}
    if isinstance(model, bmb.Model):
        costs["refitting two nulls"] = sum(refit_seconds(model, x) for x in list(known.exact)[:2])
    return rows, costs


def main() -> None:
    """Run the benchmark."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", default=list(TERMS))
    parser.add_argument("--runs", type=int, default=5)
    arguments = parser.parse_args()
    measured = [measure(name, arguments.runs) for name in arguments.problems]
    print_table("Error of the log Bayes factor", [row for rows, _ in measured for row in rows])
    print_table("CPU seconds", [costs for _, costs in measured])


if __name__ == "__main__":
    main()
