"""No wrong number marked reliable, on models that nobody chose."""

import argparse
import json
import logging
import sys
from dataclasses import asdict
from pathlib import Path

import numpy as np

from benchmarks.generated.cases import case_of
from benchmarks.generated.trials import LIBRARIES, WAYS, Trial, trials_of
from benchmarks.report import print_table, rms


def summarise(trials: list[Trial]) -> None:
    """Print a row for each way, and for each library where the way uses the model."""
    groups: dict[str, list[Trial]] = {}
    for trial in sorted(trials, key=lambda trial: (WAYS.index(trial.way), trial.library)):
        label = f"{trial.way}, {trial.library}" if trial.way in WAYS[:2] else trial.way
        groups.setdefault(label, []).append(trial)
    rows = [{"way": label, **_row(own)} for label, own in groups.items()]
    seeds = {trial.seed for trial in trials}
    sampled = {trial.seed for trial in trials if trial.is_sampled}
    print_table(f"{len(seeds)} generated models, {len(sampled)} of them sampled", rows)


def _row(trials: list[Trial]) -> dict[str, object]:
    reliable = [trial for trial in trials if trial.outcome == "reliable"]
    healthy = [trial for trial in trials if trial.is_healthy]
    # The grids settle the exact values only to 1e-4.
    covered = [abs(trial.error) <= 1.96 * np.hypot(trial.mcse, 5e-5) for trial in reliable]
    doubted = [trial.outcome in ("flagged", "refused") for trial in healthy]
    return {
        "runs": len(trials),
        "reliable": len(reliable),
        "wrong": sum(trial.is_wrong for trial in trials),
        "crashed": sum(trial.outcome == "crashed" for trial in trials),
        "95% coverage": f"{np.mean(covered):.1%}" if covered else "",
        "RMSE": rms([trial.error for trial in reliable]) if reliable else "",
        "healthy, flagged or refused": f"{sum(doubted)} of {len(doubted)}",
        "median CPU s": float(np.median([trial.seconds for trial in trials])),
    }


def _report(trial: Trial) -> None:
    verdict = "WRONG" if trial.is_wrong else trial.outcome
    print(
        f"seed {trial.seed}, {trial.library}, {trial.way}: {verdict}, off by {trial.error:.4f} "
        f"with mcse {trial.mcse:.4f}, in {trial.seconds:.1f} s. {trial.message}",
        flush=True,
    )


def main() -> None:
    """Run the benchmark."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=500)
    parser.add_argument(
        "--library", choices=[*LIBRARIES, "both"], help="in place of --numpyro-every"
    )
    parser.add_argument("--numpyro-every", type=int, default=2, help="seeds per NumPyro model")
    parser.add_argument("--ways", nargs="+", choices=WAYS, default=WAYS)
    parser.add_argument("--sample-every", type=int, default=15, help="seeds per real sampler's run")
    parser.add_argument(
        "--log", type=Path, help="JSON lines; seeds that it holds are not run again"
    )
    parser.add_argument("--show", action="store_true", help="print each model and every outcome")
    arguments = parser.parse_args()
    logging.getLogger("pymc").setLevel(logging.ERROR)

    log = arguments.log
    lines = log.read_text().splitlines() if log and log.exists() else []
    trials = [Trial(**json.loads(line)) for line in lines]
    seeds = set(range(arguments.first, arguments.first + arguments.count))
    for seed in sorted(seeds - {trial.seed for trial in trials}):
        case = case_of(seed)
        if arguments.show:
            print(f"{case.recipe}\nlog evidence {case.log_evidence:.5f}")
            print(f"{case.hypothesis}: log Bayes factor {case.log_bf:.5f}")
        usual = "numpyro" if (seed + 1) % arguments.numpyro_every == 0 else "pymc"
        chosen = arguments.library or usual
        is_sampled = arguments.sample_every > 0 and seed % arguments.sample_every == 0
        new = []
        for library in LIBRARIES if chosen == "both" else [chosen]:
            new += trials_of(case, seed, library, is_sampled, tuple(arguments.ways))
        for trial in new:
            if arguments.show or trial.is_wrong or trial.outcome != "reliable":
                _report(trial)
        trials += new
        if log:
            with log.open("a") as file:
                file.writelines(json.dumps(asdict(trial)) + "\n" for trial in new)
        if "jax" in sys.modules and seed % 50 == 0:
            # JAX keeps all that it has compiled.
            sys.modules["jax"].clear_caches()
    summarise(trials)


if __name__ == "__main__":
    main()
