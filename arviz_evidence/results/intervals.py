"""Normal intervals from Monte Carlo errors."""

from typing import Any

from scipy import special


def half_width(ci_prob: float, mcse: Any) -> Any:
    """Return how far an interval of probability `ci_prob` reaches on each side of its estimate."""
    return float(special.ndtri((1 + ci_prob) / 2)) * mcse
