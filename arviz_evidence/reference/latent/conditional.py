"""The latent variables' reference g(x | theta): a Laplace approximation, with a correction.

Newton's method finds the mode and the sparse precision at each theta, as in INLA (Rue, Martino and
Chopin 2009) and TMB (Kristensen et al. 2016). Where Hessians are costly, one serves every theta and
a regression gives the mean. Either is a fixed function of theta, so g is normalised however good
or bad it is.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from arviz_evidence.common.ndarrays import Array, Indices, Mask, PointFunction
from arviz_evidence.reference.latent.cholesky import Root
from arviz_evidence.reference.latent.curvature import Curvature
from arviz_evidence.reference.latent.regression import Regression
from arviz_evidence.reference.latent.rescaling import Rescaling
from arviz_evidence.reference.latent.skew import Skew

# Limits on memory: the elements of a batch's points, and of its factors.
_POINT_ELEMENTS = 2**19
_ROOT_ELEMENTS = 2**23
# SuperLU reserves many times the memory that a factor needs.
_SPARSE_ROOTS = 48


class Counted:
    """A function of points that counts them."""

    def __init__(self, function: PointFunction, columns: Indices | None = None) -> None:
        self.function = function
        self.columns = columns
        self.count = 0

    def __call__(self, points: Array) -> Array:
        """Evaluate, and put the result's columns in order."""
        self.count += len(points)
        values = self.function(points)
        return values if self.columns is None else values.take(self.columns, axis=1)

    def fresh(self) -> "Counted":
        """Return the same function with a count of its own."""
        return Counted(self.function, self.columns)


