"""What an estimator returns."""

from dataclasses import dataclass, field

from arviz_evidence.common.ndarrays import Array


@dataclass(frozen=True)
class Estimate:
    """A log integral and what is known of its error.

    Attributes
    ----------
    influence
        One value a draw, whose mean over the draws is the estimate's error to first order.
    weights
        Each draw's weight in the sum that the estimate rests on; their mean is one.
    proposal_variance
        The squared error from the estimator's own draws.
    statistics
        Numeric diagnostics, by their name in the result.
    curves
        Arrays for the plots, by name.
    """

    log_evidence: float
    influence: Array | None = None
    weights: Array | None = None
    proposal_variance: float = 0.0
    statistics: dict[str, float] = field(default_factory=dict)
    curves: dict[str, Array] = field(default_factory=dict)
