"""The first call of a process on the README's coin, beside later ones."""

import sys

import pymc as pm

import arviz_evidence as az_evidence
from benchmarks.report import cpu_seconds, print_table


def coin(seed: int) -> tuple[object, pm.Model]:
    """Return a new fit and its model."""
    with pm.Model() as model:
        pm.Binomial("heads", 100, pm.Beta("bias", 1, 1), observed=64)
        return pm.sample(chains=4, cores=1, random_seed=seed, progressbar=False), model


def main() -> None:
    """Run the benchmark."""
    first, other = coin(0), coin(1)
    calls = {"first": first, "second, on another fit": other, "third, on that fit again": other}
    rows = []
    for name, (fit, model) in calls.items():
        loaded, start = set(sys.modules), cpu_seconds()
        az_evidence.compute(fit, model=model)
        seconds = cpu_seconds() - start
        libraries = sorted(module for module in set(sys.modules) - loaded if "." not in module)
        rows.append({"call": name, "seconds": seconds, "newly imported": ", ".join(libraries)})
    print_table(
        "The coin", [row | {"first / this": rows[0]["seconds"] / row["seconds"]} for row in rows]
    )


if __name__ == "__main__":
    main()
