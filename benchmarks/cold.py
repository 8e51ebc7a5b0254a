"""One call with the model, in a process that has made none before; and what such runs add up to."""

import multiprocessing
import resource
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

import arviz_evidence as az_evidence
from benchmarks.problems import Problem
from benchmarks.report import cpu_seconds, rms, timed

R = TypeVar("R")


@dataclass(frozen=True)
class Run:
    """The best row's error, and the costs. `z` allows for the error of the exact value."""

    parameters: int
    method: str
    error: float
    mcse: float
    z: float
    reliable: bool
    diagnosis: str
    seconds: float
    gigabytes: float
    sampling: float
    setup: float


def in_child(call: Callable[[], R], seconds: float | None = None) -> R | None:
    """Run `call` in a fork; None if it takes longer than `seconds`."""
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    child = context.Process(target=lambda: sender.send(call()))
    child.start()
    sender.close()
    try:
        return receiver.recv() if receiver.poll(seconds) else None
    finally:
        child.kill()
        child.join()


def cold_run(problem: Problem, fit: Any) -> Run:
    """Time `compute(fit, model=model)`, and measure the memory that it adds to the draws."""

    def run() -> Run:
        before, start = _peak_gigabytes(), cpu_seconds()
        result = timed(az_evidence.compute, fit, model=problem.model)[0]
        seconds, row = cpu_seconds() - start, az_evidence.best(result)
        error, mcse = float(row.log_evidence) - problem.exact, float(row.mcse)
        return Run(
            result.n_parameters,
            result.best_method,
            error,
            mcse,
            error / np.hypot(mcse, problem.exact_error),
            bool(row.reliable),
            row.diagnosis.item(),
            seconds,
            _peak_gigabytes() - before,
            fit.attrs["sampling_cpu_seconds"],
            fit.attrs.get("setup_cpu_seconds", np.nan),
        )

    found = in_child(run)
    assert found is not None
    return found


def accuracy(runs: Sequence[Run]) -> dict[str, Any]:
    """Summarise one problem's runs."""
    return {
        "parameters": runs[0].parameters,
        "RMSE": rms([run.error for run in runs]),
        "mcse": float(np.median([run.mcse for run in runs])),
        "flagged": f"{sum(not run.reliable for run in runs)} of {len(runs)}",
        "seconds": float(np.median([run.seconds for run in runs])),
        "sampling": float(np.median([run.sampling for run in runs])),
    }


def calibration(runs: Sequence[Run]) -> dict[str, Any]:
    """Summarise how well the error bars held over many problems."""
    z = np.array([abs(run.z) for run in runs if run.reliable])
    return {
        "runs": len(runs),
        "flagged": len(runs) - len(z),
        "95% coverage": f"{(z < 1.96).mean():.1%}",
        "reliable and over 4 mcse off": int((z > 4).sum()),
        "root mean square of error / mcse": rms(z),
    }


def print_flags(name: str, runs: Sequence[Run]) -> None:
    """Say why runs were flagged, and which are far off."""
    for seed, run in enumerate(runs):
        if not run.reliable or abs(run.z) > 3:
            print(f"{name}, seed {seed}: {run.z:.1f} mcse off. {run.diagnosis}", flush=True)


def _peak_gigabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
