"""A costly Hessian from one difference of gradients, by empirical interpolation.

As theta varies, the Hessian stays near a space of few dimensions: exactly so in a linear mixed
model, where it is a sum of fixed matrices. A few whole Hessians give a basis of that space, and one
product with a vector then gives the coefficients (Barrault et al. 2004; Everson and Sirovich 1995).
"""

from dataclasses import dataclass

import numpy as np

from arviz_evidence.common.ndarrays import Array, PointFunction
from arviz_evidence.reference.latent.curvature import STEP, Curvature

# Relative to the Hessian: a part this small changes no weight, even over many thousand variables.
_NEGLIGIBLE = 1e-4
# Arbitrary: past this miss, or any miss if it is dense, the result is often not positive away from
# the points taken.
_USABLE, _REPEATS = 0.03, 2


@dataclass(frozen=True)
class Interpolated(Curvature):
    """A `Curvature` that costs one gradient.

    Attributes
    ----------
    direction
        The vector, in standard deviations, by which the Hessian is multiplied.
    basis, fit
        (term, entry) values; and the (row, term) least-squares map from that product.
    """

    direction: Array
    basis: Array
    fit: Array

    @property
    def n_colours(self) -> int:
        """The gradients that one Hessian costs."""
        return 1

    def at(self, gradient: PointFunction, points: Array, slopes: Array) -> Array:
        """Return the (n, entry) values at `points`, where the `gradient` is `slopes`."""
        moved = points.copy()
        moved[:, self.columns] += STEP * self.scale * self.direction
        products = (slopes - gradient(moved)) * (self.scale / STEP)
        # Row by row, so that the rounding does not depend on the batch.
        return np.array([product @ self.fit @ self.basis for product in products])


def interpolated(
    whole: Curvature, gradient: PointFunction, points: Array, rng: np.random.Generator
) -> Interpolated | None:
    """Take Hessians at `points` until they add nothing new; None if the last still add much."""
    rows, columns, d = whole.pattern.rows, whole.pattern.columns, len(whole.scale)
    units = whole.scale[rows] * whole.scale[columns]
    terms, misses = np.zeros((0, len(rows))), []
    for point in points[:, None]:
        values = np.nan_to_num(whole.at(gradient, point, gradient(point))[0], posinf=0, neginf=0)
        new = values * units
        size = np.linalg.norm(new)
        for _ in range(2):  # A second pass removes the rounding of the first.
            new -= (terms @ new) @ terms
        misses.append(np.linalg.norm(new) / (size or 1.0))
        if misses[-1] > _NEGLIGIBLE:
            terms = np.vstack([terms, new / np.linalg.norm(new)])
        elif max(misses[-_REPEATS:]) <= _NEGLIGIBLE:
            break
    is_dense = 2 * len(rows) > d * d
    if np.median(misses[-_REPEATS - 1 :]) > (_NEGLIGIBLE if is_dense else _USABLE):
        return None
    direction, is_off = rng.choice([-1.0, 1.0], d), rows != columns
    products = [
        np.bincount(rows, term * direction[columns], d)
        + np.bincount(columns, term * direction[rows] * is_off, d)
        for term in terms
    ]
    fit = np.linalg.pinv(np.reshape(products, (len(terms), d)))
    return Interpolated(**vars(whole), direction=direction, basis=terms / units, fit=fit)
