"""Our evidence beside that of dynesty, nautilus and PyMC's SMC, each at its defaults.

Errors fall as the root of the work, so the best peer is the one with the least evaluations times
squared error. Our evaluations include the sampler's gradients, tuning too, each counted as one.
It needs ``pip install dynesty nautilus-sampler``.
"""

import argparse
import time
from collections.abc import Callable
from dataclasses import dataclass

import dynesty
import nautilus
import numpy as np
import pymc as pm
from scipy import special

from benchmarks.missed_modes import CASES, run_once
from benchmarks.modes.cases import Case
from benchmarks.modes.kinds import times, waves
from benchmarks.quadrature import log_normal
from benchmarks.report import print_table, rms


@dataclass
class InTheCube:
    """A log likelihood of (n, d) points of the unit cube, which counts them."""

    d: int
    function: Callable[[np.ndarray], np.ndarray]
    count: int = 0

    def __call__(self, u: np.ndarray) -> np.ndarray:
        """Evaluate."""
        self.count += len(u)
        return self.function(u)


def sinusoid(y: np.ndarray) -> InTheCube:
    """Return the frequency and the two amplitudes."""
    t = times(40)

    def function(u: np.ndarray) -> np.ndarray:
        mean = (waves(u[:, 0], t) * special.ndtri(u[:, None, 1:])).sum(axis=-1)
        return log_normal(y, mean, 0.7).sum(axis=1)

    return InTheCube(3, function)


def step(y: np.ndarray) -> InTheCube:
    """Return the time, the level and the jump."""
    t = np.linspace(0, 100, 80)

    def function(u: np.ndarray) -> np.ndarray:
        level, jump = 2 * special.ndtri(u[:, 1:].T[..., None])
        return log_normal(y, level + jump * special.expit(t - 100 * u[:, :1]), 0.5).sum(axis=1)

    return InTheCube(3, function)


def egg_box() -> InTheCube:
    """Return the egg-box."""
    return InTheCube(2, lambda u: (2 + np.cos(5 * np.pi * u).prod(axis=1)) ** 5)


def shells() -> InTheCube:
    """Return the shells in ten dimensions."""
    centre = 3.5 * np.eye(10)[0]

    def function(u: np.ndarray) -> np.ndarray:
        radii = [np.linalg.norm(12 * u - 6 - side * centre, axis=1) for side in (1, -1)]
        return np.logaddexp(*(log_normal(radius, 2, 0.1) for radius in radii))

    return InTheCube(10, function)


PROBLEMS: dict[str, Callable[..., InTheCube]] = {
    "sinusoid": sinusoid,
    "step": step,
    "egg_box": egg_box,
    "shells10": shells,
}


def by_dynesty(case: Case, cube: InTheCube, seed: int) -> tuple[float, float, int]:
    """Return the log evidence, its stated error and the evaluations."""
    sampler = dynesty.NestedSampler(
        lambda u: cube(u[None])[0], lambda u: u, cube.d, rstate=np.random.default_rng(seed)
    )
    sampler.run_nested(print_progress=False)
    return sampler.results.logz[-1], sampler.results.logzerr[-1], cube.count


def by_nautilus(case: Case, cube: InTheCube, seed: int) -> tuple[float, float, int]:
    """Return the same; its error is one over the root of its effective sample size."""
    sampler = nautilus.Sampler(lambda u: u, cube, n_dim=cube.d, vectorized=True, seed=seed)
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


def main() -> None:
    """Run the benchmark."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", default=list(PROBLEMS))
    parser.add_argument("--peers", nargs="*", default=list(PEERS))
    parser.add_argument("--runs", type=int, default=2)
    arguments = parser.parse_args()
    rows, as_run, at_equal_error = [], [], []
    for name in arguments.problems:
        case = CASES[name]()
        runs: dict[str, list[tuple[float, ...]]] = {"ours": []}
        for seed in range(arguments.runs):
            ours = run_once(case, seed)
            evaluations = ours["evaluations"] + ours["gradients of sampling"]
            seconds = ours["seconds"] + ours["sampling"]
            runs["ours"].append((ours["error"], ours["mcse"], evaluations, seconds))
            for peer in arguments.peers:
                began = time.process_time()
                value, stated, count = PEERS[peer](case, PROBLEMS[name](**case.data(seed)), seed)
                run = (value - case.exact(seed)[0], stated, count, time.process_time() - began)
                runs.setdefault(peer, []).append(run)
                print(name, seed, peer, *(f"{each:.4g}" for each in run), flush=True)
        work, error = {}, {}
        for method, results in runs.items():
            errors, stated, counts, seconds = np.transpose(results)
            work[method] = counts.mean()
            # A few runs measure an error poorly, so none is taken to be below the stated one.
            error[method] = max(rms(errors), rms(stated))
            row = {"problem": name, "method": method, "RMSE": rms(errors), "stated": rms(stated)}
            rows.append(row | {"evaluations": f"{work[method]:,.0f}", "seconds": seconds.mean()})
        best = min(arguments.peers, key=lambda peer: work[peer] * error[peer] ** 2)
        as_run.append(work["ours"] / work[best])
        at_equal_error.append(as_run[-1] * (error["ours"] / error[best]) ** 2)
        print_table(name, rows[-len(runs) :])
    ratios = {"as run": as_run, "if that peer ran to our error": at_equal_error}
    means = {name: float(np.exp(np.log(each).mean())) for name, each in ratios.items()}
    print_table("Our evaluations over the best peer's, as a geometric mean", [means])


if __name__ == "__main__":
    main()
