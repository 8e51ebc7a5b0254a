"""Look for a Potential that the sampler's log density cannot show, since it cancels a Jacobian.

PyMC samples a positive variable x as log x, which adds log x to its density. A Potential of
-log x takes that away again, and x then looks as if it had no bound.
"""

from collections.abc import Sequence

import numpy as np

from arviz_evidence.common.ndarrays import Array, thinned
from arviz_evidence.inputs.checks.extent import Extents


def cancelled_jacobians(
    log_posterior: Array,
    extents: Extents,
    positive: Sequence[int],
    flat: Sequence[int],
    wide: float = 0.5,
    most_columns: int = 32,
) -> tuple[list[int], list[int]]:
    """Return the columns that seem to have lost a Jacobian, and flat ones that cannot be judged.

    Parameters
    ----------
    log_posterior, extents
        The (row,) stored density at the draws of `extents`.
    positive, flat
        The columns whose prior shows that they are bounded by zero, and those whose prior is flat.
    wide
        Such a Potential moves log x by its variance. Past this standard deviation that is ten
        errors of the mean of 400 effective draws, which the estimate's own checks see.
    most_columns
        The most flat columns whose skew is examined.
    """
    points = extents.points

    def is_hidden(column: int) -> bool:
        x = points[:, column]
        return bool(
            np.isinf(extents.sampled[column, 0])
            and x.min() > 0
            and np.log(x).std() < wide
            and not (extents.stated[column] and extents.given[column, 0] != 0)
        )

    found = [column for column in positive if is_hidden(column)]
    unsure = [column for column in flat if is_hidden(column)]
    examined = set(np.take(unsure, thinned(len(unsure), most_columns))) if unsure else set()
    for column in unsure:
        if extents.stated[column] or (
            column in examined and _leans_on_zero(points, log_posterior, column)
        ):
            found.append(column)
    return found, [column for column in unsure if column not in found]


def _leans_on_zero(
    points: Array,
    log_posterior: Array,
    column: int,
    least_lean: float = 1.5,
    errors: float = 4.0,
    n_rows: int = 2000,
    most_crossed: int = 20,
) -> bool:
    """Tell whether the density along a column is as skewed as one that ends at zero.

    At its peak, a log x - b x^k has a third derivative of (3 - k) / x times minus its second. That
    factor is 2 for a rate, 4 for a variance, 5 for a scale, and 0 for a normal mean. It must exceed
    `least_lean`, and the cubic term so many of its standard `errors`. The regression takes `n_rows`
    draws, and the products of the other columns if they number at most `most_crossed`.
    """
    rows = thinned(len(points), max(n_rows, 4 * points.shape[1]))
    x = points[rows, column]
    y = log_posterior[rows]
    u = (x - x.mean()) / x.std()
    others = np.delete(points[rows], column, axis=1)
    others = others[:, np.ptp(others, axis=0) > 0]
    others = (others - others.mean(axis=0)) / others.std(axis=0)
    # What is left of the others given u, whitened.
    z = np.linalg.qr(np.c_[np.ones(len(u)), u, others])[0][:, 2:] * np.sqrt(len(u))
    radius = (z**2).sum(axis=1)
    features = [u**3, u**2, u, np.ones(len(u)), u**4, u**5, radius, u * radius, u**2 * radius]
    if z.shape[1] <= most_crossed:
        first, second = np.triu_indices(z.shape[1])
        features += [*z.T, *(u * z.T), *(u**2 * z.T), *(z[:, first] * z[:, second]).T]
    design = np.transpose(features)
    inverse = np.linalg.pinv(design)
    weights = inverse @ y
    # White's standard error, since what is left grows in the tails.
    error = np.linalg.norm(inverse[0] * (y - design @ weights))
    lean = -3 * weights[0] / weights[1] * x.mean() / x.std()
    return bool(weights[0] > errors * error and lean > least_lean)
