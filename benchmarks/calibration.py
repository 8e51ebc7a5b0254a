"""Do the error bars hold? Coverage, wrong results marked reliable, and false alarms."""

import argparse
from collections.abc import Callable

import numpy as np
import xarray as xr

import arviz_evidence as az_evidence
from benchmarks.report import print_table, rms, timed
from benchmarks.targets import Target, gaussian, metropolis, skewed, stuck_modes, student

METHODS = ["nla", "vta", "bridge"]
TARGETS: dict[str, Callable[[], Target]] = {
    "normal, 5": lambda: gaussian(5),
    "skewed, 1": lambda: skewed(1),
    "skewed, 5": lambda: skewed(5),
    "t (4 df), 4": lambda: student(4, 4),
    "normal, 10, lag-1 0.9": lambda: gaussian(10, rho=0.9),
    "skewed, 3, lag-1 0.85": lambda: skewed(3, rho=0.85),
    "skewed, 2, Metropolis": lambda: metropolis(skewed(2), step=1.2),
    "two stuck modes, 3": lambda: stuck_modes(3),
}


def measure(name: str, runs: int) -> list[dict[str, object]]:
    """Return a row for each method."""
    target, results = TARGETS[name](), []
    for seed in range(runs):
        draws = target.draw(np.random.default_rng(seed), 4, 1000)
        result, _ = timed(
            az_evidence.compute_from_arrays,
            draws,
            log_posterior=target.log_density(draws),
            log_density_fn=target.log_density,
            method=METHODS,
            ci_prob=0.95,
            random_seed=seed,
        )
        # Without the density, the bridge's verdict on the others would not exist.
        alone = result.diagnosis.str.startswith("It differs from bridge")
        results.append(result.assign(reliable=result.reliable | alone))
    stacked = xr.concat(results, "run")
    rows = []
    for method in METHODS:
        row = stacked.sel({"method": method})
        error = row.log_evidence - target.exact
        covered = (row.ci_lower <= target.exact) & (target.exact <= row.ci_upper)
        wrong = row.reliable & (abs(error) > 4 * row.mcse)
        rows.append(
            {
                "target, dimension": name,
                "method": method,
                "RMSE": rms(error),
                "95% coverage": f"{covered.mean():.1%}",
                "reliable and over 4 mcse off": f"{wrong.sum() / row.reliable.sum():.1%}",
                "flagged": f"{1 - row.reliable.mean():.1%}",
            }
        )
    return rows


def main() -> None:
    """Run the benchmark."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=400)
    runs = parser.parse_args().runs
    rows = [row for name in TARGETS for row in measure(name, runs)]
    print_table(f"{runs} runs of 4 x 1000 draws", rows)


if __name__ == "__main__":
    main()
