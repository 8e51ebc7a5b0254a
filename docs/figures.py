"""Draw the pictures of the plot gallery from PyMC fits: ``python docs/figures.py``."""

import io
import warnings
from pathlib import Path
from typing import Any

import arviz_plots
import matplotlib.pyplot as plt
import numpy as np
import pymc as pm
from PIL import Image

import arviz_evidence as az_evidence

IMAGES = Path(__file__).parent / "images"
SAMPLING = {"chains": 4, "cores": 1, "random_seed": 1, "progressbar": False}
DOTS_PER_INCH = 90


def regression(predictors: list[str]) -> tuple[Any, pm.Model]:
    """Fit a regression on some of three predictors, of which income has no effect."""
    rng = np.random.default_rng(3)
    columns = dict(zip(["age", "dose", "income"], rng.normal(size=(3, 40)), strict=True))
    y = 1 + 0.8 * columns["age"] + 0.4 * columns["dose"] + rng.normal(0, 0.7, 40)
    x = np.column_stack([columns[name] for name in predictors])
    with pm.Model(coords={"predictor": predictors}) as model:
        intercept = pm.Normal("intercept", 0, 2)
        beta = pm.Normal("beta", 0, 1, dims="predictor")
        pm.Normal("y", intercept + x @ beta, pm.HalfNormal("sigma", 1), observed=y)
        return pm.sample(**SAMPLING), model


def funnel() -> tuple[Any, pm.Model]:
    """Fit a centred hierarchy to weak data, whose posterior narrows as tau falls."""
    y = np.random.default_rng(2).normal(0, 1, 12)
    with pm.Model() as model:
        theta = pm.Normal("theta", pm.Normal("mu", 0, 2), pm.HalfNormal("tau", 1), shape=len(y))
        pm.Normal("y", theta, 1, observed=y)
        return pm.sample(500, **SAMPLING), model


def horseshoe() -> tuple[Any, pm.Model]:
    """Fit a sparse regression, whose posterior no reference follows closely."""
    rng = np.random.default_rng(4)
    x = rng.normal(size=(60, 40))
    y = rng.normal(x[:, :3] @ [1.5, -1, 0.5])
    with pm.Model() as model:
        scales = pm.HalfCauchy("tau", 0.1) * pm.HalfCauchy("local", 1, shape=40)
        pm.Normal("y", x @ (scales * pm.Normal("z", shape=40)), 1, observed=y)
        return pm.sample(**SAMPLING), model


def wave() -> tuple[Any, pm.Model]:
    """Fit a wave of unknown frequency, with every chain started at one of three peaks."""
    rng = np.random.default_rng(5)
    time = np.arange(-6, 7) + rng.normal(0, 0.04, 13)
    y = np.sin(2 * np.pi * 0.3 * time) + rng.normal(0, 0.5, 13)
    with pm.Model() as model:
        phase = 2 * np.pi * pm.Uniform("frequency", 0, 1.5) * time
        pm.Normal("y", pm.Normal("amplitude") * pm.math.sin(phase), 0.5, observed=y)
        starts = {"frequency": 1.3, "amplitude": 1.0}
        return pm.sample(initvals=starts, init="adapt_diag", nuts_sampler="pymc", **SAMPLING), model


def coin() -> tuple[Any, pm.Model]:
    """Fit the README's coin."""
    with pm.Model() as model:
        pm.Binomial("heads", 100, pm.Beta("bias", 1, 1), observed=64)
        return pm.sample(**SAMPLING), model


def sleep() -> tuple[Any, pm.Model]:
    """Fit an effect size to Student's sleep data."""
    extra = np.array([1.2, 2.4, 1.3, 1.3, 0.0, 1.0, 1.8, 0.8, 4.6, 1.4])
    with pm.Model() as model:
        delta = pm.Cauchy("delta", 0, 0.707)
        sigma = pm.HalfNormal("sigma", 3)
        pm.Normal("extra", delta * sigma, sigma, observed=extra)
        return pm.sample(**SAMPLING), model


def save(name: str, collection: arviz_plots.PlotCollection) -> None:
    """Write a plot with a small palette, which keeps the file small."""
    figure, buffer = collection.viz["figure"].item(), io.BytesIO()
    figure.savefig(buffer, format="png", dpi=DOTS_PER_INCH, bbox_inches="tight")
    plt.close(figure)
    image = Image.open(buffer).convert("RGB").quantize(256, Image.Quantize.MEDIANCUT)
    image.save(IMAGES / f"{name}.png", optimize=True)


def main() -> None:
    """Fit the models and draw every picture."""
    plt.switch_backend("agg")
    arviz_plots.style.use("arviz-variat")
    IMAGES.mkdir(exist_ok=True)

    idata, model = regression(["age", "dose"])
    result = az_evidence.compute(idata, model=model)
    for name in ("plot_evidence", "plot_lebesgue", "plot_reference"):
        save(name, getattr(az_evidence, name)(result))
    methods = ["nla", "bridge", "harmonic_mean"]
    save("plot_convergence", az_evidence.plot_convergence(result, method=methods))
    save("plot_resamples", az_evidence.plot_resamples(result, method=methods))
    shown = ["beta[age]", "sigma"]
    save("plot_tessellation", az_evidence.plot_tessellation(idata, model=model, var_names=shown))
    save("plot_threshold", az_evidence.plot_threshold(idata, model=model))
    curve = az_evidence.prior_sensitivity(
        idata, model=model, result=result, var_names="beta", alpha=2.0 ** np.arange(-4, 8)
    )
    save("plot_prior_sensitivity", az_evidence.plot_prior_sensitivity(curve))

    texts = ["beta[dose] = 0", "beta[dose] < beta[age]"]
    save("plot_hypothesis", az_evidence.plot_hypothesis(idata, texts, model=model, result=result))

    results = {"age + dose": result}
    for predictors in (["age"], ["dose"], ["age", "dose", "income"]):
        idata, model = regression(predictors)
        results[" + ".join(predictors)] = az_evidence.compute(idata, model=model)
    save("plot_compare", az_evidence.plot_compare(results))
    names = [f"beta[{name}]" for name in ("age", "dose", "income")]
    save("plot_terms", az_evidence.plot_terms(az_evidence.terms(idata, names, model=model)))

    idata, model = coin()
    texts = ["bias = 0.5", "bias > 0.5"]
    save("coin", az_evidence.plot_hypothesis(idata, texts, model=model))

    idata, model = sleep()
    scales = np.geomspace(0.01, 100, 17)
    curve = az_evidence.prior_sensitivity(idata, model=model, hypothesis="delta = 0", scale=scales)
    save("plot_robustness", az_evidence.plot_prior_sensitivity(curve))

    idata, model = wave()
    with warnings.catch_warnings(action="ignore", category=az_evidence.EvidenceWarning):
        save("plot_modes", az_evidence.plot_modes(idata, model=model))

    idata, model = horseshoe()
    save("plot_annealing", az_evidence.plot_annealing(idata, model=model))

    idata, model = funnel()
    with warnings.catch_warnings(action="ignore", category=az_evidence.EvidenceWarning):
        result = az_evidence.compute(idata, model=model, method=["nla", "vta"])
    save("plot_convergence_funnel", az_evidence.plot_convergence(result))
    save("plot_reference_funnel", az_evidence.plot_reference(result, var_names="tau"))


if __name__ == "__main__":
    main()
