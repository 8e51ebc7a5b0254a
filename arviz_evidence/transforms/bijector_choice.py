"""Choose the bijectors that leave the posterior nearest to a Gaussian.

A bijector's score is the mean log density of a column's draws under a Gaussian fitted to their
images, with the Jacobian. Each column first takes its best. It goes back to its mildest if, given
the other columns, the best turns out to bend a straight ridge.
"""

from collections.abc import Sequence

import numpy as np

from arviz_evidence.common.ndarrays import Array
from arviz_evidence.transforms.bijectors import Bijector, Log, Logit, Probit, TruncatedProbit

# The bijectors open to a column with their scores, the mildest first. None leaves it as it is.
Scored = list[tuple[Bijector | None, float]]


def bijector_options(
    values: Array,
    limits: Sequence[float],
    binding: Sequence[bool],
    extremes: Sequence[float],
    least_range: float = 0.1,
) -> Scored:
    """Score the bijectors that respect the `binding` limits and perhaps use the others.

    Parameters
    ----------
    values
        Shape (n,): some draws of the column.
    limits, binding, extremes
        For the lower and the upper side: the end, whether it binds, and the last draw.
    least_range
        No log or logit bends a column whose range is below this share of its distance from the end.
    """
    span = extremes[1] - extremes[0]
    ends: list[list[float]] = []
    for limit, binds, extreme, open_end in zip(
        limits, binding, extremes, (-np.inf, np.inf), strict=True
    ):
        # Zero and one shape a parameter from afar; the walls of a wide box do not.
        reach = span / least_range if limit in (0, 1) else span / 2
        if binds:
            # Draws that were rounded onto or past the end are just inside it.
            on_end = np.sign(open_end) * (limit - extreme) <= 0
            ends.append([_just_past(values, extreme, np.sign(open_end)) if on_end else limit])
        else:
            ends.append([open_end, limit] if 0 < abs(limit - extreme) < reach else [open_end])

    bijectors: list[Bijector | None] = [None]
    if any(binding):
        bijectors = [TruncatedProbit.fit(values, ends[0][0], ends[1][0])]
    for lower in ends[0]:
        for upper in ends[1]:
            if np.isfinite(lower) and np.isfinite(upper):
                bijectors += [Logit(lower, upper), Probit(lower, upper)]
            elif np.isfinite(lower) or np.isfinite(upper):
                bijectors.append(Log(lower, upper))
    if len(bijectors) == 1:
        return [(bijectors[0], 0.0)]
    return [(bijector, _score(values, bijector)) for bijector in bijectors]


def best_option(options: Scored, least_gain: float = 0.001) -> Bijector | None:
    """Take the best bijector for a column on its own; a gain under `least_gain` is noise."""
    best, best_score = options[0]
    for bijector, score in options[1:]:
        if score > best_score + least_gain:
            best = bijector
            best_score = score
    return best


def choose_bijectors(
    subset: Array, options: Sequence[Scored], most_loss: float = 0.02
) -> list[Bijector | None]:
    """Take each column's best bijector, or its mildest where the best would bend a ridge.

    That is where it costs over `most_loss` in score, given the other columns of the (n, d) draws.
    """
    best = [best_option(choices) for choices in options]
    mildest = [choices[0][0] for choices in options]
    if best == mildest or subset.shape[1] == 1:
        return best
    loss = _conditional_scores(subset, [None] * len(best)) - _conditional_scores(subset, best)
    return [
        mild if lost > most_loss else bijector
        for bijector, mild, lost in zip(best, mildest, loss, strict=True)
    ]


def _just_past(values: Array, extreme: float, outward: float) -> float:
    """Return a point beyond `extreme` by less than the distance to the next value."""
    distances = np.abs(values - extreme)
    step = distances[distances > 0].min(initial=np.ptp(values) or 1.0) / 2
    return float(extreme + outward * max(step, np.spacing(abs(extreme))))


def _apply(values: Array, bijector: Bijector | None) -> tuple[Array, float]:
    """Return the standardised mapped values and their score, up to a constant."""
    with np.errstate(all="ignore"):
        mapped, log_slope = (
            (values, np.zeros(1)) if bijector is None else bijector.unconstrain(values)
        )
        mapped = mapped - mapped.mean()
        size = np.abs(mapped).max()
        spread = size * np.sqrt(np.mean((mapped / size) ** 2))
        score = float(-np.log(spread) - log_slope.mean())
        return (mapped / spread, score) if np.isfinite(score) else (np.zeros(len(values)), -np.inf)


def _score(values: Array, bijector: Bijector | None, handicap: float = 0.004) -> float:
    """Score a bijector.

    TruncatedProbit is slow, and logs suit the scales of a hierarchy, so it has a `handicap`.
    """
    return _apply(values, bijector)[1] - handicap * isinstance(bijector, TruncatedProbit)


def _conditional_scores(subset: Array, bijectors: Sequence[Bijector | None]) -> Array:
    """Score each column given all the others."""
    columns, scores = zip(*map(_apply, subset.T, bijectors), strict=True)
    standard = np.array(columns)
    correlation = standard @ standard.T / len(subset) + 1e-12 * np.eye(len(bijectors))
    return np.maximum(scores, -1e300) + 0.5 * np.log(np.abs(np.diag(np.linalg.inv(correlation))))
