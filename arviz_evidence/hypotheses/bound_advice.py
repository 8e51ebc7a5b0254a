"""Say what to write when a computed quantity is set to an end of its own range.

No density can be conditioned on such a value. But a free variable at one of its bounds may lead
there, as an infinite precision gives a scale of zero, and that variable can be fixed.
"""

import numpy as np

from arviz_evidence.common.layout import Points, take
from arviz_evidence.hypotheses.fixing import Fixing
from arviz_evidence.hypotheses.restriction import Limits
from arviz_evidence.models.model import Model


def advice_for(model: Model, equality: Limits, depth: float = 80.0) -> str:
    """Name the nulls that take a form to its value by a coordinate of `depth`; or an interval."""
    probes = take(model.draws, [0, -1])
    free = Fixing(model, {})
    distance = np.abs(free.forms(equality, probes) - equality.lower)
    sources = set().union(*map(model.sources, equality.names))
    nulls = []
    for name in model.continuous:
        for side in (-1, 1) if name in sources and model.terms[name].is_elementwise else ():
            points = probes | {name: np.full(probes[name].shape, side * depth)}
            if np.all(np.abs(free.forms(equality, points) - equality.lower) < 1e-6 * distance):
                nulls.append(f"'{name} = {_bound(model, name, points):g}'")
    if nulls:
        return f"Set the free variable that takes it there: {' or '.join(nulls)}."
    (label,) = equality.labels
    value = equality.lower[0]
    reach = float(f"{np.median(distance) / 10:.1g}")
    return f"Test an interval, as in '{value - reach:g} < {label} < {value + reach:g}'."


def _bound(model: Model, name: str, points: Points) -> float:
    """Return the bound that a variable has all but reached."""
    coordinate = float(points[name].flat[0])
    value = float(model.value(name, points).flat[0])
    if value == coordinate or abs(value) > 1e20:
        return float(np.sign(value) * np.inf)
    return round(value, 12) + 0.0
