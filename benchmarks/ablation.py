"""Does each variant of the preconditioner earn its place? Remove one, and see what is lost."""

from collections.abc import Iterator
from unittest import mock

import numpy as np

import arviz_evidence as az_evidence
from arviz_evidence.reference import model_selection
from benchmarks.calibration import TARGETS
from benchmarks.fits import fits
from benchmarks.problems import SEVEN, saturation
from benchmarks.report import print_table, rms, timed
from benchmarks.targets import HARD

RUNS = 3


def errors() -> Iterator[tuple[str, float]]:
    """Yield each problem's typical mcse from the draws alone."""
    targets = {name: TARGETS[name] for name in ("skewed, 5", "t (4 df), 4")}
    for name, make in (targets | {name: HARD[name] for name in ("funnel16", "banana32")}).items():
        target, results = make(), []
        for seed in range(RUNS):
            draws = target.draw(np.random.default_rng(seed), 4, 1000)
            options = {"log_posterior": target.log_density(draws), "method": "nla"}
            results.append(timed(az_evidence.compute_from_arrays, draws, **options)[0].mcse)
        yield name, rms(results)
    problems = {name: SEVEN[name] for name in ("reg3", "diri7", "schools", "reg21", "pois30")}
    for name, make in (problems | {"saturation2": saturation}).items():
        samples = fits(name, make(), RUNS)
        yield name, rms([timed(az_evidence.compute, fit, method="nla")[0].mcse for fit in samples])


def main() -> None:
    """Run the benchmark."""
    variants, full, rows = model_selection.VARIANTS, dict(errors()), []
    for removed in variants:
        if removed[0] != "plain":
            rest = tuple(variant for variant in variants if variant is not removed)
            with mock.patch.object(model_selection, "VARIANTS", rest):
                ratios = {name: error / full[name] for name, error in errors()}
            rows.append({"without": removed[0]} | ratios)
    print_table("mcse, relative to that with every variant", rows)


if __name__ == "__main__":
    main()
