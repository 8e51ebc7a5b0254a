"""Allow for the mass in a funnel's neck, past the last draw.

In most tails the density falls. In a neck it rises, while the width shrinks until a sampler's
steps no longer fit. The draws then end early, the reference ends with them, and every method
leaves out the same mass without a trace in its ratios.
"""

import numpy as np

from arviz_evidence.autocorrelation import standardise, thinned
from arviz_evidence.diagnostics.check import Check
from arviz_evidence.sample import Array, Indices, Sample

_SEARCHED_DRAWS = 4000
_TAIL_SHARE = 0.02
# How far the log density must rise in a tail, in its standard deviations, for a possible neck
# and for a clear one; and in standard errors, since there are many tails to try.
_POSSIBLE, _CLEAR, _SIGNIFICANT = 0.7, 1.5, 3.5
# Pairs of tail shares through which an exponential is drawn.
_ANCHORS = ((0.1, 0.02), (0.04, 0.008))
# Draws thin out before they end, so the mass missed exceeds that of the exponential. In centred
# hierarchies of 4 to 30 groups under NUTS it was typically this many times as much.
_THINNING = 4.0
_TOLERATED_MASS = 0.03


def check_necks(sample: Sample, efficiency: float, mode: Indices | None) -> Check:
    """Add a neck's unseen mass to the error; flag it if it is large or the sampler diverged."""
    rows = thinned(sample.n_draws, _SEARCHED_DRAWS)
    series = np.column_stack([sample.points[rows], sample.log_posterior.ravel()[rows]])
    series = standardise(series[None], None if mode is None else mode[None, rows])[0].T
    count = max(int(_TAIL_SHARE * len(rows)), 5)
    order = np.argpartition(series[:-1], [count, -count], axis=1)
    rises = np.array(
        [series[-1][end].mean(axis=1) for end in (order[:, :count], order[:, -count:])]
    )
    noise = 1 / np.sqrt(count * min(efficiency * sample.n_draws / len(rows), 1))
    side, column = np.unravel_index(rises.argmax(), rises.shape)
    if rises[side, column] < max(_POSSIBLE, min(_SIGNIFICANT * noise, _CLEAR)):
        return Check()

    values = standardise(sample.points[None, :, [column]], None if mode is None else mode[None])
    mass = _THINNING * _share_below_lowest(-values.ravel() if side else values.ravel())
    neck = (
        f"The posterior narrows to a funnel at {'high' if side else 'low'} {sample.labels[column]}"
    )
    if rises[side, column] > _CLEAR and (sample.divergences or mass > _TOLERATED_MASS):
        problem = (
            f"{neck}, and the sampler {'diverges' if sample.divergences else 'stops'} before its "
            "end, so the estimate is too low. Reparameterise: non-centre a hierarchy, or centre "
            "one that is non-centred."
        )
        return Check(problems=(problem,), variance=mass**2)
    note = f"{neck}; the error allows for {mass:.2%} of the mass beyond the last draw."
    return Check(notes=(note,), variance=mass**2)


def _share_below_lowest(values: Array) -> float:
    """Extend the lower tail as an exponential, and return its mass below the lowest value."""
    shares = []
    for inner, outer in _ANCHORS:
        start, end = np.quantile(values, [inner, outer])
        shares.append(outer * (outer / inner) ** ((end - values.min()) / (start - end + 1e-300)))
    return float(max(shares))
