"""What is known of NumPyro's distributions, without integrating them.

Only what is listed here is trusted, by its exact class and with the support that the class gives
it. Anything else is measured.
"""

from collections.abc import Iterator
from typing import Any

import jax.numpy as jnp
import numpy as np
from numpyro.distributions import constraints

from arviz_evidence.models.model import Kind

NORMALISED = """AsymmetricLaplace AsymmetricLaplaceQuantile Beta BetaProportion CAR Cauchy Chi2
Dirichlet Exponential Gamma GaussianRandomWalk GaussianStateSpace Gompertz Gumbel HalfCauchy
HalfNormal InverseGamma Kumaraswamy Laplace LKJ LKJCholesky Logistic LogNormal LogUniform
LowRankMultivariateNormal MatrixNormal MultivariateNormal MultivariateStudentT Normal Pareto
SoftLaplace StudentT Uniform VonMises Weibull ZeroSumNormal""".split()  # noqa: SIM905
_WRAPPERS = """ExpandedDistribution Independent MaskedDistribution LeftTruncatedDistribution
RightTruncatedDistribution TwoSidedTruncatedDistribution""".split()  # noqa: SIM905
# One to one from the whole line.
_BIJECTIONS = ("AffineTransform", "ExpTransform", "SigmoidTransform", "OrderedTransform")
_POINT_MASSES = ("Delta", "Hurdle", "Censored", "ZeroInflated")


def kind_of(fn: Any) -> Kind:
    """Judge a distribution by its class, and by all that it is built from. Masks are passed over.

    Point masses count as normalised here, as they are in a likelihood.
    """
    name = type(fn).__name__
    if not type(fn).__module__.startswith("numpyro."):
        return Kind.UNCHECKED
    if name == "ImproperUniform":
        return Kind.FLAT
    if name == "TransformedDistribution" and not _keeps_its_mass(fn):
        return max(kind_of(fn.base_dist), Kind.UNKNOWN)
    if name in (*_WRAPPERS, "TransformedDistribution") or name.startswith("Mixture"):
        return max(map(kind_of, _parts(fn)))
    is_known = name in NORMALISED or fn.support.is_discrete or has_point_masses(fn)
    return Kind.NORMALISED if is_known else Kind.UNKNOWN


def has_point_masses(fn: Any) -> bool:
    """Tell whether any part of a distribution gives single points a probability."""
    names = [type(part).__name__ for part in _with_parts(fn)]
    return any(word in name for name in names for word in _POINT_MASSES)


def has_another_support(fn: Any) -> bool:
    """Tell whether the user has given a distribution a support that is not its own.

    NumPyro's samplers then keep to that support, and nothing renormalises the density.
    """
    for part in _with_parts(fn):
        if "support" in vars(part) and type(part).__name__ != "ImproperUniform":
            return True
        if type(part).__name__ == "TransformedDistribution":
            first = part.transforms[0]
            is_affine = type(first).__name__ == "AffineTransform"
            if is_affine and _is_whole_line(part.base_dist.support) != _is_whole_line(first.domain):
                return True
            if any(not _is_whole_line(step.domain) for step in part.transforms[1:]):
                return _is_whole_line(part.base_dist.support) and _all_affine(part.transforms)
    return False


def mask_of(fn: Any) -> Any:
    """Return which of a distribution's terms count; True if it has no mask."""
    masks = [part._mask for part in _with_parts(fn) if type(part).__name__ == "MaskedDistribution"]
    return np.all(np.broadcast_arrays(True, *masks), axis=0)


def is_whole_line(fn: Any) -> bool:
    """Tell whether a distribution's support has no bounds at all."""
    return _is_whole_line(fn.support)


def is_logistic(fn: Any) -> bool:
    """Tell whether NumPyro reaches a distribution's support by its clipped logistic."""
    support = getattr(fn.support, "base_constraint", fn.support)
    return isinstance(support, constraints.interval | type(constraints.simplex))


def centre_of(fn: Any) -> Any:
    """Return a distribution's mean, or the middle of one that has none or is cut at both ends."""
    while type(fn).__name__ in ("Independent", "ExpandedDistribution", "MaskedDistribution"):
        fn = fn.base_dist
    if type(fn).__name__ == "TwoSidedTruncatedDistribution":
        return (fn.low + fn.high) / 2
    return fn.loc if type(fn).__name__.endswith(("Cauchy", "StudentT")) else fn.mean


def bounded_parameters(fn: Any) -> Iterator[tuple[Any, Any, Any]]:
    """Yield each parameter that has a bound, with its lowest and highest possible values."""
    for part in _with_parts(fn):
        if type(part).__name__ in ("Uniform", "TwoSidedTruncatedDistribution"):
            yield part.high, part.low, jnp.inf
        for name, constraint in part.arg_constraints.items():
            constraint = getattr(constraint, "base_constraint", constraint)
            lowest = getattr(constraint, "lower_bound", -np.inf)
            highest = getattr(constraint, "upper_bound", np.inf)
            is_bounded = np.isfinite(lowest).any() or np.isfinite(highest).any()
            if is_bounded and name in vars(part):
                yield getattr(part, name), lowest, highest


def _parts(fn: Any) -> list[Any]:
    if type(fn).__name__ == "MixtureSameFamily":
        return [fn.component_distribution]
    if type(fn).__name__ == "MixtureGeneral":
        return list(fn.component_distributions)
    is_listed = type(fn).__name__ in NORMALISED
    return [fn.base_dist] if hasattr(fn, "base_dist") and not is_listed else []


def _with_parts(fn: Any) -> Iterator[Any]:
    yield fn
    for part in _parts(fn):
        yield from _with_parts(part)


def _keeps_its_mass(fn: Any) -> bool:
    """Tell whether a transformed distribution is one on the whole line, mapped one to one."""
    last = type(fn.transforms[-1])
    is_bijection = last.__name__ in _BIJECTIONS and last.__module__.startswith("numpyro.")
    return is_bijection and is_whole_line(fn.base_dist) and _all_affine(fn.transforms[:-1])


def _all_affine(steps: list[Any]) -> bool:
    return all(type(step).__name__ == "AffineTransform" for step in steps)


def _is_whole_line(support: Any) -> bool:
    return isinstance(getattr(support, "base_constraint", support), type(constraints.real))