@dataclass(frozen=True)
class Conditional:
    """The posterior's density, split in hyperparameters and latent variables, if there are any.

    Attributes
    ----------
    hyper
        The columns of theta.
    gradient
        By the latent columns, in the order of `curvature`.
    start
        Where Newton's method starts; or the mean itself, if there is a `shared` root.
    rescaling
        How the `shared` root changes with theta, if it does. Then `start` gives the mean in
        standard deviations, in which it stays nearly linear far beyond the draws.
    misfit, setup
        As measured: the variance of log(q/g) at one theta, and the gradients that a theta costs.
    """

    log_density: Counted
    hyper: Indices
    gradient: Counted | None = None
    curvature: Curvature | None = None
    start: Regression | None = None
    shared: Root | None = None
    rescaling: Rescaling | None = None
    skew: Skew | None = None
    misfit: float = 0.0
    setup: float = 0.0

    @property
    def latent(self) -> Indices:
        """The columns of x."""
        return self.hyper[:0] if self.curvature is None else self.curvature.columns

    @cached_property
    def places(self) -> Indices:
        """Each column's place among the latent ones, or -1."""
        places = np.full(len(self.hyper) + len(self.latent), -1)
        places[self.latent] = np.arange(len(self.latent))
        return places

    @property
    def batch(self) -> int:
        """How many points to hold at once."""
        most = min(_POINT_ELEMENTS // (len(self.hyper) + len(self.latent)), 2000)
        if self.curvature is not None and self.shared is None:
            pattern = self.curvature.pattern
            most = min(most, _ROOT_ELEMENTS // pattern.filled)
            most = most if pattern.is_banded else min(most, _SPARSE_ROOTS)
        return max(most, 2)

    @property
    def factoring(self) -> float:
        """About how many elements the factors of one theta cost."""
        if self.curvature is None or self.shared is not None:
            return 0.0
        return self.curvature.pattern.work * max(self.setup - 1, 0) / (self.curvature.n_colours + 1)

    @property
    def counts(self) -> tuple[int, int]:
        """The evaluations of the density and of its gradient, since `counting`."""
        return self.log_density.count, self.gradient.count if self.gradient else 0

    def counting(self) -> "Conditional":
        """Return a copy that counts from zero."""
        gradient = self.gradient.fresh() if self.gradient else None
        return replace(self, log_density=self.log_density.fresh(), gradient=gradient)

    def given(self, theta: Array) -> "Given":
        """Fit the latent variables' reference at each of the (n, m) hyperparameters."""
        points = np.empty((len(theta), len(self.hyper) + len(self.latent)))
        points[:, self.hyper] = theta
        if self.start is None:
            return Given(self, points, None)
        if self.rescaling is not None:
            root = self.rescaling.root_at(theta)
            points[:, self.latent] = root.colour(self.start(theta))
            return Given(self, points, root)
        points[:, self.latent] = self.start(theta)
        return Given(self, points, self.shared or self._newton(points))

    def _newton(self, points: Array, most_steps: int = 10, tolerance: float = 1e-3) -> Root:
        """Move (n, d) `points` to their conditional modes, each as if it were alone.

        A point stops when its next step would be under `tolerance`, in squared standard deviations.
        """
        gradient = self.gradient
        curvature = self.curvature
        assert gradient is not None
        assert curvature is not None
        slopes = gradient(points)
        active = np.arange(len(points))
        root = None
        for _ in range(most_steps):
            hessians = curvature.at(gradient, points[active], slopes[active])
            new = curvature.pattern.roots(hessians, curvature.scale**-2)
            root = new if root is None else root.updated(active, new, slice(None))
            step = new.colour(new.whiten_gradient(slopes[active]))
            stuck = self._line_search(points, slopes, active, step)
            left = (new.whiten_gradient(slopes[active]) ** 2).sum(axis=1)
            active = active[(left > tolerance) & ~stuck]
            if not len(active):
                break
        assert root is not None
        return root

    def _line_search(
        self, points: Array, slopes: Array, active: Indices, step: Array, halvings: int = 8
    ) -> Mask:
        """Move the `active` points and their slopes in place; mark those that cannot move."""
        assert self.gradient is not None
        rise = np.einsum("ij,ij->i", step, slopes[active])
        stuck = ~np.isfinite(rise)
        pending = np.flatnonzero(~stuck)
        for _ in range(halvings):
            if not len(pending):
                break
            trial = points[active[pending]]
            trial[:, self.latent] += step[pending]
            found = self.gradient(trial)
            # A step has gone too far if the density then falls half as steeply as it rose.
            good = np.einsum("ij,ij->i", step[pending], found) >= -rise[pending] / 2
            moved = active[pending[good]]
            points[moved] = trial[good]
            slopes[moved] = found[good]
            pending = pending[~good]
            step[pending] /= 2
            rise[pending] /= 2
        stuck[pending] = True
        return stuck


@dataclass(frozen=True)
class Given:
    """The map x = mean + R'^-1 h(z) from standard normals z, at each of n hyperparameters."""

    conditional: Conditional
    centres: Array
    root: Root | None

    def log_ratio(self, z: Array) -> Array:
        """Return log q(theta, x) - log g(x | theta), whose exponential has mean q(theta)."""
        if self.root is None:
            return self.conditional.log_density(self.centres)
        points, slope, _ = self._points(z)
        log_normal = -(np.einsum("ij,ij->i", z, z) + z.shape[1] * np.log(2 * np.pi)) / 2
        log_stretch = 0.0 if slope is None else np.log(slope).sum(axis=1)
        total = self.conditional.log_density(points) + log_stretch - self.root.log_determinant
        return np.nan_to_num(total - log_normal, nan=-np.inf, posinf=-np.inf, neginf=-np.inf)

    def force(self, z: Array) -> Array:
        """Return the gradient of `log_ratio`."""
        assert self.root is not None
        assert self.conditional.gradient is not None
        points, slope, bend = self._points(z)
        force = self.root.whiten_gradient(self.conditional.gradient(points))
        if slope is not None:
            force *= slope
            force += bend / slope
        return force + z

    def scores(self, points: Array) -> Array:
        """Return the z of whole (n, d) points."""
        latent = self.conditional.latent
        skew = self.conditional.skew
        if self.root is None:
            return np.empty((len(points), 0))
        y = self.root.whiten((points - self.centres)[:, latent])
        return y if skew is None else skew.inverse(y)

    def where(self, taken: Mask, other: "Given") -> "Given":
        """Take some rows from another."""
        rows = np.flatnonzero(taken)
        root = self.root
        if root is not None and other.root is not None and root is not self.conditional.shared:
            root = root.updated(rows, other.root, rows)
        return Given(self.conditional, np.where(taken[:, None], other.centres, self.centres), root)

    def _points(self, z: Array) -> tuple[Array, Array | None, Array | None]:
        assert self.root is not None
        skew = self.conditional.skew
        y, slope, bend = (z, None, None) if skew is None else skew(z)
        shifts = np.concatenate([self.root.colour(y), np.zeros((len(z), 1))], axis=1)
        return self.centres + shifts.take(self.conditional.places, axis=1), slope, bend
