"""Time this tree beside another commit, in turns and on one Python, on draws without a model."""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.report import print_table
from benchmarks.targets import HARD, gaussian

ROOT = Path(__file__).parents[1]
# Run in the folder of either tree, so that it imports that tree's package.
TIMING = """
import sys, time
import numpy as np
import arviz_evidence as az_evidence
saved = dict(np.load(sys.argv[1]))
start = time.process_time()
result = az_evidence.compute_from_arrays(**saved, progressbar=False)
best = result.sel(method=result.best_method)
print(time.process_time() - start, float(best.log_evidence), float(best.mcse))
"""


def run_in(tree: Path, saved: Path) -> list[float]:
    """Return the CPU seconds, the log evidence and its error."""
    command = [sys.executable, "-W", "ignore", "-c", TIMING, str(saved)]
    return [float(x) for x in subprocess.check_output(command, cwd=tree, text=True).split()]


def main() -> None:
    """Run the benchmark."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit")
    parser.add_argument("--runs", type=int, default=2)
    arguments = parser.parse_args()
    cases = {"banana32": (HARD["banana32"](), 3000), "400,000 draws": (gaussian(10), 100_000)}

    rows = []
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", arguments.commit], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        saved = Path(folder) / "draws.npz"
        for name, (target, length) in cases.items():
            runs = []
            for seed in range(arguments.runs):
                draws = target.draw(np.random.default_rng(seed), 4, length)
                np.savez(saved, draws=draws, log_posterior=target.log_density(draws))
                runs.append([run_in(tree, saved) for tree in (Path(folder), ROOT)])
            (then, _, then_mcse), (now, _, now_mcse) = np.mean(runs, axis=0).tolist()
            row = {"case": name, "seconds then": then, "seconds now": now, "now / then": now / then}
            rows.append(row | {"mcse then": then_mcse, "mcse now": now_mcse})
    print_table(f"Beside {arguments.commit}", rows)


if __name__ == "__main__":
    main()
