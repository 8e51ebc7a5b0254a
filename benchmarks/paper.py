"""The four experiments of Weinberg (2012): his values, the classic methods, the defaults."""

import numpy as np

import arviz_evidence as az_evidence
from benchmarks import paper_problems
from benchmarks.fits import fits
from benchmarks.problems import Problem
from benchmarks.report import print_table, timed

CLASSIC = ["nla_classic", "vta_classic", "laplace", "harmonic_mean"]
DEFAULT = ["nla", "vta"]
CLASSIC_DRAWS = 25_000
# The paper's NLA and VTA, by dimension.
HIGH_DIMENSION = {
    1: (-1.45, -1.45),
    2: (-2.94, -2.92),
    5: (-7.31, -7.35),
    10: (-14.47, -14.44),
    20: (-29.23, -29.14),
    40: (-59.51, -59.01),
}


def measure(name: str, problem: Problem) -> dict[str, float]:
    """Return the exact value and each method's, from the stored groups alone."""
    values = {"exact": problem.exact}
    for methods, draws in ((CLASSIC, CLASSIC_DRAWS), (DEFAULT, 1000)):
        (fit,) = fits(name, problem, 1, draws)
        result, _ = timed(az_evidence.compute, fit, method=methods, n_resamples=0)
        values |= result.log_evidence.to_series().to_dict()
    return values


def row(label: str, paper: tuple[object, object], values: dict[str, float]) -> dict[str, object]:
    """Lay the paper's two values beside the measured ones."""
    shown = {
        name: f"{values[name]:.{2 if name in CLASSIC else 3}f}"
        for name in (*CLASSIC, *DEFAULT, "exact")
    }
    return {"": label, "paper NLA": paper[0], "paper VTA": paper[1]} | shown


def normal_mean() -> None:
    """The paper's data are unpublished; their exact value is 31.36."""
    rows = []
    for lower, upper in ((-0.2, 1.2), (0.2, 0.8), (0.4, 0.6), (0.46, 0.54)):
        values = measure(f"mean{lower}", paper_problems.normal_mean(lower, upper))
        paper = ("31.15", "31.34") if lower < 0 else ("", "")
        rows.append(row(f"U({lower}, {upper})", paper, values))
    print_table("A normal mean under four priors", rows)


def radiata_pine() -> None:
    """Two regressions that are not nested."""
    if not paper_problems.RADIATA_PINE.exists():
        print("Skipping radiata pine: ../shared/data/radiata_pine.csv is not there.")
        return
    first, second = (measure(f"radiata-{c}", paper_problems.radiata_pine(c)) for c in "xz")
    factors = {name: f"{np.exp(second[name] - first[name]):.0f}" for name in first}
    rows = [
        row("model 1", ("-309.69", "-308.30"), first),
        row("model 2", ("-301.20", "-299.83"), second),
        {"": "Bayes factor", "paper NLA": 4866, "paper VTA": 4741} | factors,
    ]
    print_table("Radiata pine", rows)


def high_dimensions() -> None:
    """A normal posterior in 1 to 40 dimensions."""
    rows = [
        row(
            f"k = {k}", (f"{a:.2f}", f"{b:.2f}"), measure(f"k{k}", paper_problems.high_dimension(k))
        )
        for k, (a, b) in HIGH_DIMENSION.items()
    ]
    print_table("High dimensions", rows)


def model_selection() -> None:
    """Model selection, on data drawn as the paper's were."""
    normal, heavy = paper_problems.normal_data(), paper_problems.cauchy_data()
    cases = {
        "Cauchy model, normal data": (paper_problems.cauchy(normal), ("5.10", "5.12")),
        "Cauchy model, Cauchy data": (paper_problems.cauchy(heavy), ("-76.3", "-76.1")),
        "mixture, Cauchy data": (paper_problems.normal_mixture(heavy), ("-136.9", "-134.4")),
    }
    rows = [
        row(label, paper, measure(f"selection{index}", problem))
        for index, (label, (problem, paper)) in enumerate(cases.items())
    ]
    print_table("A Cauchy against a normal mixture", rows)


if __name__ == "__main__":
    for experiment in (normal_mean, radiata_pine, high_dimensions, model_selection):
        experiment()
