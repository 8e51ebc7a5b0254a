"""Find the constant of each prior that is not known to integrate to one."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpyro import distributions
from scipy import special

from arviz_evidence.common.layout import Layout, take
from arviz_evidence.common.ndarrays import Array, spread_of
from arviz_evidence.errors import EvidenceError
from arviz_evidence.findings import Findings, correction, problem_if
from arviz_evidence.models.adaptive_importance import adapted_draws
from arviz_evidence.models.joint import Joint

# NumPyro's own classes that are normalised over their stated support. Any other is measured.
_NORMALISED = """AsymmetricLaplace AsymmetricLaplaceQuantile Beta BetaProportion Cauchy Chi2
Dirichlet Exponential Gamma GaussianRandomWalk Gompertz Gumbel HalfCauchy HalfNormal InverseGamma
Kumaraswamy Laplace LKJ LKJCholesky Logistic LogNormal LogUniform LowRankMultivariateNormal
MatrixNormal MultivariateNormal MultivariateStudentT Normal Pareto SoftLaplace StudentT Uniform
VonMises Weibull ZeroSumNormal""".split()  # noqa: SIM905
_WRAPPERS = ("ExpandedDistribution", "Independent")
_TRUNCATIONS = tuple(f"{side}TruncatedDistribution" for side in ("Left", "Right", "TwoSided"))
# One to one from the whole line.
_BIJECTIONS = tuple(f"{name}Transform" for name in ("Affine", "Exp", "Sigmoid", "Ordered"))
_POINT_MASSES = ("Delta", "Hurdle", "Censored", "ZeroInflated")
# Nodes in asinh of the distance from the posterior, in its spreads.
_NODES = np.linspace(-30, 30, 4001)
# Arbitrary: a prior with this share of its mass at such values has no integral worth the name.
_HUGE, _RUNAWAY_SHARE = 1e40, 0.01
_NEGLIGIBLE, _AIMED_ERROR, _USABLE_ERROR = 1e-4, 0.002, 0.02
_MOST_DRAWS, _MOST_DIMENSIONS = 200_000, 60
_DIVERGENT = np.inf, 0.0


def is_normalised(fn: Any) -> bool:
    """Tell whether a distribution is known to integrate to one over its support."""
    name = type(fn).__name__
    if not type(fn).__module__.startswith("numpyro."):
        return False
    if name in _WRAPPERS + _TRUNCATIONS:
        return is_normalised(fn.base_dist)
    if name == "MaskedDistribution":
        return bool(np.all(fn._mask)) and is_normalised(fn.base_dist)
    if name == "MixtureSameFamily":
        return is_normalised(fn.component_distribution)
    if name == "TransformedDistribution":
        support = getattr(fn.base_dist.support, "base_constraint", fn.base_dist.support)
        kinds = [type(step) for step in fn.transforms]
        is_whole = support is distributions.constraints.real and all(
            kind.__name__ == "AffineTransform" for kind in kinds[:-1]
        )
        is_own = kinds[-1].__name__ in _BIJECTIONS and kinds[-1].__module__.startswith("numpyro.")
        return is_whole and is_own and is_normalised(fn.base_dist)
    return name in _NORMALISED or bool(fn.support.is_discrete)


def refuse_point_masses(name: str, fn: Any) -> None:
    """Refuse a continuous prior that gives single points a probability."""
    while fn is not None:
        if any(word in type(fn).__name__ for word in _POINT_MASSES):
            raise EvidenceError(
                f"The prior of {name} puts mass on single points, which a sampler of densities "
                "never visits. Write the point mass with a Bernoulli indicator."
            )
        fn = getattr(fn, "base_dist", None)


def normalise(
    joint: Joint, flat: Sequence[str], allow_improper: bool, rng: np.random.Generator
) -> Findings:
    """Measure the priors that are not plain. Those in `flat` are known to need a factor."""
    priors, findings, improper = joint.priors, Findings(), list[str]()
    pending = {name for name in priors if name not in joint.draws}
    own = {
        name: _DIVERGENT if name in flat else _own_mass(joint, name, rng)
        for name in joint.draws
        if not priors[name].is_plain
    }
    moving = [name for name, mass in own.items() if mass is None]
    for names in _coupled(joint, [*moving, *sorted(pending)]):
        masses = {name: own.pop(name) for name in names if name in own}
        mass = _joint_mass(joint, names, {}, rng)
        if mass == _DIVERGENT:
            improper += list(masses) or [name for name in names if name in joint.draws]
        else:
            findings += _recorded(mass, f"the prior of {', '.join(names)}, as a whole")
    for name, alone in own.items():
        if alone == _DIVERGENT:
            improper.append(name)
        elif alone is not None:
            findings += _recorded(alone, f"the prior of {name}")
    if improper and not allow_improper:
        raise EvidenceError(
            f"The prior of {', '.join(improper)} is improper or has no known constant, so the "
            "model has no evidence. Use a proper prior; if a numpyro.factor is that prior, name "
            "it in prior_potentials. If every model compared has that same prior, its constant "
            "cancels in the Bayes factor: then pass allow_improper=True."
        )
    labels = Layout({name: joint.draws[name].shape[1:] for name in improper}).labels
    moving = [name for name in moving if name not in improper]
    return (
        findings
        + Findings(improper_priors=tuple(improper), improper_elements=labels)
        + problem_if(
            moving,
            f"The total mass of the prior of {', '.join(moving)} depends on its parents, so those "
            "were not sampled under the priors written. The value is for the prior as sampled, "
            "normalised as a whole. Include the constant in its log_prob.",
        )
    )


def _own_mass(joint: Joint, name: str, rng: np.random.Generator) -> tuple[float, float] | None:
    """Return a prior's log mass and its error; None if that depends on its parents."""
    parents = sorted(joint.priors[name].parents)
    rows = [0]
    for draws in (joint.draws[parent] for parent in parents):
        sums = draws.reshape(len(draws), -1).sum(axis=1)
        rows += [int(sums.argmin()), int(sums.argmax())]
    masses = []
    for row in dict.fromkeys(rows[:7]):
        given = take({parent: joint.draws[parent] for parent in parents}, row)
        is_elementwise = joint.priors[name].is_elementwise
        masses.append(
            _by_quadrature(joint, name, given)
            if is_elementwise
            else _joint_mass(joint, [name], given, rng)
        )
    values, errors = np.transpose(masses)
    if np.isinf(values).any():
        return _DIVERGENT
    if np.ptp(values) > _NEGLIGIBLE + 5 * errors.max():
        return None
    return float(values.mean()), float(errors.max())


