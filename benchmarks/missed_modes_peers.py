"""Our evidence beside that of dynesty, nautilus and PyMC's SMC, at nearly their defaults.

Errors fall as the root of the work, so the best peer is the one with the least evaluations times
squared error. We run by default, and then at the smallest `max_evaluations`, doubling from 10,000,
that gives a reliable result within that peer's error. Our evaluations include the sampler's
gradients, tuning too, each counted as one. It needs ``pip install dynesty nautilus-sampler``.
"""

import argparse
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import count

import dynesty
import nautilus
import numpy as np
import pymc as pm
from scipy import stats

from benchmarks.cold import in_child
from benchmarks.missed_modes import CASES, run_once
from benchmarks.modes.cases import Case
from benchmarks.modes.cubes import CUBES, InTheCube
from benchmarks.report import print_table


@dataclass(frozen=True)
class Run:
    """The error against the known value, the error that was stated, and the costs."""

    error: float
    stated: float
    evaluations: float
    seconds: float
    reliable: bool = True

    @property
    def accuracy(self) -> float:
        """One run measures an error poorly, so none is taken to be below the stated one."""
        return max(abs(self.error), self.stated)

    def row(self) -> dict[str, object]:
        """Return the cells of a table."""
        costs = {"evaluations": f"{self.evaluations:,.0f}", "seconds": self.seconds}
        return {"error": self.error, "stated": self.stated} | costs


def by_dynesty(case: Case, cube: InTheCube, seed: int) -> tuple[float, float, int]:
    """Return the log evidence, its stated error and the evaluations."""
    sampler = dynesty.NestedSampler(
        lambda u: cube(u[None])[0], lambda u: u, cube.d, rstate=np.random.default_rng(seed)
    )
    sampler.run_nested(print_progress=False)
    return sampler.results.logz[-1], sampler.results.logzerr[-1], cube.count


def by_nautilus(case: Case, cube: InTheCube, seed: int) -> tuple[float, float, int]:
    """Return the same; its error is one over the root of its effective sample size.

    It gets one network in place of its default four, whose training takes nearly all of its time.
    """
    sampler = nautilus.Sampler(
        lambda u: u, cube, n_dim=cube.d, n_networks=1, vectorized=True, seed=seed
    )
    sampler.run()
    return sampler.log_z, sampler.n_eff**-0.5, cube.count


def by_smc(case: Case, cube: InTheCube, seed: int) -> tuple[float, float, int]:
    """Return the same, from four chains of 2,000 particles; the error is from their scatter."""
    counts = []

    class Counting(pm.smc.IMH):
        def mutate(self) -> None:
            super().mutate()
            counts.append(self.draws * self.n_steps)

    fit = pm.sample_smc(
        kernel=Counting,
        model=case.model,
        chains=4,
        cores=1,
        random_seed=seed,
        progressbar=False,
        compute_convergence_checks=False,
    )
    by_chain = np.ravel(fit["sample_stats"]["log_marginal_likelihood"].values)
    values = np.hstack(by_chain).astype(float)
    values = values[np.isfinite(values)]
    return float(values.mean()), float(values.std(ddof=1) / 2), 4 * 2000 + sum(counts)


PEERS = {"dynesty": by_dynesty, "nautilus": by_nautilus, "pm.sample_smc": by_smc}


def run_peer(
    peer: Callable[..., tuple[float, float, int]], name: str, case: Case, seed: int
) -> Run:
    """Run one of the other samplers."""
    cube = CUBES[name](**case.data(seed))
    began = time.process_time()
    value, stated, evaluations = peer(case, cube, seed)
    return Run(value - case.exact(seed)[0], stated, evaluations, time.process_time() - began)


def run_ours(case: Case, seed: int, **options: float) -> Run:
    """Compute the evidence, and add the costs of the fit."""
    run = run_once(case, seed, **options)
    evaluations = run["evaluations"] + run["gradients of sampling"]
    seconds = run["seconds"] + run["sampling"]
    return Run(run["error"], run["mcse"], evaluations, seconds, run["reliable"])


def run_ours_to(accuracy: float, case: Case, seed: int, default: Run) -> Run:
    """Return the first run that is reliable and as accurate, or else the default one."""
    for doublings in count():
        budget = 10_000 * 2**doublings
        if budget > default.evaluations:
            break
        run = run_ours(case, seed, max_evaluations=budget, target_mcse=accuracy)
        if run.reliable and run.accuracy <= accuracy:
            return run
    return default


def main() -> None:
    """Run the benchmark."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", default=list(CUBES))
    parser.add_argument("--peers", nargs="*", default=list(PEERS))
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--seconds", type=float, default=240, help="the limit for a peer's run")
    arguments = parser.parse_args()
    seed = arguments.seed
    ratios = []
    for name in arguments.problems:
        case = CASES[name]()
        runs: dict[str, Run | None] = {"ours, by default": (default := run_ours(case, seed))}
        for peer in arguments.peers:
            runs[peer] = in_child(
                partial(run_peer, PEERS[peer], name, case, seed), arguments.seconds
            )
        if finished := {peer: run for peer in arguments.peers if (run := runs[peer])}:
            peer, best = min(finished.items(), key=lambda x: x[1].evaluations * x[1].accuracy ** 2)
            runs["ours, to the best peer's error"] = ours = run_ours_to(
                best.accuracy, case, seed, default
            )
            at_our_error = best.evaluations * (best.accuracy / default.accuracy) ** 2
            ratios.append(
                {
                    "problem": name,
                    "best peer": peer,
                    "evaluations, at its error": ours.evaluations / best.evaluations,
                    "seconds, at its error": ours.seconds / best.seconds,
                    "evaluations, at our error": default.evaluations / at_our_error,
                }
            )
        unfinished = {"error": "unfinished"}
        print_table(name, [{"method": m} | (x.row() if x else unfinished) for m, x in runs.items()])
    means = {key: float(stats.gmean([row[key] for row in ratios])) for key in list(ratios[0])[2:]}
    print_table("Ours over the best peer's", [*ratios, {"problem": "geometric mean"} | means])


if __name__ == "__main__":
    main()
