"""What is known of the operations from which PyMC derives densities.

Only what is listed here is trusted, by its exact class and with its library's own density. A class
that is new, renamed or subclassed is therefore measured. `tests/models/test_sweep.py` integrates
the distributions.
"""

from collections.abc import Iterator
from enum import Enum, auto
from inspect import isfunction
from typing import Any

from pymc.logprob.abstract import _logcdf, _logprob

_LIBRARIES = {"pymc", "pymc_extras", "pytensor"}


class Role(Enum):
    """How an operation bears on the integral of a density."""

    # Distributions. Those with parts, such as an init_dist, are as good as their parts.
    INDEPENDENT = auto()
    JOINT = auto()
    # The density is over a surface, in the measure of the default transform.
    SURFACE = auto()
    CLOSED_FORM = auto()
    FLAT = auto()
    # Operations on distributions.
    IDENTITY = auto()
    REARRANGES = auto()
    LINEAR = auto()
    ELEMENTWISE = auto()
    SPLICES = auto()
    SELECTS = auto()
    MIXES = auto()
    TRUNCATES = auto()
    COLLAPSES = auto()
    SCANS = auto()
    MARGINALISES = auto()
    # The density is the user's own.
    CUSTOM = auto()
    UNKNOWN = auto()


_CLASSES = {
    Role.INDEPENDENT: """
        AsymmetricLaplaceRV BernoulliRV BetaBinomialRV BetaClippedRV BetaRV BinomialRV CategoricalRV
        CauchyRV DiscreteUniformRV DiscreteWeibullRV ExGaussianRV ExponentialRV ExtGenParetoRV
        GammaRV GeneralizedPoissonRV GenExtremeRV GenParetoRV GeometricRV GumbelRV HalfCauchyRV
        HalfNormalRV HalfStudentTRV HyperGeometricRV InterpolatedRV InvGammaRV KumaraswamyRV
        LaplaceRV LogisticRV LogNormalRV MoyalRV NegBinomialRV NormalRV ParetoRV PoissonRV
        PolyaGammaRV RiceRV SkewNormalRV SkewStudentTRV StudentTRV TriangularRV TruncatedNormalRV
        UniformRV VonMisesRV WaldRV WeibullBetaRV
    """,
    Role.JOINT: """
        AutoRegressiveRV DirichletMultinomialRV DiscreteMarkovChainRV EulerMaruyamaRV GARCH11RV
        JointCategoricalRV KalmanFilterRV KroneckerNormalRV MatrixNormalRV MultinomialRV MvNormalRV
        MvStudentTRV PrecisionMvNormalRV RandomWalkRV StationaryVARRV
    """,
    Role.SURFACE: "DirichletRV StickBreakingWeightsRV WishartRV ZeroSumNormalRV",
    Role.CLOSED_FORM: "CARRV ICARRV LKJCorrRV _LKJCholeskyCovRV",
    Role.FLAT: "FlatRV HalfFlatRV",
    Role.IDENTITY: """
        MeasurableCheckAndRaise MeasurableDeepCopyOp MeasurableScalarFromTensor
        MeasurableSpecifyAssumptions MeasurableSpecifyShape MeasurableTensorFromXTensor
        MeasurableXTensorFromTensor
    """,
    Role.REARRANGES: """
        MeasurableCast MeasurableDimShuffle MeasurableIfElse MeasurableJoin MeasurableJoinDims
        MeasurableMakeVector MeasurableSplit MeasurableSplitDims PartialObservedRV
    """,
    Role.LINEAR: "MeasurableCumsum MeasurableMatMul",
    Role.ELEMENTWISE: "MeasurableTransform",
    Role.SPLICES: "MeasurableSwitchNonOverlapping",
    Role.SELECTS: "MeasurableMax MeasurableMaxDiscrete MeasurableSwitchMixture",
    Role.MIXES: "MixtureRV",
    Role.TRUNCATES: "TruncatedRV",
    Role.COLLAPSES: """
        CensoredRV DiracDelta DiracDeltaRV MeasurableBitwise MeasurableClip MeasurableComparison
        MeasurableRound _HurdleRV
    """,
    Role.SCANS: "MeasurableScan",
    Role.MARGINALISES: """
        MarginalDiscreteMarkovChainRV MarginalFiniteDiscreteRV NormalNormalMarginalRV
    """,
}
_ROLES = {name: role for role, names in _CLASSES.items() for name in names.split()}
# pymc_extras writes these as a CustomDist with a logp of its own.
_CUSTOM_DENSITIES = {"BetaNegativeBinomial.beta_negative_binomial_logp", "Skellam.skellam_logp"}


def role_of(op: Any) -> Role:
    """Look an operation up."""
    cls = type(op)
    densities = list(_functions(_logprob.dispatch(cls)))
    if not all(map(_is_from_library, densities)):
        return Role.CUSTOM
    if any(density.__qualname__ in _CUSTOM_DENSITIES for density in densities):
        return Role.INDEPENDENT
    if _is_from_library(cls) and cls.__name__ in _ROLES:
        return _ROLES[cls.__name__]
    # A subclass inherits the faults of its bases, but not their virtues.
    inherited = (_ROLES.get(name) for name in class_names(op))
    faults = (Role.FLAT, Role.COLLAPSES)
    return next((role for role in inherited if role in faults), _unlisted(op))


def has_custom_cdf(op: Any) -> bool:
    """Tell whether the user wrote the distribution function, by which a truncation divides."""
    return not all(map(_is_from_library, _functions(_logcdf.dispatch(type(op)))))


def class_names(op: Any) -> list[str]:
    """Name an operation's class and its bases."""
    return [cls.__name__ for cls in type(op).__mro__]


def _unlisted(op: Any) -> Role:
    is_custom = {"CustomDistRV", "CustomSymbolicDistRV"} & set(class_names(op))
    return Role.CUSTOM if is_custom and not getattr(op, "inline_logprob", False) else Role.UNKNOWN


def _is_from_library(thing: Any) -> bool:
    return (getattr(thing, "__module__", None) or "").partition(".")[0] in _LIBRARIES


def _functions(registered: Any) -> Iterator[Any]:
    """Yield a registered function, and those that it wraps."""
    yield registered
    for cell in getattr(registered, "__closure__", None) or ():
        function = getattr(cell.cell_contents, "__func__", cell.cell_contents)
        if isfunction(function):
            yield function
