"""Hard posteriors: stuck modes, funnels, ridges, heavy tails and a wide hierarchy."""

import argparse
from collections.abc import Sequence

import numpy as np
import xarray as xr

import arviz_evidence as az_evidence
from benchmarks import problems
from benchmarks.fits import fits
from benchmarks.report import print_table, timed
from benchmarks.targets import HARD, Target, stuck_modes

Run = tuple[xr.Dataset, float]
MODELS = {
    "saturation2": problems.saturation,
    "hier502": lambda: problems.groups(500),
    "centred schools": lambda: problems.schools(centred=True),
}
MODES = {
    "two stuck modes, 5": lambda: stuck_modes(5),
    "three stuck modes, 20": lambda: stuck_modes(20, (0.02, 0.28, 0.7)),
}


def cells(label: str, runs: Sequence[Run], exact: float) -> dict[str, object]:
    """Describe the best method over several runs."""
    best = xr.concat([az_evidence.best(r) for r, _ in runs], "method")
    return {
        f"{label}: largest error": float(abs(best.log_evidence - exact).max()),
        f"{label}: mcse": float(best.mcse.mean()),
        f"{label}: flagged": f"{int((~best.reliable).sum())} of {len(runs)}",
        f"{label}: seconds": float(np.median([seconds for _, seconds in runs])),
    }


def measure_target(target: Target, length: int, runs: int) -> dict[str, object]:
    """Run on exact draws, without and with the density."""
    samples = [target.draw(np.random.default_rng(seed), 4, length) for seed in range(runs)]
    compute = az_evidence.compute_from_arrays
    alone = [timed(compute, x, log_posterior=target.log_density(x)) for x in samples]
    helped = [timed(compute, x, log_density_fn=target.log_density) for x in samples]
    if "mode_weights" in alone[0][0].attrs:
        print("Mode weights:", np.round(alone[0][0].mode_weights, 4))
    return cells("draws only", alone, target.exact) | cells("density", helped, target.exact)


def measure_model(name: str, runs: int) -> dict[str, object]:
    """Run on NUTS draws, without and with the model."""
    problem = MODELS[name]()
    samples = list(fits(name, problem, runs))
    alone = [timed(az_evidence.compute, fit) for fit in samples]
    helped = [timed(az_evidence.compute, fit, model=problem.model) for fit in samples]
    return cells("draws only", alone, problem.exact) | cells("density", helped, problem.exact)


def main() -> None:
    """Run the benchmark."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=[*MODES, *HARD, *MODELS])
    parser.add_argument("--runs", type=int, default=4)
    arguments = parser.parse_args()
    rows = []
    for name in arguments.names:
        if name in MODELS:
            measured = measure_model(name, arguments.runs)
        else:
            length = 3000 if name in HARD else 1000
            measured = measure_target((MODES | HARD)[name](), length, arguments.runs)
        rows.append({"target": name} | measured)
    print_table(f"The best method over {arguments.runs} runs", rows)


if __name__ == "__main__":
    main()
