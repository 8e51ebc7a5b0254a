"""Mixed models: binomial, crossed Gaussian and item response."""

import bambi as bmb
import numpy as np
import pandas as pd
import pymc as pm
from scipy import linalg, special, stats

from benchmarks.problems import SHARED_DATA, Problem, at_defaults, posteriordb
from benchmarks.quadrature import (
    Value,
    by_importance,
    log_normal,
    log_prior,
    logit_prior,
    on_grid,
    stored,
)


def binomial(groups: int) -> Problem:
    """Ten trials in each group, at one of seven doses, with a random intercept."""
    rng = np.random.default_rng(groups)
    x = rng.integers(-3, 4, groups) / 2
    y = rng.binomial(10, special.expit(-0.5 + 0.6 * x + rng.normal(0, 0.9, groups)))
    with pm.Model() as model:
        a, b = pm.Normal("a", 0, 1.5), pm.Normal("b", 0, 1)
        effect = pm.HalfNormal("s", 1) * pm.Normal("z", 0, 1, shape=groups)
        pm.Binomial("y", 10, logit_p=a + b * x + effect, observed=y)
    (doses, successes), counts = np.unique([x, y], axis=1, return_counts=True)
    nodes, step = np.linspace(-7.5, 7.5, 61, retstep=True)

    def log_joint(points: np.ndarray) -> np.ndarray:
        a, b, log_s = points.T
        total = log_normal(a, 0, 1.5) + log_normal(b) + log_prior(stats.halfnorm(), log_s)
        for dose, k, count in zip(doses, successes, counts, strict=True):
            logit = (a + b * dose)[:, None] + np.exp(log_s)[:, None] * nodes
            terms = np.exp(k * logit - 10 * np.logaddexp(0, logit) + log_normal(nodes)) * step
            total += count * np.log(special.comb(10, k) * terms.sum(axis=1))
        return total

    exact = stored(f"binomial{groups}", lambda: on_grid(log_joint, [-0.5, 0.6, 0], (17, 21), 10))
    return at_defaults(model, exact)


def seeds() -> Problem:
    """Crowder's 21 plates, with centred effects under a vague prior on their precision."""
    table = pd.read_csv(SHARED_DATA / "sampling" / "seeds.csv")
    r, n, x1, x2 = table.to_numpy().T
    design = np.column_stack([np.ones(21), x1, x2, x1 * x2])
    with pm.Model() as model:
        effects = pm.Normal("effects", 0, tau=pm.Gamma("precision", 0.01, 0.01), shape=21)
        pm.Binomial("r", n, logit_p=design @ pm.Normal("b", 0, 10, shape=4) + effects, observed=r)
    nodes, step = np.linspace(-7, 7, 113, retstep=True)

    def log_joint(points: np.ndarray) -> np.ndarray:
        b = points[:, :4]
        log_precision = points[:, 4]
        logit = (b @ design.T)[..., None] + np.exp(-log_precision / 2)[:, None, None] * nodes
        terms = r[:, None] * logit - n[:, None] * np.logaddexp(0, logit) + log_normal(nodes)
        plates = special.logsumexp(terms, axis=2) + np.log(step * special.comb(n, r))
        prior = log_normal(b, 0, 10).sum(1) + log_prior(stats.gamma(0.01, 0, 100), log_precision)
        return plates.sum(axis=1) + prior

    start = [-0.5, 0.1, 1.3, -0.8, 2.5]
    return at_defaults(model, stored("seeds", lambda: by_importance(log_joint, [start], 0.002)))


def crossed(people: int, items: int, seen: int) -> Problem:
    """Each person answers `seen` items; both have correlated random intercepts and slopes.

    The exact value is under the normalised LKJ prior, whatever constant PyMC gives it.
    """
    table = _crossed_data(people, items, seen)
    x = table["x"].to_numpy()
    coords = {"person": range(people), "item": range(items), "effect": ["intercept", "slope"]}
    with pm.Model(coords=coords) as model:
        mean = pm.Normal("a", 0, 2) + pm.Normal("b", 0, 1) * x
        for factor in ("person", "item"):
            chol, _, _ = pm.LKJCholeskyCov(
                f"chol_{factor}", n=2, eta=2, sd_dist=pm.HalfNormal.dist(1, shape=2)
            )
            effects = pm.Normal(f"z_{factor}", 0, 1, dims=(factor, "effect")) @ chol.T
            index = table[factor].to_numpy()
            mean += effects[index, 0] + effects[index, 1] * x
        pm.Normal("y", mean, pm.HalfNormal("sigma", 1), observed=table["y"])
    exact = stored(f"crossed{people}x{items}-{seen}", lambda: _crossed_exact(table, bambi=False))
    return at_defaults(model, exact)


def crossed_bambi(people: int, items: int, seen: int) -> Problem:
    """The same data in Bambi, whose slopes are independent of its intercepts."""
    table = _crossed_data(people, items, seen)
    effect = bmb.Prior("Normal", mu=0, sigma=bmb.Prior("HalfNormal", sigma=1))
    priors = {
        "Intercept": bmb.Prior("Normal", mu=0, sigma=2),
        "x": bmb.Prior("Normal", mu=0, sigma=1),
        "sigma": bmb.Prior("HalfNormal", sigma=1),
    } | dict.fromkeys(["1|person", "x|person", "1|item", "x|item"], effect)
    model = bmb.Model(
        "y ~ x + (x|person) + (x|item)", table, priors=priors, categorical=["person", "item"]
    )
    model.build()
    name = f"crossed_bambi{people}x{items}-{seen}"
    return at_defaults(model, stored(name, lambda: _crossed_exact(table, bambi=True)))


