"""The functions of earlier coordinates on which a later one's mean and scale may depend.

An atom is a normalised Hermite polynomial of one coordinate, numbered
``1 + (degree - 1) * d + coordinate``; atom 0 is the constant. A feature is the product of
two atoms.
"""

from functools import lru_cache

import numpy as np

from arviz_evidence.common.ndarrays import Array, Indices
from arviz_evidence.reference.flow.layer import Columns

MAX_DEGREE = 4
# Where each degree stops growing, so that no polynomial runs away outside the draws.
_REACH = (np.inf, 6.0, 3.5, 3.5)


def hermite(w: Columns, degree: int) -> Array:
    """Return the Hermite polynomial with unit variance under a standard normal."""
    if degree == 1:
        return w
    w = np.clip(w, -_REACH[degree - 1], _REACH[degree - 1])
    square = w * w
    if degree == 2:
        return (square - 1) / 2**0.5
    if degree == 3:
        return w * (square - 3) / 6**0.5
    return (square * (square - 6) + 3) / 24**0.5


def evaluate_features(features: Indices, w: Columns) -> Array:
    """Return the (m, 2) `features` at the (d, n) points, as (m, n)."""
    values = _atoms(features[:, 0], w)
    paired = features[:, 1] > 0
    if paired.any():
        values[paired] *= _atoms(features[paired, 1], w)
    return values


def _atoms(atoms: Indices, w: Columns) -> Array:
    degrees, coordinates = np.divmod(atoms - 1, len(w))
    values = w[coordinates]
    values[atoms == 0] = 1
    for degree in set(degrees[degrees > 0]):
        chosen = degrees == degree
        values[chosen] = hermite(values[chosen], degree + 1)
    return values


def parents(features: Indices, d: int) -> Indices:
    """Return the coordinate of each atom, or -1 for the constant."""
    return np.where(features > 0, (features - 1) % d, -1)


@lru_cache(maxsize=8)
def candidate_features(
    d: int,
    quadratic: int = 0,
    all_degrees_up_to: int = 64,
    all_pairs_up_to: int = 24,
    n_leading: int = 8,
    n_curved: int = 4,
    n_slopes: int = 2,
) -> Indices:
    """List the features on offer: the constant, the d - 1 linear ones, then the rest.

    Costlier features are offered only for the leading coordinates, which matter most.

    Parameters
    ----------
    d, quadratic
        The number of coordinates, and that of the leading ones whose products must all be included.
    all_degrees_up_to, all_pairs_up_to
        Up to these dimensions each coordinate has every degree, and each pair a product.
    n_leading
        Beyond them, this many coordinates have those.
    n_curved
        The coordinates whose pairs also have products of higher degree.
    n_slopes
        Those that can change the slope on any coordinate, as a time series' parameters do.
    """

    def atom(coordinate: int, degree: int) -> int:
        return 1 + (degree - 1) * d + coordinate

    last = d - 1
    features = [(0, 0)]
    for degree in range(1, MAX_DEGREE + 1):
        count = last if degree <= 2 or d <= all_degrees_up_to else n_leading
        features += [(atom(k, degree), 0) for k in range(count)]
    paired = last if d <= all_pairs_up_to else max(quadratic, n_leading)
    features += [(atom(i, 1), atom(k, 1)) for k in range(paired) for i in range(k)]
    features += [(atom(i, 1), atom(k, 1)) for k in range(paired, last) for i in range(n_slopes)]
    features += [
        (atom(i, a), atom(k, b))
        for k in range(min(last, n_curved))
        for i in range(k)
        for a, b in ((2, 1), (1, 2), (3, 1), (1, 3))
    ]
    return np.array(features, dtype=np.intp)
