"""Other programs' files, written from exact draws of models with known evidence."""

import numpy as np
from scipy import stats

from benchmarks.targets import normal_chains
from tests.inputs.fits import Conjugate, total

MEAN, SD = np.array([1.0, -20.0]), np.array([0.5, 3.0])
RANGES = "a -4 6\nb -60 40 periodic\nfixed 2 2\nproduct N N\n"
# The likelihood is a normalised density of the parameters, well inside the box.
IN_BOX = -np.log(10 * 100)


def getdist(root, *, ranges=RANGES, temperature=1.0, prior=None, start=0, **companions):
    """Write two chains; `prior` is the mean and sd of a Gaussian one on a."""
    mean, sd = MEAN.copy(), SD.copy()
    if prior:
        sd[0] = (SD[0] ** -2 + prior[1] ** -2) ** -0.5
        mean[0] = sd[0] ** 2 * (MEAN[0] / SD[0] ** 2 + prior[0] / prior[1] ** 2)
    rng = np.random.default_rng(0)
    for number, length in ((1, 900), (2, 700)):
        z = normal_chains(rng, (1, length, 2), 0.3)[0] * np.sqrt(temperature)
        z[:start] += np.linspace(5, 0, start)[:, None]
        a, b = (x := mean + sd * z).T
        chi2 = ((a - prior[0]) / prior[1]) ** 2 if prior else 0 * a
        density = (chi2 / 2 - stats.norm.logpdf(x, MEAN, SD).sum(axis=1)) / temperature
        columns = np.c_[rng.geometric(0.5, length), density, a, b, 2 + 0 * a, a * b, chi2]
        np.savetxt(f"{root}_{number}.txt", columns, fmt="%16.7E")
    names = "a\t\\alpha\nb\tb\nfixed\tf\nproduct*\ta b\nchi2_prior*\t\\chi^2\n"
    for ending, text in {"paramnames": names, "ranges": ranges, **companions}.items():
        if text is not None:
            root.with_name(f"{root.name}.{ending.replace('_', '.')}").write_text(text)
    return root


def stan(root, *, model="conjugate", warm_up=0, method="sample", prior="lprior"):
    """Write two chains of `Conjugate`, with derived and random generated quantities."""
    fit = Conjugate(shape=(2, 600))
    likelihood = np.dstack(list(fit.log_likelihood.values()))
    noise = np.random.default_rng(1).normal(size=(2, 600))
    columns = {
        "lp__": fit.log_posterior + fit.log_jacobian + 11,
        "divergent__": 0 * noise,
        **dict(zip(["mu.1", "mu.2", "rate", "p"], np.moveaxis(fit.draws, 2, 0), strict=True)),
        "wait": 1 / fit.posterior["rate"],
        prior: total(fit.log_prior),
        **{f"log_lik.{i + 1}": likelihood[..., i] for i in range(6)},
        "y_rep": noise,
    }
    for chain, rows in enumerate(np.dstack(list(columns.values()))):
        lines = [",".join(f"{value:.6g}" for value in row) for row in rows]
        text = [
            "# stan_version_major = 2",
            f"# model = {model}_model",
            f"# method = {method} (Default)",
            f"#     save_warmup = {bool(warm_up)}",
            ",".join(columns),
            *[",".join(["-1e+06", "1", *["50"] * (len(columns) - 2)])] * warm_up,
            "# Adaptation terminated",
            "# Diagonal elements of inverse mass matrix:",
            "# 0.5, 0.5, 0.15, 0.4",
            *lines,
            "# ",
            "#  Elapsed Time: 0.06 seconds (Warm-up)",
        ]
        root.with_name(f"{root.name}_{chain + 1}.csv").write_text("\n".join(text) + "\n")
    return root