def _crossed_data(people: int, items: int, seen: int) -> pd.DataFrame:
    rng = np.random.default_rng(people)
    person = np.repeat(np.arange(people), seen)
    item = np.concatenate([rng.choice(items, seen, replace=False) for _ in range(people)])
    x = rng.normal(0.3, 1, len(person))
    u = rng.normal(size=(people, 2)) @ _factor(0.7, 0.4, 0.5).T
    v = rng.normal(size=(items, 2)) @ _factor(0.4, 0.3, -0.3).T
    intercept, slope = (np.array([1, 0.5]) + u[person] + v[item]).T
    y = rng.normal(intercept + slope * x, 1)
    return pd.DataFrame({"y": y, "x": x, "person": person, "item": item})


def _factor(first: float, second: float, correlation: float) -> np.ndarray:
    return np.array([[first, 0], [second * correlation, second * np.sqrt(1 - correlation**2)]])


def _crossed_exact(table: pd.DataFrame, bambi: bool) -> Value:
    """Integrate the people in 2 x 2 blocks, then the items and fixed effects as one block."""
    y, x, person, item = (table[name].to_numpy() for name in ("y", "x", "person", "item"))
    own = np.column_stack([np.ones(len(x)), x])
    by_item = (np.eye(item.max() + 1)[item][:, :, None] * own[:, None]).reshape(len(x), -1)
    # Bambi's intercept prior applies at the mean of the predictor.
    rest = np.column_stack([by_item, own[:, 0], x - bambi * x.mean(), y])
    rows = [person == p for p in range(person.max() + 1)]
    own_own = np.array([own[r].T @ own[r] for r in rows])
    own_rest = np.array([own[r].T @ rest[r] for r in rows])
    rest_rest = rest.T @ rest

    def marginal(scales: np.ndarray, correlations: np.ndarray) -> float:
        people = _factor(*scales[:2], correlations[0]) / scales[4]
        items = _factor(*scales[2:4], correlations[1])
        blocks = np.linalg.cholesky(np.eye(2) + people.T @ own_own @ people)
        explained = (np.linalg.inv(blocks) @ people.T @ own_rest).reshape(-1, len(rest_rest))
        gram = (rest_rest - explained.T @ explained) / scales[4] ** 2
        factor = linalg.block_diag(np.kron(np.eye(item.max() + 1), items), 2, 1, 1)
        gram = factor.T @ gram @ factor + np.diag(np.r_[np.ones(len(gram) - 1), 0])
        # With y as the last column, the last pivot is the root of its quadratic form.
        pivots = np.diag(np.linalg.cholesky(gram))
        determinant = np.log(np.einsum("pii->pi", blocks)).sum() + np.log(pivots[:-1]).sum()
        return len(y) * log_normal(0, 0, scales[4]) - determinant - pivots[-1] ** 2 / 2

    def log_joint(points: np.ndarray) -> np.ndarray:
        logs, logits = points[:, :5], points[:, 5:]
        prior = log_prior(stats.halfnorm(), logs).sum(axis=1) + logit_prior(2, 2, logits).sum(1)
        correlations = np.zeros((len(points), 2)) if bambi else np.tanh(logits / 2)
        possible = logs.max(axis=1) < 4
        prior[~possible] = -np.inf
        prior[possible] += list(map(marginal, np.exp(logs[possible]), correlations[possible]))
        return prior

    start = np.r_[np.log([0.7, 0.4, 0.4, 0.3, 1]), [] if bambi else [1, -0.6]]
    if len(y) > 1000:
        return by_importance(log_joint, [start], 0.008, batch=800, df=15)
    return by_importance(log_joint, [start], 0.005, batch=4000)


def item_response(people: int, items: int) -> Problem:
    """A two-parameter logistic model of the first people and items of posteriordb's irt_2pl."""
    y = posteriordb("irt_2pl")["y"][:items, :people]
    with pm.Model(coords={"item": range(items), "person": range(people)}) as model:
        ability = pm.Normal("ability", 0, 1, dims="person")
        discrimination = pm.LogNormal("discrimination", 0, 0.5, dims="item")
        mu, tau = pm.Normal("mu", 0, 2), pm.LogNormal("tau", 0, 0.5)
        difficulty = pm.Normal("difficulty", mu, tau, dims="item")
        logit = discrimination[:, None] * (ability - difficulty[:, None])
        pm.Bernoulli("y", logit_p=logit, observed=y, dims=("item", "person"))
    nodes, step = np.linspace(-6, 6, 31, retstep=True)

    def log_joint(points: np.ndarray) -> np.ndarray:
        # Slopes a and intercepts c = a * difficulty, on scales where they are nearly normal.
        u, v, mu, log_tau = np.split(points, [items, 2 * items, 2 * items + 1], axis=1)
        a, c = np.logaddexp(0, u), 3 * np.sinh(v)
        prior = log_normal(np.log(a), 0, 0.5) + log_normal(c / a, mu, np.exp(log_tau))
        prior += special.log_expit(u) + np.log(3 * np.cosh(v)) - 2 * np.log(a)
        hyperprior = log_normal(mu, 0, 2) + log_normal(log_tau, 0, 0.5)
        logit = a[:, :, None] * nodes - c[:, :, None]
        terms = y.T.astype(float) @ logit
        terms += log_normal(nodes) - np.logaddexp(0, logit).sum(axis=1, keepdims=True)
        likelihood = np.log(step * np.exp(terms).sum(axis=2)).sum(axis=1)
        return likelihood + prior.sum(axis=1) + hyperprior[:, 0]

    exact = stored(
        f"irt{people}x{items}",
        lambda: by_importance(log_joint, [np.zeros(2 * items + 2)], 0.005, df=20),
    )
    return at_defaults(model, exact)
