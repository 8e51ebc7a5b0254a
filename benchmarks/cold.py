"""One call with the model, in a process that has made none before; and what such runs add up to."""

import multiprocessing
import resource
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar
from unittest import mock

import numpy as np

import arviz_evidence as az_evidence
from arviz_evidence.search.mode_search import search_for_modes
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
    searching: float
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
        searching = []

        def timed_search(*arguments: Any) -> Any:
            began = cpu_seconds()
            found = search_for_modes(*arguments)
            searching.append(cpu_seconds() - began)
            return found

        before = _peak_gigabytes()
        start = cpu_seconds()
        with mock.patch("arviz_evidence.pipeline.run.search_for_modes", timed_search):
            result = timed(az_evidence.compute, fit, model=problem.model)[0]
        seconds = cpu_seconds() - start
        row = az_evidence.best(result)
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
            sum(searching),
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
        "the search": float(np.median([run.searching for run in runs])),
        "sampling": (sampling := float(np.median([run.sampling for run in runs]))),
        "pm.sample": sampling + runs[0].setup,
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


def time_ratios(rows: Sequence[dict[str, Any]]) -> dict[str, float]:
    """Return the medians, over problems, of our times over the sampler's."""
    ratios = {
        "median time / pm.sample": ("seconds", "pm.sample"),
        "median search / pm.sample": ("the search", "pm.sample"),
        "median time / sampling": ("seconds", "sampling"),
    }
    return {
        label: float(np.median([row[above] / row[below] for row in rows]))
        for label, (above, below) in ratios.items()
    }


def print_flags(name: str, runs: Sequence[Run]) -> None:
    """Say why runs were flagged, and which are far off."""
    for seed, run in enumerate(runs):
        if not run.reliable or abs(run.z) > 3:
            print(f"{name}, seed {seed}: {run.z:.1f} mcse off. {run.diagnosis}", flush=True)


def _peak_gigabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
