"""Allow for the mass in a funnel's neck, past the last draw.

In most tails the density falls. In a neck it rises, while the width shrinks until a sampler's
steps no longer fit. The draws then end early, the reference ends with them, and every method
leaves out the same mass.
"""

import numpy as np

from arviz_evidence.common.autocorrelation import standardise
from arviz_evidence.common.ndarrays import Array, Indices, thinned
from arviz_evidence.findings import Findings, note_if, problem
from arviz_evidence.sample import Sample

_SEARCHED_DRAWS = 4000
_TAIL_SHARE, _TIP_SHARE = 0.02, 0.005  # Arbitrary.
# How far the log density must rise in a tail, in its standard deviations, for a possible neck
# and for a clear one; and in standard errors, since there are many tails to try.
_POSSIBLE, _CLEAR, _SIGNIFICANT = 0.7, 1.5, 3.5  # Arbitrary.
# Against a plain edge it rises by about 1 at most.
_LEAST_RISE = 2.0
# Two tail shares through which an exponential is drawn, and a factor on its mass past the last
# draw. Draws thin out before they end; the factors are typical of what NUTS then misses in
# centred hierarchies of 4 to 30 groups. A clear neck may be thinned from far inside.
_EXTENSIONS = ((0.1, 0.02, 4.0), (0.04, 0.008, 4.0))
_FROM_THE_BODY = (0.5, 0.2, 2.0)
# A reference whose log ratios stay well within this at the tip goes on as the posterior does.
_LOST_TRACK = 0.4  # Arbitrary.
_NOTED_MASS, _TOLERATED_MASS = 0.002, 0.03  # Arbitrary.


def check_funnel(
    sample: Sample, log_ratio: Array, efficiency: float, mode: Indices | None
) -> tuple[Findings, float]:
    """Return a neck's unseen mass; flag it if it is large or the sampler diverged."""
    rows = thinned(sample.n_draws, _SEARCHED_DRAWS)
    series = np.column_stack([sample.points[rows], sample.log_posterior.ravel()[rows]])
    series = standardise(series[None], None if mode is None else mode[None, rows])[0].T
    count = max(int(_TAIL_SHARE * len(rows)), 5)
    order = np.argpartition(series[:-1], [count, -count], axis=1)
    rises = series[-1][np.array([order[:, :count], order[:, -count:]])].mean(axis=-1)
    noise = 1 / np.sqrt(count * min(efficiency * sample.n_draws / len(rows), 1))
    side, column = np.unravel_index(rises.argmax(), rises.shape)
    rise, spread = rises[side, column], sample.log_posterior.ravel()[rows].std()
    if rise < max(_POSSIBLE, min(_SIGNIFICANT * noise, _CLEAR)) or rise * spread < _LEAST_RISE:
        return Findings(), 0.0

    values = standardise(sample.points[None, :, [column]], None if mode is None else mode[None])
    mass = _mass_below_lowest(-values.ravel() if side else values.ravel(), log_ratio, rise > _CLEAR)
    end = "high" if side else "low"
    neck = f"The posterior narrows to a funnel at {end} {sample.labels[column]}"
    if rise > _CLEAR and (sample.divergences or mass > _TOLERATED_MASS):
        return problem(
            f"{neck}, and the sampler {'diverges' if sample.divergences else 'stops'} before its "
            "end, so the estimate may be too low. Reparameterise: non-centre a hierarchy, or "
            "centre one that is non-centred."
        ), mass
    text = f"{neck}; the error allows for {mass:.1%} of the mass past the last draw."
    return note_if(mass > _NOTED_MASS, text), mass


def _mass_below_lowest(values: Array, log_ratio: Array, is_clear: bool) -> float:
    """Extend the lower tail past the lowest value, as far as the reference does not."""
    masses = []
    for inner, outer, factor in (*_EXTENSIONS, _FROM_THE_BODY) if is_clear else _EXTENSIONS:
        start, end = np.quantile(values, [inner, outer])
        steps = (end - values.min()) / (start - end + 1e-300)
        masses.append(factor * outer * (outer / inner) ** steps)
    tip = log_ratio[values <= np.quantile(values, _TIP_SHARE)]
    misfit = np.median(np.abs(tip - np.median(log_ratio)))
    return float(max(masses) * min(misfit / _LOST_TRACK, 1))
