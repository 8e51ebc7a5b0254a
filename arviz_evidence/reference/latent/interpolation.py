"""A costly Hessian from one difference of gradients, by empirical interpolation.

As theta varies, the Hessian stays near a space of few dimensions: exactly so in a linear mixed
model, where it is a sum of fixed matrices. A few whole Hessians give a basis of that space, and one
product with a vector then gives the coefficients (Barrault et al. 2004; Everson and Sirovich 1995).
"""

from dataclasses import dataclass

import numpy as np

from arviz_evidence.common.ndarrays import Array, PointFunction
from arviz_evidence.reference.latent.curvature import STEP, Curvature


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
    whole: Curvature,
    gradient: PointFunction,
    points: Array,
    rng: np.random.Generator,
    negligible: float = 1e-4,
    repeats: int = 2,
    usable: float = 0.03,
) -> Interpolated | None:
    """Take Hessians at `points` until they add nothing new; None if the last still add much.

    Parameters
    ----------
    whole, gradient, points
        How to take a Hessian, and at which (n, d) points.
    negligible, repeats
        The basis is complete once so many Hessians in a row each add less than this share of
        themselves. So small a part changes no weight, even over many thousand variables.
    usable
        The share that the last may still add. Past it, or past `negligible` if the Hessian is
        dense, the result is often not positive away from the points taken.
    """
    rows = whole.pattern.rows
    columns = whole.pattern.columns
    d = len(whole.scale)
    units = whole.scale[rows] * whole.scale[columns]
    terms = np.zeros((0, len(rows)))
    misses = []
    for point in points[:, None]:
        values = np.nan_to_num(whole.at(gradient, point, gradient(point))[0], posinf=0, neginf=0)
        new = values * units
        size = np.linalg.norm(new)
        for _ in range(2):  # A second pass removes the rounding of the first.
            new -= (terms @ new) @ terms
        misses.append(np.linalg.norm(new) / (size or 1.0))
        if misses[-1] > negligible:
            terms = np.vstack([terms, new / np.linalg.norm(new)])
        elif max(misses[-repeats:]) <= negligible:
            break
    is_dense = 2 * len(rows) > d * d
    if np.median(misses[-repeats - 1 :]) > (negligible if is_dense else usable):
        return None
    direction = rng.choice([-1.0, 1.0], d)
    is_off = rows != columns
    products = [
        np.bincount(rows, term * direction[columns], d)
        + np.bincount(columns, term * direction[rows] * is_off, d)
        for term in terms
    ]
    fit = np.linalg.pinv(np.reshape(products, (len(terms), d)))
    return Interpolated(**vars(whole), direction=direction, basis=terms / units, fit=fit)
