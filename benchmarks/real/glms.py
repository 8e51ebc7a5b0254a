"""Linear and generalised linear models."""

import numpy as np
import pymc as pm
from scipy import special, stats

from benchmarks.paper_problems import radiata_pine
from benchmarks.problems import Problem, at_defaults, posteriordb
from benchmarks.quadrature import by_importance, log_normal, log_prior, on_grid, stored
from benchmarks.real.common import dataset, real, standardised


def pine(predictor: str) -> Problem:
    """The strength of radiata pine against its density ("x") or adjusted density ("z")."""
    problem = radiata_pine(predictor)
    return real(problem.model, (problem.exact, 0.0))


def wells() -> Problem:
    """Whether 3,020 households in Bangladesh switched wells, by distance and arsenic."""
    data = posteriordb("wells_data")
    y = data["switched"]
    x = np.column_stack([np.ones(len(y)), data["dist"] / 100, data["arsenic"]])
    with pm.Model() as model:
        b = pm.Normal("b", 0, 2.5, shape=3)
        pm.Bernoulli("y", logit_p=pm.math.dot(pm.Data("x", x), b), observed=y)

    def log_joint(b: np.ndarray) -> np.ndarray:
        likelihood = special.log_expit(b @ x.T * (2 * y - 1)).sum(axis=1)
        return likelihood + log_normal(b, 0, 2.5).sum(axis=1)

    return real(model, stored("wells", lambda: on_grid(log_joint, [0, 0, 0], (15, 19), 8)))


def executions() -> Problem:
    """Executions in 17 American states in 1997, by income and region."""
    table = dataset("cpunish")
    y, south = table["EXECUTIONS"].to_numpy(int), table["SOUTH"].to_numpy()
    income = standardised(table["INCOME"])
    with pm.Model() as model:
        a, b, c = pm.Normal("a", 0, 2), pm.Normal("income", 0, 1), pm.Normal("south", 0, 1)
        pm.Poisson("y", pm.math.exp(a + b * income + c * south), observed=y)

    def log_joint(points: np.ndarray) -> np.ndarray:
        mean = np.exp(points @ [np.ones(len(y)), income, south])
        return stats.poisson.logpmf(y, mean).sum(1) + log_normal(points, 0, [2, 1, 1]).sum(1)

    return real(model, stored("executions", lambda: on_grid(log_joint, [0, 0, 0])))


def doctor_visits() -> tuple[np.ndarray, np.ndarray]:
    """Return visits and chronic disease for every 40th row of the RAND insurance experiment."""
    table = dataset("randhie")[::40]
    return table["mdvis"].to_numpy(int), standardised(table["disea"])


def visits() -> Problem:
    """Overdispersed visits to a doctor."""
    y, x = doctor_visits()
    with pm.Model() as model:
        mean = pm.math.exp(pm.Normal("a", 0, 2) + pm.Normal("b", 0, 1) * x)
        pm.NegativeBinomial("y", mu=mean, alpha=pm.Exponential("alpha", 1), observed=y)

    def log_joint(points: np.ndarray) -> np.ndarray:
        a, b, log_alpha = points.T
        p = special.expit(log_alpha - a - b * x[:, None])
        total = stats.nbinom.logpmf(y[:, None], np.exp(log_alpha), p).sum(axis=0)
        return total + log_normal(a, 0, 2) + log_normal(b) + log_prior(stats.expon(), log_alpha)

    return real(model, stored("visits", lambda: on_grid(log_joint, [1, 0, 0], (15, 19), 8)))


def party() -> Problem:
    """Party identification in 1996, on seven levels, by place from left to right.

    The exact value is under the normalised prior of the ordered cutpoints.
    """
    table = dataset("anes96")
    y, x = table["PID"].to_numpy(int), table["selfLR"].to_numpy() - 4
    start = np.linspace(-2, 2, 6)
    with pm.Model() as model:
        ordered = pm.distributions.transforms.ordered
        cutpoints = pm.Normal("cutpoints", 0, 2, shape=6, transform=ordered, initval=start)
        eta = pm.Normal("b", 0, 1) * x
        pm.OrderedLogistic("y", eta, cutpoints, compute_p=False, observed=y)
    (levels, places), counts = np.unique([y, x.astype(int)], axis=1, return_counts=True)

    def log_joint(points: np.ndarray) -> np.ndarray:
        b, log_gaps = points[:, :1], points[:, 2:]
        cuts = np.cumsum(np.column_stack([points[:, 1], np.exp(log_gaps)]), axis=1)
        edges = np.pad(cuts, [(0, 0), (1, 1)], constant_values=(-np.inf, np.inf))
        lower, upper = (special.expit(edges[:, levels + i] - b * places) for i in (0, 1))
        prior = log_normal(cuts, 0, 2).sum(axis=1) + special.gammaln(7) + log_gaps.sum(axis=1)
        return np.log(upper - lower) @ counts + prior + log_normal(b[:, 0])

    peak = [1, -1.5, 0, -0.5, -1.5, -0.5, 0]
    exact = stored("party", lambda: by_importance(log_joint, [peak], 5e-4, df=20))
    # PyMC 5 cannot compute the log density groups of a model with an `initval`.
    return at_defaults(model, exact)


def stack_loss() -> Problem:
    """Brownlee's stack loss by air flow, with Student t errors of unknown degrees of freedom."""
    table = dataset("stackloss")
    y, x = table["STACKLOSS"].to_numpy(), standardised(table["AIRFLOW"])
    with pm.Model() as model:
        mean = pm.Normal("a", 15, 10) + pm.Normal("b", 0, 5) * x
        nu, sigma = pm.Gamma("nu", 2, 0.1), pm.HalfNormal("sigma", 5)
        pm.StudentT("y", nu=nu, mu=mean, sigma=sigma, observed=y)

    def log_joint(points: np.ndarray) -> np.ndarray:
        log_nu, log_sigma, a, b = points.T
        mean = a + b * x[:, None]
        total = stats.t.logpdf(y[:, None], np.exp(log_nu), mean, np.exp(log_sigma)).sum(0)
        total += log_normal(a, 15, 10) + log_normal(b, 0, 5)
        total += log_prior(stats.gamma(2, scale=10), log_nu)
        return total + log_prior(stats.halfnorm(0, 5), log_sigma)

    exact = stored("stack_loss", lambda: on_grid(log_joint, [2.5, 1, 17, 9], (27, 33), 13, 1e-3))
    return real(model, exact)
