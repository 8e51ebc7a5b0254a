"""R's bridgesampling and `pm.sample_smc` on any PyMC model."""

import logging
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pymc as pm

from arviz_evidence.inputs.fit import read_fit
from arviz_evidence.models.libraries import adapter_for
from arviz_evidence.posteriors.model_draws import bind_draws
from benchmarks.cold import in_child
from benchmarks.fits import pymc_model
from benchmarks.problems import Problem
from benchmarks.report import cpu_seconds

_UNFINISHED = "unfinished"


def smc(problem: Problem, limit: float) -> dict[str, Any]:
    """Run SMC at its defaults, with 2 chains, for at most `limit` seconds."""

    def run() -> tuple[Any, Any]:
        logging.getLogger("pymc").setLevel(logging.ERROR)
        start = cpu_seconds()
        options = {"chains": 2, "cores": 1, "random_seed": 0, "compute_convergence_checks": False}
        try:
            fit = pm.sample_smc(model=pymc_model(problem), progressbar=False, **options)
        except (ValueError, NotImplementedError, np.linalg.LinAlgError):
            return "fails", ""
        # Each chain's last stage holds its estimate.
        chains = fit.sample_stats["log_marginal_likelihood"].values.reshape(2, -1)
        stages = [np.hstack(chain).astype(float) for chain in chains]
        values = [own[~np.isnan(own)][-1] for own in stages]
        return float(np.mean(values)) - problem.exact, cpu_seconds() - start

    error, seconds = in_child(run, limit) or (_UNFINISHED, "")
    return {"SMC: error": error, "SMC: seconds": seconds}


def bridgesampling(problem: Problem, fit: Any, limit: float) -> dict[str, Any]:
    """Run the "normal" method, which takes no discrete variables, for at most `limit` seconds.

    R asks this process for the density, so its time is not comparable and is left out.
    """

    def run() -> Any:
        given = read_fit(fit)
        _, model = bind_draws(given, adapter_for(problem.model, given))
        if model.discrete:
            return "discrete"
        layout = model.layout(model.continuous)
        draws = layout.join(model.draws)
        if len(draws) <= 2 * layout.size:
            return "too few draws"
        terms = model.sums([list(model.terms)])
        with tempfile.TemporaryDirectory() as folder:
            draws.tofile(Path(folder, "draws"))
            command = ["Rscript", Path(__file__).with_name("bridge_any.R"), folder, len(draws)]
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
            with subprocess.Popen(list(map(str, command)), **pipes) as peer:
                assert peer.stdin
                assert peer.stdout
                for line in peer.stdout:
                    if line.startswith("RESULT"):
                        return float(line.split()[1].replace("NA", "nan")) - problem.exact
                    point = np.fromfile(Path(folder, "point"))[None]
                    print(terms(layout.split(point), {})[0][0], file=peer.stdin, flush=True)
        return "fails"

    error = in_child(run, limit)
    return {"bridgesampling: error": _UNFINISHED if error is None else error}
