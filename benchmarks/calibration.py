"""Do the error bars hold? Coverage, wrong results marked reliable, and false alarms."""

import argparse
from collections.abc import Callable

import numpy as np
import xarray as xr

import arviz_evidence as az_evidence
from benchmarks.report import print_table, rms, timed
from benchmarks.targets import (
    Delivery,
    Target,
    by_density,
    gaussian,
    importance,
    metropolis,
    multiplicities,
    nested,
    shuffled_resample,
    skewed,
    stuck_modes,
    student,
)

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
WEIGHTED: dict[str, Callable[[], Delivery]] = {
    "skewed, 2, multiplicities": lambda: multiplicities(metropolis(skewed(2), step=1.2)),
    "normal, 5, lag-1 0.7, temperature 2": lambda: importance(gaussian(5, rho=0.7), np.sqrt(2)),
    "skewed, 3, wider proposal": lambda: importance(skewed(3), 1.6),
    "skewed, 3, narrower proposal": lambda: importance(skewed(3), 0.8),
    "skewed, 3, far too narrow a proposal": lambda: importance(skewed(3), 0.55),
    "t (6 df), 4, nested sampling": lambda: nested(4, 6),
    "skewed, 3, sorted": lambda: by_density(skewed(3)),
    "skewed, 3, shuffled resample": lambda: shuffled_resample(skewed(3), 4),
}


def _delivery(name: str) -> Delivery:
    if name in WEIGHTED:
        return WEIGHTED[name]()
    target = TARGETS[name]()
    return Delivery(lambda rng, c, n: (list(target.draw(rng, c, n)), None), target)


def measure(name: str, runs: int, with_density: bool = True) -> list[dict[str, object]]:
    """Return a row for each method. A refusal counts as a flag, and has no interval."""
    delivery, results = _delivery(name), []
    target, methods = delivery.target, METHODS if with_density else METHODS[:2]
    for seed in range(runs):
        chains, weights = delivery.draw(np.random.default_rng(seed), 4, 1000)
        try:
            result, _ = timed(
                az_evidence.compute_from_arrays,
                chains,
                log_posterior=list(map(target.log_density, chains)),
                log_density_fn=target.log_density if with_density else None,
                weights=weights,
                method=methods,
                ci_prob=0.95,
                random_seed=seed,
            )
        except az_evidence.EvidenceError:
            if weights is None:
                raise
            continue
        # Without the density, the bridge's verdict on the others would not exist.
        alone = result.diagnosis.str.startswith("It differs from bridge")
        results.append(result.assign(reliable=result.reliable | alone))
    stacked = xr.concat(results, "run")
    rows = []
    for method in methods:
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
                "of the reliable": _share(covered & row.reliable, row.reliable),
                "reliable and over 4 mcse off": _share(wrong, row.reliable),
                "flagged": f"{1 - row.reliable.sum() / runs:.1%}",
            }
        )
    return rows


def _share(part: xr.DataArray, whole: xr.DataArray) -> str:
    return f"{part.sum() / whole.sum():.1%}" if whole.any() else ""


def main() -> None:
    """Run the benchmark."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=400)
    parser.add_argument("--only", choices=["plain", "weighted"], help="one half of the targets")
    parser.add_argument("--no-density", action="store_true", help="give only the stored values")
    arguments = parser.parse_args()
    for part, names in {"plain": TARGETS, "weighted": WEIGHTED}.items():
        if arguments.only in (None, part):
            rows = [r for n in names for r in measure(n, arguments.runs, not arguments.no_density)]
            print_table(f"{arguments.runs} runs of 4 x 1000 draws, {part}", rows)


if __name__ == "__main__":
    main()