def _by_quadrature(joint: Joint, name: str, given: dict[str, Array]) -> tuple[float, float]:
    draws = joint.draws[name]
    flat = draws.reshape(len(draws), -1)
    scale = spread_of(flat)
    nodes = np.median(flat, axis=0) + scale * np.sinh(_NODES)[:, None]
    points = _beside(given, {name: nodes.reshape(-1, *draws.shape[1:])})
    terms = joint.log_prior(name, points).reshape(nodes.shape)
    terms = np.where(np.isfinite(terms), terms, -np.inf)
    terms += np.log(scale * np.cosh(_NODES)[:, None] * (_NODES[1] - _NODES[0]))
    is_far = (
        _is_far(joint.value(name, points).reshape(nodes.shape)) | (np.abs(_NODES) > 27)[:, None]
    )
    if ((special.softmax(terms, axis=0) * is_far).sum(axis=0) > _RUNAWAY_SHARE).any():
        return _DIVERGENT
    fine, *coarse = (special.logsumexp(x, axis=0) for x in (terms, terms[::2], terms[1::2]))
    return float(fine.sum()), float(np.abs(coarse[0] - coarse[1]).sum() / 2)


def _joint_mass(
    joint: Joint, names: Sequence[str], given: dict[str, Array], rng: np.random.Generator
) -> tuple[float, float]:
    layout = Layout({name: joint.draws[name].shape[1:] for name in names if name in joint.draws})

    def log_density(matrix: Array) -> Array:
        points = _beside(given, layout.split(matrix) or take(joint.draws, [0]))
        total = sum(joint.log_prior(n, points).reshape(len(matrix), -1).sum(axis=1) for n in names)
        return np.where(np.isfinite(total), total, -np.inf)

    if not layout.size:
        return float(log_density(np.zeros((1, 0)))[0]), 0.0
    if layout.size > _MOST_DIMENSIONS or any(joint.priors[name].is_discrete for name in names):
        return _DIVERGENT
    try:
        found = adapted_draws(log_density, layout.join(joint.draws), _AIMED_ERROR, _MOST_DRAWS, rng)
    except (np.linalg.LinAlgError, ValueError):  # The proposal has overflowed.
        found = None
    if found is None:
        return _DIVERGENT
    points, weights = _beside(given, layout.split(found[1])), special.softmax(found[2])
    for name in layout.shapes:
        is_far = _is_far(joint.value(name, points)).reshape(len(weights), -1).any(axis=1)
        if weights @ is_far > _RUNAWAY_SHARE:
            return _DIVERGENT
    log_mean = special.logsumexp(found[2]) - np.log(len(weights))
    return float(log_mean), float(weights.std() * np.sqrt(len(weights)))


def _is_far(values: Array) -> Array:
    return ~(np.abs(values) < _HUGE) | ((np.abs(values) < 1 / _HUGE) & (values != 0))


def _beside(given: dict[str, Array], points: dict[str, Array]) -> dict[str, Array]:
    n = len(next(iter(points.values())))
    return {name: np.broadcast_to(x, (n, *np.shape(x))) for name, x in given.items()} | points


def _coupled(joint: Joint, seeds: Sequence[str]) -> list[list[str]]:
    """Group terms with their ancestors into independent sets."""
    groups: list[set[str]] = []
    for seed in seeds:
        group = {seed}
        while more := set().union(*(joint.priors[name].parents for name in group)) - group:
            group |= more
        groups = [g for g in groups if not g & group] + [
            group.union(*(g for g in groups if g & group))
        ]
    return [[name for name in joint.priors if name in group] for group in groups]


def _recorded(mass: tuple[float, float], subject: str) -> Findings:
    log_value, error = mass
    findings = problem_if(
        not error <= _USABLE_ERROR,
        f"The constant of {subject} could not be found precisely. Write that prior with NumPyro's "
        "own distributions.",
    )
    if max(abs(log_value), error) > _NEGLIGIBLE:
        findings += correction(f"normalises {subject}", -log_value, error)
    return findings
